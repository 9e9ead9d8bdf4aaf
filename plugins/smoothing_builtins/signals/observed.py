"""A signal model with its data, as arrays."""

import functools
from typing import NamedTuple, cast

import attrs
import numpy as np

import smoothing_framework as sf
from smoothing_builtins.kalman import kernels
from smoothing_builtins.kalman.diffuse import DiffuseStart
from smoothing_framework import Array, numerics

LEAST_LOG = -1e100  # stands for -inf; its square still fits in a float
_OCTAVES, _HALVINGS = 64.0, 8  # a peak's width is sought in 2^-64 to 2^64, to half an octave
_FAR = np.array([-1000.0, -64, -32, -16, 0, 16, 32, 64, 1000])  # widths from the peak


class Peaks(NamedTuple):
    """The shape of each observation's density, as a function of the signal."""

    centres: Array
    widths: Array
    """Infinite where the observation is missing, or says nothing."""
    open_sides: Array
    """-1 or 1 if the density never falls on that side, as for a count of zero; otherwise 0."""
    concave: bool
    """Whether every log-density looks concave, so that the posterior has one mode."""


@attrs.frozen(eq=False, slots=False)
class Observed:
    """Its stacks have an entry for each time, or one for all."""

    model: sf.LinearSignalModel
    y: Array
    system: sf.LinearSystem
    roots: Array
    """(k, r, d): the columns of a square root of each step's noise, less those that are zero."""
    loadings: Array
    offsets: Array

    @classmethod
    def of(cls, model: sf.StateSpaceModel, series: sf.Observations) -> "Observed":
        """Ask the model for its matrices."""
        if not (structure := sf.Structure.of(model)).linear_signal:
            raise sf.IncompatibleError(
                f"{model.label} no longer has the laws of its signal. {structure.why_outdated}"
            )
        system = sf.LinearSystem.of(model, series)
        roots, offsets = system.noise_roots()[0].mT, system.transition_offsets
        return cls(
            cast(sf.LinearSignalModel, model),
            series.values.reshape(-1),
            system,
            np.ascontiguousarray(roots[:, roots.any(axis=(0, 2))]),
            np.nan_to_num(system.observation_matrices[:, 0]),  # NaN only beside a missing value
            np.zeros((1, roots.shape[2])) if offsets is None else offsets,
        )

    @property
    def moves(self) -> Array:
        """The transition matrices."""
        return self.system.transition_matrices

    @functools.cached_property
    def back_moves(self) -> Array:
        """Their transposes."""
        return np.ascontiguousarray(self.moves.mT)

    def signals(self, first: int, states: Array) -> Array:
        """Those of (k, d) states, from this time on."""
        return np.asarray(np.vecdot(states, self.loadings_from(first, len(states))))

    def loadings_from(self, first: int, count: int) -> Array:
        """(count or 1, d)."""
        return self.loadings[first : first + count] if len(self.loadings) > 1 else self.loadings

    @np.errstate(all="ignore")
    def log_densities(self, times: Array, signals: Array, trial: bool = True) -> Array:
        """At (k, n) signals. At `trial` points, NaN only means that no particle could be there."""
        t = times[:, None]
        logs = np.asarray(self.model.log_given_signal(t, signals.copy(), self.y[t]), float)
        if logs.shape != signals.shape:
            raise sf.ComponentError(
                f"log_given_signal returned shape {logs.shape}; expected {signals.shape}."
            )
        if not trial and numerics.count_bad_densities(logs.ravel()):
            k = int((logs < np.inf).all(axis=1).argmin())
            sf.checked.log_densities(
                "log_given_signal", times[k], logs[k], len(logs[k]), self.y[times[k]]
            )
        return np.where(logs < np.inf, np.maximum(logs, LEAST_LOG), LEAST_LOG) if trial else logs

    @functools.cached_property
    def peaks(self) -> Peaks:
        """By bisection for the distance from the model's guess at which the log falls by 1/2."""
        (times,) = np.nonzero(~np.isnan(self.y))
        centres, widths, sides = (
            np.zeros(len(self.y)),
            np.full(len(self.y), np.inf),
            np.zeros(len(self.y)),
        )
        guesses = np.asarray(self.model.guess_signal(times, self.y[times]), float)
        if guesses.shape != times.shape or not np.isfinite(guesses).all():
            raise sf.ComponentError(
                "guess_signal must return a finite signal for each observation."
            )
        guesses, octaves = guesses[:, None], np.zeros((len(times), 1))
        for step in _OCTAVES / 2 ** np.arange(1, _HALVINGS + 1):
            logs = self.log_densities(times, guesses + 2**octaves * [-1, 0, 1])
            octaves -= step * np.sign(logs @ [[-0.5], [1], [-0.5]] - 0.5)
        logs = self.log_densities(times, guesses + 2**octaves * _FAR)
        if (lost := logs[:, len(_FAR) // 2] <= LEAST_LOG).any():
            t = times[lost.argmax()]
            raise sf.ImpossibleObservationError(
                f"The observation {self.y[t]:g} at t={t} has no density at the signal that "
                "guess_signal gives for it. Is it in the family's support?"
            )
        below, above = (logs[:, [0, -1]] >= logs[:, [len(_FAR) // 2]]).T
        centres[times], sides[times] = guesses[:, 0], 1.0 * above - below
        widths[times] = np.where(below & above, np.inf, 2 ** octaves[:, 0])
        slopes = np.diff(logs[:, 1:-1]) / np.diff(_FAR[1:-1])
        possible = np.minimum(logs[:, 1:-3], logs[:, 3:-1]) > LEAST_LOG
        bends = np.diff(slopes) > 1e-6 * (1 + np.abs(slopes[:, 1:]))
        return Peaks(centres, widths, sides, not (bends & possible).any())

    @functools.cached_property
    def proper_start(self) -> tuple[Array, Array]:
        """A square root of the start's finite covariance, and the diffuse columns of I."""
        cov = self.system.initial_cov
        flat = cov.diagonal() == np.inf
        root = numerics.covariance_roots(np.where(cov < np.inf, cov, 0.0)[None])[0][0]
        return root[:, root.any(axis=0)], np.ascontiguousarray(np.eye(len(cov))[:, flat])

    def diffuse_start(self, used: Array) -> DiffuseStart:
        """As these first observations show it."""
        loadings, first = self.loadings[:, None], self.system.transition_covs[0]
        natural = kernels.natural_variances(self.moves[0], first, loadings, np.ones((1, 1)))[1]
        y = np.where(used, 0.0, np.nan)[:, None]
        return DiffuseStart.of(self.proper_start[1], self.moves, loadings, y, natural)
