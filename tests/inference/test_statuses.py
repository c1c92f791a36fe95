"""Each status and each kind of caution, from data that must give it."""

import re
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy import stats

import tangent as tg
from tangent_models import glm, meta_analysis, mixed, sharpe

from ..examples import FUND, exponential, normal

ROOT = Path(__file__).parents[2]
Y = [0.3, -0.4, 0.8]


def location(log_density, pivot=lambda y, t: y - t["mu"]):
    return tg.Model(log_density, pivot, params={"mu": tg.real()})


def status_of(model, datasets, interest="mu", covariates=None, methods=(), **options):
    """That of the last data set, in a batch's table."""
    batch = tg.infer_many(model, datasets, interest, covariates=covariates, methods=methods)
    return batch.summary(**options)["status"].iloc[-1]


def _spiked(y, t):
    return stats.norm.logpdf(y, t["mu"]) + 50 * jnp.exp(-1e10 * (t["mu"] - 2.345) ** 2)


def _unbounded_if_negative(y, t):
    return -y * t["mu"] ** 2 + t["mu"]


def _pooled(estimates, **options):
    variances = [np.full(4, 0.04)]
    return status_of(meta_analysis.model, [estimates], covariates=variances, **options)


def _cliff(y, t):
    return stats.norm.logpdf(y, t["mu"]) - 5.0 * (t["mu"] > 0.7)


def _negative_variance(y):
    return tg.Approximation(y.mean(axis=1), np.full(len(y), np.nan))


_RISING = tg.Model(
    lambda y, t: stats.norm.logpdf(y, t["mu"] + t["slope"] * np.arange(3.0)),
    lambda y, t: y - t["mu"] - t["slope"] * np.arange(3.0),
    params={"mu": tg.real(), "slope": tg.positive()},
)
_DESIGNS = [(np.column_stack([np.ones(4), x]), np.ones(4)) for x in (np.arange(4.0), np.ones(4))]
STATUSES = {
    "ok": lambda: status_of(normal, [Y]),
    "bad data": lambda: status_of(normal, [Y, [1.0, 1.0, 1.0]]),
    "not finite": lambda: status_of(
        location(
            lambda y, t: stats.norm.logpdf(jnp.log(y), t["mu"]) - jnp.log(y),
            lambda y, t: jnp.log(y) - t["mu"],
        ),
        [np.abs(Y), Y],
    ),
    "not converged": lambda: status_of(
        location(_unbounded_if_negative, None),
        [[1.0, 2.0], [-1.0, -2.0]],
    ),
    "no interior maximum": lambda: status_of(
        glm.logistic_model("ab"), [[0, 1, 0, 1]] * 2, "b", _DESIGNS
    ),
    "estimate on boundary": lambda: _pooled([0.10, 0.12, 0.09, 0.11], method="rstar"),
    "constrained boundary": lambda: status_of(
        _RISING, [[0.0, 3.0, 6.0]], method="rstar", value=7.0
    ),
    "flat interest": lambda: status_of(
        normal, [[5.0, 5.1, 5.3], [-3.0, -2.0, -4.0]], lambda t: jnp.maximum(t["mu"], 0.0)
    ),
    "constrained fit failed": lambda: status_of(
        normal, [Y], lambda t: jnp.tanh(t["mu"]), value=2.0
    ),
    "higher maximum": lambda: status_of(location(_spiked), [Y], value=2.345),
    "no directions": lambda: status_of(
        location(lambda y, t: stats.norm.logpdf(y, t["mu"]), lambda y, t: (y - t["mu"]) ** 3),
        [Y, [0.3, 0.1, 0.7], [0.0, 1.0, 2.0]],
        method="rstar",
    ),
    "opposite signs": lambda: status_of(
        location(lambda y, t: stats.cauchy.logpdf(y - t["mu"])),
        [[-5, -4.8, 5, 5.3]],
        method="rstar",
        value=4.0,
    ),
    "limit not found": lambda: status_of(location(_cliff), [Y], method="r"),
    "method undefined": lambda: status_of(
        normal, [Y], methods=[tg.Method("own", _negative_variance)], method="own"
    ),
}


@pytest.mark.filterwarnings("ignore::tangent.TangentWarning")
@pytest.mark.parametrize(
    "status",
    [
        pytest.param(own, id=own.label, marks=[pytest.mark.slow] * (own.label == "limit not found"))
        for own in tg.Status
    ],
)
def test_each_status(status):
    assert STATUSES[status.label]() == status.label


def _fieller():
    """The denominator may be zero and the numerator may not, so the set is two rays."""
    both = tg.independent(a=normal, b=normal)
    data = np.array([4.8, 5.1, 5.3, 4.9]), np.array([0.9, -0.7, 0.4, 0.2])
    tg.infer(both, data, lambda t: t["a"]["mu"] / t["b"]["mu"]).confidence_interval()


def _has_only_w():
    total = tg.Model(lambda y, t: normal.log_density(y, t).sum(), params=normal.params)
    tg.joint_test(total, Y, ["mu", "sigma"], [0.0, 1.0]).pvalue()


def _misses_a_limit():
    tg.fit(normal, Y).infer_each(lambda t, row: jnp.tanh(row * t["mu"]), [1.0], value=2.0)


CAUTIONS = {
    "pieces": _fieller,
    "fallback": _has_only_w,
    "sparse counts": lambda: mixed.logistic(
        "y ~ 1 + (1 | g)", {"y": [0, 1, 1, 1, 0, 0, 1, 0, 1], "g": [*"aaabbbccc"]}, "Intercept"
    ),
    "interval missing": _misses_a_limit,
    "note": lambda: tg.Fit(exponential, [1.0, 2.0], cautions=["The sample is short."]),
}


@pytest.mark.parametrize(
    "kind",
    [
        pytest.param(
            kind,
            marks=[pytest.mark.slow] * (kind == "pieces"),
        )
        for kind in CAUTIONS
    ],
)
def test_cautions(kind):
    with pytest.warns(tg.TangentWarning) as raised:
        CAUTIONS[kind]()
    assert kind in [warning.message.args[0].kind for warning in raised]


@pytest.mark.medium
def test_a_bootstrap_keeps_samples_whose_estimate_is_infinite():
    """Their total is Poisson, and is zero one time in 20."""
    fit, mean = glm.poisson("y ~ 1", {"y": [0, 1]}, "Intercept"), 2 * np.exp(0.4)
    below = fit.significance(0.4, method=tg.Bootstrap(4000))
    assert stats.poisson.cdf(0, mean) - 0.01 < below < stats.poisson.cdf(1, mean) + 0.02


def test_a_bootstrap_that_loses_many_samples_is_refused():
    def sample(key, t, n):
        drawn = normal.sample(key, t, n)
        return jnp.where(drawn[0] > t["mu"] + 1.5 * t["sigma"], np.nan, drawn)

    fit = tg.infer(
        tg.Model(normal.log_density, normal.pivot, params=normal.params, sample=sample), FUND, "mu"
    )
    with pytest.raises(tg.ConvergenceError, match="could not be fitted"):
        fit.pvalue(0.0, method=tg.Bootstrap(500))


def test_a_missing_return_that_propagates():
    fit = sharpe.ratio([*FUND, np.nan], nan_policy="propagate")
    assert [caution.kind for caution in fit.cautions] == ["missing"]


def test_returns_that_do_not_look_like_the_model():
    for kind, y in {
        "non-normal": [*FUND[1:], -0.3],
        "autocorrelated": np.linspace(-0.01, 0.03, 12),
    }.items():
        assert kind in [caution.kind for caution in sharpe.ratio(y).cautions]


def test_every_kind_of_caution_in_the_manual_is_in_a_test():
    table = (ROOT / "docs/statuses.md").read_text("utf-8").partition("| `kind` |")[2]
    table = table.partition("\n## ")[0]
    kinds = re.findall(r"`(.+?)`", " ".join(re.findall(r"^\| (.+?) \|", table, re.M)))
    tests = "".join(path.read_text("utf-8") for path in (ROOT / "tests").rglob("*.py"))
    assert len(kinds) > 10
    assert [kind for kind in kinds if f'"{kind}"' not in tests] == []
