"""Stochastic volatility's posterior, by the PMMH of `particles`, in stochvol's parameters."""

from typing import Any

import numpy as np
from particles import distributions, mcmc, state_space_models

from benchmarks.workers.protocol import Run, serve

PARTICLES = 300  # which leave the log-likelihood a variance of about one


def prepare(workload: str, y: Any, method: str, filter: str, n: int) -> Run:
    prior = distributions.StructDist(
        {
            "mu": distributions.Normal(0, 10),
            "rho": distributions.LinearD(distributions.Beta(20, 1.5), a=2.0, b=-1.0),
            "sigma": distributions.TruncNormal(mu=0.0, sigma=1.0, a=0.0, b=10.0),
        }
    )
    start = np.array([(-0.2, 0.96, 0.2)], prior.dtype)

    def run(seed: int, steps: int = n) -> Any:
        np.random.seed(seed)  # noqa: NPY002
        chain = mcmc.PMMH(
            ssm_cls=state_space_models.StochVol,
            prior=prior,
            data=y,
            Nx=PARTICLES,
            niter=steps,
            theta0=start,
            rw_cov=np.diag([0.2, 0.01, 0.03]) ** 2,  # a help that ours does not get
        )
        chain.run()
        return [chain.chain.theta[name][steps // 10 :] for name in ("mu", "rho", "sigma")]

    run(0, 2)
    return run


if __name__ == "__main__":
    serve(prepare)
