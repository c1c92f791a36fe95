"""P-values that allow for several tests."""

import numpy as np


def holm(pvalues: np.ndarray) -> np.ndarray:
    """Holm's (1979) adjustment, among those that are not NaN."""
    order = np.argsort(pvalues)[: np.count_nonzero(~np.isnan(pvalues))]
    adjusted = np.full(len(pvalues), np.nan)
    adjusted[order] = np.maximum.accumulate(pvalues[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1.0)
