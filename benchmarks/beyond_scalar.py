"""Joint tests and posteriors: ``python -m benchmarks.beyond_scalar``. It needs NumPyro."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.infer import hmc
from scipy import stats

import tangent as tg
from tangent_models import normal, regression

from .timing import report, side_by_side

_TAIL, _PILOT_DRAWS, _WARM_UP = 0.025, 200_000, 500


def joint() -> None:
    """Three slopes of a regression with logistic errors, n = 14."""
    x = np.column_stack([np.ones(14), np.random.default_rng(0).normal(size=(14, 3))])
    truth = {"a": 0.5, "b": 1.0, "c": 0.0, "d": -1.0, "sigma": 1.0}
    options: dict[str, Any] = {"n": 14, "covariates": x, "replications": 40_000, "seed": 0}
    study = partial(tg.simulate, regression.model("abcd", "logistic"), truth, **options)
    works = partial(study, ["b", "c", "d"]), partial(study, "b")
    for work in works:
        work()
    vector, scalar = side_by_side(*works, repeats=3) * 25
    report(
        "time of a joint study / a scalar one", vector / scalar, f"{vector:.0f}, {scalar:.0f} µs"
    )


def _nuts(y: np.ndarray, draws: int) -> Any:
    """The whole chain as one compiled function, which is NumPyro at its quickest."""

    def potential(x: Any) -> Any:
        return -jnp.sum(normal.model.log_density(y, {"mu": x[0], "sigma": jnp.exp(x[1])}))

    @jax.jit
    def chain(key: Any) -> Any:
        begin, step = hmc.hmc(potential)
        state = begin(jnp.array([y.mean(), np.log(y.std())]), _WARM_UP, rng_key=key)
        _, means = jax.lax.scan(lambda s, _: (step(s), s.z[0]), state, length=_WARM_UP + draws)
        return means[_WARM_UP:]

    return lambda: np.asarray(chain(jax.random.key(0)))


def _log_prior(theta: dict[str, Any]) -> Any:
    return -jnp.log(theta["sigma"])


def posterior() -> None:
    """A 2.5% tail of a normal mean, n = 8, with NUTS run until it is as accurate."""
    y = np.random.default_rng(0).normal(size=8)
    limit = stats.t.ppf(_TAIL, 7, y.mean(), stats.sem(y))

    def ours() -> float:
        return tg.posterior(normal.model, y, "mu", log_prior=_log_prior).cdf(limit)

    error = abs(ours() - _TAIL)
    with jax.enable_x64(True):
        batches = (_nuts(y, _PILOT_DRAWS)() < limit).reshape(200, -1).mean(axis=1)
        draws = int(_PILOT_DRAWS * (stats.sem(batches) / error) ** 2)
        (theirs := _nuts(y, draws))()
        own, other = side_by_side(ours, theirs) * 1e3
    detail = f"{own:.2f} and {other:.0f} ms; error {error:.4f}, or {draws:,} draws"
    report("a posterior tail: speed / NUTS's", other / own, detail)


if __name__ == "__main__":
    joint()
    posterior()
