"""Checks that the densities which the grid has used describe the model that the samplers draw."""

import numpy as np

import smoothing_framework as sf
from smoothing_builtins.grid.laws import predicted_law
from smoothing_builtins.grid.passes import Solution
from smoothing_framework import Array, checked, numerics

_DRAWS, _TIMES = 2000, 6  # from a sampler at one time, as `_DISTANCE` assumes; times checked
_MASS_ERROR = 0.02  # a density with jumps is integrated to about a tenth of this
_DISTANCE = 0.08  # between distribution functions: chance gives as much less than once in 1e10


def audit(solution: Solution) -> None:
    """Raise if a density is NaN where the state can be, or does not fit its sampler."""
    densities, rng = solution.transitions.densities, np.random.default_rng(0)
    model, length = densities.model, len(densities.rows)
    undefined = sorted(densities.undefined)
    for t in undefined[:: 1 + len(undefined) // (10 * _TIMES)]:
        x = _predicted_draws(solution, rng, t)
        if densities.rows[t] is not None:
            checked.log_observation(model, t, densities.own(x), densities.rows[t])
    if densities.derived:
        return
    means = solution.moments(smoothed=False)[0, :-1]
    extremes = [means.argmin() + 1, means.argmax() + 1] if length > 1 else []
    for t in np.unique([*np.linspace(0, length - 1, _TIMES).astype(int), *extremes]).tolist():
        if t and solution.at(t - 1)[0].mesh.blurred:
            continue
        x, logs = predicted_law(solution, t, _DRAWS // 4)
        weights, draws = np.exp(logs), np.sort(_predicted_draws(solution, rng, t))
        shares = np.searchsorted(draws, x, "right") / len(draws)
        distance = (np.abs(weights.cumsum() - shares) - weights).max()
        if abs(weights.sum() - 1) > _MASS_ERROR or distance > _DISTANCE:
            part = "transition" if t else "initial"
            raise sf.IncompatibleError(
                f"grid needs log_{part} to be the whole density of what sample_{part} draws, and "
                f"at t={t} it is not: it integrates to {weights.sum():.3g}, and its distribution "
                f"function is {max(distance, 0):.2g} from that of the draws. A density with many "
                "jumps can also look like this to a grid."
            )


def _predicted_draws(solution: Solution, rng: np.random.Generator, t: int) -> Array:
    densities = solution.transitions.densities
    if not t:
        return checked.sample_initial(densities.model, rng, _DRAWS).reshape(-1)
    segment, k = solution.at(t - 1)
    chosen = numerics.systematic_indices(rng.random(), np.exp(segment.filtered[k]), _DRAWS)
    return densities.draws(rng, t, segment.nodes.x[chosen])
