"""A list of NumPy calls that pass their values through numbered slots."""

from collections.abc import Callable
from typing import Any

from .operations import Operation

Call = tuple[Operation, tuple[int, ...], int]  # and the slots of its arguments and its result


def _needed(calls: list[Call], results: list[int]) -> list[Call]:
    wanted, needed = set(results), []
    for call in reversed(calls):
        if call[2] in wanted:
            wanted.update(call[1])
            needed.append(call)
    return needed[::-1]


def _recycled(calls: list[Call], kept: set[int], places: dict[int, int]) -> list[Call]:
    """Each result takes the slot of one that has had its last use. That frees the memory while the
    processor's cache still holds it. The new slots are added to ``places``."""
    last = {k: slot for _, given, slot in calls for k in given}
    own, free, renamed = {slot for _, _, slot in calls} - kept, list[int](), list[Call]()
    for operation, given, slot in calls:
        free += [places[k] for k in set(given) if k in own and last[k] == slot]
        places[slot] = free.pop() if free else slot
        renamed.append((operation, tuple(places.get(k, k) for k in given), places[slot]))
    return renamed


def _run(calls: list[Call], slots: list[Any]) -> list[Any]:
    for operation, given, slot in calls:
        if len(given) == 2:  # the commonest, with no list to build
            slots[slot] = operation(slots[given[0]], slots[given[1]])
        elif len(given) == 1:
            slots[slot] = operation(slots[given[0]])
        else:
            slots[slot] = operation(*[slots[k] for k in given])
    return slots


class Schedule:
    """The first ``count`` slots take the arguments. Of those the first ``fixed`` are a loop's
    constants, and what depends on them alone is found once for all its turns."""

    def __init__(
        self, slots: list[Any], calls: list[Call], results: list[int], fixed: int, count: int
    ) -> None:
        varying, once, each = set(range(fixed, count)), list[Call](), list[Call]()
        for call in _needed(calls, results):
            if not (is_fixed := varying.isdisjoint(call[1])):
                varying.add(call[2])
            (once if is_fixed else each).append(call)
        places: dict[int, int] = {}
        self._once = _recycled(once, {*results, *(k for call in each for k in call[1])}, places)
        self._each = _recycled(each, set(results), places)
        self._slots, self._results = slots, [places.get(k, k) for k in results]

    def given(self, *fixed: Any) -> Callable[..., list[Any]]:
        """The function of the other arguments."""
        known = _run(self._once, [*fixed, *self._slots[len(fixed) :]])

        def function(*others: Any) -> list[Any]:
            slots = known.copy()
            slots[len(fixed) : len(fixed) + len(others)] = others
            _run(self._each, slots)
            return [slots[k] for k in self._results]

        return function
