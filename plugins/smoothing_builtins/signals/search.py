"""The guide of a whole series, and what is known of the modes that it would miss."""

from typing import NamedTuple

from smoothing_builtins.kalman.forward import names_of
from smoothing_builtins.signals.guide import Start
from smoothing_builtins.signals.observed import Observed, Peaks
from smoothing_builtins.signals.separation import Support
from smoothing_builtins.signals.sites import Fit, first_sites, fit_sites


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
        fit = fit_sites(observed, start, first_sites(peaks, support.used), peaks)
        flat = " ".join(support.misgivings(names_of(observed.model)))
        doubts = {"model": flat} if flat else {}
        return cls(fit, support, peaks, doubts)

    def moved_to(self, observed: Observed) -> "Search":
        """For a similar model, from these sites."""
        start = Start.of(observed, self.support.columns)
        return self._replace(fit=fit_sites(observed, start, self.fit.guide.sites, self.peaks))
