"""Simulation-based calibration of the samplers (Talts and others, 2018).

If the parameters come from the prior and the data from them, their rank among the posterior's
draws is uniform. The last row drops the Jacobian, to show that the check can fail.
"""

import argparse
import functools
import warnings
from concurrent.futures import ProcessPoolExecutor
from unittest import mock

import numpy as np
from scipy import stats

import smoothing_framework as sf
from benchmarks import report
from smoothing_builtins.models import NoisyAR1
from smoothing_framework.parameters.coordinates import Parameters

PRIORS = {"phi": stats.beta(2, 2, loc=-1, scale=2), "sigma_u": stats.gamma(2, scale=0.5)}
CASES = {  # the sampler, its options, and the filter
    "pmmh, Kalman": ("pmmh", {}, None),
    "pmmh, bootstrap": ("pmmh", {}, "bootstrap"),
    "particle-gibbs": ("particle-gibbs", {"n_warm_up": 40, "n_particles": 10}, None),
    "smc2": ("smc2", {}, None),
    "pmmh with no Jacobian": ("pmmh", {}, None),
}
RANKS, THINNING = 10, 10


def ranks(case: str, seed: int) -> list[int]:
    rng, (name, options, filter) = np.random.default_rng(seed), CASES[case]
    truth = {key: law.rvs(random_state=rng) for key, law in PRIORS.items()}
    y = sf.simulate(NoisyAR1(**truth, sigma_v=1), 8, seed=rng)[1]
    jacobian = (lambda *_: 0.0) if "no Jacobian" in case else Parameters.log_jacobian
    with warnings.catch_warnings(), mock.patch.object(Parameters, "log_jacobian", jacobian):
        warnings.simplefilter("ignore", sf.ConvergenceWarning)
        draws = sf.sample_posterior(
            NoisyAR1(phi=0.5, sigma_u=1, sigma_v=1),
            y,
            priors=PRIORS,
            fixed="sigma_v",
            method=sf.create("sampler", name, **options),
            filter=filter,
            n_chains=1,
            n_draws=(RANKS - 1) * THINNING,
            seed=rng,
        ).draws
    return [int((draws[key][0, ::THINNING] < value).sum()) for key, value in truth.items()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    seeds = range(parser.parse_args().runs)
    with ProcessPoolExecutor() as pool:

        def row(case: str) -> list[str]:
            found = np.transpose(list(pool.map(functools.partial(ranks, case), seeds)))
            tests = (stats.chisquare(np.bincount(one, minlength=RANKS)) for one in found)
            return [case, *(f"{test.pvalue:.2g}" for test in tests)]

        report.table(
            "calibration", ["Sampler", *(f"p for `{key}`" for key in PRIORS)], map(row, CASES)
        )


if __name__ == "__main__":
    main()
