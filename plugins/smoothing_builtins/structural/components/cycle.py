"""A stochastic cycle."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

import smoothing_framework as sf
from smoothing_builtins.structural.component import Block, Component, rotation
from smoothing_builtins.structural.part import noise_sd, step_size
from smoothing_framework import Array

_PADDING = 8  # of the periodogram, so that a long period is placed between its frequencies


@attrs.frozen
class Cycle(Component):
    """A sine wave of this `period`, shrunk by `damping` and renewed by noise of sd `sigma`.

    It is stationary. With `damping=1` or `sigma=0` it is not, and starts diffuse.
    """

    period: float = sf.parameter(lower=2, default=None, array=False)
    damping: float = sf.parameter(0, 1, default=None, array=False, held_at_bound=True)
    sigma: float = noise_sd()

    def state_names(self) -> Sequence[str]:
        return [self.name, f"{self.name}_auxiliary"]

    def block(self) -> Block:
        noise, damping = self.sigma**2 * np.eye(2), self.damping
        start = noise / (1 - damping**2) if damping < 1 and self.sigma > 0 else None
        return Block(damping * rotation(2 * np.pi / self.period), noise, start)

    def starting_values(self, signal: Array) -> Mapping[str, Any]:
        return {"period": _peak(signal), "damping": 0.9, "sigma": step_size(signal) / 2}


def _peak(signal: Array) -> float:
    """The period, of up to a quarter of the series, at which its changes have the most power."""
    (seen,) = np.nonzero(~np.isnan(signal))
    if len(seen) < 20:
        return 5.0
    steps = np.diff(np.interp(np.arange(seen[0], seen[-1] + 1), seen, signal[seen]))
    size = _PADDING * len(steps)
    frequencies = np.fft.rfftfreq(size)[4 * _PADDING : size // 3]
    power = np.abs(np.fft.rfft(steps - steps.mean(), size))[4 * _PADDING : size // 3] ** 2
    # Between the spectra of the levels, which a trend rules, and of the changes, which noise does.
    smooth = np.convolve(power / frequencies, np.hanning(4 * _PADDING), "same")
    return float(1 / frequencies[smooth[: len(frequencies)].argmax()])
