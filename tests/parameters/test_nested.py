"""Parameters of the `attrs` values that a model holds."""

import collections
import dataclasses

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import smoothing_framework as sf
from smoothing_framework.parameters.broadcasting import examine, spread_over
from smoothing_framework.parameters.coordinates import Parameters
from smoothing_framework.parameters.priors import JointPrior
from support import NILE, BareA, log_normal

Y = sf.simulate(NILE, 100, seed=0)[1]


@attrs.frozen(kw_only=True)
class Noise:
    sigma: float = sf.parameter(lower=0)
    variance: float = attrs.field(init=False)

    def __attrs_post_init__(self):
        object.__setattr__(self, "variance", self.sigma**2)


@attrs.frozen(kw_only=True)
class Level(sf.LinearGaussianModel):
    """`NILE`, in parts."""

    trend: Noise = Noise(sigma=NILE.sigma_level)
    errors: tuple[Noise, ...] = (Noise(sigma=NILE.sigma_obs),)

    def initial_moments(self):
        return NILE.initial_moments()

    def linear_transition(self, t):
        return 1.0

    def transition_cov(self, t):
        return self.trend.variance

    def linear_observation(self, t):
        return 1.0, self.errors[0].variance


NAMES = "trend.sigma", "errors.0.sigma"


def test_a_held_value_is_fitted():
    fit, flat = sf.fit(Level(), Y), sf.fit(NILE, Y)
    assert tuple(fit.parameters) == NAMES
    assert_allclose(fit.to_frame(), flat.to_frame(), rtol=1e-4)
    assert fit.model.trend.sigma == fit.parameters["trend.sigma"]
    ends = fit.profile("trend.sigma").interval()
    assert_allclose(ends, flat.profile("sigma_level").interval(), rtol=1e-3)


def test_the_score_has_dotted_names():
    found, flat = (sf.score(model, Y, seed=0) for model in (Level(), NILE))
    assert_allclose([found[name] for name in NAMES], list(flat.values()), rtol=1e-4)


@attrs.frozen
class Box(BareA):
    _inner: object
    known_parameters: tuple = ()


def test_names_reach_through_every_container():
    one, pair = Noise(sigma=1), collections.namedtuple("Pair", "left right")
    model = Box({"a": [0.5, one], 7: pair(one, Box(one)), "text": "kept"})
    parameters = Parameters(model)
    assert parameters.names == (
        "_inner.a.1.sigma",
        "_inner.7.left.sigma",
        "_inner.7.right._inner.sigma",
    )
    a, b, c = (Noise(sigma=np.exp(u)) for u in (1.0, 2.0, 3.0))
    changed = parameters.model(np.array([1.0, 2.0, 3.0]))
    assert changed == Box({"a": [0.5, a], 7: pair(b, Box(c)), "text": "kept"})
    assert list(parameters.values_of(changed).values()) == [a.sigma, b.sigma, c.sigma]
    model._inner["a"][0] = 9.0
    assert parameters.model(parameters.start)._inner["a"] == [0.5, one]


def test_a_prefix_holds_all_under_it_and_no_more():
    one = Noise(sigma=1)
    assert Parameters(Box({"a": one, "ab": one}), "_inner.a").names == ("_inner.ab.sigma",)
    model = Box([Box([one, one], ("_inner.0",)), one, one], ("_inner.2.sigma",))
    assert Parameters(model).names == ("_inner.0._inner.1.sigma", "_inner.1.sigma")


def test_wrong_names_are_explained():
    with pytest.raises(sf.InputError, match=r"Did you mean 'trend\.sigma'"):
        Parameters(Level(), "trend.sigm")
    with pytest.raises(sf.InputError, match=r"'errors\.0'"):
        Parameters(Level(), "errors[0]")
    with pytest.raises(sf.InputError, match="no dot"):
        Parameters(Box({"a.b": Noise(sigma=1)}))
    with pytest.raises(sf.InputError, match=r"Did you mean 'trend\.sigma'"):
        JointPrior.of(Level(), {"trend": stats.gamma(2)}, "errors")


@pytest.mark.parametrize(
    "decorate", [dataclasses.dataclass, dataclasses.dataclass(slots=True), lambda cls: cls]
)
def test_a_parameter_outside_attrs_is_refused(decorate):
    @decorate
    class Loose:
        variance: float = sf.parameter(lower=0)

    (part := Loose()).variance = 1.0
    with pytest.raises(sf.InputError, match=r"Loose declares variance.*attrs\.frozen"):
        sf.fit(Level(errors=(part,)), Y)


def test_a_bound_of_none_is_no_bound():
    @attrs.frozen
    class Part:
        a: float = sf.parameter(lower=None, upper=1)
        b: float = sf.constant(lower=0, upper=None)

    assert Parameters(Box(Part(-1e9, 1e9))).bounds.tolist() == [[-np.inf], [1]]


def test_priors_take_dotted_names():
    law, u = stats.gamma(2, scale=30), np.array([3.0])
    exact = law.logpdf(np.exp(3)) + 3
    for priors in (
        {"trend.sigma": law},
        lambda values: law.logpdf(values["trend.sigma"]),
        lambda **values: law.logpdf(values["trend.sigma"]),
    ):
        assert JointPrior.of(Level(), priors, "errors").log_density(u) == pytest.approx(exact)


@pytest.mark.slow
def test_the_posterior_is_that_of_the_flat_model():
    law, options = stats.gamma(2, scale=30), {"n_chains": 2, "n_draws": 500, "seed": 0}
    found = sf.sample_posterior(Level(), Y, priors={"trend.sigma": law}, fixed="errors", **options)
    flat = sf.sample_posterior(NILE, Y, priors={"sigma_level": law}, fixed="sigma_obs", **options)
    assert_allclose(found.draws["trend.sigma"], flat.draws["sigma_level"])
    pytest.importorskip("matplotlib").use("agg")
    assert sf.plots.chains(found, parameters="trend").get_ylabel() == "trend.sigma"


@attrs.frozen(kw_only=True)
class Simulator(sf.StateSpaceModel):
    trend: Noise
    spread: sf.Array = sf.parameter(structure="diagonal")

    def sample_initial(self, rng, n):
        return np.zeros(n)

    def sample_transition(self, rng, t, x_prev):
        return x_prev + np.sqrt(self.trend.variance) * rng.standard_normal(len(x_prev))

    def log_observation(self, t, x, y):
        return log_normal((y - x) / self.spread[1, 1])


def test_each_particle_can_have_its_own_nested_values():
    model = Simulator(trend=Noise(sigma=1), spread=np.eye(2))
    parameters = Parameters(model)
    placements = examine(parameters, [[0.5, 1.0, -1.0]]).placements
    assert placements["log_observation"]["spread"] == "last"
    values = parameters.columns(np.log([[2.0, 1, 1], [3.0, 1, 5]]))
    assert_allclose(values["spread"][1], np.diag([1, 5]))
    assert_allclose(
        spread_over(model, values, placements["sample_transition"]).trend.variance, [4, 9]
    )


@attrs.frozen
class Renamed(sf.ClosedFormEM):
    inner: sf.ClosedFormEM
    sizes = property(lambda self: self.inner.sizes)

    def transition(self, t, x_prev, x):
        return self.inner.transition(t, x_prev, x)

    def observation(self, t, x, y):
        return self.inner.observation(t, x, y)

    def maximize(self, *sums_and_free):
        return {
            "trend.sigma": self.inner.maximize(*sums_and_free[:3], ["sigma_level"])["sigma_level"]
        }


class Learner(Level):
    def closed_form_em(self):
        return Renamed(NILE.closed_form_em())


def test_online_em_goes_on_from_its_checkpoint(tmp_path):
    options = {"burn_in": 5, "n_particles": 50, "seed": 0}
    nested = sf.OnlineEM(Learner(), fixed="errors", **options)
    flat = sf.OnlineEM(NILE, fixed="sigma_obs", **options)
    for t, y in enumerate(Y[:20]):
        if t == 10:
            nested.save(tmp_path / "em")
            nested = sf.OnlineEM.load(tmp_path / "em", Learner())
        nested.update(y), flat.update(y)
    assert nested.model.trend.sigma == pytest.approx(flat.model.sigma_level)
    assert nested.model.trend.sigma != NILE.sigma_level
