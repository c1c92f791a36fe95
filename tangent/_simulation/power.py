"""`sample_size`: the smallest study with the wanted power."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from .._base.errors import ArgumentError, ConvergenceError, DataError, ModelError
from .._base.limits import MOST_SIMULATED
from .._base.methods import AUTO, Bootstrap, Method
from .._base.options import probability, require_alternative, whole_number
from .._display.report import Cells, Report, Reported
from .._model.model import Interest, Model
from .._model.params import Theta
from .._model.problem import require_model
from .._runtime.scope import in_float64
from .question import question_of
from .simulate import simulate

_FIRST_SIZE, _ROWS_PER_PARAMETER = 24, 4
_ROUGH = 500  # replications at each size, until the answer is near
_NEAR, _LONGEST_LEAP = 1.25, 6.0  # as ratios of sizes
_FINEST = 0.25  # of n's Monte Carlo error; sizes nearer than this cannot be told apart

_normal = NormalDist()


class _Trial(NamedTuple):
    power: float
    error: float
    failures: int


@dataclass(frozen=True, repr=False)
class SampleSize(Reported):
    """The result of `sample_size`. ``int()`` of it is ``n``.

    Attributes
    ----------
    n, n_se
        The size, and roughly its Monte Carlo error.
    power, power_se
        The simulated power there, and its Monte Carlo error.
    powers
        The simulated power of each size that had all the ``replications``.
    replications, failures
        How many samples of size ``n`` were drawn, and in how many the method failed.
    """

    n: int
    n_se: float
    power: float
    power_se: float
    powers: dict[int, float]
    replications: int
    failures: int
    _test: str

    def __index__(self) -> int:
        return self.n

    def _report(self) -> Report:
        cells = Cells(
            {"power": [f"{own:.4f}" for own in self.powers.values()]},
            [f"n = {n}" for n in self.powers],
        )
        note = f"From {self.replications:,} samples of each size, by {self._test}."
        notes = [f"{note} The Monte Carlo error of n is about {self.n_se:.2g}."]
        notes += [f"The {self.failures:,} that failed count as not rejecting."] * bool(
            self.failures
        )
        heading = f"n = {self.n} has power {self.power:.4f} (Monte Carlo error {self.power_se:.4f})"
        return Report(heading, cells, notes)


class _Search:
    """On the normal scale, power rises from the test's tail about in proportion to √n."""

    def __init__(self, power: float, tail: float, step: int, most: int) -> None:
        self._power, self._tail, self._step, self._most = power, tail, step, most

    def _rise(self, power: float) -> float:
        return _normal.inv_cdf(min(max(power, 1e-4), 1 - 1e-4)) - _normal.inv_cdf(self._tail)

    def allowed(self, n: float) -> int:
        """The nearest size."""
        return self._step * min(max(round(n / self._step), 1), self._most // self._step)

    def error(self, n: int, replications: int) -> float:
        """Of the size that has the wanted power, if it is near ``n``."""
        slope = _normal.pdf(_normal.inv_cdf(self._power)) * self._rise(self._power) / (2 * n)
        return math.sqrt(self._power * (1 - self._power) / replications) / slope

    def run(
        self, trial: Callable[[int], _Trial], n: int, gap: Callable[[int], float], rough: bool
    ) -> tuple[int, dict[int, _Trial]]:
        """A size with enough power, within a ``gap`` of one without. A ``rough`` search only needs
        a forecast that is so near."""
        tried, short, enough = dict[int, _Trial](), 0, math.inf
        while True:
            found = tried[n] = trial(n)
            short, enough = (n, enough) if found.power < self._power else (short, n)
            if short + self._step > self._most:
                raise ArgumentError(
                    f"With n = {n:,} the power is only {found.power:.3f}. Test a `value` further "
                    "from the truth, or raise `most`."
                )
            least = max(self._step, gap(n))
            ratio = (self._rise(self._power) / max(self._rise(found.power), 1e-9)) ** 2
            forecast = n * min(max(ratio, 1 / _LONGEST_LEAP), _LONGEST_LEAP)
            if enough - short <= least:
                return int(enough), tried
            if rough and abs(forecast - n) <= least:
                return self.allowed(forecast), tried
            margin = max(self._step, min(least, (enough - short) / 4))
            if len(tried) > 3 and enough < math.inf:  # a sawtooth can mislead the forecast
                forecast = (short + enough) / 2
            n = self.allowed(min(max(forecast, short + margin), enough - margin))


@in_float64
def sample_size(
    model: Model,
    truth: Theta,
    interest: Interest | Sequence[str],
    *,
    value: Any,
    seed: int,
    power: float = 0.8,
    alpha: float = 0.05,
    alternative: str = "two-sided",
    method: str | Method | Bootstrap = AUTO,
    covariates: Any = None,
    replications: int = 10_000,
    step: int = 1,
    most: int = 100_000,
    **options: Any,
) -> SampleSize:
    """Find by simulation the smallest n at which a test has the wanted power.

    The search takes power to grow with n. For counts it may fall back a little, so a slightly
    smaller n may also suffice.

    Parameters
    ----------
    model, truth, interest, seed, **options
        As in `simulate`. For `independent` samples, n is the size of each.
    value
        The value of the interest under the hypothesis.
    power, alpha, alternative
        The wanted chance of rejecting it, and the test's level and side.
    method
        Of the test: by default that of `infer` or `joint_test`. A sample in which it
        fails counts as not rejecting.
    covariates
        As in `simulate`, or a function of n that gives them.
    replications
        At each size near the answer.
    step, most
        n is a multiple of ``step``, such as 2 for two equal arms, and at most ``most``.

    Returns
    -------
    SampleSize
        It prints n, its power and their Monte Carlo errors.

    Examples
    --------
    >>> import tangent as tg
    >>> from tangent_models import normal
    >>> int(tg.sample_size(normal.model, {"mu": 1.0, "sigma": 1.0}, "mu", value=0, seed=0))
    10
    """
    power, alpha = probability(power, "power"), probability(alpha, "alpha")
    total, step = whole_number(replications, "replications"), whole_number(step, "step")
    most = whole_number(most, "most", least=step, most=MOST_SIMULATED)
    require_alternative(alternative)
    for option in options.keys() & {"n", "methods", "checkpoint"}:
        raise ArgumentError(f"`sample_size` takes no `{option}`: it runs one `method` at many n.")
    if power <= alpha:
        raise ArgumentError(f"`power` must exceed `alpha`, which is {alpha:g}.")
    layout, is_own = require_model(model), options.get("generator") in (None, model)
    x = layout.checked_vector(truth, "`truth`", closed=True) if is_own else None
    tested = question_of(layout, interest, x, value)[1]
    if is_own:
        _require_an_effect(question_of(layout, interest, x, None)[1] - tested, alternative)
    search = _Search(power, alpha / (2 if alternative == "two-sided" else 1), step, most)
    first = search.allowed(max(_FIRST_SIZE, _ROWS_PER_PARAMETER * layout.size))
    name, few = "", min(2 * layout.size + 1, first - 1)  # sizes at which there may be no fit

    def trial(n: int, count: int) -> _Trial:
        nonlocal name
        given = {"covariates": covariates(n) if callable(covariates) else covariates, **options}
        given |= {"n": n, "replications": count, "seed": seed, "value": value, "methods": [method]}
        try:
            study = simulate(model, truth, interest, **given)
        except (DataError, ConvergenceError, ModelError):
            if n > few:
                raise
            return _Trial(0.0, 0.0, count)  # too few to analyse
        ((name, (rate, _, failures)),) = study.rejection_rate(alpha, alternative).iterrows()
        if np.isnan(rate) and failures < count:
            raise ArgumentError(f"The intervals of {name!r} give no test at alpha = {alpha:g}.")
        if failures == count and n > few:
            raise ConvergenceError(f"There is no test with n = {n}.\n{study}")
        share = float(np.nan_to_num(rate) * (1 - failures / count))
        return _Trial(share, math.sqrt(share * (1 - share) / count), int(failures))

    n, _ = search.run(
        lambda n: trial(n, min(_ROUGH, total)), first, lambda n: (_NEAR - 1) * n, True
    )
    n, tried = search.run(
        lambda n: trial(n, total), n, lambda n: _FINEST * search.error(n, total), False
    )
    powers = {size: tried[size].power for size in sorted(tried)}
    test = f"{name} at level {alpha:g}, {alternative}"
    return SampleSize(
        n, search.error(n, total), *tried[n][:2], powers, total, tried[n].failures, test
    )


def _require_an_effect(effect: np.ndarray, alternative: str) -> None:
    """No size has more power than the test's level without one."""
    if not np.any({"greater": effect > 0, "less": effect < 0}.get(alternative, effect != 0)):
        raise ArgumentError(
            f"The truth satisfies the hypothesis of this {alternative!r} test, so no n gives it "
            "power. `value` is the interest under the hypothesis."
        )
