"""The forward algorithm on a stream, for a state with the values 0 to K - 1."""

import contextlib
import functools
from collections.abc import Sequence

import attrs
import numpy as np

import smoothing_framework as sf
from smoothing_builtins.grid.finite import UNNORMALISED
from smoothing_framework import Array, checked

_MOST_PAIRS = 1e6  # evaluations in a step: beyond it, particles are far quicker
_MOST_FOUND, _CLOSED = 64, 1e-12  # states that are looked for, and the chance of leaving them


class OnlineForward(sf.OnlineSolver):
    """Each value is a particle with its exact weight, so `forward-ffbs` gives the exact sums."""

    def __init__(self, problem: sf.Problem) -> None:
        model, structure = problem.model, sf.Structure.of(problem.model)
        if structure.finite:
            model.require("log_initial", "log_transition", needed_by=problem.filter.label)
        if not (count := structure.finite and _count_states(model, structure)):
            raise sf.IncompatibleError(
                f"{problem.filter.label} looks at the whole series before its first step, unless "
                "the state is finite and the model has n_states. Use sf.smooth, or another filter."
            )
        self._x = np.arange(count).reshape(-1, *structure.state_shape)
        self._problem = attrs.evolve(problem, n_particles=int(count))
        self._smoother: sf.OnlineSmoother = sf.create(
            "smoother", "forward-ffbs", max_cost=_MOST_PAIRS
        )
        self._smoother.check(self._problem)

    def update(
        self, rng: np.random.Generator, t: int, statistics: sf.Statistics, y: sf.Observation | None
    ) -> tuple[sf.Statistics, float]:
        model, x, recent = self._problem.model, self._x, self._recent(t - 1, statistics)
        if recent:
            logs = sf.backward_kernel(model, recent[-1]).log_predictive(x)
        else:
            logs = checked.log_densities("log_initial", 0, model.log_initial(x.copy()), len(x))
        if abs(np.exp(logs).sum() - 1) > UNNORMALISED:
            raise sf.ComponentError(
                f"At t={t}, the probabilities of {model.label} over the states 0 to {len(x) - 1} "
                "do not sum to one. Check n_states, log_initial and log_transition."
            )
        if y is not None:
            possible = logs > -np.inf  # the density need not exist for the others
            logs[possible] += checked.log_observation(model, t, x[possible], y)
        if logs.max() == -np.inf:
            raise sf.ImpossibleObservationError(
                f"No state can explain the observation at t={t}. Check the value and the model's "
                "support, or mark it missing with NaN."
            )
        now = sf.ParticleSet.weigh(t, x, logs, ancestors=None)
        recent = [*recent, now][-self._smoother.window(self._problem) :]
        sums = {key: value for key, value in statistics.items() if key != "log_weights"}
        new = dict(self._smoother.update(rng, self._problem, recent, sums))
        new["log_weights"] = np.array([one.log_weights for one in recent])
        return new, 0.0 if y is None else now.log_evidence

    def estimate(self, t: int, statistics: sf.Statistics) -> Sequence[Array | None]:
        return self._smoother.estimate(self._problem, self._recent(t, statistics), statistics)

    def filtered(self, t: int, statistics: sf.Statistics) -> sf.Marginals:
        weights = self._recent(t, statistics)[-1].weights
        return sf.WeightedMarginals(functools.partial(zip, [self._x], [weights]))

    def _recent(self, t: int, statistics: sf.Statistics) -> list[sf.ParticleSet]:
        rows = statistics.get("log_weights", np.zeros(0))
        return [
            sf.ParticleSet.weigh(s, self._x, logs.copy(), ancestors=None)
            for s, logs in enumerate(rows, t + 1 - len(rows))
        ]


@np.errstate(all="ignore")
def _count_states(model: sf.StateSpaceModel, structure: sf.Structure) -> int | None:
    """`n_states`; or else the first K for which no step ever leaves the values 0 to K - 1."""
    if isinstance(declared := getattr(model, "n_states", None), int | np.integer):
        return int(declared)
    first = checked.sample_initial(model, np.random.default_rng(0), 2)
    if first.dtype == bool or structure.reads_time("log_transition"):
        return None
    with contextlib.suppress(LookupError, ValueError):  # past the end of a table
        for count in range(1, _MOST_FOUND + 1):
            x = np.arange(count).reshape(-1, *structure.state_shape)
            steps = checked.log_transition(
                model, 1, x.repeat(count, axis=0), np.concatenate([x] * count)
            )
            logs = np.vstack([checked.log_initial(model, x), steps.reshape(count, count)])
            if np.all(np.abs(np.exp(logs).sum(axis=1) - 1) < _CLOSED):
                return count
    return None
