"""A formula means what it means in R, whatever holds the table."""

import datetime
import subprocess
import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import tangent as tg
from tangent_models import glm, mixed, regression
from tangent_models._formula import Design

from ..examples import REFERENCE, reference

D = pd.DataFrame({"pre": [10, 12, 9, 14, 11, 13], "post": [11, 12, 10, 17, 15, 16]})
D["t"] = [0, 0, 0, 1, 1, 1]
E = pd.DataFrame({"g": [*"aaaabbbb"], "x": [1, 2, 3, 9, 1, 6, 7, 8]})
E["y"] = [4, 5, 4.5, 8, 6, 11, 12.5, 12]
R = pd.read_csv(REFERENCE / "formulas.csv", parse_dates=["day"])
LEVELS = ["low", "medium", "high"]
GRADES = {"y": [LEVELS[k] for k in (0, 0, 1, 0, 2, 1, 1, 2, 0, 2, 2, 1)], "x": np.arange(12.0)}


def _coefficients(fit):
    return [value for name, value in fit.params.items() if name != "sigma"]


def _least_squares(y, *columns):
    return np.linalg.lstsq(np.column_stack([np.ones(len(y)), *columns]), y)[0]


def _assert_same(found, expected):
    assert found.names == expected.names
    for name in ("response", "full", "offset", "origins"):
        assert_allclose(getattr(found, name), getattr(expected, name), rtol=1e-12)


@pytest.mark.parametrize(("formula", "peer"), reference("formulas").items())
def test_as_in_r(formula, peer):
    design = Design(formula, R, "drop")
    y, matrix = design.response - design.offset, design.full[:, design.is_used]
    found, (squares,), *_ = np.linalg.lstsq(matrix, y)
    assert (len(y), len(found)) == (peer["rows"], len(peer["coefficients"]))
    assert squares == pytest.approx(peer["squares"], rel=1e-9)
    if formula != "y ~ g:h":  # with no margins, R drops the last cell and we the first
        assert_allclose(found, peer["coefficients"], rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize(
    ("formula", "name", "right"),
    [
        ("post - pre ~ t", "t", 2.6667),
        ("post^2 ~ t", "t", 135),
        ("post ~ I((pre > 9) + (pre > 12))", "I((pre > 9) + (pre > 12))", 3.353),
    ],
)
def test_arithmetic(formula, name, right):
    assert regression.linear(formula, D, name).estimate == pytest.approx(right, abs=1e-4)


@pytest.mark.parametrize(
    ("term", "values"),
    [
        ("x.groupby(g).transform('mean')", R.groupby("g").x.transform("mean")),
        ("{x + 1}", R.x + 1),
        ("x.map(lambda x: 1 if x > 5 else -x)", np.where(R.x > 5, 1, -R.x)),
        ("day.dt.month", R.day.dt.month),
        ("I((day - day.min()).dt.days)", (R.day - R.day[0]).dt.days),
        ("I(2 * k % 3 + x // 2)", 2 * R.k % 3 + R.x // 2),
        ("z.fillna(0)", R.z.fillna(0)),
        ("np.add(flag, flag)", 2 * R.flag),
        ("np.where(g.str.startswith('a') & ~flag, x, 0)", R.x * (R.g == "a") * ~R.flag),
        ("exp10(k)", 10.0**R.k),
        ("C(h, contr.sum)", np.where(R.h == "u", 1, -1)),
        ("C(h, Treatment('v'))", R.h == "u"),
    ],
)
def test_python_and_formulaic_expressions(term, values):
    assert_allclose(Design(f"y ~ {term}", R).full[:, 1:].T, [values])


def test_a_dot_leaves_out_the_response():
    _assert_same(Design("post ~ .^2", D), Design("post ~ (pre + t)^2", D))


@pytest.mark.parametrize(
    "kind",
    ["int8", "uint8", "Int8", "UInt8", "float16", "float32", "int8[pyarrow]", object, Decimal],
)
def test_numbers_are_float64_before_any_arithmetic(kind):
    age, inc = np.array([23, 35, 41, 52, 60, 67, 29, 48]), [21, 38, 45, 50, 47, 39, 30, 49]
    held = [Decimal(int(a)) for a in age] if kind is Decimal else pd.Series(age).astype(kind)
    table = {"age": held, "inc": inc}
    found = regression.linear("inc ~ age + I(age^2)", table, "age")
    assert found.estimate == pytest.approx(3.757, abs=5e-4)
    design = Design(
        "inc ~ 0 + I(30 - age) + np.square(age) + np.log(age) + I((age * 10^6)^3)", table
    )
    assert_allclose(design.full.T, [30 - age, age**2, np.log(age), (age * 1e6) ** 3], rtol=1e-14)


def test_long_identifiers_stay_distinct():
    for ids in (2**60 + np.arange(8) // 4, [2**60] * 4 + [2**60 + 1] * 3 + [None]):
        design = Design("y ~ C(id)", {"y": E.y, "id": pd.Series(ids, dtype=object)}, "drop")
        assert design.names == ("Intercept", f"C(id)[T.{2**60 + 1}]")


@pytest.mark.parametrize(
    "term",
    [
        "pd.cut(x, [0, 4, 8])",
        "x.map({1: 'p', 2: 'p', 3: 'p', 6: 'q', 7: 'q', 8: 'q'})",
        'Q("my g")',
        "C(`my g`)",
        "C(x, levels=[1, 2, 3, 6, 7, 8])",
        "np.where(gap > 2, 1, 0)",
        "I(`my g` == 'a')",
        "gap.isin([1, 2])",
        "I(~(gap > 2))",
        "bs(gap, df=3)",
        "log(8.5 - x)",
    ],
)
def test_what_a_formula_makes_missing_is_missing(term):
    table = E.assign(gap=E.x.where(E.x < 9), **{"my g": E.g.where(E.x < 9)})
    with pytest.raises(tg.DataError, match="missing value in row 3"):
        Design(f"y ~ {term}", table)
    _assert_same(Design(f"y ~ {term}", table, "drop"), _without(f"y ~ {term}", table, 3))


def _without(formula, table, row):
    design = Design(formula, table.drop(index=row))
    design.origins = np.delete(np.arange(len(table)), row)
    return design


@pytest.mark.parametrize(
    "term", ["C(x > 5)", "(x > 5)", "cut(x, c(0, 5, 10))", "ifelse(x > 5, 'q', 'p')"]
)
def test_a_factor_made_in_a_formula_is_a_factor(term):
    found = regression.linear(f"y ~ g + {term}", E)
    intercept, b, large = _least_squares(E.y, E.g == "b", E.x > 5)
    assert_allclose(found.means("g")["estimate"], intercept + large / 2 + np.array([0, b]))
    assert_allclose(found.contrasts("x")["estimate"], -large)


def test_a_function_of_a_factor_follows_its_levels():
    fit = regression.linear("y ~ g + I(g == 'b'):x + I(k - mean(k))", R)
    new = R.iloc[:3].assign(x=R.x.mean())
    columns = [R.g == "b", R.g == "c", (R.g != "b") * R.x, (R.g == "b") * R.x, R.k - R.k.mean()]
    intercept, b, c, others, own, _ = _least_squares(R.y, *columns)
    expected = intercept + np.array([0, b, c]) + np.array([others, own, others]) * new.x
    assert_allclose(fit.means("g")["estimate"], expected)


def test_a_logical_is_a_factor():
    table = E.assign(flag=E.g == "b")
    cells = regression.linear("y ~ 0 + flag", table)
    assert list(cells.params) == ["flag[False]", "flag[True]", "sigma"]
    assert_allclose(_coefficients(cells), [5.375, 10.375])
    fit = regression.linear("y ~ flag", table)
    assert fit.infer("flag").estimate == pytest.approx(5)
    assert fit.contrasts("flag").loc["False - True", "estimate"] == pytest.approx(-5)
    assert_allclose(fit.predict({"flag": [1, 0]})["estimate"], [10.375, 5.375])


@pytest.mark.medium
def test_cutpoints_stand_for_an_intercept_that_was_removed():
    table = GRADES | {
        "g": [*"aaaaaabbbbbb"],
        "y": pd.Categorical(GRADES["y"], LEVELS, ordered=True),
    }
    found, expected = (glm.ordinal(f"y ~ {right}", table) for right in ("0 + g", "g"))
    pd.testing.assert_frame_equal(found.contrasts("g"), expected.contrasts("g"))
    assert list(found.means("g")["method"]) == ["rstar"] * 2


DATES = [datetime.date(2020, 1, 1) + datetime.timedelta(int(x)) for x in E.x]
LENGTHS = [datetime.timedelta(int(x)) for x in E.x]


@pytest.mark.parametrize(
    ("values", "zero"),
    [
        (DATES, 18262),
        (pd.to_datetime(DATES).as_unit("ns"), 18262),
        (pd.to_datetime(DATES, utc=True).tz_convert("Asia/Tokyo"), 18262),
        (pd.PeriodIndex(DATES, freq="D"), 18262),
        (np.array(DATES, "datetime64[D]"), 18262),
        (pl.Series(DATES), 18262),
        (pa.array(DATES), 18262),
        (pd.to_timedelta(LENGTHS), 0),
        (pl.Series(LENGTHS), 0),
    ],
)
def test_times_are_days(values, zero):
    fit = regression.linear("y ~ g + t", {"y": E.y, "g": E.g, "t": values})
    intercept, b, slope = _least_squares(E.y, E.g == "b", E.x)
    assert_allclose(_coefficients(fit), [intercept - zero * slope, b, slope], rtol=1e-6)
    assert_allclose(
        fit.means("g")["estimate"], intercept + slope * E.x.mean() + np.array([0, b]), 1e-6
    )
    new = fit.predict({"g": "a", "t": (DATES if zero else LENGTHS)[3]})
    assert new.loc[0, "estimate"] == pytest.approx(intercept + 9 * slope)


def _tables(table):
    arrow = pa.Table.from_pandas(table, preserve_index=False)
    polars = pl.from_arrow(arrow)
    for name, values in table.items():
        if getattr(values.dtype, "ordered", False):
            polars = polars.cast({name: pl.String}).cast({name: pl.Enum(values.cat.categories)})
    return {
        "arrow": arrow,
        "batch": arrow.to_batches()[0],
        "polars": polars,
        "lazy": polars.lazy(),
        "pandas in arrow": arrow.to_pandas(types_mapper=pd.ArrowDtype),
        "nullable": table.convert_dtypes(),
        "dict of series": dict(table.items()),
        "dict of arrow": dict(zip(arrow.column_names, arrow.columns, strict=True)),
    }


MIXED = R.assign(
    grade=pd.Categorical(LEVELS * 6, [*LEVELS, "unused"], ordered=True)[::-1],
    kind=pd.Categorical(R.h.where(R.k != 5)),
    maybe=R.flag.astype("boolean").mask(R.k == 4),
    g=R.g.mask(R.x == 7),
)


@pytest.mark.parametrize("library", _tables(MIXED))
def test_every_library_gives_the_same_design(library):
    for formula in ("y ~ grade + kind + maybe + day", "y / k ~ g + C(z) + flag + I(grade > 'low')"):
        expected = Design(formula, MIXED, "drop")
        _assert_same(Design(formula, _tables(MIXED)[library], "drop"), expected)
    assert Design("y ~ grade", MIXED).names[1:] == ("grade[T.medium]", "grade[T.high]")


@pytest.mark.medium
def test_an_ordinal_response_has_its_own_order_or_is_refused():
    codes = [LEVELS.index(level) for level in GRADES["y"]]
    slope = glm.ordinal("y ~ x", GRADES | {"y": codes}, "x").estimate
    ordered = pd.DataFrame(GRADES | {"y": pd.Categorical(GRADES["y"], LEVELS, ordered=True)})
    for table in _tables(ordered).values():
        assert glm.ordinal("y ~ x", table, "x").estimate == pytest.approx(slope)
    inline = glm.ordinal("ordered(y, levels = c('low', 'medium', 'high')) ~ x", GRADES, "x")
    assert inline.estimate == pytest.approx(slope)
    for table in (GRADES, *_tables(pd.DataFrame(GRADES).astype({"y": "category"})).values()):
        with pytest.raises(tg.DataError, match="no order"):
            glm.ordinal("y ~ x", table)


@pytest.mark.parametrize("library", [pl.DataFrame, pa.table, dict])
def test_new_rows_from_any_library(library):
    fit = regression.linear(
        "y ~ factor(k > 2) + poly(x, 2) + g", library(R[[*"yxkg"]].to_dict("list"))
    )
    columns = [R.k > 2, R.x, R.x**2, R.g == "b", R.g == "c"]
    expected = np.array([[1, 1, 20, 400, 0, 1], [1, 0, 2, 4, 0, 0]]) @ _least_squares(R.y, *columns)
    found = fit.predict(library({"k": np.int8([7, 0]), "x": np.int8([20, 2]), "g": ["c", "a"]}))
    assert_allclose(found["estimate"], expected)


def test_a_new_row_needs_its_weight():
    fit = regression.linear("y ~ x", R, weights=R.k.to_numpy())
    assert len(fit.predict({"x": 3})) == 1
    with pytest.raises(tg.DataError, match="lack the column 'weights'"):
        fit.predict({"x": 3}, "observation")


@pytest.mark.parametrize("role", ["weights", "frequencies", "trials", "groups"])
def test_series_are_aligned_by_label(role):
    table = R.set_axis([f"row {k}" for k in range(len(R))])
    design = Design("y ~ x", table, extras={role: table.k.sort_values()})
    assert list(design.numbers(role)) == list(R.k)
    for other in (R.k, table.k[1:], table.k.set_axis(["row 0"] * len(R))):
        with pytest.raises(tg.DataError, match=role):
            Design("y ~ x", table, extras={role: other})


def test_a_dict_of_series_is_aligned_by_label():
    _assert_same(
        Design("y ~ x + offset(k)", {"y": R.y, "x": R.x[::-1], "k": R.k.sort_values()}),
        Design("y ~ x + offset(k)", R),
    )
    with pytest.raises(tg.DataError, match="cannot be aligned"):
        Design("y ~ x", {"y": R.y, "x": R.x.set_axis(R.index + 1)})


@pytest.mark.medium
def test_a_mixed_formula_is_read_as_any_other():
    made = R.assign(gain=R.y + R.x, root=np.sqrt(R.k), site=R.x // 3 + 0 * R.z).dropna()
    expected = mixed.linear("gain ~ root + (1 | site)", made)
    formula = "y + x ~ sqrt(k) + (1 | factor(x %/% 3 + 0 * z))"
    found = mixed.linear(formula, pl.from_pandas(R), missing="drop")
    assert_allclose(list(found.params.values()), list(expected.params.values()))
    assert_allclose(found.group_effects(), expected.group_effects())
    shuffled = mixed.linear("gain ~ root", made.sort_values("y"), groups=made.site)
    assert shuffled.log_likelihood == pytest.approx(expected.log_likelihood)


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        ("y ~ x + (1 | g)", "random term"),
        ("y ~ x / 2", "names no column"),
        ("y ~ x^0.5", r"I\(x\^0.5\)"),
        ("y ~ nothing(x)", "`nothing` is not present"),
        ("y ~ x - nothing", "names no column"),
        ("y ~ log(g)", "numeric column"),
        ("y ~ mean(x)", "a value for every row"),
        ("y ~ sqrt(x, k)", "cannot be evaluated"),
        ("y ~ poly(k, 5)", "distinct values"),
        ("y ~ x - offset(k)", "cannot be removed"),
        ("y ~ log(k - 1)", "-inf in row 1"),
        ("y ~ I(x - x[1])", "count rows from 1"),
        ("y ~ I(x > '10')", "no common order"),
        ("y ~ C(g, sum)", "contrasts do not suit"),
        ("g ~ x", "numeric response"),
        ("y ~ I(x +)", "cannot be evaluated"),
    ],
)
def test_what_has_no_meaning_is_refused(formula, cause):
    with pytest.raises(tg.TangentError, match=cause):
        regression.linear(formula, R)


# Each strategy draws an expression with its values, which NumPy finds in float64.
_RANDOM = np.random.default_rng(0)
STORED = pd.DataFrame(
    {
        "a": _RANDOM.integers(-120, 120, 60).astype("int8"),
        "b": _RANDOM.integers(1, 250, 60).astype("uint8"),
        "c.d": _RANDOM.normal(size=60).astype("float32"),
        "e": pd.array([None, *_RANDOM.integers(-9, 9, 58), None], "Int16"),
        "flag": _RANDOM.random(60) < 0.5,
    }
)
PLAIN = {name: own.to_numpy(float, na_value=np.nan) for name, own in STORED.items()}
_OF_ONE = {
    "(-{})": np.negative,
    "({}^2)": np.square,
    "({} %% 7)": lambda a: a % 7,
    "({} %/% 3)": lambda a: a // 3,
    "sqrt(abs({}))": lambda a: np.sqrt(abs(a)),
    "np.log1p(np.abs({}))": lambda a: np.log1p(abs(a)),
    "({} - mean(b))": lambda a: a - PLAIN["b"].mean(),
}
_OF_TWO = {
    "({} + {})": np.add,
    "({} - {})": np.subtract,
    "({} * {})": np.multiply,
    "pmax({}, {})": np.maximum,
    "(1 * ({} > {}))": lambda a, b: np.where(np.isnan(a + b), np.nan, a > b),
    "ifelse(flag, {}, {})": lambda a, b: np.where(PLAIN["flag"], a, b),
}


def _composed(functions, *operands):
    def compose(text, *own):
        return text.format(*(t for t, _ in own)), functions[text](*(v for _, v in own))

    return st.builds(compose, st.sampled_from(list(functions)), *operands)


def _labelled(values, codes):
    return pd.Series(codes).map("level {:g}".format).where(~np.isnan(values))


NUMBERS = st.recursive(
    st.sampled_from(list(PLAIN.items())),
    lambda inner: _composed(_OF_ONE, inner) | _composed(_OF_TWO, inner, inner),
    max_leaves=4,
)
_TERMS = {
    "I({} + 0)": lambda a: a,
    "I({} > 0)": lambda a: _labelled(a, a > 0),
    "factor(floor({}) %% 3)": lambda a: _labelled(a, np.floor(a) % 3),
    "cut({}, c(-100, 0, 100))": lambda a: _labelled(
        np.where((a > -100) & (a <= 100), a, np.nan), a > 0
    ),
}
SHAPES = ["{} + {}", "{} * {}", "0 + {} + {}", "{} / {}", "{}:{}"]


def _both_ways(response, first, second, shape, library):
    """A formula on the stored columns, and the same on columns that were made beforehand."""
    made = pd.DataFrame({"y": response[1] + np.sin(np.arange(60)), "p": first[1], "q": second[1]})
    table = STORED.assign(noise=np.sin(np.arange(60)))
    table = _tables(table).get(library, table)
    formula = f"{response[0]} + noise ~ {shape.format(first[0], second[0])}"
    return (formula, table), (f"y ~ {shape.format('p', 'q')}", made)


def _is_ordinary(case):
    made = case[1][1].dropna()
    is_repeated = made.p.equals(made.q)
    return len(made) > 30 and min(made.p.nunique(), made.q.nunique()) > 1 and not is_repeated


CASES = st.builds(
    _both_ways,
    NUMBERS,
    _composed(_TERMS, NUMBERS),
    _composed(_TERMS, NUMBERS),
    st.sampled_from(SHAPES),
    st.sampled_from(["pandas", "polars", "arrow", "nullable"]),
).filter(_is_ordinary)


@pytest.mark.medium
@settings(derandomize=True, deadline=None, database=None, max_examples=100)
@given(CASES)
def test_any_formula_gives_the_design_of_columns_made_beforehand(case):
    found, expected = (Design(*own, "drop") for own in case)
    for name in ("origins", "response", "full", "is_used"):
        assert_allclose(getattr(found, name), getattr(expected, name), rtol=1e-12)


@pytest.mark.medium
@pytest.mark.filterwarnings("ignore::tangent.TangentWarning")
@settings(derandomize=True, deadline=None, database=None, max_examples=10)
@given(CASES)
def test_any_formula_gives_the_fit_of_columns_made_beforehand(case):
    found, expected = (regression.linear(*own, missing="drop") for own in case)
    assert_allclose(list(found.params.values()), list(expected.params.values()), 1e-6, 1e-9)
    (formula, _), (_, made) = case
    # A covariate's mean is that of its column, and so differs if its function is made beforehand.
    if made.p.dtype.kind == made.q.dtype.kind == "O":
        first, columns = next(iter(Design(formula, case[0][1], "drop").values)), ["low", "high"]
        assert_allclose(found.means([first.label])[columns], expected.means("p")[columns], 1e-6)


TOO_LARGE = """
import resource, numpy as np, tangent as tg
from tangent_models import glm, mixed, regression

small = {"y": [1.0, 2.5, 4.0], "x": [0, 1, 3]}
regression.linear("y ~ x", small)
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 2**28, resource.RLIM_INFINITY))
random, n = np.random.default_rng(0), 200_000
long = {"y": np.arange(n) % 5000, "g": np.arange(n) % 20_000, "h": np.arange(n) % 900}
wide = {f"f{k}": random.choice(["a", "b"], 100) for k in range(40)} | {"y": np.arange(100)}
huge = np.broadcast_to(1.0, 10**9)
for fit, formula, table, options in [
    (regression.linear, "y ~ C(g)", long, {}),
    (regression.linear, "y ~ C(h)", long, {}),
    (regression.linear, "y ~ poly(g, 10^6)", long, {}),
    (regression.linear, "y ~ cut(g, 10^9)", long, {}),
    (mixed.linear, "y ~ (C(g) | h)", long, {}),
    (glm.ordinal, "y ~ h", long, {}),
    (regression.linear, "y ~ " + " * ".join(list(wide)[:10]), wide, {}),
    (regression.linear, "y ~ " + ":".join(list(wide)[:40]), wide, {}),
    (regression.linear, "y ~ .^40", wide, {}),
    (regression.linear, "y ~ x", {"y": huge, "x": huge}, {}),
    (regression.linear, "y ~ x", small, {"frequencies": 10**12}),
    (regression.linear, "y ~ rank(x)", small, {"frequencies": 10**9}),
]:
    try:
        fit(formula, table, **options)
    except tg.TangentError as error:
        assert "the limit is" in str(error), error
    else:
        raise AssertionError(formula)
"""


@pytest.mark.medium
@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is Linux's")
def test_too_large_a_design_is_refused_before_it_is_built():
    done = subprocess.run([sys.executable, "-c", TOO_LARGE], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
