"""A model with its data, as the grid calls it.

Nodes can lie where no particle would go, so NaN there only means "not here". `audit` makes sure
that it was not more than that.
"""

import functools
import math
from typing import Any, cast

import numpy as np

import smoothing_framework as sf
from smoothing_framework import Array, checked, numerics

_START_SDS, _START_DRAWS = np.linspace(-10, 10, 41), 64  # first guesses of where X_0 lies


class Densities:
    """Takes and gives (n,) states, though the model's own may be (n, 1)."""

    def __init__(self, model: sf.StateSpaceModel, rows: list[sf.Observation | None]) -> None:
        self.model, self.rows = model, rows
        self.undefined: set[int] = set()
        """The times at which a density was NaN somewhere."""
        self.structure = sf.Structure.of(model)
        self.derived = self.structure.initial.gaussian and self.structure.transition.gaussian
        """Whether the samplers and the densities agree by construction."""
        if self.derived:
            mean, noise = cast(sf.GaussianTransitionModel, model).initial_gaussian()
            draws = mean + noise.root[0, 0] * _START_SDS.reshape(-1, *[1] * mean.ndim)
        else:
            draws = checked.sample_initial(model, np.random.default_rng(0), _START_DRAWS)
        self.shape = draws.shape[1:]
        self.starts = np.unique(draws)
        """Where X_0 tends to be; a single state if it is known."""

    @functools.cached_property
    def finite(self) -> bool:
        """Whether the states are whole numbers."""
        return self.starts.dtype.kind != "f" and (len(self.rows) < 2 or self.structure.finite)

    def own(self, x: Array) -> Array:
        """A copy of the states, in the model's shape."""
        return x.reshape(-1, *self.shape).copy()

    def log_initial(self, x: Array) -> Array:
        """The log-density of X_0, or the log-probability."""
        if len(self.starts) == 1 and not (self.structure.initial.has_density and self.finite):
            return np.where(x == self.starts[0], 0.0, -np.inf)
        return self._logs("log_initial", 0, self.model.log_initial(self.own(x)), len(x))

    def log_transition(self, t: int, x_prev: Array, x: Array) -> Array:
        """For pairs of states."""
        returned = self.model.log_transition(t, self.own(x_prev), self.own(x))
        return self._logs("log_transition", t, returned, len(x))

    def log_observation(self, t: int, x: Array) -> Array:
        """The log-density of y_t; zero if it is missing."""
        if (y := self.rows[t]) is None:
            return np.zeros(len(x))
        returned = self.model.log_observation(t, self.own(x), checked.own(y))
        return self._logs("log_observation", t, returned, len(x))

    def table(self, times: range, x: Array) -> Array:
        """`log_observation` at each of these times."""
        if len(times) > 1 and self._linear is not None:
            y, loadings, weights, peaks = self._linear[:, times.start : times.stop, None]
            table = y - loadings * x
            table *= table
            table *= weights
            return np.asarray(np.fmax(np.subtract(peaks, table, table), -np.inf, table))
        if len(times) > 1 and (table := self._at_once(times, x)) is not None:
            return table
        table, method = np.zeros((len(times), len(x))), self.model.log_observation
        table[0], rows = self.log_observation(times[0], x), self.rows[times.start + 1 : times.stop]
        if not rows:
            return table
        for t, y, states, row in zip(
            times[1:], rows, self.copies(x, len(rows)), table[1:], strict=True
        ):
            if y is not None:
                logs = method(t, states, y.copy() if type(y) is np.ndarray else y)
                plain = type(logs) is np.ndarray and logs.shape == x.shape
                row[:] = logs if plain else self._logs("log_observation", t, logs, len(x))
        if numerics.count_bad_densities(table.ravel()):
            bad = ~(table < np.inf)
            self.undefined.update((times.start + np.flatnonzero(bad.any(axis=1))).tolist())
            table[bad] = -np.inf
        return table

    def _at_once(self, times: range, x: Array) -> Array | None:
        """The model's own table, if it has one that agrees with `log_observation`."""
        if self._values is None:
            return None
        y = self._values[times.start : times.stop].copy()
        missing = np.asarray(np.isnan(y).reshape(len(y), -1).all(axis=1))
        table = np.array(self.model.log_observation_table(times, self.own(x), y), float, order="C")
        if table.shape == (len(times), len(x)):
            table[missing], k = 0.0, len(times) - 1 - int(missing[::-1].argmin())
            if numerics.count_bad_densities(table.ravel()):
                return None
            seen = np.exp(self.log_observation(times[k], x))
            if (abs(np.exp(table[k]) - seen) <= 1e-8 * seen + 1e-100).all():
                return table
        raise sf.ComponentError(
            f"log_observation_table must have shape {len(times), len(x)}, and the values of "
            "log_observation."
        )

    @functools.cached_property
    def _values(self) -> Array | None:
        """The rows as one array, if the model has a table of its `log_observation`."""
        if not self.structure.observation.has_table:
            return None
        blank = next((y * np.nan for y in self.rows if y is not None), np.nan)
        return np.array([blank if y is None else y for y in self.rows], float)

    @functools.cached_property
    def _linear(self) -> Array | None:
        """If each log g is peak - weight (y - loading x)^2: rows of y, loading, weight, peak."""
        if not self.structure.observation.linear:
            return None
        model = cast(sf.LinearObservationModel, self.model)
        seen = [t for t, y in enumerate(self.rows) if y is not None]
        try:
            y = np.array([self.rows[t] for t in seen], float).reshape(len(seen))
            asked = seen if self.structure.reads_time("linear_observation") else seen[:1]
            found = np.array([np.array(model.linear_observation(t), float) for t in asked])
            loadings, variances = found.reshape(len(asked), 2).T
        except ValueError:  # matrices, which the model's own method handles
            return None
        if not (np.isfinite(found).all() and (variances > 0).all()):
            return None
        parts = np.zeros((4, len(self.rows)))
        parts[0, seen] = y
        parts[1:, seen] = loadings, 0.5 / variances, -0.5 * np.log(2 * np.pi * variances)
        return parts

    def copies(self, x: Array, count: int) -> Array:
        """`own`, so many times."""
        return np.tile(x, count).reshape(count, -1, *self.shape)

    def draws(self, rng: np.random.Generator, t: int, x_prev: Array) -> Array:
        """An X_t from each state."""
        return checked.sample_transition(self.model, rng, t, self.own(x_prev)).reshape(-1)

    def _logs(self, method: str, t: int, returned: Any, n: int) -> Array:
        values = np.asarray(checked.numbers(method, t, returned), np.float64)
        if values.shape != (n,):
            checked.log_densities(method, t, values, n)  # raises
        if numerics.count_bad_densities(values):
            self.undefined.add(t)
            values[~(values < np.inf)] = -np.inf
        return values

    def under(self, model: sf.StateSpaceModel) -> "Densities":
        """The same series, under the model with other values of its parameters."""
        other = Densities(model, self.rows)
        vars(other)["_values"] = self._values
        return other


def require_scalar_densities(model: sf.StateSpaceModel, needed_by: str) -> None:
    """Raise unless a grid can serve this model."""
    model.require("log_transition", needed_by=needed_by)
    structure = sf.Structure.of(model)
    if math.prod(shape := structure.state_shape) > 1:
        raise sf.IncompatibleError(
            f"{needed_by} needs a scalar state, and that of {model.label} has shape {shape}. "
            "Name another method, or none."
        )
    if structure.initial.diffuse:
        raise sf.IncompatibleError(
            f"{needed_by} needs a proper start, and that of {model.label} is diffuse. Name another "
            "method, or none."
        )
    if not structure.initial.has_density and len(Densities(model, []).starts) > 1:
        model.require("log_initial", needed_by=needed_by)
