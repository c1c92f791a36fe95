"""The pieces of the tangent exponential model, in the user's own parameters."""

import jax
import numpy as np

from .._base.errors import ModelError
from .._model.params import Theta
from .._runtime.scope import Portable, in_float64
from .._stepwise.maxima import Maxima


class TangentModel(Portable):
    """V, φ(θ) and the observed information. Made by `Inference.tangent_model`.

    Parameters are on their natural scale, in the order of ``names``.
    """

    @in_float64
    def __init__(self, maxima: Maxima) -> None:
        self._maxima, self._layout = maxima, maxima.problem.layout
        self.names = tuple(self._layout.names)
        self._to_basis = self._inverse_frame(maxima.x[0])

    def _canonical(self, x: np.ndarray) -> list[np.ndarray]:
        return [part[0] for part in self._maxima.canonical(self._maxima.sets, x[None])]

    def _inverse_frame(self, x: jax.typing.ArrayLike) -> np.ndarray:
        """The engine differentiates along its own basis; this undoes that."""
        stretch = np.asarray(jax.jacfwd(self._layout.natural)(x))
        return np.asarray(np.linalg.inv(self._maxima.basis[0]) @ np.linalg.inv(stretch))

    @property
    def directions(self) -> np.ndarray:
        """V = -z_y⁻¹ z_θ at the estimate: a row for each value of y."""
        if not self._maxima.likelihood.route.has_v:
            raise ModelError("Skovgaard's approximation and its kin have a φ, but no directions V.")
        return np.asarray(self._maxima.directions[0].T @ self._to_basis)

    @property
    def information(self) -> np.ndarray:
        """The observed information ĵ."""
        return np.asarray(self._to_basis.T @ self._to_basis)

    @in_float64
    def phi(self, theta: Theta) -> np.ndarray:
        """The canonical parameter φ(θ) = ℓ_y(θ) V.

        Parameters
        ----------
        theta
            Values of the parameters.

        Returns
        -------
        numpy.ndarray
            An entry for each of the ``names``.
        """
        phi, _ = self._canonical(self._layout.checked_vector(theta, "`theta`"))
        return np.asarray(np.asarray(phi) @ self._to_basis)

    @in_float64
    def phi_jacobian(self, theta: Theta) -> np.ndarray:
        """The derivative φ_θ.

        Parameters
        ----------
        theta
            Values of the parameters.

        Returns
        -------
        numpy.ndarray
            A row for each component of φ and a column for each parameter.
        """
        x = self._layout.checked_vector(theta, "`theta`")
        slopes = np.asarray(self._canonical(x)[1])
        return np.asarray(self._to_basis.T @ slopes.T @ self._inverse_frame(x))
