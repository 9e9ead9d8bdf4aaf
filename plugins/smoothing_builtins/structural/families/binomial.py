"""Successes among trials."""

from typing import Any

import attrs
import numpy as np

import smoothing_framework as sf
from smoothing_builtins.structural.covariates import Covariates
from smoothing_builtins.structural.family import Family, require
from smoothing_framework import Array


def _trials(given: Any) -> Covariates:
    found = Covariates.of(1 if given is None else given, "trials")
    values = found.given
    if found is not given and (values.shape[1] > 1 or ((values < 0) | (values % 1 > 0)).any()):
        raise sf.InputError(f"The trials, {found.listed}, must be one column of whole numbers.")
    return found


@attrs.frozen
class Binomial(Family):
    """Successes among `trials`, whose log-odds are the signal. By default, a series of 0 and 1."""

    trials: Covariates = attrs.field(default=None, converter=_trials)

    def log_density(self, t: Array, signal: Array, y: Array) -> Array:
        from scipy.special import betaln

        n = self.trials.at(t)
        ways = -np.log1p(n) - betaln(n - y + 1, y + 1)
        softplus = np.maximum(signal, 0.0) + np.log1p(np.exp(-np.abs(signal)))
        return np.asarray(y * signal - n * softplus + ways)

    def sample(self, rng: np.random.Generator, t: int, signal: Array) -> Array:
        from scipy.special import expit

        return np.asarray(rng.binomial(int(self.trials.at(t)), expit(signal)))

    def guess_signal(self, t: Array, y: Array) -> Array:
        return np.asarray(np.log((y + 0.5) / (self.trials.at(t) - y + 0.5)))

    def check(self, t: Array, y: Array) -> None:
        valid = (y >= 0) & (y % 1 == 0) & (y <= self.trials.at(t))
        require(self, t, y, valid, "counts: whole numbers from 0 to the number of trials")
