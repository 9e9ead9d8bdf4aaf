"""Equalities that right summaries obey, and that cost nothing to check."""

from collections.abc import Sequence

import numpy as np

from smoothing_framework.engine.diagnostics import Doubts, likelihood_limit
from smoothing_framework.interfaces.filters.circular import near
from smoothing_framework.numerics.arrays import Array

_STANDARD_ERRORS, _SLACK = 5.0, 0.1  # and sds, by which two estimates of one law may differ
_ROUNDING = 1e-6  # of a coordinate's size: an sd that is smaller may be zero


def same_last_law(
    one: tuple[Array, Array],
    other: tuple[Array, Array],
    noise: float,
    angles: Sequence[int],
    spreads: bool,
) -> Doubts:
    """Whether two (means, variances) of the last state agree; in their `spreads` too, if asked.

    `noise` is the variance of the difference of the means, over that of the state.
    """
    means = np.array([one[0], other[0]], float).reshape(2, -1)
    sds = np.sqrt(np.array([one[1], other[1]], float).reshape(2, -1))
    proper = ~np.isinf(sds).any(axis=0)  # the mean of a flat law says nothing
    means, sds = near(means, means[0], angles)[:, proper], sds[:, proper]
    gaps = np.maximum(np.ptp(means, axis=0), np.ptp(sds, axis=0) * spreads)
    limits = (_SLACK + _STANDARD_ERRORS * noise**0.5) * sds.max(axis=0)
    wrong = ~(gaps <= limits + _ROUNDING * np.abs([means, sds]).max(initial=0.0))
    if not wrong.any():
        return {}
    laws = (
        f"{mean:.4g} (sd {sd:.2g})" for mean, sd in np.stack([means, sds], 2)[:, wrong.argmax()]
    )
    return {
        "last law": "At the last time the filtered law must be the smoothed one, but a coordinate "
        f"is {' in one, and '.join(laws)} in the other."
    }


def terms_add_up(terms: Array, log_likelihood: float) -> Doubts:
    """Whether terms from a pass of their own have about the sum that they should."""
    if abs(terms.sum() - log_likelihood) <= likelihood_limit(len(terms)):
        return {}
    return {
        "terms": f"The log-likelihood is {log_likelihood:.6g}, but the pass that gives its terms "
        f"and the filtered laws found {terms.sum():.6g}."
    }
