"""The methods of a study that give only an interval."""

import inspect
import threading
from collections import Counter
from typing import Any

import jax
import numpy as np

from .._base.errors import ModelError
from .._base.methods import IntervalMethod
from .._model.data import Data, take

_LONGEST_MESSAGE = 300

_one_at_a_time = threading.RLock()  # plain Python gains nothing from threads, and may not be safe


def _arguments(method: IntervalMethod, covariates: Any) -> tuple[Any, ...]:
    """The covariates, if there are any and the function takes them."""
    try:
        inspect.signature(method.function).bind(None, None)
    except TypeError:
        return ()
    except ValueError:  # it has no signature
        pass
    return () if covariates is None else (covariates,)


def _pair(method: IntervalMethod, found: Any) -> np.ndarray:
    try:
        return np.asarray(found, float).reshape(2)
    except (TypeError, ValueError):
        raise ModelError(
            f"Method {method.name!r} must return two numbers, (low, high), not {found!r:.100}."
        ) from None


def intervals_of(method: IntervalMethod, data: Data) -> tuple[np.ndarray, Counter[str]]:
    """A row of lower and a row of upper limits, NaN where it fails; and what it raised."""
    count, extra = len(jax.tree.leaves(data.y)[0]), _arguments(method, data.covariates)
    limits, messages = np.full((2, count), np.nan), Counter[str]()
    with _one_at_a_time:
        for row in range(count):
            # Copies, so that a function which sorts its data spoils them for no other.
            arguments = jax.tree.map(np.array, (take(data.y, row), *extra))
            try:
                found = method.function(*arguments)
            except Exception as error:
                text = f"{type(error).__name__}: {error}"[:_LONGEST_MESSAGE]
                messages[f"{method.name} raised {text}"] += 1
            else:
                limits[:, row] = _pair(method, found)
    return np.where(limits[0] <= limits[1], limits, np.nan), messages
