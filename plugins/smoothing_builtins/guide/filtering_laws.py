"""Samples of the filtering laws.

The guided run puts its particles where all the data want them, which may be far from where the
data up to t do. So each t gets a run of its own, along the guide cut off at t. Those runs share
their steps for as long as their look-aheads agree, so each costs only a few steps.
"""

import functools
from collections.abc import Callable, Iterator

import attrs
import numpy as np

from smoothing_builtins.guide.guide import Guide
from smoothing_builtins.guide.steps import TwistedFilter, TwistedSet

_BLOCK = 32  # times whose runs branch from one particle set
_AGREE = 0.7  # the share of its ESS that a set must keep under the longer look-ahead
_LONGEST_LAG = 64  # bounds the cost for a model that never forgets


def filtering_sets(rng: np.random.Generator, whole: TwistedFilter, n: int) -> Iterator[TwistedSet]:
    """A set for each time, weighted for the data up to it."""
    length, shared, before = len(whole.observed.rows), None, 0.0
    for start in range(0, length, _BLOCK):
        cut = functools.cache(functools.partial(_cut, whole, shared.t if shared else 0))
        times = range(start, min(start + _BLOCK, length))
        shared = _shared_steps(rng, cut, n, shared, times)
        for found in _branch(rng, cut, n, shared, times):
            # Only a whole run's evidence is sharp: one step's weights still hold the look-ahead's.
            yield attrs.evolve(found, log_evidence=found.log_total - before)
            before = found.log_total


def _cut(whole: TwistedFilter, first: int, last: int) -> TwistedFilter:
    return attrs.evolve(
        whole, guide=Guide.solve(whole.guide.sites.window(first, last)), first=first
    )


def _branch(
    rng: np.random.Generator,
    cut: Callable[[int], TwistedFilter],
    n: int,
    shared: TwistedSet | None,
    times: range,
) -> Iterator[TwistedSet]:
    if len(times) == 1:
        assert shared is not None
        yield shared
        return
    for half in times[: len(times) // 2], times[len(times) // 2 :]:
        yield from _branch(rng, cut, n, _shared_steps(rng, cut, n, shared, half), half)


def _shared_steps(
    rng: np.random.Generator,
    cut: Callable[[int], TwistedFilter],
    n: int,
    shared: TwistedSet | None,
    times: range,
) -> TwistedSet | None:
    """Step toward the first of the times, while the set would also serve the last."""
    near, far = cut(times[0]), cut(times[-1])
    shared = shared and near.adopt(shared)
    while shared is None or shared.t < times[0]:
        moved = near.step(rng, shared) if shared else near.start(rng, n)
        moved.log_total = moved.log_evidence + (shared.log_total if shared else 0.0)
        free = near is not far and times[0] - moved.t < _LONGEST_LAG
        if free and far.adopt(moved).ess < _AGREE * moved.ess:
            break
        shared = moved
    return shared
