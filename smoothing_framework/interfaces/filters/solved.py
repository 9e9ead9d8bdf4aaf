"""What a filter that takes the whole series at once gives."""

from collections.abc import Mapping

import attrs

from smoothing_framework.interfaces.filters.marginals import Marginals
from smoothing_framework.interfaces.models.model import StateSpaceModel
from smoothing_framework.numerics.arrays import Array


@attrs.frozen(kw_only=True, eq=False)
class Filtering:
    """A whole forward pass. A subclass may replace any summary that would be simulated."""

    log_evidence: Array
    """(T + 1,): log p(y_t | y_0..y_{t-1})."""
    predicted: Marginals
    filtered: Marginals
    lazy: bool = False
    """Whether the laws are worked out only when they are asked for."""
    calls_model: bool = True
    """Whether they call the model at that time, which must then be as it was."""
    ess: Array | None = None
    """(T + 1,): the effective sample size, if it had particles."""
    doubts: Mapping[str, str] = attrs.Factory(dict)
    """Sentences, by kind. The kind "model" says that no other method would do better."""

    def terms(self) -> Array:
        """log p(y_t | y_0..y_{t-1}), if `log_evidence` only has their sum.

        Their own sum may be another estimate of that one. The result checks it, and makes it fit.
        """
        return self.log_evidence

    def filtering_doubts(self) -> Mapping[str, str]:
        """Reasons to distrust the two laws and the terms alone, found as they are worked out."""
        return {}

    def last_law(self) -> tuple[Array, Array]:
        """Weighted points of the last state, from which a forecast is simulated."""
        return next(self.filtered.weighted_points(len(self.log_evidence) - 1))

    def forecast(self, model: StateSpaceModel, steps: int) -> tuple[Marginals, Marginals] | None:
        """The laws of the next states and observations, if there is a formula."""
        return None

    def residuals(self) -> Array | None:
        """The residuals, if there is a formula."""
        return None

    def unpredictable(self) -> Array | None:
        """Which observations have no predictive law, and so no residual, after a diffuse start."""
        return None
