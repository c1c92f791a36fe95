"""NumPy and the substitutions give JAX's result in every type, or step aside."""

import itertools
import logging
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax.extend.core import jaxpr_as_fun
from jax.scipy import special
from numpy.testing import assert_allclose, assert_array_equal

import tangent as tg
from tangent._runtime.program import Program
from tangent._tracing.interpreter.direct import Direct, UnknownOperation
from tangent._tracing.interpreter.operations import filled
from tangent._tracing.substitution import with_substitutes
from tangent_models import gamma, normal

from .programs import WHOLE, program

ROWS = 4
REALS = [0.0, 0.5, 1.0, -1.0, 2.0, -2.5, 3.0, 127.5, -129.0, 256.0, 2.0**31, 2.0**63, -1e30]
REALS += [np.inf, -np.inf, np.nan]


@pytest.fixture(autouse=True)
def _as_in_the_engine():
    with jax.enable_x64(True), np.errstate(all="ignore"):
        yield


def _compiled(function, arguments):
    mapped = jax.jit(lambda rows: lax.map(lambda row: function(*row), rows))
    return mapped.lower(arguments).compile({"xla_backend_optimization_level": 0})(arguments)


def _assert_equal(found, expected, rtol=1e-8):
    for own, wanted in zip(found, expected, strict=True):
        own = filled(wanted.shape[1:], own, wanted.shape[:1])
        if wanted.dtype.kind == "f":
            assert_allclose(own, wanted, rtol, rtol / 10, strict=True)
        else:
            assert_array_equal(own, wanted, strict=True)


def _assert_programs_agree(seeds):
    interpreted = 0
    for seed in seeds:
        function, arguments = program(seed, ROWS)
        given, shared = list(arguments), seed % len(arguments)  # one has no rows
        given[shared] = np.asarray(arguments[shared][0])
        arguments[shared] = np.broadcast_to(given[shared], arguments[shared].shape)
        plain = jax.make_jaxpr(function)(*(rows[0] for rows in arguments))
        expected = _compiled(jaxpr_as_fun(plain), arguments)
        ours = jax.make_jaxpr(partial(with_substitutes, jaxpr_as_fun(plain)))(*plain.in_avals)
        try:
            _assert_equal(Direct(plain)(*given), expected)
            _assert_equal(Direct(ours)(*given), expected)
            interpreted += 1
        except UnknownOperation:
            _assert_equal(_compiled(jaxpr_as_fun(ours), arguments), expected)
    assert interpreted >= 0.7 * len(seeds)


def test_a_few_random_programs():
    _assert_programs_agree(range(4))


@pytest.mark.medium
def test_random_programs():
    _assert_programs_agree(range(4, 44))


def _extremes(kind):
    if "float" in kind:
        return np.array(REALS, kind)
    ends = np.iinfo(kind)
    return np.array([0, 1, 2, 7, ends.bits, 100, -1, -7, ends.min, ends.max >> 1]).astype(kind)


def _assert_agree_at_extremes(functions, kind, count):
    def function(*values):
        return [own(*values) for own in functions]

    columns = list(np.array(list(itertools.product(_extremes(kind), repeat=count))).T)
    found = Direct(jax.make_jaxpr(function)(*(column[0] for column in columns)))(*columns)
    for own, a, b in zip(functions, found, jax.jit(function)(*columns), strict=True):
        print(own)  # shown on a failure
        _assert_equal([a], [b], 1e-4 if kind == "float32" else 1e-10)


@pytest.mark.parametrize("kind", WHOLE)
def test_integers_at_their_extremes(kind):
    functions = [lax.div, lax.rem, lax.shift_right_arithmetic, lax.mul, lax.sub, jnp.floor_divide]
    _assert_agree_at_extremes([*functions, lambda a, _: lax.sign(-a) * a**3], kind, 2)


@pytest.mark.parametrize("kind", ["float32", "float64"])
def test_floats_at_their_extremes(kind):
    names = """abs acos acosh asin asinh atan atanh bessel_i0e bessel_i1e cbrt ceil cos cosh erf
    erfc erf_inv exp expm1 floor is_finite lgamma log log1p logistic rsqrt sign sin sinh sqrt
    tanh"""
    functions = [getattr(lax, name) for name in names.split()] + [jnp.round, lambda a: a**-3]
    functions += [partial(lax.convert_element_type, new_dtype=own) for own in [*WHOLE, bool]]
    _assert_agree_at_extremes(functions, kind, 1)
    functions = [lax.atan2, lax.div, lax.max, lax.min, lax.rem, lambda a, b: lax.clamp(a, b, -a)]
    _assert_agree_at_extremes(functions + [lax.pow] * (kind == "float64"), kind, 2)


@pytest.mark.parametrize("kind", [bool, np.int8])
@pytest.mark.parametrize(
    "product",
    [
        lambda a, on, b: jnp.einsum("ij,j,->i", a, on, b),
        lambda a, on, b: b * jnp.dot(a, on, preferred_element_type=float),
    ],
    ids=["einsum", "dot"],
)
def test_a_product_of_small_types_is_made_in_floats(product, kind):
    rng = np.random.default_rng(0)
    a, on = (50 * (rng.random((5, 12)) < 0.7)).astype(kind), np.tile([9, 9, 0], 4).astype(kind)
    x = a.astype(float) @ on
    y = x + rng.normal(size=5)
    model = tg.Model(lambda y, t: -((y - product(a, on, t["b"])) ** 2) / 2, params={"b": tg.real()})
    assert tg.infer(model, y, "b").estimate == pytest.approx(x @ y / (x @ x))


@pytest.mark.parametrize(
    "function",
    [
        lambda x: x.at[np.array([0, 2])].apply(jnp.sin),
        lambda x: special.erf(x.astype(np.float16)),
        lambda x: x.astype(np.float32) ** np.int32([1, 2, 3]),
    ],
)
def test_what_numpy_would_get_wrong_is_left_to_xla(function):
    with pytest.raises(UnknownOperation):
        Direct(jax.make_jaxpr(function)(np.ones(3)))


Y = np.array([1.2, 3.4, 0.7, 2.9, 5.1, 1.8, 2.2, 4.0])


def _fresh(model):
    """One that has no programs yet."""
    return tg.Model(
        lambda y, t: model.log_density(y, t), lambda y, t: model.pivot(y, t), params=model.params
    )


@pytest.mark.parametrize("model", [normal.model, gamma.model], ids=["normal", "gamma"])
def test_a_first_interval_is_interpreted(model, monkeypatch, caplog):
    monkeypatch.setattr(Program, "prepare", lambda *_: pytest.fail("It was compiled."))
    with caplog.at_level(logging.INFO, "tangent.interpreter"):
        tg.infer(model, Y, next(iter(model.params))).confidence_interval()
    assert not caplog.records


@pytest.mark.parametrize("stage", ["__init__", "__call__"])
def test_a_broken_interpreter_steps_aside_and_is_logged(stage, monkeypatch, caplog):
    monkeypatch.setattr(Direct, stage, lambda *_: [][0])
    with caplog.at_level(logging.INFO, "tangent.interpreter"):
        assert tg.infer(_fresh(normal.model), Y, "mu").estimate == pytest.approx(Y.mean())
    assert {record.exc_info[0] for record in caplog.records} == {IndexError}
