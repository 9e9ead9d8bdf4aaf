"""Whole backward paths of a Gaussian transition, many steps to one compiled call."""

import numpy as np

from smoothing_framework import numerics
from smoothing_framework.engine.backward.kernel import unreachable
from smoothing_framework.interfaces.models import checked
from smoothing_framework.interfaces.models.gaussian import GaussianTransitionModel
from smoothing_framework.interfaces.smoothers.history import History
from smoothing_framework.interfaces.structure import Structure
from smoothing_framework.numerics.arrays import Array

_BLOCK_SIZE = 2**15  # numbers in a block of means, which then stays in cache


def metropolis_paths(
    rng: np.random.Generator,
    model: GaussianTransitionModel,
    history: History,
    indices: Array,
    n_steps: int,
) -> None:
    """Fill each row of `indices` from the next, as `GaussianKernel.sample_mcmc` would.

    It is (T + 1, paths), and its last row is given. The history must have its ancestors.
    """
    size = history.particles[0].size
    height = max(_BLOCK_SIZE // size, 1)
    varies = Structure.of(model).reads_time("transition_factors")
    for stop in range(len(history) - 1, 0, -height):
        start = max(stop - height, 0)
        times = range(start + 1, stop + 1)
        particles = np.asarray(history.particles[start : stop + 1], np.float64)
        means = np.empty(particles[1:].shape)
        for t, x, mean in zip(times, history.particles[start:stop], means, strict=True):
            mean[:] = checked.transition_mean(model, t, x)
        noises = [model.transition_factors(t) for t in (times if varies else times[:1])]
        noises[0].flat(means[0])  # raises if the shapes differ
        block = indices[start : stop + 1].astype(np.intp)
        stuck = numerics.metropolis_sweep(
            rng.random((len(times), n_steps))[::-1].copy(),
            means.reshape(-1, size),
            history.log_weights[start:stop],
            particles[1:].reshape(-1, size),
            np.array([noise.whitener for noise in noises]),
            *history.ancestry(times),
            block,
        )
        if stuck >= 0:
            raise unreachable(times[stuck])
        indices[start:stop] = block[:-1]
