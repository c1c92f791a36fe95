"""Each library model against SciPy or a peer, and its coverage by simulation."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

import tangent as tg
import tangent_models as models
from benchmarks import peers
from benchmarks.library_coverage import DESIGNS

from ..examples import REFERENCE, reference

X = np.column_stack([np.ones(8), np.linspace(-1, 1, 8)])
LINE, MEAN = {"a": 0.5, "b": 1.0}, X @ [0.5, 1.0]
DOSE = np.array([0.0, 0, 1, 2, 4, 8, 16, 64])
CURVE = 2 + 18 / (1 + (DOSE / 4) ** 1.5)


def _regression(errors, law, df=None):
    return models.regression.model("ab", errors, df), {**LINE, "sigma": 2.0}, X, law(MEAN, 2.0)


def _arma_law(ar, ma):
    weights = np.zeros(400)
    for k in range(400):
        weights[k] = ([1, *ma] + [0] * 400)[k] + sum(
            a * weights[k - j - 1] for j, a in enumerate(ar) if k > j
        )
    lags = [weights[k:] @ weights[: 400 - k] for k in range(8)]
    return stats.multivariate_normal(np.ones(8), 4 * linalg.toeplitz(lags))


# A model, its parameters and covariates, and the same distribution in SciPy.
LAWS = {
    "exponential": (models.exponential.model, {"rate": 2.0}, None, stats.expon(scale=0.5)),
    "gamma": (models.gamma.model, {"mean": 3.0, "shape": 2.0}, None, stats.gamma(2, scale=1.5)),
    "weibull": (
        models.weibull.model,
        {"scale": 3.0, "shape": 1.5},
        None,
        stats.weibull_min(1.5, scale=3),
    ),
    "lognormal": (
        models.lognormal.model,
        {"mu": 1.0, "sigma": 0.5},
        None,
        stats.lognorm(0.5, scale=np.e),
    ),
    "beta": (models.beta.model, {"a": 2.0, "b": 5.0}, None, stats.beta(2, 5)),
    "student": (
        models.student_t.model,
        {"mu": 1.0, "sigma": 2.0, "df": 3.0},
        None,
        stats.t(3, 1, 2),
    ),
    "nearly normal student": (
        models.student_t.model,
        {"mu": 1.0, "sigma": 2.0, "df": 50.5},
        None,
        stats.t(50.5, 1, 2),
    ),
    "normal student": (
        models.student_t.model,
        {"mu": 1.0, "sigma": 2.0, "df": 1e16},
        None,
        stats.norm(1, 2),
    ),
    "cauchy": (models.cauchy.model, {"mu": 1.0, "sigma": 2.0}, None, stats.cauchy(1, 2)),
    "gev": (
        models.gev.model,
        {"mu": 1.0, "sigma": 2.0, "xi": 0.2},
        None,
        stats.genextreme(-0.2, 1, 2),
    ),
    "gumbel": (models.gev.model, {"mu": 1.0, "sigma": 2.0, "xi": 0.0}, None, stats.gumbel_r(1, 2)),
    "pareto": (
        models.generalized_pareto.model,
        {"sigma": 2.0, "xi": -0.01},
        None,
        stats.genpareto(-0.01, 0, 2),
    ),
    "normal errors": _regression("normal", stats.norm),
    "student errors": _regression("student", lambda *a: stats.t(4, *a), 4),
    "logistic errors": _regression("logistic", stats.logistic),
    "extreme errors": _regression("extreme-value", stats.gumbel_l),
    "logistic": (
        models.glm.logistic_model("ab"),
        LINE,
        (X, np.full(8, 5.0)),
        stats.binom(5, 1 / (1 + np.exp(-MEAN))),
    ),
    "poisson": (
        models.glm.poisson_model("ab"),
        LINE,
        (X, np.full(8, 5.0)),
        stats.poisson(5 * np.exp(MEAN)),
    ),
    "meta": (
        models.meta_analysis.model,
        {"mu": 1.0, "tau2": 2.0},
        DOSE + 1,
        stats.norm(1, (DOSE + 3) ** 0.5),
    ),
    "dose": (
        models.nonlinear.dose_response,
        {
            "initial": 20.0,
            "final": 2.0,
            "midpoint": 4.0,
            "slope": 1.5,
            "sigma": 0.1,
            "exponent": 2.0,
        },
        DOSE,
        stats.norm(CURVE, 0.1 * CURVE),
    ),
    "arma": (
        models.arma.model(2, 1),
        {"mu": 1.0, "sigma": 2.0, "ar": np.array([0.5, -0.3]), "ma": np.array([0.4])},
        None,
        _arma_law([0.5 * 1.3, -0.3], [0.4]),
    ),
}


@pytest.mark.parametrize("name", LAWS)
def test_density_matches_scipy(name):
    model, theta, covariates, law = LAWS[name]
    y = law.rvs(size=1 if name == "arma" else 8, random_state=0).astype(float)
    with jax.enable_x64(True):
        found = jax.jit(model.log_density)(y, theta, *([] if covariates is None else [covariates]))
    assert_allclose(
        np.asarray(found).sum(),
        np.sum(law.logpmf(y) if model.discrete else law.logpdf(y)),
        rtol=1e-12,
    )


def test_garch_density_matches_the_recursion():
    y, h, expected = np.array([0.5, -2.0, 1.0, 3.0]), 4.0, []
    for value in y:
        expected.append(stats.norm.logpdf(value, 1, h**0.5))
        h = 0.4 + 0.18 * (value - 1) ** 2 + 0.72 * h
    with jax.enable_x64(True):
        assert_allclose(
            models.garch.model.log_density(
                y, {"mu": 1.0, "sigma": 2.0, "persistence": 0.9, "share": 0.2}
            ),
            expected,
        )


def test_return_levels_are_scipys_quantiles():
    theta = {"mu": 1.0, "sigma": 2.0, "xi": 0.2}
    with jax.enable_x64(True):
        assert_allclose(models.gev.return_level(100)(theta), stats.genextreme.isf(0.01, -0.2, 1, 2))
        assert_allclose(
            models.generalized_pareto.return_level(50, 2.0, 90.0)(theta),
            stats.genpareto.isf(0.01, 0.2, 90, 2),
        )


@pytest.mark.medium
@pytest.mark.parametrize(
    "path", sorted((REFERENCE / "peers").glob("*.json")), ids=lambda path: path.stem
)
def test_peers(path):
    gaps = list(peers.gaps(reference(f"peers/{path.stem}")))
    assert len(gaps) >= 5
    assert [gap for gap in gaps if not gap.gap <= gap.tolerance] == []


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name, design in DESIGNS.items() if design.tested])
def test_coverage(name):
    design = DESIGNS[name]
    study = design.simulate(design.tested, ["auto"])
    for tail in (0.05, 0.2):
        margin = min(3.5 * (tail * (1 - tail) / design.tested) ** 0.5, 0.8 * tail)
        errors = study.coverage(1 - 2 * tail).loc["auto", ["lower_error", "upper_error"]]
        assert_allclose(errors.astype(float), tail, atol=margin)
    assert study.failures <= 0.05 * design.tested


@pytest.mark.medium
def test_censoring_law_is_estimated_when_unknown():
    case = reference("peers/censored_weibull")
    fit = models.weibull.censored("t ~ x", case["data"], "x", event="event")
    assert_allclose(fit.confidence_interval(), case["recomputed"]["ci95"]["rstar"], atol=1e-3)


def test_table_of_every_parameter():
    case = reference("peers/gamma_mean")
    table = tg.infer(models.gamma.model, case["data"]["y"], "shape").parameter_table()
    assert_allclose(
        table.loc["mean", ["low", "high"]].astype(float),
        case["recomputed"]["ci95"]["rstar"],
        atol=1e-7,
    )
    assert table.loc["shape", "estimate"] == pytest.approx(
        np.exp(case["recomputed"]["theta_hat"][1])
    )


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: models.regression.linear("y ~ z", {"y": [1.0, 2]}, "z"), "cannot be evaluated"),
        (
            lambda: models.regression.linear("y ~ x", {"y": [1, 2, None], "x": [1, 2, 3]}, "x"),
            "'y' has a missing value in row 2",
        ),
        (
            lambda: models.regression.linear("y ~ 1", {"y": [1.0, 2]}, "sigma", errors="student"),
            "`df`",
        ),
        (lambda: models.glm.logistic("y ~ 1", {"y": [0, 2]}, "Intercept"), "Row 1"),
        (lambda: models.glm.poisson("y ~ 1", {"y": [0.5, 2]}, "Intercept"), "Row 0"),
        (lambda: models.meta_analysis.pool([1.0, 2], [1.0]), "one variance"),
    ],
)
def test_bad_input(call, cause):
    with pytest.raises(tg.TangentError, match=cause):
        call()
