"""Dotted names, held entries and named likelihoods on the command line."""

import json
import sys
import tomllib
from pathlib import Path

import pytest
from click.testing import CliRunner

import smoothing_framework as sf
from smoothing_framework.cli import main
from smoothing_framework.cli.config import parse_value
from support import NILE

PARTS = """
import attrs, smoothing_framework as sf
@attrs.frozen(kw_only=True)
class Noise:
    sigma: float = sf.parameter(lower=0)
    _gain: float = sf.constant(default=1.0)
    variance: float = attrs.field(init=False)
    def __attrs_post_init__(self):
        object.__setattr__(self, "variance", (self._gain * self.sigma) ** 2)
@attrs.frozen(kw_only=True)
class Bare(sf.LinearGaussianModel):
    trend: "Noise"
    errors: tuple[Noise, ...]
    def initial_moments(self): return 1000.0, 1e5
    def linear_transition(self, t): return 1.0
    def transition_cov(self, t): return self.trend.variance
    def linear_observation(self, t): return 1.0, self.errors[0].variance
@attrs.frozen(kw_only=True)
class Ready(Bare):
    trend: Noise = Noise(sigma=10)
    errors: tuple = attrs.Factory(lambda: (Noise(sigma=50),))
@attrs.frozen(kw_only=True)
class Rough(Bare):
    @classmethod
    def starting_values(cls, y, given): return {"trend": Noise(sigma=10), "errors.0.sigma": 50.0}
"""
FIT = ["fit", "sample:nile"]


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("parts.py").write_text(PARTS)


def run(*arguments):
    return CliRunner().invoke(main, arguments, catch_exceptions=False)


def printed(*arguments):
    return json.loads(run(*arguments, "--json").stdout)


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("Bare", ["--set=trend.sigma=9", "--set=model.errors.0.sigma=50"]),
        ("Ready", []),
        ("Rough", []),
    ],
)
def test_nested_values_are_set_fitted_saved_and_loaded(name, settings):
    model = f"--model=parts.py:{name}"
    found = printed(*FIT, model, *settings, "--set=trend.gain=2", "--save=saved.toml")
    level, noise = sf.fit(NILE, sf.datasets.nile()).parameters.values()
    wanted = {"trend.sigma": level / 2, "errors.0.sigma": noise}
    assert found["parameters"] == pytest.approx(wanted, rel=1e-3)
    again = printed(*FIT, model, "--config=saved.toml", "--fix=trend", "--profile=errors.0.sigma")
    assert again["fixed"]["trend.sigma"] == found["parameters"]["trend.sigma"]
    assert again["log_likelihood"] == pytest.approx(found["log_likelihood"])
    assert list(again["profile_intervals"]) == ["errors.0.sigma"]
    assert run("simulate", model, "--config=saved.toml").exit_code == 0


@pytest.mark.parametrize(
    "text",
    ["[trend]\nsigma = 3\ngain = 2", "[model.trend]\nsigma = 3\nGain = '2'", "Trend.gain = 2"],
)
def test_set_overrides_one_value_of_a_table(text):
    Path("in.toml").write_text(text)
    flags = (
        "--model=parts.py:Ready",
        "--config=in.toml",
        "--set=trend.sigma=20",
        "--fix=trend.sigma",
    )
    assert printed(*FIT, *flags, "--save=saved.toml")["fixed"]["trend.sigma"] == 20
    assert tomllib.loads(Path("saved.toml").read_text())["model"]["trend"]["gain"] == 2


@pytest.mark.parametrize(
    ("flag", "message"),
    [
        ("--set=trnd.sigma=1", "Did you mean 'trend'"),
        ("--set=trend.sigm=1", "Did you mean 'sigma'"),
        ("--set=errors.1.sigma=1", "Unknown errors option '1'"),
        ("--set=trend=1", "such as trend.sigma"),
        ("--set=errors.0.sigma=-1", "In errors.0: sigma must be greater than 0"),
        ("--fix=trend.sigm", "Did you mean 'trend.sigma'"),
        ("--set=likelihood.resampler=ssp", "need --likelihood"),
        ("--likelihood=kalmann", "Did you mean 'kalman'"),
    ],
)
def test_a_wrong_setting_is_explained(flag, message):
    result = run(*FIT, "--model=parts.py:Ready", flag)
    assert result.exit_code == 1
    assert message in result.stderr


def test_a_list_of_tables_is_refused_with_the_names_to_use():
    Path("in.toml").write_text("[trend]\nsigma = 3\n[[errors]]\nsigma = 4")
    result = run("simulate", "--model=parts.py:Bare", "--config=in.toml")
    assert "such as errors.0.sigma" in result.stderr


@pytest.mark.slow
def test_a_prior_for_a_nested_value():
    flags = "--prior=trend.sigma=uniform(30, 1)", "--fix=errors", "--chains=2", "--seed=0"
    found = printed("sample", "sample:nile", "--model=parts.py:Ready", *flags)
    assert 30 < found["summary"]["trend.sigma"]["mean"] < 31


def test_a_covariance_is_kept_diagonal():
    Path("in.toml").write_text(
        "transition_matrix = [[1, 0], [0, 0.5]]\ntransition_noise = [[1400, 0], [0, 4000]]\n"
        "observation_matrix = [1, 1]\nobservation_noise = 9000\n"
        "initial_mean = [1100, 0]\ninitial_cov = [[40000, 0], [0, 5000]]"
    )
    held = "transition_matrix", "observation_matrix", "transition_noise[off-diagonal]"
    flags = "--model=linear-gaussian", "--config=in.toml", *(f"--fix={name}" for name in held)
    found = printed(*FIT, *flags)
    assert found["parameters"]["transition_noise"][0][1] == 0
    assert found["aic"] == pytest.approx(6 - 2 * found["log_likelihood"])


def test_a_fit_takes_the_likelihood_that_is_named():
    usual, named = (printed(*FIT, "--model=local-level", *f) for f in ([], ["--likelihood=grid"]))
    assert ("grid" in usual["method"], "grid" in named["method"]) == (False, True)
    assert named["parameters"] == pytest.approx(usual["parameters"], rel=1e-2)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::smoothing_framework.errors.ConvergenceWarning")
def test_a_posterior_takes_a_likelihood_with_its_settings():
    flags = ["--model=parts.py:Ready", "--fix=errors", "--seed=0"]
    flags += ["--prior=trend.sigma=uniform(30, 20)", "--chains=1", "--draws=5", "--particles=20"]
    flags += ["--likelihood=particle", "--set=likelihood.filter=auxiliary"]
    assert "auxiliary" in printed("sample", "sample:nile", *flags)["method"]


@pytest.mark.parametrize("name", ["grid", "guided"])
def test_every_component_of_a_name_is_checked(name, monkeypatch):
    checked = []
    monkeypatch.setattr("smoothing_framework.testing.check", checked.append)
    said = run("plugins", "--check", name).stdout
    assert isinstance(checked[0], sf.ForwardFilter)
    assert isinstance(checked[-1], sf.LikelihoodMethod)
    assert f"The likelihood {name} passed." in said


def test_a_setting_goes_to_each_checked_component_that_has_it(monkeypatch):
    checked = []
    monkeypatch.setattr("smoothing_framework.testing.check", checked.append)
    run("plugins", "--check=guided", "--set=defensive=0.2")
    assert [one.defensive for one in checked] == [0.2, 0.2]
    assert "Did you mean 'defensive'" in run("plugins", "--check=guided", "--set=defens=0").stderr


def test_a_key_in_another_case_is_saved_once():
    flags = "--model=parts.py:Ready", "--set=Trend.Gain=2", "--set=trend.Sigma=5"
    found = printed(*FIT, *flags, "--save=saved.toml")["parameters"]
    saved = tomllib.loads(Path("saved.toml").read_text())["model"]
    assert saved["trend"] == {"gain": 2, "sigma": found["trend.sigma"]}


def test_a_nested_value_is_not_held_at_a_rough_start():
    result = run(*FIT, "--model=parts.py:Rough", "--set=trend.gain=2", "--fix=trend.sigma")
    assert "add --set trend.sigma=VALUE" in result.stderr


def test_a_misspelt_name_in_fix_is_not_taken_for_one_with_no_value():
    result = run(*FIT, "--model=parts.py:Rough", "--fix=trend.sigm")
    assert "Did you mean 'trend.sigma'" in result.stderr


def test_a_list_takes_the_numbers_that_work_alone():
    assert parse_value("[[1.5,-.6], [+.5, 2.], [1.e2, .5e-1]]") == [
        [1.5, -0.6],
        [0.5, 2],
        [100, 0.05],
    ]
    assert parse_value("[.]") == "[.]"


def test_settings_saved_by_the_last_release_still_open():
    saved = Path(__file__).with_name("released-settings.toml")
    found = printed(*FIT, "--model=local-level", f"--config={saved}", "--fix=sigma_obs")
    values = tomllib.loads(saved.read_text())
    assert found["fixed"] | found["parameters"] == pytest.approx(values, rel=1e-3)
