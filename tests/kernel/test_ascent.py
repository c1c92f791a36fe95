"""Newton's ascent, on a function whose maximum is known."""

import numpy as np
from numpy.testing import assert_allclose

from tangent._base.status import OK
from tangent._method.ascent import Budget, Objective, climb
from tangent._method.newton import Quadratic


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
