"""The recursions for covariances, one observed number at a time (Koopman and Durbin, 2000).

They depend on which data are missing, and not on their values. Once the covariance has settled,
later times share its `slot`, until a matrix or the pattern of missing data changes.
"""

import math
from typing import TypeAlias

import numpy as np

from smoothing_builtins.kalman.kernels.products import (
    add_outer,
    assign,
    at,
    combine,
    multiply,
    sandwich,
    sparse,
)
from smoothing_framework.numerics import Array, Matrix, Stack, compiled, in_place, need

Gains: TypeAlias = tuple[Array, Array, Array]
"""Each time's slot; and by slot the gains, (p, d), and the innovations' variances, (p,).

A variance is zero where the number is missing, or was known exactly before it was seen.
"""

_SETTLED = 4e-15  # of an entry, over the two sds: a change that rounding alone could make
_CHECK_EVERY = 8  # steps, so that the test for a steady state costs next to nothing
_NONE = 1e-13  # a variance, over the size of its terms, that is only their rounding
_FEW_DIGITS = 1e-12  # and at which under four digits of it are left
_SHARP = 1e-4  # a noise's share of an innovation's variance, under which Joseph's form is needed


@compiled
def decorrelate(loadings: Stack, covariances: Stack, y: Matrix) -> tuple[Array, Array, Array]:
    """Loadings, variances and data for independent noises: each number, less its regression on the
    noises of those before it that were seen."""
    (length, p), d = y.shape, loadings.shape[2]
    need(covariances.shape[1:] == (p, p) and loadings.shape[1] == p, "decorrelate needs p rows.")
    varies = len(loadings) > 1 or len(covariances) > 1
    for t in range(length):
        count = 0
        for i in range(p):
            count += y[t, i] == y[t, i]
        varies |= 0 < count < p
    new_loadings, variances = np.zeros((length if varies else 1, p, d)), np.zeros((length, p))
    new_y, slopes, last = y.copy(), np.zeros((p, p)), -1
    for t in range(length):
        if np.isnan(y[t]).all():
            continue
        fresh = last < 0 or len(covariances) > 1 or not _same_gaps(y, t, last)
        if fresh:
            _factorise(covariances[at(covariances, t)], y[t], slopes, variances[t])
        z, given = new_loadings[at(new_loadings, t)], loadings[at(loadings, t)]
        for i in range(p):
            variances[t, i] = variances[t if fresh else last, i]
            for j in range(i):
                if slopes[i, j] != 0.0:
                    new_y[t, i] -= slopes[i, j] * new_y[t, j]
            for k in range(d if varies or fresh else 0):
                total, size = given[i, k], 0.0
                for j in range(i):
                    total -= slopes[i, j] * z[j, k]
                    size += abs(slopes[i, j] * z[j, k])
                z[i, k] = total if abs(total) > _NONE * size else 0.0
        last = t
    return new_loadings, variances if varies else variances[max(last, 0) :][:1].copy(), new_y


@compiled
def _factorise(covariance: Array, y: Array, slopes: Array, variances: Array) -> None:
    """L D L' of the rows that were seen."""
    for i in range(y.size):
        left = covariance[i, i]
        for j in range(i):
            slopes[i, j] = 0.0
            if variances[j] > 0 and y[i] == y[i]:
                total = covariance[i, j]
                for k in range(j):
                    total -= slopes[i, k] * slopes[j, k] * variances[k]
                slopes[i, j] = total / variances[j]
                left -= total * slopes[i, j]
        variances[i] = left if left > _NONE * covariance[i, i] and y[i] == y[i] else 0.0


@in_place
def _same_gaps(y: Array, t: int, s: int) -> bool:
    for i in range(y.shape[1]):
        if (y[t, i] == y[t, i]) != (y[s, i] == y[s, i]):
            return False
    return True


@compiled
def filter_covariances(
    start: Matrix,
    moves: Stack,
    move_covs: Stack,
    loadings: Stack,
    variances: Matrix,
    y: Matrix,
    keep: bool,
) -> tuple[Gains, Array, int, int]:
    """The gains; with `keep`, each slot's filtered covariance; how many numbers were known before
    they were seen; and the first time at which rounding has spoilt a variance, or -1."""
    (length, p), d = y.shape, len(start)
    need(
        start.shape == moves.shape[1:] == move_covs.shape[1:] == (d, d)
        and loadings.shape[1:] == (p, d)
        and variances.shape[1] == p,
        "filter_covariances needs matrices that fit the start and the data.",
    )
    slots, gains, spreads = (
        np.empty(length, np.intp),
        np.empty((length, p, d)),
        np.empty((length, p)),
    )
    kept = np.empty((length if keep else 0, d, d))
    cov, before, work, pull = start.copy(), np.empty((d, d)), np.empty((d, d)), np.empty(d)
    noises = variances.reshape(len(variances), 1, p)
    entries, slot, steady, n_known, spoilt = sparse(moves[0]), -1, False, 0, -1
    for t in range(length):
        alike = t > 1 and _same_gaps(y, t, t - 1) and _repeats(loadings, t) and _repeats(noises, t)
        alike = alike and _repeats(moves, t - 1) and _repeats(move_covs, t - 1)
        if not (alike and steady):
            if t:
                move, noise = moves[at(moves, t - 1)], move_covs[at(move_covs, t - 1)]
                if len(moves) > 1:
                    entries = sparse(move)
                sandwich(move, entries, cov, work)
                for i in range(d):
                    for j in range(d):
                        cov[i, j] += noise[i, j]
            steady = alike and slot % _CHECK_EVERY == 0 and _has_settled(cov, before)
            if (slot + 1) % _CHECK_EVERY == 0:
                assign(before, cov)
            slot += 1
            for i in range(p):
                spreads[slot, i] = 0.0
                if y[t, i] == y[t, i]:
                    z, variance = loadings[at(loadings, t)][i], variances[at(variances, t)][i]
                    spreads[slot, i], sound = _observe(cov, z, variance, gains[slot, i], pull)
                    n_known += spreads[slot, i] == 0.0
                    spoilt = t if spoilt < 0 and not sound else spoilt
            if keep:
                assign(kept[slot], cov)
        slots[t] = slot
    return (slots, gains[: slot + 1], spreads[: slot + 1]), kept[: slot + 1], n_known, spoilt


@in_place
def _repeats(stack: Array, t: int) -> bool:
    for i in range(stack.shape[1] if len(stack) > 1 else 0):
        for j in range(stack.shape[2]):
            if stack[t, i, j] != stack[t - 1, i, j]:
                return False
    return True


@in_place
def _has_settled(cov: Array, before: Array) -> bool:
    for i in range(len(cov)):
        for j in range(i, -1, -1):
            if not (cov[i, j] - before[i, j]) ** 2 <= _SETTLED**2 * abs(cov[i, i] * cov[j, j]):
                return False
    return True


@in_place
def _observe(cov: Array, z: Array, noise: float, gain: Array, pull: Array) -> tuple[float, bool]:
    """Update `cov` and write the gain. It gives the innovation's variance, and if that is sound."""
    combine(z, cov, pull)
    spread, size = noise, 0.0
    for i in range(z.size):
        spread += z[i] * pull[i]
        size += z[i] * z[i] * cov[i, i]
    if noise == 0.0 and spread <= _NONE * size < math.inf:
        return 0.0, True
    sound, spread = _FEW_DIGITS * size < spread < math.inf, max(spread, noise)
    for i in range(z.size):
        gain[i] = pull[i] * (1 / spread)
    add_outer(cov, -1.0, gain, pull)
    if noise < _SHARP * spread:
        _repair(cov, z, noise, gain, pull)
    return spread, sound


@compiled
def _repair(cov: Array, z: Array, noise: float, gain: Array, pull: Array) -> None:
    """Joseph's form: take out the rounding that is left along z, where cov z is gain * noise."""
    for i in range(z.size if noise == 0.0 else 0):
        if cov[i, i] <= _NONE * gain[i] * pull[i]:
            for j in range(z.size):
                cov[i, j] = cov[j, i] = 0.0
    combine(z, cov, pull)
    along = 0.0
    for i in range(z.size):
        pull[i] -= gain[i] * noise
        along += z[i] * pull[i]
    for i in range(z.size):
        pull[i] -= 0.5 * along * gain[i]
    add_outer(cov, -1.0, gain, pull)
    add_outer(cov, -1.0, pull, gain)


@compiled
def smooth_covariances(
    back_moves: Stack, loadings: Stack, filtering: Gains, kept: Stack, whole: bool
) -> tuple[Array, Array]:
    """The smoothed variances; and if `whole`, for each t the matrix N_t with which the smoothed
    covariance is P - P N_t P, for the filtered P. `back_moves` are the transposed ones."""
    slots, gains, spreads = filtering
    length, d = len(slots), kept.shape[1]
    variances, precisions = np.empty((length, d)), np.empty((length if whole else 0, d, d))
    precision, work, pull = np.zeros((d, d)), np.empty((d, d)), np.empty(d)
    entries, everywhere = sparse(back_moves[0]), sparse(np.ones((d, d)))
    after, steady = np.empty((d, d)), False
    for t in range(length - 1, -1, -1):
        slot = slots[t]
        cov = kept[slot]
        if whole:
            assign(precisions[t], precision)
        alike = t + 1 < length and slot == slots[t + 1]
        steady = alike and (steady or _has_settled(precision, after))
        if steady:
            for j in range(d):
                variances[t, j] = variances[t + 1, j]
            continue
        if t and slot == slots[t - 1]:
            assign(after, precision)
        multiply(precision, everywhere, cov, work)
        for j in range(d):
            variances[t, j] = cov[j, j]
        for i in range(d):
            for j in range(d):
                variances[t, j] -= cov[i, j] * work[i, j]
        for k in range(spreads.shape[1] - 1, -1, -1):
            if spreads[slot, k] > 0:
                # One side at a time, so that the second wipes out the rounding of the first.
                z, gain = loadings[at(loadings, t)][k], gains[slot, k]
                combine(gain, precision, pull)
                add_outer(precision, -1.0, pull, z)
                combine(gain, precision, pull)
                for i in range(d):
                    pull[i] -= z[i] / spreads[slot, k]
                add_outer(precision, -1.0, z, pull)
        if t:
            if len(back_moves) > 1:
                entries = sparse(back_moves[t - 1])
            sandwich(back_moves[at(back_moves, t - 1)], entries, precision, work)
    return variances, precisions


@compiled
def square_root(cov: Matrix) -> Array:
    """(d, rank), for a covariance in which a variance that should be zero may be rounding.

    This is Cholesky's method with the largest variance first, so such a one can spoil no other.
    """
    d = len(cov)
    need(cov.shape[1] == d, "square_root needs a square matrix.")
    left, columns, rank = cov.copy(), np.zeros((d, d)), 0
    while rank < d:
        best, column = -1, columns[rank]
        for i in range(d):
            if left[i, i] > max(_NONE * cov[i, i], left[best, best] if best >= 0 else 0.0):
                best = i
        if best < 0:
            break
        pivot = math.sqrt(left[best, best])
        for i in range(d):
            most = math.sqrt(max(left[i, i], 0.0) + _NONE * abs(cov[i, i]))
            column[i] = min(max(left[best, i] / pivot, -most), most)
        add_outer(left, -1.0, column, column)
        rank += 1
    return columns[:rank].T.copy()
