"""Samples of the filtering laws.

The guided run puts its particles where all the data want them, which may be far from where the
data up to t do. So each t gets a run of its own, along the chain cut off at t. Those runs share
their steps for as long as their look-aheads agree, so each costs only a few steps.
"""

import functools
from collections.abc import Callable, Iterator

import attrs
import numpy as np

from smoothing_builtins.guide.chain import Chain
from smoothing_builtins.guide.steps import TwistedSet, Twister

_BLOCK = 32  # times whose runs branch from one particle set
_AGREE = 0.7  # the share of its ESS that a set must keep under the longer look-ahead
_LONGEST_LAG = 64  # bounds the cost for a model that never forgets


def filtering_sets(rng: np.random.Generator, whole: Twister, n: int) -> Iterator[TwistedSet]:
    """A set for each time, weighted for the data up to it."""
    length, anchor, before = len(whole.posterior.rows), None, 0.0
    for start in range(0, length, _BLOCK):
        cut = functools.cache(functools.partial(_cut, whole, anchor.t if anchor else 0))
        times = range(start, min(start + _BLOCK, length))
        anchor = _shared_steps(rng, cut, n, anchor, times)
        for found in _branch(rng, cut, n, anchor, times):
            # Only a whole run's evidence is sharp: one step's weights still hold the look-ahead's.
            yield attrs.evolve(found, log_evidence=found.log_total - before)
            before = found.log_total


def _cut(whole: Twister, first: int, last: int) -> Twister:
    return attrs.evolve(
        whole, chain=Chain.solve(whole.chain.sites.window(first, last)), first=first
    )


def _branch(
    rng: np.random.Generator,
    cut: Callable[[int], Twister],
    n: int,
    anchor: TwistedSet | None,
    times: range,
) -> Iterator[TwistedSet]:
    if len(times) == 1:
        assert anchor is not None
        yield anchor
        return
    for half in times[: len(times) // 2], times[len(times) // 2 :]:
        yield from _branch(rng, cut, n, _shared_steps(rng, cut, n, anchor, half), half)


def _shared_steps(
    rng: np.random.Generator,
    cut: Callable[[int], Twister],
    n: int,
    anchor: TwistedSet | None,
    times: range,
) -> TwistedSet | None:
    """Step toward the first of the times, while the set would also serve the last."""
    near, far = cut(times[0]), cut(times[-1])
    anchor = anchor and near.adopt(anchor)
    while anchor is None or anchor.t < times[0]:
        moved = near.step(rng, anchor) if anchor else near.start(rng, n)
        moved.log_total = moved.log_evidence + (anchor.log_total if anchor else 0.0)
        free = near is not far and times[0] - moved.t < _LONGEST_LAG
        if free and far.adopt(moved).ess < _AGREE * moved.ess:
            break
        anchor = moved
    return anchor
