"""What a model declares about its coordinates reaches every summary."""

import pickle

import attrs
import numpy as np
import pandas as pd
import pytest

import smoothing_framework as sf
from smoothing_builtins.models import LinearGaussian, LocalLevel, RangeBearing
from support import AR1, PLANE, Y_A, Y_PLANE, BareA, assert_agrees, log_normal, runs, variant


def wrapped(x):
    return (x + np.pi) % (2 * np.pi) - np.pi


class Heading(sf.StateSpaceModel):
    """A walk round pi that is narrow enough for a plain one to give its exact answers."""

    def sample_initial(self, rng, n):
        return wrapped(rng.normal(np.pi, 0.3, n))

    def sample_transition(self, rng, t, x_prev):
        return wrapped(rng.normal(x_prev, 0.2))

    def log_transition(self, t, x_prev, x):
        return log_normal(wrapped(x - x_prev) / 0.2) - np.log(0.2)

    def log_observation(self, t, x, y):
        return log_normal(wrapped(y - x) / 0.3) - np.log(0.3)

    def sample_observation(self, rng, t, x):
        return wrapped(rng.normal(x, 0.3))

    def angles(self):
        return (0,)

    observation_angles = angles


@pytest.mark.slow
@pytest.mark.parametrize("replicates", [1, 2])
def test_a_heading_near_pi(replicates):
    y = np.pi + np.array([0.0, 0.2, -0.25, 0.05])
    plain = LocalLevel(sigma_level=0.2, sigma_obs=0.3, initial_mean=np.pi, initial_sd=0.3)
    exact = sf.exact.kalman(plain, [*y, np.nan])
    found = runs(Heading(), wrapped(y), replicates=replicates)
    assert all(r.reliable for r in found)
    for name in "predicted", "filtered", "smoothed":
        laws, law = [getattr(r, name) for r in found], getattr(exact, name)
        assert all(abs(one.mean).max() <= np.pi + 1e-3 for one in laws)
        assert_agrees([one.mean % (2 * np.pi) for one in laws], law.mean[:4], precision=0.005)
        assert_agrees([one.covariance for one in laws], law.covariance[:4], precision=0.002)
        reach = [one.quantile(0.9) - one.mean for one in laws]
        assert_agrees(reach, (law.quantile(0.9) - law.mean)[:4], precision=0.005)
    last = exact.smoothed
    ahead = [r.forecast(1) for r in found]
    for name in "states", "observations":
        means = [getattr(one, name).mean % (2 * np.pi) for one in ahead]
        assert_agrees(means, last.mean[4:], precision=0.005)
    assert_agrees([r.fitted.variance for r in found], last.variance[:4] + 0.09, precision=0.002)
    scores = (y - exact.predicted.mean[:4]) / np.sqrt(exact.predicted.variance[:4] + 0.09)
    assert_agrees([r.residuals() for r in found], scores, precision=0.02)
    assert found[0].expect(lambda t, x: abs(x) <= np.pi).mean == pytest.approx(np.ones(4))


def test_a_stream_knows_its_angles():
    stream = sf.Stream(Heading(), seed=0)
    stream.update(np.pi)
    assert abs(stream.filtered.mean) > 3.1
    assert abs(stream.forecast(1).states.mean[0]) > 3.1
    assert stream.filtered.covariance[0, 0] == pytest.approx(stream.filtered.variance)


@pytest.mark.slow
def test_a_bearing_may_be_in_any_turn():
    model = RangeBearing(
        sigma_acceleration=0.1,
        sigma_range=1,
        sigma_bearing=0.05,
        initial_mean=[-100, 0, 0, 0],
        initial_cov=np.eye(4),
    )
    y = sf.simulate(model, 6, seed=0)[1]
    one, other = (sf.smooth(model, data, seed=0) for data in (y, y % [1e9, 2 * np.pi]))
    np.testing.assert_allclose(one.residuals(), other.residuals(), atol=1e-3)
    assert (abs(one.fitted.mean[:, 1]) > 3).all()


@attrs.frozen(kw_only=True)
class Named(LinearGaussian):
    def state_names(self):
        return "level", "<b>$slope$"

    def angles(self):
        return [1]


NAMED = Named(**attrs.asdict(PLANE))


def test_names_label_the_tables_and_an_angle_leaves_the_rest_alone():
    result = sf.smooth(NAMED, pd.DataFrame(Y_PLANE, columns=["a", "b"]), seed=0)
    columns = list(result.to_frame((), fitted=True))
    assert columns[2:4] == ["filtered_mean_level", "filtered_mean_<b>$slope$"]
    assert columns[-4:] == ["fitted_sd_a", "fitted_sd_b", "residual_a", "residual_b"]
    assert next(iter(result.forecast(2).to_frame())) == "state_mean_level"
    plain = sf.smooth(PLANE, Y_PLANE, seed=0).smoothed
    np.testing.assert_array_equal(result.smoothed.mean[:, 0], plain.mean[:, 0])
    np.testing.assert_array_equal(result.smoothed.quantile(0.1)[:, 0], plain.quantile(0.1)[:, 0])
    assert (
        pickle.loads(pickle.dumps(result))
        .to_frame(fitted=True)
        .equals(result.to_frame(fitted=True))
    )


@pytest.mark.parametrize(
    ("method", "value"),
    [
        ("state_names", ["a", "b"]),
        ("state_names", [1]),
        ("state_names", 3),
        ("angles", [1]),
        ("angles", [0.5]),
        ("angles", [True]),
    ],
)
def test_a_wrong_declaration_is_an_error(method, value):
    with pytest.raises(sf.ComponentError, match=f"{method} returned"):
        sf.smooth(variant(**{method: lambda self: value}), Y_A, seed=0)


@pytest.mark.parametrize("other", [lambda self, x: x, np.array([0.5, 1.5])])
def test_a_model_may_use_the_names_for_other_things(other):
    found = sf.smooth(variant(angles=other, state_names=other), Y_A, seed=0)
    assert found.to_frame().equals(sf.smooth(BareA(), Y_A, seed=0).to_frame())


@pytest.mark.slow
def test_a_notebook_shows_the_users_text_as_text():
    functionals = {"<script>": sf.AdditiveFunctional(lambda t, x: x)}
    result = sf.smooth(NAMED, Y_PLANE, functionals, replicates=2, seed=0)
    page = result._repr_html_()
    assert "&lt;script&gt;[1]" in page
    assert f"{result.standard_error['<script>'][1]:.5g}" in page
    assert "&lt;b&gt;$slope$" in result.forecast(30)._repr_html_()
    assert "-" in sf.run_filter(AR1, Y_A, seed=0)._repr_html_()
    model = type("<i>", (type(AR1),), {})(**attrs.asdict(AR1))
    fit = sf.fit(model, sf.simulate(AR1, 100, seed=0)[1], seed=0)
    assert "&lt;i&gt;" in fit._repr_html_()
    assert f"{fit.parameters['phi']:.5g}" in fit._repr_html_()
