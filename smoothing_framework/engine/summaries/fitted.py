"""The law of a function of the state, and of a new observation, at each time."""

import functools
from collections.abc import Callable, Iterator, Mapping
from typing import Any, cast

import numpy as np

from smoothing_framework.engine.summaries import draws
from smoothing_framework.errors import (
    ComponentError,
    IncompatibleError,
    InputError,
    UnavailableError,
)
from smoothing_framework.interfaces.filters.circular import CircularMarginals, described
from smoothing_framework.interfaces.filters.marginals import Marginals, WeightedMarginals
from smoothing_framework.interfaces.models import checked
from smoothing_framework.interfaces.models.linear import LinearObservationModel
from smoothing_framework.interfaces.models.model import StateSpaceModel
from smoothing_framework.interfaces.models.traits import Traits, angles_of
from smoothing_framework.interfaces.smoothers.forward import ForwardPass
from smoothing_framework.interfaces.structure import Structure
from smoothing_framework.numerics.arrays import Array


def function_of(laws: Marginals, f: Callable[[int, Array], Any]) -> Marginals:
    """The laws of f(t, X_t). The moments are taken now, so that a fault in f shows at once."""
    if not callable(f):
        raise InputError(
            f"expect takes a function of (t, x), such as lambda t, x: x > 0; got {f!r}."
        )
    found = _FunctionLaws(functools.partial(_values, laws, f))
    _ = found.mean
    return found


def _values(laws: Marginals, f: Callable[[int, Array], Any]) -> Iterator[tuple[Array, Array]]:
    shape = None
    for t, (x, weights) in enumerate(laws.weighted_points()):
        alive = weights > 0  # f need not exist where the state cannot be
        try:
            values = checked.numbers("f", t, f(t, x[alive]))
        except TypeError as error:
            error.add_note("expect calls f(t, x), with all the states of one time in x.")
            raise
        shape = values.shape[1:2] if shape is None else shape
        if values.shape != (alive.sum(), *shape):
            raise ComponentError(
                f"f returned shape {values.shape} at t={t}, for states of shape {x[alive].shape}; "
                "expected (n,) or (n, k), with the same k at every time."
            )
        if (bad := ~np.isfinite(values)).any():
            raise ComponentError(f"{checked.describe_bad_values('f', t, values, bad)}.")
        yield values + 0, weights[alive]


def require_sampler(model: StateSpaceModel, summary: str) -> None:
    """Raise unless the model can draw observations."""
    try:
        model.require("sample_observation", needed_by=summary)
    except IncompatibleError as error:
        raise UnavailableError(str(error)) from None


def loadings_of(model: StateSpaceModel, times: range) -> Mapping[str, Array]:
    """Those of each component of the signal."""
    if not model.provides("component_loadings"):
        raise UnavailableError(
            f".components is for a model that is a sum of named parts, and {model.label} does not "
            "define component_loadings. Build it with smoothing_builtins.structural."
        )
    return model.component_loadings(times)


def linear_view(model: StateSpaceModel, t: int) -> tuple[Array, Array] | None:
    """H and the noise's variances, if Y_t is H X_t plus Gaussian noise."""
    if not Structure.of(model).observation.linear:
        return None
    matrix, noise = cast(LinearObservationModel, model).linear_observation(t)
    return np.atleast_2d(matrix), np.atleast_2d(noise).diagonal()


def new_observations(
    forward: ForwardPass, states: Marginals, seed: list[int], n_runs: int
) -> Marginals:
    """The laws of a new Y_t, given that X_t has these laws in one of `n_runs` replicates."""
    model, values = forward.problem.model, forward.observations.values
    require_sampler(model, ".fitted")
    angles = angles_of(model, "observation_angles", values[0].size)
    return described(_NewObservations(forward, states, seed, n_runs), Traits(angles=angles))


def draw_observations(forward: ForwardPass, rng: np.random.Generator, t: int, x: Array) -> Array:
    """One for each state, in the shape of the data."""
    try:
        y = checked.sample_observation(forward.problem.model, rng, t, x)
    except ValueError as error:
        error.add_note(
            f"Raised by sample_observation at t={t}, on states from {x.min():.3g} to "
            f"{x.max():.3g}. After a vague start, the first predictions are as vague."
        )
        raise
    row = forward.observations.values[t]
    if y[0].size != row.size:
        raise ComponentError(
            f"sample_observation returned shape {y.shape} at t={t}, and a row of the data has "
            f"shape {row.shape}."
        )
    return y.reshape(len(x), *row.shape)


class _NewObservations(WeightedMarginals):
    def __init__(
        self, forward: ForwardPass, states: Marginals, seed: list[int], n_runs: int
    ) -> None:
        super().__init__(self._draws)
        self._forward, self._states, self._seed, self._n_runs = forward, states, seed, n_runs

    def _draws(self) -> Iterator[tuple[Array, Array]]:
        forward, rng = self._forward, np.random.default_rng(self._seed)
        forward.verify()
        size = forward.observations.values.size + len(forward) * forward.first.particles[0].size
        n = draws.count_for(size, forward.problem.n_particles, self._n_runs)
        equal = np.full(n, 1 / n)
        for t, law in enumerate(self._states.weighted_points()):
            try:
                drawn = draw_observations(forward, rng, t, draws.resampled(rng, *law, n))
            except InputError:  # a covariate may be missing where the observation is
                if not np.isnan(row := forward.observations.values[t]).all():
                    raise
                drawn = np.full((n, *row.shape), np.nan)
            yield drawn, equal

    @functools.cached_property
    def _moments(self) -> tuple[Array, Array]:
        """Those of a linear observation follow from the state's, with no more noise."""
        model, shape = self._forward.problem.model, self._forward.observations.values.shape
        if linear_view(model, 0) is None or isinstance(self._states, CircularMarginals):
            return super()._moments
        self._forward.verify()
        means, variances = [], []
        for t, (mean, cov) in enumerate(
            zip(self._states.mean, self._states.covariance, strict=True)
        ):
            matrix, noise = cast(tuple[Array, Array], linear_view(model, t))
            means.append(matrix @ mean.ravel())
            variances.append((matrix @ cov * matrix).sum(axis=1) + noise)
        return np.reshape(means, shape), np.reshape(variances, shape)


class _FunctionLaws(WeightedMarginals):
    @functools.cached_property
    def mean(self) -> Array:
        """Rounding must not put a probability over one."""
        mean = super().mean
        return np.where((mean > 1) & (mean < 1 + 1e-12), 1.0, mean)
