"""The functions and constants that a formula may name: R's, and formulaic's."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy
from formulaic.transforms import TRANSFORMS

from .columns import categories, column_of, is_labels, numbers, text, whole
from .limits import require_columns, require_rows

LIMITS = ["low", "high", "event"]  # the columns of `Surv`


class Coded(NamedTuple):
    """A factor, with the arguments of formulaic's ``C`` that say how to encode it."""

    values: pd.Series
    options: dict[str, Any]


def logical(values: Any, absent: Any) -> Any:
    """Truth values, some of which are missing."""
    if not isinstance(values, pd.Series):
        return np.nan if absent else bool(values)
    return column_of(values.astype("boolean").mask(np.broadcast_to(absent, len(values))))


def is_true(values: Any, truth: bool = True) -> Any:
    """Where they are known to be true; or known to be false."""
    return abs(numbers(values)) > 0 if truth else numbers(values) == 0


def _listed(values: Any) -> list[Any]:
    return list(values) if np.ndim(values) else [values]


def _concatenated(*parts: Any) -> list[Any]:
    return [value for part in parts for value in _listed(part)]


def _sequence(start: float, to: float, by: float | None = None) -> list[Any]:
    by = by or (1 if to >= start else -1)
    require_rows(count := int((to - start) / by + 1e-10) + 1, "A sequence has")
    return [whole(start + k * by) for k in range(count)]


def _factor(x: Any, levels: Any = None, labels: Any = None, ordered: bool = False) -> pd.Series:
    factor = categories(x.values if isinstance(x, Coded) else x)
    if levels is not None:
        known = {text(level): level for level in factor.cat.categories}
        chosen = [known.get(text(level), level) for level in _listed(levels)]
        factor = factor.cat.set_categories(chosen, ordered=True)
    if labels is not None:
        factor = factor if levels is not None else factor.cat.remove_unused_categories()
        names = dict(zip(factor.cat.categories, _listed(labels), strict=True))
        kind = pd.CategoricalDtype(list(dict.fromkeys(names.values())), factor.cat.ordered)
        factor = factor.astype(object).map(names).astype(kind)
    return factor.cat.as_ordered() if ordered else factor


def _coded(x: Any, contrasts: Any = None, *, levels: Any = None, **options: Any) -> Any:
    factor, options = _factor(x, levels), options | {"contrasts": contrasts}
    return factor if len(options) == 1 and contrasts is None else Coded(factor, options)


def _relevel(x: Any, ref: Any) -> pd.Series:
    levels = list((factor := _factor(x)).cat.categories)
    if isinstance(ref, int):  # a number is a position, as in R
        first = levels[ref - 1 : ref]
    else:
        first = [level for level in levels if text(level) == ref]
    if not first:
        raise ValueError(f"{ref!r} is not a level")
    return factor.cat.reorder_categories(list(dict.fromkeys([*first, *levels])), ordered=False)


def _cut(
    x: Any,
    breaks: Any,
    labels: Any = None,
    include_lowest: bool = False,
    right: bool = True,
    ordered_result: bool = True,
) -> pd.Series:
    x = numbers(x)
    if np.ndim(breaks) == 0:
        require_columns(breaks, "It")
        breaks = np.linspace(x.min(), x.max(), int(breaks) + 1)
        breaks[[0, -1]] += np.array([-1, 1]) * (x.max() - x.min()) / 1000
    breaks = np.sort(numbers(list(breaks)))
    codes = pd.cut(x, breaks, right=right, labels=False).astype(float)
    if include_lowest:
        codes[x == breaks[0 if right else -1]] = 0 if right else len(breaks) - 2
    if labels is False:
        return codes + 1
    for digits in range(3, 18):
        if len(set(ends := [f"{end:.{digits}g}".replace("inf", "Inf") for end in breaks])) == len(
            ends
        ):
            break
    opening, closing = ([own] * (len(ends) - 1) for own in ("(]" if right else "[)"))
    if include_lowest:
        opening[0], closing[-1] = "[", "]"
    names = list(map("{}{},{}{}".format, opening, ends, ends[1:], closing))
    return _factor(codes, range(len(names)), names if labels is None else labels)


def _interaction(*parts: Any, sep: str = ".", drop: bool = True) -> pd.Series:
    factors = [_factor(part) for part in parts]
    names = reduce(lambda a, b: a.str.cat(b, sep), map(text, factors))
    order = np.lexsort([factor.cat.codes for factor in factors])
    return names.astype(pd.CategoricalDtype(names.iloc[order].dropna().unique()))


def _as_numeric(x: Any) -> Any:
    if isinstance(getattr(x, "dtype", None), pd.CategoricalDtype):
        return (x.cat.codes.astype(float) + 1).where(x.notna())
    return numbers(pd.to_numeric(x, errors="coerce") if is_labels(x) else x)


def _as_date(x: Any) -> Any:
    is_time = is_labels(x) or x.dtype.kind == "M"
    times = pd.to_datetime(x, format="ISO8601") if is_time else pd.to_datetime(x, unit="D")
    return times.dt.normalize() if isinstance(times, pd.Series) else times.normalize()


def _ifelse(test: Any, yes: Any, no: Any) -> pd.Series:
    chosen = np.where(is_true(test), np.asarray(yes, object), np.asarray(no, object))
    values = pd.Series(chosen, dtype=object).mask(test.isna())
    return column_of(values)


def _log(x: Any, base: Any = None) -> Any:
    return np.log(numbers(x)) / (1.0 if base is None else np.log(numbers(base)))


def _of_numbers(function: Callable[..., Any]) -> Callable[..., Any]:
    """A NumPy ufunc would take a further argument as the place for its result."""
    return lambda x: function(numbers(x))


def _parallel(function: np.ufunc, skipping: np.ufunc, *parts: Any, na_rm: bool = False) -> Any:
    return reduce(skipping if na_rm else function, map(numbers, parts))


def _summary(name: str) -> Callable[..., Any]:
    def of_all(*parts: Any, na_rm: bool = True) -> Any:
        if len(parts) > 1 and name not in ("min", "max", "sum"):
            raise TypeError("it takes one column")
        return getattr(pd.Series(np.hstack([numbers(part) for part in parts])), name)(skipna=na_rm)

    return of_all


def _quantile(x: Any, probs: Any = (0, 0.25, 0.5, 0.75, 1), na_rm: bool = True) -> Any:
    return np.nanquantile(numbers(x), probs).tolist()


def _columns(*parts: Any) -> pd.DataFrame:
    return pd.DataFrame(dict(enumerate(map(numbers, parts), 1)))


def _survival(time: Any, time2: Any = None, event: Any = None, type: str = "right") -> pd.DataFrame:
    """As in R. Each row has the limits within which it lies, and its event, to be checked."""
    if type not in ("right", "left", "interval2") or not (time2 is None or event is None):
        raise ValueError(
            'write Surv(time, event), with type="right" or "left", or Surv(low, high, '
            'type="interval2"). Late entry is not covered.'
        )
    time, second = numbers(time), next(own for own in (time2, event, 1) if own is not None)
    second = pd.Series(numbers(second), time.index)
    if type == "interval2":
        known = time.notna() | second.notna()
        columns = time.fillna(-np.inf).where(known), second.fillna(np.inf), 1.0
    else:
        event = second - (second.min() >= 1 and (second == 2).any())
        other = time.where(event == 1, np.inf if type == "right" else -np.inf)
        columns = (time, other, event) if type == "right" else (other, time, event)
    return pd.DataFrame(dict(zip(LIMITS, columns, strict=True)))


_IN_NUMPY = {name: name for name in "abs sqrt exp exp2 expm1 log2 log10 log1p sign".split()}
_IN_NUMPY |= {name: name for name in "floor trunc sin cos tan sinh cosh tanh".split()}
_IN_NUMPY |= {f"a{name}": f"arc{name}" for name in "sin cos tan sinh cosh tanh".split()}
_IN_SCIPY = {"plogis": "expit", "qlogis": "logit", "pnorm": "ndtr", "qnorm": "ndtri"}
_IN_SCIPY |= {"gamma": "gamma", "lgamma": "gammaln", "digamma": "digamma", "exp10": "exp10"}
_FACTORS = {
    "C": _coded,
    "factor": _factor,
    "as_factor": _factor,
    "ordered": partial(_factor, ordered=True),
    "as_ordered": partial(_factor, ordered=True),
    "relevel": _relevel,
}
_BY_ROW: dict[str, Any] = {
    **{name: _of_numbers(getattr(np, own)) for name, own in _IN_NUMPY.items()},
    **{name: _of_numbers(getattr(scipy.special, own)) for name, own in _IN_SCIPY.items()},
    **_FACTORS,
    **{name: TRANSFORMS[name] for name in ("Treatment", "Poly", "Sum", "Helmert", "Diff")},
    "I": lambda x: x,
    "offset": numbers,
    "log": _log,
    "ceiling": _of_numbers(np.ceil),
    "round": lambda x, digits=0: np.round(numbers(x), digits),
    "atan2": lambda y, x: np.arctan2(numbers(y), numbers(x)),
    "pmin": partial(_parallel, np.minimum, np.fmin),
    "pmax": partial(_parallel, np.maximum, np.fmax),
    "ifelse": _ifelse,
    "xor": lambda x, y: logical(is_true(x) != is_true(y), pd.isna(x) | pd.isna(y)),
    "is_na": lambda x: pd.isna(x),
    "as_numeric": _as_numeric,
    "as_double": _as_numeric,
    "as_integer": lambda x: np.trunc(_as_numeric(x)),
    "as_logical": lambda x: logical(is_true(x), pd.isna(x)),
    "as_character": lambda x: text(x),
    "as_Date": _as_date,
    "interaction": _interaction,
    "c": _concatenated,
    "cbind": _columns,
    "Surv": _survival,
    "seq": _sequence,
    "cut": _cut,  # its breaks may follow the range, which repeating a row does not change
}
BY_ROW = {*_BY_ROW, *(f"np.{name}" for name in (*_IN_NUMPY.values(), "log", "where")), "pd.cut"}
FACTOR_NAMES = tuple(_FACTORS)
NAMES: dict[str, Any] = {
    **_BY_ROW,
    **{name: _summary(name) for name in ("mean", "median", "var", "min", "max", "sum")},
    **{name: TRANSFORMS[name] for name in "bs cc cr cs poly center scale standardize".split()},
    "sd": _summary("std"),
    "quantile": _quantile,
    "rank": lambda x: numbers(x).rank(),
    "length": len,
    "lag": TRANSFORMS["lag"],
    "contr": TRANSFORMS["contr"],
    **{"np": np, "pd": pd, "pi": np.pi, "Inf": np.inf, "NA": np.nan},
    **{"TRUE": True, "FALSE": False, "T": True, "F": False},
}
