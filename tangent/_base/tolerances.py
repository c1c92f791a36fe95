"""The tolerances that several parts share. Any other stands, named, at the top of its file."""

from typing import Any

TINY = 1e-300  # stands in for a zero that would be divided by, or whose logarithm is taken
SUM_ROUNDING = 1e-9  # the relative gap between two ways of adding the same terms
TOTAL_MASS = 1e-6  # the error allowed in the total of a mass function
SAME_VALUES = 1e-10  # the relative gap within which two numbers given as data count as one

# Of a log-likelihood: at a maximum, and at a point that an ascent has not finished with.
_AT_A_MAXIMUM, _UNCONVERGED = 1e-6, 1e-4
_RELATIVE_ROUNDING = 5e-12


def is_higher(loglik: Any, other: Any, *, converged: bool = True) -> Any:
    """Whether one log-likelihood exceeds another by more than the error of finding them."""
    margin = _AT_A_MAXIMUM if converged else _UNCONVERGED
    return loglik - _RELATIVE_ROUNDING * abs(loglik) > other + margin


def is_as_high(loglik: Any, other: Any, *, converged: bool = True) -> Any:
    """Whether two log-likelihoods are finite, and neither `is_higher`."""
    apart = is_higher(loglik, other, converged=converged)
    apart = apart | is_higher(other, loglik, converged=converged)
    return ~apart & (abs(loglik - other) < float("inf"))
