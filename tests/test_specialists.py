"""The benchmark's rivals, against R's metafor 3.8.1, pbkrtest 0.5.2 and brglm2 0.9."""

import numpy as np
import pytest

import tangent as tg
from benchmarks import specialists
from tangent_models import glm, meta_analysis, mixed

pytestmark = pytest.mark.filterwarnings("ignore::tangent.TangentWarning")


def _interval(method, model, y, interest, covariates):
    fit = tg.infer(model, y, interest, covariates=covariates, methods=[method])
    return fit.summary(methods=[method.name]).iloc[0]


def test_knapp_hartung_is_metafors():
    """rma(y, v, method="DL", test="knha")"""
    y, v = [-0.1, 0.7, 0.3], np.array([0.04, 0.05, 0.03])
    found = _interval(specialists.KNAPP_HARTUNG, meta_analysis.model, y, "mu", v)
    assert [found["low"], found["high"]] == pytest.approx([-0.68384234, 1.26622231], abs=1e-6)


def test_kenward_roger_is_pbkrtests():
    """vcovAdj and get_Lb_ddf of lmer(y ~ b + (1 | g)). Our REML fit is on a grid."""
    g = np.repeat(range(5), [2, 5, 3, 4, 2])
    y = np.array([12, 4, -8, 3, -15, 1, -6, 29, 17, 22, 9, -2, 14, 5, -9, 2]) / 10
    y, x = mixed.rotated(y, np.column_stack([np.ones(16), g % 2]), np.ones((16, 1)), g)
    found = _interval(specialists.KENWARD_ROGER, mixed.model("ab"), y, "b", x)
    assert [found["low"], found["high"]] == pytest.approx([-4.2888015, 2.5657942], abs=5e-3)


def test_firths_estimate_is_brglm2s():
    """glm(y ~ b + c, binomial, method="brglmFit", type="MPL_Jeffreys"), on separated data."""
    c = np.array([-12, 3, 8, -5, 15, -1, 6, -9, 11, 2]) / 10
    x = np.column_stack([np.ones(10), np.arange(10) % 2, c]), np.ones(10)
    y = [0, 1, 0, 0, 0, 1, 0, 0, 0, 1]
    found = _interval(specialists.FIRTH, glm.logistic_model("abc"), y, "b", x)
    assert found["estimate"] == pytest.approx(7.4557210, abs=1e-3)
