"""The guided filter's likelihood, a block of times at once, with resampling only between blocks.

A sampler asks for thousands of these with few particles, where a step in Python for each time would
be nearly all of the cost.
"""

import math

import numpy as np

import smoothing_framework as sf
from smoothing_builtins.guide import kernels
from smoothing_builtins.guide.batches import Batch
from smoothing_builtins.guide.fitting import apply
from smoothing_builtins.guide.steps import TwistedFilter
from smoothing_framework import Array, checked, numerics

_TRIAL_PATHS = 64  # they give the log-weights' variance to about a fifth
_VARIANCE = 0.4  # of a block's log-weights: the likelihood's is then within 25% of the least
_SHORTEST = 3  # times in a block; with fewer, the filter's own steps are quicker
_MOST_NUMBERS = 2**20  # in the states of a block


def plan(rng: np.random.Generator, twisted: TwistedFilter, n: int) -> list[Batch] | None:
    """The blocks for n particles, if the weights are even enough for any."""
    observed, length = twisted.observed, len(twisted.observed.rows)
    x, logs = _paths(rng, twisted, range(length), np.tile(observed.start, (_TRIAL_PATHS, 1)))
    logs += [observed.log_observation(t, states) for t, states in enumerate(x)]
    count = max(logs.sum(axis=0).var() / _VARIANCE, n * x[:, 0].size / _MOST_NUMBERS, 1.0)
    if twisted.defensive or not count <= max(length / _SHORTEST, 1):
        return None
    step = math.ceil(length / math.ceil(count))
    blocks = (range(length)[first : first + step] for first in range(0, length, step))
    return [Batch.of(observed, times, x[times.start : times.stop, :3]) for times in blocks]


def terms(rng: np.random.Generator, twisted: TwistedFilter, blocks: list[Batch], n: int) -> Array:
    """One for each time. The exponential of their sum is unbiased."""
    observed, found = twisted.observed, []
    means, carried = np.tile(observed.start, (n, 1)), np.full(n, -math.log(n))
    for block in blocks:
        x, logs = _paths(rng, twisted, block.times, means)
        logs = (logs + block.log_observations(observed, x)).cumsum(axis=0) + carried
        tops = logs.max(axis=1)
        if not tops[-1] > -np.inf:
            raise sf.ImpossibleObservationError("No path explains the data.")
        totals = tops + np.log(np.exp(logs - tops[:, None]).sum(axis=1))
        found.append(totals - np.concatenate([[0.0], totals[:-1]]))
        if (t := block.times.stop) < len(observed.rows):
            means = observed.means(t, x[-1])
            ahead = twisted.look_ahead(t, means)
            _, weights, log_total, _ = numerics.normalize(logs[-1] - totals[-1] + ahead)
            parents = checked.resample(twisted.resampler, rng, t, weights)
            means, carried = means[parents], log_total - math.log(n) - ahead[parents]
    return np.concatenate(found)


def _paths(
    rng: np.random.Generator, twisted: TwistedFilter, times: range, means: Array
) -> tuple[Array, Array]:
    """(len(times), n, d) states, given the means of the first; and the log of each move's density
    in the model over that in the guide."""
    observed, guide, span = twisted.observed, twisted.guide, slice(times.start, times.stop)
    if observed.slopes is not None:  # no need to call the model
        slopes, centres = observed.slopes[span], guide.sites.centres[span]
        offsets = -centres
        offsets[1:] += apply(slopes[1:], centres[:-1])
        matrices = guide.spread[span], guide.gain[span], slopes, guide.sites.roots[span]
        x, logs = kernels.twisted_paths(rng.random(), means, *matrices, guide.shift[span], offsets)
        x += centres[:, None]
    else:
        x, logs = np.empty((len(times), *means.shape)), np.empty((len(times), len(means)))
        for k, t in enumerate(times):
            means = observed.means(t, x[k - 1]) if k else means
            noise, log_drawn = kernels.twisted_noise(rng.random(), len(means), guide.spread[t])
            x[k], log_plain = twisted.states(t, means, noise)
            logs[k] = log_plain - log_drawn
    return x, logs + guide.log_volumes[span, None]
