"""What users hand in: dates in any order, arrays in any form, and the wrong kind of thing."""

import dataclasses

import attrs
import numpy as np
import pandas as pd
import pytest

import smoothing_framework as sf
from support import AR1, MODEL_A, NILE, PLANE, Y_A, Y_PLANE, BareA, log_normal, variant

DAYS = pd.date_range("2020-01-30", periods=5)
TIMES = {
    "dates": DAYS,
    "zoned": DAYS.tz_localize("Europe/Paris"),
    "periods": DAYS.to_period("D"),
    "durations": DAYS - DAYS[0],
    "objects": pd.Index(DAYS.date),
    "categories": pd.CategoricalIndex(DAYS),
    "iso text": DAYS.strftime("%Y-%m-%d"),
    "day first": DAYS.strftime("%d/%m/%Y"),
    "month first": DAYS.strftime("%m/%d/%Y"),
    "years": pd.Index(range(2000, 2005), name="Year"),
    "a level": pd.MultiIndex.from_product([["a"], DAYS]),
    "a gap": DAYS.where([True, True, False, True, True]),
}


@pytest.mark.parametrize("kind", TIMES)
def test_times_out_of_order_are_warned_of_and_taken_as_they_lie(kind):
    y = pd.Series(np.arange(5.0), TIMES[kind])
    sf.exact.kalman(AR1, y)  # a warning would fail the test
    for order, words in ([4, 3, 2, 1, 0], "run backward"), ([1, 0, 2, 4, 3], "out of order"):
        with pytest.warns(sf.DataWarning, match=f"{words}.*sort_index") as said:
            found = sf.exact.kalman(AR1, y.iloc[order])
        assert found.log_likelihood == sf.exact.kalman(AR1, order).log_likelihood
        assert said[0].filename == __file__


@pytest.mark.parametrize(
    "index",
    [
        [3, 0, 1, 4, 2],
        ["e", "b", "c", "a", "d"],
        DAYS[[0, 0, 1, 2, 2]],
        pd.Index([11, 12, 1, 11, 12], name="month"),
        pd.Index([9, 2, 5, 1, 3], name="weight"),
        pd.MultiIndex.from_arrays([[1, 1, 2, 2, 2], [11, 12, 1, 2, 3]], names=["year", "month"]),
    ],
    ids=range(6),
)
def test_other_labels_say_nothing_of_order(index):
    assert sf.exact.kalman(AR1, pd.Series(1.0, index)).smoothed.mean.shape == (5,)


@pytest.mark.slow
@pytest.mark.parametrize(
    "call", [sf.smooth, sf.run_filter, sf.score, sf.fit, lambda m, y: sf.smooth_many(m, [y])]
)
def test_each_call_warns_once(call):
    flow = pd.Series(np.asarray(sf.datasets.nile()), pd.period_range("1871", periods=100, freq="Y"))
    with pytest.warns((sf.DataWarning, sf.DegeneracyWarning)) as said:
        call(NILE, flow[::-1])
    assert [one.category for one in said].count(sf.DataWarning) == 1


FORMS = {
    "fortran": np.asfortranarray,
    "single": lambda a: np.asarray(a, np.float32),
    "strided": lambda a: np.repeat(a, 2, -1)[..., ::2],
    "swapped": lambda a: np.asarray(a, ">f8"),
}


def formed(form):
    """Every number that it holds is exact in single precision."""

    class Plane(sf.LinearGaussianModel):
        def initial_moments(self):
            return form(np.array([0.5, -0.5])), form(np.array([[1, 0.25], [0.25, 1]]))

        def linear_transition(self, t):
            return form(np.array([[0.75, 0.25], [-0.125, 0.5]]))

        def transition_cov(self, t):
            return form(np.array([[0.5, 0.25], [0.25, 1]]))

        def linear_observation(self, t):
            return form(np.array([[1, 0], [0.5, 1]])), form(np.array([[1, 0.25], [0.25, 2]]))

    return Plane(), form(np.array([[1.0, 0.25], [np.nan, 1.5], [0.5, -0.75]]))


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    "method",
    [
        {"smoother": "ffbsi"},
        {"filter": "sqmc", "smoother": "ffbs"},
        {"filter": sf.create("filter", "auxiliary", proposal="optimal"), "smoother": "paris"},
        {"filter": sf.create("filter", "auxiliary", proposal="laplace")},
        {"filter": "guided"},
    ],
    ids=range(5),
)
def test_the_form_of_an_array_changes_nothing(form, method):
    found, wanted = (sf.smooth(*formed(f), seed=0, **method) for f in (FORMS[form], np.asarray))
    np.testing.assert_allclose(found.estimate, wanted.estimate, 1e-12)
    assert found.log_likelihood == pytest.approx(wanted.log_likelihood, abs=1e-12)


def test_probabilities_and_covariances_in_single_precision():
    rows = np.float32([[0.9, 0.1], [0.3, 0.7]])
    model = sf.create("model", "finite-hmm", transition_matrix=rows, means=[0, 1], sds=[1, 1])
    np.testing.assert_allclose(model.transition_matrix.sum(axis=1), 1, 1e-15)
    root = np.float32([[0.1], [0.7]])
    assert sf.Covariance.of(root @ root.T).singular


@pytest.mark.slow
def test_a_fit_of_a_model_that_works_in_single_precision():
    @attrs.frozen(kw_only=True)
    class Coarse(type(NILE)):
        def log_observation(self, t, x, y):
            return (log_normal((y - x) / self.sigma_obs) - np.log(self.sigma_obs)).astype("f4")

    start = Coarse(**attrs.asdict(NILE) | {"sigma_level": 100, "sigma_obs": 100})
    fit = sf.fit(start, sf.datasets.nile(), seed=0)
    table = fit.to_frame()
    np.testing.assert_allclose(table["estimate"], [38.17, 122.94], atol=0.25 * 12.8)
    np.testing.assert_allclose(table["standard_error"], [16.7, 12.8], rtol=0.25)


@pytest.mark.slow
@pytest.mark.parametrize("filter", ["bootstrap", "grid"])
def test_what_a_model_masks_is_not_taken_for_a_density(filter):
    def log_observation(self, t, x, y):
        return np.ma.masked_where((x > 0) & (t == 2), log_normal(y - x))

    with pytest.raises(sf.ComponentError, match=r"log_observation returned NaN.*t=2"):
        sf.smooth(variant(log_observation=log_observation), Y_A, filter=filter, seed=0)


class Undecorated(BareA):
    phi: float = sf.parameter()


class Inherits(type(AR1)):
    phi2: float = sf.parameter()


@pytest.mark.parametrize(
    "mistake",
    [
        lambda: Undecorated(phi=0.9),
        lambda: Undecorated(0.9),
        lambda: Inherits(**attrs.asdict(AR1), phi2=0.1),
        lambda: sf.smooth(Undecorated(), Y_A),
        lambda: sf.simulate(Inherits(**attrs.asdict(AR1)), 3),
        lambda: sf.exact.quadrature(Undecorated(), Y_A),
        lambda: sf.Stream(dataclasses.dataclass(type("Data", (Undecorated,), {}))()),
    ],
    ids=range(7),
)
def test_a_missing_decorator_is_named(mistake):
    with pytest.raises(sf.InputError, match=r"declares phi.*@attrs.frozen"):
        mistake()


def test_a_field_that_was_given_a_value_by_hand_needs_no_decorator():
    model = Undecorated()
    model.phi = 0.9
    assert sf.smooth(model, Y_A, seed=0).estimate == sf.smooth(BareA(), Y_A, seed=0).estimate


def test_a_frame_is_a_series_for_each_column():
    frame = pd.DataFrame({"a": Y_A, "b": [0.0, np.nan, 1.0]}, DAYS[:3])
    found, wanted = (sf.smooth_many(AR1, y, seed=0) for y in (frame, [frame.a, frame.b]))
    assert [
        one.to_frame().equals(other.to_frame()) for one, other in zip(found, wanted, strict=True)
    ] == [True] * 2


@pytest.mark.parametrize(
    ("model", "series", "advice"),
    [
        (PLANE, pd.DataFrame(Y_PLANE), "list of DataFrames"),
        (AR1, {"a": Y_A}, r"list\(series.values\(\)\)"),
        (AR1, pd.Series(Y_A).groupby([0, 0, 1]), "for _, g in groups"),
        (AR1, Y_A, "use sf.smooth"),
    ],
    ids=range(4),
)
def test_smooth_many_says_what_it_takes(model, series, advice):
    with pytest.raises(sf.InputError, match=advice):
        sf.smooth_many(model, series)


@pytest.mark.parametrize("call", [sf.smooth, sf.fit, sf.exact.kalman, sf.exact.quadrature])
def test_a_fit_in_the_place_of_a_model(call):
    with pytest.raises(sf.InputError, match=r"got a FitResult. Pass its .model.$"):
        call(sf.fit(NILE, sf.datasets.nile()), Y_A)
    with pytest.raises(sf.InputError, match=r"got an object of type ndarray.$"):
        call(np.arange(100.0), MODEL_A)
