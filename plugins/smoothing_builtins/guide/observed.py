"""A model with its data, as the guide calls it."""

import functools

import attrs
import numpy as np

import smoothing_framework as sf
from smoothing_builtins.trial_points import probe
from smoothing_framework import Array, checked


@attrs.frozen(eq=False)
class ObservedModel:
    """Takes and gives (n, d) states, whatever shape the model's own have."""

    model: sf.GaussianTransitionModel
    rows: list[sf.Observation | None]
    shape: tuple[int, ...] = attrs.field()
    """That of one of the model's states."""

    @shape.default
    def _shape(self) -> tuple[int, ...]:
        return self.model.initial_gaussian()[0].shape

    @functools.cached_property
    def structure(self) -> sf.Structure:
        """What is known of the model."""
        return sf.Structure.of(self.model)

    @functools.cached_property
    def start(self) -> Array:
        """The mean of X_0, (d,)."""
        return self.model.initial_gaussian()[0].reshape(-1)

    @functools.cached_property
    def roots(self) -> Array:
        """(T + 1, d, d): square roots of the covariance of X_0, and then of each step's noise."""
        first = self.model.initial_gaussian()[1].root
        times = range(1, len(self.rows))
        varies = self.structure.reads_time("transition_factors")
        later = [self.model.transition_factors(t).root for t in (times if varies else times[:1])]
        roots = [first, *later * (1 if varies else len(times))]
        for t, root in enumerate(roots):
            if root.shape != first.shape:
                raise sf.ComponentError(
                    f"transition_cov has shape {root.shape} at t={t}, for states of shape "
                    f"{self.shape}."
                )
        return np.array(roots)

    @functools.cached_property
    def slopes(self) -> Array | None:
        """(T + 1, d, d): each step's matrix, with zeros for X_0, if the transition is linear."""
        if not self.structure.transition.linear:
            return None
        d = self.start.size
        slopes, times = np.zeros((len(self.rows), d, d)), range(1, len(self.rows))
        if asked := times if self.structure.reads_time("linear_transition") else times[:1]:
            slopes[1:] = [self.means(t, np.eye(d)).T for t in asked]
        return slopes

    def own(self, x: Array) -> Array:
        """States in the model's shape."""
        return x.reshape(-1, *self.shape)

    def means(self, t: int, x_prev: Array) -> Array:
        """The mean of X_t from each state."""
        return checked.transition_mean(self.model, t, self.own(x_prev)).reshape(x_prev.shape)

    def log_observation(self, t: int, x: Array) -> Array:
        """The log-density of Y_t at each state; zero if it is missing."""
        if (y := self.rows[t]) is None:
            return np.zeros(len(x))
        return checked.log_observation(self.model, t, self.own(x), y)

    def probe(self, t: int, x: Array) -> Array:
        """`log_observation` at trial points, which it may overwrite."""
        return probe(self.model, t, self.own(x), self.rows[t])

    def probe_means(self, t: int, x_prev: Array) -> Array:
        """`means` at trial points, which it may overwrite; some may not be finite."""
        own = self.own(x_prev)
        values = checked.numbers("transition_mean", t, self.model.transition_mean(t, own))
        if values.shape != own.shape:
            checked.states("transition_mean", t, values, own.shape)  # raises
        return np.asarray(values, np.float64).reshape(x_prev.shape)
