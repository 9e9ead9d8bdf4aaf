"""Samples of the filtering laws.

The guided run puts its particles where all the data want them, which may be far from where the
data up to t do. So each t gets a run of its own, along the guide cut off at t. Those runs branch
from each other in a binary tree, and share their steps for as long as their look-aheads agree.

The guide's sites were fitted to the smoothed laws, and can be far off over a wider filtering law.
A Gaussian filter, which sees no later data, shows where, and is the start for new ones.
"""

import functools
import itertools
from collections.abc import Iterator

import attrs
import numpy as np

import smoothing_framework as sf
from smoothing_builtins.guide.fitting import frames
from smoothing_builtins.guide.guide import Guide, Sites
from smoothing_builtins.guide.memory import Memory
from smoothing_builtins.guide.steps import TwistedFilter, TwistedSet
from smoothing_builtins.guide.sweeps import refine
from smoothing_builtins.guide.tracking import track
from smoothing_framework import Array

_BLOCK = 32  # the fewest times in one tree
_AGREE = 0.7  # the share of its ESS that a set must keep under the longer look-ahead
_SAME = 1.3, 1.0  # two Gaussian laws, if their sds are within this factor and their means that many
_NARROW = 0.5  # of the Gaussian filter's sd: sites that give less cannot judge what may be shared
_POOR = 0.25  # of N: half the ESS at which a run resamples
_SPARE_STEPS = 1000, 2  # for second runs, in all: so many, and so many more for each time
_FAR = 2.0  # sds between two means, at which they belong to different modes
_NOISE, _DECISIVE = 0.5, 3.0  # log-odds of two runs: that chance explains; that rule one out


def filtering_sets(
    rng: np.random.Generator, whole: TwistedFilter, n: int, several: bool, plain: bool
) -> Iterator[TwistedSet]:
    """A set for each time, weighted for the data up to it. Its `ess` allows for shared ancestors.

    `several` says that the posterior has several modes, and `plain` that draws take no guide.
    """
    with np.errstate(all="ignore"):  # trial points go where the model may overflow
        tracked = track(whole.observed)
    if plain:
        whole = attrs.evolve(whole, guide=whole.guide.flattened(), defensive=0.0)
    tree = _Tree(rng, whole, n, tracked, Memory.of(tracked), several, plain)
    spare, before = _SPARE_STEPS[0] + _SPARE_STEPS[1] * len(whole.observed.rows), 0.0
    for found in tree.leaves():
        if not plain and found.t < spare and tree.doubts(found):
            spare, found = spare - found.t - 1, tree.second_run(found)
        # Only a whole run's evidence is sharp: one step's weights still hold the look-ahead's.
        yield attrs.evolve(found, log_evidence=found.log_total - before)
        before = found.log_total


@attrs.frozen(eq=False)
class _Tree:
    """The runs. `tracked` has the sites of the Gaussian filter."""

    rng: np.random.Generator
    whole: TwistedFilter
    n: int
    tracked: Sites
    memory: Memory
    several: bool
    plain: bool

    def leaves(self) -> Iterator[TwistedSet]:
        """Each block of times outlasts the memory, so the set it starts from serves the next."""
        sites, shared, starts = self.whole.guide.sites, None, [0]
        if self._nonlinear:
            sites = self._refit(sites, len(sites.roots) - 1)
        for t in range(len(sites.roots)):
            if self.memory.renews(t) and t >= starts[-1] + _BLOCK:
                starts.append(t)
        for times in itertools.starmap(range, itertools.pairwise([*starts, len(sites.roots)])):
            own = sites if shared else self._sites_for(sites, times[-1])
            shared = self._share(own, shared, times)
            yield from self._branch(own, shared, times)

    def doubts(self, found: TwistedSet) -> bool:
        """Whether a set is poor, or far from the Gaussian filter."""
        return found.ess < _POOR * self.n or _is_far(found, self.tracked.centres[found.t])

    def second_run(self, found: TwistedSet) -> TwistedSet:
        """The better of a set and one from a run of its own, on sites of its own."""
        sites, times = self._refit(self.tracked, found.t), range(found.t, found.t + 1)
        try:
            (other,) = self._branch(sites, self._share(sites, None, times), times)
        except sf.ImpossibleObservationError:  # the new sites led every particle astray
            return found
        odds = other.log_total - found.log_total
        if odds > _NOISE or (odds > -_NOISE and other.ess > found.ess):
            found, other = other, found
        if abs(odds) < _DECISIVE and _is_far(found, other.weights @ _rows(other)):
            return attrs.evolve(found, ess=1.0)  # it holds one of two modes that both matter
        return found

    def _branch(
        self, sites: Sites, shared: TwistedSet | None, times: range
    ) -> Iterator[TwistedSet]:
        if len(times) == 1:
            assert shared is not None
            yield attrs.evolve(shared, ess=self.memory.ess(shared))
            return
        early, late = times[: len(times) // 2], times[len(times) // 2 :]
        own = sites if shared else self._sites_for(sites, early[-1])
        yield from self._branch(own, self._share(own, shared, early), early)
        yield from self._branch(sites, self._share(sites, shared, late), late)

    def _share(self, sites: Sites, shared: TwistedSet | None, times: range) -> TwistedSet | None:
        """Step toward the first of the times, while the set would also serve the last."""
        first = shared.t if shared else 0
        near = self._cut(sites, first, times[0])
        far = self._cut(sites, first, times[-1]) if len(times) > 1 else None
        if not shared and far and self._is_narrow(near.guide) and not self._is_narrow(far.guide):
            return None
        shared = shared and near.adopt(shared)
        while shared is None or shared.t < times[0]:
            moved = near.step(self.rng, shared) if shared else near.start(self.rng, self.n)
            if far and far.adopt(moved).ess < _AGREE * moved.ess:
                break
            moved.log_total = moved.log_evidence + (shared.log_total if shared else 0.0)
            if shared is None or self.memory.renews(moved.t):
                moved.origins = np.arange(self.n)
            else:
                moved.origins = moved.inherit(shared.origins)
            shared = moved
        return shared

    def _cut(self, sites: Sites, first: int, last: int) -> TwistedFilter:
        return attrs.evolve(self.whole, guide=Guide.solve(sites.window(first, last)), first=first)

    def _sites_for(self, sites: Sites, last: int) -> Sites:
        """These, or new ones for the data up to `last` if the Gaussian filter disagrees there."""
        if self.plain or last + 1 == len(sites.roots):
            return sites
        sites = sites.window(0, last)
        sds, distance = self._compare(Guide.solve(sites))
        if 1 / _SAME[0] < sds.min() and sds.max() < _SAME[0] and distance < _SAME[1]:
            return sites
        return self._refit(sites if self.several else self.tracked, last)

    def _refit(self, sites: Sites, last: int) -> Sites:
        observed = attrs.evolve(self.whole.observed, rows=self.whole.observed.rows[: last + 1])
        with np.errstate(all="ignore"):
            return refine(observed, sites.window(0, last), nonlinear=self._nonlinear).sites

    @functools.cached_property
    def _nonlinear(self) -> bool:
        """Whether the mean may be non-linear, and the filter remembers its lines' errors."""
        linear = self.whole.observed.structure.transition.linear
        return not (linear or self.plain) and self.memory.longest > _BLOCK

    def _is_narrow(self, guide: Guide) -> bool:
        return not self.plain and bool(self._compare(guide)[0].min() < _NARROW)

    def _compare(self, guide: Guide) -> tuple[Array, float]:
        """Its last law in the frame of the Gaussian filter's: the sds, and the mean's distance."""
        other = Guide.solve(self.tracked.window(0, len(guide.means) - 1))
        (inverse,) = frames(other.covariances()[-1:])[1]
        spread = inverse @ guide.covariances()[-1] @ inverse.T + np.diag(~inverse.any(axis=1))
        gap = inverse @ (guide.means[-1] - other.means[-1])
        return np.sqrt(np.linalg.eigvalsh(spread).clip(0)), float(np.linalg.norm(gap))


def _rows(found: TwistedSet) -> Array:
    return found.particles.reshape(len(found.weights), -1)


def _is_far(found: TwistedSet, point: Array) -> bool:
    """In any coordinate, by more than rounding."""
    mean = found.weights @ _rows(found)
    sds = np.sqrt(found.weights @ (_rows(found) - mean) ** 2)
    return not np.allclose(point, mean, rtol=1e-10, atol=_FAR * sds)
