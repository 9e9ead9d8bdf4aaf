"""The sums of a forward or a backward pass, in logs, so that the far tails keep their digits."""

import math

import numpy as np

from smoothing_framework.numerics import (
    Array,
    Matrix,
    OutMatrix,
    Vector,
    add_up,
    compiled,
    exp,
    exponentiate_into,
    inlined,
    largest,
    log,
    need,
    reducing,
)

_BLOCK, _LANES = 32, 8  # sources that share one bound; floats in the widest vector register
_NEGLIGIBLE = 36.0  # a term that is this far under the largest, in logs, is lost in rounding
_SMALL = 1e-150  # smaller factors are dropped: subnormal products are a hundred times slower
_SURE = 1e-130  # so a smaller sum may have lost terms, and is taken again in logs


@reducing
def _sum_of_exps(logs: Array, count: int, peak: float) -> float:
    total = 0.0
    for k in range(count):
        total += exp(logs[k] - peak)
    return total


@inlined
def _log_sum(terms: Array, count: int) -> float:
    """log of the sum of the exponentials of the first terms. It pads them, to fill its vectors."""
    padded, peak = (count + _LANES - 1) // _LANES * _LANES, -np.inf
    for k in range(count):
        peak = max(peak, terms[k])
    for k in range(count, padded):
        terms[np.uint64(k)] = -np.inf
    return peak + math.log(_sum_of_exps(terms, padded, peak)) if peak > -np.inf else peak


@compiled
def log_gauss_sums(sources: Vector, log_weights: Vector, targets: Vector, sd: float) -> Array:
    """For each target x, log of the sum over j of exp(log_weights[j]) N(x; sources[j], sd^2).

    Where sorted sources allow, it takes only those near x. Otherwise it takes each block of sources
    whose bound shows that it may matter.
    """
    need(
        0 < sources.size == log_weights.size,
        "log_gauss_sums needs a weight for each of some sources.",
    )
    n_blocks = (sources.size + _BLOCK - 1) // _BLOCK
    lows, highs = np.full(n_blocks, np.inf), np.full(n_blocks, -np.inf)
    tops, bounds, ordered = np.full(n_blocks, -np.inf), np.empty(n_blocks), True
    for j in range(sources.size):
        b = j // _BLOCK
        lows[b], highs[b] = min(lows[b], sources[j]), max(highs[b], sources[j])
        tops[b] = max(tops[b], log_weights[j])
        ordered &= sources[max(j - 1, 0)] <= sources[j]
    terms, sums = np.empty(sources.size + _LANES), np.empty(targets.size)
    inverse, log_peak = math.sqrt(0.5) / sd, -math.log(sd * math.sqrt(2 * math.pi))
    top, near, start, stop = tops.max(), 0, 0, 0
    for i in range(targets.size):
        x = targets[i]
        if ordered:
            near = min(_place(sources, near, x), sources.size - 1)
            term = log_weights[near] - ((sources[near] - x) * inverse) ** 2
            reach = math.sqrt(top - term + _NEGLIGIBLE) / inverse
            start, stop = _place(sources, start, x - reach), _place(sources, stop, x + reach)
        if ordered and 0 < stop - start <= 4 * _BLOCK + n_blocks:
            count = _add(sources, log_weights, start, stop, x, inverse, terms, 0)
        else:
            for b in range(n_blocks):
                bounds[b] = tops[b] - (max(lows[b] - x, x - highs[b], 0.0) * inverse) ** 2
            first, best = 0, largest(bounds)
            while bounds[first] < best:
                first += 1
            ends = first * _BLOCK, min((first + 1) * _BLOCK, sources.size)
            count = _add(sources, log_weights, *ends, x, inverse, terms, 0)
            floor = largest(terms[:count]) - _NEGLIGIBLE
            for b in range(n_blocks):
                if bounds[b] > floor and b != first:
                    ends = b * _BLOCK, min((b + 1) * _BLOCK, sources.size)
                    count = _add(sources, log_weights, *ends, x, inverse, terms, count)
        sums[i] = log_peak + _log_sum(terms, count)
    return sums


@inlined
def _place(values: Array, guess: int, x: float) -> int:
    """How many of the sorted values are under x, from a guess that is usually close."""
    while guess < values.size and values[guess] < x:
        guess += 1
    while guess > 0 and values[guess - 1] >= x:
        guess -= 1
    return guess


@inlined
def _add(
    sources: Array,
    logs: Array,
    start: int,
    stop: int,
    x: float,
    inverse: float,
    terms: Array,
    count: int,
) -> int:
    for k in range(stop - start):
        j = np.uint64(start + k)
        terms[np.uint64(count + k)] = logs[j] - ((sources[j] - x) * inverse) ** 2
    return count + stop - start


@compiled
def log_matrix_sums(log_matrix: Matrix, log_weights: Vector) -> Array:
    """log(exp(log_matrix) @ exp(log_weights))."""
    need(log_matrix.shape[1] == log_weights.size, "log_matrix_sums needs a weight for each column.")
    sums, terms = np.empty(len(log_matrix)), np.empty(log_weights.size + _LANES)
    for i in range(len(sums)):
        for j in range(log_weights.size):
            terms[j] = log_matrix[i, j] + log_weights[j]
        sums[i] = _log_sum(terms, log_weights.size)
    return sums


@compiled
def _banded(log_matrix: Array, top: float) -> tuple[Array, Array]:
    """exp(log_matrix - top), transposed and padded to fours; and where each four rows are not 0."""
    n = len(log_matrix)
    matrix, spans = np.zeros(((n + 3) // 4 * 4, n)), np.zeros(((n + 3) // 4, 2), np.uint64)
    for j in range(n):
        row = matrix[j]
        for i in range(n):
            entry = exp(log_matrix[i, j] - top)
            row[i] = entry if entry > _SMALL else 0.0
    for k in range(len(spans)):
        j = 4 * k
        for i in range(n):
            if matrix[j, i] + matrix[j + 1, i] + matrix[j + 2, i] + matrix[j + 3, i]:
                spans[k, 0], spans[k, 1] = spans[k, 0] if spans[k, 1] else np.uint64(i), i + 1
    return matrix, spans


@compiled
def _products(matrix: Array, spans: Array, weights: Array, out: Array) -> None:
    for i in range(out.size):
        out[i] = 0.0
    for k in range(len(spans)):
        j = 4 * k
        a, b, c, d = weights[j], weights[j + 1], weights[j + 2], weights[j + 3]
        if a + b + c + d:
            for i in range(spans[k, 0], spans[k, 1]):
                out[i] += (a * matrix[j, i] + b * matrix[j + 1, i]) + (
                    c * matrix[j + 2, i] + d * matrix[j + 3, i]
                )


@compiled
def log_matrix_sweep(log_matrix: Matrix, start: Vector, table: Matrix) -> tuple[Array, Array]:
    """Rows r_k = table[k] + log(exp(log_matrix) @ exp(r_{k-1})) - c_k from `start`, and the c_k.

    Each row's exponentials sum to one, as must those of `start`. The matrix is square.
    """
    need(
        len(log_matrix) == log_matrix.shape[1] == start.size == table.shape[1],
        "log_matrix_sweep needs a square matrix, and rows of its size.",
    )
    n = start.size
    top = max(largest(log_matrix.ravel()), -1e300)
    matrix, spans = _banded(log_matrix, top)
    rows, totals = np.empty(table.shape), np.empty(len(table))
    sums, terms, weights = np.empty(n), np.empty(n + _LANES), np.empty(n)
    previous, padded, scale = start.copy(), np.zeros(len(matrix)), 1.0
    row = np.empty(n)
    exponentiate_into(start, 0.0, weights)
    for k in range(len(table)):
        for j in range(n):
            padded[j] = weights[j] * scale if weights[j] > _SMALL else 0.0
        _products(matrix, spans, padded, sums)
        for i in range(n):
            row[i] = log(sums[i]) + top + table[k, i]
        for i in range(n):
            if sums[i] < _SURE:
                for j in range(n):
                    terms[j] = log_matrix[i, j] + previous[j]
                row[i] = _log_sum(terms, n) + table[k, i]
        peak = max(largest(row), -1e300)
        exponentiate_into(row, peak, weights)
        total = add_up(weights)
        shift, scale = (math.log(total), 1 / total) if total else (0.0, 0.0)
        totals[k] = peak + shift if total else -np.inf
        for i in range(n):
            previous[i] = (row[i] - peak) - shift
        for i in range(n):
            rows[k, i] = previous[i]
    return rows, totals


@reducing
def _centred(weights: Array, x: Array, centre: float) -> tuple[float, float]:
    first = second = 0.0
    for i in range(x.size):
        first += weights[i] * (x[i] - centre)
        second += weights[i] * (x[i] - centre) ** 2
    return first, second


@compiled
def row_moments(logs: Matrix, x: Vector) -> Array:
    """(2, rows): the mean and the variance of `x` under each row of normalised log-weights."""
    need(0 < x.size == logs.shape[1], "row_moments needs an x for each of some columns.")
    moments, weights = np.empty((2, len(logs))), np.empty(x.size)
    for k in range(len(logs)):
        exponentiate_into(logs[k], 0.0, weights)
        near = x[x.size // 2] + _centred(weights, x, x[x.size // 2])[0]
        rest, square = _centred(weights, x, near)
        moments[0, k], moments[1, k] = near + rest, max(square - rest**2, 0.0)
    return moments


@compiled
def normalize_logs(logs: OutMatrix) -> Array:
    """Make each row's exponentials sum to one, in place; return the log of what they summed to."""
    totals = np.empty(len(logs))
    for k in range(len(logs)):
        row = logs[k]
        peak = max(largest(row), -1e300)
        total = _sum_of_exps(row, row.size, peak)
        rest = math.log(total) if total else -np.inf
        for i in range(row.size):
            row[i] = (row[i] - peak) - max(rest, 0.0)
        totals[k] = peak + rest
    return totals


@compiled
def smoothed_logs(filtered: Matrix, ahead: Matrix, table: Matrix) -> Array:
    """The normalised rows of filtered + ahead - table, where both of the first include the last."""
    need(
        filtered.shape == ahead.shape == table.shape,
        "smoothed_logs needs three matrices of one shape.",
    )
    logs = np.empty(table.shape)
    for k in range(len(table)):
        for i in range(table.shape[1]):
            value = filtered[k, i] - table[k, i] + ahead[k, i]
            logs[k, i] = value if value == value else -np.inf
    normalize_logs(logs)
    return logs
