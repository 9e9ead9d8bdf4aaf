"""Rank-normalised R-hat and effective sample sizes (Vehtari and others, 2021).

Each function takes the (n_chains, n_draws) draws of one number.
"""

import numpy as np

from smoothing_framework.numerics.arrays import Array

FEWEST_DRAWS = 4


def r_hat(draws: Array) -> float:
    """The larger of those for the chains' locations and for their spreads."""
    halves = _halves(draws)
    return max(_ratio(_scores(x)) for x in (halves, abs(halves - np.median(halves))))


def ess_bulk(draws: Array) -> float:
    """For the middle of the law."""
    return _ess(_scores(_halves(draws)))


def ess_tail(draws: Array) -> float:
    """The lower of those for the 5% and the 95% quantiles."""
    return min(_ess(1.0 * _halves(draws <= q)) for q in np.quantile(draws, [0.05, 0.95]))


def mean_error(draws: Array) -> float:
    """The Monte Carlo standard error of the mean."""
    return float(draws.std(ddof=1) / np.sqrt(_ess(_halves(draws))))


def sd_error(draws: Array) -> float:
    """The same of the standard deviation."""
    squares = (draws - draws.mean()) ** 2
    return float(np.sqrt(squares.var() / _ess(_halves(squares)) / squares.mean()) / 2)


def _halves(draws: Array) -> Array:
    half = draws.shape[1] // 2
    return np.vstack([draws[:, :half], draws[:, -half:]])


def _scores(x: Array) -> Array:
    from scipy import special, stats

    return np.asarray(
        special.ndtri((stats.rankdata(x).reshape(x.shape) - 3 / 8) / (x.size + 1 / 4))
    )


def _ratio(x: Array) -> float:
    n, within = x.shape[1], x.var(axis=1, ddof=1).mean()
    return float(np.sqrt((n - 1) / n + x.mean(axis=1).var(ddof=1) / within)) if within else np.inf


def _ess(x: Array) -> float:
    """Autocorrelations are summed in pairs while those are positive, and made to fall (Geyer)."""
    n = x.shape[1]
    spectrum = abs(np.fft.rfft(x - x.mean(axis=1, keepdims=True), 2 * n)) ** 2
    covariances = np.fft.irfft(spectrum)[:, :n].mean(axis=0) / n
    total = covariances[0] + x.mean(axis=1).var(ddof=1)
    if not total:
        return 1.0
    correlations = 1 - (covariances[0] * n / (n - 1) - covariances) / total
    correlations[0] = 1.0
    pairs = correlations[: n // 2 * 2].reshape(-1, 2).sum(axis=1)
    count = int(np.argmax(np.append(pairs[:-1] <= 0, True)))
    time = 2 * np.minimum.accumulate(pairs[:count]).sum() - 1 + max(correlations[2 * count], 0)
    return float(x.size / max(time, 1 / np.log10(x.size)))
