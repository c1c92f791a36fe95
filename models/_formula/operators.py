"""R's operators on columns, and calls of functions: in float64, and missing where an input is."""

import operator
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from .columns import column_of, is_labels, numbers, text, whole
from .functions import NAMES, is_true, logical
from .limits import require_cells, require_columns

_ARITHMETIC: dict[str, Any] = {
    **{"Add": np.add, "Sub": np.subtract, "Mult": np.multiply, "Div": np.divide},
    **{"Pow": np.power, "Mod": np.mod, "FloorDiv": np.floor_divide, "MatMult": np.matmul},
    **{"UAdd": np.positive, "USub": np.negative},
}
_COMPARISONS = {
    **{"Eq": operator.eq, "NotEq": operator.ne, "Lt": operator.lt, "LtE": operator.le},
    **{"Gt": operator.gt, "GtE": operator.ge},
}
# The functions of NumPy and pandas that have their own answer for a missing value.
_AWARE = set(
    "isna isnull notna notnull isnan isfinite fillna nan_to_num combine_first ffill bfill "
    "interpolate shift lag".split()
)


def _kind(value: Any) -> str:
    return str(value.dtype.kind) if isinstance(value, pd.Series) else ""


def _absent(values: Any) -> Any:
    return reduce(operator.or_, (pd.isna(own) for own in values), False)


def _comparable(values: Any, other: Any) -> Any:
    """In the form in which R compares them with the other operand."""
    if _kind(other) == "M" and is_labels(values):
        values = pd.to_datetime(values)
        is_local = isinstance(values, pd.Timestamp) and values.tz is None
        return numbers(values.tz_localize(other.dt.tz) if is_local else values)
    if _kind(values) != "M" and (is_labels(values) or is_labels(other)):
        return text(values).fillna("") if _kind(values) else text(values)
    return values if {_kind(values), _kind(other)} & {"i", "u"} else numbers(values)


def _compared(name: str, left: Any, right: Any) -> Any:
    operands = [_comparable(left, right), _comparable(right, left)]
    factor = next((own for own in (left, right) if hasattr(own, "cat")), None)
    if factor is not None and name not in ("Eq", "NotEq"):
        if not factor.cat.ordered:
            raise TypeError("the levels of a factor have no order, unless it is ordered")
        places = {text(level): place for place, level in enumerate(factor.cat.categories)}
        operands = [own.map(places) if _kind(own) else places[own] for own in operands]
    elif (
        name not in ("Eq", "NotEq")
        and is_labels(left) != is_labels(right)
        and "M" not in map(_kind, (left, right))
    ):
        raise TypeError("numbers and text have no common order")
    return logical(_COMPARISONS[name](*operands), _absent([left, right]))


def _is_in(values: Any, choices: Any) -> Any:
    choices = list(choices) if np.iterable(choices) and not isinstance(choices, str) else [choices]
    if not isinstance(values, pd.Series):
        return values in choices
    known = [choice for choice in dict.fromkeys(choices) if not pd.isna(choice)]
    example = next((choice for choice in known if is_labels(choice)), 0)
    found = _comparable(values, example).isin([_comparable(own, values) for own in known])
    return found.mask(values.isna(), any(map(pd.isna, choices)))


def apply(name: str, *operands: Any) -> Any:
    """The operator that has this name in Python's syntax tree."""
    first, last = operands[0], operands[-1]
    if name in _COMPARISONS:
        return _compared(name, first, last)
    if name in ("Is", "IsNot"):
        return (first is last) == (name == "Is")
    if name in ("In", "NotIn"):
        return _is_in(first, last) == (name == "In")
    if name in ("Not", "Invert"):
        return logical(numbers(first) == 0, pd.isna(first))
    if name in ("And", "Or"):  # one operand may settle it, though the other is missing
        settled = reduce(operator.or_, (is_true(own, name == "Or") for own in operands))
        return logical(settled == (name == "Or"), _absent(operands) & np.logical_not(settled))
    if name == "Add" and is_labels(first) and is_labels(last):
        return first + last
    if name == "Sub" and all(
        _kind(own) == "M" or isinstance(own, pd.Timestamp) for own in operands
    ):
        return first - last
    found = _ARITHMETIC[name](*map(numbers, operands))
    return whole(found) if np.ndim(found) == 0 and abs(found) < 2**53 else found


def _basis(function: Any, values: Any, state: dict[str, Any], *args: Any, **options: Any) -> Any:
    """One of formulaic's transforms, such as ``poly``, on the values that are not missing."""
    present = numbers(values).dropna()
    if function.__name__ not in ("scale", "center", "standardize"):
        given = [*args[:1], *(options.get(name) for name in ("df", "degree"))]
        width = max((own for own in given if isinstance(own, int | float)), default=1)
        require_columns(width, "It")
        require_cells(len(present), width)
        is_orthogonal = function.__name__ == "poly" and not options.get("raw")
        if is_orthogonal and not state and width >= present.nunique():
            raise ValueError("the degree must be less than the number of distinct values")
    found = function(present.to_numpy(), *args, _state=state, **options)
    if isinstance(found, dict):
        columns = {key: own for key, own in found.items() if not str(key).startswith("__")}
        return pd.DataFrame(columns, present.index).reindex(values.index)
    names = getattr(getattr(found, "__formulaic_metadata__", None), "column_names", None)
    found = np.asarray(found)
    if found.ndim == 1:
        return pd.Series(found, present.index).reindex(values.index)
    return pd.DataFrame(found, present.index, names).reindex(values.index)


def call(memory: dict[Any, Any], key: str, function: Any, /, *args: Any, **options: Any) -> Any:
    """One of R's functions; or any other, which is then made to keep missing values missing."""
    if getattr(function, "__is_stateful_transform__", False):
        return _basis(function, args[0], memory.setdefault(key, {}), *args[1:], **options)
    if any(function is own for own in NAMES.values()):
        return function(*args, **options)
    owner = getattr(function, "__self__", None)
    columns = [own for own in (owner, *args, *options.values()) if isinstance(own, pd.Series)]
    if isinstance(function, np.ufunc) or getattr(function, "__module__", "") == "numpy":
        args = tuple(numbers(own) if _kind(own) not in ("", "O") else own for own in args)
    found = function(*args, **options)
    is_array = isinstance(found, np.ndarray | pd.Series | pd.DataFrame | pd.Categorical)
    if not (columns and is_array and found.shape[:1] == columns[0].shape):
        return found
    if isinstance(found, pd.Series | pd.DataFrame):
        found = found.reindex(columns[0].index)
    found = column_of(found) if np.ndim(found) == 1 else pd.DataFrame(found).astype(float)
    if getattr(function, "__name__", "") in _AWARE:
        return found
    absent = _absent(columns)
    return logical(found, absent | found.isna()) if _kind(found) == "b" else found.mask(absent)
