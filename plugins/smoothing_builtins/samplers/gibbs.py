"""Particle Gibbs with ancestor sampling (Lindsten, Jordan and Schön, 2014)."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar

import attrs
import numpy as np

import smoothing_framework as sf
from smoothing_builtins.samplers.moves import around_mode, chance, scattered_start, thinning
from smoothing_framework import Array, checked, numerics

_Rows = Sequence[sf.Observation | None]
_MOST_THINNING = 10  # bounds the cost of a draw
_FIRST_PARTICLES = 1000  # for the first path, which has no earlier one to keep it near the data
_ACCEPTANCE = 0.44  # the best rate for a random walk in one dimension (Roberts and Rosenthal)
_WARM_UP = "trail"  # the state's key for those draws, as stored files have it


@attrs.frozen(kw_only=True)
class ParticleGibbs(sf.Sampler):
    """Draws the path given the parameters, by conditional SMC, and then each parameter given it.

    It needs few particles however long the series, but is slow to move a parameter that the path
    all but fixes, such as the size of the transition's noise.
    """

    name: ClassVar[str] = "particle-gibbs"
    uses_likelihood: ClassVar[bool] = False
    needs: ClassVar[str] = "log_initial, log_transition"

    n_particles: int = sf.count(default=50, minimum=2)
    n_warm_up: int = sf.count(default=200, minimum=20)

    def check(self, model: sf.StateSpaceModel, has_prior_draws: bool) -> None:
        model.require("log_initial", "log_transition", needed_by=self.label)
        model.check_transition_density(range(1, 2), self.label)

    def start(self, rng: np.random.Generator, target: sf.Target, n_draws: int) -> sf.SamplerState:
        u = scattered_start(rng, target)[0]
        model, precision = target.model(u), np.linalg.inv(around_mode(target).root)
        state = {"u": u, "steps": (precision**2).sum(axis=0) ** -0.5, _WARM_UP: u[None][:0]}
        n, length = max(self.n_particles, _FIRST_PARTICLES), max(map(len, target.series))
        size = 8 * (1 + math.prod(sf.Structure.of(model).state_shape))  # a state and its parent
        sf.require_memory(size * n * length, f"{length} steps of {n} particles", "Use fewer.")
        for k, rows in enumerate(target.series):
            state[f"path {k}"] = conditional_path(rng, model, rows, n, None)
        return state | {"count": np.asarray(0), "thinning": np.asarray(1)}

    def step(
        self, rng: np.random.Generator, target: sf.Target, state: sf.SamplerState, n_draws: int
    ) -> sf.SamplerStep:
        now, count = dict(state), int(state["count"]) + 1
        for _ in range(int(state["thinning"])):
            model = target.model(now["u"])
            for k, rows in enumerate(target.series):
                now[f"path {k}"] = conditional_path(
                    rng, model, rows, self.n_particles, now[f"path {k}"]
                )
            _move_parameters(
                rng, target, now, 1 / math.sqrt(count) if count <= self.n_warm_up else 0.0
            )
        if self.n_warm_up // 2 < count <= self.n_warm_up:
            now[_WARM_UP] = np.vstack([now[_WARM_UP], now["u"]])
        if count == self.n_warm_up:
            now["thinning"] = np.asarray(thinning(now[_WARM_UP], _MOST_THINNING))
        draws = now["u"][None][: int(count > self.n_warm_up)]
        return sf.SamplerStep(
            now | {"count": np.asarray(count)}, draws, count / (self.n_warm_up + n_draws)
        )


def conditional_path(
    rng: np.random.Generator, model: sf.StateSpaceModel, rows: _Rows, n: int, kept: Array | None
) -> Array:
    """A path from a bootstrap filter whose first particle follows `kept`, if that is given."""
    x, logs = checked.sample_initial(model, rng, n), np.zeros(n)
    states, parents = [], np.zeros((len(rows), n), np.intp)
    for t, y in enumerate(rows):
        if t:
            parents[t] = _pick(rng, logs, n, t - 1)
            if kept is not None:
                ahead = checked.log_transition(model, t, x, kept[t : t + 1].repeat(n, axis=0))
                parents[t, 0] = _pick(rng, logs + ahead, 1, t)[0]
            x = checked.sample_transition(model, rng, t, x.take(parents[t], axis=0))
        if kept is not None:
            x[0] = kept[t]
        states.append(x)
        logs = np.zeros(n) if y is None else checked.log_observation(model, t, x, y)
    line = np.full(len(rows), _pick(rng, logs, 1, len(rows) - 1)[0])
    for t in range(len(rows) - 1, 0, -1):
        line[t - 1] = parents[t, line[t]]
    return np.array([x[k] for x, k in zip(states, line, strict=True)])


def _pick(rng: np.random.Generator, logs: Array, n: int, t: int) -> Array:
    _, weights, total, _ = numerics.normalize(logs)
    if total == -math.inf:
        raise sf.ImpossibleObservationError(f"No particle can explain the observation at t={t}.")
    return numerics.independent_indices(rng.random(), weights, n)


def _move_parameters(
    rng: np.random.Generator, target: sf.Target, now: dict[str, Any], gain: float
) -> None:
    """A Metropolis step for each coordinate, whose size learns at the rate `gain`."""

    @np.errstate(all="ignore")
    def log_density(u: Array) -> float:
        if (prior := target.log_prior(u)) == -math.inf:
            return prior
        model = target.model(u)
        return prior + sum(
            _log_joint(model, now[f"path {k}"], rows) for k, rows in enumerate(target.series)
        )

    u, steps = now["u"], now["steps"].copy()
    here = log_density(u)
    for k in range(len(u)):
        proposed = u + steps[k] * rng.standard_normal() * (np.arange(len(u)) == k)
        there = log_density(proposed)
        accept = chance(there - here)
        if rng.random() < accept:
            u, here = proposed, there
        steps[k] *= math.exp(2 * gain * (accept - _ACCEPTANCE))
    now.update(u=u, steps=steps)


def _log_joint(model: sf.StateSpaceModel, path: Array, rows: _Rows) -> float:
    total = checked.log_initial(model, path[:1])[0]
    if len(path) > 1 and not sf.Structure.of(model).reads_time("log_transition"):
        total += checked.log_transition(model, 1, path[:-1], path[1:]).sum()
    else:
        total += sum(
            checked.log_transition(model, t, path[t - 1 : t], path[t : t + 1])[0]
            for t in range(1, len(path))
        )
    seen = ((t, y) for t, y in enumerate(rows) if y is not None)
    return float(
        total + sum(checked.log_observation(model, t, path[t : t + 1], y)[0] for t, y in seen)
    )
