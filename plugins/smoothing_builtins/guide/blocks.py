"""The guided filter's likelihood, a block of times at once, with resampling only between blocks.

A sampler asks for thousands of these with few particles, where a step in Python for each time would
be nearly all of the cost.
"""

import math

import numpy as np

import smoothing_framework as sf
from smoothing_builtins.guide import kernels
from smoothing_builtins.guide.fitting import apply
from smoothing_builtins.guide.stacking import Stack
from smoothing_builtins.guide.steps import Twister
from smoothing_framework import Array, checked, numerics

_TRIAL_PATHS = 64
_VARIANCE = 0.4  # of a block's log-weights: the likelihood's is then within 25% of the least
_SHORTEST = 3  # times in a block; with fewer, the filter's own steps are quicker
_MOST_NUMBERS = 2**20  # in the states of a block


def plan(rng: np.random.Generator, twister: Twister, n: int) -> list[Stack] | None:
    """The blocks for n particles, if the weights are even enough for any."""
    posterior, length = twister.posterior, len(twister.posterior.rows)
    x, logs = _paths(rng, twister, range(length), np.tile(posterior.start, (_TRIAL_PATHS, 1)))
    logs += [posterior.log_observation(t, states) for t, states in enumerate(x)]
    count = max(logs.sum(axis=0).var() / _VARIANCE, n * x[:, 0].size / _MOST_NUMBERS, 1.0)
    if twister.defensive or not count <= max(length / _SHORTEST, 1):
        return None
    step = math.ceil(length / math.ceil(count))
    blocks = (range(length)[first : first + step] for first in range(0, length, step))
    return [Stack.of(posterior, times, x[times.start : times.stop, :3]) for times in blocks]


def terms(rng: np.random.Generator, twister: Twister, blocks: list[Stack], n: int) -> Array:
    """One for each time. The exponential of their sum is unbiased."""
    posterior, found = twister.posterior, []
    means, carried = np.tile(posterior.start, (n, 1)), np.full(n, -math.log(n))
    for block in blocks:
        x, logs = _paths(rng, twister, block.times, means)
        logs = (logs + block.log_observations(posterior, x)).cumsum(axis=0) + carried
        tops = logs.max(axis=1)
        if not tops[-1] > -np.inf:
            raise sf.ImpossibleObservationError("No path explains the data.")
        totals = tops + np.log(np.exp(logs - tops[:, None]).sum(axis=1))
        found.append(totals - np.concatenate([[0.0], totals[:-1]]))
        if (t := block.times.stop) < len(posterior.rows):
            means = posterior.means(t, x[-1])
            ahead = twister.look_ahead(t, means)
            _, weights, level, _ = numerics.normalize(logs[-1] - totals[-1] + ahead)
            parents = checked.resample(twister.resampler, rng, t, weights)
            means, carried = means[parents], level - math.log(n) - ahead[parents]
    return np.concatenate(found)


def _paths(
    rng: np.random.Generator, twister: Twister, times: range, means: Array
) -> tuple[Array, Array]:
    """(len(times), n, d) states, given the means of the first; and the log of each move's density
    in the model over that in the guide."""
    posterior, chain, span = twister.posterior, twister.chain, slice(times.start, times.stop)
    if posterior.slopes is not None:  # no need to call the model
        slopes, centres = posterior.slopes[span], chain.sites.centres[span]
        offsets = -centres
        offsets[1:] += apply(slopes[1:], centres[:-1])
        matrices = chain.spread[span], chain.gain[span], slopes, chain.sites.roots[span]
        x, logs = kernels.twisted_paths(rng.random(), means, *matrices, chain.shift[span], offsets)
        x += centres[:, None]
    else:
        x, logs = np.empty((len(times), *means.shape)), np.empty((len(times), len(means)))
        for k, t in enumerate(times):
            means = posterior.means(t, x[k - 1]) if k else means
            noise, log_drawn = kernels.twisted_noise(rng.random(), len(means), chain.spread[t])
            x[k], log_plain = twister.states(t, means, noise)
            logs[k] = log_plain - log_drawn
    return x, logs + chain.log_volumes[span, None]
