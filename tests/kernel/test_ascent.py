"""Newton's ascent and its rescue, on functions whose maxima are known."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tangent._base.status import OK
from tangent._method.ascent import Budget, Objective, climb
from tangent._method.newton import Quadratic
from tangent._runtime.scope import in_float64
from tangent._stepwise.quasi_newton import approach


def test_a_curved_constraint_is_followed_where_the_curvature_vanishes():
    """b - a² / 2, where a = b², is highest at b³ = ½."""

    def expand(x, *_):
        ((a, b),) = x
        return Quadratic(
            loglik=np.array([b - a * a / 2]),
            score=np.array([[-a, 1]]),
            information=lambda multiplier: np.diag([1, 2 * multiplier.item()])[None],
            gap=np.array([[a - b * b]]),
            slopes=np.array([[[1, -2 * b]]]),
        )

    objective = Objective(expand, np.zeros(2, bool), constraints=1)
    with np.errstate(all="ignore"):
        peak = climb(np, objective, np.zeros((1, 2)), None, Budget())
    assert peak.status == OK
    assert peak.passes < 20
    assert_allclose(peak.x[0], 0.5 ** np.array([2 / 3, 1 / 3]))


def test_a_pole_of_the_interest_is_no_maximum():
    """Only a = ½ has 1 / a = 2, but the steps from beside the pole are tiny."""

    def expand(x, *_):
        ((a, b),) = x
        return Quadratic(
            loglik=np.array([-(a * a + b * b) / 2]),
            score=-x,
            information=lambda multiplier: np.diag([1 - 2 * multiplier.item() / a**3, 1])[None],
            gap=np.array([[1 / a - 2]]),
            slopes=np.array([[[-1 / a**2, 0]]]),
        )

    objective = Objective(expand, np.zeros(2, bool), constraints=1)
    with np.errstate(all="ignore"):
        peak = climb(np, objective, np.array([[1e-10, 0.0]]), None, Budget())
    assert peak.status == OK
    assert_allclose(peak.x[0], [0.5, 0.0], atol=1e-12)


@pytest.mark.parametrize("size", [1, 3])
def test_the_rescue_crosses_a_convex_likelihood(size):
    """Cauchy locations, each with the data -0.5, 0 and 0.5. Beyond 1.5 that is convex."""

    def expand(x, *_):
        gaps = x[..., None] - np.array([-0.5, 0.0, 0.5])
        score = -(2 * gaps / (1 + gaps**2)).sum(axis=2)
        return Quadratic(-np.log1p(gaps**2).sum(axis=(1, 2)), score, None)

    starts = np.outer([5.0, -5.0, 0.3, 40.0, -1e4], np.arange(1, size + 1))
    surface = SimpleNamespace(expand=expand, tasks=np.arange(5))
    found = in_float64(approach)(surface, starts, np.tile(np.eye(size), (5, 1, 1)))
    assert_allclose(found, 0.0, atol=1e-4)
