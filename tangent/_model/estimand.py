"""The interest ψ: named entries of θ, or a function of θ as it stood when it was given."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._base.errors import ModelError
from .._tracing.enclosure import ANYTHING, enclosure
from .._tracing.formula import Formula, split
from .._tracing.jaxprs import may_mislead
from .._tracing.traced import trace_to_differentiate
from .data import ravel
from .params import Layout
from .snapshot import snapshot
from .structured import wrap

_ROUNDING = 1e-15  # relative


class Code(NamedTuple):
    """The part of an interest that compiled code depends on."""

    formula: Formula | None
    places: tuple[int, ...]  # of a vector of named entries
    is_joint: bool
    dimension: int

    def evaluate(self, layout: Layout, numbers: Any, member: Any, x: Any) -> jax.Array:
        """ψ as a vector, in traced code."""
        theta = layout.theta(x)
        if self.formula is not None:
            return ravel(self.formula(numbers, theta, member))
        if self.is_joint:
            return layout.flat(theta)[np.array(self.places)]
        chosen = jnp.arange(len(layout.entries)) == member
        return jnp.sum(jnp.where(chosen, layout.flat(theta), 0.0))[None]


class Estimand:
    """One interest, or a family of scalar ones with a row of ``members`` for each.

    For named entries the members are their places, so all names share compiled code. A function
    with members takes one as a second argument.
    """

    def __init__(
        self,
        layout: Layout,
        function: Callable[..., Any] | None = None,
        members: np.ndarray | None = None,
        is_joint: bool = False,
        role: str = "interest",
    ) -> None:
        self.layout, self.members, self.is_joint, self._role = layout, members, is_joint, role
        self.function, self.is_named = snapshot(function), function is None
        self.is_prior = role == "log_prior"
        member: Any = None if members is None else members[0]
        self.member = member
        formula, self.numbers, self._closed = None, list[Any](), None
        places = tuple(np.ravel(member).tolist()) if self.is_named and is_joint else ()
        self.dimension = len(places) or 1
        if not self.is_named:
            extra = () if members is None else (self.member,)
            closed = self._closed = trace_to_differentiate(
                self.function, role, layout.shapes, *extra
            )
            formula, self.numbers = split(closed)
            self.dimension = sum(shape.size for shape in closed.out_avals)
        self.code = Code(formula, places, is_joint, self.dimension)

    def __reduce__(self) -> tuple[Any, ...]:
        return Estimand, (self.layout, self.function, self.members, self.is_joint, self._role)

    def __len__(self) -> int:
        return 1 if self.members is None else len(self.members)

    def __call__(self, x: Any) -> jax.Array:
        """ψ as a vector, in traced code; of a family, the first member."""
        return self.code.evaluate(self.layout, self.numbers, self.member, x)

    @cached_property
    def bounds(self) -> np.ndarray:
        """A row of the members' lower ends, and a row of their upper; infinite if unknown."""
        if self.members is None or not self.is_named:
            return np.repeat([[-np.inf], [np.inf]], len(self), axis=1)
        return np.array(self.layout.entry_ends)[self.members[:, 0]].T

    @cached_property
    def may_mislead(self) -> bool:
        """Whether JAX's derivative may not be the function's, as that of a bisection is not."""
        return self._closed is not None and may_mislead(self._closed)

    @cached_property
    def enclosure(self) -> tuple[float, float]:
        """Two numbers between which a function is sure to lie."""
        if self._closed is None:
            return ANYTHING
        members = [ANYTHING] * (self.members is not None)
        return enclosure(self._closed, self.layout.spans + members)

    @property
    def may_have_pole(self) -> bool:
        """Whether it is a function that is not known to be bounded."""
        return not self.is_named and bool(np.isinf(self.enclosure).any())

    def excludes(self, values: np.ndarray) -> np.ndarray:
        """Which values a function is sure not to take. A search would take long to show that."""
        low, high = self.enclosure
        return (values < low - _ROUNDING * abs(low)) | (values > high + _ROUNDING * abs(high))

    def excludes_jointly(self, values: np.ndarray) -> np.ndarray:
        """The same for rows of values of a vector."""
        if not self.is_named:
            return np.zeros(len(values), bool)
        low, high = np.array(self.layout.entry_ends)[list(self.code.places)].T
        return np.asarray(((values < low) | (values > high)).any(axis=1))

    @cached_property
    def is_angle(self) -> np.ndarray:
        """Which members wrap around."""
        if self.members is None or not self.is_named:
            return np.zeros(len(self), bool)
        return self.layout.is_angle[self.members[:, 0]]


class Contrasts(Estimand):
    """A family of weighted sums of the unconstrained parameters. It traces nothing."""

    may_have_pole = False

    def __init__(self, layout: Layout, weights: np.ndarray) -> None:
        self.layout, self.weights, self.members, self._closed = layout, weights, weights, None
        self.is_joint = self.is_named = self.is_prior = False
        self.dimension = 1


def nearest_turn(xp: Any, is_angle: Any, value: Any, estimate: Any) -> Any:
    """The tested value; for an angle, the turn of it that is nearest the estimate."""
    return xp.where(is_angle, wrap(value, xp, estimate), value)


def named(layout: Layout, places: Sequence[int]) -> Estimand:
    """The family of these entries."""
    return Estimand(layout, members=np.array(places, np.int32)[:, None])


def scalar_estimand(layout: Layout, interest: Any) -> Estimand:
    """From a name or a function."""
    if isinstance(interest, Estimand):
        return interest
    if isinstance(interest, str):
        return named(layout, [layout.position(interest)])
    if not callable(interest):
        raise ModelError(f"`interest` must be a name or a function of theta, not {interest!r}.")
    return require_scalar(Estimand(layout, interest))


def require_scalar(estimand: Estimand) -> Estimand:
    """Refuse a function that does not give one number."""
    formula = estimand.code.formula
    if formula is not None and estimand.dimension != 1:
        shapes = [shape.shape for shape in formula.closed.out_avals]
        raise ModelError(
            f"`interest` must return one number, not arrays of the shapes {shapes}; for several, "
            "use `joint_test`."
        )
    return estimand


def joint_estimand(layout: Layout, interest: Any) -> tuple[Estimand, list[str], np.ndarray | None]:
    """A vector interest, a name for each entry, and which of the named entries it keeps: the last
    of a simplex, for one, follows from the others."""
    if callable(interest):
        estimand = Estimand(layout, interest, is_joint=True)
        return estimand, [f"entry {k}" for k in range(estimand.dimension)], None
    names = [interest] if isinstance(interest, str) else interest
    if not (isinstance(names, list | tuple) and names and all(isinstance(n, str) for n in names)):
        raise ModelError(f"`interest` must be names or a function of theta, not {interest!r}.")
    groups = [layout.group(name) for name in names]
    free = np.array([len(g) == 1 or place in layout.free_entries for g in groups for place in g])
    places = np.concatenate(groups)[free].astype(np.int32)
    labels = [layout.entries[place] for place in places]
    return Estimand(layout, members=places[None], is_joint=True), labels, free
