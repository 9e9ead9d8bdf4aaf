"""The states and observations after the data end."""

import contextlib
import copy
import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from smoothing_framework.engine.summaries import calendar, tables
from smoothing_framework.errors import InputError, UnavailableError
from smoothing_framework.interfaces.filters.circular import described
from smoothing_framework.interfaces.filters.marginals import Marginals, WeightedMarginals
from smoothing_framework.interfaces.filters.particles import ParticleSet
from smoothing_framework.interfaces.models import checked
from smoothing_framework.interfaces.models.model import StateSpaceModel
from smoothing_framework.interfaces.models.observations import Observations
from smoothing_framework.interfaces.models.overrides import why_outdated
from smoothing_framework.interfaces.models.traits import Traits, angles_of
from smoothing_framework.numerics.arrays import Array

if TYPE_CHECKING:
    import pandas as pd


class Forecast:
    """The next k states and observations given the data so far; row j is j + 1 steps ahead."""

    def __init__(
        self,
        model: StateSpaceModel,
        rng: np.random.Generator,
        now: ParticleSet | None,
        n: int,
        k: int,
        series: Observations | None = None,
    ) -> None:
        first, x = (0, None) if now is None else (now.t + 1, now.particles)
        weights = np.full(n, 1 / n) if now is None else now.weights
        self.times = np.arange(first, first + k)
        """The values of t."""
        states, observations = [], []
        times = range(first, first + k)
        for t in times:
            with covariates_reaching(model, times, t, explain=series is not None):
                if x is None:
                    x = checked.sample_initial(model, rng, n)
                else:
                    x = checked.sample_transition(model, rng, t, x)
                if model.provides("sample_observation"):
                    observations.append(checked.sample_observation(model, rng, t, x))
            states.append(x)
        self._series, self._traits = series, Traits.of(model, states[0])
        self._loadings = _loadings(model, times)
        self.states = described(marginals_of(states, weights), self._traits)
        """The forecast of the states."""
        self._observations, self._outdated = None, why_outdated(model, "sample_observation")
        if observations:
            angles = angles_of(model, "observation_angles", observations[0][0].size)
            self._data_traits = Traits(angles=angles)
            self._observations = described(marginals_of(observations, weights), self._data_traits)

    @classmethod
    def exact(
        cls,
        model: StateSpaceModel,
        states: Marginals,
        observations: Marginals,
        series: Observations | None,
        traits: Traits,
        first: int | None = None,
    ) -> "Forecast":
        """From the laws of the states and the observations after the series, or from `first` on."""
        first = len(series or ()) if first is None else first
        found, times = cls.__new__(cls), range(first, first + len(states.mean))
        found.times, found._series, found._traits = np.array(times), series, traits
        angles = angles_of(model, "observation_angles", observations.mean[0].size)
        found._data_traits, found._loadings = Traits(angles=angles), _loadings(model, times)
        found.states = described(states, traits)
        found._observations = described(observations, found._data_traits)
        return found

    @property
    def components(self) -> dict[str, Marginals]:
        """The forecast of each component's part of the signal; empty if the model names none."""
        return {name: self.states.combined(z) for name, z in self._loadings.items()}

    @property
    def observations(self) -> Marginals:
        """The forecast of the observations, noise included."""
        if self._observations is None:
            raise UnavailableError(
                "To forecast observations, define the model's sample_observation. "
                f"{self._outdated}".strip()
            )
        return self._observations

    @functools.cached_property
    def index(self) -> "pd.Index[Any]":
        """The data's dates, continued; or t, if they had none."""
        index: pd.Index[Any] = calendar.continued(self._series and self._series.index, self.times)
        return index

    def to_frame(self, quantiles: Sequence[float] = (0.05, 0.5, 0.95)) -> "pd.DataFrame":
        """The means, sds and quantiles of the state and the observation, on `index`."""
        import pandas as pd

        columns = tables.law_columns("state", self.states, quantiles, self._traits.names)
        if self._observations:
            names = self._series.column_names if self._series else ()
            columns |= tables.law_columns("observation", self._observations, quantiles, names)
        return pd.DataFrame(columns, index=self.index)

    def __repr__(self) -> str:
        return f"<Forecast of t={self.times[0]} to {self.times[-1]}: .states, .observations>"

    def _repr_html_(self) -> str:
        table = self.to_frame(()).iloc[:, :8]
        rows = zip(table.index.astype(str), *table.to_numpy(float).T.tolist(), strict=True)
        return tables.as_html("Forecast", {}, [str(table.index.name or ""), *table.columns], rows)

    @classmethod
    def mixed(cls, parts: Sequence["Forecast"]) -> "Forecast":
        """The equal mixture of forecasts that have equally weighted points."""

        def pooled(laws: list[Marginals], traits: Traits) -> Marginals:
            each = zip(*(law.weighted_points() for law in laws), strict=True)
            points = [np.concatenate([x for x, _ in one]) for one in each]
            return described(
                marginals_of(points, np.full(len(points[0]), 1 / len(points[0]))), traits
            )

        found = copy.copy(parts[0])
        found.states = pooled([part.states for part in parts], found._traits)
        if found._observations:
            found._observations = pooled([part.observations for part in parts], found._data_traits)
        return found


@contextlib.contextmanager
def covariates_reaching(
    model: StateSpaceModel, times: range, t: int | None = None, explain: bool = True
) -> Iterator[None]:
    """Explains the error of a model that has no covariates for these times, or for this one."""
    try:
        yield
    except LookupError as error:
        t = times[-1] if t is None else t
        error.add_note(f"Raised in a forecast for t={t}. Do the covariates reach so far?")
        if not explain:
            raise
        raise InputError(
            f"{model.label} cannot go on to t={t} ({error}). To forecast {len(times)} steps, give "
            f"it covariates for t=0 to {times[-1]}; they may be longer than the data."
        ) from error


def _loadings(model: StateSpaceModel, times: range) -> Mapping[str, Array]:
    return model.component_loadings(times) if model.provides("component_loadings") else {}


def marginals_of(points: list[Array], weights: Array) -> Marginals:
    """The laws of points that have the same weights at each time."""
    return WeightedMarginals(functools.partial(zip, points, [weights] * len(points)))
