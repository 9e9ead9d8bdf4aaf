"""`sf.score`: the gradient of the log-likelihood."""

import contextlib
from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np

from smoothing_framework.accuracy.errorbar import ErrorBar, second_count
from smoothing_framework.engine import registry
from smoothing_framework.engine.diagnostics import Doubts, warn_of
from smoothing_framework.engine.runner import Job
from smoothing_framework.engine.settings import Settings
from smoothing_framework.errors import UnavailableError
from smoothing_framework.estimation import panel
from smoothing_framework.estimation.gradients import score_terms
from smoothing_framework.estimation.smooth.objective import FAILURES, Objective
from smoothing_framework.estimation.smooth.sources import families
from smoothing_framework.interfaces.filters.filter import ForwardFilter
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
_STEP = 1e-4  # standard errors: where the errors of rounding and of truncation are both near 1e-9


class Score(dict[str, Any]):
    """d log-likelihood / d parameter, by name. With replicates it has an error bar.

    For a covariance it is the symmetric G with dl = sum(G * dSigma). For probabilities, each row is
    centred, since only changes that keep its sum are possible.
    """

    def __init__(self, layout: Layout, values: Array, bar: ErrorBar | None) -> None:
        super().__init__(layout.restore(values.mean(axis=0)))
        self._layout, self._error_bar = layout, bar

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
    filter: str | ForwardFilter | None = None,
    smoother: str | BackwardSmoother | None = None,
    fixed: str | Iterable[str] = (),
    replicates: int = 1,
    executor: Executor = None,
) -> Score:
    """Differentiate the log-likelihood of a series, or of a list of them, in each parameter.

    Unless a filter or a smoother is named, it takes differences of the best likelihood that the
    model allows, as `fit` does. Otherwise it smooths the terms of Fisher's identity.
    """
    model = registry.resolve(StateSpaceModel, model)
    settings = Settings(filter, smoother, n_particles, seed, replicates, executor)
    parameters, n, count = Parameters(model, fixed), settings.n_particles, settings.replicates
    sizes = [n] * count + ([second_count(n)] * count if count > 1 else [])
    draws = list(zip(seeds.spawn(seed, len(sizes)), sizes, strict=True))
    jobs = panel.read_jobs(model, observations)
    in_u, doubts = _by_differences(parameters, jobs, settings, draws) or _by_smoothing(
        parameters, jobs, settings, draws
    )
    for some in doubts:
        warn_of(some, stacklevel=3)
    jacobian = parameters.jacobian(parameters.start)
    lengths = np.linalg.norm(jacobian, axis=0)
    values = (in_u / lengths) @ np.linalg.pinv(jacobian / lengths)
    bar = ErrorBar(values[:count], values[count:], n / second_count(n)) if count > 1 else None
    return Score(parameters.layout, values[:count], bar)


def _by_differences(
    parameters: Parameters, jobs: list[Job], settings: Settings, draws: _Draws
) -> tuple[Array, list[Doubts]] | None:
    """A row for each draw. The second group has twice the step, to show the step's own error."""
    for family in families(jobs[0], settings):
        shared = parameters, jobs, panel.child(draws[0][0], len(jobs)), settings.executor, 1, int
        objective, rows = Objective(*shared, family=family, n_particles=settings.n_particles), []
        with contextlib.suppress(*() if settings.filter else FAILURES):
            site = objective.site(parameters.start, None, False, draws[0])
            doubts = " ".join(doubt for part in site.parts for doubt in part.misgivings)
            if doubts and not settings.filter:
                continue
            objective.scores(site)  # which finds the scales
            for k, draw in enumerate(draws):
                if k and site.n_particles:
                    site = objective.site(site.u, site, False, draw)
                if site.n_particles or k % settings.replicates == 0:
                    share = site.central_step if site.roughness else _STEP
                    steps = share * objective.scales * (1 if k < settings.replicates else 2)
                    ahead, behind = (objective.changes(site, s * np.diag(steps)) for s in (1, -1))
                    slope = (ahead - behind).sum(axis=1) / (2 * steps)
                rows.append(slope)
            return np.array(rows), [{"filter": doubts}] * bool(doubts)
    return None


def _by_smoothing(
    parameters: Parameters, jobs: list[Job], settings: Settings, draws: _Draws
) -> tuple[Array, list[Doubts]]:
    model, series = jobs[0].problem.model, panel.Panel(job.observations for job in jobs)
    jobs = panel.make_jobs(model, series, settings.filter, settings.smoother)
    jobs, terms = [job.prepared() for job in jobs], score_terms(parameters, parameters.start)
    calls = [call for one, size in draws for call in panel.calls(jobs, model, terms, size, one)]
    found = run_all(calls, settings.executor, "score")
    sums = np.reshape([run.sums for run in found], (len(draws), len(jobs), -1)).sum(axis=1)
    return sums, [run.doubts for run in found[: len(jobs)]]
