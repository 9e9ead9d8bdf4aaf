"""What each picture puts on which panel."""

import attrs
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import smoothing_framework as sf
from smoothing_builtins.models import FiniteHMM, LinearGaussian, PoissonAR1
from support import AR1, HMM, PLANE, VOLATILITY, Y_PLANE, Opaque


def drawn(plot, result, *arguments, **options):
    ax = Figure(layout="constrained").subplots()
    assert plot(result, *arguments, ax=ax, **options) is ax
    ax.figure.draw_without_rendering()
    return sorted(ax.figure.axes, key=lambda one: (-one.get_position().y0, one.get_position().x0))


def line(ax, label):
    (found,) = (one for one in ax.lines if one.get_label() == label)
    return found


def named(base, model, *names, angles=()):
    methods = {"state_names": lambda self: names, "angles": lambda self: angles}
    return type("Named", (base,), methods)(**attrs.asdict(model))


@pytest.mark.parametrize(
    ("model", "count"),
    [(AR1, 1), (Opaque(AR1), 1), (VOLATILITY, 2), (PoissonAR1(phi=0.9, sigma=0.3, beta=1), 2)],
)
def test_the_data_share_a_panel_only_on_the_states_scale(model, count):
    y = sf.simulate(getattr(model, "model", model), 80, seed=0)[1]
    result = sf.smooth(model, y, seed=0)
    axes = drawn(sf.plots.band, result)
    assert len(axes) == count
    np.testing.assert_array_equal(line(axes[0], "data").get_ydata(), y)
    np.testing.assert_array_equal(line(axes[-1], "smoothed mean").get_ydata(), result.smoothed.mean)
    assert len(drawn(sf.plots.band, result, data=False)) == 1


def test_each_named_coordinate_has_a_panel():
    model = named(LinearGaussian, PLANE, "level", "$slope")
    result = sf.smooth(model, pd.DataFrame(Y_PLANE, columns=["a", "b"]), seed=0)
    assert [ax.get_ylabel() for ax in drawn(sf.plots.band, result)] == ["b", "level", r"\$slope"]
    assert len(drawn(sf.plots.band, result, coordinate=0)) == 1
    slope = line(drawn(sf.plots.band, result, coordinate="$slope")[-1], "smoothed mean")
    np.testing.assert_array_equal(slope.get_ydata(), result.smoothed.mean[:, 1])
    with pytest.raises(sf.InputError, match="Did you mean 'level'"):
        drawn(sf.plots.band, result, coordinate="levl")


def test_an_angle_near_pi_is_one_line():
    model = sf.create(
        "model", "local-level", sigma_level=0.1, sigma_obs=0.1, initial_mean=3, initial_sd=1
    )
    y = np.pi + 0.3 * np.sin(np.arange(20))
    result = sf.smooth(named(type(model), model, "heading", angles=(0,)), y, seed=0)
    assert np.ptp(result.smoothed.mean) > 6
    assert np.ptp(line(drawn(sf.plots.band, result)[0], "smoothed mean").get_ydata()) < 1


def test_regimes_are_stacked():
    result = sf.smooth(named(FiniteHMM, HMM, "low", "mid", "high"), [-1.0, 0.4, 2.5], seed=0)
    _, stack = drawn(sf.plots.forecast, result, 2)
    assert [one.get_label() for one in stack.collections] == ["low", "mid", "high"]
    heights = stack.collections[0].get_paths()[0].vertices[:, 1]
    assert np.isin(result.smoothed.probabilities[:, 0], heights).all()


def test_a_forecast_goes_on_in_dates():
    days = pd.bdate_range("2024-01-01", periods=13)
    result = sf.smooth(VOLATILITY, pd.Series(np.cos(np.arange(10)), days[:10]), seed=0)
    ahead = result.forecast(3)
    for ax, law in zip(
        drawn(sf.plots.forecast, result, 3), (ahead.observations, ahead.states), strict=True
    ):
        np.testing.assert_array_equal(line(ax, "forecast").get_xdata(), days[10:])
        np.testing.assert_array_equal(line(ax, "forecast").get_ydata(), law.mean)


def test_residuals_over_time_by_lag_and_in_order():
    result = sf.run_filter(AR1, sf.simulate(AR1, 40, seed=0)[1], seed=0)
    values = result.residuals()
    over_time, *below = drawn(sf.plots.residuals, result)
    lagged, against = sorted(below, key=lambda ax: ax.get_xlabel())
    np.testing.assert_array_equal(over_time.lines[0].get_ydata(), values)
    centred = values - values.mean()
    expected = np.correlate(centred, centred, "full")[40:45] / (centred @ centred)
    np.testing.assert_allclose([bar.get_height() for bar in lagged.containers[0]][:5], expected)
    np.testing.assert_array_equal(against.lines[-1].get_ydata(), np.sort(values))


def test_an_ellipse_holds_its_share_of_the_paths():
    result = sf.smooth(PLANE, Y_PLANE, filter="guided", n_particles=4000, seed=0)
    (ax,) = drawn(sf.plots.track, result, level=0.8)
    for ellipse, points in zip(ax.patches, result.paths, strict=True):
        radii = np.linalg.norm(ellipse.get_patch_transform().inverted().transform(points), axis=1)
        assert (radii < 1).mean() == pytest.approx(0.8, abs=5 * np.sqrt(0.16 / 4000))
    with pytest.raises(sf.InputError, match="1 coordinate"):
        drawn(sf.plots.track, sf.smooth(AR1, [1.0], seed=0))
