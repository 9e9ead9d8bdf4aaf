"""Every summary of a model and its data, by NumPy and SciPy alone."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

AHEAD = 3  # steps of each forecast


class Law(NamedTuple):
    """(times, d) each."""

    means: Any
    sds: Any

    def error(self, means: Any) -> float:
        """The RMS error, in sds."""
        gaps = (means.reshape(self.sds.shape) - self.means) / self.sds
        return float(np.sqrt(np.mean(gaps**2)))


class Exact(NamedTuple):
    log_likelihood: float
    smoothed: Law
    filtered: Any = None
    forecast: Any = None
    terms: Any = None
    chances: Any = None
    """(2, times, p): the predictive chances of a value under each observation, and up to it."""
    regimes: Any = None
    """(2, times, K): their filtered and smoothed probabilities."""


def on_states(
    states: Any,
    start: Any,
    kernel: Callable[[int], Any],
    logs: Any,
    cdfs: Any = None,
    regime: Any = None,
) -> Exact:
    """By sums over K states. `kernel(t)[i, j]` is the chance of a step from i to j.

    A kernel smaller than K x K moves each block of states by itself. `logs` is (times, K), and
    `regime` numbers each state's regime.
    """
    length, states = len(logs), states.reshape(len(states), -1)
    peaks = logs.max(axis=1)
    seen = np.exp(np.maximum(logs - peaks[:, None], -300))
    predicted, totals = np.empty((length + AHEAD, len(states))), np.empty(length)
    law = start / start.sum()
    for t in range(length + AHEAD):
        if t:
            law = (law.reshape(-1, len(step := kernel(t))) @ step).ravel()
        predicted[t] = law
        if t < length:
            totals[t] = law @ seen[t]
            law = law * seen[t] / totals[t]
    filtered = predicted[:length] * seen / totals[:, None]
    smoothed, future = filtered.copy(), np.ones(len(states))
    for t in range(length - 1, 0, -1):
        step = kernel(t)
        future = ((future * seen[t]).reshape(-1, len(step)) @ step.T).ravel() / totals[t]
        smoothed[t - 1] *= future
    terms, laws = peaks + np.log(totals), (smoothed, filtered, predicted[length:])
    return Exact(
        terms.sum(),
        *(_moments(law, states[None]) for law in laws),
        terms,
        None if cdfs is None else (cdfs * predicted[:length]).sum(axis=2)[:, :, None],
        None
        if regime is None
        else np.array([filtered, smoothed]) @ np.eye(regime.max() + 1)[regime],
    )


def _moments(weights: Any, points: Any, variances: Any = 0.0) -> Law:
    means = (weights[:, None] @ points)[:, 0]
    squares = (weights[:, None] @ ((points - means[:, None]) ** 2 + variances))[:, 0]
    return Law(means, np.sqrt(squares.clip(0)))


def mixed(parts: Sequence[Exact], mix: Any) -> Exact:
    """For independent scalar chains u, each with a column of the data, and the state mix @ u."""
    laws = [
        Law(
            np.hstack([one.means for one in each]) @ mix.T,
            np.sqrt(np.hstack([one.sds for one in each]) ** 2 @ mix.T**2),
        )
        for each in zip(*(part[1:4] for part in parts), strict=True)
    ]
    terms = sum(part.terms for part in parts)
    return Exact(terms.sum(), *laws, terms, np.concatenate([part.chances for part in parts], 2))


class Linear(NamedTuple):
    """X_t = move X_{t-1} + N(0, noise), from N(mean, cov). A sensor gives sight X_t + N(0, I)."""

    mean: Any
    cov: Any
    move: Any
    noise: Any
    sight: Any


def gaussian_sum(
    model: Linear, scans: Sequence[Any], log_hit: float, log_miss: Any, keep: int = 1
) -> Exact:
    """By a Kalman smoother for each of `keep` choices of one row from each scan.

    A choice has the weight exp(`log_hit`), and none has exp(`log_miss[t]`). With one row a scan and
    no misses, that is the plain Kalman smoother.
    """
    mean, cov, move, noise, sight = model
    mean, cov, logs = mean[None], cov[None], np.zeros(1)
    terms, chances, steps, rng = [], [], [], np.random.default_rng(keep)
    for t, scan in enumerate([*scans, *[np.zeros((0, len(sight)))] * AHEAD]):
        if t:
            mean, cov = mean @ move.T, move @ cov @ move.T + noise
        spread = sight @ cov @ sight.T + np.eye(len(sight))
        precision, reach = np.linalg.inv(spread), 6 * spread.diagonal(0, 1, 2) ** 0.5
        if keep > 1:  # for speed alone
            low, high = (mean @ sight.T - reach).min(axis=0), (mean @ sight.T + reach).max(axis=0)
            scan = scan[((scan > low) & (scan < high)).all(axis=1)]
        gaps = np.concatenate(
            [scan - (mean @ sight.T)[:, None], 0 * mean[:, None, : len(sight)]], 1
        )
        hits = np.linalg.slogdet(precision / (2 * np.pi))[1][:, None] - (
            gaps @ precision * gaps
        ).sum(2)
        hits = log_hit + hits / 2
        hits[:, -1] = log_miss[t] if t < len(scans) else 0.0
        chances.append(special.ndtr(gaps[0, 0] * precision[0].diagonal() ** 0.5))
        logs = (logs[:, None] + hits).ravel()
        terms.append(special.logsumexp(logs))
        kept, weights = _thinned(np.exp(logs - terms[-1]), keep, rng.random())
        (parent, k), logs = np.divmod(kept, hits.shape[1]), np.log(weights)
        gain = (cov @ sight.T @ precision)[parent] * (k < len(scan))[:, None, None]
        rest = np.eye(len(move)) - gain @ sight
        mean = mean[parent] + (gain @ gaps[parent, k][:, :, None])[:, :, 0]
        cov = rest @ cov[parent] @ rest.mT + gain @ gain.mT
        steps.append((weights, mean, cov, parent))
    length = len(scans)
    weights, mean, cov, line = steps[length - 1]
    smoothed = [steps[length - 1]]
    for _, means, covs, parent in steps[: length - 1][::-1]:
        ahead = move @ covs[line] @ move.T + noise
        gain = np.linalg.solve(ahead, move @ covs[line]).mT
        mean = means[line] + (gain @ (mean - means[line] @ move.T)[:, :, None])[:, :, 0]
        cov, line = covs[line] + gain @ (cov - ahead) @ gain.mT, parent[line]
        smoothed.append((weights, mean, cov, line))
    laws = (_mixtures(some) for some in (smoothed[::-1], steps[:length], steps[length:]))
    plain = np.array([chances[:length]] * 2) if keep == 1 else None
    return Exact(sum(terms[:length]), *laws, np.array(terms[:length]), plain)


def _thinned(weights: Any, keep: int, uniform: float) -> tuple[Any, Any]:
    """Indices and new weights: the heavy stay, and the rest are resampled with no duplicates
    (Fearnhead and Clifford, 2003)."""
    (alive,) = np.nonzero(weights > 1e-12)
    weights, cut = weights[alive], 1 / keep
    if len(alive) <= keep:
        return alive, weights / weights.sum()
    while (lower := weights[weights < cut].sum() / (keep - np.sum(weights >= cut))) < cut:
        cut = lower
    chosen = np.diff(np.floor(np.minimum(weights / cut, 1).cumsum() + uniform), prepend=0) > 0
    return alive[chosen], (new := np.maximum(weights[chosen], cut)) / new.sum()


def _mixtures(steps: Sequence[Any]) -> Law:
    each = [_moments(w[None], means[None], covs.diagonal(0, 1, 2)) for w, means, covs, _ in steps]
    return Law(*map(np.vstack, zip(*each, strict=True)))
