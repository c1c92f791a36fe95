"""The result of testing several constraints at once."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
import scipy

from .._base.cautions import Caution, as_caution, collected, warn
from .._base.errors import ArgumentError, ConvergenceError, ModelError
from .._base.methods import AUTO, INTEGRATED, JOINT_METHODS, PATH_METHODS, Bootstrap, unknown_method
from .._base.options import probability
from .._base.status import OK, Status
from .._display import figures
from .._display.report import Cells, Report, Reported, frame
from .._fused.likelihood import form_of
from .._method.routes import NONE
from .._method.rstar import Deviates
from .._model.data import put, take
from .._runtime.scope import Portable, in_float64
from .._simulation import pilot
from .._simulation.bootstrap import require_few_losses, share_below
from .._simulation.default import joint_scores
from .._simulation.replications import job_at
from .._simulation.resampling import score_of_deviance
from .._stepwise.batch import Batch
from .._stepwise.directional import directional_pvalue
from .._stepwise.joint import frames, joint_deviates
from .cautions import no_rstar
from .single import theta_of

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_METHODS = (*JOINT_METHODS, "directional", "bootstrap")
_FELL_BACK = Caution(
    "This test has no integral and cannot be simulated, so the default is w. It is only "
    "first order.",
    "fallback",
)
_EXTENSION = (
    "w* is Skovgaard's in an exponential family. For other models it is tangent's own extension; "
    "`simulate` measures its size."
)
_GRID, _REACH = 41, 2.2  # points on a side, and the half-width in radii of Wald's region


def _roots(found: Deviates) -> dict[str, Any]:
    return {"wald": found.wald, "w": found.r, "wstar": found.r + found.adjustment}


class JointTest(Reported, Portable):
    """The test that a vector interest has a given value. Made by `joint_test`.

    ``method`` is ``"integrated"``, ``"wstar"``, ``"directional"``, ``"w"``, ``"wald"`` or
    ``"bootstrap"`` (or a `Bootstrap`). The default is w* where that is as good as the integral,
    then the integral, and then a seeded bootstrap. With one constraint it is that of `infer`.

    Attributes
    ----------
    df, names, estimate, value
        The number of constraints, and for each its name, its estimate and its tested value.
    params, constrained_params, at_boundary
        The two fits, and the parameters that the first puts on a boundary.
    cautions
        Sentences that a reader of this result should see.
    """

    def __init__(
        self, batch: Batch, names: list[str], value: np.ndarray, cautions: tuple[Caution, ...]
    ) -> None:
        self._batch, self._frame = batch, take(frames(batch, batch.rows), 0)
        self._deviates = found = take(joint_deviates(batch, batch.rows, value[None]), 0)
        if np.isnan(found.r):
            raise ConvergenceError(f"No result at {value}: {Status(found.status).explanation}.")
        self._notes: tuple[str, ...] = ()
        self._pvalues: dict[Any, float] = {}
        self._scores: dict[str, tuple[float, str]] = {}
        self.df, self.names, self.value = len(names), tuple(names), value
        self.estimate = np.where(batch.runs[0], batch.runs[0] * np.inf, self._frame.estimate)
        self.params, self.constrained_params = (
            theta_of(batch),
            theta_of(batch, found.x),
        )
        self.at_boundary = tuple(batch.maxima.at_ends(0))
        self.cautions = cautions

    def _by_path(self, method: str) -> tuple[float, str]:
        if method not in self._scores:
            found = jax.tree.map(lambda own: np.asarray(own)[None], self._deviates)
            (score,), (name,) = joint_scores(self._batch, self._batch.rows, found, method)
            self._scores[method] = float(scipy.special.ndtr(-score)), name
        return self._scores[method]

    @property
    @in_float64
    def method(self) -> str:
        """The name of the one that the default uses."""
        return self._by_path(AUTO)[1]

    def annotated(self, *, cautions: Sequence[str] = (), notes: Sequence[str] = ()) -> JointTest:
        """A copy that prints with further cautions and notes.

        Parameters
        ----------
        cautions, notes
            Sentences to print under the table.

        Returns
        -------
        JointTest
            It shares the fits.
        """
        other = copy.copy(self)
        other.cautions = (*self.cautions, *map(as_caution, cautions))
        other._notes = (*self._notes, *notes)
        return other

    def _why_not(self) -> str:
        if self._batch.route is NONE:
            return "the model has no pivot"
        if self._deviates.status == Status.OPPOSITE_SIGNS:
            return "its correction factor is not positive"
        return Status(self._deviates.status).explanation.partition(";")[0].replace("r*", "w*")

    def _undefined(self, method: str) -> Exception:
        if self._batch.route is NONE:
            return ModelError(no_rstar(self._batch.problem).replace("and r ", "and w "))
        return ConvergenceError(
            f"No result by method {method!r}: {self._why_not()}. Use the default method."
        )

    def statistic(self, method: str = "wstar") -> float:
        """Wald's statistic, w or w*.

        Parameters
        ----------
        method
            ``"wald"``, ``"w"`` or ``"wstar"``.

        Returns
        -------
        float
            To be referred to chi-square on `df` degrees of freedom.
        """
        if method not in JOINT_METHODS:
            raise unknown_method(method, JOINT_METHODS)
        found = self._deviates
        root = _roots(found)[method]
        if np.isnan(root):
            raise self._undefined(method)
        return float(root**2)

    def _directional(self) -> float:
        if self._deviates.status not in (OK, Status.OPPOSITE_SIGNS):
            raise self._undefined("directional")
        pvalue = directional_pvalue(self._batch, self._deviates.x, self.statistic("w"))
        if np.isnan(pvalue):
            raise ConvergenceError(
                "No directional p-value: there is no smooth maximum along the whole line from the "
                "hypothesis to the data. Use the default method."
            )
        return pvalue

    def _bootstrap(self, options: Bootstrap) -> float:
        method, x = "w" if options.statistic == "r" else "wstar", self._deviates.x
        job = job_at(self._batch, x, self.value, options.seed, [method])
        job = pilot.planned(job, x, options.replications, "auto", "auto")
        observed = score_of_deviance(self.statistic(method), self.df)
        share, lost = share_below(job, method, options.replications, observed, 1.0)
        require_few_losses(lost, options.replications)
        return 1 - share

    @in_float64
    def pvalue(self, method: str | Bootstrap | None = None) -> float:
        """The p-value by one method.

        Parameters
        ----------
        method
            As described for the class.

        Returns
        -------
        float
            The chance of data further from the hypothesis.
        """
        if method is None or method in PATH_METHODS:
            pvalue, name = self._by_path(str(method or AUTO))
            if np.isnan(pvalue):
                raise ConvergenceError("The integral does not exist here. Use the default method.")
            if name == "w":
                warn(_FELL_BACK)
            return pvalue
        if method not in _METHODS and not isinstance(method, Bootstrap):
            raise unknown_method(method, (*_METHODS, INTEGRATED))
        if method not in self._pvalues:
            if isinstance(method, Bootstrap) or method == "bootstrap":
                found = self._bootstrap(Bootstrap() if isinstance(method, str) else method)
            elif method == "directional":
                found = self._directional()
            else:
                found = float(scipy.special.chdtrc(self.df, self.statistic(method)))
            self._pvalues[method] = found
        return self._pvalues[method]

    def _row(self, method: str) -> dict[str, Any]:
        try:
            pvalue, status = self.pvalue(method), "ok"
        except (ConvergenceError, ModelError) as error:
            return {"statistic": np.nan, "pvalue": np.nan, "status": str(error)}
        statistic = self.statistic(method) if method in JOINT_METHODS else np.nan
        return {"statistic": statistic, "pvalue": pvalue, "status": status}

    def summary(self, methods: Sequence[str] = (*_METHODS, AUTO)) -> pd.DataFrame:
        """A table with a row for each method.

        Parameters
        ----------
        methods
            Their names. The default includes the bootstrap, which takes longer.

        Returns
        -------
        pandas.DataFrame
            Columns ``statistic``, where a method has one, ``pvalue`` and ``status``.
        """
        return frame(list(map(self._row, methods)), list(methods), "method")

    @in_float64
    def plot(self, confidence_level: float = 0.95, *, ax: Axes | None = None) -> Axes:
        """The confidence regions of Wald, w and w*, for two constraints.

        Parameters
        ----------
        confidence_level
            A probability, such as 0.95.
        ax
            The axes to draw on; by default new ones.

        Returns
        -------
        matplotlib.axes.Axes
            Those that were drawn on.
        """
        if not np.isfinite(self.estimate).all():
            raise ConvergenceError("A region cannot be drawn around an infinite estimate.")
        if self.df != 2:
            raise ArgumentError(f"A region can be drawn for two constraints, not {self.df}.")
        critical = np.sqrt(scipy.special.chdtri(2, 1 - probability(confidence_level)))
        steps = np.linspace(-1, 1, _GRID) * _REACH * critical
        offsets = np.stack(np.meshgrid(steps, steps), axis=-1) @ np.linalg.inv(self._frame.mixing).T
        grid = self.estimate + offsets
        rows, values = np.zeros(_GRID**2, int), grid.reshape(-1, 2)
        found = joint_deviates(self._batch, rows, values, restarts=False)
        # A better maximum could only bring a point inside, so those just outside get restarts.
        inside = np.array([np.abs(root) < critical for root in _roots(found).values()][1:])
        near = scipy.ndimage.binary_dilation(inside.reshape(2, _GRID, _GRID), np.ones((1, 3, 3)))
        if (edge := np.flatnonzero((near.reshape(2, -1) & ~inside).any(axis=0))).size:
            put(found, edge, joint_deviates(self._batch, rows[edge], values[edge]))
        roots = _roots(found)
        excess = {name: own.reshape(_GRID, _GRID) - critical for name, own in roots.items()}
        return figures.regions(grid, excess, self.estimate, self.value, self.names, ax)

    @in_float64
    def _report(self) -> Report:
        with collected() as raised:
            shown = [m for m in (*_METHODS, AUTO) if m != "bootstrap" or m in self._pvalues]
            rows = {method: self._row(method) for method in shown}
        cells = {
            "statistic": [
                "" if np.isnan(r["statistic"]) else f"{r['statistic']:.4f}" for r in rows.values()
            ],
            "p-value": [
                "none" if np.isnan(r["pvalue"]) else f"{r['pvalue']:.4g}" for r in rows.values()
            ],
        }
        notes = [f"{m}: {row['status']}" for m, row in rows.items() if row["status"] != "ok"]
        notes += [f"The default (auto) is {self.method}."]
        notes += [_EXTENSION] * (not form_of(self._batch.problem).is_exponential)
        notes += self._notes
        notes += [f"Caution: {text}" for text in (*self.cautions, *(w.message for w in raised))]
        tested = ", ".join(f"{n} = {v:g}" for n, v in zip(self.names, self.value, strict=True))
        return Report(f"Joint test of {tested} (df = {self.df})", Cells(cells, shown), notes)
