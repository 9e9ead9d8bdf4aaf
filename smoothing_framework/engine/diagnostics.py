"""Tells when a run cannot be trusted.

The limits were chosen on the tuning models of `benchmarks/reliability.py`, as those that part runs
with an RMS error over 0.25 posterior sd, or a log-likelihood off by over 3 + T / 500, from the
rest.
"""

import math
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np

from smoothing_framework.errors import DegeneracyWarning
from smoothing_framework.interfaces.filters.families import Families
from smoothing_framework.interfaces.smoothers.forward import ForwardPass
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.support import callers

Doubts: TypeAlias = Mapping[str, str]
"""A sentence for each kind of trouble that was found. A reliable run has none."""
STATES = "states"
"""The kind of doubt that concerns the smoothed states, and not the sums."""
MODEL = "model"
"""The kind of doubt that no other method, and no more particles, would remove."""

_REFERENCE_N = 500  # a run with fewer particles is judged by how it would do with this many
_LEAST_SMOOTHING_ESS = 22.5  # a harmonic mean over time; the squared error is about 1.4 over it
_FEW_ANCESTORS = 5.0  # of one state, which is then off by half a posterior sd
_THIN_SHARE = 0.02  # of the times; one outlier thins only those within a lag before it
_COLLAPSED_PATHS_ESS = 2.8  # the same harmonic mean, at which the paths have all but merged
_MOST_DRIFT = 0.01, 0.06  # on average, and at the worst census
# A stream is judged at every step. The worst drift of a sound one grows as the log of its length,
# so that limit does too, past this many steps.
_MOST_STREAM_DRIFT, _LONG_STREAM = (0.03, 0.1), 500
_HARMLESS_ESS = 2.0  # a dip of the ESS that stays above this spoils only its own time
_LOW_ESS_SHARE = 0.017  # of N = 1000: the S&P 500 dips to 8-10, the paper's models to 27 or more
_LEAST_FILTERING_SHARE = 0.025  # of N = 1000: laws were 1 to 4 sds off at 7 to 21, right from 54
_LEAST_TERMS_SHARE = 0.3  # of N = 1000: terms were over 0.25 off at 39 and 218, right from 521
_LEAST_LAST_SHARE = 0.025  # of N = 1000: the forecast then has a standard error of 0.2 sd
_STOP_RISK = 1.25  # times the limit of the log-likelihood's error; a closer case runs to its end
_FEWEST_FOR_SPREAD = 4  # replicates; the variance of fewer log-likelihoods says too little
_SPREAD_DISCOUNT = 3  # that variance is from a small sample, so only a third of it is believed
_TIMES_LISTED = 5  # in a warning
_ADVICE = "Look for an outlier, or use more particles or a better proposal."
_HINT = "With no filter or smoother named, the library looks for a method that suits the model."


class StoppedEarly(Exception):
    """A run was ended early, as it could not have been reliable."""


def likelihood_limit(n_observations: int) -> float:
    """The error at which a log-likelihood counts as wrong."""
    return 3 + (n_observations - 1) / 500


def _likelihood_risk(variance: float, n_particles: int, n_observations: int) -> float:
    """Over 1 if the error may well pass its limit."""
    scaled = variance * min(n_particles / _REFERENCE_N, 1.0)
    return _shortfall(scaled) / likelihood_limit(n_observations)


def _shortfall(variance: float) -> float:
    """The log of an unbiased estimate is low by half its variance, give or take its sd."""
    return variance / 2 + math.sqrt(variance)


def stop_if_unreliable(n_particles: int, n_observations: int, variance: float) -> None:
    """Raise `StoppedEarly` if the variance of the log-likelihood is already far too high."""
    if _likelihood_risk(variance, n_particles, n_observations) > _STOP_RISK:
        raise StoppedEarly


def collapse_floor(n_particles: int) -> float:
    """The ESS under which weights count as collapsed: N / 50, kept between 2 and 5."""
    return min(max(n_particles / 50, 2.0), 5.0) if n_particles >= 10 else 0.0


def collapse(lowest_ess: Array, n_particles: int, first_t: int = 0, floor: float = 0.0) -> Doubts:
    """The times at which the filter's weights collapsed, or their ESS fell under this floor."""
    (times,) = np.nonzero(lowest_ess < max(collapse_floor(n_particles), floor))
    if not times.size:
        return {}
    listed = ", ".join(f"t={first_t + t}" for t in times[:_TIMES_LISTED])
    more = f" and {times.size - _TIMES_LISTED} more times" if times.size > _TIMES_LISTED else ""
    found = (
        f"The weights collapsed at {listed}{more}: the effective sample size fell to "
        f"{lowest_ess.min():.1f} of {n_particles}, so estimates near there are unreliable."
    )
    if first_t + times[0] == 0:
        found += " The law of the first state may be too vague for this many particles."
    return {"collapse": found}


def lasting_collapse(lowest_ess: Array, n_particles: int) -> Doubts:
    """A `collapse` that is deep enough to spoil a whole run, or is at its start."""
    floor = collapse_floor(n_particles)
    deep = lowest_ess[0] < floor or lowest_ess.min() < min(floor, _HARMLESS_ESS)
    return collapse(lowest_ess, n_particles) if deep else {}


def examine(
    forward: ForwardPass, smoothing_ess: Array | None = None, lagged: bool = False
) -> Doubts:
    """What is wrong with a run, but for a collapse.

    Ancestry is thinnest at the first state; or, if the smoother is `lagged`, anywhere.
    """
    n, doubts = forward.problem.n_particles, dict[str, str]()
    scale = min(n / _REFERENCE_N, 1.0)
    if misgivings := forward.problem.filter.misgivings():
        doubts["filter"] = " ".join(misgivings)
    if forward.solved:
        doubts |= forward.solved.doubts
    else:
        doubts |= genealogy_doubts(forward.families(), n, len(forward))
    if smoothing_ess is None:
        return doubts
    few, thin = 1 / np.mean(1 / smoothing_ess), smoothing_ess < _FEW_ANCESTORS * scale
    lone = thin[0] or smoothing_ess.min() < _HARMLESS_ESS * scale
    if few < _LEAST_SMOOTHING_ESS * scale or lone or (lagged and thin.mean() > _THIN_SHARE):
        doubts[STATES] = (
            f"The smoothed states rest on about {few:.0f} of {n} particles, and on "
            f"{smoothing_ess.min():.0f} at t={smoothing_ess.argmin()}."
        )
    return doubts | collapsed_paths(smoothing_ess, n)


def collapsed_paths(smoothing_ess: Array, n: int) -> dict[str, str]:
    """Whether so few ancestors are left that even a sum over time is little more than one draw."""
    if 1 / np.mean(1 / smoothing_ess) >= _COLLAPSED_PATHS_ESS * min(n / _REFERENCE_N, 1.0):
        return {}
    return {"paths": "The paths have all but collapsed onto one."}


def genealogy_doubts(
    families: Families, n: int, length: int, stream: bool = False
) -> dict[str, str]:
    """What the ancestry of n particles over so many steps says."""
    scale, doubts = min(n / _REFERENCE_N, 1.0), {}
    if _likelihood_risk(families.variance, n, length) > 1:
        doubts["likelihood"] = (
            f"Few particles carry the weight, fewest in the steps up to t={families.noisiest.t}: "
            f"the log-likelihood may be {_shortfall(families.variance):.3g} too low, or more."
        )
    worst, limits = families.most_drifted, _MOST_STREAM_DRIFT if stream else _MOST_DRIFT
    growth = max(math.log(length, _LONG_STREAM), 1.0) if stream else 1.0
    if families.mean_drift * scale > limits[0] or worst.drift * scale > limits[1] * growth:
        doubts["drift"] = (
            f"By t={worst.t} a few early particles decide where the rest are, as happens when the "
            "posterior has several modes or the state hardly moves."
        )
    return doubts


def has_low_ess(lowest_ess: Array, n_particles: int) -> bool:
    """Whether the weights dip so far that a run, though passable, understates its own error."""
    return bool(lowest_ess.min() < _LOW_ESS_SHARE * min(n_particles, 2 * _REFERENCE_N))


def shared(each: Sequence[Doubts]) -> dict[str, str]:
    """The doubts of half the replicates or more."""
    counts = Counter(kind for doubts in each for kind in doubts)
    return {k: text for doubts in each for k, text in doubts.items() if 2 * counts[k] >= len(each)}


def pool(each: Sequence[Doubts], log_likelihoods: Sequence[float], n: int, length: int) -> Doubts:
    """The `shared` doubts, and what the spread of the replicates' log-likelihoods adds."""
    found = shared(each)
    if len(each) >= _FEWEST_FOR_SPREAD:
        variance = float(np.var(log_likelihoods, ddof=1))
        if _likelihood_risk(variance / _SPREAD_DISCOUNT, n, length) > 1:
            spread = f"The replicates' log-likelihoods have an sd of {math.sqrt(variance):.2g}."
            found.setdefault("likelihood", spread)
    return found


def warn_of(doubts: Doubts, preface: str = "", named: bool = False) -> None:
    """Warn, once, if there are any doubts. A user who `named` the method could leave that out."""
    if doubts:
        advice = [] if MODEL in doubts else [_ADVICE, _HINT * named]
        message = " ".join(filter(None, [preface, *doubts.values(), *advice]))
        caller, _ = callers.outside()
        # `warnings.warn` would remember every message, which an endless stream cannot afford.
        place = caller.f_code.co_filename, caller.f_lineno, caller.f_globals.get("__name__")
        warnings.warn_explicit(message, DegeneracyWarning, *place)


def thin_filtering(ess: Array, n_particles: int, own_pass: bool) -> Doubts:
    """The times at which a filtering law rests on few particles."""
    floor = _LEAST_FILTERING_SHARE * min(n_particles, 2 * _REFERENCE_N) * own_pass
    found = collapse(ess, n_particles, floor=floor)
    preface = "The filtering laws take a pass of their own. " * own_pass
    return {kind: preface + text for kind, text in found.items()}


def noisy_terms(ess: Array, n_particles: int) -> Doubts:
    """For a pass of its own, in which each term is a difference of two runs' log-likelihoods."""
    usual = 1 / np.mean(1 / ess)
    if usual >= _LEAST_TERMS_SHARE * min(n_particles, 2 * _REFERENCE_N):
        return {}
    return {
        "terms": "The likelihood's terms are noisy, though their sum is not: the pass that gives "
        f"them has an effective sample size of about {usual:.0f} of {n_particles}."
    }


def thin_ending(ess: float, n_particles: int) -> Doubts:
    """Whether the last filtering law is too thin for a forecast to start from."""
    if ess >= _LEAST_LAST_SHARE * min(n_particles, 2 * _REFERENCE_N):
        return {}
    return {"forecast": f"The forecast starts from about {ess:.0f} of {n_particles} particles."}
