"""Scrambled Sobol' points, ordered to pair with evenly spaced ancestors."""

import functools

import numpy as np

from smoothing_framework import InputError
from smoothing_framework.numerics import (
    Array,
    OutMatrix,
    bits_to_uniform,
    compiled,
    inlined,
    random_bits,
)


def scrambled_net(key: float, n: int, d: int) -> Array:
    """(n, d) points u_i, each uniform, such that the pairs (i / n, u_i) are evenly spread.

    Every coordinate gets a random linear scramble and shift (Matousek, 1998), and so does the index
    i. Without the latter, particles that keep their rank get related noises at every step.
    """
    if not (n > 0 and d > 0):
        raise InputError(f"scrambled_net needs n > 0 and d > 0; got {n} and {d}.")
    out = np.empty((d, n))
    _fill(key, _directions(d, max(int(n) - 1, 1).bit_length()), out)
    return out.T


@functools.cache
def _directions(d: int, m: int) -> Array:
    """The (d, m) direction numbers, as 64-bit fractions."""
    if d == 1:  # van der Corput's, which spares the import of scipy.stats
        points = 0.5 ** np.arange(1, m + 1)[:, None]
    else:
        from scipy.stats import qmc

        sequence, rows = qmc.Sobol(d, scramble=False, bits=max(m, 30)), []
        for k in range(m):  # in Gray-code order, point 2^(k+1) - 1 is direction k alone
            sequence.fast_forward(1 if k == 0 else 2**k - 1)
            rows.append(sequence.random(1)[0])
        points = np.array(rows)
    return np.ascontiguousarray((points.T * 2.0**64).astype(np.uint64))


@inlined
def _combine(columns: Array, selector: np.uint64) -> np.uint64:
    """The XOR of the columns that the selector's low bits pick."""
    total = np.uint64(0)
    for j in range(columns.size):
        total ^= columns[j] * ((selector >> np.uint64(j)) & np.uint64(1))
    return total


@compiled
def _fill(key: float, directions: Array, out: OutMatrix) -> None:
    (d, m), n, one = directions.shape, out.shape[1], np.uint64(1)
    words, scrambled = np.empty(n, np.uint64), np.empty(m, np.uint64)
    for k in range(d):
        used = (k + 1) * (m + 1)
        scrambled[:] = 0
        for digit in range(m):  # each digit of a coordinate also flips a random set of later ones
            top = one << np.uint64(63 - digit)
            flips = top | (random_bits(key, used + digit) & (top - one))
            for j in range(m):
                scrambled[j] ^= flips if directions[k, j] & top else np.uint64(0)
        words[0] = random_bits(key, used + m)
        for j in range(m):  # and each bit of the index, a random set of lower ones
            bit = one << np.uint64(j)
            step = _combine(scrambled, bit | (random_bits(key, j) & (bit - one)))
            earlier, later = words[: 1 << j], words[1 << j : 2 << j]
            for i in range(later.size):
                later[i] = earlier[i] ^ step
        row = out[k]
        for i in range(n):
            row[i] = bits_to_uniform(words[i])
