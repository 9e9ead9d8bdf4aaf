"""`sf.score`: the gradient of the log-likelihood."""

from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np

from smoothing_framework.accuracy.errorbar import ErrorBar, second_count
from smoothing_framework.engine import registry
from smoothing_framework.engine.diagnostics import Doubts, warn_of
from smoothing_framework.engine.settings import Settings, require_replicates
from smoothing_framework.engine.statistics.gradients import score_terms
from smoothing_framework.errors import UnavailableError
from smoothing_framework.estimation import selection
from smoothing_framework.estimation.objective import Objective, unsteady
from smoothing_framework.estimation.smoothed import calls, smoothing_jobs
from smoothing_framework.interfaces.filters.filter import ForwardFilter
from smoothing_framework.interfaces.likelihood import LikelihoodMethod
from smoothing_framework.interfaces.models import panel
from smoothing_framework.interfaces.models.model import StateSpaceModel
from smoothing_framework.interfaces.smoothers.smoother import BackwardSmoother
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.parameters.coordinates import Parameters
from smoothing_framework.support import seeds
from smoothing_framework.support.layout import Layout
from smoothing_framework.support.parallel import Executor, run_all
from smoothing_framework.support.seeds import Seed
from smoothing_framework.support.spelling import suggests_keywords

_Draws: TypeAlias = list[tuple[np.random.SeedSequence, int]]
_RUNS = 4  # of a noisy likelihood, to see whether it can be trusted
_STEP = 1e-4  # standard errors: where the errors of rounding and of truncation are both near 1e-9


class Score(dict[str, Any]):
    """d log-likelihood / d parameter, by name. With replicates it has an error bar.

    For a covariance it is the symmetric G with dl = sum(G * dSigma). For probabilities, each row is
    centred, since only changes that keep its sum are possible. An entry that is held has NaN.
    """

    def __init__(
        self, layout: Layout, values: Array, bar: ErrorBar | None, method: str = ""
    ) -> None:
        super().__init__(layout.restore(values.mean(axis=0)))
        self._layout, self._error_bar = layout, bar
        self.method = method
        """The likelihood, or the filter and the smoother."""

    @property
    def standard_error(self) -> dict[str, Any]:
        """The Monte Carlo standard error of each derivative."""
        return dict(self._layout.restore(self._bar().standard_error))

    @property
    def bias(self) -> dict[str, Any]:
        """The estimated bias of each derivative."""
        return dict(self._layout.restore(self._bar().bias))

    def interval(self, level: float = 0.95) -> dict[str, tuple[Any, Any]]:
        """(lower, upper) for each exact derivative, allowing for noise and for bias."""
        return dict(self._layout.restore_pair(*self._bar().interval(level)))

    def _bar(self) -> ErrorBar:
        if self._error_bar is None:
            raise UnavailableError(
                "An error bar needs replicates: pass replicates=10, for instance."
            )
        return self._error_bar


@suggests_keywords
def score(
    model: StateSpaceModel,
    observations: Any,
    *,
    n_particles: int = 1000,
    seed: Seed = None,
    likelihood: str | LikelihoodMethod | None = None,
    filter: str | ForwardFilter | None = None,
    smoother: str | BackwardSmoother | None = None,
    fixed: str | Iterable[str] = (),
    replicates: int = 1,
    executor: Executor = None,
) -> Score:
    """Differentiate the log-likelihood of a series, or of a list of them, in each parameter.

    It takes the best likelihood that has a score. One that is smooth in the parameters gives the
    score by differences; otherwise it smooths the terms of Fisher's identity.
    """
    model = panel.completed(registry.resolve(StateSpaceModel, model), observations, False)
    settings = Settings(filter, smoother, n_particles, seed, replicates, executor)
    parameters, n, count = Parameters(model, fixed), settings.n_particles, settings.replicates
    series = panel.read(model, observations)
    parameters.require_room(sum(map(len, series)))
    require_replicates(count * len(series))
    sizes = [n] * count + ([second_count(n)] * count if count > 1 else [])
    draws = list(zip(seeds.spawn(seed, len(sizes)), sizes, strict=True))

    def attempt(method: LikelihoodMethod, final: bool) -> tuple[Array, list[Doubts], str]:
        objective = Objective(parameters, series, method, n, draws[0][0], executor)
        if method.smooth:
            return *_by_differences(objective, draws, count, final), objective.name
        jobs = [job.prepared() for job in smoothing_jobs(method, model, series)]
        terms = score_terms(parameters, parameters.start)
        work = [call for one, size in draws for call in calls(jobs, model, terms, size, one)]
        runs = run_all(work, executor, "score")
        sums = np.reshape([run.sums for run in runs], (len(draws), len(jobs), -1)).sum(axis=1)
        return sums, [run.doubts for run in runs[: len(jobs)]], jobs[0].method

    in_u, doubts, name = selection.select(model, attempt, likelihood, settings)
    for some in doubts:
        warn_of(some)
    jacobian = parameters.jacobian(parameters.start)
    lengths = np.linalg.norm(jacobian, axis=0)
    values = (in_u / lengths) @ np.linalg.pinv(jacobian / lengths)
    values[:, ~parameters.free_entries] = np.nan
    bar = ErrorBar(values[:count], values[count:], n / second_count(n)) if count > 1 else None
    return Score(parameters.layout, values[:count], bar, name)


def _by_differences(
    objective: Objective, draws: _Draws, count: int, final: bool
) -> tuple[Array, list[Doubts]]:
    """A row for each draw. The second group has twice the step, to show the step's own error."""
    point = objective.at(objective.parameters.start, quick=False, seed=draws[0][0])
    runs = objective.independent([point.u] * _RUNS * bool(point.n_particles), draws[0][1], point)
    if (doubts := " ".join([*point.misgivings, *unsteady(runs)])) and not final:
        raise selection.Untrusted
    point, rows = objective.differentiated(point), []  # which finds the scales
    for k, (seed, n) in enumerate(draws):
        if k and point.n_particles:
            point = objective.at(point.u, point, quick=False, seed=seed, n=n)
        if point.n_particles or k % count == 0:
            share = point.central_step if point.roughness else _STEP
            steps = share * point.scales * (1 if k < count else 2)
            ahead, behind = (objective.changes(point, s * np.diag(steps)) for s in (1, -1))
            slope = (ahead - behind).sum(axis=1) / (2 * steps)
        rows.append(slope)
    return np.array(rows), [{"filter": doubts}] * bool(doubts)
