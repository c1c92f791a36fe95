"""Plain words for returns that do not look like the model."""

import numpy as np
from scipy import special

import tangent as tg

_LEVEL = 0.05
_LARGEST_FOR_SHAPIRO = 5000


def _normality_pvalue(values: np.ndarray) -> float:
    from scipy import stats  # slow to import

    test = stats.shapiro if len(values) <= _LARGEST_FOR_SHAPIRO else stats.jarque_bera
    return float(test(values).pvalue)


def _ljung_box_pvalue(z: np.ndarray, fitted: int) -> float:
    n = len(z)
    lags = np.arange(1, min(10, max(n // 5, 1)) + fitted + 1)
    correlations = np.array([z[lag:] @ z[:-lag] for lag in lags]) / n
    return float(
        special.chdtrc(len(lags) - fitted, n * (n + 2) * np.sum(correlations**2 / (n - lags)))
    )


def _pvalues(values: np.ndarray, model: str) -> tuple[float, float]:
    """Test what the model assumes: Shapiro-Wilk for normality, Ljung-Box for independence."""
    serial = model in ("ar1", "arma")
    if serial and len(values) > 2 and np.ptp(values) > 0:
        centred = values - values.mean()
        values = centred[1:] - centred[:-1] * (centred[1:] @ centred[:-1]) / (centred @ centred)
    if len(values) < 4 or np.ptp(values) == 0:
        return 1.0, 1.0
    z = (values - values.mean()) / values.std()
    normality = 1.0 if model in ("student", "garch") else _normality_pvalue(z)
    independence = 1.0 if model == "arma" else _ljung_box_pvalue(z, int(serial))
    return normality, independence


def _shown(pvalue: float) -> str:
    return "p < 0.001" if pvalue < 0.001 else f"p = {pvalue:.3f}"


def review(series: dict[str, np.ndarray], model: str) -> list[tg.Caution]:
    """A sentence for each doubt about the model."""
    cautions = []
    for subject, values in series.items():
        normality, independence = _pvalues(values, model)
        if normality < _LEVEL:
            text = (
                f"{subject} look non-normal, with skew or fat tails ({_shown(normality)}). "
                "r* assumes normality, so give weight to the robust interval (cosine)."
            )
            cautions.append(tg.Caution(text, "non-normal"))
        if independence < _LEVEL:
            beyond = " beyond AR(1)" if model == "ar1" else ""
            text = (
                f"{subject} look autocorrelated{beyond} ({_shown(independence)}): one "
                "period predicts the next, which this model ignores and the robust interval "
                "(cosine) allows for."
            )
            cautions.append(tg.Caution(text, "autocorrelated"))
    return cautions
