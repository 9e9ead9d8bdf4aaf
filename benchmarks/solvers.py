"""The methods with no Monte Carlo error, against `particles` and statsmodels."""

import argparse
import functools
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import attrs
import numpy as np
from statsmodels.tsa.statespace.kalman_smoother import SMOOTHER_STATE, SMOOTHER_STATE_COV
from statsmodels.tsa.statespace.mlemodel import MLEModel
from statsmodels.tsa.statespace.structural import UnobservedComponents

import smoothing_framework as sf
from benchmarks.harness import Bench, Job, problem, start
from benchmarks.report import SERIES, figure, machine, table, with_range
from benchmarks.workers.with_ours import MODELS

NILE = sf.create(
    "model", "local-level", sigma_level=1, sigma_obs=1, initial_mean=1000, initial_sd=1e5**0.5
)


def in_turn(calls: Sequence[Callable[[], Any]], runs: int) -> tuple[Any, list[Any]]:
    """The median seconds of each call, and what it returned."""
    found, seconds = [call() for call in calls], np.empty((runs, len(calls)))
    for run, k in np.ndindex(seconds.shape):
        began = time.perf_counter()
        calls[k]()
        seconds[run, k] = time.perf_counter() - began
    return np.median(seconds, axis=0), found


def row(work: str, peer: str, seconds: Any, gaps: Any) -> list[Any]:
    ours, theirs = np.transpose(seconds)
    ratio = with_range(theirs.sum() / ours.sum(), theirs / ours, "x")
    times = figure(1e3 * ours.mean()), figure(1e3 * theirs.mean())
    return [work, times[0], peer, times[1], ratio, f"{max(gaps):.0e}"]


def grid(bench: Bench) -> list[Any]:
    seconds, gaps = [], []
    for k in range(SERIES):
        jobs = [Job("ours", "ar1", "grid", series=k), Job("particles", "ar1", "mcmc", series=k)]
        seconds.append([timing.seconds for timing in bench.measure(jobs, 5)])
        y = problem("ar1", 1000, k)[0]
        means = sf.smooth(MODELS["ar1"], y, filter="grid").smoothed.mean
        gaps.append(np.abs(means - sf.exact.kalman(MODELS["ar1"], y).smoothed.mean).max())
    return row("`grid`, T = 1000", "`particles`' FFBSi", seconds, gaps)


def their_smoother(model: Any, y: Any) -> Callable[[], Any]:
    """Set up beforehand, and asked for the states' means and covariances alone."""
    mean, noise = model.initial_gaussian()
    theirs = MLEModel(y, mean.size)
    matrices = model.linear_transition(1), model.transition_cov(1), *model.linear_observation(0)
    for name, matrix in zip(
        ("transition", "state_cov", "design", "obs_cov"), matrices, strict=True
    ):
        theirs[name] = np.atleast_2d(matrix)
    theirs["selection"] = np.eye(mean.size)
    theirs.ssm.initialize_known(mean.reshape(-1), noise.matrix)
    theirs.ssm.smoother_output = SMOOTHER_STATE | SMOOTHER_STATE_COV
    return theirs.ssm.smooth


def kalman(workload: str, d: int) -> list[Any]:
    model, seconds, gaps = MODELS[workload], [], []
    for k in range(SERIES):
        y = sf.simulate(model, 10_001, seed=k)[1]
        calls = functools.partial(sf.exact.kalman, model, y), their_smoother(model, y)
        taken, (ours, theirs) = in_turn(calls, 5)
        seconds.append(taken)
        gaps.append(np.abs(ours.smoothed.mean.reshape(-1, d) - theirs.smoothed_state.T).max())
    return row(f"`exact.kalman`, T = 10,000, d = {d}", "statsmodels", seconds, gaps)


def their_fit(y: Any, sds: Any) -> Any:
    theirs = UnobservedComponents(y, "local level")
    theirs.ssm.initialize_known(np.array([1000.0]), np.array([[1e5]]))
    theirs.loglikelihood_burn = 0
    fit = theirs.fit(start_params=np.square(sds[::-1]), disp=False)
    return fit.llf, fit.bse


def our_fit(y: Any, sds: Any) -> Any:
    fit = sf.fit(attrs.evolve(NILE, sigma_level=sds[0], sigma_obs=sds[1]), y)
    return fit.log_likelihood, fit.standard_errors


def nile() -> list[Any]:
    """Both libraries set out from the same ten starts."""
    y, seconds, gaps = np.asarray(sf.datasets.nile(), float), [], []
    rng = np.random.default_rng(0)
    for sds in [(300.0, 20.0), (100.0, 100.0), *np.exp(rng.normal(np.log([38, 123]), 1, (8, 2)))]:
        taken, (ours, theirs) = in_turn(
            [functools.partial(f, y, sds) for f in (our_fit, their_fit)], 9
        )
        seconds.append(taken)
        gaps.append(abs(ours[0] - theirs[0]))
    return row("The Nile's fit, with standard errors", "statsmodels", seconds, gaps)


def rows(bench: Bench) -> Iterator[list[Any]]:
    yield grid(bench)
    yield kalman("ar1", 1)
    yield kalman("tracker", 4)
    yield nile()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--particles", required=True, metavar="PYTHON")
    print(machine())
    with start({"ours": sys.executable, "particles": parser.parse_args().particles}) as bench:
        table("solvers", ["Work", "ms", "Peer", "Its ms", "Ratio", "Largest gap"], rows(bench))
