"""`check_sampler`."""

import attrs
import numpy as np

from smoothing_framework.engine.settings import Settings
from smoothing_framework.estimation.bayes import chains, target
from smoothing_framework.exact import kalman
from smoothing_framework.interfaces.fields import parameter
from smoothing_framework.interfaces.models import panel
from smoothing_framework.interfaces.models.linear import LinearGaussianModel
from smoothing_framework.interfaces.sampler import Sampler
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.parameters.priors import JointPrior
from smoothing_framework.support import seeds
from smoothing_framework.support.seeds import Seed
from smoothing_framework.testing.conduct import checking, require
from smoothing_framework.testing.laws import require_mean

_Y = [1.5, np.nan, -0.5, 2.5]
_CHAINS, _DRAWS = 24, 100


@attrs.frozen(kw_only=True)
class _Walk(LinearGaussianModel):
    sigma: float = parameter(lower=0)

    def initial_moments(self) -> tuple[float, float]:
        return 0.0, 1.0

    def linear_transition(self, t: int) -> float:
        return 1.0

    def transition_cov(self, t: int) -> float:
        return self.sigma**2

    def linear_observation(self, t: int) -> tuple[float, float]:
        return 1.0, 1.0


def check_sampler(sampler: Sampler, *, seed: Seed = 0) -> None:
    """Check a sampler against a skewed posterior that quadrature gives, on a noisy likelihood.

    Its evidence is checked too, if it gives one; and that a chain goes on from a stored state.
    """
    from scipy import stats

    model, law = _Walk(sigma=1.0), stats.halfnorm(scale=1.5)
    sigmas = (np.arange(400) + 0.5) * 0.02
    weights = (
        0.02 * law.pdf(sigmas) * np.exp([kalman(_Walk(sigma=s), _Y).log_likelihood for s in sigmas])
    )
    with checking(sampler, Sampler):
        sampler.check(model, True)
        search, *each = seeds.spawn(seed, 1 + _CHAINS)
        settings = Settings("bootstrap")
        series, prior = panel.read(model, _Y), JointPrior.of(model, {"sigma": law}, ())
        posterior = target.prepare(prior, series, None, settings, 6, search)

        def advanced(chain: chains.Chain, seconds: float) -> chains.Chain:
            return chains.advanced(sampler, posterior, chain, _DRAWS, seconds)

        begun = advanced(chains.Chain.new(each[0], 1), -1.0)
        require(
            all(np.asarray(value).dtype.kind in "iubf" for value in (begun.state or {}).values()),
            "its state must be arrays of numbers, which a checkpoint can store.",
        )
        found = [advanced(chains.Chain.new(one, 1), np.inf) for one in each]
        require(
            all(np.array_equal(advanced(begun, np.inf).draws, found[0].draws) for _ in range(2)),
            "a chain does not go on from its state alone. Draw from the rng that is passed in, "
            "keep "
            "nothing on the sampler, and leave the old state intact.",
        )
        draws = np.exp([chain.draws[:, 0] for chain in found])
        exact = _features(sigmas) @ weights / weights.sum()
        require_mean(
            _features(draws).mean(axis=2).T, exact, "the posterior's mean, square and median", 0.2
        )
        if found[0].log_evidence is not None:
            ratios = (
                np.exp(np.array([chain.log_evidence for chain in found], float)) / weights.sum()
            )
            require_mean(ratios, 1.0, "the evidence, over the true one,", 0.2, bias=0.03)


def _features(sigma: Array) -> Array:
    return np.array([sigma, sigma**2 / 4, sigma < 1])
