"""The outcome of a computation on one data set."""

from enum import IntEnum


class Status(IntEnum):
    """Why a result is missing, or ``OK``. The codes are stable: checkpoints store them."""

    OK = 0
    NOT_CONVERGED = 1
    NO_INTERIOR_MAXIMUM = 2
    NOT_FINITE = 3
    BAD_DATA = 4
    FLAT_INTEREST = 5
    CONSTRAINED_FIT_FAILED = 6
    HIGHER_MAXIMUM = 7
    NO_DIRECTIONS = 8
    OPPOSITE_SIGNS = 9
    LIMIT_NOT_FOUND = 10
    METHOD_UNDEFINED = 11
    CONSTRAINED_BOUNDARY = 12
    ESTIMATE_ON_BOUNDARY = 13

    @property
    def label(self) -> str:
        """The name as tables show it, such as ``"not converged"``."""
        return self.name.lower().replace("_", " ")

    @property
    def explanation(self) -> str:
        """The cause, and what to try."""
        return _EXPLANATIONS[self]


OK = int(Status.OK)  # NumPy takes many times longer to compare an array with a member

_EXPLANATIONS = {
    Status.OK: "the result is valid",
    Status.NOT_CONVERGED: (
        "the search for the maximum did not converge; check that the log-density is smooth, "
        "or give the model a `start`"
    ),
    Status.NO_INTERIOR_MAXIMUM: (
        "the estimate is infinite, not identified, or at an edge where the likelihood is not "
        "regular; use more data or fewer parameters"
    ),
    Status.NOT_FINITE: (
        "the log-density or one of its derivatives is not finite; "
        "check the data against the support, and run `tangent.check`"
    ),
    Status.BAD_DATA: "the data are too few, constant or not finite",
    Status.FLAT_INTEREST: (
        "the interest function is not finite or has no slope at the estimate; "
        "choose a smooth function that varies there, with no bisection inside it"
    ),
    Status.CONSTRAINED_FIT_FAILED: (
        "no maximum was found at the tested value, which may lie outside the range of the "
        "interest; try a value nearer the estimate"
    ),
    Status.CONSTRAINED_BOUNDARY: (
        "at the tested value another parameter runs to its boundary, where r* is not defined; "
        "use the default method"
    ),
    Status.ESTIMATE_ON_BOUNDARY: (
        "the estimate lies on a boundary, where this method is not defined; use the default method"
    ),
    Status.HIGHER_MAXIMUM: (
        "the likelihood at the tested value exceeds that at the estimate, so it has a higher "
        "maximum elsewhere; give the model a `start` near that value"
    ),
    Status.NO_DIRECTIONS: (
        "the directions V or the canonical parameter are singular or not finite; "
        'run `tangent.check`, or use method="r"'
    ),
    Status.OPPOSITE_SIGNS: (
        "q and r have opposite signs, or q is zero, so the third-order approximation has broken "
        "down; use the default method"
    ),
    Status.LIMIT_NOT_FOUND: (
        "the search for a confidence limit did not settle; plot the significance function"
    ),
    Status.METHOD_UNDEFINED: "this method's formula has no value for these data; use another",
}
