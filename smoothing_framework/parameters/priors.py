"""Priors on the parameters as the model declares them, as a density over free coordinates."""

import functools
import inspect
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeAlias

import attrs
import numpy as np

from smoothing_framework.errors import ComponentError, InputError
from smoothing_framework.interfaces.models.model import StateSpaceModel
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.parameters.coordinates import Parameters
from smoothing_framework.parameters.laws import Law, law_for
from smoothing_framework.support.spelling import unknown_name

Priors: TypeAlias = Mapping[str, Any] | Callable[..., float]
"""A SciPy distribution for each free parameter, or one function that gives their log-density."""
_LogDensity: TypeAlias = Callable[[dict[str, Any]], float]


@attrs.frozen(eq=False)
class JointPrior:
    """`parameters` has coordinates that cover just the values that the prior allows."""

    parameters: Parameters
    laws: Mapping[str, Law] | None
    joint: _LogDensity

    @classmethod
    def of(cls, model: StateSpaceModel, priors: Priors, fixed: str | Iterable[str]) -> "JointPrior":
        """Checked against the model's free parameters."""
        fixed = fixed if isinstance(fixed, str | Mapping) else list(fixed)
        free = Parameters(model, fixed)
        if not isinstance(priors, Mapping):
            if not callable(priors) or hasattr(priors, "logpdf"):
                raise InputError(
                    "priors must be a dict with a SciPy distribution for each of "
                    f"{', '.join(free.names)}; or a function that gives their joint log-density."
                )
            return cls(free, None, _joint(priors, free.names))
        fields = Parameters.declared(model)
        for name in (name for name in priors if name not in free.names):
            if name in fields and not any(one.startswith(f"{name}.") for one in free.names):
                raise InputError(
                    f"{name} has a prior, but is not free: it is fixed, or a constant."
                )
            raise InputError(unknown_name("parameter in priors", name, free.names))
        if absent := [name for name in free.names if name not in priors]:
            raise InputError(
                f"No prior is given for {', '.join(absent)}. Give each one, or list it in fixed=."
            )
        laws = {k: law_for(k, priors[k], fields[k], t) for k, t in free.transforms.items()}
        inside = free.with_values({k: law.within(fields[k].value) for k, law in laws.items()})
        narrowed = Parameters(inside, fixed, {name: law.range for name, law in laws.items()})
        return cls(narrowed, laws, functools.partial(_independent, laws))

    @np.errstate(all="ignore")
    def log_density(self, u: Array) -> float:
        """Of u."""
        total = self.joint(self.parameters.values(u)) if np.isfinite(u).all() else -math.inf
        if not math.isfinite(total):  # +inf comes of a value rounded onto a pole at a bound
            return -math.inf
        return float(total + self.parameters.log_jacobian(u))

    @np.errstate(all="ignore")
    def sample(self, rng: np.random.Generator) -> Array:
        """One u. It is not finite if the draw was rounded onto a bound."""
        assert self.laws is not None
        try:
            return self.parameters.coordinates_of(
                {k: law.sample(rng) for k, law in self.laws.items()}
            )
        except InputError:
            return np.full(len(self.parameters.start), np.nan)


def _independent(laws: Mapping[str, Law], values: dict[str, Any]) -> float:
    return sum(law.log_density(values[name]) for name, law in laws.items())


def _joint(function: Callable[..., Any], names: tuple[str, ...]) -> _LogDensity:
    """The user's function, checked. It takes the parameters by name, or as one dict."""
    signature = inspect.signature(function)
    try:
        signature.bind(**dict.fromkeys(names))
    except TypeError as fault:
        if len(signature.parameters) != 1 or set(signature.parameters) & set(names):
            raise InputError(
                f"The prior must take {', '.join(names)} by name, or one dict of them: {fault}."
            ) from None
        return functools.partial(_checked, function, False)
    return functools.partial(_checked, function, True)


def _checked(function: Callable[..., Any], by_name: bool, values: dict[str, Any]) -> float:
    found = np.asarray(function(**values) if by_name else function(values))
    if found.dtype.kind not in "iuf" or found.size != 1 or not found.item() < math.inf:
        raise ComponentError(
            f"The prior returned {found} at {values}; it must be one log-density, or -inf."
        )
    return float(found.item())
