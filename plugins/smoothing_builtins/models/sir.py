"""An epidemic in a closed population, which can be simulated and has no usable density."""

from collections.abc import Mapping
from typing import Any, ClassVar

import attrs
import numpy as np

import smoothing_framework as sf
from smoothing_builtins.models.support import require_counts
from smoothing_framework import Array

# A size at which the law is as good as Poisson's, and its gamma functions keep their digits.
_POISSON = 1e9


@attrs.frozen(kw_only=True)
class SIR(sf.StateSpaceModel):
    """Susceptible, infectious, removed; with over-dispersed reports of the new infections.

    The unit of time is the interval between observations. In each of its `n_substeps` parts, of
    length h, a susceptible person is infected with the chance 1 - exp(-h beta (I + imports) /
    population), and an infectious one is removed with the chance 1 - exp(-h gamma). The reports are
    negative binomial, with the mean m = reporting * infections and the variance m + dispersion m^2.

    The first interval starts with a binomial number of infectious people, whose mean is
    `initial_infectious`, and with the share `immune` of the population already removed.
    """

    name: ClassVar[str] = "sir"
    observation_shape: ClassVar[tuple[int, ...]] = ()

    population: int = sf.count()
    beta: float = sf.parameter(lower=0, array=False)
    gamma: float = sf.parameter(lower=0, array=False)
    reporting: float = sf.parameter(lower=0, upper=1, default=0.5, array=False)
    dispersion: float = sf.parameter(lower=0, default=0.1, array=False)
    initial_infectious: float = sf.parameter(lower=0, default=10.0, array=False)
    immune: float = sf.constant(lower=0, upper=1, default=0.0, array=False)
    imports: float = sf.constant(lower=0, default=0.0, array=False)
    n_substeps: int = sf.count(default=7)

    def state_names(self) -> tuple[str, ...]:
        return "susceptible", "infectious", "infections"

    def sample_initial(self, rng: np.random.Generator, n: int) -> Array:
        people = round(self.population * (1 - self.immune))
        ill = rng.binomial(people, np.minimum(self.initial_infectious / max(people, 1), 1.0), n)
        return self._interval(rng, people - ill, ill)

    def sample_transition(self, rng: np.random.Generator, t: int, x_prev: Array) -> Array:
        return self._interval(rng, *x_prev.T[:2].astype(np.int64, order="C"))

    def _interval(self, rng: np.random.Generator, at_first: Array, ill: Array) -> Array:
        contact = -self.beta / (self.n_substeps * self.population)
        removal, left = np.ravel(-np.expm1(-self.gamma / self.n_substeps)), at_first
        for first, second in rng.random((self.n_substeps, 2)).tolist():
            new = sf.numerics.binomials(first, left, -np.expm1(contact * (ill + self.imports)))
            left, ill = left - new, ill + new - sf.numerics.binomials(second, ill, removal)
        return np.column_stack([left, ill, at_first - left])

    def log_observation(self, t: int, x: Array, y: sf.Observation) -> Array:
        from scipy.special import gammaln, xlogy

        size = np.minimum(1 / self.dispersion, _POISSON)
        odds = self.reporting / size * x[:, 2]
        ways = gammaln(size + y) - gammaln(size) - gammaln(y + 1)
        return np.asarray(ways + xlogy(y, odds) - (size + y) * np.log1p(odds))

    def sample_observation(self, rng: np.random.Generator, t: int, x: Array) -> Array:
        shocks = rng.gamma(1 / self.dispersion, self.dispersion, len(x))
        return rng.poisson(self.reporting * x[:, 2] * shocks)

    def check_observations(self, observations: Array, first_t: int) -> None:
        require_counts(self.label, observations, first_t)

    @classmethod
    def starting_values(cls, observations: Array, given: Mapping[str, Any]) -> dict[str, Any]:
        """The data cannot tell the population, so its value here only sets the scale."""
        cases = np.nan_to_num(observations).clip(0)
        known = {k: v for k, v in given.items() if isinstance(v, int | float) and v > 0}
        people = known.get("population", max(round(3 * cases.sum()), 100))
        gamma = known.get("gamma", 1.0)
        peak, first = int(cases.argmax()), max(cases.flat[0], 1.0)
        growth = 1.3 * np.log(max(cases.max() / first, 2.0)) / max(peak, 1)
        share = float(np.clip(1.5 * cases.sum() / people, 1e-4, 0.8))
        rates = {"beta": float(gamma + growth), "gamma": gamma, "reporting": share}
        return rates | {"population": people, "initial_infectious": float(max(first / share, 5.0))}
