"""The guide of a whole series, and the other modes that heavy tails allow.

A few observations far from the rest may be outliers, or the signal may have moved to them. Even
weights cannot show the mode that the guide is not on, so the sites are fitted from both readings.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from smoothing_builtins.kalman.forward import names_of
from smoothing_builtins.signals.guide import Sites, Start
from smoothing_builtins.signals.observed import Observed, Peaks
from smoothing_builtins.signals.separation import Support
from smoothing_builtins.signals.sites import Fit, first_sites, fit_sites
from smoothing_framework import Array

_TRUSTS = 1.0, 1e-2  # shares of each peak's precision to start from: the signal follows, or not
_TOGETHER, _APART = 0.5, 3.0  # distances between two modes, in the signal's sds
_DECISIVE = 3.0  # log-odds: the lesser mode then has under 5%


class Search(NamedTuple):
    """It uses no randomness."""

    fit: Fit
    support: Support
    peaks: Peaks
    doubts: dict[str, str]

    @classmethod
    def of(cls, observed: Observed) -> "Search":
        """From the observations' own peaks."""
        support, peaks = Support.of(observed, len(observed.y)), observed.peaks
        start = Start.of(observed, support.columns)
        fit, *others = readings(observed, start, first_sites(peaks, support.used))
        flat = " ".join(support.misgivings(names_of(observed.model)))
        doubts = {"model": flat} if flat else {}
        for other in others:
            fit, close = _best_of(fit, other, peaks)
            if close:
                doubts["modes"] = (
                    f"The posterior has several modes near t={close[0]}, and the guide follows "
                    "only one: the data there may be outliers, or a shift. A dummy would settle it."
                )
        return cls(fit, support, peaks, doubts)

    def moved_to(self, observed: Observed) -> "Search":
        """For a similar model, from these sites."""
        start = Start.of(observed, self.support.columns)
        return self._replace(fit=fit_sites(observed, start, self.fit.guide.sites, self.peaks))


def readings(observed: Observed, start: Start, sites: Sites) -> Iterator[Fit]:
    """A fit from these sites with each trust; only one, if the posterior has a single mode."""
    for trust in _TRUSTS[: 1 if observed.peaks.concave else None]:
        trusted = sites._replace(precisions=trust * sites.precisions)
        yield fit_sites(observed, start, trusted, observed.peaks)


def distances(fit: Fit, other: Fit) -> Array:
    """Between their signals' means, in the wider one's sds."""
    sds = np.sqrt(np.maximum(fit.guide.variances, other.guide.variances))
    gaps = np.abs(fit.guide.sites.centres - other.guide.sites.centres)
    return np.asarray(gaps / np.where(sds > 0, sds, np.inf))


def are_apart(fit: Fit, other: Fit) -> bool:
    """Whether they are on different modes."""
    return bool(distances(fit, other).max() > _APART)


def _best_of(fit: Fit, other: Fit, peaks: Peaks) -> tuple[Fit, list[int]]:
    """With the other's sites wherever the two part and it is likelier; and the close calls."""
    gaps, gains = distances(fit, other), other.evidence - fit.evidence
    better, close = np.zeros(len(gaps), bool), []
    edges = np.flatnonzero(np.diff(gaps > _TOGETHER, prepend=False, append=False))
    for start, stop in edges.reshape(-1, 2).tolist():
        if gaps[start:stop].max() > _APART:
            stretch = slice(max(start - 1, 0), stop + 1)
            better[stretch] = gains[stretch].sum() > 0
            close += [start + int(gaps[start:stop].argmax())] * bool(
                abs(gains[stretch].sum()) < _DECISIVE
            )
    if not better.any():
        return fit, close
    guide = fit.guide
    sites = Sites(
        *(np.where(better, b, a) for a, b in zip(guide.sites, other.guide.sites, strict=True))
    )
    return fit_sites(guide.observed, guide.start, sites, peaks), close
