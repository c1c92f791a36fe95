"""The description of a statistical model."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, fields, replace
from functools import partial
from typing import Any, ClassVar, Self

import jax
import numpy as np

from .._base.errors import ModelError
from .._base.limits import MOST_SKOVGAARD_DRAWS
from .data import Call, Data
from .fixing import fixed
from .params import Layout, Theta, freeze, thaw
from .ranges import Range

Interest = str | Callable[[Theta], Any]


@dataclass(frozen=True, eq=False)
class Model:
    """A log-density, and what else is known about how the data arise.

    Write the functions with ``jax.numpy`` and ``jax.scipy``. If the analysis has
    ``covariates``, each function takes them as one more, last, argument. Compiled code is
    kept with each `Model` object, so build a model once and reuse it. Each call sees the values
    that the functions read at that call, and its result keeps them.

    Parameters
    ----------
    log_density
        ``log_density(y, theta)``: one term per observation, or their total.
    pivot
        ``pivot(y, theta)``: as many values as ``y`` has, with a joint distribution free of
        ``theta``. Derived by quadrature if missing and the observations are independent
        and continuous.
    params
        Name to `real`, `positive`, `between`, `angle`, `ordered`, `simplex` or `covariance`.
        A nested dict groups parameters.
    start
        Starting values for some or all parameters, or a function of the data that gives them.
    sample
        ``sample(key, theta, n)`` draws one data set. Derived by inverting the distribution
        function if missing and the observations are independent scalars.
    support
        The range of one observation, for deriving ``pivot`` or ``sample``. For counts it
        includes its ends, and starts at 0 by default.
    discrete
        The responses are counts. If they are independent, the log-density alone will do;
        ``pivot``, if given, is ``y - mean(theta)``.
    skovgaard
        Use Skovgaard's approximation even if a pivot could be derived. It is also the
        fallback for any model with a sampler and no pivot.
    skovgaard_draws, skovgaard_seed
        The simulation behind Skovgaard's covariances.
    validate
        ``validate(y)`` sees each data set as NumPy arrays, and raises a `DataError` to refuse it.

    Examples
    --------
    >>> import tangent as tg
    >>> from jax.scipy.stats import norm
    >>> normal = tg.Model(
    ...     log_density=lambda y, theta: norm.logpdf(y, theta["mu"], theta["sigma"]),
    ...     pivot=lambda y, theta: (y - theta["mu"]) / theta["sigma"],
    ...     params={"mu": tg.real(), "sigma": tg.positive()},
    ... )
    """

    log_density: Callable[..., Any]
    pivot: Callable[..., Any] | None = None
    _: KW_ONLY
    params: Mapping[str, Any]
    start: Mapping[str, Any] | Callable[..., Mapping[str, Any]] | None = None
    sample: Callable[..., Any] | None = None
    support: Range | None = None
    discrete: bool = False
    skovgaard: bool = False
    skovgaard_draws: int = 20_000
    skovgaard_seed: int = 0
    validate: Callable[..., Any] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "params", freeze(self.params))
        for name in ("log_density", "pivot", "sample", "validate"):
            function = getattr(self, name)
            if not callable(function) and (function is not None or name == "log_density"):
                raise ModelError(f"`{name}` must be a function, not {function!r}.")
        if self.start is not None and not callable(self.start):
            Layout(self.params).checked_vector(self.start, "`start`", partial=True)
            object.__setattr__(self, "start", thaw(self.start))
        if self.support is not None and not isinstance(self.support, Range):
            raise ModelError("`support` must be real(), positive() or between(low, high).")
        if self.skovgaard and self.sample is None:
            raise ModelError("Skovgaard's approximation needs `sample`.")
        if not 100 <= self.skovgaard_draws <= MOST_SKOVGAARD_DRAWS:
            raise ModelError(
                f"`skovgaard_draws` must be at least 100, and at most {MOST_SKOVGAARD_DRAWS:,}."
            )

    def fix(self, /, **values: Any) -> Self:
        """A new model with these parameters held at these values. ``theta`` still has them.

        Parameters
        ----------
        **values
            By name. Name an entry or a member of a group as in ``fix(**{"beta[0]": 0.0, "a.sigma":
            1.0})``.

        Returns
        -------
        Model
            With fewer free parameters.

        Examples
        --------
        >>> import tangent as tg
        >>> from tangent_models import normal
        >>> y = [0.3, -1.2, 0.8, 2.1, 0.4, 1.1, -0.2, 0.9]
        >>> round(tg.infer(normal.model.fix(sigma=2.0), y[:4], "mu").standard_error, 6)
        1.0
        """
        return replace(self, params=fixed(self.params, values))

    # The rest is what differs between kinds of model. The layers above ask, and test no type.

    _route: ClassVar[str | None] = None  # the name of the route to φ, if the kind decides it
    _no_next: ClassVar[str | None] = None  # why one more observation has no meaning
    _no_residuals: ClassVar[str | None] = None

    def _settled(self, covariates: Any) -> "Model":
        """The model to compute with, once the form of the covariates is known."""
        return self

    def _elementary(self, call: Call) -> tuple["Model", Call]:
        """The model that holds the user's own functions, and what those are called with."""
        return self, call

    def _evaluations(self) -> int:
        """Of the user's log-density, for one of this model's."""
        return 1

    def _complete(self) -> "Model":
        """The model of the same data, were they observed exactly."""
        return self

    def _bracketed(self, y: Any) -> tuple[Any, Any, Any]:
        """Complete data to stand in for ``y``, and the vectors of limits within which they lie."""
        flat = np.concatenate([np.ravel(leaf) for leaf in jax.tree.leaves(y)])
        return y, flat, flat

    def _is_missing(self, y: Any, xp: Any) -> Any:
        """Which values cannot be data."""
        return ~xp.isfinite(y)

    def _observation(self, y: Any = None) -> Any:
        """The arrays that `_observed` needs to observe data as ``y`` was, or as the model says."""
        return None

    def _observed(self, draw: Callable[[Any], Any], key: Any, plan: Any, covariates: Any) -> Any:
        """What is seen of the complete data ``draw(key)``."""
        return draw(key)

    def _observed_like(self, key: Any, drawn: Any, data: Data) -> Any:
        """The same for complete data that are already ``drawn``, with no arrays made beforehand."""
        return drawn

    def _grouping(self) -> Any:
        """The `Grouping` of a model with random effects."""
        return None

    def _sorted(self, data: Data) -> tuple["Model", Data]:
        """In an order of the rows that their contents decide, if any answer goes by position."""
        return self, data

    def _effects(self, y: Any, theta: Theta, *covariates: Any) -> Any:
        """Each group's most probable effects, in traced code."""
        raise ModelError("This model has no random effects; see `tangent.random_effects`.")

    def __reduce__(self) -> tuple[Any, ...]:
        arguments = {field.name: getattr(self, field.name) for field in fields(self)}
        arguments["params"] = thaw(self.params)
        return partial(type(self), **arguments), ()
