"""Tells a jump in the model's functions from a steep slope or a kink, by zooming in on it."""

import functools
from collections.abc import Callable

import numpy as np

from smoothing_builtins.guide.observed import ObservedModel
from smoothing_framework import Array

_TIMES, _LINES, _ZOOMS = 48, 6, 4  # they bound the search's cost, whatever the length of the series
_PLACES = np.linspace(0, 1, 33)  # on a line; a zoom keeps four of the gaps between them
_SMALLEST = 1e-3  # of a jump that matters: in a log-density, or in the range of a mean


def has_jumps(observed: ObservedModel, states: Array) -> bool:
    """Whether log g or the mean jumps, or ends, on lines through the (T + 1, n, d) states."""
    length, n, _ = states.shape
    ends = np.linspace(0, n - 1, 2 * _LINES).astype(int)
    for t in np.unique(np.linspace(0, length - 1, _TIMES).astype(int)).tolist():
        centre = states[t].mean(axis=0)
        gaps = states[t, ends] - centre
        lengths = np.sqrt(np.mean(gaps**2 / (states[t].var(axis=0) + 1e-300), axis=1))
        gaps *= 3 / np.maximum(lengths, 1e-3)[:, None]  # to three sds either side
        lines = centre - gaps, 2 * gaps
        if observed.rows[t] is not None and _jumps(functools.partial(observed.probe, t), *lines):
            return True
        means = functools.partial(observed.probe_means, t + 1)
        if t + 1 < length and _jumps(means, *lines, relative=True):
            return True
    return False


def _jumps(
    function: Callable[[Array], Array], starts: Array, spans: Array, relative: bool = False
) -> bool:
    """A jump keeps its size under a zoom. A kink shrinks eight times, and a curve far more."""
    units, sizes = None, []
    for _ in range(_ZOOMS):
        points = starts[:, None] + _PLACES[:, None] * spans[:, None]
        values = function(points.reshape(-1, starts.shape[1])).reshape(*points.shape[:2], -1)
        if not np.isfinite(values).all():
            return True
        if units is None:
            units = np.ptp(values, axis=(0, 1)) + 1e-9 * np.abs(values[0, 0]) + 1e-300
        roughness = np.abs(np.diff(values / units if relative else values, 4, axis=1)).max(axis=2)
        sizes.append(roughness.max(axis=1))
        if sizes[-1].max() < _SMALLEST:
            return False
        starts = starts + _PLACES[roughness.argmax(axis=1), None] * spans
        spans = spans / 8
    return bool(np.any((sizes[-1] > _SMALLEST) & (sizes[-1] > sizes[-3] / 8)))
