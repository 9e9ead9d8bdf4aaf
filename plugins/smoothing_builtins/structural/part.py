"""What components and families share: values that may be left out, and covariates."""

import functools
from collections.abc import Mapping
from typing import Any, Self, cast

import attrs
import numpy as np

import smoothing_framework as sf
from smoothing_builtins.structural.covariates import Covariates
from smoothing_framework import Array


def noise_sd(default: float | None = None) -> Any:
    """Declare the sd of a noise. It may be left out, and a value of 0 is held there."""
    return sf.parameter(lower=0, default=default, array=False, held_at_bound=True)


def step_size(signal: Array) -> float:
    """A typical change from one value that is present to the next: a scale for starting values."""
    steps = np.diff(signal[~np.isnan(signal)])
    sizes = (np.median(np.abs(steps)) * 1.48, steps.std()) if steps.size else ()
    return float(next((size for size in sizes if size > 0), 1.0))


class Part:
    """An `attrs` value in a structural model."""

    def starting_values(self, signal: Array) -> Mapping[str, Any]:
        """Rough values for its parameters, from the data on the signal's scale; NaN in gaps."""
        return {}

    @property
    def left_out(self) -> list[str]:
        """The parameters that have no value yet."""
        return [name for name in _parameters(cast(Any, type(self))) if getattr(self, name) is None]

    def started_from(self, signal: Array) -> Self:
        """With `starting_values` for those that were left out."""
        if not self.left_out:
            return self
        values = self.starting_values(signal)
        return attrs.evolve(self, **{k: values[k] for k in self.left_out if k in values})  # type: ignore[misc]

    @property
    def tables(self) -> dict[str, Covariates]:
        """The fields that hold `Covariates`."""
        values = {
            field.alias: getattr(self, field.name) for field in attrs.fields(cast(Any, type(self)))
        }
        return {name: value for name, value in values.items() if isinstance(value, Covariates)}

    def aligned_to(self, index: Any) -> Self:
        """With its covariates in the order of this pandas index; itself if it has none."""
        found = {name: one.aligned_to(index) for name, one in self.tables.items() if one.labelled}
        return attrs.evolve(self, **found) if found and index is not None else self  # type: ignore[misc]


@functools.lru_cache(maxsize=64)
def _parameters(cls: Any) -> tuple[str, ...]:
    if not attrs.has(cls):
        raise sf.InputError(f"Put @attrs.frozen(kw_only=True) on the line above {cls.__name__}.")
    return tuple(field.name for field in attrs.fields(cls) if sf.is_parameter(field))
