"""Three ways to observe a stationary AR(1) process."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

import attrs
import numpy as np

import smoothing_framework as sf
from smoothing_builtins.models.m_steps import AR1Step, LevelStatistic
from smoothing_builtins.models.support import gradient_in_sd, require_counts, spread
from smoothing_framework import Array


class StationaryAR1(sf.LinearTransitionModel):
    """X_t = phi X_{t-1} + sigma U_t, started at stationarity. Subclasses may rename sigma."""

    observation_shape: ClassVar[tuple[int, ...]] = ()
    sigma_name: ClassVar[str] = "sigma"
    phi: float

    def initial_moments(self) -> tuple[float, float]:
        return 0.0, self.transition_cov(1) / (1 - self.phi**2)

    def linear_transition(self, t: int) -> float:
        return self.phi

    @abstractmethod
    def transition_cov(self, t: int) -> float: ...

    def gradient_initial(self, x: Array) -> dict[str, Array]:
        excess = x**2 / self.initial_moments()[1] - 1
        sigma = getattr(self, self.sigma_name)
        return {"phi": excess * self.phi / (1 - self.phi**2), self.sigma_name: excess / sigma}

    def _gradient_of_move(self, x_prev: Array, x: Array) -> dict[str, Array]:
        sigma = getattr(self, self.sigma_name)
        move = x - self.phi * x_prev
        return {"phi": move * x_prev * sigma**-2, self.sigma_name: gradient_in_sd(move, sigma)}


@attrs.frozen(kw_only=True)
class NoisyAR1(StationaryAR1, sf.LinearGaussianModel):
    """X_t = phi X_{t-1} + sigma_u U_t and Y_t = X_t + sigma_v V_t, started at stationarity."""

    name: ClassVar[str] = "noisy-ar1"
    sigma_name: ClassVar[str] = "sigma_u"

    phi: float = sf.parameter(lower=-1, upper=1, array=False)
    sigma_u: float = sf.parameter(lower=0, array=False)
    sigma_v: float = sf.parameter(lower=0, array=False)

    def transition_cov(self, t: int) -> float:
        return self.sigma_u**2

    def linear_observation(self, t: int) -> tuple[float, float]:
        return 1.0, self.sigma_v**2

    def gradient_transition(self, t: int, x_prev: Array, x: Array) -> dict[str, Array]:
        return self._gradient_of_move(x_prev, x)

    def gradient_observation(self, t: int, x: Array, y: sf.Observation) -> dict[str, Array]:
        return {"sigma_v": gradient_in_sd(y - x, self.sigma_v)}

    def closed_form_em(self) -> sf.ClosedFormEM:
        return AR1Step(self.phi, self.sigma_u, "sigma_u", LevelStatistic.noise("sigma_v"))

    @classmethod
    def starting_values(cls, observations: Array, given: Mapping[str, Any]) -> dict[str, Any]:
        size = spread(observations)
        return {"phi": 0.7, "sigma_u": size / 2, "sigma_v": size * 0.7}


@attrs.frozen(kw_only=True)
class LogScaleAR1(StationaryAR1):
    """The process is on the log scale of a level beta."""

    phi: float = sf.parameter(lower=-1, upper=1, array=False)
    sigma: float = sf.parameter(lower=0, array=False)
    beta: float = sf.parameter(lower=0, array=False)

    def transition_cov(self, t: int) -> float:
        return self.sigma**2

    def gradient_transition(self, t: int, x_prev: Array, x: Array) -> dict[str, Array]:
        return self._gradient_of_move(x_prev, x)


@attrs.frozen(kw_only=True)
class StochasticVolatility(LogScaleAR1):
    """X_t = phi X_{t-1} + sigma U_t and Y_t = beta exp(X_t / 2) V_t, started at stationarity."""

    name: ClassVar[str] = "stochastic-volatility"

    @sf.checked.trusted
    def log_observation(self, t: int, x: Array, y: sf.Observation) -> Array:
        # On the log scale a return of exactly 0 stays 0, however small the volatility.
        log_half_square = 2 * math.log(abs(y) / self.beta) - math.log(2) if y else -math.inf
        level = -math.log(self.beta * math.sqrt(2 * math.pi))
        return sf.numerics.linear_minus_exp(x, level, -0.5, log_half_square, -1.0)

    def sample_observation(self, rng: np.random.Generator, t: int, x: Array) -> Array:
        y: Array = self.beta * np.exp(x / 2) * rng.standard_normal(len(x))
        return y

    def gradient_observation(self, t: int, x: Array, y: sf.Observation) -> dict[str, Array]:
        return {"beta": np.exp(-x) * (float(y) ** 2 / self.beta**3) - 1 / self.beta}

    def closed_form_em(self) -> sf.ClosedFormEM:
        level = LevelStatistic("beta", lambda x, y: (float(y) ** 2 * np.exp(-x), 1.0), power=0.5)
        return AR1Step(self.phi, self.sigma, "sigma", level)

    @classmethod
    def starting_values(cls, observations: Array, given: Mapping[str, Any]) -> dict[str, Any]:
        return {"phi": 0.9, "sigma": 0.3, "beta": 0.85 * spread(observations)}

    def log_observation_table(self, times: range, x: Array, y: Array) -> Array:
        table = np.multiply.outer(-0.5 * (y / self.beta) ** 2, np.exp(np.minimum(-x, 700.0)))
        table -= math.log(self.beta * math.sqrt(2 * math.pi)) + x / 2
        return np.asarray(table)


@attrs.frozen(kw_only=True)
class PoissonAR1(LogScaleAR1):
    """X_t = phi X_{t-1} + sigma U_t and Y_t ~ Poisson(beta exp(X_t)), started at stationarity."""

    name: ClassVar[str] = "poisson-ar1"

    @sf.checked.trusted
    def log_observation(self, t: int, x: Array, y: sf.Observation) -> Array:
        log_beta = math.log(self.beta)
        level = float(y * log_beta) - math.lgamma(y + 1)
        return sf.numerics.linear_minus_exp(x, level, float(y), log_beta, 1.0)

    def sample_observation(self, rng: np.random.Generator, t: int, x: Array) -> Array:
        return np.asarray(rng.poisson(self.beta * np.exp(x)))

    def check_observations(self, observations: Array, first_t: int) -> None:
        require_counts(self.label, observations, first_t)

    def gradient_observation(self, t: int, x: Array, y: sf.Observation) -> dict[str, Array]:
        return {"beta": y / self.beta - np.exp(x)}

    def closed_form_em(self) -> sf.ClosedFormEM:
        level = LevelStatistic("beta", lambda x, y: (y, np.exp(x)), power=1.0)
        return AR1Step(self.phi, self.sigma, "sigma", level)

    @classmethod
    def starting_values(cls, observations: Array, given: Mapping[str, Any]) -> dict[str, Any]:
        return {"phi": 0.7, "sigma": 0.3, "beta": max(float(np.nanmean(observations)), 0.01)}
