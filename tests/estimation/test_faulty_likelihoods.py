"""A plugin's likelihood that breaks its contract, or changes, gives a clear error."""

import warnings

import attrs
import numpy as np
import pytest
from scipy import stats

import smoothing_framework as sf
from smoothing_builtins.filters import Grid
from smoothing_framework.estimation import selection
from support import AR1, variant

Y = sf.simulate(AR1, 20, seed=0)[1]
POSTERIOR = {"priors": {"phi": stats.uniform(-1, 2)}, "fixed": ["sigma_u", "sigma_v"], "seed": 0}
CALLS = {
    "log_likelihood": sf.log_likelihood,
    "score": sf.score,
    "fit": sf.fit,
    "posterior": lambda *data, **options: sf.sample_posterior(*data, **POSTERIOR, **options),
}


def plugin(alter=lambda terms: terms, accuracy="exact", **attributes):
    """Kalman's, with other terms or other attributes."""

    def bind(self, rng, model, *rest):
        right = sf.create("likelihood", "kalman").bind(rng, model, *rest)
        found = variant(sf.Likelihood, at=lambda _, model: alter(right.at(model)), **attributes)
        found.terms = found.at(model)
        return found

    return variant(sf.LikelihoodMethod, name="mine", accuracy=accuracy, bind=bind)


@pytest.mark.parametrize(
    ("name", "value"),
    [("accuracy", "Exact"), ("accuracy", None), ("rank", "1"), ("rank", np.nan), ("rank", True)],
)
def test_a_wrong_declaration_is_refused_with_the_class(name, value):
    with pytest.raises(sf.ComponentError, match=rf"Mine\.{name} must be .* got {value!r}"):
        type("Mine", (sf.LikelihoodMethod,), {name: value})


def test_an_accuracy_is_not_a_field():
    with pytest.raises(sf.ComponentError, match="class variable"):

        @attrs.frozen
        class Mine(sf.LikelihoodMethod):
            accuracy: str = "approximate"


@pytest.mark.parametrize(
    ("accuracy", "rank", "chosen"),
    [
        ("exact", np.int64(1), True),
        (property(lambda _: "approximate"), 1, False),
        ("exact", property(lambda _: None), False),
    ],
)
def test_only_class_variables_enter_the_default_choice(monkeypatch, accuracy, rank, chosen):
    mine = variant(type(plugin()), accuracy=accuracy, rank=rank)
    monkeypatch.setattr(selection, "ready", lambda kind: [type(mine)])
    assert (type(mine) in map(type, selection._ranked())) == chosen


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"misgivings": "Too curved."}, "misgivings of mine must be a list"),
        ({"n_particles": 100}, 'mine says that it is "exact"'),
    ],
)
def test_a_likelihood_that_breaks_its_contract_is_named(call, fault, message):
    with pytest.raises(sf.ComponentError, match=message):
        CALLS[call](AR1, Y, likelihood=plugin(**fault))


def test_a_precise_filter_may_still_give_particles():
    def smooth_likelihood(self, *arguments):
        found = Grid.smooth_likelihood(self, *arguments)
        found.n_particles, found.misgivings = 100, ""
        return found

    found = sf.score(AR1, Y, filter=variant(Grid, smooth_likelihood=smooth_likelihood))
    assert found == pytest.approx(sf.score(AR1, Y), abs=1e-3)


def draws(likelihood, path, y=Y):
    options = POSTERIOR | {"n_draws": 100, "n_chains": 2, "checkpoint": path}
    with warnings.catch_warnings(action="ignore", category=sf.ConvergenceWarning):
        return sf.sample_posterior(AR1, y, likelihood=likelihood, **options).draws["phi"].tolist()


@pytest.mark.parametrize("y", [Y, np.r_[np.full(70, np.nan), Y]], ids=["whole", "late"])
def test_a_checkpoint_notices_an_edited_likelihood_but_not_rounding(tmp_path, y):
    path = tmp_path / "chains.json"
    first = draws(plugin(), path, y)
    assert draws(plugin(lambda terms: terms + 1e-6), path, y) == first
    with pytest.raises(sf.CheckpointError, match="model or likelihood differ"):
        draws(plugin(lambda terms: 1.01 * terms), path, y)


def test_a_likelihood_that_needs_the_whole_series_resumes(tmp_path):
    whole, path = plugin(lambda terms: terms * np.ones(len(Y))), tmp_path / "chains.json"
    assert draws(whole, path) == draws(whole, path)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["grid", "guided", "particle"])
def test_a_built_in_resumes_where_its_numbers_differ(tmp_path, monkeypatch, name):
    first, cls = draws(name, tmp_path / "chains.json"), type(sf.create("likelihood", name))
    bind = cls.bind

    def elsewhere(*arguments):
        found = bind(*arguments)
        found.terms = found.terms + 1e-3
        return found

    monkeypatch.setattr(cls, "bind", elsewhere)
    assert draws(name, tmp_path / "chains.json") == first
