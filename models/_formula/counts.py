"""The repeats of a binomial or a Poisson row, which add up to one count."""

import numpy as np
import scipy

from .design import Design


def of_repeats(design: Design, role: str) -> float:
    """Their log-probability given those totals, which no parameter enters."""
    if (repeats := design.frequencies) is None:
        return 0.0
    y, size = design.response, design.numbers(role)

    def log_ways(y: np.ndarray, size: np.ndarray) -> np.ndarray:
        gammaln = scipy.special.gammaln
        ways = y * np.log(size) if role == "exposure" else gammaln(size + 1) - gammaln(size - y + 1)
        return np.asarray(ways - gammaln(y + 1))

    return float(repeats @ log_ways(y, size) - log_ways(repeats * y, repeats * size).sum())
