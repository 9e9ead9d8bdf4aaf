"""How to run: the keywords that the entry points share, checked once."""

from typing import Any

import attrs

from smoothing_framework.engine import registry
from smoothing_framework.interfaces import fields
from smoothing_framework.interfaces.filters.filter import ForwardFilter
from smoothing_framework.interfaces.smoothers.smoother import BackwardSmoother
from smoothing_framework.support import memory
from smoothing_framework.support.parallel import Executor, check_executor
from smoothing_framework.support.seeds import Seed

DEFAULT_FILTER, DEFAULT_SMOOTHER = "bootstrap", "ffbsi"
_BYTES_A_REPLICATE = 4000  # the seeds, calls and outcomes of its two runs, on the shortest series


def require_replicates(count: int) -> None:
    """Raise unless the records of so many, over all series or cells, fit in memory."""
    if count > 1:
        memory.require(_BYTES_A_REPLICATE * count, f"Running {count} replicates", "Use fewer.")


def _filter(given: Any) -> ForwardFilter | None:
    return None if given is None else registry.resolve(ForwardFilter, given)


def _smoother(given: Any) -> BackwardSmoother | None:
    return None if given is None else registry.resolve(BackwardSmoother, given)


@attrs.frozen(eq=False)
class Settings:
    """A filter or a smoother is None where the user named none."""

    filter: ForwardFilter | None = attrs.field(default=None, converter=_filter)
    smoother: BackwardSmoother | None = attrs.field(default=None, converter=_smoother)
    n_particles: int = fields.count(default=1000)
    seed: Seed = None
    replicates: int = fields.count(default=1)
    executor: Executor = None
    sized: bool = True
    """Whether the call gave `n_particles` or `replicates`, and so asks for a particle method."""

    def __attrs_post_init__(self) -> None:
        check_executor(self.executor)
        require_replicates(self.replicates)

    @property
    def automatic(self) -> bool:
        """Whether the choice of method is left to the library."""
        return self.filter is None and self.smoother is None

    @property
    def chosen_filter(self) -> ForwardFilter:
        """The one that was named, or the smoother's partner, or the default."""
        partner = self.smoother and self.smoother.default_filter
        return self.filter or registry.resolve(ForwardFilter, partner or DEFAULT_FILTER)

    @property
    def chosen_smoother(self) -> BackwardSmoother:
        """The one that was named, or the filter's partner, or the default."""
        partner = self.filter and self.filter.default_smoother
        return self.smoother or registry.resolve(BackwardSmoother, partner or DEFAULT_SMOOTHER)
