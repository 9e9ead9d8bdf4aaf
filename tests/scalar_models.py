"""Scalar models as users write them, from a SciPy law for each of the three parts."""

import attrs
import numpy as np
from scipy import stats

import smoothing_framework as sf
from smoothing_builtins.models import NoisyAR1


@attrs.frozen
class Laws(sf.StateSpaceModel):
    """`move(x_prev)` and `sight(x)` give a SciPy family and its arguments."""

    start: object
    move: object
    sight: object

    def sample_initial(self, rng, n):
        return self.start.rvs(n, random_state=rng)

    def log_initial(self, x):
        return _log(self.start, (), x)

    def sample_transition(self, rng, t, x_prev):
        family, *arguments = self.move(x_prev)
        return family.rvs(*arguments, size=len(x_prev), random_state=rng)

    def log_transition(self, t, x_prev, x):
        family, *arguments = self.move(x_prev)
        return _log(family, arguments, x)

    def sample_observation(self, rng, t, x):
        family, *arguments = self.sight(x)
        return family.rvs(*arguments, size=len(x), random_state=rng)

    def log_observation(self, t, x, y):
        family, *arguments = self.sight(x)
        return _log(family, arguments, y)


def _log(family, arguments, x):
    return (family.logpmf if hasattr(family, "logpmf") else family.logpdf)(x, *arguments)


@attrs.frozen
class Seen(sf.GaussianTransitionModel):
    """A Gaussian transition with any mean, and a `sight` as for `Laws`."""

    sight: object
    mean: object = lambda x: 0.9 * x
    sd: float = 0.6
    initial_sd: float = 1.0

    def initial_moments(self):
        return 0.0, self.initial_sd**2

    def transition_mean(self, t, x_prev):
        return self.mean(x_prev)

    def transition_cov(self, t):
        return self.sd**2

    sample_observation, log_observation = Laws.sample_observation, Laws.log_observation


def as_laws(model):
    """A scalar linear Gaussian model that does not vary with time, with its structure hidden."""
    mean, variance = model.initial_moments()
    slope, sd = model.linear_transition(1), np.sqrt(model.transition_cov(1))
    loading, noise = model.linear_observation(0)
    return Laws(
        stats.norm(mean, np.sqrt(variance)),
        lambda x: (stats.norm, slope * x, sd),
        lambda x: (stats.norm, loading * x, np.sqrt(noise)),
    )


@attrs.frozen(kw_only=True)
class ThetaLogistic(sf.LinearObservationModel):
    """The log of a population. Its two noises trade off along a curved ridge."""

    rate: float = sf.parameter(lower=0, default=0.3)
    capacity: float = sf.parameter(lower=0, default=800.0)
    sigma_u: float = sf.parameter(lower=0, default=0.15)
    sigma_v: float = sf.parameter(lower=0, default=0.15)

    def initial_moments(self):
        return 4.0, 0.25

    def transition_mean(self, t, x):
        return x + self.rate * (1 - np.exp(np.minimum(1.5 * (x - np.log(self.capacity)), 50)))

    def transition_cov(self, t):
        return self.sigma_u**2

    def linear_observation(self, t):
        return 1.0, self.sigma_v**2


@attrs.frozen(kw_only=True)
class Failing(NoisyAR1):
    """Here, and not in its test, so that a worker process can import it."""

    def linear_observation(self, t):
        return 1.0, self.sigma_v**2 if self.sigma_v < 1.1 else np.nan  # on a third of the prior
