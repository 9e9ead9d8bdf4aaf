"""A guide for the data up to each time in turn, over the last few steps."""

import numpy as np

from smoothing_builtins.kalman.diffuse import propagated
from smoothing_builtins.signals.guide import Collinear, Start
from smoothing_builtins.signals.observed import Observed
from smoothing_builtins.signals.search import are_apart, readings
from smoothing_builtins.signals.separation import Support
from smoothing_builtins.signals.sites import Fit, first_sites, fit_sites
from smoothing_framework import Array

_LAG = 20  # steps, at least, whose observations have their true densities
# Steps between fits of all the earlier sites. A long series has more, up to a limit, as each fit
# costs a pass and a window only its own length.
_RENEWAL, _RENEWAL_SHARE, _LONGEST_RENEWAL = 12, 0.01, 100
_OUTLYING = 3.0  # widths of its peak, from the signal's mean to an observation that may be a shift
_RECENT = 3  # observations, among which an outlier may yet turn out to be the start of a shift
_NEGLIGIBLE = 6.0  # log-odds under the best mode, at which another is left out


class Window:
    """Call `through` and then `renewed` for t = 0, 1, ..."""

    def __init__(self, observed: Observed) -> None:
        self._observed, self._peaks = observed, first_sites(observed.peaks, ~np.isnan(observed.y))
        self._sites = self._peaks.window(0, len(observed.y))
        self._whole = observed.diffuse_start(observed.peaks.widths < np.inf)
        self._start: Start | None = None
        self._support, self._due, self._unsettled = Support.of(observed, 1), 0, False
        self.units, self.flat = self._whole.units, self._whole.columns
        """Those of a `Flat`; and its directions at the latest time."""
        self.runs: list[int] = []
        """The times that end a run of outliers on one side, with no mode found for a shift."""

    def through(self, t: int) -> list[Fit]:
        """A fit for each mode. There is none while the data hardly tell the states apart, as with
        the harmonics of a long period over its first few steps."""
        observed, columns = self._observed, None
        try:
            if self._start is None or self._support.separated or t in self._whole.times:
                self._restart(t)
                columns = self._support.diffuse.unshown
            fits = self._modes(t)
        except Collinear:
            self._start, fits, columns = None, [], np.diag(self.units)
        if columns is None:
            self.flat = moved(observed, t, self.flat, self.units)
        elif not (fits and columns.size):
            self.flat = columns
        else:
            self.flat = propagated(columns, observed.moves, t + 1, self.units)[-1]
        return fits

    def renewed(self, t: int) -> list[Fit]:
        """The same from a later start, if that is due. It waits for a run of outliers to end."""
        if self._start is None or t < max(self._due, _LAG + 1) or self._is_outlying(t):
            return []
        try:
            self._renew(t)
            return self._modes(t)
        except Collinear:
            self._start = None
            return []

    def _restart(self, t: int) -> None:
        self._support = Support.of(self._observed, t + 1)
        fresh = first_sites(self._observed.peaks, self._support.used)
        differs = fresh.used != self._sites.used[: t + 1]
        for kept, new in zip(self._sites, fresh, strict=True):
            np.copyto(kept[: t + 1], new, where=differs)
        self._renew(t)

    def _renew(self, t: int) -> None:
        self._start = Start.of(self._observed, self._support.columns)
        self._due = t + max(_RENEWAL, min(int(_RENEWAL_SHARE * t), _LONGEST_RENEWAL))
        if (first := t - _LAG) > 0:
            fit = self._kept(self._refitted(t))
            self._start = fit.guide.start_at(first, fit.log_means[:first].sum())

    def _modes(self, t: int) -> list[Fit]:
        observed, fits = self._observed, [self._kept(self._refitted(t))]
        if not (self._unsettled or self._is_outlying(t)):
            return fits
        guide = fits[0].guide
        peaks = self._peaks.window(guide.start.t, t + 1)
        peaks = peaks._replace(
            used=guide.sites.used, precisions=peaks.precisions * guide.sites.used
        )
        others = sorted(
            [*fits, *readings(observed, guide.start, peaks)], key=lambda one: -one.evidence.sum()
        )
        fits = [self._kept(others[0])]
        for other in others[1:]:
            likely = other.evidence.sum() > others[0].evidence.sum() - _NEGLIGIBLE
            if likely and all(are_apart(one, other) for one in fits):
                fits.append(other)
        self._unsettled = len(fits) > 1
        if not self._unsettled and abs(self._outliers(t).sum()) == _RECENT:
            self.runs.append(t)
        return fits

    def _is_outlying(self, t: int) -> bool:
        return not self._observed.peaks.concave and bool(self._outliers(t).any())

    def _outliers(self, t: int) -> Array:
        """For each of the latest few observations up to t: the side that it lies out on, or 0."""
        peaks, first = self._observed.peaks, max(t - _LAG, 0)
        seen = first + np.flatnonzero(self._sites.used[first : t + 1])[-_RECENT:]
        gaps = peaks.centres[seen] - self._sites.centres[seen]
        return np.asarray(np.sign(gaps) * (np.abs(gaps) > _OUTLYING * peaks.widths[seen]))

    def _refitted(self, t: int) -> Fit:
        assert self._start is not None
        sites = self._sites.window(self._start.t, t + 1)
        return fit_sites(self._observed, self._start, sites, self._observed.peaks)

    def _kept(self, fit: Fit) -> Fit:
        first = fit.guide.start.t
        for kept, new in zip(self._sites, fit.guide.sites, strict=True):
            kept[first : first + len(new)] = new
        return fit


def moved(observed: Observed, t: int, directions: Array, units: Array) -> Array:
    """Flat directions at t - 1, taken to t."""
    if not directions.size:
        return directions
    move = observed.moves[(t - 1) % len(observed.moves)]
    return np.asarray(propagated(directions, move[None], 2, units)[1])
