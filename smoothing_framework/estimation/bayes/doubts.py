"""Reasons to distrust a posterior's draws. Each function gives its own, as sentences.

`u` holds all the draws, in free coordinates: (draws, coordinates).
"""

import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np

from smoothing_framework.accuracy.errorbar import log_mean_exp
from smoothing_framework.engine.choice import is_solvable
from smoothing_framework.estimation.bayes.chains import Chain
from smoothing_framework.estimation.bayes.states import quiet_run, representatives
from smoothing_framework.estimation.bayes.target import NEGLIGIBLE, ModelTarget, distance
from smoothing_framework.estimation.objective import Evaluation, unsteady
from smoothing_framework.interfaces.structure import Structure
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.parameters.coordinates import Parameters
from smoothing_framework.support.faults import tolerated

_R_HAT, _ESS = 1.05, 100  # past these, the draws say little of the posterior
_STUCK, _LEAST_STUCK = 0.1, 30  # the share of a chain, and the draws, that may repeat one value
_FAILURES = 0.05  # for each draw
_TAIL = 0.01  # the least share of the draws whose loss matters
_BEYOND = 0.5  # sds past the last draw: more than the gap that a few hundred draws leave at an edge
_LABEL_RUNS = 16  # draws at which regimes are compared: a tenth of the mass is then seldom missed
_SWAPPED = 0.6  # a correlation over time. Unrelated regimes have 0, and swapped ones nearly 1
_FEWEST_TIMES = 10  # under which such a correlation can be chance


def of_mixing(
    chains: Array, labels: Sequence[str], measured: Mapping[str, Array], noisy: bool
) -> list[str]:
    """Whether the chains, (chains, draws, coordinates), agree and move."""
    found, names, length = [], np.array(labels), chains.shape[1]
    if (apart := measured["r_hat"] > _R_HAT).any():
        found.append(
            f"The chains disagree on {', '.join(names[apart][:5])}: R-hat is up to "
            f"{np.nanmax(measured['r_hat']):.3g}. Take more draws, and look for several modes."
        )
    ess = np.fmin(measured["ess_bulk"], measured["ess_tail"])
    if (few := ess < _ESS).any():
        found.append(
            f"The draws of {', '.join(names[few][:5])} are worth only {np.nanmin(ess):.0f} "
            "independent ones. Take more."
        )
    moves = [np.flatnonzero(np.r_[True, np.diff(u, axis=0).any(axis=1), True]) for u in chains]
    stay = max(int(np.diff(one).max()) for one in moves)
    if stay > min(max(_STUCK * length, _LEAST_STUCK), length - 1):
        advice = " More particles may free it." * noisy
        found.append(f"A chain stuck at one value for {stay} draws.{advice}")
    return found


def of_failures(
    target: ModelTarget, chains: Sequence[Chain], u: Array, thorough: bool
) -> list[str]:
    """Whether the likelihood failed often or beside the draws, or the model fails at their ends."""
    failed, values = sum(chain.n_failures for chain in chains), target.prior.parameters.values
    sds = u.std(axis=0)
    for chain in chains:
        gaps = (abs(u - point) for point in chain.failed_at)
        if any((gap <= math.sqrt(len(sds)) * sds).all(axis=1).mean() > _TAIL for gap in gaps):
            return [
                f"The posterior is cut off near {values(np.array(chain.failed_at[0]))}, where the "
                f"likelihood could not be had, and counted as zero: {chain.failure}"
            ]
    if failed > _FAILURES * len(u):
        why = next(chain.failure for chain in chains if chain.failure)
        return [f"At {failed} points the likelihood could not be had, and counted as zero: {why}"]
    # A NaN for only some states lowers a grid's likelihood, and so keeps the draws just short.
    steps = np.diag(_BEYOND * sds)
    for end in (*(u[u.argmin(axis=0)] - steps), *(u[u.argmax(axis=0)] + steps)) if thorough else ():
        if target.log_prior(end) > -math.inf and (why := target.fault_at(end)):
            return [f"The posterior may be cut off near {values(end)}, as the model fails: {why}"]
    return []


def of_modes(target: ModelTarget, u: Array, evidence: Sequence[float]) -> list[str]:
    """Whether the draws come near each mode that has a fair share of the mass."""
    near, values = 2 + math.sqrt(u.shape[1]), target.prior.parameters.values
    found = [
        f"The chains missed another mode, near {values(mode.u)}. Use "
        'method="smc2", or priors that rule it out.'
        for mode in target.other_modes
        if distance(mode, u) > near
    ]
    # A population that starts from the prior need not ever come to the highest mode.
    heavy = evidence and target.log_mass > log_mean_exp(list(evidence)) - NEGLIGIBLE
    if heavy and distance(Evaluation(target.mode, covariance=target.covariance), u) > near:
        found.append(
            f"The draws missed the mode near {values(target.mode)}, so the evidence is too low. "
            "Use narrower priors, or more draws."
        )
    return found


def of_evidence(target: ModelTarget, evidence: Sequence[float]) -> list[str]:
    """Whether the chains' logs of the evidence agree, and the prior has one."""
    laws, found = target.prior.laws or {}, []
    if evidence and (names := [name for name, law in laws.items() if not law.proper]):
        found.append(
            f"The prior for {names[0]} repeats for ever, so there is no evidence. Declare the "
            "parameter with bounds that are one turn apart."
        )
    if unsteady(evidence):
        found.append(
            f"The chains' log-evidences range from {min(evidence):.1f} to {max(evidence):.1f}. Use "
            "narrower priors, or more draws."
        )
    return found


def of_rounding(parameters: Parameters, u: Array) -> list[str]:
    """Whether the draws run on towards values that a float cannot tell from their bound."""
    centre, found = np.median(u, axis=0), np.zeros(u.shape[1], bool)
    for end in np.quantile(u, [_TAIL, 1 - _TAIL], axis=0):
        for k in np.flatnonzero(parameters.logarithmic & (abs(end) > 1)):
            # Twice as far out on a log scale, the value should still change.
            far, farther = (np.where(np.arange(len(end)) == k, n * end, centre) for n in (2, 4))
            found[k] |= np.array_equal(parameters.flat(far), parameters.flat(farther))
    return [
        f"The posterior of {name} has mass too near a bound for a float to hold, so it is cut off "
        "there. Use a prior with less mass at that bound."
        for name in parameters.owning(found)
    ]


def of_labels(target: ModelTarget, u: Array) -> list[str]:
    """Whether two states of a finite chain play each other's part in different draws."""
    series, model = max(target.observations, key=len), target.model(u[0])
    if len(series) < _FEWEST_TIMES or not (Structure.of(model).finite and is_solvable(model)):
        return []
    rng, runs = np.random.default_rng(0), []
    for one in representatives(rng, u, _LABEL_RUNS):
        with tolerated():
            runs.append(quiet_run(target.model(one), series, None, rng).smoothed.probabilities)
    if not any(_swaps(*pair) for pair in itertools.combinations(runs, 2)):
        return []
    return [
        "The states swap their labels between draws, so each one's parameters and probabilities "
        "are a mixture of several states'. Declare a parameter that tells them apart with "
        'sf.parameter(structure="ordered"), or give each state a prior of its own.'
    ]


def _swaps(one: Array, other: Array) -> bool:
    """Whether two states in one table of probabilities, (times, states), cross in the other."""
    count = min(one.shape[1], other.shape[1])
    with np.errstate(all="ignore"):  # a state that is never visited has no correlation
        table = np.corrcoef(one[:, :count].T, other[:, :count].T)[:count, count:]
    crossed = (table > _SWAPPED) & (table > table.diagonal()[:, None] + _SWAPPED)
    return bool((crossed & crossed.T).any())
