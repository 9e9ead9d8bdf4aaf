"""The Kalman filter and structural models, against statsmodels with its exact diffuse start."""

import argparse
import functools
import os
import subprocess
import sys
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tsa.statespace.structural import UnobservedComponents

import smoothing_framework as sf
from benchmarks.report import figure, machine, table
from benchmarks.solvers import in_turn, row, their_smoother
from smoothing_builtins import structural as st
from smoothing_builtins.models import LinearGaussian

SERIES = 5
SDS = 0.155, 0.2255, 0.00187, 0.0032  # of the CO2 series: noise, level, slope, seasonal


def basic(period: int) -> Any:
    parts = st.Trend(sigma_level=SDS[1], sigma_slope=SDS[2]) + st.Seasonal(period, sigma=SDS[3])
    return st.Structural(parts, st.Gaussian(sigma=SDS[0]))


def theirs(y: Any, period: int) -> Any:
    return UnobservedComponents(y, "lltrend", seasonal=period, use_exact_diffuse=True)


def our_job(y: Any) -> float:
    fit = sf.fit(st.Structural(st.Trend() + st.Seasonal(12)), y)
    result = sf.smooth(fit.model, y)
    _ = fit.standard_errors, laws(result), result.forecast(12).observations.quantile([0.05, 0.95])
    return fit.log_likelihood


def their_fit(y: Any) -> Any:
    return theirs(y, 12).fit(disp=False)  # which smooths too


def their_job(y: Any) -> float:
    fit = their_fit(y)
    _ = fit.bse, fit.get_forecast(12).conf_int()
    return float(fit.llf)


def laws(result: Any) -> Any:
    _ = result.filtered.mean, result.filtered.variance, result.smoothed.variance
    return result.smoothed.mean


def our_smoother(model: Any, y: Any) -> Any:
    return laws(sf.smooth(model, y))


def fits(work: str, series: list[Any]) -> list[Any]:
    """The gap is by how much statsmodels' maximum is the higher, if it is."""
    found = [in_turn([functools.partial(f, y) for f in (our_job, their_job)], 3) for y in series]
    gaps = [max(other - own, 0.0) for _, (own, other) in found]
    return row(work, "statsmodels", [seconds for seconds, _ in found], gaps)


def smoothers(work: str, model: Any, length: int, peer: Any, missing: float = 0.0) -> list[Any]:
    seconds, gaps = [], []
    for seed in range(SERIES):
        y = sf.simulate(model, length, seed=seed)[1]
        y[np.random.default_rng(seed).random(y.shape) < missing] = np.nan
        taken, (own, other) = in_turn([functools.partial(our_smoother, model, y), peer(y)], 3)
        seconds.append(taken)
        gaps.append(np.abs(own - other.smoothed_state.T).max())
    return row(work, "statsmodels", seconds, gaps)


def their_seasonal(period: int, y: Any) -> Any:
    model = theirs(y, period)
    model.update(np.square(SDS))
    model.ssm.set_smoother_output(0, smoother_state=True, smoother_state_cov=True)
    return model.ssm.smooth


def their_whole_call(y: Any) -> Any:
    """As `sf.smooth` does, it starts from the data and ends with a result for the user."""
    return lambda: theirs(y, 12).smooth(np.square(SDS), cov_type="none")


def dense(d: int, p: int) -> Any:
    rng = np.random.default_rng(0)
    return LinearGaussian(
        transition_matrix=0.95 * np.linalg.qr(rng.normal(size=(d, d)))[0],
        transition_noise=np.eye(d),
        observation_matrix=rng.normal(size=(p, d)),
        observation_noise=np.eye(p),
        initial_mean=np.zeros(d),
        initial_cov=np.eye(d),
    )


def our_counts(data: Any) -> Any:
    parts = st.Level() + st.Seasonal(12, sigma=0) + st.Regression(data[["law"]])
    fit = sf.fit(st.Structural(parts, st.Poisson()), data["VanKilled"], seed=0)
    result = sf.smooth(fit.model, data["VanKilled"], seed=0)
    return fit.converged, result.smoothed.mean, result.smoothed.variance


def like_the_vans(seed: int) -> Any:
    rng, t = np.random.default_rng(seed), np.arange(192)
    signal = 2.3 + 0.0244 * rng.normal(size=192).cumsum() + 0.2 * np.cos(np.pi * t / 6)
    return pd.DataFrame(
        {"law": t >= 169, "VanKilled": rng.poisson(np.exp(signal - 0.28 * (t >= 169)))}
    )


def counts(work: str, tables: list[Any], co2: Any) -> list[Any]:
    peer = functools.partial(their_fit, co2)
    found = [in_turn([functools.partial(our_counts, one), peer], 3) for one in tables]
    assert all(own[0] for _, (own, _) in found), "a fit did not converge"
    return [*row(work, "statsmodels' CO2 fit", [seconds for seconds, _ in found], [0])[:-1], ""]


def rows(seatbelts: str | None) -> Iterator[list[Any]]:
    co2 = sf.read_series("sample:co2").to_numpy()
    yield fits("CO2: fit, smooth and forecast", [co2])
    like = [sf.simulate(basic(12), 526, seed=seed)[1] for seed in range(SERIES)]
    yield fits("The same, on simulated series", like)
    yield smoothers("13 states, T = 526, beside its whole call", basic(12), 526, their_whole_call)
    for period, length in (12, 526), (12, 5000), (52, 520), (199, 600):
        peer = functools.partial(their_seasonal, period)
        yield smoothers(f"Smoother, {period + 1} states, T = {length}", basic(period), length, peer)
    shapes = (13, 1, 500), (13, 1, 5000), (53, 1, 500), (200, 1, 500), (5, 100, 500)
    for d, p, length, missing in [*((*shape, 0.0) for shape in shapes), (5, 100, 500, 0.1)]:
        work = f"Dense, d = {d}, p = {p}, T = {length}" + ", a tenth missing" * bool(missing)
        peer = functools.partial(their_smoother, model := dense(d, p))
        yield smoothers(work, model, length, peer, missing)
    if seatbelts:
        yield counts("Van drivers: fit and smooth", [pd.read_csv(seatbelts)], co2)
    yield counts(
        "Poisson counts like the van drivers'", list(map(like_the_vans, range(SERIES))), co2
    )


_MEMORY = """
import resource, sys, time
from benchmarks.structural import basic, laws, np, sf
y = np.random.default_rng(0).normal(size=int(sys.argv[1])).cumsum()
laws(sf.smooth(basic(12), y[:100]))
before, began = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.perf_counter()
laws(sf.smooth(basic(12), y))
print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before)
"""


def memory() -> Iterator[list[Any]]:
    """Each length in a new process, whose peak is read in kB, as Linux gives it."""
    for length in 10_000, 30_000, 100_000:
        done = subprocess.run(
            [sys.executable, "-c", _MEMORY, str(length)], capture_output=True, check=True
        )
        seconds, size = map(float, done.stdout.split())
        yield [f"{length:,}", figure(seconds), figure(size / 1e3), figure(size / length)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seatbelts", metavar="CSV", help="with the columns VanKilled and law")
    warnings.simplefilter("ignore")
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    print(machine())
    table("memory", ["T", "Seconds", "MB", "kB a step"], memory())
    header = ["Work", "ms", "Peer", "Its ms", "Ratio", "Largest gap"]
    table("structural", header, rows(parser.parse_args().seatbelts))
