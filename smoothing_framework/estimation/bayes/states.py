"""The states with the parameters integrated out: a mixture over draws of the parameters."""

import functools
import warnings
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from smoothing_framework.engine.choice import Choice
from smoothing_framework.engine.results import SmoothingResult
from smoothing_framework.engine.runner import Job
from smoothing_framework.engine.settings import Settings
from smoothing_framework.engine.summaries import draws
from smoothing_framework.engine.summaries.forecast import Forecast
from smoothing_framework.errors import DegeneracyWarning
from smoothing_framework.interfaces.filters.circular import described
from smoothing_framework.interfaces.filters.marginals import Marginals, WeightedMarginals
from smoothing_framework.interfaces.filters.particles import ParticleSet
from smoothing_framework.interfaces.models.model import StateSpaceModel
from smoothing_framework.interfaces.models.observations import Observations
from smoothing_framework.interfaces.models.traits import Traits
from smoothing_framework.interfaces.smoothers.functionals import Functionals
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.support import memory, seeds
from smoothing_framework.support.layout import Layout
from smoothing_framework.support.parallel import progress

_POINTS = 50  # that are kept of each run's law at each time


def quiet_run(
    model: StateSpaceModel, series: Observations, functional: Functionals, rng: np.random.Generator
) -> SmoothingResult:
    """What `sf.smooth` gives by default, without the warning of its doubts."""
    settings = Settings(None, None, seed=rng, sized=False)
    choice: Choice[SmoothingResult] = Choice(Job.of(model, series, functional, settings), settings)
    shared = seeds.fixed(rng)
    while attempt := choice.attempt:
        choice.report(attempt.call(attempt.job.run, shared, attempt.stop_early))
    return choice.result


@attrs.frozen(eq=False)
class Mixture:
    """One smoothing run for each of some draws."""

    models: Sequence[StateSpaceModel]
    series: Observations
    layout: Layout
    estimates: Array
    smoothed: Marginals
    points: Array
    """(T + 1, len(models), _POINTS[, d])."""

    @classmethod
    def of(
        cls,
        models: Sequence[StateSpaceModel],
        series: Observations,
        functional: Functionals,
        rng: np.random.Generator,
    ) -> "Mixture":
        """Each run chooses its own method. Doubts about them come as one warning."""
        estimates, moments, doubts, points = [], [], [], None
        with progress("smoothing", len(models)) as tick:
            for k, model in enumerate(models):
                run = quiet_run(model, series, functional, rng)
                laws = run.smoothed
                some = np.array(
                    [draws.resampled(rng, *law, _POINTS) for law in laws.weighted_points()]
                )
                if points is None:
                    memory.require(some.nbytes * len(models), "Keeping the states of each draw")
                    points = np.empty((len(some), len(models), *some.shape[1:]), some.dtype)
                points[:, k], layout = some, Layout.of(run.estimate)
                estimates.append(layout.flatten(run.estimate))
                moments.append((laws.mean, laws.variance))
                doubts += list(run.doubts.values())[:1]
                tick()
        if len(doubts) > 0.1 * len(models):
            message = (
                f"The states are in doubt at {len(doubts)} of {len(models)} draws. {doubts[0]}"
            )
            warnings.warn(message, DegeneracyWarning, stacklevel=5)
        assert points is not None
        pooled = _Mixed(points.reshape(len(points), -1, *points.shape[3:]), np.array(moments))
        smoothed = described(pooled, Traits.of(models[0], points[0, 0]))
        return cls(models, series, layout, np.array(estimates), smoothed, points)

    def forecast(self, rng: np.random.Generator, steps: int) -> Forecast:
        """Each draw's last states go on under its own parameters."""
        last, parts = len(self.series) - 1, []
        memory.require(4 * steps * self.points[-1].nbytes, f"A forecast of {steps} steps")
        for model, x in zip(self.models, self.points[-1], strict=True):
            now = ParticleSet.weigh(last, x.repeat(2, axis=0), np.zeros(2 * len(x)), ancestors=None)
            parts.append(Forecast(model, rng, now, 2 * len(x), steps, self.series))
        return Forecast.mixed(parts)


class _Mixed(WeightedMarginals):
    """The moments come from those of the runs, which have less noise than the points."""

    def __init__(self, points: Array, moments: Array) -> None:
        equal = np.full(points.shape[:2], 1 / points.shape[1])
        super().__init__(functools.partial(zip, points, equal))
        means, variances = moments[:, 0], moments[:, 1]
        self._found: Any = means.mean(axis=0), variances.mean(axis=0) + means.var(axis=0)

    @property
    def mean(self) -> Array:
        return np.asarray(self._found[0])

    @property
    def variance(self) -> Array:
        return np.asarray(self._found[1])


def representatives(rng: np.random.Generator, u: Array, count: int) -> Array:
    """One of the draws from each of `count` equal cells of their space, with neighbours adjacent.

    Means over them have far less noise than over as many draws picked blindly.
    """
    scales = u.std(axis=0) + 1e-300

    def picked(cell: Array, n: int) -> list[Array]:
        if n == 1:
            return [cell[rng.integers(len(cell))]]
        cell = cell[cell[:, (cell.std(axis=0) / scales).argmax()].argsort(kind="stable")]
        cut = round(len(cell) * (n // 2) / n)
        return picked(cell[:cut], n // 2) + picked(cell[cut:], n - n // 2)

    return np.array(picked(u, min(count, len(u))))
