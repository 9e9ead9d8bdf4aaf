"""Which method to run where the user names none."""

from collections.abc import Callable, Generator, Sequence
from typing import Any, Generic, TypeVar

import attrs

from smoothing_framework.engine.diagnostics import (
    MODEL,
    STATES,
    StoppedEarly,
    has_low_ess,
    likelihood_limit,
)
from smoothing_framework.engine.ranking import fallbacks
from smoothing_framework.engine.results import FilterResult
from smoothing_framework.engine.runner import Job
from smoothing_framework.engine.settings import Settings
from smoothing_framework.errors import ImpossibleObservationError, IncompatibleError
from smoothing_framework.interfaces.models.model import StateSpaceModel
from smoothing_framework.interfaces.structure import Structure
from smoothing_framework.support import faults

R = TypeVar("R", bound=FilterResult)
T = TypeVar("T")
_FIRST_FAILURES = StoppedEarly, ImpossibleObservationError, IncompatibleError
_CHANCE_MARGIN = 4.0  # of a log-likelihood: chance overrules a reliable result under once in 1000


def misses_mass(result: FilterResult, other: FilterResult) -> bool:
    """Whether its likelihood is too far under the other's.

    An unbiased estimate is k times too high with a probability under 1 / k.
    """
    margin = likelihood_limit(result.n_observations) + _CHANCE_MARGIN * result.reliable
    return result.log_likelihood < other.log_likelihood - margin


@attrs.frozen
class Attempt:
    """A job to run, and which of its errors only mean that another method should be tried."""

    job: Job
    tolerated: tuple[type[Exception], ...] = ()

    @property
    def stop_early(self) -> bool:
        """Whether a run that is plainly unreliable should end early."""
        return self.tolerated == _FIRST_FAILURES

    def call(self, function: Callable[..., T], *arguments: Any) -> T | Exception:
        """What the function returns, or the tolerated error that it raises. A bug is never one."""
        try:
            return function(*arguments)
        except self.tolerated as error:
            problem = self.job.problem
            if faults.is_bug(error, problem.filter, self.job.smoother, model=problem.model):
                raise
            # A new one, since the traceback of a stopped run holds its history.
            return StoppedEarly() if isinstance(error, StoppedEarly) else error


class Choice(Generic[R]):
    """The search for one series: run `attempt` and `report` how it went, until there is none."""

    result: R

    def __init__(self, job: Job, settings: Settings) -> None:
        self._search: Generator[Attempt, R | Exception, R] = _search(job, settings)
        self.attempt: Attempt | None = next(self._search)

    def report(self, outcome: R | Exception) -> None:
        """Take the result of `attempt`, or its tolerated error."""
        try:
            self.attempt = self._search.send(outcome)
        except StopIteration as end:
            self.attempt, self.result = None, end.value


def _search(job: Job, settings: Settings) -> Generator[Attempt, R | Exception, R]:
    structure, notes = Structure.of(job.problem.model), list[str]()
    failures: dict[type, Exception] = {}  # of the filters that took the job on

    def tried(method: Settings) -> Generator[Attempt, R | Exception, R | None]:
        # Any error is tolerated: this method may call the model where it was never meant to be.
        other = Attempt(job, (Exception,)).call(job.using, method)
        found = (yield Attempt(other, (Exception,))) if isinstance(other, Job) else other
        if not isinstance(found, Exception):
            return found
        if isinstance(other, Job) and method.filter:
            failures[type(method.filter)] = found
        notes.append(f"{(method.filter or method.chosen_smoother).label} failed: {found}")
        return None

    exact_first = settings.automatic and not settings.sized
    if exact_first and is_solvable(job.problem.model):
        for method in fallbacks(settings, False):
            if method.chosen_filter.precision and (exact := (yield from tried(method))):
                return exact
            if failures:
                break
        notes[:] = notes[-1:] if failures else []
    attempt = Attempt(job, _FIRST_FAILURES if settings.automatic else ())
    agreed = attempt.call(job.agreed)
    first = agreed if isinstance(agreed, Exception) else (yield attempt)
    accepted = None  # a reliable run, which only an exact method may replace
    if not isinstance(first, Exception) and (first.reliable or not settings.automatic):
        doubtful = settings.automatic and has_low_ess(first.lowest_ess, first.n_particles)
        if structure.linear_gaussian and structure.state_shape:  # it was asked for by its sizes
            return first
        if not (doubtful or (exact_first and _has_whole_states(first))):
            return first
        accepted = first
    results = [] if isinstance(first, Exception) else [first]
    for method in fallbacks(settings, isinstance(first, IncompatibleError)):
        if (accepted and not method.chosen_filter.precision) or type(method.filter) in failures:
            continue
        if method.smoother and not method.smoother.worth_trying(job.problem):
            continue
        if (found := (yield from tried(method))) is None:
            continue
        if any(misses_mass(found, one) for one in results):
            notes.append(f"{found.method} missed a part of the posterior.")
        elif found.reliable or MODEL in found.doubts:
            return found
        else:
            results.append(found)
    if isinstance(first, StoppedEarly):
        first = yield Attempt(job, (ImpossibleObservationError,))
        results = results if isinstance(first, Exception) else [first, *results]
    if isinstance(first, Exception) and not results:
        if failures and structure.defeats_particles:  # no particle filter ever stood a chance
            raise next(iter(failures.values()))
        for note in notes:
            first.add_note(note)
        raise first
    return accepted or _most_likely(results, notes)


def is_solvable(model: StateSpaceModel) -> bool:
    """Whether an exact method goes first. A real scalar state gets the paper's method first."""
    structure = Structure.of(model)
    if structure.linear_gaussian:
        return structure.state_shape != ()
    densities = structure.transition.has_density and structure.initial.has_density
    return densities and structure.finite and structure.few_states


def _has_whole_states(result: FilterResult) -> bool:
    """With no density for the start, it takes a run to tell a finite state from a known integer."""
    if (first := result.forward.first.particles).dtype.kind == "f" or first[0].size > 1:
        return False
    whole = result.forward.store(ancestors=False).particles.dtype.kind != "f"
    return whole and Structure.of(result.forward.problem.model).few_states


def _most_likely(results: Sequence[R], notes: list[str]) -> R:
    """A method that misses mass has a low likelihood. Of the rest, the earliest stands whose states
    rest on enough particles, or else the earliest."""
    likely = [one for one in results if not any(misses_mass(one, other) for other in results)]
    best = min(likely, key=lambda one: STATES in one.doubts)
    for other in results:
        if other is not best:
            said = other.doubts.get("filter", "")
            notes.append(f"{other.method} did no better. {said}".strip())
    if notes:
        best.doubts = {**best.doubts, "methods": f"This is from {best.method}; {' '.join(notes)}"}
    return best
