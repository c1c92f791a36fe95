"""The pieces of the tangent exponential model, in the user's own parameters."""

from functools import partial

import jax
import numpy as np

from . import _routes
from ._data import Data
from ._errors import ModelError
from ._kernel.fit import Fit
from ._params import Theta
from ._precision import in_float64
from ._problem import Problem


class TangentModel:
    """V, φ(θ) and the observed information. Made by `Inference.tangent_model`.

    Parameters are on their natural scale, in the order of ``names``.
    """

    @in_float64
    def __init__(self, problem: Problem, data: Data, fit: Fit) -> None:
        self.names = tuple(problem.layout.names)
        self._layout, self._fit = problem.layout, fit
        self._canonical = jax.jit(
            partial(_routes.canonical, problem, data, fit.x, fit.basis, fit.directions)
        )
        self._to_basis = self._inverse_frame(fit.x)

    def _inverse_frame(self, x: jax.typing.ArrayLike) -> np.ndarray:
        """The engine differentiates along its own basis; this undoes that."""
        stretch = np.diag(jax.jacfwd(self._layout.natural)(x))
        return np.asarray(np.linalg.inv(self._fit.basis) / stretch)

    @property
    def directions(self) -> np.ndarray:
        """V = -z_y⁻¹ z_θ at the estimate: a row for each value of y."""
        if not self._fit.directions.size:
            raise ModelError("Skovgaard's approximation has a φ, but no directions V.")
        return np.asarray(self._fit.directions.T @ self._to_basis)

    @property
    def information(self) -> np.ndarray:
        """The observed information ĵ."""
        return np.asarray(self._to_basis.T @ self._to_basis)

    @in_float64
    def phi(self, theta: Theta) -> np.ndarray:
        """The canonical parameter φ(θ) = ℓ_y(θ) V."""
        phi, _ = self._canonical(self._layout.checked_vector(theta, "`theta`"))
        return np.asarray(np.asarray(phi) @ self._to_basis)

    @in_float64
    def phi_jacobian(self, theta: Theta) -> np.ndarray:
        """φ_θ: a row for each component of φ and a column for each parameter."""
        x = self._layout.checked_vector(theta, "`theta`")
        slopes = np.asarray(self._canonical(x)[1])
        return np.asarray(self._to_basis.T @ slopes.T @ self._inverse_frame(x))
