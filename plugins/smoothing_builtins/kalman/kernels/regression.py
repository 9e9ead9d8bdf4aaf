"""Recursive least squares for delta, by rotations with no square roots (Gentleman, 1973).

What is known of delta is kept as U delta = r + independent noises of variances s, with U unit
upper-triangular. A new row is rotated in, and what is left of it is the innovation.
"""

import math

import numpy as np

from smoothing_builtins.kalman.kernels.covariances import Gains
from smoothing_builtins.kalman.kernels.products import at
from smoothing_framework.numerics import Array, Indices, Stack, compiled, in_place, need

_LOG_TWO_PI = math.log(2 * math.pi)


@compiled
def regress(
    own: Stack,
    columns: Stack,
    filtering: Gains,
    firsts: Indices,
    filtered: Stack,
    moments: Array,
    spreads: Array,
) -> tuple[Array, Array, Array, Array]:
    """From the innovations of the mean and of the columns: each time's log-likelihood, each
    number's standardised innovation, [U r], and s.

    `firsts` has, for each entry of delta, the flat index of the number that first shows it; or -1
    if its prior is standard normal. For any `filtered` columns, `moments` gains what delta adds to
    the filtered means and variances, (2, T + 1, d); and `spreads`, for each time or for the last, a
    square root of that covariance.
    """
    slots, _, variances = filtering
    (length, p, _), q = own.shape, len(firsts)
    need(
        length == len(slots) and columns.shape[1:] == (p, q) and len(filtered) <= moments.shape[1],
        "regress needs the innovations of one filter.",
    )
    terms, scores = np.zeros(length), np.full((length, p), np.nan)
    rows, s, e, known = np.zeros((q, q + 1)), np.ones(q), np.empty(q), 0
    while known < q and firsts[known] < 0:
        known += 1
    last, log_last = 0.0, 0.0
    for t in range(length):
        for i in range(p):
            variance, v = variances[slots[t], i], -own[t, i, 0]
            if variance == 0.0:
                continue
            if t < len(columns):
                new = known < q and firsts[known] == t * p + i
                for j in range(q):
                    e[j] = columns[t, i, j]
                variance, v = _rotate(rows, s, e[: known + new], known, variance, v)
                if new:
                    rows[known, q], s[known] = v / e[known], variance / e[known] ** 2
                    terms[t] -= 0.5 * _LOG_TWO_PI + math.log(abs(e[known]))
                    known += 1
                    continue
            if variance != last:  # in the steady state it is the same
                last, log_last = variance, math.log(variance)
            scores[t, i] = v / math.sqrt(variance)
            terms[t] -= 0.5 * (_LOG_TWO_PI + log_last + v * v / variance)
        if t < len(filtered):
            _resolve(
                rows, s, known, filtered[t], moments[0, t], moments[1, t], spreads[at(spreads, t)]
            )
    return terms, scores, rows[:known], s[:known]


@in_place
def _rotate(
    rows: Array, s: Array, e: Array, known: int, variance: float, v: float
) -> tuple[float, float]:
    for j in range(known):
        pivot = e[j]
        if pivot != 0.0:
            total = variance + pivot * pivot * s[j]
            inverse, row = 1 / total, rows[j]
            share, gain = variance * inverse, pivot * s[j] * inverse
            for k in range(np.uint64(j + 1), np.uint64(e.size)):
                e[k], row[k] = e[k] - pivot * row[k], share * row[k] + gain * e[k]
            v, row[-1] = v - pivot * row[-1], share * row[-1] + gain * v
            s[j], variance = s[j] * share, total
    return variance, v


@in_place
def _resolve(
    rows: Array, s: Array, known: int, columns: Array, mean: Array, variance: Array, spread: Array
) -> None:
    """Solve by U. `spread` is the transpose, (q, d), so that the inner loops are independent."""
    d, q = columns.shape
    for j in range(q):
        for i in range(d):
            spread[j, i] = columns[i, j] if j < known else 0.0
    for j in range(known):
        for k in range(np.uint64(j + 1), np.uint64(known)):
            link = rows[j, k]
            for i in range(d):
                spread[k, i] -= link * spread[j, i]
        target, sd = rows[j, q], math.sqrt(s[j])
        for i in range(d):
            mean[i] += spread[j, i] * target
            spread[j, i] *= sd
            variance[i] += spread[j, i] ** 2
