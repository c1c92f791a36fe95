"""JAX's common operations in NumPy. Axes count from the end, so any array may also have rows."""

from collections.abc import Callable
from functools import partial, reduce
from itertools import accumulate, pairwise
from operator import itemgetter, methodcaller
from string import ascii_letters
from typing import Any

import numpy as np
import scipy

from ..special import slope_in_shape

Operation = Callable[..., Any]

# NumPy lacks JAX's other types, or rounds in them at other places.
KINDS = frozenset(
    map(np.dtype, "bool int8 int16 int32 int64 uint8 uint16 uint32 uint64 float32 float64".split())
)
_SMALL_MATRIX = 6  # rows, up to which a call of LAPACK for each costs more than its work
_SHORT = 128  # along an axis up to this long, a product with ones adds as exactly as `sum`


def _polynomial(x: Any, *coefficients: Any) -> Any:
    return reduce(lambda total, c: total * x + c, coefficients[::-1]) + np.zeros_like(x)


def _power(exponent: int, a: Any) -> Any:
    """By products, which take a tenth of the time of NumPy's general power."""
    if exponent < 2:
        return 1 / _power(-exponent, a) if exponent < 0 else a if exponent else np.ones_like(a)
    half = _power(exponent // 2, a)
    return half * half * a if exponent % 2 else half * half


def _sinpi(a: Any) -> Any:
    whole = np.rint(a)
    return np.sin(np.pi * (a - whole)) * (1 - 2 * (whole % 2))


def _shape_slope(a: Any, x: Any) -> Any:
    """Of the incomplete gamma function, from the smaller tail."""
    a, x = np.broadcast_arrays(a, x)
    upper, slopes = scipy.special.gammainc(a, x) > 0.5, np.empty(a.shape)
    slopes[upper] = -slope_in_shape(np, scipy.special.gammaincc, a[upper], x[upper])
    slopes[~upper] = slope_in_shape(np, scipy.special.gammainc, a[~upper], x[~upper])
    return slopes


def converted(kind: np.dtype, array: Any) -> Any:
    """As in XLA, NaN becomes the integer 0, and a float beyond a type's range its nearer end."""
    if array.dtype.kind != "f" or kind.kind not in "iu":
        return array.astype(kind)
    ends = np.iinfo(kind)
    is_inside = (array > ends.min) & (array < ends.max + 1)
    beyond = np.where(array > 0, kind.type(ends.max), kind.type(ends.min) * (array < 0))
    return np.where(is_inside, np.where(is_inside, array, 0).astype(kind), beyond)


def _quotient(a: Any, b: Any) -> Any:
    """Of integers, toward zero. XLA sets every bit where the divisor is zero."""
    return np.where(b == 0, ~np.zeros_like(a), (a - np.fmod(a, b)) // b)


def _shifted(a: Any, places: Any) -> Any:
    """The first bit is copied, even in a type without a sign."""
    signed = f"i{a.dtype.itemsize}"
    return (a.astype(signed) >> places.astype(signed)).astype(a.dtype)


_OF_INTEGERS: dict[str, Operation] = {
    "div": _quotient,
    "rem": lambda a, b: np.where(b == 0, a, np.fmod(a, b)),
    "shift_right_arithmetic": _shifted,
}
_FUNCTIONS: dict[str, Operation] = {
    name: getattr(np, name)
    for name in """abs acos acosh add asin asinh atan atan2 atanh cbrt ceil cos cosh exp expm1 floor
    log log1p log2 nextafter sign sin sinh sqrt square tan tanh""".split()
} | {
    "add_any": np.add,
    "and": np.bitwise_and,
    "clamp": lambda low, a, high: np.clip(a, low, high),
    "cospi": lambda a: _sinpi(0.5 - np.abs(a)),
    "div": np.true_divide,
    "eq": np.equal,
    "fmuladd": lambda a, b, c: a * b + c,
    "ge": np.greater_equal,
    "gt": np.greater,
    "igamma_grad_a": _shape_slope,
    "is_finite": np.isfinite,
    "le": np.less_equal,
    "lgamma": lambda a: scipy.special.gammaln(np.maximum(a, -1e30)),  # -∞ is a pole too
    "logistic": lambda a: 1 / (1 + np.exp(-a)),
    "lt": np.less,
    "max": np.maximum,
    "min": np.minimum,
    "mul": np.multiply,
    "ne": np.not_equal,
    "neg": np.negative,
    "not": np.invert,
    "one_minus_square": lambda a: (1 + a) * (1 - a),
    "or": np.bitwise_or,
    "polynomial": _polynomial,
    "pow": np.power,
    "rem": np.fmod,
    "rsqrt": lambda a: 1 / np.sqrt(a),
    "select_n": lambda which, *cases: np.choose(which, cases, mode="clip"),
    "sinpi": _sinpi,
    "sub": np.subtract,
}
_SPECIAL = {
    "erf": "erf",
    "erfc": "erfc",
    "erf_inv": "erfinv",
    "bessel_i0e": "i0e",
    "bessel_i1e": "i1e",
    "igamma": "gammainc",
    "igammac": "gammaincc",
    "regularized_incomplete_beta": "betainc",
}
_RESHAPINGS = frozenset({"concatenate", "slice", "split", "squeeze", "stack", "unstack"})
_REDUCTIONS = {
    "reduce_and": np.logical_and,
    "reduce_max": np.maximum,
    "reduce_min": np.minimum,
    "reduce_or": np.logical_or,
    "reduce_prod": np.multiply,
    "reduce_sum": np.add,
}


def elementwise(equation: Any) -> Operation | None:
    """For an operation that broadcasts its arguments, if it is known."""
    name, params, kind = equation.primitive.name, equation.params, equation.outvars[0].aval.dtype
    if name == "convert_element_type":
        return partial(converted, kind)
    if name == "bitcast_convert_type" and kind.itemsize == equation.invars[0].aval.dtype.itemsize:
        return lambda a: np.asarray(a, equation.invars[0].aval.dtype).view(kind)
    if name == "integer_pow":
        return np.square if params["y"] == 2 else partial(_power, params["y"])
    if name == "select_n" and len(equation.invars) == 3:
        return lambda which, otherwise, chosen: np.where(which, chosen, otherwise)
    if name == "round" and params["rounding_method"].name == "TO_NEAREST_EVEN":
        return np.rint
    if name in _SPECIAL:
        return getattr(scipy.special, _SPECIAL[name])
    if name in _OF_INTEGERS and kind.kind != "f":
        return _OF_INTEGERS[name]
    if name in ("pow", "igamma_grad_a") and kind != np.float64:  # NumPy would widen the result
        return None
    return None if params.get("out_dtype") else _FUNCTIONS.get(name)


def reshaping(equation: Any, stored: tuple[int, ...]) -> tuple[int, ...] | None:
    """If an operation only adds, drops or moves axes of length one, what it makes of an argument
    that is ``stored`` with this shape."""
    name, params = equation.primitive.name, equation.params
    if len(equation.outvars) != 1 or len(equation.invars) != 1 + (name == "pad"):
        return None
    before, after = equation.invars[0].aval.shape, equation.outvars[0].aval.shape
    if name == "transpose":
        moved = [k for k in params["permutation"] if stored[k] != 1]
        return tuple(stored[k] for k in params["permutation"]) if moved == sorted(moved) else None
    plain = name in _RESHAPINGS or name in _REDUCTIONS
    plain |= name == "reshape" and params["dimensions"] is None
    plain |= name == "pad" and not np.any(params["padding_config"])
    if not plain or [k for k in before if k != 1] != [k for k in after if k != 1]:
        return None
    sizes = (own for own, size in zip(stored, before, strict=True) if size != 1)
    return tuple(1 if size == 1 else next(sizes) for size in after)


def reshaped(rank: int, shape: tuple[int, ...], array: Any) -> Any:
    """With its last ``rank`` axes given another shape."""
    return array.reshape(array.shape[: array.ndim - rank] + shape)


def reshaper(before: tuple[int, ...], after: tuple[int, ...]) -> Operation:
    """`reshaped`; by an index, which is four times as quick, if only axes of length one differ."""
    if [k for k in before if k != 1] != [k for k in after if k != 1]:
        return partial(reshaped, len(before), after)
    index, left = list[Any]([...]), list(before)
    for size in after:
        while size != 1 and left[0] == 1:
            index.append(left.pop(0) - 1)
        index.append(slice(left.pop(0)) if left[:1] == [size] else None)
    return itemgetter((*index, *[0] * len(left)))


def filled(shape: tuple[int, ...], array: Any, rows: tuple[int, ...] | None = None) -> Any:
    """A copy whose last axes are broadcast to this shape."""
    own = array.shape[: array.ndim - len(shape)] if rows is None else rows
    result = np.empty(own + shape, array.dtype)
    result[...] = array
    return result


def _alike(ranks: list[int], arrays: Any) -> Any:
    """With rows for all, if any has them."""
    rows = [a.shape[: a.ndim - rank] for a, rank in zip(arrays, ranks, strict=True)]
    if all(rows) or not any(rows):
        return arrays
    return [
        a if own else filled(a.shape, a, max(rows)) for a, own in zip(arrays, rows, strict=True)
    ]


def _transposed(order: tuple[int, ...], array: Any) -> Any:
    return array.transpose((0, *(k + 1 for k in order)) if array.ndim > len(order) else order)


def transposer(order: tuple[int, ...]) -> Operation:
    """That puts the last axes in this order."""
    moved = [k - len(order) for k, own in enumerate(order) if k != own]
    return methodcaller("swapaxes", *moved) if len(moved) == 2 else partial(_transposed, order)


def pieces(equation: Any) -> list[Operation]:
    """One for each result of a `split` or an `unstack`."""
    axis, shape = equation.params["axis"], equation.invars[0].aval.shape
    parts: Any = range(shape[axis])
    if equation.primitive.name == "split":
        parts = [slice(*own) for own in pairwise(accumulate(equation.params["sizes"], initial=0))]
    return [itemgetter((..., part, *[slice(None)] * (len(shape) - 1 - axis))) for part in parts]


def _summer(shape: tuple[int, ...], axes: tuple[int, ...]) -> Operation:
    """Over short axes, where NumPy's own sum spends its time in starting."""
    if axes == (len(shape) - 1,):
        return partial(np.vecdot, np.ones(shape[-1]))
    kept = "".join(ascii_letters[k] for k in range(len(shape)) if k not in axes)
    return partial(np.einsum, f"...{ascii_letters[: len(shape)]}->...{kept}")


def _padded(widths: Any, shape: tuple[int, ...], result: tuple[int, ...]) -> Operation:
    """A negative width cuts off what is first laid out in full."""
    larger, inside, cropped = [], list[Any]([...]), list[Any]([...])
    for (low, high, gap), size in zip(widths, result, strict=True):
        larger.append(size - min(low, 0) - min(high, 0))
        inside.append(slice(max(low, 0), larger[-1] - max(high, 0), gap + 1))
        cropped.append(slice(-min(low, 0), size - min(low, 0)))

    def pad(array: Any, value: Any) -> Any:
        rows = max(array.shape[: array.ndim - len(shape)], value.shape)
        whole = filled(tuple(larger), reshaped(0, (1,) * len(result), value), rows)
        whole[tuple(inside)] = array
        return whole[tuple(cropped)]

    return pad


def cholesky(matrices: Any) -> Any:
    """NaN for one that is not positive definite. NumPy refuses the whole batch, so it is halved."""
    try:
        return np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        flat = matrices.reshape(-1, *matrices.shape[-2:])
        if len(flat) == 1:
            return matrices * np.nan
        return np.concatenate(list(map(cholesky, np.array_split(flat, 2)))).reshape(matrices.shape)


def triangular_inverse(lower: bool, unit_diagonal: bool, matrices: Any) -> Any:
    """NaN for one that is singular."""
    size = matrices.shape[-1]
    inside = np.tri(size, k=-unit_diagonal, dtype=bool)
    tables = np.where(inside if lower else inside.T, matrices, np.eye(size)).reshape(-1, size, size)
    if size > _SMALL_MATRIX:
        for table in tables:
            inverse, singular = scipy.linalg.lapack.dtrtri(table, lower=lower)
            table[...] = np.nan if singular else inverse
        return tables.reshape(matrices.shape)
    own = tables if lower else tables.mT  # by substitution, in place and for all at once
    for k in range(size):
        own[:, k, k] = 1 / own[:, k, k]
        own[:, k, :k] = -own[:, k, k, None] * (own[:, k, None, :k] @ own[:, :k, :k])[:, 0]
    return tables.reshape(matrices.shape)


def places(equation: Any, starts: np.ndarray) -> np.ndarray | None:
    """For a gather or a scatter, the flat position in the operand of each value that it moves."""
    numbers, shape = equation.params["dimension_numbers"], equation.invars[0].aval.shape
    moved = (equation.outvars[0] if len(equation.invars) == 2 else equation.invars[2]).aval.shape
    window, collapsed, indexed, *batched = numbers
    if any(batched):
        return None
    grid = np.indices(moved, sparse=True)
    chosen = starts[tuple(grid[k] for k in range(len(moved)) if k not in window)]
    position: list[Any] = [0] * len(shape)
    for axis, own in zip((k for k in range(len(shape)) if k not in collapsed), window, strict=True):
        position[axis] = grid[own]
    for column, axis in enumerate(indexed):
        position[axis] = position[axis] + chosen[..., column]
    try:
        return np.broadcast_to(np.ravel_multi_index(tuple(position), shape), moved)
    except ValueError:  # what happens out of bounds is left to XLA
        return None


def moving(equation: Any, where: np.ndarray) -> Operation | None:
    """That gather or scatter, given its `places`."""
    name, shape = equation.primitive.name, equation.invars[0].aval.shape
    flat = partial(reshaped, len(shape), (int(np.prod(shape)),))
    if name == "gather":
        return lambda array, _: flat(array).take(where, -1)

    order = np.argsort(where, axis=None, kind="stable")
    targets, firsts = np.unique(where.ravel()[order], return_index=True)
    repeats = targets.size < where.size

    def scatter(array: Any, _: Any, updates: Any) -> Any:
        array, updates = _alike([len(shape), where.ndim], (array, updates))
        whole = flat(array).copy()
        if name == "scatter":
            whole[..., where] = updates
        else:
            ordered = reshaped(where.ndim, (where.size,), updates).take(order, -1)
            whole[..., targets] += np.add.reduceat(ordered, firsts, -1) if repeats else ordered
        return reshaped(1, shape, whole)

    sets = name == "scatter" and equation.params["update_jaxpr"] is None
    adds = name == "scatter-add" and equation.outvars[0].aval.dtype != bool
    return scatter if (sets or adds) and where.size else None


def structural(equation: Any) -> Operation | None:
    """For any other operation, if it is known. Its arguments must have their full shapes."""
    name, params = equation.primitive.name, equation.params
    shapes, result = [v.aval.shape for v in equation.invars], equation.outvars[0].aval
    rank = len(shapes[0]) if shapes else 0
    axis = params.get("axis", params.get("dimension", 0)) - rank
    if (
        name == "reduce_sum"
        and result.dtype == np.float64
        and 0 < max(shapes[0], default=0) <= _SHORT
    ):
        return _summer(shapes[0], tuple(params["axes"]))
    if name in _REDUCTIONS and (name not in ("reduce_and", "reduce_or") or result.dtype == bool):
        axes, empty = tuple(k - rank for k in params["axes"]), 0 in shapes[0]
        return None if empty else partial(_REDUCTIONS[name].reduce, axis=axes, dtype=result.dtype)
    if name == "transpose":
        return transposer(tuple(params["permutation"]))
    if name == "slice":
        ends = params["start_indices"], params["limit_indices"], params["strides"] or [1] * rank
        return itemgetter((..., *map(slice, *ends)))
    if name in ("concatenate", "stack"):
        join = (
            partial(np.concatenate, axis=axis)
            if name != "stack"
            else partial(np.stack, axis=axis - 1)
        )
        return lambda *arrays: join(_alike([rank] * len(arrays), arrays))
    if name == "tile":
        return partial(np.tile, reps=params["reps"])
    if name == "rev":
        return partial(np.flip, axis=tuple(k - rank for k in params["dimensions"]))
    if name == "cumsum":
        turn = partial(np.flip, axis=axis) if params["reverse"] else np.asarray
        return lambda array: turn(np.cumsum(turn(array), axis, result.dtype))
    if name == "platform_index":  # every platform's branch gives the same, so take the default
        return partial(np.array, len(params["platforms"]) - 1, result.dtype)
    if name in ("empty", "empty2"):
        return partial(np.zeros, result.shape, result.dtype)
    if name == "iota":
        return lambda: np.indices(result.shape, result.dtype)[params["dimension"]]
    if name == "pad":
        return _padded(params["padding_config"], shapes[0], result.shape)
    return cholesky if name == "cholesky" else None
