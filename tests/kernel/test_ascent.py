"""Newton's ascent, on functions whose maxima are known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tangent._base.status import OK, Status
from tangent._method.ascent import Budget, Objective, climb
from tangent._method.linalg import whiten
from tangent._method.newton import Quadratic


def _climbed(loglik, gap, start, bounded=(False, False)):
    """Each function gives its value, gradient and Hessian."""

    def expand(x, *_):
        (value, score, hessian), (miss, slopes, bend) = (
            [np.array([part], float) for part in function(*x[0])] for function in (loglik, gap)
        )
        return Quadratic(value, score, lambda a: -hessian - a * bend, miss[None], slopes[None])

    objective = Objective(expand, np.array(bounded), constraints=1)
    with np.errstate(all="ignore"):
        return climb(np, objective, np.array([start], float), None, Budget())


def test_a_curved_constraint_is_followed_where_the_curvature_vanishes():
    peak = _climbed(
        lambda a, b: (b - a * a / 2, [-a, 1], [[-1, 0], [0, 0]]),
        lambda a, b: (a - b * b, [1, -2 * b], [[0, 0], [0, -2]]),
        [0, 0],
    )
    assert peak.status == OK
    assert peak.passes < 20
    assert_allclose(peak.x[0], 0.5 ** np.array([2 / 3, 1 / 3]))


@pytest.mark.parametrize(("value", "start"), [(1.0, -30.0), (1e-9, 0.0), (-1.0, 0.0)])
def test_only_a_value_that_the_interest_never_takes_is_given_up(value, start):
    peak = _climbed(
        lambda a, b: (-(a * a + b * b) / 2, [-a, -b], -np.eye(2)),
        lambda a, b: (np.exp(b) - value, [0, np.exp(b)], np.diag([0, np.exp(b)])),
        [1, start],
        bounded=(False, True),
    )
    if value > 0:
        assert peak.status == OK
        assert_allclose(peak.x[0], [0, np.log(value)], atol=1e-9)
    else:
        assert peak.status == Status.NOT_CONVERGED
        assert peak.passes < 10


@pytest.mark.parametrize("units", [[1, 1, 1], [1e-8, 1, 1e9]])
def test_an_indefinite_matrix_has_the_signs_of_its_eigenvalues_dropped(units):
    # 3J - 2I has the eigenvalues 7, -2 and -2, and 5J/3 + 2I has 7, 2 and 2.
    scale, ones = np.outer(units, units), np.ones((3, 3))
    with np.errstate(all="ignore"):
        (whitening,), _, least = whiten(np, (scale * (3 * ones - 2 * np.eye(3)))[None])
    positive = scale * (5 / 3 * ones + 2 * np.eye(3))
    assert least == 0
    assert_allclose(whitening.T @ positive @ whitening, np.eye(3), atol=1e-12)
