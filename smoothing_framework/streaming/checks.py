"""The checks of a batch run, taken one step at a time."""

import copy
from typing import NamedTuple

import numpy as np

from smoothing_framework.engine import diagnostics
from smoothing_framework.engine.diagnostics import Doubts
from smoothing_framework.interfaces.filters.families import Families
from smoothing_framework.interfaces.filters.particles import ParticleSet

_TIMES = 200  # at which the ancestry is judged, however long the stream
_ONE_TROUBLE = 200  # steps after a warning, in which new doubts are taken for signs of its cause


class Checks(NamedTuple):
    """What they have found so far. A doubt stays, since the sums keep what caused it."""

    doubts: Doubts = {}  # noqa: RUF012
    families: Families | None = None
    warned_at: int | None = None

    def after(self, previous: ParticleSet | None, current: ParticleSet) -> tuple["Checks", Doubts]:
        """With this step's particles taken in; and the doubts to warn of."""
        n, t, families = len(current.weights), current.t, self.families
        lowest_ess, found = min(current.ess, current.selection_ess), dict[str, str]()
        if lowest_ess < diagnostics.collapse_floor(n):
            found |= diagnostics.collapse(np.array([lowest_ess]), n, t)
        if families and previous and current.ancestors is not None:
            families = copy.copy(families)
            families.follow(previous, current)
        if families and (current.ancestors is not None or 2 * current.ess <= n):
            (ended := copy.copy(families)).count(current)  # as if the series ended here
            found |= diagnostics.genealogy_doubts(ended, n, t + 1, stream=True)
        return self._replace(families=families).adding(found, t)

    def of_paths(self, now: ParticleSet) -> Doubts:
        """Whether the ancestral lines have merged, for a smoother that follows them alone."""
        if self.families is None:
            return {}
        (ended := copy.copy(self.families)).count(now)
        found = diagnostics.collapsed_paths(
            ended.ancestral_ess(now.t + 1, _TIMES), len(now.weights)
        )
        advice = "For the estimate, name fixed-lag, with a lag that outlasts the state's memory."
        return {kind: f"{text} {advice}" for kind, text in found.items()}

    def adding(self, found: Doubts, t: int) -> tuple["Checks", Doubts]:
        """With these doubts too; and those of them to warn of."""
        new = {kind: text for kind, text in found.items() if kind not in self.doubts}
        if not new:
            return self, {}
        checks = self._replace(doubts={**self.doubts, **new})
        if self.warned_at is not None and t < self.warned_at + _ONE_TROUBLE:
            return checks, {}
        return checks._replace(warned_at=t), new
