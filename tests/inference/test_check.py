import jax
import pytest

import tangent as tg

from ..examples import LOCATION_SCALE, ar1, gamma, normal, normal_density, standardised

THETA = {"mu": 1.0, "sigma": 2.0}


@pytest.mark.medium
def test_consistent_models_pass():
    assert len(tg.check(normal, THETA, n=12).passed) == 3
    assert tg.check(ar1, {**THETA, "rho": 0.5}, n=8)
    assert tg.check(gamma, {"mu": 2.0, "a": 3.0}, n=8, y=[0.5, 1, 4]).ok


def test_pivot_without_its_scale():
    model = tg.Model(normal_density, lambda y, t: y - t["mu"], params=LOCATION_SCALE)
    report = tg.check(model, THETA, n=12)
    assert not report
    assert "changes with sigma." in str(report)


def test_sampler_with_the_wrong_spread():
    def sample(key, theta, n):
        return theta["mu"] + theta["sigma"] ** 2 * jax.random.normal(key, (n,))

    model = tg.Model(normal_density, standardised, params=LOCATION_SCALE, sample=sample)
    (problem,) = tg.check(model, THETA, n=12).problems
    assert "sampler and the log-density disagree" in problem
