"""The directional p-value of Fraser, Reid and Sartori (2016)."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from .._method.ascent import Budget, Objective, climb
from .._method.linalg import dot
from .._method.newton import Quadratic, normals_of
from .batch import Batch
from .joint import null_at, tilt_at

_NODES, _WEIGHTS = legendre.leggauss(7)
_COEFFICIENTS = np.linalg.inv(legendre.legvander(_NODES, 6))
_PANEL_ERROR, _NEGLIGIBLE = 1e-4, 1e-12  # the rule's own error is near the square of the first
_MOST_PANELS = 1500
_NARROWEST = 1e-11  # of a panel
_NO_DEVIANCE = 1e-10  # below this w, the line has no direction
_BUDGET = Budget(30, tolerance=1e-6)  # well inside the error of the integral


class _Panel(NamedTuple):
    log_mass: float
    log_error: float
    falling: bool
    x: np.ndarray


class _Line:
    """The density along the line from the data expected under the hypothesis to those observed:

        h(t) = t^(d − 1) exp[ℓ(θ̃; t) − ℓ(θ̂ₜ; t)] |det φ_θ(θ̂ₜ)| √(|det K(t)| / det j(t)),

    where θ̂ₜ maximises ℓ(θ; t) = ℓ(θ) − (1 − t) uᵀφ(θ).
    """

    def __init__(self, batch: Batch, x: np.ndarray) -> None:
        self._batch, rows, x, basis = batch, batch.rows, x[None], batch.fit.basis
        null = null_at(batch, rows, x)
        tilt, (_, slopes, bend) = tilt_at(batch, rows, x, null), batch.expand(rows, x)
        loglik, _, hessian = batch.likelihood.derivatives(rows, x, basis)
        multiplier = -dot(normals_of(np, slopes @ basis)[1].mT, dot(null.normals, tilt.score))
        observed = -hessian - basis.mT @ bend(multiplier) @ basis
        along = np.linalg.svd(null.normals[0])[2][null.normals.shape[1] :]
        self._u, self._loglik, self._lean = tilt.u[0], loglik[0], tilt.u[0] @ null.phi[0]
        self._informations = [along @ own[0] @ along.T for own in (tilt.information, observed)]

    def _expand(self, x: np.ndarray, basis: np.ndarray, t: np.ndarray) -> Quadratic:
        maxima, sets, u = self._batch.maxima, np.zeros(len(t), int), (1 - t)[:, None] * self._u
        loglik, gradient, hessian = maxima.likelihood.derivatives(sets, x, basis)
        phi, slopes = maxima.canonical(sets, x)
        score, information = dot(basis.mT, gradient) - dot(slopes, u), maxima.phi_bend(sets, x)(u)
        return Quadratic(loglik - (u * phi).sum(axis=1), score, lambda _: information - hessian)

    def panel(self, low: float, high: float, start: np.ndarray) -> _Panel | None:
        """The integral over an interval, or ``None`` if a maximum does not exist throughout."""
        batch, t = self._batch, np.append(low + (high - low) * (_NODES + 1) / 2, high)
        sets, objective = np.zeros(len(t), int), Objective(self._expand, np.zeros(start.size, bool))
        peak = climb(np, objective, np.tile(start, (len(t), 1)), batch.fit.basis[sets], _BUDGET, t)
        if peak.status.any():
            return None
        first, second = self._informations
        volume = np.linalg.slogdet(first + t[:, None, None] * (second - first))[1]
        logs = (batch.estimand.dimension - 1) * np.log(t) + (volume - np.log(peak.determinant)) / 2
        logs += self._loglik - (1 - t) * self._lean - peak.loglik
        logs += np.linalg.slogdet(batch.maxima.canonical(sets, peak.x)[1])[1]
        if not np.isfinite(logs).all():
            return None
        densities = np.exp(logs[:-1] - logs.max()) * (high - low) / 2
        error = np.abs(_COEFFICIENTS @ densities)[-2:].sum()
        log_mass, log_error = np.log([densities @ _WEIGHTS, error]) + logs.max()
        return _Panel(log_mass, log_error, logs[-1] < logs[0], peak.x[-1])


def directional_pvalue(batch: Batch, x: np.ndarray, w: float) -> float:
    """For one data set with the constrained fit ``x``; NaN if the line cannot be followed.

    The integral is taken in panels, each searched from the end of the one before. They shrink
    toward the last point at which a maximum exists, where the density may be unbounded.
    """
    if w < _NO_DEVIANCE:
        return 1.0
    line, masses = _Line(batch, x), np.full(2, -np.inf)  # before and beyond the observed data
    t, width, start = 0.0, 0.5 / max(w, 1.0) ** 0.5, x
    for _ in range(_MOST_PANELS):
        beyond = int(t >= 1)
        end = t + width if beyond else min(t + width, 1.0)
        panel = line.panel(t, end, start)
        known = np.logaddexp(masses[beyond], panel.log_mass) if panel else -np.inf
        if panel is None or panel.log_error > known + np.log(_PANEL_ERROR):
            width = (end - t) / 2
            if width > _NARROWEST * max(t, 1.0):
                continue
            if not beyond:
                return np.nan
            break
        smooth = panel.log_error < known + np.log(_PANEL_ERROR / 30)
        t, width, start, masses[beyond] = end, width * (1 + smooth), panel.x, known
        if beyond and panel.falling and panel.log_mass < known + np.log(_NEGLIGIBLE):
            break
    else:
        return np.nan
    return float(np.exp(masses[1] - np.logaddexp(*masses)))
