"""The recursions for means, on m columns at once, through gains that are already known.

Each column e follows v = z e + noise, e <- e - gain v, and e <- move e + shock. With the data
negated as its noise, e is the filter's mean. With no noise and no shock, it is that mean's
sensitivity to the start. With drawn ones, it is the error of the filter on a simulated series,
which stays small where the series itself would explode.
"""

import numpy as np

from smoothing_builtins.kalman.kernels.covariances import Gains
from smoothing_builtins.kalman.kernels.products import (
    add_outer,
    assign,
    at,
    combine,
    multiply,
    sparse,
)
from smoothing_framework.numerics import Array, Matrix, Stack, compiled, need

_FORGOTTEN = 1e-40  # of a column's first size: far under rounding, whatever multiplies it
_CHECK_EVERY = 32  # steps


@compiled
def filter_columns(
    start: Matrix,
    moves: Stack,
    loadings: Stack,
    filtering: Gains,
    shocks: Stack,
    noises: Stack,
    keep: bool,
) -> tuple[Array, Array]:
    """The (p, m) innovations of each time; and with `keep`, the (d, m) filtered columns.

    If `shocks` and `noises` are empty, both end where the columns have been forgotten.
    """
    slots, gains, spreads = filtering
    length, p, (d, m) = len(slots), spreads.shape[1], start.shape
    need(
        moves.shape[1:] == (d, d)
        and loadings.shape[1:] == (p, d)
        and noises.shape[1:] == (p, m)
        and shocks.shape[1:] == (d, m),
        "filter_columns needs matrices that fit the start and the gains.",
    )
    innovations, kept = np.empty((length, p, m)), np.empty((length if keep else 0, d, m))
    x, work, entries = start.copy(), np.empty((d, m)), sparse(moves[0])
    for t in range(length):
        if t:
            if len(moves) > 1:
                entries = sparse(moves[t - 1])
            multiply(moves[at(moves, t - 1)], entries, x, work)
            x, work = work, x
            if len(shocks):
                shock = shocks[at(shocks, t - 1)]
                for i in range(d):
                    for j in range(m):
                        x[i, j] += shock[i, j]
        if t % _CHECK_EVERY == 1 and not len(noises) and _forget(x, start):
            return innovations[:t], kept[:t]
        for k in range(p):
            v = innovations[t, k]
            combine(loadings[at(loadings, t)][k], x, v)
            for j in range(m if len(noises) else 0):
                v[j] += noises[t, k, j]
            if spreads[slots[t], k] > 0:
                add_outer(x, -1.0, gains[slots[t], k], v)
        if keep:
            assign(kept[t], x)
    return innovations, kept


@compiled
def _forget(x: Array, start: Array) -> bool:
    """Zero what has faded, before it becomes denormal and slow; return whether all has."""
    gone = True
    for j in range(x.shape[1]):
        size = 0.0
        for i in range(len(x)):
            size = max(size, abs(start[i, j]))
        for i in range(len(x)):
            if abs(x[i, j]) <= _FORGOTTEN * size:
                x[i, j] = 0.0
            else:
                gone = False
    return gone


@compiled
def smooth_columns(
    columns: Array,
    innovations: Stack,
    back_moves: Stack,
    loadings: Stack,
    filtering: Gains,
    kept: Stack,
    first: int,
    pull: Array,
) -> None:
    """Turn filtered columns into smoothed ones, in place. `kept` has the filtered covariances.

    They may be only those from time `first` on. `pull` carries what later times say, from one
    such block to the one before it, and is zero at the end.
    """
    slots, gains, spreads = filtering
    count, d, m = columns.shape
    need(
        first + count <= len(innovations) and pull.shape == (d, m),
        "smooth_columns needs what the filter kept.",
    )
    work, v = np.empty((d, m)), np.empty(m)
    entries, everywhere = sparse(back_moves[0]), sparse(np.ones((d, d)))
    flat_pull, flat_work = pull.ravel(), work.ravel()
    for t in range(first + count - 1, first - 1, -1):
        slot = slots[t]
        if m == 1:  # where a call to BLAS would be most of the step
            combine(flat_pull, kept[slot], flat_work)
        else:
            multiply(kept[slot], everywhere, pull, work)
        for i in range(d):
            for j in range(m):
                columns[t - first, i, j] -= work[i, j]
        for k in range(spreads.shape[1] - 1, -1, -1):
            if spreads[slot, k] > 0:
                combine(gains[slot, k], pull, v)
                for j in range(m):
                    v[j] -= innovations[t, k, j] / spreads[slot, k]
                add_outer(pull, -1.0, loadings[at(loadings, t)][k], v)
        if t:
            if len(back_moves) > 1:
                entries = sparse(back_moves[t - 1])
            multiply(back_moves[at(back_moves, t - 1)], entries, pull, work)
            assign(pull, work)
