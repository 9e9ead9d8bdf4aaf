"""The Kalman filter, as a plugin."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar, cast

import attrs
import numpy as np

import smoothing_framework as sf
from smoothing_builtins.kalman import kernels
from smoothing_builtins.kalman.filtering import FilteringLaws, KalmanFiltering
from smoothing_builtins.kalman.forward import Forward, require_linear, row_shape, system_of
from smoothing_builtins.kalman.likelihood import KalmanLikelihood
from smoothing_builtins.whole_series import WholeSeriesFilter, as_series
from smoothing_framework import numerics


@attrs.frozen(kw_only=True)
class Kalman(WholeSeriesFilter):
    """Exact, for a linear Gaussian model. The start may be diffuse, and either noise singular."""

    name: ClassVar[str] = "kalman"
    needs: ClassVar[str] = "a model that is linear and Gaussian throughout"
    tracks_ancestry: ClassVar[bool] = False
    default_smoother: ClassVar[str | None] = "kalman"
    fallback_rank: ClassVar[float | None] = 10.0
    precision: ClassVar[float | None] = 1e-12

    def check(self, model: sf.StateSpaceModel) -> None:
        require_linear(model)

    def check_smoother(self, model: sf.StateSpaceModel, smoother: Any) -> None:
        if smoother.default_filter != self.name and sf.Structure.of(model).initial.diffuse:
            raise sf.IncompatibleError(
                f"{smoother.label} needs particles from each filtering law, and after a diffuse "
                "start the first of those are flat."
            )

    def for_series(
        self, model: sf.StateSpaceModel, observations: Sequence[sf.Observation | None]
    ) -> "FittedKalman":
        self.check(model)
        shape = row_shape(model) if all(y is None for y in observations) else ()
        return FittedKalman(self.label, as_series(observations, shape))

    def smooth_likelihood(
        self,
        rng: np.random.Generator,
        model: sf.StateSpaceModel,
        observations: Sequence[sf.Observation | None],
        n: int,
        near: sf.Likelihood | None,
        quick: bool,
    ) -> sf.Likelihood:
        series = self.for_series(model, observations).series
        return KalmanLikelihood().bind(rng, model, series, n, near, quick)


@attrs.define(eq=False, weakref_slot=False)
class _Draws(sf.ParticleSet):
    laws: FilteringLaws = attrs.field(kw_only=True)
    """Handed on from step to step, so that the series is filtered once."""


@attrs.frozen(eq=False, repr=False)
class FittedKalman(sf.ForwardFilter):
    """The Kalman filter of one series. Its particles are independent draws from its laws."""

    tracks_ancestry: ClassVar[bool] = False

    _label: str
    series: sf.Observations

    @property
    def label(self) -> str:
        return self._label

    def solve_series(self, rng: np.random.Generator, model: sf.StateSpaceModel) -> KalmanFiltering:
        return KalmanFiltering.of(model, self.series)

    def initialize(
        self, rng: np.random.Generator, model: sf.StateSpaceModel, n: int, y: sf.Observation | None
    ) -> sf.ParticleSet:
        first = sf.Observations(self.series.values[:1], False)
        return _drawn(
            rng, 0, FilteringLaws(Forward(system_of(model, first), first.values, True)), n
        )

    def step(
        self,
        rng: np.random.Generator,
        model: sf.StateSpaceModel,
        previous: sf.ParticleSet,
        y: sf.Observation | None,
    ) -> sf.ParticleSet:
        laws = cast(_Draws, previous).laws if previous.t else self.solve_series(rng, model).laws
        return _drawn(rng, previous.t + 1, laws, len(previous.weights))


def _drawn(rng: np.random.Generator, t: int, laws: FilteringLaws, n: int) -> _Draws:
    mean, cov = (laws.filtered.means[t], laws.filtered.finite[t]) if t else laws.last()
    root = kernels.square_root(cov)
    normals = numerics.normals(rng.random(), n * root.shape[1]).reshape(n, root.shape[1])
    x = (mean + normals @ root.T).reshape(n, *laws.forward.system.initial_mean.shape)
    logs, evidence = np.full(n, -math.log(n)), float(laws.forward.terms[t])
    return _Draws(t, x, logs, np.full(n, 1 / n), None, evidence, float(n), laws=laws)
