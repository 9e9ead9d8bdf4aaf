"""Fits against their exact maxima, which dense algebra and quadrature gave, and their times."""

import argparse
import sys
import time
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np
from arch.data import sp500

import smoothing_framework as sf
from benchmarks.harness import Bench, Job, start
from benchmarks.report import figure, machine, table, with_range
from benchmarks.user_models import Counts, Volatilities, Volatility
from benchmarks.workloads import POOR_VOLATILITY

SP500 = np.array([[0.9839, 0.1808, 0.909], [0.0034, 0.0141, 0.072]])  # estimates, standard errors
MISSES = ["Worst miss, in s.e.", "s.e. / exact s.e."]


def misses(found: Any, exact: Any) -> list[str]:
    """For fits and their exact values: each a row of estimates and one of standard errors."""
    found, exact = np.broadcast_arrays(found, exact)
    ratios = found[:, 1] / exact[:, 1]
    worst = (np.abs(found[:, 0] - exact[:, 0]) / exact[:, 1]).max()
    return [f"{worst:.2f}", f"{ratios.min():.2f} to {ratios.max():.2f}"]


def timed_fit(model: Any, y: Any) -> tuple[float, Any]:
    began = time.perf_counter()
    fit = sf.fit(model, y, seed=0)
    return time.perf_counter() - began, fit.to_frame().to_numpy().T[:2]


def against_release(bench: Bench, runs: int) -> Iterator[list[Any]]:
    returns = (100 * np.log(sp500.load()["Adj Close"]).diff().dropna()).tolist()
    for workload in "volatility", "volatility-user":
        jobs = [Job(library, workload, "fit") for library in ("ours", "released")]
        ours, old = zip(
            *([bench.ask(job, returns, k) for job in jobs] for k in range(runs)), strict=True
        )
        now, before = (np.array([seconds for seconds, _ in side]) for side in (ours, old))
        found = [values.reshape(2, -1) for _, values in ours]
        ratio = with_range(np.median(before) / np.median(now), before / now, "x")
        yield [
            workload,
            figure(np.median(now)),
            figure(np.median(before)),
            ratio,
            *misses(found, SP500),
        ]


def ten_volatilities(runs: int) -> Iterator[list[Any]]:
    """The coordinates are independent, so ten scalar series give the exact maximum."""
    truth = sf.create("model", "stochastic-volatility", phi=0.95, sigma=0.25, beta=1.0)
    seconds, found, exact = [], [], []
    for k in range(-1, runs):  # the first loads the kernels
        y = np.transpose(
            [sf.simulate(truth, 501 if k >= 0 else 60, 10 * k + 10 + i)[1] for i in range(10)]
        )
        taken, values = timed_fit(Volatilities(**POOR_VOLATILITY), y)
        seconds, found = [*seconds, taken], [*found, values]
        exact.append(timed_fit(Volatility(**POOR_VOLATILITY), sf.Panel(y.T))[1])
    yield [runs, with_range(np.median(seconds[1:]), seconds[1:]), *misses(found[1:], exact[1:])]


def coefficients(runs: int) -> Iterator[list[Any]]:
    for size in 5, 10, 20, 40:
        seconds = []
        for k in range(runs):
            rng = np.random.default_rng(k)
            covariates = np.c_[np.ones(500), rng.standard_normal((500, size - 1))]
            effects = np.r_[1.0, 0.15 * rng.standard_normal(size - 1)]
            truth = Counts(phi=0.8, sigma=0.3, effects=effects, covariates=covariates)
            guess = attrs.evolve(truth, phi=0.5, sigma=0.5, effects=np.zeros(size))
            seconds.append(timed_fit(guess, sf.simulate(truth, 500, k)[1])[0])
        middle = np.median(seconds)
        yield [size, with_range(middle, seconds), figure(middle / size)]


def main() -> None:
    parts = ["release", "vector", "coefficients"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--released", required=True, metavar="PYTHON")
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    options = parser.parse_args()
    print(machine())
    with start({"ours": sys.executable, "released": options.released}) as bench:
        if "release" in options.only:
            header = ["Model", "Seconds", "By smoothed scores", "Ratio", *MISSES]
            table("fits-sp500", header, against_release(bench, min(options.runs, 3)))
    if "vector" in options.only:
        table("fits-vector", ["Series", "Seconds", *MISSES], ten_volatilities(options.runs))
    if "coefficients" in options.only:
        header = ["Coefficients", "Seconds", "For each"]
        table("fits-coefficients", header, coefficients(options.runs))


if __name__ == "__main__":
    main()
