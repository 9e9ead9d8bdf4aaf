"""Pictures of structural models, whose diffuse start leaves early variances infinite."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import smoothing_framework as sf
from smoothing_builtins import structural as st
from support import AR1

WEEKS = pd.date_range("2020-01-05", periods=125, freq="W")
PRICE = pd.Series(np.random.default_rng(0).normal(size=125), WEEKS, name="price")
PARTS = st.Trend(sigma_level=0.1, sigma_slope=0) + st.Seasonal(52, sigma=0) + st.Regression(PRICE)
MODEL = st.Structural(PARTS, st.Gaussian(sigma=0.5))
Y = pd.Series(sf.simulate(MODEL, 120, seed=0)[1], WEEKS[:120], name="y")
DIFFUSE = 53  # times at which 54 states are not yet known


@pytest.fixture(scope="module")
def smoothed():
    return sf.smooth(MODEL, Y)


@pytest.fixture(scope="module")
def filtered():
    return sf.run_filter(MODEL, Y, filter="kalman")


def drawn(plot, result, *arguments, **options):
    """The panels, by their labels, from the top."""
    ax = Figure().subplots()
    assert plot(result, *arguments, ax=ax, **options) is ax
    ax.figure.draw_without_rendering()
    axes = sorted(ax.figure.axes, key=lambda one: -one.get_position().y0)
    assert np.isfinite([one.get_ylim() for one in axes]).all()
    return {one.get_ylabel(): one for one in axes}


def lines(ax):
    return {line.get_label(): line for line in ax.lines}


def test_each_component_has_a_panel_under_the_data(smoothed):
    axes, ahead = drawn(sf.plots.components, smoothed, 5, level=0.8), smoothed.forecast(5)
    assert list(axes) == ["y", "trend", "seasonal", "regression"]
    assert_array_equal(lines(axes["y"])["data"].get_ydata(), Y)
    later = {"y": ahead.observations, **ahead.components}
    for name, law in {"y": smoothed.fitted, **smoothed.components}.items():
        found, band = lines(axes[name]), axes[name].collections[0].get_paths()[0].vertices[:, 1]
        assert_allclose(found["smoothed mean"].get_ydata(), law.mean)
        assert_allclose(found["forecast"].get_ydata(), later[name].mean)
        assert_array_equal(found["forecast"].get_xdata(), WEEKS[120:])
        assert_allclose(
            [band.min(), band.max()], [law.quantile(0.1).min(), law.quantile(0.9).max()]
        )


def test_a_filters_components_add_up_to_its_signal(filtered):
    axes = drawn(sf.plots.components, filtered)
    signal, *parts = (lines(ax)["filtered mean"].get_ydata() for ax in axes.values())
    assert_allclose(signal[DIFFUSE:], sum(parts)[DIFFUSE:])


def test_a_model_with_no_components_is_refused():
    with pytest.raises(sf.UnavailableError, match="sum of named parts"):
        drawn(sf.plots.components, sf.run_filter(AR1, np.zeros(3), seed=0))


def test_a_band_leaves_out_a_seasonals_lags(smoothed):
    assert list(drawn(sf.plots.band, smoothed)) == ["y", "level", "slope", "seasonal", "price"]
    assert "seasonal_lag9" in drawn(sf.plots.band, smoothed, coordinate="seasonal_lag9")


def test_a_level_alone_shares_its_panel_with_the_data():
    model = st.Structural(st.Level(sigma=1), st.Gaussian(sigma=1))
    assert list(drawn(sf.plots.band, sf.smooth(model, Y))) == ["y, and level"]


def test_an_infinite_variance_fills_the_panel_and_has_no_mean(filtered):
    ax = drawn(sf.plots.band, filtered, coordinate="level")["level"]
    assert_array_equal(np.isnan(lines(ax)["filtered mean"].get_ydata()), np.arange(120) < DIFFUSE)
    corners = ax.collections[1].get_paths()[0].vertices
    assert (np.ptp(corners[:, 0]), set(corners[:, 1])) == (7 * DIFFUSE, {0, 1})


def test_a_track_starts_where_the_state_is_known(filtered):
    start = lines(drawn(sf.plots.track, filtered)["slope"])["start"]
    assert_allclose(start.get_xydata()[0], filtered.filtered.mean[DIFFUSE, :2])


def test_an_exact_filter_has_paths_and_no_ancestral_lines(smoothed, filtered):
    found = drawn(sf.plots.ancestry, smoothed, n_paths=3)["level"].lines
    assert_array_equal([line.get_ydata() for line in found], smoothed.paths[:, :3, 0].T)
    with pytest.raises(sf.UnavailableError, match="no ancestral lines"):
        drawn(sf.plots.ancestry, filtered)


@pytest.mark.parametrize("name", ["forecast", "filtered_and_smoothed", "residuals", "ess"])
def test_the_other_pictures_take_a_diffuse_start(name, smoothed, filtered):
    for result in smoothed, filtered:
        axes = drawn(getattr(sf.plots, name), result, *[5] * (name == "forecast"))
        assert all(np.isfinite(line.get_ydata()).any() for ax in axes.values() for line in ax.lines)
