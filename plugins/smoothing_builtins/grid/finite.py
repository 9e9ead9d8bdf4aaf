"""The forward pass of a state that is a whole number, and the search for its values."""

import numpy as np

import smoothing_framework as sf
from smoothing_builtins.grid.mesh import States
from smoothing_builtins.grid.passes import Solution, Stretch
from smoothing_builtins.grid.transitions import Transitions
from smoothing_framework import Array, checked

_LEAK = 1e-11  # the chance of a step to a state that is left out, which rounding may explain
UNNORMALISED = 1e-6  # and the error in probabilities that a user may have rounded
_PATHS = 256  # simulated for a first set of states; the leaks reveal those that they miss


def solve(transitions: Transitions) -> Solution:
    """On 0..K-1 if the model has `n_states`; else on the states that draws and leaks reveal."""
    densities = transitions.densities
    declared = getattr(densities.model, "n_states", None)
    states = _drawn(transitions) if declared is None else np.arange(declared)
    while declared is not None or len(states) <= transitions.most_nodes:
        stretch = Stretch(range(len(densities.rows)), States(states))
        wider = states if declared is not None else _wider(transitions, states)
        try:
            solution = Solution.of(transitions, [(stretch, len(states), 0.5)])
        except sf.ImpossibleObservationError:
            if len(wider) == len(states) or len(wider) > transitions.most_nodes:
                raise
        else:
            leak = _leak(solution, smoothed=declared is None)
            if leak < (_LEAK if len(wider) > len(states) else UNNORMALISED):
                _require_defined(solution)
                return solution
            if len(wider) == len(states):
                raise sf.IncompatibleError(
                    f"The probabilities of {densities.model.label} over the states {states[0]} to "
                    f"{states[-1]} do not sum to one. Check n_states, log_initial and "
                    "log_transition."
                )
        states = wider
    raise sf.LimitError(
        f"grid found over {transitions.most_nodes} states that {densities.model.label} can reach. "
        "If they are 0 to K - 1, give the model n_states = K; or name another filter, or none."
    )


def _drawn(transitions: Transitions) -> Array:
    densities, rng = transitions.densities, np.random.default_rng(0)
    x = checked.sample_initial(densities.model, rng, _PATHS).reshape(-1)
    seen = np.unique(x)
    for t in range(1, len(densities.rows)):
        x = densities.draws(rng, t, x)
        if len(seen := np.union1d(seen, x)) > transitions.most_nodes:
            break
    return seen


def _wider(transitions: Transitions, states: Array) -> Array:
    """With the gaps filled and the ends moved out, as far as the model takes them."""
    if states.dtype == bool:
        return np.array([False, True])
    densities, low, high = transitions.densities, int(states[0]), int(states[-1])
    if high - low > transitions.most_nodes:
        return states
    step = max((high - low) // 2, 4)
    while True:
        # A negative index would count from the end of a table, so only a model that goes there may.
        x = np.arange(low - step if low < 0 else max(low - step, 0), high + step + 1)
        try:
            densities.log_initial(x)
            if len(densities.rows) > 1:
                densities.log_transition(1, x, x)
        except (LookupError, ValueError):
            if not step:
                return states
            step //= 2
        else:
            return x


def _leak(solution: Solution, smoothed: bool) -> float:
    """The largest chance that a step leaves the states, from the filtering or the smoothed law."""
    (segment,) = solution.segments
    logs = np.maximum(segment.filtered, solution.smoothed[0]) if smoothed else segment.filtered
    leaks = [abs(np.exp(solution.log_predicted(0, segment.nodes.x)).sum() - 1)]
    for times, matrix in segment.repeats:
        lost = np.abs(np.exp(matrix.dense()).sum(axis=0) - 1)
        leaks.append((np.exp(logs[times.start - 1 : times.stop - 1]) @ lost).max())
    return float(max(leaks))


def _require_defined(solution: Solution) -> None:
    """A NaN for a state that can be reached is the model's fault."""
    densities, (segment,) = solution.transitions.densities, solution.segments
    for t in sorted(densities.undefined):
        x = segment.nodes.x[solution.log_predicted(t, segment.nodes.x) > -np.inf]
        if densities.rows[t] is not None:
            checked.log_observation(densities.model, t, densities.own(x), densities.rows[t])
