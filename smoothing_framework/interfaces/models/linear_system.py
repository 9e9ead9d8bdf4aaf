"""A linear Gaussian model's matrices over a series, as the Kalman kernels take them."""

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from smoothing_framework import numerics
from smoothing_framework.errors import ComponentError, IncompatibleError
from smoothing_framework.interfaces.covariance import Covariance, widened
from smoothing_framework.interfaces.models.linear import LinearGaussianModel, observation_pair
from smoothing_framework.interfaces.models.observations import Observations
from smoothing_framework.interfaces.models.overrides import reads_time
from smoothing_framework.numerics.arrays import Array


class LinearSystem(NamedTuple):
    """Each stack has a matrix for each time, or one for all. Transitions start at t = 1."""

    initial_mean: Array
    initial_cov: Array
    transition_matrices: Array
    transition_covs: Array
    observation_matrices: Array
    observation_covs: Array

    @classmethod
    def of(cls, model: LinearGaussianModel, series: Observations) -> "LinearSystem":
        """Ask the model for its matrices, but not for those of a missing observation."""
        start, noise = model.initial_gaussian()
        length, p, d = len(series), series.values[0].size, start.size
        stacks, plain = [], model.provides("transition_cov")
        for method in "linear_transition", "transition_cov" if plain else "transition_factors":
            steps = range(1, length if reads_time(model, method) else min(length, 2))
            stacks.append(_stack(method, _each(getattr(model, method), steps), steps, (d, d)))
        times = series.times_seen[: None if reads_time(model, "linear_observation") else 1]
        pairs = [
            (a if type(a) is float else _own(a), b if type(b) is float else _own(b))
            for t, two in zip(times, map(model.linear_observation, times), strict=True)
            for a, b in [two if type(two) is tuple and len(two) == 2 else observation_pair(two, t)]
        ]
        for k, shape in enumerate([(p, d), (p, p)]):
            stack = _stack("linear_observation", [pair[k] for pair in pairs], times, shape)
            if 1 < len(stack) < length:
                stack = stack[np.maximum(np.searchsorted(times, range(length), "right") - 1, 0)]
            stacks.append(stack)
        return cls(start, noise.matrix, *stacks)

    def filter(self, series: Observations, keep: bool) -> tuple[Array, ...]:
        """What `numerics.kalman_forward` gives."""
        found = numerics.kalman_forward(
            self.initial_mean.reshape(-1),
            _roots(np.array(self.initial_cov, ndmin=3), "initial_moments", 0)[0],
            self.transition_matrices,
            _roots(self.transition_covs, "transition_cov", 1),
            self.observation_matrices,
            _roots(self.observation_covs, "linear_observation", 0),
            series.values.reshape(len(series), -1),
            keep,
        )
        if numerics.count_bad_densities(found[0]):
            raise IncompatibleError(
                f"The observation at t={np.argmin(found[0] < np.inf)} has no density: its "
                "predicted covariance is singular, or overflows. Give the observations some noise."
            )
        return found


def _each(method: Callable[[int], Any], times: Iterable[int]) -> list[Any]:
    return [value if type(value) is float else _own(value) for value in map(method, times)]


def _own(value: Any) -> Any:
    """A copy of anything that the model could write into later."""
    if type(value) is np.ndarray and value.base is None and not value.flags.writeable:
        return value
    return np.array(value.matrix if type(value) is Covariance else value)


def _stack(method: str, values: list[Any], times: Any, shape: tuple[int, int]) -> Array:
    if not values:
        return np.zeros((1, *shape))
    first = values[0]
    if len(values) == 1 or len(set(map(id, values))) == 1:
        if type(first) is float and shape == (1, 1) and math.isfinite(first):
            return np.array(first, ndmin=3)
        values = values[:1]
    if method == "transition_cov" and getattr(first, "itemsize", 8) < 8:
        values = [widened(np.asarray(value)) for value in values]
    try:
        stack = np.array(values, np.float64)
    except (TypeError, ValueError):  # a number at one time may be a 1 x 1 matrix at another
        if len(values) == 1:
            raise ComponentError(f"{method} returned {first!r} at t={times[0]}.") from None
        pairs = zip(values, times, strict=True)
        return np.concatenate([_stack(method, [value], [t], shape) for value, t in pairs])
    if stack.ndim == 1 and method == "linear_transition":
        stack = stack[:, None, None] * np.eye(shape[0])
    if (1, 1, *stack.shape[1:])[-2:] != shape or stack.ndim > 3:
        raise ComponentError(
            f"{method} returned shape {np.shape(first)} at t={times[0]}; expected {shape}."
        )
    if numerics.count_non_finite(stack.ravel()):
        t = times[np.isfinite(stack).reshape(len(stack), -1).all(axis=1).argmin()]
        raise ComponentError(f"{method} returned a value that is not finite at t={t}.")
    return stack.reshape(-1, *shape)


def _roots(covariances: Array, method: str, first_t: int) -> Array:
    roots, bad = numerics.covariance_roots(covariances)
    if bad >= 0:  # the slower way says what is wrong, and forgives more rounding
        for k in range(bad, len(roots)):
            roots[k] = Covariance.of(
                covariances[k], f"The noise of {method} at t={first_t + k}"
            ).root
    return roots
