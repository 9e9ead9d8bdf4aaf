"""Independent runs of one job, and the result that pools them."""

import functools
import math
import operator
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, cast

import attrs
import numpy as np

from smoothing_framework.accuracy.errorbar import ErrorBar, bias_margin, log_mean_exp, second_count
from smoothing_framework.accuracy.pooling import Pooled, Runs
from smoothing_framework.engine import diagnostics
from smoothing_framework.engine.choice import Attempt
from smoothing_framework.engine.forward_summaries import FILTERING, PATHS
from smoothing_framework.engine.results import SmoothingResult
from smoothing_framework.engine.runner import Job
from smoothing_framework.engine.settings import require_replicates
from smoothing_framework.errors import UnavailableError
from smoothing_framework.interfaces.filters.marginals import Marginals
from smoothing_framework.interfaces.smoothers.forward import ForwardPass
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.support import memory, seeds
from smoothing_framework.support.layout import Layout
from smoothing_framework.support.parallel import Executor, Parcel, run_all
from smoothing_framework.support.seeds import Seed


class Outcome(NamedTuple):
    """The little of a run that travels back from a worker."""

    seed: np.random.SeedSequence
    layout: Layout
    values: Array
    log_likelihood: float
    ess: Array
    lowest_ess: Array
    seconds: float
    doubts: diagnostics.Doubts = {}  # noqa: RUF012
    signature: Array | None = None
    has_marginals: bool = False
    lags: Array | None = None
    lag_bias: Array | None = None


def outcome(job: Job, seed: np.random.SeedSequence, stop_early: bool = False) -> Outcome:
    """Run the job."""
    start = time.perf_counter()
    run = job.run(seed, stop_early)
    layout = Layout.of(run.estimate)
    found = layout, layout.flatten(run.estimate), run.log_likelihood, run.ess, run.lowest_ess
    traits = run.doubts, run.forward.signature, run.has("smoothed")
    lag_bias = None if run.lag_bias is None else layout.flatten(run.lag_bias)
    return Outcome(seed, *found, time.perf_counter() - start, *traits, run.lags, lag_bias)


def run_groups(
    groups: Sequence[tuple[Job, Sequence[np.random.SeedSequence]]], executor: Executor, label: str
) -> list[list[Outcome]]:
    """Each job with each of its seeds, all submitted at once."""
    calls = [functools.partial(outcome, job, seed) for job, some in groups for seed in some]
    done = iter(run_all(calls, executor, label))
    return [[next(done) for _ in some] for _, some in groups]


def replicate(
    jobs: Sequence[Job], job_seeds: Sequence[Seed], count: int, executor: Executor
) -> list["ReplicatedResult"]:
    """`count` runs of each job, and as many at a second N if there is to be an error bar."""
    results = try_replicates([Attempt(job) for job in jobs], job_seeds, count, executor)
    return cast(list[ReplicatedResult], results)  # no error is tolerated


def try_replicates(
    attempts: Sequence[Attempt],
    job_seeds: Sequence["Seed | seeds.Fixed"],
    count: int,
    executor: Executor,
) -> list["ReplicatedResult | Exception"]:
    """`replicate`, with the first tolerated error in place of a result that had one."""
    require_replicates(count * len(attempts))
    jobs, groups = prepare(attempts, executor), []
    for attempt, job, seed in zip(attempts, jobs, job_seeds, strict=True):
        calls = []
        if isinstance(job, Job):
            main, second = seeds.spawn(seed, 2)
            calls = [(job, one, attempt.stop_early) for one in main.spawn(count)]
            if count > 1:
                other = job.resized(second_count(job.problem.n_particles))
                calls += [(other, one, False) for one in second.spawn(count)]
        groups.append([functools.partial(attempt.call, outcome, *call) for call in calls])
    done = iter(run_all([call for group in groups for call in group], executor, "smoothing"))
    results: list[ReplicatedResult | Exception] = []
    for job, group in zip(jobs, groups, strict=True):
        found: list[Any] = [next(done) for _ in group]
        errors = [one for one in (job, *found) if isinstance(one, Exception)]
        results.append(
            errors[0] if errors else ReplicatedResult(cast(Job, job), found[:count], found[count:])
        )
    return results


def prepare(attempts: Sequence[Attempt], executor: Executor) -> list[Job | Exception]:
    """Each job, with the work done that its runs share. That of several goes to the executor."""
    jobs: list[Job | Exception] = [attempt.job for attempt in attempts]
    due = [k for k, one in enumerate(attempts) if one.job.problem.filter.provides("for_series")]
    calls = [functools.partial(attempts[k].call, _fit, attempts[k].job) for k in due]
    for k, found in zip(due, run_all(calls, executor if len(due) > 1 else None, None), strict=True):
        job = attempts[k].job
        jobs[k] = attrs.evolve(job, fitted=found.value) if isinstance(found, Parcel) else found
    return jobs


def _fit(job: Job) -> Parcel:
    return Parcel(job.prepared().fitted)


def stack(outcomes: Sequence[Outcome], field: str = "values") -> Array:
    """One field of each outcome, along a first axis: by default the (R, k) estimates."""
    return np.array([getattr(one, field) for one in outcomes])


class ReplicatedResult(SmoothingResult):
    """Pools runs that kept only their estimates. Asking for states or paths repeats them here."""

    _checked = frozenset[str]()

    def __init__(self, job: Job, outcomes: Sequence[Outcome], others: Sequence[Outcome]) -> None:
        super().__init__(job.problem, job.observations)
        self.smoother, self.n_replicates = job.smoother, len(outcomes)
        self._outcomes, self._others, self._layout = outcomes, others, outcomes[0].layout
        run_seeds, signatures = zip(*((one.seed, one.signature) for one in outcomes), strict=True)
        self._runs = self._path_runs = Runs(job, run_seeds, signatures)
        self._entropy = tuple(run_seeds[0].generate_state(4).tolist())
        self.estimate = self._layout.restore(stack(outcomes).mean(axis=0))
        if outcomes[0].lag_bias is not None:
            self.lags = np.median(stack(outcomes, "lags"), axis=0).astype(int)
            self.lag_bias = self._layout.restore(stack(outcomes, "lag_bias").mean(axis=0))
        self.method, n = job.method, self.n_particles
        each, logs = [one.doubts for one in outcomes], [one.log_likelihood for one in outcomes]
        pooled = dict(diagnostics.pool(each, logs, n, self.n_observations))
        pooled.pop("collapse", None)
        self.doubts = {**diagnostics.lasting_collapse(self.lowest_ess, n), **pooled}
        if job.path_smoother and "paths" not in job.smoother.gives:
            for_paths = attrs.evolve(job, smoother=job.path_smoother)
            self._path_runs = Runs(for_paths, run_seeds, signatures)

    def has(self, summary: str) -> bool:
        return super().has(summary) or (summary == "smoothed" and self._outcomes[0].has_marginals)

    @property
    def forward(self) -> ForwardPass:
        return next(iter(self._runs)).forward

    @property
    def log_likelihood(self) -> float:
        return log_mean_exp([one.log_likelihood for one in self._outcomes])

    @property
    def ess(self) -> Array:
        return np.asarray(stack(self._outcomes, "ess").mean(axis=0))

    @property
    def lowest_ess(self) -> Array:
        """At each time, the lowest ESS of a typical replicate."""
        return np.asarray(np.median(stack(self._outcomes, "lowest_ess"), axis=0))

    @property
    def predicted(self) -> Marginals:
        self._asked_for(FILTERING)
        return self._laws["predicted"]

    @property
    def filtered(self) -> Marginals:
        self._asked_for(FILTERING)
        return self._laws["filtered"]

    @property
    def smoothed(self) -> Marginals:
        self._states_asked_for()
        if not self.has("smoothed"):
            raise self._unavailable("smoothed")
        return self._laws["smoothed"]

    @functools.cached_property
    def paths(self) -> Array:
        self._states_asked_for()
        self._asked_for(PATHS)
        paths = (run.paths for run in self._path_runs)
        first = next(paths)
        memory.require(2 * first.nbytes * self.n_replicates, "Keeping the paths of every replicate")
        return np.concatenate([first, *paths], axis=1)

    def interval(self, level: float = 0.95) -> Any:
        lower, upper = self._bar("interval").interval(level)
        if self.lag_bias is not None:
            reach = bias_margin(stack(self._outcomes, "lag_bias"))
            lower, upper = lower + np.minimum(reach, 0), upper + np.maximum(reach, 0)
        return self._layout.restore_pair(lower, upper)

    @property
    def log_likelihood_standard_error(self) -> float:
        # That of mean + variance / 2, which the pooled value is near if the logs are Gaussian.
        variance = self._bar("log_likelihood_standard_error", "log_likelihood").values.var(ddof=1)
        return math.sqrt(variance / self.n_replicates + variance**2 / (2 * self.n_replicates - 2))

    def log_likelihood_interval(self, level: float = 0.95) -> tuple[float, float]:
        lower, upper = self._bar("log_likelihood_interval", "log_likelihood").interval(level)
        return lower.item(), max(upper.item(), self.log_likelihood)

    def _from_error_bar(self, summary: str) -> Any:
        name = "values" if summary == "replicates" else summary
        return self._layout.restore(getattr(self._bar(summary), name))

    def _bar(self, summary: str, field: str = "values") -> ErrorBar:
        if self.n_replicates < 2:
            raise self._needs_replicates(summary)
        if not self._others and ("bias" in summary or "interval" in summary):
            raise UnavailableError(f".{summary} needs the runs that measure_bias=False left out.")
        ratio = self.n_particles / second_count(self.n_particles)
        return ErrorBar(stack(self._outcomes, field), stack(self._others, field), ratio)

    @functools.cached_property
    def _laws(self) -> dict[str, Marginals]:
        names, angles = ("predicted", "filtered", "smoothed"), self._traits.angles
        return {name: Pooled(self._runs, operator.attrgetter(name), angles) for name in names}

    def _single_runs(self) -> Runs:
        return self._runs

    def _pooled(self, laws: Callable[[Any], Marginals], angles: Sequence[int] = ()) -> Marginals:
        pooled = Pooled(self._runs, laws, angles)
        _ = pooled.mean
        return pooled

    @property
    def _outset(self) -> ForwardPass:
        return self._runs.first_step()
