"""Smoothing with lags that the data choose."""

import functools
from collections import deque
from typing import ClassVar

import attrs
import numpy as np

import smoothing_framework as sf
from smoothing_builtins.smoothers import forgetting, kernels
from smoothing_builtins.smoothers.path_space import Genealogy
from smoothing_builtins.smoothers.trajectories import lineages
from smoothing_framework import Array

_SHORT = 20  # observations: on so few, no lag would be much shorter than the series
_MARGIN = 2  # times the lag at which a correlation is lost in noise, which squares what is left
_THIN = 10  # distinct first states among the paths
_PARTICLES_A_FOUNDER = 50  # with few particles, fewer first states are to be expected


@attrs.frozen(kw_only=True)
class AdaptiveLag(sf.BackwardSmoother):
    """Settles each state once the particles have forgotten it. It needs no transition density.

    Each time has its own lag. More particles can see a smaller correlation, so the lags grow with N
    and their bias goes to zero. `.paths` are those of `path-space`.
    """

    name: ClassVar[str] = "adaptive-lag"
    needs: ClassVar[str] = "ancestry"
    gives: ClassVar[tuple[str, ...]] = ("smoothed", "paths")
    variance_rates: ClassVar[tuple[float, float]] = (0.5, 1.0)
    fallback_rank: ClassVar[float | None] = 90.0

    def check(self, problem: sf.Problem) -> None:
        problem.require_ancestry(self.label)

    def worth_trying(self, problem: sf.Problem) -> bool:
        return (problem.n_observations or 0) > _SHORT

    def memory_needed(self, problem: sf.Problem, state_bytes: int) -> int:
        tables = 16 * (problem.n_observations or 1) * problem.n_particles
        return super().memory_needed(problem, state_bytes) + tables

    def smooth(self, rng: np.random.Generator, forward: sf.ForwardPass) -> sf.Smoothing:
        history = forward.store()
        times, ends = np.arange(len(history)), forgetting.generations(history, forward.records()[1])
        measured, depths = forgetting.memories(history, ends)
        reaches = np.maximum.accumulate(measured + np.outer([_MARGIN, 2 * _MARGIN], depths), axis=1)
        horizons = ends[reaches.clip(max=len(ends) - 1)][:, np.searchsorted(ends[measured], times)]
        ancestry = history.log_weights, *history.ancestry(range(len(history)))
        weights, later = (kernels.descendant_weights(*ancestry, one) for one in horizons)
        pairs = [_sums(one, history, weights, later) for one in forward.problem.functionals]
        genealogy = Genealogy(forward, rng.random())
        return sf.Smoothing(
            estimates=[None if pair is None else pair[0] for pair in pairs],
            marginals=sf.WeightedMarginals(functools.partial(zip, history.particles, weights)),
            paths=genealogy.paths,
            path_doubts=_path_doubts(genealogy),
            ess=1 / np.einsum("ti,ti->t", weights, weights),
            lags=horizons[0] - times,
            lag_biases=[None if pair is None else pair[0] - pair[1] for pair in pairs],
        )


def _sums(
    functional: sf.AdditiveFunctional, history: sf.History, weights: Array, later: Array
) -> Array | None:
    """The functional under both tables of weights."""
    if functional.is_state:
        return np.array([np.tensordot(w, history.particles, 2) for w in (weights, later)])
    recent: deque[sf.ParticleSet] = deque(maxlen=functional.lag + 1)
    total = None
    for t, current in enumerate(history):
        recent.append(current)
        if t >= functional.lag:
            values = functional.evaluate(t, lineages(recent, functional.lag), weights[t] + later[t])
            term = np.array([sf.weighted_mean(w[t], values) for w in (weights, later)])
            total = sf.add_term(total, term, t)
    return total


def _path_doubts(genealogy: Genealogy) -> dict[str, str]:
    n = genealogy.forward.problem.n_particles
    if genealogy.n_founders() >= min(_THIN, n / _PARTICLES_A_FOUNDER):
        return {}
    return {
        "paths": "These paths share a few early ancestors, as whole paths must without a "
        "transition density. Use .smoothed or a functional, which do not, or far more particles."
    }
