"""Sums of a Gaussian kernel over all pairs of points in O(N), in one or two dimensions.

A Gaussian is the convolution of two narrower ones:

    exp(-(a - b)^2 / 2) = sqrt(2 / pi) * integral of exp(-(a - z)^2) exp(-(z - b)^2) dz.

On an even grid of z with spacing h, the trapezoid rule has a relative error of at most
2 exp(-pi^2 / (2 h^2)) = 1.3e-11 for every pair (a, b). So each point spreads its coefficient on the
nearest 32 nodes of each axis, and each reads its sum back from its own nodes. The nodes left out
are 7 or more away and cost an absolute error of under 1e-21 times the sum of the coefficients: a
sum of at least 1e-12 times that is right to 1e-9, and smaller ones must be done directly.
"""

import math
from collections.abc import Callable

import numpy as np

from smoothing_framework.errors import InputError
from smoothing_framework.numerics.arrays import (
    Array,
    IndexRows,
    Matrix,
    OutIndexRows,
    OutVector,
    Stack,
    Vector,
)
from smoothing_framework.numerics.compiler import compiled, need, reducing
from smoothing_framework.numerics.elementary import exp
from smoothing_framework.numerics.scans import count_out_of_range
from smoothing_framework.numerics.windows import NODES, SPACING, WIDTH, add_window, read_window

_TRUSTED_SHARE = 1e-12  # of the sum of the coefficients; the bound is derived above
_SCALE = SPACING * math.sqrt(2 / math.pi)
_MAX_CELLS_PER_POINT = 1024  # bounds a grid's memory: two windows of 32 nodes cover so many
_SPARSE = 16  # cells for each point of a plane, over which the empty stretches are cut out


class GaussGrid:
    """Sums of exp(-|a - b|^2 / 2) between two sets of points, each (d, n) with d at most 2.

    On axis k, point i covers the nodes from starts[k, i] on, with a window whose first term
    and ratio are windows[k, :, i].
    """

    def __init__(self, shape: list[int], starts: Array, windows: Array, n_first: int) -> None:
        self._shape, self._starts, self._windows = shape, starts, windows
        self._ranges = (0, n_first), (n_first, starts.shape[1])

    @classmethod
    def between(cls, first: Array, second: Array) -> "GaussGrid | None":
        """The grid, or None if the points are too scattered for one to pay."""
        points, shape = np.concatenate([first, second], 1), []
        d, size = points.shape
        if not (d in (1, 2) and size):
            raise InputError(f"A GaussGrid needs points of 1 or 2 coordinates; got {points.shape}.")
        starts, windows = np.empty((d, size), np.intp), np.empty((d, 2, size))
        for k in range(d):
            length = _place(points, k, starts, windows)
            if not length:
                return None
            if length**d > _SPARSE ** (d - 1) * size:
                starts[k], length = _close_gaps(starts[k])
            shape.append(length)
        if math.prod(shape) > _MAX_CELLS_PER_POINT * size:
            return None
        return cls(shape, starts, windows, first.shape[1])

    def sums(self, coefficients: Array, *, at: int) -> Array:
        """At each point of set `at` (0 or 1), the sum of coefficient x kernel over the other."""
        (read, end), (written, last) = self._ranges[at], self._ranges[1 - at]
        if at not in (0, 1) or len(coefficients) != last - written or min(read, written) < 0:
            raise InputError("sums needs at=0 or 1, and a coefficient for each point of the other.")
        out = np.empty(end - read)
        kernel: Callable[..., None] = _on_a_line if len(self._shape) == 1 else _on_a_plane
        kernel(self._starts, self._windows, written, coefficients, read, out, *self._shape)
        return out

    def trusted_sums(self, coefficients: Array, *, at: int) -> tuple[Array, Array | None]:
        """`sums` of coefficients >= 0, with inf for any too small to trust, and a mask of those."""
        sums = self.sums(coefficients, at=at)
        return sums, (sums == np.inf if _mark_doubtful(sums, coefficients) else None)


def _close_gaps(starts: Array) -> tuple[Array, int]:
    """Shorten every stretch of an axis that no window touches, so that outliers cost nothing."""
    distinct, which = np.unique(starts, return_inverse=True)
    moved = np.minimum(np.diff(distinct, prepend=0), WIDTH).cumsum()
    return moved[which], int(moved[-1]) + WIDTH


@compiled
def _place(points: Matrix, axis: int, all_starts: OutIndexRows, windows: Array) -> int:
    """Fill in one axis of the starts and windows; returns its length, or 0 if it is too long."""
    x, starts, first, ratio = points[axis], all_starts[axis], windows[axis, 0], windows[axis, 1]
    offsets, n_far = np.empty(x.size), 0
    for i in range(x.size):
        node = np.floor(x[i] / SPACING)
        n_far += not abs(node) < 2.0**48
        starts[i], offsets[i] = int(node), x[i] - node * SPACING
    if n_far:
        return 0
    for i in range(x.size):
        first[i] = exp(offsets[i] * (2 * NODES[0] - offsets[i]))
    for i in range(x.size):
        ratio[i] = exp(2 * SPACING * offsets[i])
    lowest = highest = starts[0]
    for i in range(x.size):
        lowest, highest = min(lowest, starts[i]), max(highest, starts[i])
    for i in range(x.size):
        starts[i] -= lowest
    return int(highest - lowest + WIDTH)


@compiled
def _check_axis(starts: Array, windows: Array, axis: int, length: int) -> None:
    """Numba's bounds checks do not see the windows' loads and stores."""
    need(
        axis < len(starts)
        and windows.shape == (len(starts), 2, starts.shape[1])
        and WIDTH <= length < 2**31
        and not count_out_of_range(starts[axis], length - WIDTH + 1),
        "A GaussGrid needs windows that lie on it: make it with GaussGrid.between.",
    )


@compiled
def _on_a_line(
    starts: IndexRows,
    windows: Stack,
    written: int,
    coefficients: Vector,
    read: int,
    out: OutVector,
    length: int,
) -> None:
    """Spread the coefficients of the points from `written` on, and read at those from `read` on."""
    _check_axis(starts, windows, 0, length)
    start, first, ratio = starts[0], windows[0, 0], windows[0, 1]
    # A load that straddles two recent stores must wait, so each start modulo 4 has its own layer.
    layers, cells = np.zeros(4 * length), np.zeros(length)
    for i in range(coefficients.size):
        at = np.uint64(written + i)
        place = (start[at] & 3) * length + start[at]
        add_window(layers, place, coefficients[i] * first[at], ratio[at])
    for layer in range(4):
        for k in range(length):
            cells[k] += layers[np.uint64(layer * length + k)]
    for i in range(out.size):
        at = np.uint64(read + i)
        out[i] = _SCALE * read_window(cells, start[at], first[at], ratio[at])


@compiled
def _on_a_plane(
    starts: IndexRows,
    windows: Stack,
    written: int,
    coefficients: Vector,
    read: int,
    out: OutVector,
    height: int,
    length: int,
) -> None:
    """`_on_a_line`, with the product of a window across the rows and one along them."""
    _check_axis(starts, windows, 0, height)
    _check_axis(starts, windows, 1, length)
    cells, across = np.zeros(height * length), np.empty(WIDTH)
    for i in range(coefficients.size):
        at = written + i
        corner = starts[0, at] * length + starts[1, at]
        first, ratio = windows[1, 0, at], windows[1, 1, at]
        across[:] = 0.0
        add_window(across, 0, coefficients[i] * windows[0, 0, at], windows[0, 1, at])
        for j in range(WIDTH):
            add_window(cells, corner + j * length, across[j] * first, ratio)
    for i in range(out.size):
        at = read + i
        corner = starts[0, at] * length + starts[1, at]
        first, ratio = windows[1, 0, at], windows[1, 1, at]
        for j in range(WIDTH):
            across[j] = read_window(cells, corner + j * length, first, ratio)
        out[i] = _SCALE**2 * read_window(across, 0, windows[0, 0, at], windows[0, 1, at])


@reducing
def _mark_doubtful(sums: OutVector, coefficients: Vector) -> int:
    floor, count = 0.0, 0
    for i in range(coefficients.size):
        floor += _TRUSTED_SHARE * coefficients[i]
    for i in range(sums.size):
        count += sums[i] < floor
        sums[i] = np.inf if sums[i] < floor else sums[i]
    return count
