"""Names that the modules of `estimation` had in the first release, over today's objects."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from smoothing_framework.engine.runner import Job
from smoothing_framework.engine.settings import Settings
from smoothing_framework.estimation import selection
from smoothing_framework.estimation.objective import Evaluation
from smoothing_framework.estimation.smoothed import SmoothedObjective, smoothing_jobs
from smoothing_framework.interfaces.models import panel
from smoothing_framework.numerics.arrays import Array

Maximum, UNUSABLE = Evaluation, selection.BAD_VALUES
DEFINING_METHODS = {
    "initial": {"log_initial", "initial_moments"},
    "transition": {"log_transition", "transition_mean", "transition_cov", "linear_transition"},
    "observation": {"log_observation", "linear_observation"},
}


def still_holds(model: Any, method: str, *parts: str) -> bool:
    """`model.provides`."""
    return bool(model.provides(method))


def make_jobs(model: Any, observations: Any, filter: Any, smoother: Any) -> list[Job]:
    """`smoothing_jobs`, from the user's arguments."""
    method = selection.general(Settings(filter, smoother))
    return smoothing_jobs(method, model, panel.read(model, observations))


class Point(NamedTuple):
    """An `Evaluation` with a score."""

    u: Array
    log_likelihood: float
    sums: Array


class Surface(SmoothedObjective):
    """Made from jobs, and with an `evaluate` that a subclass may replace."""

    def __init__(
        self,
        parameters: Any,
        jobs: Sequence[Job],
        root_seed: Any,
        executor: Any,
        max_iterations: int,
        tick: Callable[[], object],
    ) -> None:
        named = Settings(jobs[0].problem.filter, jobs[0].smoother) if jobs else Settings()
        data = [job.observations for job in jobs], selection.general(named), named.n_particles
        super().__init__(parameters, *data, root_seed, executor, max_iterations, tick)

    def evaluate(self, points: Any, n_particles: int, terms: Any = None) -> list[Point]:
        """`summed`, as points."""
        found = super().summed(points, n_particles, terms)
        return [Point(one.u, one.log_likelihood, one.score) for one in found]

    def summed(self, points: Any, n: int, terms: Any = None) -> list[Evaluation]:
        found = self.evaluate(points, n, terms)
        return [Evaluation(u, value, n_particles=n, score=sums) for u, value, sums in found]

    def record(self, stage: str, n_particles: int, u: Array, log_likelihood: float) -> None:
        """`note`."""
        self.note(stage, Evaluation(u, log_likelihood, n_particles=n_particles))

    def warm_up(self, length: int = 800) -> Any:
        return SmoothedObjective.of(self, self.method).warm_up(length)
