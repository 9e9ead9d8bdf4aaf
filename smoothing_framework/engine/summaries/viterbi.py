"""The most likely path of a finite state (Viterbi, 1967)."""

from collections.abc import Callable

import numpy as np

from smoothing_framework.errors import ImpossibleObservationError, LimitError, UnavailableError
from smoothing_framework.interfaces.filters.marginals import Marginals
from smoothing_framework.interfaces.models import checked
from smoothing_framework.interfaces.smoothers.forward import ForwardPass
from smoothing_framework.interfaces.structure import Structure
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.support import memory

_MOST_STATES = 4096  # the work on their transition matrix takes 670 MB
_DRAWS_EACH, _MOST_DRAWS = 10_000, 1_000_000  # from each state, to find moves of 1 in 1000; in all
_LEAK = 1e-6  # the chance of a step from the path to a state that was left out
_DECLARE = "Give the model n_states = K, for the states 0 to K - 1."


def most_likely_path(
    forward: ForwardPass, n_states: int | None, filtered: Callable[[], Marginals]
) -> Array:
    """Over 0..n_states-1; or else over the states of the filtering laws, and those that follow."""
    model, like = forward.problem.model, forward.first.particles
    structure = Structure.of(model)
    if not structure.finite:
        raise UnavailableError(
            ".most_likely_path() is for a state that is a whole number, and this one is "
            "continuous. Use .smoothed.mean, or .paths."
        )
    model.require("log_initial", "log_transition", needed_by=".most_likely_path()")
    forward.verify()
    if n_states and like[0].size == 1:
        states = np.arange(n_states).astype(like.dtype).reshape(-1, *like.shape[1:])
    else:
        states = _reached(forward, filtered())
    k = len(states)
    memory.require(4 * k * len(forward) + 40 * k * k, f"The most likely path over {k} states")
    sources, targets = states.repeat(k, axis=0), states[np.tile(np.arange(k), k)]
    best, varies = checked.log_initial(model, states), structure.reads_time("log_transition")
    parents, leaks = np.zeros((len(forward), k), np.int32), np.zeros((len(forward), k), bool)
    for t, y in enumerate(forward.observations):
        if t == 1 or (t and varies):
            log_matrix = checked.log_transition(model, t, sources, targets).reshape(k, k)
            leaky = np.exp(log_matrix).sum(axis=1) < 1 - _LEAK
        if t:
            scores = best[:, None] + log_matrix
            parents[t], leaks[t - 1] = scores.argmax(axis=0), leaky
            best = scores.max(axis=0)
        if y is not None and (alive := best > -np.inf).any():
            best[alive] += checked.log_observation(model, t, states[alive], y)
        if best.max() == -np.inf:
            raise ImpossibleObservationError(
                f"No state explains the observation at t={t}. {_DECLARE}"
            )
    path = np.full(len(forward), best.argmax())
    for t in range(len(forward) - 1, 0, -1):
        path[t - 1] = parents[t, path[t]]
    if not n_states and leaks[np.arange(len(path)), path].any():
        raise UnavailableError(
            f"The run did not find every state that the chain can reach. {_DECLARE}"
        )
    return np.asarray(states[path])


def _reached(forward: ForwardPass, filtered: Marginals) -> Array:
    """With many draws from each state, so that the rare ones are there too."""
    rng, seen = np.random.default_rng(0), forward.first.particles[:1]
    for x, _ in filtered.weighted_points():
        seen = _within_limit(np.concatenate([seen, x.astype(seen.dtype)]))
    for t in np.unique(np.linspace(1, len(forward) - 1, 3).astype(int)) if len(forward) > 1 else ():
        starts = seen.repeat(min(_DRAWS_EACH, _MOST_DRAWS // len(seen)), axis=0)
        moved = checked.sample_transition(forward.problem.model, rng, int(t), starts)
        seen = _within_limit(np.concatenate([seen, moved]))
    return seen


def _within_limit(x: Array) -> Array:
    distinct = np.unique(x, axis=0 if x.ndim > 1 else None)
    if len(distinct) > _MOST_STATES:
        raise LimitError(
            f".most_likely_path() takes up to {_MOST_STATES} states. Use .paths instead."
        )
    return np.asarray(distinct)
