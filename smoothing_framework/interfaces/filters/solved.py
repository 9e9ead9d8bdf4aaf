"""What a filter that needs no particles gives."""

import attrs

from smoothing_framework.interfaces.filters.marginals import Marginals
from smoothing_framework.numerics.arrays import Array


@attrs.frozen(kw_only=True, eq=False)
class Filtering:
    """A whole forward pass that needed no particles."""

    log_evidence: Array
    """(T + 1,): log p(y_t | y_0..y_{t-1})."""
    predicted: Marginals
    filtered: Marginals
