"""Calls to a model, with its output checked.

Filters and smoothers call models through these functions. The model gets copies and its result is
copied, so it may write into its arguments or reuse a buffer. A result of the wrong shape, or with
an illegal value, is an error that names the method, the time and what came back. So is a call to a
method that an override has outdated.
"""

from collections.abc import Callable
from typing import Any, Protocol, TypeVar

import numpy as np

from smoothing_framework import numerics
from smoothing_framework.errors import ComponentError
from smoothing_framework.interfaces.covariance import Covariance
from smoothing_framework.interfaces.models.model import Observation, StateSpaceModel
from smoothing_framework.interfaces.models.overrides import hierarchy_of
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.support.marks import Mark

Method = TypeVar("Method", bound=Callable[..., Any])
_FLOAT = np.dtype(np.float64)
_TRUSTED = Mark()


class _HasMean(Protocol):
    """A `GaussianTransitionModel`, which itself makes checked calls."""

    def transition_mean(self, t: int, x_prev: Array) -> Array: ...


class _HasNoise(Protocol):
    def transition_factors(self, t: int) -> Covariance: ...


class _Resampler(Protocol):
    @property
    def label(self) -> str: ...

    def resample(self, rng: np.random.Generator, weights: Array, n: int) -> Array: ...


def trusted(method: Method) -> Method:
    """Exempt a method from copies and checks, which cost about 1 ns a particle; few need this.

    It applies to `sample_transition`, `transition_mean`, `log_observation` and `resample`. The
    method must leave its arguments alone, and return a new array in C order, of the right shape and
    with legal values: float64, or intp for indices. A subclass's own version is not trusted,
    and neither is a wrapper around a trusted one.
    """
    _TRUSTED.add(method)
    return method


def numbers(method: str, t: int, returned: Any) -> Array:
    """A private copy of what `method` returned: integers as they are, other reals as float64."""
    if type(returned) is not np.ndarray and np.ma.is_masked(returned):
        returned = returned.astype(_FLOAT).filled(np.nan)  # what lies under a mask is no result
    try:
        values: Array = np.array(returned, order="C")
    except ValueError:
        values = np.array(None)
    if values.dtype is _FLOAT or values.dtype.kind in "iub":
        return values
    if values.dtype.kind == "f":
        return values.astype(_FLOAT)
    what = f"an array of {values.dtype}" if values.ndim else repr(returned)[:80]
    raise ComponentError(f"{method} returned {what} at t={t}; it must return real numbers.")


def describe_bad_values(method: str, t: int, values: Array, bad: Array) -> str:
    """The start of an error message for the entries of `values` where `bad` is true."""
    kinds = sorted({"NaN" if np.isnan(v) else f"{v:+}" for v in np.unique(values[bad])})
    n_bad = bad.reshape(len(bad), -1).any(axis=1).sum()
    return f"{method} returned {' or '.join(kinds)} for {n_bad} of {len(bad)} particles at t={t}"


def states(method: str, t: int, returned: Any, shape: tuple[int, ...] | int) -> Array:
    """What `method` returned, as finite states of this shape, or of any shape if it is a count."""
    x = numbers(method, t, returned)
    if isinstance(shape, int):
        if x.ndim not in (1, 2) or len(x) != shape or x.size == 0:
            raise ComponentError(
                f"{method} returned shape {x.shape} at t={t}; expected ({shape},) for a scalar "
                f"state or ({shape}, d) for a vector."
            )
    elif x.shape != shape:
        raise ComponentError(f"{method} returned shape {x.shape} at t={t}; expected {shape}.")
    if x.dtype.kind == "f" and numerics.count_non_finite(x.ravel()):
        found = describe_bad_values(method, t, x, ~np.isfinite(x))
        raise ComponentError(f"{found}. States must be finite: do the dynamics diverge?")
    return x


def log_densities(
    method: str, t: int, returned: Any, n: int, y: Observation | None = None
) -> Array:
    """What `method` returned, as n log-densities: -inf is legal, NaN and +inf are not."""
    values = numbers(method, t, returned)
    if values.shape != (n,):
        raise ComponentError(
            f"{method} returned shape {values.shape} at t={t}; expected ({n},), one log-density "
            "for each particle."
        )
    values = np.asarray(values, _FLOAT)
    if numerics.count_bad_densities(values):
        found = describe_bad_values(method, t, values, ~(values < np.inf))
        if y is None:
            raise ComponentError(f"{found}. Return -inf where the density is zero.")
        if np.isnan(y).any():
            raise ComponentError(f"{found} (y={y}). The model must leave out the missing part.")
        raise ComponentError(f"{found} (y={y}). Is this value in the model's support?")
    return values


def own(y: Observation) -> Observation:
    """An observation that the callee may write into."""
    return y.copy() if type(y) is np.ndarray else y


def _current(model: StateSpaceModel, method: str) -> Any:
    if method in hierarchy_of(model).suspects:
        model.require(method, needed_by="This call")
    return getattr(model, method)


def sample_initial(model: StateSpaceModel, rng: np.random.Generator, n: int) -> Array:
    """n draws of X_0."""
    return states("sample_initial", 0, _current(model, "sample_initial")(rng, n), n)


def sample_transition(
    model: StateSpaceModel, rng: np.random.Generator, t: int, x_prev: Array
) -> Array:
    """One draw of X_t for each row of `x_prev`."""
    method: Callable[..., Array] = _current(model, "sample_transition")
    if method in _TRUSTED:
        return method(rng, t, x_prev)
    return states("sample_transition", t, method(rng, t, x_prev.copy()), x_prev.shape)


def transition_mean(model: _HasMean, t: int, x_prev: Array) -> Array:
    """The mean of X_t for each row of `x_prev`."""
    method = model.transition_mean
    if method in _TRUSTED:
        return method(t, x_prev)
    return np.asarray(states("transition_mean", t, method(t, x_prev.copy()), x_prev.shape), _FLOAT)


def transition_factors(model: _HasNoise, t: int, x: Array) -> Covariance:
    """The noise that leads to X_t, for states like the rows of `x`."""
    noise = model.transition_factors(t)
    if x.size != len(x) * len(noise.root):
        raise ComponentError(
            f"transition_cov has shape {noise.root.shape} at t={t}, for states of shape "
            f"{x.shape[1:]}."
        )
    return noise


def log_initial(model: StateSpaceModel, x: Array) -> Array:
    """The log-density of X_0 at each row of `x`."""
    return log_densities("log_initial", 0, _current(model, "log_initial")(x.copy()), len(x))


def log_transition(model: StateSpaceModel, t: int, x_prev: Array, x: Array) -> Array:
    """The log-density of a move from each row of `x_prev` to the same row of `x`."""
    values = _current(model, "log_transition")(t, x_prev.copy(), x.copy())
    return log_densities("log_transition", t, values, len(x))


def log_transition_bound(model: StateSpaceModel, t: int) -> float:
    """The model's bound on `log_transition`."""
    bound = numbers("log_transition_bound", t, model.log_transition_bound(t))
    if bound.size != 1 or not np.isfinite(bound).all():
        raise ComponentError(
            f"log_transition_bound returned {bound} at t={t}; it must be one finite number."
        )
    return float(bound.item())


def log_observation(model: StateSpaceModel, t: int, x: Array, y: Observation) -> Array:
    """The log-density of `y` under each row of `x`."""
    method = model.log_observation  # required once, as the data are read or a filter starts
    if method in _TRUSTED:
        return method(t, x, y)
    return log_densities("log_observation", t, method(t, x.copy(), own(y)), len(x), y)


def sample_observation(model: StateSpaceModel, rng: np.random.Generator, t: int, x: Array) -> Array:
    """One draw of Y_t for each row of `x`."""
    return states(
        "sample_observation", t, _current(model, "sample_observation")(rng, t, x.copy()), len(x)
    )


def resample(resampler: _Resampler, rng: np.random.Generator, t: int, weights: Array) -> Array:
    """As many ancestor indices as there are weights."""
    n = len(weights)
    if resampler.resample in _TRUSTED:
        return resampler.resample(rng, weights, n)
    method = f"{resampler.label}'s resample"
    indices = numbers(method, t, resampler.resample(rng, weights.copy(), n))
    if indices.shape == (n,) and indices.dtype.kind in "iu":
        indices = np.asarray(indices, np.intp)
        if not numerics.count_out_of_range(indices, n):
            return indices
    raise ComponentError(
        f"{method} must return {n} integers from 0 to {n - 1}; at t={t} it returned {indices!r}."
    )
