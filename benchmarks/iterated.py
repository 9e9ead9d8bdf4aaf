"""Iterated filtering against exact maxima, and the adaptive lag against exact smoothed means."""

import argparse
import time
import warnings
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np
from scipy import optimize

import smoothing_framework as sf
from benchmarks import report
from benchmarks.simulators import CASES, Case, Linear
from smoothing_builtins.models import NoisyAR1
from smoothing_framework.parameters.coordinates import Parameters


def exact_fit(case: Case, y: Any) -> tuple[float, Any]:
    """The highest log-likelihood, and the standard errors."""
    parameters = Parameters(case.truth)
    sizes = np.where(parameters.logarithmic, 1, 0.1 * abs(parameters.start))

    def cost(v: Any) -> float:
        return -case.exact(y, **parameters.values(v * sizes))

    found = optimize.minimize(cost, parameters.start / sizes, method="Nelder-Mead")
    steps = 0.02 * np.eye(len(sizes))
    bends = [
        [
            sum(s * t * cost(found.x + s * a + t * b) for s in (1, -1) for t in (1, -1))
            for a in steps
        ]
        for b in steps
    ]
    slopes = parameters.jacobian(found.x * sizes) * sizes
    return -found.fun, 0.04 * np.sqrt((slopes @ np.linalg.inv(bends) * slopes).sum(axis=1))


def wrong_start(truth: Any, rng: np.random.Generator) -> Any:
    """Each value times or over three; one that would pass an upper bound is divided."""
    parameters = Parameters(truth)
    values = parameters.flat(parameters.start)
    up = (rng.random(len(values)) < 0.5) & (3 * values < parameters.bounds[1])
    return parameters.with_values(parameters.layout.restore(values * np.where(up, 3, 1 / 3)))


def fits(names: list[str], count: int, first: int, verbose: bool) -> Iterator[list[str]]:
    for name in names:
        case, found = CASES[name], []
        for seed in range(first, first + count):
            y, start = case.data(seed), wrong_start(case.truth, np.random.default_rng(seed))
            (best, errors), began = exact_fit(case, y), time.perf_counter()
            fit = sf.fit(start, y, seed=seed)
            seconds, level = time.perf_counter() - began, case.exact(y, **fit.parameters)
            miss = np.abs(fit.to_frame()["standard_error"].to_numpy() / errors - 1).max()
            score = (fit.log_likelihood - level) / fit.log_likelihood_standard_error
            found.append((best - level, miss, score, seconds))
            if verbose:
                print(name, seed, np.round(found[-1], 2), fit.method, fit.message, flush=True)
        gaps, misses, scores, times = np.transpose(found)
        yield [
            name,
            f"{(gaps < 0.5).sum()} of {count}",
            f"{gaps.max():.2f}",
            f"{(misses < 0.3).sum()} of {count}",
            f"{np.nanmax(misses):.0%}",
            f"{np.sqrt(np.nanmean(scores**2)):.1f}",
            f"{np.median(times):.1f}",
        ]


def lags(count: int) -> Iterator[list[str]]:
    truth = NoisyAR1(phi=0.9, sigma_u=0.6, sigma_v=1)
    hidden = Linear(**attrs.asdict(truth))
    for series in range(3):
        y = sf.simulate(truth, 2001, seed=series)[1]
        exact, errors = sf.exact.kalman(truth, y).smoothed.mean, []
        for smoother in "path-space", None:
            runs = (sf.smooth(hidden, y, smoother=smoother, seed=seed) for seed in range(count))
            gaps = np.array([run.smoothed.mean - exact for run in runs])
            errors.append([np.mean(gaps.sum(axis=1) ** 2), np.mean(gaps**2)])
        yield [str(series), *map(report.figure, [*errors[1], *np.divide(*errors)])]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="*", default=list(CASES), choices=list(CASES))
    parser.add_argument("--starts", type=int, default=10, help="Each has its own series.")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--runs", type=int, default=40, help="Of each smoother on each series.")
    parser.add_argument("--verbose", action="store_true")
    given = parser.parse_args()
    for kind in sf.ConvergenceWarning, sf.DegeneracyWarning:
        warnings.simplefilter("ignore", kind)
    print(report.machine())
    header = [
        "Model",
        "Within 0.5",
        "Worst",
        "Errors within 30%",
        "Worst",
        "RMS z of the level",
        "Seconds",
    ]
    report.table(
        "iterated filtering",
        header,
        fits(given.models, given.starts, given.first_seed, given.verbose),
    )
    if given.runs:
        header = ["Series", "Sum", "Means", "Gain on the sum", "Gain on the means"]
        report.table("adaptive lag", header, lags(given.runs))


if __name__ == "__main__":
    main()
