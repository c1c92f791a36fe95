"""Parameters whose entries constrain one another, that wrap around, or that are held fixed."""

import math
from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
import numpy as np

from .._base.errors import ArgumentError, ModelError
from .._base.options import whole_number
from .._base.tolerances import SAME_VALUES
from .ranges import Ends, Range, between, constrain, unconstrain

_REAL, _POSITIVE = (-math.inf, math.inf), (0.0, math.inf)
_SHARE, _CORRELATION = Range(0.0, 1.0), Range(-1.0, 1.0)
_SUMS_TO_ONE = 1e-6  # so that a simplex's entries may be typed to seven digits


def _size(value: Any, kind: str, least: int) -> int:
    try:
        return whole_number(value, "size", least)
    except ArgumentError:
        raise ModelError(
            f"{kind}() needs a whole size of at least {least}, not {value!r}."
        ) from None


def _is_symmetric(value: Any, xp: Any) -> Any:
    deviations = xp.sqrt(xp.diag(value))
    return xp.all(xp.abs(value - value.T) <= SAME_VALUES * xp.outer(deviations, deviations))


@dataclass(frozen=True, repr=False)
class Covariance(Range):
    """Standard deviations on the diagonal, and partial correlations below it."""

    def __repr__(self) -> str:
        return f"covariance({self.shape[0]})"

    def _pairs(self) -> list[tuple[int, int]]:
        return [(i, j) for i in range(self.shape[0]) for j in range(i + 1)]

    def _coordinates(self) -> list[Ends]:
        return [_POSITIVE if i == j else (-1.0, 1.0) for i, j in self._pairs()]

    def _entry_ends(self) -> list[Ends]:
        return [_POSITIVE if i == j else _REAL for i, j in np.ndindex(self.shape)]

    def _free_entries(self) -> list[int]:
        return [i * self.shape[0] + j for i, j in self._pairs()]

    def _columns(self, x: Any, xp: Any) -> list[Any]:
        """Of a factor."""
        size = self.shape[0]
        i, j = np.indices(self.shape)
        table = x[..., np.where(j <= i, i * (i + 1) // 2 + j, 0)]
        partial = xp.where(j < i, constrain(_CORRELATION, table, xp), np.eye(size))
        # The share of each row's variance that the earlier columns leave.
        with np.errstate(over="ignore"):
            left = xp.where(j < i, 1 / xp.cosh(xp.where(j < i, table, 0.0) / 2), 1.0)
        columns, scale = [], xp.exp(x[..., np.diag(i * (i + 1) // 2 + j)])
        for column in range(size):
            columns.append(partial[..., column] * scale)
            scale = scale * left[..., column]
        return columns

    def _value(self, x: Any, xp: Any) -> Any:
        return sum(own[..., :, None] * own[..., None, :] for own in self._columns(x, xp))

    def _unconstrained(self, value: Any, xp: Any) -> Any:
        deviations, remainder, partials = xp.sqrt(xp.diag(value)), value, []
        for j in range(self.shape[0]):
            partials.append(remainder[j] / xp.sqrt(xp.diag(remainder) * remainder[j, j]))
            remainder = remainder - xp.outer(remainder[j], remainder[j]) / remainder[j, j]
        free = [
            xp.log(deviations[i]) if i == j else unconstrain(_CORRELATION, partials[j][i], xp)
            for i, j in self._pairs()
        ]
        return xp.where(_is_symmetric(value, xp), xp.stack(free), np.nan)

    def _log_jacobian(self, x: Any) -> Any:
        (i, j), size = np.transpose(self._pairs()), self.shape[0]
        return jnp.sum(
            jnp.where(i == j, (size + 1) * x, (size - j) / 2 * (x - 2 * jnp.logaddexp(0.0, x)))
        )

    def _at_end(self, coordinate: int, side: int) -> tuple[int | None, str]:
        i, j = self._pairs()[coordinate]
        return (
            (self._free_entries()[coordinate], f"= {_POSITIVE[side > 0]:g}")
            if i == j
            else (None, "is singular")
        )


@dataclass(frozen=True, repr=False, kw_only=True)
class Rebased(Covariance):
    """B S Bᵀ, with the coordinates of S. A constant factor leaves the Jacobian as it is."""

    basis: tuple[tuple[float, ...], ...]
    inner: str  # the name of S

    def _companions(self) -> dict[str, Range]:
        return {self.inner: Covariance(self.low, self.high, self.shape)}

    def _columns(self, x: Any, xp: Any) -> list[Any]:
        return [own @ np.transpose(self.basis) for own in super()._columns(x, xp)]

    def _inner_value(self, value: Any) -> Any:
        inverse = np.linalg.inv(self.basis)
        found = inverse @ value @ inverse.T
        return (found + found.T) / 2

    def _unconstrained(self, value: Any, xp: Any) -> Any:
        free = super()._unconstrained(self._inner_value(value), xp)
        return xp.where(_is_symmetric(value, xp), free, np.nan)

    def _at_end(self, coordinate: int, side: int) -> tuple[int | None, str]:
        entry, how = super()._at_end(coordinate, side)
        if entry is not None:
            uses, k = np.not_equal(self.basis, 0), self._pairs()[coordinate][0]
            # A variance is infinite if any of its parts is, and zero if its only part is.
            for row in np.flatnonzero(uses[:, k] & ((uses.sum(axis=1) == 1) | (side > 0)))[-1:]:
                return int(row) * (self.shape[0] + 1), how
        return None, "is singular"


@dataclass(frozen=True, repr=False)
class Simplex(Range):
    """Each entry but the last as a share of what the earlier ones leave."""

    def __repr__(self) -> str:
        return f"simplex({self.shape[0]})"

    def _offsets(self) -> np.ndarray:
        return np.log(np.arange(self.shape[0] - 1, 0, -1))  # so that the origin is uniform

    def _coordinates(self) -> list[Ends]:
        return [(0.0, 1.0)] * (self.shape[0] - 1)

    def _value(self, x: Any, xp: Any) -> Any:
        taken, remaining = (constrain(_SHARE, sign * (x - self._offsets()), xp) for sign in (1, -1))
        entries, left = [], 1.0
        for j in range(self.shape[0] - 1):
            entries.append(left * taken[..., j])
            left = left * remaining[..., j]
        return xp.stack([*entries, left], axis=-1)

    def _unconstrained(self, value: Any, xp: Any) -> Any:
        later = xp.cumsum(value[::-1])[::-1]
        free = xp.log(value[:-1]) - xp.log(later[1:]) + self._offsets()
        return xp.where(xp.abs(later[0] - 1) < _SUMS_TO_ONE, free, np.nan)

    def _log_jacobian(self, x: Any) -> Any:
        return jnp.sum(jnp.log(self._value(x, jnp)))

    def _at_end(self, coordinate: int, side: int) -> tuple[int | None, str]:
        return (coordinate if side < 0 else self.shape[0] - 1), "= 0"


@dataclass(frozen=True, repr=False)
class Ordered(Range):
    """The first entry, and the gaps."""

    def __repr__(self) -> str:
        return f"ordered({self.shape[0]})"

    def _coordinates(self) -> list[Ends]:
        return [_REAL] + [_POSITIVE] * (self.shape[0] - 1)

    def _value(self, x: Any, xp: Any) -> Any:
        return xp.cumsum(xp.concatenate([x[..., :1], xp.exp(x[..., 1:])], axis=-1), axis=-1)

    def _unconstrained(self, value: Any, xp: Any) -> Any:
        return xp.concatenate([value[:1], xp.log(xp.diff(value))])

    def _log_jacobian(self, x: Any) -> Any:
        return jnp.sum(x[1:])

    def _at_end(self, coordinate: int, side: int) -> tuple[int | None, str]:
        return coordinate, "= inf" if side > 0 else "equals the entry before"


@dataclass(frozen=True, repr=False)
class Angle(Range):
    """Any real coordinate. ``low`` and ``high`` serve when this is the support of the data."""

    def __repr__(self) -> str:
        return "angle()"

    def _is_entrywise(self) -> bool:
        return True

    def _coordinates(self) -> list[Ends]:
        return [_REAL] * math.prod(self.shape)

    _entry_ends = _coordinates

    def _value(self, x: Any, xp: Any) -> Any:
        return x.reshape(x.shape[:-1] + self.shape)

    def _unconstrained(self, value: Any, xp: Any) -> Any:
        return value.ravel()

    def _log_jacobian(self, x: Any) -> Any:
        return 0.0


def wrap(angle: Any, xp: Any, centre: Any = 0.0) -> Any:
    """The same direction, within half a turn of the centre."""
    return angle - 2 * math.pi * xp.ceil((angle - centre) / (2 * math.pi) - 0.5)


@dataclass(frozen=True, repr=False, kw_only=True)
class Held(Range):
    """Another range, with some entries fixed; ``None`` marks those that are not."""

    base: Range
    values: tuple[float | None, ...]

    def __repr__(self) -> str:
        return f"{self.base!r}, held at {self.values}"

    def _is_entrywise(self) -> bool:
        return True

    def _free_entries(self) -> list[int]:
        return [place for place, value in enumerate(self.values) if value is None]

    def _coordinates(self) -> list[Ends]:
        return self.base._coordinates()[: len(self._free_entries())]

    def _entry_ends(self) -> list[Ends]:
        return self.base._entry_ends()

    def _companions(self) -> dict[str, Range]:
        if not isinstance(self.base, Rebased):
            return {}
        inner = self.base._inner_value(np.array(self.values).reshape(self.shape))
        return {
            name: replace(self, base=own, values=tuple(inner.ravel().tolist()))
            for name, own in self.base._companions().items()
        }

    def _flat(self) -> Range:
        return type(self.base)(self.low, self.high, (len(self._free_entries()),))

    def _value(self, x: Any, xp: Any) -> Any:
        fixed = np.array(self.values, float)
        if not self._free_entries():
            return xp.broadcast_to(fixed.reshape(self.shape), x.shape[:-1] + self.shape)
        free = self._flat()._value(x, xp)[..., np.maximum(np.cumsum(np.isnan(fixed)) - 1, 0)]
        return xp.where(np.isnan(fixed), free, np.nan_to_num(fixed, posinf=np.inf)).reshape(
            x.shape[:-1] + self.shape
        )

    def _unconstrained(self, value: Any, xp: Any) -> Any:
        free = np.array(self._free_entries(), int)
        return self._flat()._unconstrained(value.ravel()[free], xp) if free.size else xp.zeros(0)

    def _log_jacobian(self, x: Any) -> Any:
        return self._flat()._log_jacobian(x) if self._free_entries() else 0.0


def covariance(size: int, *, basis: Any = None, inner: str | None = None) -> Range:
    """A symmetric positive definite matrix. ``theta`` holds all of it.

    Parameters
    ----------
    size
        Its number of rows.
    basis, inner
        For a matrix so nearly singular that rounding spoils it: an invertible B for which it is
        B S Bᵀ with an ordinary S, and a name. The fit then searches over S, and ``theta`` also
        holds S under that name, for the model's functions to use.

    Returns
    -------
    Range
        An entry for the ``params`` of a `Model`.

    References
    ----------
    Lewandowski, Kurowicka and Joe (2009), *Journal of Multivariate Analysis* 100.

    Examples
    --------
    >>> import tangent as tg
    >>> params = {"mean": tg.real(shape=2), "covariance": tg.covariance(2)}
    """
    shape = (_size(size, "covariance", 1),) * 2
    if basis is None and inner is None:
        return Covariance(-math.inf, math.inf, shape)
    try:
        matrix = np.array(basis, float)
        is_valid = matrix.shape == shape and np.isfinite(matrix + np.linalg.inv(matrix)).all()
    except (TypeError, ValueError):  # which includes a singular matrix
        is_valid = False
    if not (is_valid and isinstance(inner, str)):
        raise ModelError(
            f"`basis` must be an invertible {size} x {size} matrix, and `inner` a name."
        )
    rows = tuple(map(tuple, matrix.tolist()))
    return Rebased(-math.inf, math.inf, shape, basis=rows, inner=inner)


def simplex(size: int) -> Range:
    """Positive entries that sum to one. ``theta`` holds all of them.

    Parameters
    ----------
    size
        Their number.

    Returns
    -------
    Range
        An entry for the ``params`` of a `Model`.

    Examples
    --------
    >>> import tangent as tg
    >>> params = {"weights": tg.simplex(3)}
    """
    return Simplex(0.0, 1.0, (_size(size, "simplex", 2),))


def ordered(size: int) -> Range:
    """Real entries in increasing order.

    Parameters
    ----------
    size
        Their number.

    Returns
    -------
    Range
        An entry for the ``params`` of a `Model`.

    Examples
    --------
    >>> import tangent as tg
    >>> params = {"cutpoints": tg.ordered(4)}
    """
    return Ordered(-math.inf, math.inf, (_size(size, "ordered", 1),))


def angle(*, shape: int | tuple[int, ...] = ()) -> Range:
    """A phase or direction in radians. The estimate is in (-π, π]; limits may lie beyond.

    Parameters
    ----------
    shape
        Of an array parameter; by default it is a scalar.

    Returns
    -------
    Range
        An entry for the ``params`` of a `Model`.

    Examples
    --------
    >>> import tangent as tg
    >>> params = {"amplitude": tg.positive(), "phase": tg.angle()}
    """
    return Angle(-math.pi, math.pi, between(0, 1, shape=shape).shape)
