"""The pieces of the tangent exponential model, in the user's own parameters."""

from functools import partial
from typing import Any

import jax
import numpy as np

from .._base.compiler import quickly
from .._base.errors import ModelError
from .._kernel import routes
from .._kernel.fit import Fit
from .._kernel.likelihood import likelihood_of
from .._model.data import Data
from .._model.params import Theta
from .._model.problem import Problem
from .._runtime.scope import Portable, in_float64


def _directions_program(problem: Problem, careful: bool) -> Any:
    return quickly(partial(routes.data_directions, problem, careful=careful))


def _canonical_program(problem: Problem) -> Any:
    plain = likelihood_of(problem, plain=True)
    return quickly(lambda data, *others: routes.canonical(plain.of(data), *others))


class TangentModel(Portable):
    """V, φ(θ) and the observed information. Made by `Inference.tangent_model`.

    Parameters are on their natural scale, in the order of ``names``.
    """

    @in_float64
    def __init__(self, problem: Problem, data: Data, fit: Fit) -> None:
        self.names = tuple(problem.layout.names)
        self._problem, self._data, self._layout, self._fit = problem, data, problem.layout, fit
        self._directions: Any = fit.directions
        if problem.route in routes.WITH_V:
            for careful in (False, True):
                derive = problem.kept(_directions_program, careful)
                self._directions = np.asarray(derive(data, fit.x, fit.basis))
                if np.isfinite(self._directions).all():
                    break
        self._to_basis = self._inverse_frame(fit.x)

    def _canonical(self, x: np.ndarray) -> Any:
        program = self._problem.kept(_canonical_program)
        return program(self._data, self._fit.x, self._fit.basis, self._directions, x)

    def _inverse_frame(self, x: jax.typing.ArrayLike) -> np.ndarray:
        """The engine differentiates along its own basis; this undoes that."""
        stretch = np.asarray(jax.jacfwd(self._layout.natural)(x))
        return np.asarray(np.linalg.inv(self._fit.basis) @ np.linalg.inv(stretch))

    @property
    def directions(self) -> np.ndarray:
        """V = -z_y⁻¹ z_θ at the estimate: a row for each value of y."""
        if self._problem.route not in routes.WITH_V:
            raise ModelError("Skovgaard's approximation and its kin have a φ, but no directions V.")
        return np.asarray(self._directions.T @ self._to_basis)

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
