"""When a summary counts as wrong. Each function gives an error over its limit, so 1 is the line."""

import copy
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import special

import smoothing_framework as sf
from benchmarks.families import Case
from benchmarks.references import AHEAD, Law

RMS, WORST = 0.25, 2.0  # over all times and at one: in sds, or for the terms in nats
PROBABILITY = 0.1  # at any time, for `.probabilities`
INDICATOR = 0.05, 0.25  # over all times and at one, for the mean of a coordinate that is 0 or 1
FARTHEST_RESIDUAL = 3.5  # where the manual says that they may stop


class Reading(NamedTuple):
    summary: str
    error: float
    warned: bool
    silent_error: float
    """That of what was read while the result or the stream said it was reliable."""


def scaled(errors: Any, limits: tuple[float, float] = (RMS, WORST)) -> float:
    errors = np.abs(errors[~np.isnan(errors)])
    return (
        max(np.sqrt(np.mean(errors**2)) / limits[0], errors.max() / limits[1]) if errors.size else 0
    )


def law_errors(means: Any, variances: Any, exact: Law, case: Case) -> Any:
    """(2, times, d): of the means, in sds; and of the sds, as a share of the larger."""
    means, sds = (np.reshape(a, (len(a), -1)) for a in (means, np.sqrt(variances)))
    true_means, true_sds = (a[: len(means)] for a in exact)
    if case.y.dtype.kind == "i" or case.has_regime:  # a count may be all but certain
        true_sds, sds = (np.hypot(a, 0.1 * (true_sds < 0.3)) for a in (true_sds, sds))
    errors = np.array(
        [(means - true_means) / true_sds, (sds - true_sds) / np.maximum(sds, true_sds)]
    )
    return np.nan_to_num(errors, nan=np.inf)[:, :, case.has_regime :]


def law(found: Any, exact: Law, case: Case) -> float:
    return max(map(scaled, law_errors(found.mean, found.variance, exact, case)))


def likelihood(found: float, terms: Any) -> float:
    return abs(found - terms.sum()) / (3 + (len(terms) - 1) / 500)


def residuals(found: Any, chances: Any) -> float:
    """A count's residual may lie anywhere within its own probability."""
    low, high = special.ndtri(chances.clip(0, 1)).clip(-FARTHEST_RESIDUAL, FARTHEST_RESIDUAL)
    found = found.reshape(low.shape).clip(-FARTHEST_RESIDUAL, FARTHEST_RESIDUAL)
    return scaled(found - found.clip(low, high))


def regime_probabilities(laws: Any, case: Case) -> Any:
    return laws.probabilities if case.exact.smoothed.means.shape[1] == 1 else laws.mean[..., 0]


def regimes(found: Any, exact: Any) -> float:
    if found.ndim == 2:
        return np.abs(found - exact[: len(found)]).max() / PROBABILITY
    return scaled(found - exact[: len(found), 1], INDICATOR)


def read_result(result: sf.SmoothingResult, case: Case) -> Iterator[Reading]:
    """Each summary from a copy of its own, so that no other's warning speaks for it."""
    exact = case.exact
    readers: dict[str, Callable[[Any], float]] = {
        "smoothed laws": lambda r: law(r.smoothed, exact.smoothed, case),
        "log-likelihood": lambda r: likelihood(r.log_likelihood, exact.terms),
        "filtered laws": lambda r: law(r.filtered, exact.filtered, case),
        "terms": lambda r: scaled(r.log_likelihood_terms - exact.terms),
        "forecasts": lambda r: law(r.forecast(AHEAD).states, exact.forecast, case),
    }
    if exact.chances is not None:
        readers["residuals"] = lambda r: residuals(r.residuals(), exact.chances)
    if case.has_regime:
        readers["regimes, filtered"] = lambda r: regimes(
            regime_probabilities(r.filtered, case), exact.regimes[0]
        )
        readers["regimes, smoothed"] = lambda r: regimes(
            regime_probabilities(r.smoothed, case), exact.regimes[1]
        )
    for name, reader in readers.items():
        error = reader(own := copy.copy(result))
        yield Reading(name, error, not own.reliable, error * own.reliable)


def read_stream(stream: sf.Stream, case: Case) -> Iterator[Reading]:
    """A user reads it after each update, so a warning covers only what comes from then on."""
    exact, rows, quiet = case.exact, [], 0
    for y in case.y:
        stream.update(y)
        now, quiet = stream.filtered, quiet + stream.reliable
        chances = regime_probabilities(now, case) if case.has_regime else None
        rows.append((now.mean, now.variance, stream.log_likelihood, chances))
    means, variances, totals, chances = map(np.array, zip(*rows, strict=True))
    errors, warned = law_errors(means, variances, exact.filtered, case), not stream.reliable
    prefixes: dict[str, Callable[[int], float]] = {
        "filtered laws": lambda n: max(map(scaled, errors[:, :n])),
        "log-likelihood": lambda n: likelihood(totals[n - 1], exact.terms[:n]),
        "terms": lambda n: scaled(np.diff(totals[:n], prepend=0) - exact.terms[:n]),
    }
    if case.has_regime:
        prefixes["regimes, filtered"] = lambda n: regimes(chances[:n], exact.regimes[0])
    for name, judge in prefixes.items():
        yield Reading(name, judge(len(rows)), warned, judge(quiet) if quiet else 0.0)
    gaps = np.abs(stream.estimate - exact.smoothed.means.sum(axis=0)) / exact.smoothed.sds.sum(
        axis=0
    )
    yield Reading("sum of states", error := gaps.max() / RMS, warned, error * (not warned))
    error = law(stream.forecast(AHEAD).states, exact.forecast, case)
    yield Reading("forecasts", error, not stream.reliable, error * stream.reliable)
