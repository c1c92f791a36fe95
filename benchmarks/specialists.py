"""The methods that the default is compared with, each for many data sets along a first axis."""

import numpy as np
from scipy import special, stats

import tangent as tg

_SHARES = np.linspace(0.0, 0.9995, 2000)  # of the variance that lies between groups
_STEPS, _LONGEST_STEP = 60, 1.0


def _student(estimate: np.ndarray, error: np.ndarray, df: np.ndarray) -> tg.Approximation:
    def score(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        t = (estimate[rows] - values) / error[rows]
        return np.sign(t) * stats.norm.isf(stats.t.sf(np.abs(t), df[rows]))

    return tg.Approximation(estimate, error, score)


def knapp_hartung(y: np.ndarray, variances: np.ndarray) -> tg.Approximation:
    """With DerSimonian and Laird's variance."""

    def pooled(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean = np.average(y, axis=1, weights=weights)
        return mean, np.sum(weights * (y - mean[:, None]) ** 2, axis=1)

    df, weights = y.shape[1] - 1, 1 / variances
    spread = weights.sum(axis=1) - np.square(weights).sum(axis=1) / weights.sum(axis=1)
    weights = 1 / (variances + np.fmax(pooled(weights)[1] - df, 0.0)[:, None] / spread[:, None])
    mean, squares = pooled(weights)
    return _student(mean, np.sqrt(squares / df / weights.sum(axis=1)), np.full(len(y), df))


def kenward_roger(y: np.ndarray, covariates: tuple) -> tg.Approximation:
    """For the second coefficient, with one random intercept. After `mixed.rotated` the rows are
    independent, with variances σ² + τ² m."""
    x, leading = covariates[0][0], covariates[1][0][0, :, 0] ** 2
    sizes = np.pad(leading, (0, len(x) - len(leading)))

    def fit(variances: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        scaled = x / variances[..., None]
        covariance = np.linalg.inv(x.T @ scaled)
        projection = np.eye(len(x)) / variances[..., None] - scaled @ covariance @ scaled.mT
        return scaled, covariance, projection

    shapes = 1 + np.outer(_SHARES / (1 - _SHARES), sizes)
    _, covariance, projection = fit(shapes)
    squares, df = np.einsum("si,gij,sj->sg", y, projection, y, optimize=True), np.ptp(x.shape)
    deviances = (
        df * np.log(squares) + np.log(shapes).sum(axis=1) - np.log(np.linalg.det(covariance))
    )
    best = deviances.argmin(axis=1)
    variances = shapes[best] * squares[np.arange(len(y)), best, None] / df

    scaled, covariance, projection = fit(variances)
    parts = np.array([np.ones(len(x)), sizes])  # the variances' derivatives
    spread = np.linalg.inv(parts @ projection**2 @ parts.T / 2)
    moved = parts * (scaled @ covariance)[:, None, :, 1]
    slopes = moved @ (scaled @ covariance)[..., 1:2]
    inflation = 2 * np.sum(spread * (moved @ projection @ moved.mT), axis=(1, 2))
    df = 2 * covariance[:, 1, 1] ** 2 / (slopes.mT @ spread @ slopes)[:, 0, 0]
    estimate = np.einsum("si,si->s", (scaled @ covariance)[..., 1], y)
    return _student(estimate, np.sqrt(covariance[:, 1, 1] + inflation), df)


def firth(y: np.ndarray, covariates: tuple) -> tg.Approximation:
    """The penalised profile of the second coefficient of a binary logistic regression."""
    x = covariates[0][0]

    def climb(y: np.ndarray, beta: np.ndarray, free: list[int]) -> tuple[np.ndarray, ...]:
        for _ in range(_STEPS):
            p = special.expit(beta @ x.T)
            information = x.T @ (x * (p * (1 - p))[..., None])
            leverage = np.sum(x @ np.linalg.pinv(information) * x, axis=2) * p * (1 - p)
            score = (y - p + leverage * (0.5 - p)) @ x[:, free]
            bend = x.T[free] @ (x[:, free] * ((1 + leverage) * p * (1 - p))[..., None])
            step = (np.linalg.pinv(bend) @ score[..., None])[..., 0]
            beta[:, free] += step / np.fmax(np.abs(step).max(axis=1) / _LONGEST_STEP, 1)[:, None]
        loglik = np.sum(y * (beta @ x.T) - np.logaddexp(0, beta @ x.T), axis=1)
        return beta, loglik + np.linalg.slogdet(information)[1] / 2, information

    every = list(range(x.shape[1]))
    beta, top, information = climb(y, np.zeros((len(y), len(every))), every)

    def root(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        start = np.where(np.equal(every, 1), values[:, None], beta[rows])
        fall = top[rows] - climb(y[rows], start, [0, *every[2:]])[1]
        return np.sign(beta[rows, 1] - values) * np.sqrt(np.fmax(2 * fall, 0.0))

    return tg.Approximation(beta[:, 1], np.sqrt(np.linalg.inv(information)[:, 1, 1]), root)


def conditional_mid_p(first: int, second: int, trials: int) -> np.ndarray:
    """The 95% limits of the log odds ratio of two binomials."""
    grid, total = np.linspace(-12, 12, 2401), first + second
    support = np.arange(max(0, total - trials), min(total, trials) + 1)
    law = stats.hypergeom.pmf(support, 2 * trials, trials, total) * np.exp(np.outer(grid, support))
    above = law @ (np.sign(support - second) + 1) / 2 / law.sum(axis=1)
    return np.interp([0.025, 0.975], above, grid, left=-np.inf, right=np.inf)


KNAPP_HARTUNG = tg.Method("Knapp-Hartung", knapp_hartung)
KENWARD_ROGER = tg.Method("Kenward-Roger", kenward_roger)
FIRTH = tg.Method("Firth", firth)
