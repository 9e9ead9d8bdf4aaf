"""A linear model's matrices over a series, as the Kalman kernels take them."""

import math
from collections.abc import Callable, Iterable, Sequence
from math import inf
from typing import Any, NamedTuple, cast

import numpy as np

from smoothing_framework import numerics
from smoothing_framework.errors import ComponentError, IncompatibleError
from smoothing_framework.interfaces.covariance import Covariance, widened
from smoothing_framework.interfaces.models import checked
from smoothing_framework.interfaces.models.gaussian import initial_parts
from smoothing_framework.interfaces.models.observations import Observations
from smoothing_framework.interfaces.models.overrides import reads_time
from smoothing_framework.numerics.arrays import Array

_OFFSET = "linear_observation_offset"


class LinearSystem(NamedTuple):
    """Each stack has a matrix for each time, or one for all. Transitions start at the second time.

    The observation of a `LinearSignalModel` is here its signal, with no noise.
    """

    initial_mean: Array
    initial_cov: Array
    """With inf on the diagonal, and zeros beside it, for a diffuse coordinate."""
    transition_matrices: Array
    transition_covs: Array
    observation_matrices: Array
    observation_covs: Array
    transition_offsets: Array | None = None
    """A row for each transition, or one for all."""
    observation_offsets: Array | None = None

    @classmethod
    def of(cls, model: Any, series: Observations, first_t: int = 0) -> "LinearSystem":
        """Ask the model for its matrices, but not for those of a missing observation."""
        span = range(first_t, first_t + len(series))
        if model.provides("linear_system"):
            return cast(LinearSystem, model.linear_system(span))
        start, noise, diffuse = initial_parts(model)
        cov = noise.matrix if diffuse is None else noise.matrix + np.diag(np.where(diffuse, inf, 0))
        p, d, stacks = series.values[0].size, start.size, []
        plain = model.provides("transition_cov")
        for method in "linear_transition", "transition_cov" if plain else "transition_factors":
            steps = span[1 : None if reads_time(model, method) else 2]
            stacks.append(_stack(method, _each(getattr(model, method), steps), steps, (d, d)))
        seen = [first_t + t for t in series.times_seen] if first_t else series.times_seen
        stacks += _observation_stacks(model, seen, span, p, d)
        moves = _offsets(model, "linear_transition_offset", span[1:], span[1:], d)
        return cls._make([start, cov, *stacks, moves, _offsets(model, _OFFSET, seen, span, p)])

    def noise_roots(self) -> tuple[Array, Array]:
        """Square roots of the two stacks of covariances. It raises if one is no covariance."""
        return (
            _roots(self.transition_covs, "transition_cov", 1),
            _roots(self.observation_covs, "linear_observation", 0),
        )

    def filter(self, series: Observations, keep: bool) -> tuple[Array, ...]:
        """What `numerics.kalman_forward` gives. The start must be proper."""
        mean, y = self.initial_mean.reshape(-1), series.values.reshape(len(series), -1)
        drift = self._drift(len(y))
        if drift is not None:
            y = y - (self.observation_matrices @ drift[:, :, None])[:, :, 0]
        move_roots, observation_roots = self.noise_roots()
        found = numerics.kalman_forward(
            mean,
            _roots(np.array(self.initial_cov, ndmin=3), "initial_moments", 0)[0],
            self.transition_matrices,
            move_roots,
            self.observation_matrices,
            observation_roots,
            y if self.observation_offsets is None else y - self.observation_offsets,
            keep,
        )
        if numerics.count_bad_densities(found[0]):
            raise IncompatibleError(
                f"The observation at t={np.argmin(found[0] < np.inf)} has no density: its "
                "predicted covariance is singular, or overflows. Give the observations some noise."
            )
        for means in (found[1], found[3]) if keep and drift is not None else ():
            means += drift
        return found

    def _drift(self, length: int) -> Array | None:
        """What the transitions' offsets alone add to each state."""
        if (offsets := self.transition_offsets) is None:
            return None
        drift, moves = np.zeros((length, offsets.shape[1])), self.transition_matrices
        for t in range(length - 1):
            drift[t + 1] = moves[t % len(moves)] @ drift[t] + offsets[t % len(offsets)]
        return drift


def observation_pair(returned: Any, t: int) -> tuple[Any, Any]:
    """What `linear_observation` returned, if it has two parts."""
    try:
        matrix, noise = returned
    except (TypeError, ValueError):
        raise ComponentError(
            f"linear_observation must return (matrix, noise covariance); got {returned!r} at t={t}."
        ) from None
    return matrix, noise


def checked_offset(method: str, t: int, returned: Any, shape: tuple[int, ...]) -> Array:
    """What `method` returned, as finite numbers of this shape. One number stands for all."""
    values = checked.numbers(method, t, returned)
    if values.size not in (1, math.prod(shape)) or not np.isfinite(values).all():
        raise ComponentError(
            f"{method} returned {returned!r} at t={t}; expected finite numbers of shape {shape}."
        )
    return values.reshape(shape) if values.size > 1 else np.full(shape, values.item())


def has_offset(model: Any, method: str) -> bool:
    """Whether this method for an offset may give anything but None."""
    found = getattr(model, method, None)
    if found is None or str(getattr(found, "__module__", "")).startswith(__package__):
        return False
    return reads_time(model, method) or found(1) is not None


def _offsets(model: Any, method: str, times: Sequence[int], span: range, size: int) -> Array | None:
    if not (times and has_offset(model, method)):
        return None
    times, offset = times[: None if reads_time(model, method) else 1], getattr(model, method)
    rows = [
        checked_offset(method, t, 0 if (value := offset(t)) is None else value, (size,))
        for t in times
    ]
    return _filled(np.array(rows, float), times, span)


def _observation_stacks(model: Any, seen: list[int], span: range, p: int, d: int) -> list[Array]:
    if not hasattr(model, "linear_observation"):
        times = seen[: None if reads_time(model, "signal_loadings") else 1]
        loadings = _stack("signal_loadings", _each(model.signal_loadings, times), times, (1, d))
        return [_filled(loadings, times, span), np.zeros((1, 1, 1))]
    times = seen[: None if reads_time(model, "linear_observation") else 1]
    pairs = [
        (a if type(a) is float else _own(a), b if type(b) is float else _own(b))
        for t, two in zip(times, map(model.linear_observation, times), strict=True)
        for a, b in [two if type(two) is tuple and len(two) == 2 else observation_pair(two, t)]
    ]
    return [
        _filled(
            _stack("linear_observation", [pair[k] for pair in pairs], times, shape), times, span
        )
        for k, shape in enumerate([(p, d), (p, p)])
    ]


def _filled(stack: Array, times: Sequence[int], span: range) -> Array:
    """With the entry before it at each time that was not asked for."""
    if not 1 < len(stack) < len(span):
        return stack
    return np.asarray(stack[np.maximum(np.searchsorted(times, span, "right") - 1, 0)])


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
