"""Dates in any form are drawn as dates."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import smoothing_framework as sf
from calendars import IRREGULAR, dates
from smoothing_builtins import structural as st
from support import AR1

DAYS = dates("B", 24, "2024-01-03")
FORMS = {
    "arrow": DAYS.astype("timestamp[ns][pyarrow]"),
    "arrow zoned": DAYS.tz_localize("Asia/Tokyo").astype("timestamp[s, tz=Asia/Tokyo][pyarrow]"),
    "arrow dates": pd.Index(DAYS.date, dtype="date32[pyarrow]"),
    "objects": pd.Index(DAYS.date),
    "periods": DAYS.to_period("D"),
    "text": DAYS.strftime("%d/%m/%Y"),
    "codes": DAYS.strftime("%Y%m%d").astype(int),
}
Y = np.random.default_rng(0).normal(size=20)


def places(plot, *arguments):
    """The x values of each labelled line in the figure."""
    figure = Figure()
    plot(*arguments, ax=figure.subplots())
    return {line.get_label(): line.get_xdata() for ax in figure.axes[::-1] for line in ax.lines}


@pytest.mark.parametrize("form", FORMS)
def test_the_data_and_the_forecast_are_on_their_dates(form):
    result = sf.smooth(AR1, pd.Series(Y, FORMS[form][:20]), filter="kalman")
    found = places(sf.plots.forecast, result, result.forecast(4))
    np.testing.assert_array_equal(np.append(found["data"], found["forecast"]), DAYS)
    assert result.to_frame().index.equals(FORMS[form][:20])


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["ancestry", "band", "components", "ess", "filtered_and_smoothed", "residuals"]
)
def test_every_plot_over_time_takes_arrow_dates(name):
    y = pd.Series(Y, FORMS["arrow dates"][:20])
    if name == "components":
        result = sf.smooth(st.Structural(st.Level(sigma=1), st.Gaussian(sigma=1)), y)
    else:
        result = sf.smooth(AR1, y, seed=0)
    found = places(getattr(sf.plots, name), result).values()
    assert any(np.array_equal(x, DAYS[:20]) for x in found)


@pytest.mark.filterwarnings("ignore:The times in the observations' index are uneven")
def test_a_forecast_with_no_rule_is_drawn_after_the_data():
    index = IRREGULAR["days"][:20]
    result = sf.smooth(AR1, pd.Series(Y, index), filter="kalman")
    ahead = result.forecast(19)
    last = places(sf.plots.forecast, result, ahead)["forecast"][-1]
    assert last == index[-1] + (index[-1] - index[0])
    ahead.index = IRREGULAR["days"][20:39]
    np.testing.assert_array_equal(places(sf.plots.forecast, result, ahead)["forecast"], ahead.index)


def test_a_row_with_no_date_is_not_drawn():
    result = sf.smooth(AR1, pd.Series(Y, DAYS[:20].where(Y < 1)), filter="kalman")
    np.testing.assert_array_equal(places(sf.plots.band, result)["data"], result.observations.index)
