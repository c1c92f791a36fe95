"""Digests of a traced function, to be stored and compared by another process."""

import hashlib
from typing import Any

import jax
import numpy as np
from jax.extend.core import Literal

from .jaxprs import equations_of


def digests_of(function: Any, *arguments: Any) -> dict[str, Any]:
    """Of a function's operations, and of its constants, which tell apart even the rarest draws."""
    closed = jax.make_jaxpr(function)(*arguments)
    equations = list(equations_of(closed))
    constants = [v.val for e in equations for v in e.invars if isinstance(v, Literal)]
    for equation in equations:
        constants += [c for part in equation.params.values() for c in getattr(part, "consts", ())]
    numbers = [c for c in (*constants, *closed.consts) if np.issubdtype(_kind(c), np.floating)]
    names = " ".join(equation.primitive.name for equation in equations)
    # Single precision, so that the last digit of a computed constant does not count.
    with np.errstate(over="ignore"):
        digits = b"".join(np.asarray(number, np.float32).tobytes() for number in numbers)
    return {
        "operations": hashlib.sha256(names.encode()).hexdigest(),
        "constants": hashlib.sha256(digits).hexdigest(),
    }


def _kind(constant: Any) -> Any:
    dtype = getattr(constant, "dtype", type(constant))
    return bool if jax.dtypes.issubdtype(dtype, jax.dtypes.extended) else dtype
