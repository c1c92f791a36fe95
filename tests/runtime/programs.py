"""Random compositions of JAX's operations, types and transformations.

Every step takes any arrays, and keeps clear of poles, and of jumps that rounding could cross.
"""

import random
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy import linalg, special, stats

WHOLE = ["int8", "int16", "int32", "int64", "uint8", "uint32", "uint64"]
SHAPES = [(), (1,), (3,), (3,), (2, 3), (3, 3), (3, 1), (1, 3), (2, 1, 3)]
OF_REALS = [
    *(jnp.sin, jnp.cos, jnp.tanh, jnp.exp, jnp.expm1, jnp.arctan, jnp.arcsinh, jnp.sinh),
    *(jnp.square, jnp.negative, jax.nn.softplus, jax.nn.log_sigmoid, special.expit, special.erf),
    *(special.erfc, special.ndtr, special.log_ndtr, stats.norm.cdf, stats.norm.logcdf, special.i0e),
]
OF_POSITIVES = [jnp.log, jnp.log1p, jnp.sqrt, lax.rsqrt, jnp.cbrt, special.gammaln, jnp.log2]
OF_TWO_POSITIVES = [jnp.power, jnp.divide, jnp.arctan2, jnp.logaddexp, special.xlogy]
OF_TWO_POSITIVES += [special.xlog1py, special.betaln, partial(stats.beta.logpdf, 0.3)]
OF_INTEGERS = [lax.div, lax.rem, jnp.floor_divide, jnp.remainder, lax.shift_right_arithmetic]
OF_INTEGERS += [jnp.bitwise_and, jnp.bitwise_or, jnp.subtract, jnp.maximum, jnp.minimum]


def table(pick, kind=None, shape=None, rows=()):
    """Integers are large enough to overflow in the small types."""
    kind = kind or pick.choice(["float64", "float64", "bool", "int8", *WHOLE])
    size = rows + (pick.choice(SHAPES) if shape is None else shape)
    rng = np.random.default_rng(pick.getrandbits(32))
    if kind == "bool":
        return np.asarray(rng.random(size) < 0.6)
    return np.asarray(
        rng.normal(size=size) if "float" in kind else rng.integers(-99, 99, size)
    ).astype(kind)


def _is_float(a):
    return jnp.issubdtype(a.dtype, jnp.floating)


def _real(a):
    return jnp.tanh(a / 3) * 2 if _is_float(a) else (a.astype(int) % 7).astype(float) / 3.1 - 1


def _positive(a, least=0.3):
    return least + jnp.square(_real(a))


def _fitted(a, shape):
    """As it is, if it broadcasts to this shape, so that broadcasts are tried too."""
    pairs = zip(a.shape[::-1], shape[::-1], strict=False)
    if a.ndim <= len(shape) and all(own in (1, size) for own, size in pairs):
        return a
    return jnp.resize(a, shape)


def _full(a, shape):
    return jnp.broadcast_to(_fitted(a, shape), shape)


def _tame(a):
    return _real(a) if _is_float(a) else a


def _whole(pick, a):
    return (_real(a) * 101.3 + 0.0123 if _is_float(a) else a).astype(pick.choice(WHOLE))


def _alike(a, b):
    """With b in a's type."""
    return (_real(b) if _is_float(a) else _tame(b) * 9.7 + 0.0123).astype(a.dtype)


def _axis(pick, a):
    return pick.randrange(a.ndim)


def smooth(pick, a, b):
    return pick.choice(
        [
            lambda: pick.choice(OF_REALS)(_real(a)),
            lambda: pick.choice(OF_POSITIVES)(_positive(a)),
            lambda: pick.choice(OF_TWO_POSITIVES)(
                _positive(a), _positive(_fitted(b, a.shape), 0.41)
            ),
            lambda: _positive(a) ** pick.choice([-3, -1, 0, 1, 2, 5, 0.5, np.int8(2)]),
        ]
    )()


def arithmetic(pick, a, b):
    b = _fitted(b, a.shape) if pick.random() < 0.8 else pick.choice([0, 1, 1.0, 2, True])
    a, b = (_tame(a), b) if not hasattr(b, "dtype") else (_tame(a), _tame(b))
    if jnp.issubdtype(jnp.result_type(a, b), jnp.floating):
        a, b = _real(a), _real(b) if hasattr(b, "dtype") else b
    return pick.choice([jnp.add, jnp.multiply])(a, b)


def integers(pick, a, b):
    a = _whole(pick, a)
    b = _full(_whole(pick, b), a.shape).astype(a.dtype)
    single = [jnp.abs, jnp.sign, jnp.invert, jnp.negative, jnp.square, lambda a: a**3]
    return pick.choice(OF_INTEGERS)(a, b) if pick.random() < 0.7 else pick.choice(single)(a)


def choice(pick, a, b):
    x, y = _real(a), _real(_fitted(b, a.shape)) + 0.0123
    return pick.choice(
        [
            lambda: x < y,
            lambda: jnp.where(x > y, a, _alike(a, _fitted(b, a.shape))),
            lambda: jnp.maximum(x, y) + jnp.clip(y, -0.51, 0.43) * jnp.abs(y),
            lambda: pick.choice([jnp.floor, jnp.ceil, jnp.round, jnp.sign])(3.1 * y),
            lambda: lax.select_n(_whole(pick, x).astype(int) % 3, x, -x, _full(y, x.shape)),
        ]
    )()


def layout(pick, a, b):
    a = jnp.atleast_1d(a)
    axis, other = _axis(pick, a), _full(_alike(a, b), a.shape)
    widths = [(pick.randint(0, 2), pick.randint(-1, 1), pick.randint(0, 1)) for _ in a.shape]
    return pick.choice(
        [
            lambda: a.transpose(pick.sample(range(a.ndim), a.ndim)),
            lambda: a.reshape(pick.choice([(-1,), (1, -1), (-1, 1), a.shape[::-1]])),
            lambda: jnp.broadcast_to(
                jnp.expand_dims(a, axis), (*a.shape[:axis], 2, *a.shape[axis:])
            ),
            lambda: jnp.flip(a, axis),
            lambda: jnp.roll(a, 1, axis),
            lambda: jnp.squeeze(a),
            lambda: jnp.tile(a, 2),
            lambda: a[..., ::2],
            lambda: pick.choice([jnp.stack, jnp.concatenate])([a, other], axis),
            lambda: jnp.unstack(a, axis=axis)[-1],
            lambda: jnp.split(a, [1], axis)[0],
            lambda: lax.pad(a, other.ravel()[0], [(1 + k, m, gap) for k, m, gap in widths]),
            lambda: jnp.tril(jnp.atleast_2d(a)),
        ]
    )()


def reduction(pick, a, b):
    a = jnp.atleast_1d(_tame(a))
    axis = pick.choice([None, _axis(pick, a)])
    own = {} if a.dtype == bool else {"dtype": a.dtype}
    functions = [jnp.sum, partial(jnp.sum, **own), partial(jnp.prod, **own), jnp.max, jnp.min]
    functions += [jnp.cumsum, lambda a, axis: special.logsumexp(_real(a), axis)]
    functions += [] if _is_float(a) else [jnp.any, jnp.all]
    return pick.choice(functions)(a, axis)


def product(pick, a, b):
    specification = pick.choice(
        ["ij,j->i", "ij,jk->ki", "ij,ij->i", "i,j->ij", "aij,aj->ia", ",i->i"]
    )
    sizes = {name: pick.choice([1, 2, 3]) for name in "aijk"}
    shapes = [tuple(map(sizes.get, own)) for own in specification.split("->")[0].split(",")]
    a, b = _full(_tame(a), shapes[0]), _full(_tame(b), shapes[1])
    if jnp.issubdtype(jnp.result_type(a, b), jnp.floating):
        a, b = (x if _is_float(x) or x.dtype.itemsize == 1 else _real(x) for x in (a, b))
    kinds = [None, float] if _is_float(a) or _is_float(b) else [None, "int64"]
    kind = pick.choice(kinds + [float] * (a.dtype.itemsize == b.dtype.itemsize == 1))
    if specification == "ij,j->i":
        return jnp.dot(a, b, preferred_element_type=kind)
    return jnp.einsum(specification, a, b, preferred_element_type=kind)


def indexing(pick, a, b):
    a = jnp.atleast_1d(_tame(a))
    places = np.array([pick.randrange(len(a)) for _ in range(3)], pick.choice(["int8", "int64"]))
    new = _full(_alike(a, b), (3, *a.shape[1:]))
    return pick.choice(
        [
            lambda: a[places],
            lambda: jnp.take(a, np.array([[0], [a.shape[-1] - 1]]), -1),
            lambda: (a * 1).at[places].add(new),
            lambda: a.at[places[0]].set(new[0]),
            lambda: a.at[np.unique(places)].set(new[0]),
        ]
    )()


def matrices(pick, a, b):
    a, b = _full(_real(a), (3, 3)).astype(float), _full(_real(b), (3, 2)).astype(float)
    lower, unit, turned = (pick.random() < 0.5 for _ in range(3))
    matrix = a @ a.T / 4 + np.eye(3)
    if pick.random() < 0.4:
        return jnp.linalg.cholesky(matrix)
    return linalg.solve_triangular(matrix, b, int(turned), lower, unit)


def transformation(pick, a, b, depth):
    seed = pick.getrandbits(32)

    def inner(*arrays):
        return composed(seed, arrays, 2, depth + 1)[-1]

    def like(a, b):
        return _full(_real(inner(a, b)), a.shape).astype(a.dtype)

    def derivative():
        function = pick.choice([jax.grad, jax.jacfwd, lambda f: jax.jit(jax.grad(f))])
        return function(lambda a, b: like(a, b).sum())(x, b)

    def mapped():
        first, second = jnp.atleast_1d(a), jnp.atleast_1d(b)
        axis = _axis(pick, first)
        both = _full(second, (*second.shape[:-1], first.shape[axis]))
        if pick.random() < 0.5:
            return jax.vmap(inner, (axis, None))(first, b)
        return jax.vmap(inner, (axis, -1), -1)(first, both)

    def named():
        """A transformation of a function keeps its name."""
        function = pick.choice([special.betaln, special.xlogy, special.log_ndtr, special.ndtr])
        count = 2 if function in (special.betaln, special.xlogy) else 1
        given = _positive(_full(x, (3,))), _positive(_full(b, (3,)), 0.41).astype(float)
        if pick.random() < 0.5:
            return jax.jit(jax.grad(function, count - 1))(*(own[0] for own in given[:count]))
        if count == 1:
            return jax.jit(jax.vmap(function, 0, 1))(jnp.outer(*given))
        return jax.jit(jax.vmap(function, pick.choice([(0, None), (None, 0), 0])))(*given)

    def loop():
        fixed = lax.stop_gradient((x, b))
        turns = (3 * _real(fixed[1]).ravel()[0] + 1.0123).astype(int)
        return (
            x
            * lax.while_loop(
                lambda s: s[0] < turns, lambda s: (s[0] + 1, like(s[1], fixed[1])), (0, fixed[0])
            )[1]
        )

    def scan():
        rows, reverse = jnp.atleast_1d(b)[:3], pick.random() < 0.5
        found = lax.scan(lambda s, row: (like(s, row), inner(row, s)), x, rows, reverse=reverse)
        return pick.choice(found)

    def branch():
        return lax.cond(_real(b).ravel()[0] > 0.0123, like, lambda a, _: -a, x, b)

    x = _real(a).astype(float)
    kinds = [derivative, derivative, mapped, mapped, named, loop, scan, branch]
    return pick.choice([*kinds, lambda: jax.jit(inner)(a, b)])()


STEPS = [smooth, smooth, arithmetic, integers, choice, layout, layout, reduction, product, indexing]


def composed(seed, arguments, length, depth=0):
    """The result of each step. Equal seeds give equal steps."""
    pick, values = random.Random(seed), list(arguments)
    for _ in range(length):
        steps = [*STEPS, *STEPS, matrices] + [partial(transformation, depth=depth)] * (
            6 - 3 * depth
        )
        a = values[-1] if pick.random() < 0.5 else pick.choice(values)
        b = pick.choice(values) if pick.random() < 0.7 else jnp.asarray(table(pick))
        found = pick.choice(steps)(pick, *pick.sample([a, b], 2))
        values.append(found if found.size <= 48 else found.ravel()[:6])
    return values[len(arguments) :]


def program(seed, rows):
    """A function of four arrays, and that many rows of each."""
    pick = random.Random(-seed - 1)
    kinds = ["float64", "float64", None, None]
    arguments = [table(pick, kind, rows=(rows,)) for kind in kinds]
    return lambda *arrays: composed(seed, arrays, 6), arguments
