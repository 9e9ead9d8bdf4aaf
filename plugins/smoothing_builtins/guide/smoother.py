"""The smoother that goes with the guided filter."""

import functools
from collections.abc import Iterable, Iterator
from typing import ClassVar, cast

import attrs
import numpy as np

import smoothing_framework as sf
from smoothing_builtins.guide.control import controlled_means
from smoothing_builtins.guide.filter import Guided
from smoothing_builtins.guide.fitted import FittedGuide
from smoothing_builtins.guide.splicing import Paths
from smoothing_builtins.guide.steps import TwistedSet
from smoothing_builtins.signals.filter import FittedSignal, smoothing
from smoothing_framework import Array


@attrs.frozen(kw_only=True)
class Splice(sf.BackwardSmoother):
    """Draws N paths by joining the guided filter's to new pasts; any lag, and singular noise too.

    With `control="auto"`, the guide takes most of the noise out of the smoothed means, and out of
    a functional that is the state itself.
    """

    name: ClassVar[str] = "splice"
    needs: ClassVar[str] = "the guided filter"
    gives: ClassVar[tuple[str, ...]] = ("smoothed", "paths")
    default_filter: ClassVar[str | None] = "guided"

    control: str = sf.choice("auto", "off", default="auto")

    def check(self, problem: sf.Problem) -> None:
        if not isinstance(problem.filter, Guided | FittedGuide | FittedSignal):
            raise sf.IncompatibleError(
                f"{self.label} follows the guided filter's guide, and {problem.filter.label} has "
                "none."
            )

    def memory_needed(self, problem: sf.Problem, state_bytes: int) -> int:
        return (problem.n_observations or 1) * problem.n_particles * (2 * state_bytes + 28)

    def smooth(self, rng: np.random.Generator, forward: sf.ForwardPass) -> sf.Smoothing:
        problem = forward.problem
        if isinstance(problem.filter, FittedSignal):
            return smoothing(forward)
        fitted = cast(FittedGuide, problem.filter)
        sets = cast(Iterable[TwistedSet], forward.replay())
        paths = Paths(rng, fitted.twisted(problem.model), sets, problem.n_particles)
        controlled = self.control == "auto" and not fitted.misgivings()
        marginals = _PathMarginals(fitted, forward, paths, controlled)
        return sf.Smoothing(
            estimates=[_total(functional, marginals) for functional in problem.functionals],
            marginals=marginals,
            paths=marginals.states.copy,
            ess=paths.ess,
        )


class _PathMarginals(sf.WeightedMarginals):
    """The paths' own marginals, but for the mean, which is controlled when first asked for."""

    def __init__(
        self, fitted: FittedGuide, forward: sf.ForwardPass, paths: Paths, controlled: bool
    ) -> None:
        length, n, _ = paths.states.shape
        self.states, self.equal = paths.states.reshape(length, n, *fitted.shape), np.full(n, 1 / n)
        self._twisted = fitted.twisted(forward.problem.model) if controlled else None
        self._paths, self._verify = paths, forward.verify
        super().__init__(self._weighted)

    def _weighted(self) -> Iterator[tuple[Array, Array]]:
        return ((x, self.equal) for x in self.states)

    @functools.cached_property
    def mean(self) -> Array:
        if self._twisted is None:
            return super().mean
        self._verify()
        found = controlled_means(self._twisted.observed, self._twisted.guide, self._paths)
        return found.reshape(len(found), *self.states.shape[2:])


def _total(functional: sf.AdditiveFunctional, marginals: _PathMarginals) -> Array | None:
    states, total = marginals.states, None
    for t in range(functional.lag, len(states)):
        window = list(states[t - functional.lag : t + 1])
        if functional.lag:
            term = functional.expectation(t, window, marginals.equal)
        elif np.array_equal(values := functional.evaluate(t, window), states[t]):
            term = marginals.mean[t]
        else:
            term = sf.weighted_mean(marginals.equal, values)
        total = sf.add_term(total, term, t)
    return total
