"""Effective draws a second of the worst parameter, warm-up included, against other samplers.

All run on one core, and one estimator gives every ESS: the rank-normalised one for the bulk.
"""

import argparse
import shutil
import subprocess
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import attrs
import numpy as np
from scipy import stats

import smoothing_framework as sf
from benchmarks import harness, report
from smoothing_builtins.models import StochasticVolatility
from smoothing_framework.accuracy.convergence import ess_bulk

PRIORS = {"phi": stats.beta(20, 1.5, loc=-1, scale=2), "sigma": stats.halfnorm()}
LINKED = 0.5 * (np.eye(10) + 1)


@attrs.frozen(kw_only=True)
class Linked(sf.LinearTransitionModel):
    """Ten log-variances, whose shocks are correlated by a half."""

    phi: float = sf.parameter(lower=-1, upper=1)
    sigma: float = sf.parameter(lower=0)

    def initial_moments(self) -> tuple[Any, Any]:
        return np.zeros(10), self.transition_cov(1) / (1 - self.phi**2)

    def linear_transition(self, t: int) -> Any:
        return self.phi * np.eye(10)

    def transition_cov(self, t: int) -> Any:
        return self.sigma**2 * LINKED

    def log_observation(self, t: int, x: Any, y: Any) -> Any:
        return -0.5 * ((x + y * y * np.exp(-x)).sum(axis=1) + 10 * np.log(2 * np.pi))

    def sample_observation(self, rng: Any, t: int, x: Any) -> Any:
        return rng.normal(0, np.exp(x / 2))


def ours(model: Any, y: Any, priors: Any, **options: Any) -> float:
    began = time.perf_counter()
    posterior = sf.sample_posterior(model, y, priors=priors, seed=0, **options)
    return float(posterior.summary()["ess_bulk"].min() / (time.perf_counter() - began))


def rate(seconds: float, draws: Any, size: int) -> float:
    return min(ess_bulk(one[None]) for one in draws.reshape(size, -1)) / seconds


def stochvol(y: Any) -> float:
    script = Path(__file__).parent / "workers" / "with_stochvol.R"
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(f"{folder}/y", y)
        command = ["Rscript", str(script), f"{folder}/y", f"{folder}/draws"]
        return rate(float(subprocess.check_output(command)), np.loadtxt(f"{folder}/draws"), 3)


def has_stochvol() -> bool:
    check = ["Rscript", "-e", "library(stochvol)"]
    return bool(shutil.which("Rscript")) and not subprocess.call(check, stderr=subprocess.DEVNULL)


def rows(bench: harness.Bench, series: int, peers: set[str]) -> Iterator[list[str]]:
    found: dict[tuple[str, str], list[tuple[float, float]]] = {}
    start, priors = (
        StochasticVolatility(phi=0.9, sigma=0.3, beta=1),
        PRIORS | {"beta": stats.lognorm(5)},
    )
    ours(start, np.cos(np.arange(50)), priors, n_draws=4)  # loads the kernels
    ours(Linked(phi=0.9, sigma=0.2), np.cos(np.arange(2000)).reshape(-1, 10), PRIORS, n_draws=4)
    for seed in range(series):
        y = sf.simulate(StochasticVolatility(phi=0.97, sigma=0.2, beta=0.9), 1000, seed=seed)[1]
        own, model = ours(start, y, priors), "Stochastic volatility, T = 1000"
        if "stochvol" in peers:
            found.setdefault((model, "stochvol"), []).append((own, stochvol(y)))
        if "particles_pmmh" in peers:
            answer = bench.ask(harness.Job("particles_pmmh", "", "", n=400), y.tolist(), seed)
            found.setdefault((model, "`particles`"), []).append((own, rate(*answer, 3)))
        if "numpyro_nuts" in peers:
            y = sf.simulate(Linked(phi=0.95, sigma=0.3), 200, seed=seed)[1]
            own = ours(Linked(phi=0.9, sigma=0.2), y, PRIORS)
            answer = bench.ask(harness.Job("numpyro_nuts", "", "", n=1000), y.tolist(), seed)
            found.setdefault(("Ten volatilities, T = 200", "NUTS"), []).append(
                (own, rate(*answer, 2))
            )
        print(f"Series {seed}: {[pairs[-1] for pairs in found.values()]}", flush=True)
    for names, pairs in found.items():
        own, theirs = np.transpose(pairs)
        ratios = report.with_range(float(np.median(own / theirs)), own / theirs)
        yield [*names, report.figure(np.median(own)), report.figure(np.median(theirs)), ratios]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--particles", dest="particles_pmmh", help="A Python that has it.")
    parser.add_argument("--numpyro", dest="numpyro_nuts", help="A Python that has it.")
    parser.add_argument("--series", type=int, default=3)
    given = vars(parser.parse_args())
    series = given.pop("series")
    pythons = {name: python for name, python in given.items() if python}
    warnings.simplefilter("ignore", sf.ConvergenceWarning)
    print(report.machine())
    with harness.start(pythons) as bench:
        peers = set(pythons) | ({"stochvol"} if has_stochvol() else set())
        report.table(
            "posteriors", ["Model", "Peer", "Ours", "Theirs", "Ratio"], rows(bench, series, peers)
        )


if __name__ == "__main__":
    main()
