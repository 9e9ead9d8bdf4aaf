"""The climb by quasi-Newton steps on the score."""

import numpy as np

from smoothing_framework.estimation.surface import Point, Surface
from smoothing_framework.numerics.arrays import Array

_NEAR = 0.15  # a gain in log-likelihood of this much is a step of about half a standard error
_MOST_STEPS = 60


def climb(surface: Surface, u: Array, metric: Array, n_particles: int) -> tuple[Array, Array]:
    """BFGS from a guess at the information, until noise hides the way; returns both, improved.

    Every evaluation has the same random numbers, so that differences are less noisy than values.
    """
    seed = surface.new_seed()
    (here,) = surface.evaluate([(u, seed)], n_particles)
    surface.record("newton", n_particles, u, here.log_likelihood)
    dear = surface.is_long
    calm, to_probe, near = 0, dear, 0.6 if dear else _NEAR
    for _ in range(_MOST_STEPS):
        whole = surface.limited(np.linalg.solve(metric, here.sums))
        for cuts in range(4):
            step = whole / 3**cuts
            there = surface.attempt(here.u + step, seed, n_particles)
            if _improves(here, there):
                break
        else:
            break
        change = here.sums - there.sums
        # A short step is mostly noise, but a metric that is too flat takes long steps for short.
        if not dear or cuts or max(step @ metric @ step, step @ change) > 1:
            metric = secant_update(metric, step, change)
        here = there
        surface.record("newton", n_particles, here.u, here.log_likelihood)
        gain = here.sums @ np.linalg.solve(metric, here.sums) / 2
        calm = calm + 1 if gain < near else 0
        if to_probe and gain < 1:
            # BFGS knows nothing of directions that it has not moved in, and may only seem near.
            metric = _probed(surface, here, metric, seed, n_particles)
            calm, to_probe = 1, False
        elif calm >= (2 if dear else 3):  # on a ridge, the metric needs a few steps to relax
            return here.u + surface.limited(np.linalg.solve(metric, here.sums)), metric
    return here.u, metric


def _improves(here: Point, there: Point) -> bool:
    """Where the log-likelihoods are within their noise of each other, the scores decide."""
    rise = there.log_likelihood - here.log_likelihood
    return bool(rise > -0.5 or (rise > -5 and (here.sums + there.sums) @ (there.u - here.u) > 0))


def _probed(
    surface: Surface, here: Point, metric: Array, seed: np.random.SeedSequence, n_particles: int
) -> Array:
    """The metric, rescaled along each coordinate."""
    for axis in np.diag(metric.diagonal() ** -0.5):
        step = surface.limited(3 * axis, 0.5)
        there = surface.attempt(here.u + step, seed, n_particles)
        if there.log_likelihood > -np.inf:
            expected = metric @ step
            ratio = float(np.clip(step @ (here.sums - there.sums) / (step @ expected), 0.01, 10))
            metric = metric + (ratio - 1) * np.outer(expected, expected) / (step @ expected)
    return metric


def secant_update(metric: Array, step: Array, change: Array) -> Array:
    """The BFGS update with Powell's damping, which keeps it positive under noise."""
    expected = metric @ step
    promised, found = step @ expected, step @ change
    if not promised > 0:
        return metric
    if found < 0.2 * promised:
        share = 0.8 * promised / (promised - found)
        change = share * change + (1 - share) * expected
    return np.asarray(
        metric
        - np.outer(expected, expected) / promised
        + np.outer(change, change) / (step @ change)
    )
