"""Fits by iterated filtering, against the likelihoods that the models hide."""

import json
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import attrs
import numpy as np
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose
from scipy import optimize

import smoothing_framework as sf
from simulators import Hidden, Scalars, Walk
from smoothing_builtins.models import SIR, LocalLevel
from smoothing_framework.cli import main
from smoothing_framework.estimation.optimizers.quadratic import Quadratic
from support import AR1, STANDARD_ERRORS, log_normal

pytestmark = pytest.mark.slow
Y = sf.simulate(AR1, 150, seed=0)[1]
QUICK = {"fixed": ["phi", "sigma_v"], "n_particles": 200, "seed": 0}


def assert_matches(fit, exact, y):
    level = sf.exact.kalman(attrs.evolve(exact.model, **fit.parameters), y).log_likelihood
    assert fit.converged
    assert level > exact.log_likelihood - 0.5
    assert 0 < fit.log_likelihood_standard_error < 0.3
    assert abs(fit.log_likelihood - level) < STANDARD_ERRORS * fit.log_likelihood_standard_error
    for name, value in exact.parameters.items():
        assert abs(fit.parameters[name] - value) < STANDARD_ERRORS * fit.monte_carlo_errors[name]
        assert fit.standard_errors[name] == pytest.approx(exact.standard_errors[name], rel=0.3)


@pytest.mark.parametrize(
    ("start", "method"),
    [
        (Hidden(phi=0.3, sigma_u=1.8, sigma_v=0.33), "bootstrap filter, IF2"),
        (Hidden(phi=0.1, sigma_u=600, sigma_v=1e-3), "bootstrap filter, IF2"),
        (Scalars(phi=0.3, sigma_u=0.2, sigma_v=3), "bootstrap filter, IF2, in groups"),
    ],
    ids=["by three", "by a thousand", "in groups"],
)
def test_from_a_wrong_start(start, method):
    fit = sf.fit(start, Y, seed=0)
    assert fit.method == method
    assert_matches(fit, sf.fit(AR1, Y), Y)
    last = [row for row in fit.trace if row.stage == "if2"][-1].parameters
    if start.sigma_u < 2:  # the passes alone get close
        assert sf.exact.kalman(attrs.evolve(AR1, **last), Y).log_likelihood > fit.log_likelihood - 2


def test_a_model_with_a_density_odd_units_and_gaps():
    y, model = (
        np.where(np.arange(150) % 4, Y, np.nan) * 1e-6,
        attrs.evolve(AR1, sigma_u=1e-6, sigma_v=1e-6),
    )
    assert_matches(sf.fit(model, y, method="if2", seed=0), sf.fit(model, y), y)


def test_a_parameter_of_the_first_state_from_several_series():
    def twin(mean):
        return LocalLevel(sigma_level=40, sigma_obs=120, initial_mean=mean, initial_sd=20)

    panel = sf.Panel(sf.simulate(twin(1000), 40, seed=seed)[1] for seed in range(3))
    start = Walk(sigma_level=40, sigma_obs=120, initial_mean=3000)
    fit = sf.fit(start, panel, fixed=["sigma_level", "sigma_obs"], seed=0)
    levels = [sum(sf.exact.kalman(twin(m), y).log_likelihood for y in panel) for m in (-1, 0, 1)]
    bend, slope, _ = np.polyfit([-1, 0, 1], levels, 2)
    best, error = -slope / bend / 2, (-2 * bend) ** -0.5
    last = [row for row in fit.trace if row.stage == "if2"][-1]
    assert abs(last.parameters["initial_mean"] - best) < error
    assert (
        abs(fit.model.initial_mean - best)
        < STANDARD_ERRORS * fit.monte_carlo_errors["initial_mean"]
    )
    assert fit.standard_errors["initial_mean"] == pytest.approx(error, rel=0.3)


def test_a_maximum_on_a_bound():
    y = 1000 + 100 * (-1.0) ** np.arange(40)
    fit = sf.fit(
        Walk(sigma_level=40, sigma_obs=50, initial_mean=1000), y, fixed="initial_mean", seed=0
    )
    assert (fit.converged, fit.at_bound) == (True, ("sigma_level",))
    assert np.isnan(fit.standard_errors["sigma_level"])
    assert fit.parameters["sigma_obs"] == pytest.approx(100 * (40 / 39) ** 0.5, abs=5)


@attrs.frozen(kw_only=True)
class Idle(Hidden):
    spare: float = sf.parameter(lower=0, default=1.0)


class Product(Idle):
    def log_observation(self, t, x, y):
        return log_normal((y - x) / self.sigma_v / self.spare) - np.log(self.sigma_v * self.spare)


@pytest.mark.parametrize(
    ("model", "reason"), [(Idle(), "identify spare"), (Product(), "separate sigma_v, spare")]
)
def test_what_the_data_cannot_tell_is_named(model, reason):
    with pytest.warns(sf.ConvergenceWarning, match=reason):
        fit = sf.fit(model, Y[:50], fixed=["phi", "sigma_u"], seed=0)
    assert np.isnan(fit.standard_errors["sigma_v"])


@attrs.frozen(kw_only=True)
class Capped(Hidden):
    def __attrs_post_init__(self):
        if self.sigma_u > 0.3:
            raise ValueError("too much noise")


def test_the_models_own_rule_holds_though_the_swarm_skips_it():
    with pytest.warns(sf.ConvergenceWarning, match="fails close to the best point"):
        fit = sf.fit(Capped(sigma_u=0.1), Y[:40], max_particles=200, **QUICK)
    assert max(row.parameters["sigma_u"] for row in fit.trace) <= 0.3
    assert 0.2 < fit.model.sigma_u <= 0.3


def test_too_noisy_a_filter_is_no_maximum():
    with pytest.warns(sf.ConvergenceWarning, match="even with 50 particles"):
        sf.fit(Hidden(sigma_v=0.01), Y, max_particles=50, **QUICK)


class TwoPeaks(Hidden):
    """`phi` is a level, which the data put near -0.8; near 0.8 it has a lower peak."""

    def log_observation(self, t, x, y):
        return -200 * (self.phi**2 - 0.64) ** 2 - 0.2 * self.phi + 0 * x


def test_the_best_of_several_starts_is_refined():
    options = {"fixed": ["sigma_u", "sigma_v"], "seed": 0}
    fit = sf.fit(TwoPeaks(), np.zeros(20), starts=[{"phi": 0.99}, TwoPeaks(phi=-0.99)], **options)
    assert [np.sign(end.parameters["phi"]) for end in fit.starts] == [1, -1]
    best = optimize.brentq(lambda p: 800 * p * (p**2 - 0.64) + 0.2, -0.9, -0.7)
    assert fit.model.phi == pytest.approx(best, abs=0.1 * fit.standard_errors["phi"])


def test_a_higher_peak_is_found_beyond_a_valley():
    class Far(Hidden):
        def log_observation(self, t, x, y):
            u = np.log(self.sigma_v)
            return np.maximum(-2 * u**2, 0.3 - 2 * (u + 4) ** 2) + 0 * x

    fit = sf.fit(Far(), np.zeros(20), fixed=["phi", "sigma_u"], seed=0)
    assert np.log(fit.model.sigma_v) == pytest.approx(-4, abs=0.02)


def test_every_executor_gives_the_same_numbers():
    from multiprocessing import get_context

    expected = sf.fit(AR1, Y[:30], method="if2", starts=3, **QUICK)
    with ThreadPoolExecutor(2) as threads, ProcessPoolExecutor(2, get_context("spawn")) as pool:
        for executor in threads, pool:
            fit = sf.fit(AR1, Y[:30], method="if2", starts=3, executor=executor, **QUICK)
            assert (len(fit.starts), fit.parameters) == (3, expected.parameters)


def test_an_interruption_keeps_the_passes_so_far():
    calls = iter(range(10**9))

    class Interrupted(Hidden):
        def sample_transition(self, rng, t, x_prev):
            if len(x_prev) == QUICK["n_particles"] and next(calls) == 800:
                raise KeyboardInterrupt
            return super().sample_transition(rng, t, x_prev)

    with pytest.warns(sf.ConvergenceWarning, match="interrupted"):
        fit = sf.fit(Interrupted(sigma_u=5), Y, **QUICK)
    assert fit.model.sigma_u < 2


class Broken(Hidden):
    def log_observation(self, t, x, y):
        return x[:3]


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (Broken(), {}, "log_observation returned shape"),
        (Hidden(), {"method": "newton"}, r'(?s)log_transition.*method="if2"'),
        (Hidden(), {"method": "if2", "smoother": "ffbsi"}, "leave smoother out"),
        (Hidden(), {"method": "if3"}, "if2"),
        (AR1, {"starts": 4}, 'pass method="if2"'),
        (Hidden(), {"starts": 0}, "starts must be at least 1"),
        (Hidden(), {"starts": 2.5}, "starts must be an integer"),
        (Hidden(), {"starts": []}, "empty"),
        (Hidden(), {"starts": [{}, {"sigmau": 1}]}, "Start 1.*sigma_u"),
        (Hidden(), {"starts": [{"phi": 2}]}, "Start 0: phi must be"),
        (Hidden(), {"starts": [{"phi": [0.1, 0.2]}]}, "shape"),
        (Hidden(), {"starts": [AR1]}, "must be a Hidden model"),
    ],
)
def test_mistakes(model, options, message):
    with pytest.raises(sf.SmoothingError, match=message):
        sf.fit(model, Y, **options)


def test_the_regression_knows_its_error_on_a_skewed_surface():
    rng, found, claimed = np.random.default_rng(0), [], []
    for _ in range(100):
        z = rng.uniform(-1.5, 1.5, (80, 2))
        levels = 0.3 * z[:, 0] - (z**2).sum(axis=1) / 2 + 0.4 * z[:, 1] ** 3
        fit = Quadratic.fitted(z, levels + rng.normal(0, 0.05, 80), np.ones(80))
        found.append([*fit.slope, *fit.curvature.diagonal()])
        claimed.append([*fit.slope_covariance.diagonal() ** 0.5, *fit.curvature_errors(np.eye(2))])
    errors = np.sqrt(np.mean(np.subtract(found, [0.3, 0, 1, 1]) ** 2, axis=0))
    assert errors[1] < 0.05  # a plain regression's slope is off by 0.54
    assert_allclose(errors, np.mean(claimed, axis=0), rtol=STANDARD_ERRORS / 200**0.5)


def test_an_epidemic_from_the_command_line(tmp_path):
    truth = SIR(population=5000, beta=2, gamma=1, reporting=0.4, dispersion=0.05, n_substeps=2)
    np.savetxt(
        tmp_path / "cases.csv", sf.simulate(truth, 16, seed=0)[1], "%d", header="cases", comments=""
    )
    settings = [f"--set={one}" for one in ("population=5000", "gamma=1", "n_substeps=2")]
    flags = "--model=sir --fix=gamma --particles=300 --starts=2 --profile=beta --seed=0 --json"
    done = CliRunner().invoke(main, ["fit", str(tmp_path / "cases.csv"), *settings, *flags.split()])
    facts = json.loads(done.stdout)
    assert (facts["converged"], facts["method"]) == (True, "bootstrap filter, IF2")
    for name, value in facts["parameters"].items():
        assert abs(value - getattr(truth, name)) < 4 * facts["standard_errors"][name]
    assert_allclose(facts["profile_intervals"]["beta"], facts["intervals"]["beta"], atol=0.1)
