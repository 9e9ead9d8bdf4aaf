"""The base class of families, and what those for counts share."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

import smoothing_framework as sf
from smoothing_builtins.structural.covariates import Covariates
from smoothing_builtins.structural.part import Part
from smoothing_framework import Array

LARGEST_LOG = 300.0
"""Of a mean, so that a vague prediction stays finite."""
_LARGEST_COUNT = 1e15  # past which NumPy refuses a rate, and a count's own noise is nothing


class Family(Part, ABC):
    """The law of an observation, given the signal. All arguments broadcast against each other."""

    @abstractmethod
    def log_density(self, t: Array, signal: Array, y: Array) -> Array:
        """log p(y | signal) at the times t, with its constants."""

    @abstractmethod
    def sample(self, rng: np.random.Generator, t: int, signal: Array) -> Array:
        """A draw for each signal."""

    @abstractmethod
    def guess_signal(self, t: Array, y: Array) -> Array:
        """A finite signal under which each y is likely, such as log(y + 0.5) for a count."""

    def check(self, t: Array, y: Array) -> None:
        """Raise `sf.InputError` for values that it cannot take. None of them is missing."""


def require(family: Family, t: Array, y: Array, valid: Array, what: str) -> None:
    """Raise unless every value is valid."""
    if not valid.all():
        k = int(valid.argmin())
        negative = ", which is negative" * bool(y[k] < 0)
        raise sf.InputError(
            f"The {type(family).__name__} family observes {what}; got {y[k]:g} at t={t[k]}"
            f"{negative}."
        )


def exposures(given: Any) -> Covariates:
    """A converter for one column that is not negative."""
    found = Covariates.of(1.0 if given is None else given, "exposure")
    if found is not given and (found.given.shape[1] > 1 or (found.given < 0).any()):
        raise sf.InputError(f"An exposure must be one column, not negative; {found.listed} is not.")
    return found


def check_counts(family: Family, exposure: Covariates, t: Array, y: Array) -> None:
    """Raise unless these are counts that the exposures allow."""
    require(family, t, y, (y >= 0) & (y % 1 == 0), "counts: whole numbers from 0 up")
    require(family, t, y, (y == 0) | (exposure.at(t) > 0), "no event where the exposure is 0")


def guess_log_rate(exposure: Covariates, t: Array, y: Array) -> Array:
    """With no exposure, a count says nothing, and any rate will do."""
    sizes = exposure.at(t)
    return np.asarray(
        np.log((y + 0.5) / np.where(sizes > 0, sizes, np.nanmax(exposure.given) or 1))
    )


def mean_of(signal: Array) -> Array:
    """exp(signal), for drawing."""
    return np.asarray(np.exp(np.minimum(signal, LARGEST_LOG)))


def counts(rng: np.random.Generator, rates: Array) -> Array:
    """Poisson draws."""
    drawn = rng.poisson(np.minimum(rates, _LARGEST_COUNT))
    return (
        drawn if rates.max() <= _LARGEST_COUNT else np.where(rates > _LARGEST_COUNT, rates, drawn)
    )
