"""Whether the model fits."""

import numpy as np

from smoothing_framework.engine.results import FilterResult
from smoothing_framework.errors import InputError
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.plots import panels
from smoothing_framework.plots.axes import (
    CROWDED,
    DARK,
    LIGHT,
    MID,
    Axes,
    given_or_new,
    legend,
    numbered,
    time_axes,
)

_Z = 1.96  # the shaded parts hold 95% under a true model


def residuals(result: FilterResult, *, coordinate: int | str = 0, ax: Axes | None = None) -> Axes:
    """The residuals of one column of the data: over time, their autocorrelation, and a QQ plot.

    The three share the room of `ax`, which is the first.
    """
    from scipy.special import betaincinv, ndtri

    series = result.observations
    j = numbered(coordinate, series.values[0].size, series.names, data=True)
    values = result.residuals().reshape(result.n_observations, -1)[:, j]
    seen = np.sort(values[values == values])
    if len(seen) < 2:
        raise InputError("A picture of residuals needs at least two observations.")
    first = given_or_new(ax, height=5.5)
    over_time, lagged, against = panels.divided(first, [(0, slice(None)), (1, 0), (1, 1)], 0, False)

    times = time_axes(result, over_time)[1]
    over_time.axhspan(-_Z, _Z, color=LIGHT, linewidth=0, label="95% under the model")
    over_time.plot(times, values, ".", color=DARK, markersize=4 if len(seen) < CROWDED else 2)
    over_time.set_ylabel(f"residual of {panels.data_label(result, j)}")
    legend([over_time])

    lags = np.arange(1, min(int(10 * np.log10(len(seen))), len(values) - 1) + 1)
    lagged.axhspan(-_Z / np.sqrt(len(seen)), _Z / np.sqrt(len(seen)), color=LIGHT, linewidth=0)
    lagged.bar(lags, _autocorrelations(values, lags), width=0.4, color=DARK)
    lagged.locator_params(axis="x", integer=True)
    lagged.set(xlabel="lag", ylabel="autocorrelation")

    ranks = np.arange(1, len(seen) + 1)
    low, middle, high = (ndtri(betaincinv(ranks, ranks[::-1], q)) for q in (0.025, 0.5, 0.975))
    against.fill_between(middle, low, high, color=LIGHT, linewidth=0)
    against.plot(middle, middle, "--", color=MID, linewidth=1)
    against.plot(middle, seen, ".", color=DARK, markersize=3)
    against.set(xlabel="normal quantile", ylabel="sorted residual")
    return over_time


def _autocorrelations(values: Array, lags: Array) -> Array:
    """Pairs with a missing member are left out."""
    centred = np.nan_to_num(values - np.nanmean(values))
    return np.array([centred[lag:] @ centred[:-lag] / (centred @ centred) for lag in lags])
