"""What later times say of each particle, through the weight of its descendants."""

import numpy as np

from smoothing_framework.numerics import (
    Array,
    Flags,
    IndexRows,
    Indices,
    Matrix,
    compiled,
    exponentiate_into,
    need,
)


@compiled
def descendant_weights(
    log_weights: Matrix, resampled: Flags, ancestors: IndexRows, horizons: Indices
) -> Array:
    """Row t has the weight, at time horizons[t], of the descendants of each particle of time t.

    A row of `ancestors` is read only if its time resampled. It is quick if neighbours share a
    horizon.
    """
    length, n = log_weights.shape
    need(
        ancestors.shape == (length, n) and len(resampled) == len(horizons) == length,
        "descendant_weights needs ancestors, a flag and a horizon for each time.",
    )
    found, now, earlier = np.empty((length, n)), np.empty(n), np.empty(n)
    horizon = at = -1
    for t in range(length - 1, -1, -1):
        need(t <= horizons[t] < length, "A horizon must lie from its own time to the last.")
        if horizons[t] != horizon:
            horizon = at = horizons[t]
            exponentiate_into(log_weights[at], 0.0, now)
        while at > t:
            if resampled[at]:
                earlier[:] = 0.0
                for i in range(n):
                    need(0 <= ancestors[at, i] < n, "An ancestor is out of range.")
                    earlier[ancestors[at, i]] += now[i]
                now, earlier = earlier, now
            at -= 1
        for i in range(n):
            found[t, i] = now[i]
    return found
