"""The quantities to smooth."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, TypeAlias

import attrs
import numpy as np
from numpy.typing import ArrayLike

from smoothing_framework import numerics
from smoothing_framework.errors import ComponentError, InputError
from smoothing_framework.interfaces import fields
from smoothing_framework.interfaces.models import checked
from smoothing_framework.numerics.arrays import Array


@attrs.frozen
class AdditiveFunctional:
    """The sum over t = lag..T of h(t, x_{t-lag}, ..., x_t).

    `h` takes lag + 1 particle arrays, oldest first, and returns (n,) or (n, ...).
    """

    is_state: ClassVar[bool] = False
    """True of the default functional, which a smoother may take from its smoothed means."""

    h: Callable[..., ArrayLike]
    lag: int = fields.count(default=0, minimum=0)

    def __attrs_post_init__(self) -> None:
        check_arity("h", self.h, self.lag)

    def evaluate(self, t: int, states: Sequence[Array], weights: Array | None = None) -> Array:
        """h on copies of `states`, as finite floats. Particles of zero weight may give anything."""
        values = per_particle("h", t, self.h(t, *[x.copy() for x in states]), states[0])
        return finite_values("h", t, values, weights)

    def expectation(self, t: int, states: Sequence[Array], weights: Array) -> Array:
        """The weighted mean of h."""
        return weighted_mean(weights, self.evaluate(t, states, weights))


def check_arity(name: str, function: Callable[..., Any], lag: int) -> None:
    """Raise unless `function` can take a time and lag + 1 particle arrays."""
    if not callable(function):
        raise InputError(f"The functional's {name} must be a function; got {function!r}.")
    try:
        signature = inspect.signature(function, follow_wrapped=False)  # as it will be called
        signature.bind(*range(lag + 2))
    except TypeError:
        raise InputError(
            f"The functional's {name}{signature} cannot take t and "
            f"{lag + 1} particle array(s), as lag={lag} needs."
        ) from None
    except ValueError:  # some compiled functions have no signature
        pass


def per_particle(name: str, t: int, returned: Any, x: Array) -> Array:
    """What a functional returned for the particles `x`, as floats."""
    method = f"The functional's {name}"
    values = np.asarray(checked.numbers(method, t, returned), np.float64)
    if values.shape[:1] != x.shape[:1]:
        raise ComponentError(
            f"{method} returned shape {values.shape} at t={t}; expected ({len(x)},) or "
            f"({len(x)}, ...), a value for each particle."
        )
    return values


def finite_values(name: str, t: int, values: Array, weights: Array | None) -> Array:
    """A functional's values, which must be finite; where the weight is zero, they are made so."""
    if numerics.count_non_finite(values.ravel()):
        if weights is not None:
            values[weights == 0] = 0.0
        if not np.isfinite(values).all():
            found = checked.describe_bad_values(
                f"The functional's {name}", t, values, ~np.isfinite(values)
            )
            raise ComponentError(f"{found}. It must be finite wherever the state can be.")
    return values


def weighted_mean(weights: Array, values: Array) -> Array:
    """The mean over the first axis of finite floats, under weights that sum to one."""
    if len(values) != len(weights):
        raise InputError(f"There are {len(weights)} weights for {len(values)} values.")
    values = np.ascontiguousarray(values, np.float64)
    if values.ndim == 1:
        return np.float64(numerics.dot(weights, values))  # type: ignore[return-value]
    flat = values.reshape(len(weights), -1)
    return numerics.weighted_sum(weights, flat).reshape(values.shape[1:])


def add_term(total: Array | None, term: Array, t: int) -> Array:
    """total + term, where None is the empty sum. The terms of a functional must match in shape."""
    if total is None:
        return term
    if total.shape != term.shape:
        raise ComponentError(
            f"The functional changed shape at t={t}: it gives {term.shape} here and "
            f"{total.shape} at other times."
        )
    added: Array = total + term
    return added


def _state(t: int, x: Array) -> Array:
    return x


class _SumOfStates(AdditiveFunctional):
    """The paper's I_T. States were checked when they were drawn."""

    is_state = True

    def evaluate(self, t: int, states: Sequence[Array], weights: Array | None = None) -> Array:
        return np.asarray(states[0], np.float64)


Functionals: TypeAlias = AdditiveFunctional | Mapping[Any, AdditiveFunctional] | None


def unpack(functional: Functionals) -> tuple[AdditiveFunctional, ...]:
    """The functionals that the user's argument stands for."""
    if functional is None:
        return (_SumOfStates(_state),)
    members = tuple(functional.values()) if isinstance(functional, Mapping) else (functional,)
    if not members:
        raise InputError("The dict of functionals is empty.")
    for member in members:
        if not isinstance(member, AdditiveFunctional):
            raise InputError(
                f"A functional must be an sf.AdditiveFunctional(h, lag=...), or a dict of them; "
                f"got {member!r}."
            )
    return members


def repack(functional: Functionals, estimates: Sequence[Array | None]) -> Any:
    """Estimates in the form of the user's argument. A scalar is a float, and an empty sum is 0."""
    values = [0.0 if e is None else np.array(e) if np.ndim(e) else float(e) for e in estimates]
    if isinstance(functional, Mapping):
        return dict(zip(functional, values, strict=True))
    (value,) = values
    return value
