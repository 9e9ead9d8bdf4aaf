"""The benchmarks' models as a user would write them, in plain NumPy."""

import math
from typing import Any

import attrs
import numpy as np

import smoothing_framework as sf
from smoothing_framework import Array

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


@attrs.frozen(kw_only=True)
class GaussianAR1(sf.GaussianTransitionModel):
    phi: float
    sigma_u: float
    sigma_v: float

    def initial_moments(self) -> tuple[float, float]:
        return 0.0, self.sigma_u**2 / (1 - self.phi**2)

    def transition_mean(self, t: int, x_prev: Array) -> Array:
        return self.phi * x_prev

    def transition_cov(self, t: int) -> float:
        return self.sigma_u**2

    def log_observation(self, t: int, x: Array, y: float) -> Array:
        return log_normal(y - x, self.sigma_v)


@attrs.frozen(kw_only=True)
class BareAR1(sf.StateSpaceModel):
    phi: float
    sigma_u: float
    sigma_v: float

    def sample_initial(self, rng: np.random.Generator, n: int) -> Array:
        return rng.normal(0.0, self.sigma_u / math.sqrt(1 - self.phi**2), n)

    def sample_transition(self, rng: np.random.Generator, t: int, x_prev: Array) -> Array:
        return self.phi * x_prev + self.sigma_u * rng.standard_normal(len(x_prev))

    def log_transition(self, t: int, x_prev: Array, x: Array) -> Array:
        return log_normal(x - self.phi * x_prev, self.sigma_u)

    def log_observation(self, t: int, x: Array, y: float) -> Array:
        return log_normal(y - x, self.sigma_v)


@attrs.frozen(kw_only=True)
class Volatility(sf.GaussianTransitionModel):
    phi: float = sf.parameter(lower=-1, upper=1)
    sigma: float = sf.parameter(lower=0)
    beta: float = sf.parameter(lower=0)

    def initial_moments(self) -> tuple[float, float]:
        return 0.0, self.sigma**2 / (1 - self.phi**2)

    def transition_mean(self, t: int, x_prev: Array) -> Array:
        return self.phi * x_prev

    def transition_cov(self, t: int) -> float:
        return self.sigma**2

    def log_observation(self, t: int, x: Array, y: float) -> Array:
        return -0.5 * (x + (y / self.beta) ** 2 * np.exp(-x)) - (
            math.log(self.beta) + LOG_ROOT_TWO_PI
        )


def log_normal(deviation: Array, sd: float) -> Array:
    return -0.5 * (deviation / sd) ** 2 - (math.log(sd) + LOG_ROOT_TWO_PI)


class BlackBox(sf.GaussianTransitionModel):
    """One of the workloads in `hidden.py`."""

    def __init__(self, workload: Any) -> None:
        self.workload = workload

    def initial_moments(self) -> Any:
        return self.workload.start

    def transition_mean(self, t: int, x_prev: Array) -> Any:
        return self.workload.mean(x_prev)

    def transition_cov(self, t: int) -> Any:
        return self.workload.noise

    def log_observation(self, t: int, x: Array, y: Any) -> Any:
        return self.workload.log_density(x, y)

    def sample_observation(self, rng: np.random.Generator, t: int, x: Array) -> Any:
        return self.workload.observe(rng, x)


class Opaque(sf.StateSpaceModel):
    """A model that does not say that its transition is Gaussian, so that no guide can be fitted."""

    def __init__(self, model: sf.StateSpaceModel) -> None:
        self.model = model

    def sample_initial(self, rng: np.random.Generator, n: int) -> Array:
        return self.model.sample_initial(rng, n)

    def sample_transition(self, rng: np.random.Generator, t: int, x_prev: Array) -> Array:
        return self.model.sample_transition(rng, t, x_prev)

    def log_transition(self, t: int, x_prev: Array, x: Array) -> Array:
        return self.model.log_transition(t, x_prev, x)

    def log_observation(self, t: int, x: Array, y: Any) -> Array:
        return self.model.log_observation(t, x, y)

    def sample_observation(self, rng: np.random.Generator, t: int, x: Array) -> Array:
        return self.model.sample_observation(rng, t, x)


@attrs.frozen(kw_only=True)
class Volatilities(sf.LinearTransitionModel):
    """Independent copies of `Volatility`, as one state."""

    phi: float = sf.parameter(lower=-1, upper=1)
    sigma: float = sf.parameter(lower=0)
    beta: float = sf.parameter(lower=0)
    d: int = 10

    def initial_moments(self) -> tuple[Array, Array]:
        return np.zeros(self.d), self.transition_cov(1) / (1 - self.phi**2)

    def linear_transition(self, t: int) -> Array:
        return self.phi * np.eye(self.d)

    def transition_cov(self, t: int) -> Array:
        return self.sigma**2 * np.eye(self.d)

    def log_observation(self, t: int, x: Array, y: Array) -> Array:
        level = self.d * (math.log(self.beta) + LOG_ROOT_TWO_PI)
        return -0.5 * (x.sum(axis=1) + np.exp(-x) @ (y / self.beta) ** 2) - level


@attrs.frozen(kw_only=True)
class Counts(sf.LinearTransitionModel):
    """Poisson counts whose log-rate is an AR(1) plus the effects of covariates."""

    phi: float = sf.parameter(lower=-1, upper=1)
    sigma: float = sf.parameter(lower=0)
    effects: Array = sf.parameter()
    covariates: Array = sf.constant()

    def initial_moments(self) -> tuple[float, float]:
        return 0.0, self.sigma**2 / (1 - self.phi**2)

    def linear_transition(self, t: int) -> float:
        return self.phi

    def transition_cov(self, t: int) -> float:
        return self.sigma**2

    def log_observation(self, t: int, x: Array, y: int) -> Array:
        log_rate = x + self.covariates[t] @ self.effects
        return y * log_rate - np.exp(log_rate) - math.lgamma(y + 1)

    def sample_observation(self, rng: np.random.Generator, t: int, x: Array) -> Array:
        return rng.poisson(np.exp(x + self.covariates[t] @ self.effects))
