"""Uneven times are warned of once, unless the model takes them; and tables of xarray."""

import pickle
import warnings

import attrs
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import smoothing_framework as sf
from calendars import BUSINESS, DAYS, HOURS, IRREGULAR, MONTHS, REGULAR, dates
from smoothing_builtins import structural as st
from smoothing_builtins.models import RangeBearing
from smoothing_framework.cli import main
from support import AR1, HMM, NILE, variant

UNEVEN = pd.Series(np.random.default_rng(0).normal(size=40), IRREGULAR["days"])
ELAPSED = ((UNEVEN.index - UNEVEN.index[0]).days).to_numpy(float)
LEVEL = st.Structural(st.Level(sigma=1), st.Gaussian(sigma=1))


def said(call, *arguments, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        call(*arguments, **options)
    return [one for one in caught if one.category is sf.DataWarning]


@pytest.mark.parametrize(
    ("index", "after"),
    [
        (DAYS.delete(9), "2021-03-09"),
        (MONTHS.delete(9), "2021-11-01"),
        (MONTHS.to_period("M").delete(9), "2021-11"),
        (BUSINESS.delete(range(10, 20)), "2021-03-12"),
        (dates("h").delete(9), "2021-03-01 08:00:00"),
        (HOURS.delete(9), "2021-03-02 10:30:00"),
        (HOURS.delete(range(7, 77)), "2021-03-01 15:30:00"),
        (REGULAR["the third Friday"].delete(1), "2021-03-19"),
        (REGULAR["202053"].delete(59), "202052"),
    ],
    ids=range(9),
)
def test_the_first_absent_date_is_named(index, after):
    (one,) = said(sf.Observations.read, pd.Series(0.0, index), AR1)
    assert str(one.message).startswith(f"Dates are absent after {after}. ")
    assert one.filename == __file__


def test_business_days_with_too_many_holidays_are_uneven():
    index = dates("B", 300)[np.random.default_rng(0).random(300) > 0.25]
    assert len(said(sf.Observations.read, pd.Series(0.0, index), AR1)) == 1


@pytest.mark.parametrize(
    "index",
    [
        [0, 1, 4, 5, 9],
        [f"site {k}" for k in (2001, 2002, 2005, 2006, 2009)],
        DAYS[:5] + pd.to_timedelta([0, 40, 0, 300, 7], "min"),
        pd.MultiIndex.from_product([["a"], DAYS[:5]]),
    ],
    ids=["row numbers", "names", "jitter", "levels"],
)
def test_other_labels_are_not_uneven(index):
    assert said(sf.Observations.read, pd.Series(0.0, index), AR1) == []


class Walk(sf.LinearGaussianModel):
    """It has a diffuse start, and mentions t whether or not it has times."""

    def __init__(self, times=None):
        self.times = times

    def initial_moments(self):
        return 0.0, np.inf

    def linear_transition(self, t):
        return 1.0

    def transition_cov(self, t):
        return 1.0 if self.times is None else self.times[t] - self.times[t - 1]

    def linear_observation(self, t):
        return 1.0, 1.0


class RareSwitch(sf.StateSpaceModel):
    def sample_initial(self, rng, n):
        return rng.integers(2, size=n)

    def sample_transition(self, rng, t, x_prev):
        return x_prev ^ (rng.random(len(x_prev)) < 1e-9 * (ELAPSED[t] - ELAPSED[t - 1]))

    def log_transition(self, t, x_prev, x):
        chance = 1e-9 * (ELAPSED[t] - ELAPSED[t - 1])
        return np.log(np.where(x == x_prev, 1 - chance, chance))

    def log_observation(self, t, x, y):
        return -((y - x) ** 2)


RADAR = RangeBearing(
    sigma_acceleration=1,
    sigma_range=1,
    sigma_bearing=0.1,
    initial_mean=np.ones(4),
    initial_cov=np.eye(4),
)


@pytest.mark.parametrize(
    ("model", "takes_times"),
    [
        *((model, False) for model in (AR1, HMM, LEVEL, Walk(), RADAR)),
        *((model, True) for model in (Walk(ELAPSED), attrs.evolve(RADAR, times=ELAPSED))),
        (st.Structural(st.Level() + st.Regression(ELAPSED)), False),
        (variant(sample_transition=lambda self, rng, t, x: x + ELAPSED[t]), True),
        (RareSwitch(), True),
    ],
    ids=range(10),
)
def test_only_a_model_that_takes_no_times_is_warned(model, takes_times):
    y = pd.concat([UNEVEN.abs()] * 2, axis=1) if isinstance(model, RangeBearing) else UNEVEN
    assert len(said(sf.Observations.read, y, model)) == (not takes_times)


CALLS = {
    "smooth": sf.smooth,
    "filter": sf.run_filter,
    "score": sf.score,
    "fit": lambda model, y: sf.fit(model, sf.Panel([y, y])),
    "likelihood": lambda model, y: sf.log_likelihood(model, sf.Panel([y, y])),
    "many": lambda model, y: sf.smooth_many(model, pd.DataFrame({"a": y, "b": y})),
}


@pytest.mark.slow
@pytest.mark.parametrize("model", [NILE, LEVEL], ids=["plain", "structural"])
@pytest.mark.parametrize("call", CALLS)
def test_each_call_warns_once(call, model):
    for y, words in (UNEVEN, "uneven"), (UNEVEN[::-1], "backward"):
        (one,) = said(CALLS[call], model, 1000 + 100 * y)
        assert words in str(one.message)
        assert one.filename == __file__


@pytest.mark.parametrize("gaps", [None, "ignore"])
def test_what_the_reader_has_said_is_not_said_again(tmp_path, gaps):
    path = tmp_path / "flow.csv"
    pd.Series(np.arange(59.0) % 7, DAYS.delete(9).rename("date"), name="y").to_csv(path)
    found = said(lambda: sf.smooth(LEVEL, sf.read_series(path, gaps=gaps)))
    assert len(found) == (gaps is None)
    assert len(said(sf.smooth, LEVEL, sf.read_series(path, gaps="fill").dropna())) == 1
    model = "--model noisy-ar1 --set phi=0.9 --set sigma_u=3 --set sigma_v=1 --filter kalman"
    done = CliRunner().invoke(
        main, ["smooth", str(path), *model.split(), *["--gaps", gaps] * bool(gaps)]
    )
    assert (done.exit_code, done.output.count("absent")) == (0, gaps is None)


@pytest.mark.filterwarnings("always::smoothing_framework.DataWarning")
def test_steps_do_not_pass_for_times_in_a_written_table(tmp_path):
    UNEVEN.set_axis(IRREGULAR["floats"].rename("time")).rename("y").to_csv(tmp_path / "y.csv")
    flags = "--model level --set level.sigma=1 --set observation.sigma=1 --forecast 2 --out"
    out = str(tmp_path / "out.csv")
    done = CliRunner().invoke(main, ["smooth", str(tmp_path / "y.csv"), *flags.split(), out])
    assert done.output.count("uneven") == done.output.count("no known rule") == 1
    assert list(pd.read_csv(out)["time"][-2:]) == ["step 1", "step 2"]


TABLE = pd.DataFrame(np.random.default_rng(0).normal(size=(12, 3)), MONTHS[:12], ["a", "b", "c"])
SITES = xr.DataArray(TABLE, dims=["when", "site"])
ARRAYS = {
    "time first": SITES,
    "time last": SITES.T,
    "a dataset": SITES.to_dataset("site"),
    "no coordinates": xr.DataArray(TABLE.to_numpy().T, dims=["site", "time"]),
    "no names": xr.DataArray(TABLE.to_numpy()),
    "a third dimension": SITES.expand_dims("reading", 2).transpose("site", "reading", "when"),
}


@pytest.mark.parametrize("name", ARRAYS)
def test_an_xarray_is_a_series_for_each_site(name):
    exact = [sf.exact.kalman(AR1, TABLE[site]).log_likelihood for site in TABLE]
    found = sf.smooth_many(AR1, ARRAYS[name], filter="kalman")
    np.testing.assert_allclose([one.log_likelihood for one in found], exact)
    assert found[0].to_frame().index.equals(TABLE.index) != name.startswith("no ")
    panel = pickle.loads(pickle.dumps(sf.Panel(ARRAYS[name])))
    assert sf.log_likelihood(AR1, panel).estimate == pytest.approx(sum(exact))


@pytest.mark.parametrize("name", ["time first", "time last", "a dataset"])
def test_one_series_of_xarray_has_its_times_first_and_keeps_its_labels(name):
    found = sf.Observations.read(ARRAYS[name], variant())
    np.testing.assert_array_equal(found.values, TABLE)
    assert (list(found.index), found.names) == (list(TABLE.index), ("a", "b", "c"))


def test_xarray_of_the_wrong_shape_is_refused():
    with pytest.raises(sf.InputError, match=r"one dimension 'when'.*'rain'"):
        sf.smooth_many(AR1, xr.Dataset({"rain": SITES}))
    with pytest.raises(sf.InputError, match=r"use sf\.smooth"):
        sf.smooth_many(AR1, SITES.sel(site="a"))
