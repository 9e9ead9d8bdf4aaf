"""The generalised two-filter smoother (Briers, Doucet and Maskell, 2010)."""

import functools
import math
from collections.abc import Iterator
from typing import ClassVar, NamedTuple, cast

import attrs
import numpy as np

import smoothing_framework as sf
from smoothing_framework import Array, checked


class Normal(NamedTuple):
    mean: float | Array
    sd: float

    def sample(self, rng: np.random.Generator, n: int) -> Array:
        return rng.normal(self.mean, self.sd, n)

    def log_density(self, x: Array) -> Array:
        return np.asarray(-0.5 * ((x - self.mean) / self.sd) ** 2 - math.log(self.sd))


@attrs.frozen(kw_only=True)
class TwoFilter(sf.BackwardSmoother):
    """Joins the forward filter to one that runs back from T, for a scalar Gaussian transition.

    FFBS can only reweight the forward particles. This draws new ones in the light of the later
    data, so it still works where the forward filter had none, as at the start under a vague prior.

    The backward filter targets gamma_t(x) p(y_t..y_T | x), where gamma_t is a Gaussian close to the
    prior law of X_t. Swapping gamma_t for the forward prediction gives the smoothed law.
    """

    name: ClassVar[str] = "two-filter"
    needs: ClassVar[str] = "a scalar GaussianTransitionModel"
    gives: ClassVar[tuple[str, ...]] = ("smoothed",)

    def check(self, problem: sf.Problem) -> None:
        model, known = (
            cast(sf.GaussianTransitionModel, problem.model),
            sf.Structure.of(problem.model),
        )
        problem.require_transition_density(self.name)
        if not (known.initial.gaussian and known.transition.gaussian) or known.state_shape:
            raise sf.IncompatibleError(
                f"{self.name} needs a scalar state with a Gaussian transition."
            )
        if model.initial_gaussian()[1].singular or problem.max_lag > 1:
            raise sf.IncompatibleError(f"{self.name} needs a random X_0, and lags of 0 or 1.")

    def memory_needed(self, problem: sf.Problem, state_bytes: int) -> int:
        return 2 * super().memory_needed(problem, state_bytes)

    def smooth(self, rng: np.random.Generator, forward: sf.ForwardPass) -> sf.Smoothing:
        problem, history = forward.problem, forward.store()
        particles, weights = np.empty((2, len(history), problem.n_particles))
        totals: list[Array | None] = [None] * len(problem.functionals)
        for later, gamma in _backward_filter(rng, forward):
            t, x = later.t, later.particles
            kernels = [sf.backward_kernel(problem.model, history[t - 1])] if t else []
            predicted = kernels[0].log_predictive(x) if t else checked.log_initial(problem.model, x)
            swap = predicted - gamma.log_density(x)
            joined = sf.ParticleSet.weigh(t, x, later.log_weights + swap, ancestors=None)
            particles[t], weights[t] = x, joined.weights
            for k, functional in enumerate(problem.functionals):
                if t >= functional.lag:
                    terms = sf.expected_term(functional, t, x, kernels)
                    totals[k] = sf.add_term(totals[k], sf.weighted_mean(joined.weights, terms), t)
        marginals = sf.WeightedMarginals(functools.partial(zip, particles, weights))
        return sf.Smoothing(estimates=totals, marginals=marginals)


def _backward_filter(
    rng: np.random.Generator, forward: sf.ForwardPass
) -> Iterator[tuple[sf.ParticleSet, Normal]]:
    """The backward particles and gamma, for t = T down to 0."""
    model, n, rows = forward.problem.model, forward.problem.n_particles, list(forward.observations)
    gammas, slopes = _linearize(model, len(rows))
    resampler, later = sf.create("resampler", "systematic"), None
    for t in reversed(range(len(rows))):
        gamma = gammas[t]
        if later is None:
            last = forward.store()[-1]
            mean = last.weights @ last.particles
            spread = last.weights @ (last.particles - mean) ** 2
            proposal = Normal(mean, 1.5 * math.sqrt(spread) if last.ess > 20 else gamma.sd)
            x, log_weights = proposal.sample(rng, n), np.zeros(n)
        else:
            ahead, x_next = (
                gammas[t + 1],
                later.particles[resampler.resample(rng, later.weights, n)],
            )
            gain = slopes[t] * gamma.sd**2 / ahead.sd**2
            sd = gamma.sd * math.sqrt(max(1 - gain * slopes[t], 1e-14))
            proposal = Normal(gamma.mean + gain * (x_next - ahead.mean), sd)
            x = proposal.sample(rng, n)
            log_weights = checked.log_transition(model, t + 1, x, x_next) - ahead.log_density(
                x_next
            )
        log_weights += gamma.log_density(x) - proposal.log_density(x)
        if rows[t] is not None:
            log_weights += checked.log_observation(model, t, x, rows[t])
        later = sf.ParticleSet.weigh(t, x, log_weights, ancestors=None)
        yield later, gamma


def _linearize(model: sf.StateSpaceModel, length: int) -> tuple[list[Normal], list[float]]:
    """The prior's moments by Gauss-Hermite, and the slope of each X_{t+1} on X_t."""
    assert isinstance(model, sf.GaussianTransitionModel)
    nodes, weights = np.polynomial.hermite_e.hermegauss(20)
    weights /= weights.sum()
    start, noise = model.initial_gaussian()
    gammas, slopes = [Normal(start.item(), noise.root.item())], []
    for t in range(1, length):
        means = checked.transition_mean(model, t, gammas[-1].mean + gammas[-1].sd * nodes)
        centre = weights @ means
        slopes.append(float(weights @ ((means - centre) * nodes)) / gammas[-1].sd)
        variance = weights @ (means - centre) ** 2 + model.transition_factors(t).matrix.item()
        gammas.append(Normal(centre, math.sqrt(variance)))
    return gammas, slopes
