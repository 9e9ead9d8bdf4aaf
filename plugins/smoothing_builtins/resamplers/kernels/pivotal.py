"""The rounding step of Srinivasan's sampling process."""

import numpy as np

from smoothing_framework.numerics import Array, Vector, compiled, need, uniform


@compiled
def pivotal_counts(key: float, fractions: Vector, n: int) -> Array:
    """Round fractions that sum to n into n ones, each 1 with its fraction as probability.

    Two open fractions at a time trade mass, without bias, until one is 0 or 1.
    """
    need(fractions.size > 0 and n >= 0, "pivotal_counts needs a fraction or more, and n >= 0.")
    counts = np.zeros(fractions.size, np.intp)
    holder, held, left = 0, 0.0, n
    for i in range(fractions.size):
        if fractions[i] <= 0.0 or left == 0:
            continue
        total, u = held + fractions[i], uniform(key, i)
        if total < 1.0:
            holder, held = (holder if u * total < held else i), total
            continue
        if u * (2.0 - total) < 1.0 - fractions[i]:
            counts[holder], holder = 1, i
        else:
            counts[i] = 1
        held, left = total - 1.0, left - 1
    counts[holder] += left  # rounding can leave the last fraction just short of 1
    return counts
