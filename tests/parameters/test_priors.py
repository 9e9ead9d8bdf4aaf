"""A prior's draws and density agree within its parameter's bounds; a bad one is named."""

import attrs
import numpy as np
import pytest
from click.testing import CliRunner
from scipy import integrate, stats

import smoothing_framework as sf
from smoothing_framework.cli import main
from smoothing_framework.parameters.priors import JointPrior
from support import BareA, assert_agrees

TURN = 2 * np.pi


def law_of(prior, value=0.5, **domain):
    fields = {"a": sf.parameter(**domain)}
    model = attrs.make_class("Model", fields, bases=(BareA,), frozen=True)(a=value)
    return JointPrior.of(model, {"a": prior}, ()).laws["a"]


@pytest.mark.parametrize(
    ("prior", "lower", "upper"),
    [
        (stats.norm(0, 1e6), -1, 1),
        (stats.norm(0, 1e20), -1, 1),
        (stats.halfnorm(scale=1e9), -1, 1),
        (stats.uniform(0, 1e9), 0, 1),
        (stats.vonmises(2), 0, TURN),
        (stats.vonmises(2, loc=5), -np.pi, np.pi),
        (stats.vonmises(2, loc=1), 0, 2 * TURN),
    ],
)
def test_a_prior_is_cut_off_at_the_bounds(prior, lower, upper):
    law, x = law_of(prior, lower=lower, upper=upper), np.linspace(lower, upper, 100_001)
    density = prior.pdf(x) / integrate.trapezoid(prior.pdf(x), x)
    assert np.exp(law.log_density(x[70_000])) == pytest.approx(density[70_000], rel=1e-4)
    rng = np.random.default_rng(0)
    draws = np.array([law.sample(rng) for _ in range(500)])
    exact = integrate.trapezoid(density * [x, np.cos(x)], x)
    assert_agrees(np.c_[draws, np.cos(draws)], exact, precision=0.05 * (upper - lower))


def test_ordered_entries_under_a_wide_prior_are_sorted_uniforms():
    priors = [stats.norm(0, 1e9), stats.uniform(0, 1)]
    law = law_of(priors, [0.2, 0.4], lower=0, upper=1, structure="ordered")
    assert law.log_density(np.array([0.1, 0.9])) == pytest.approx(np.log(2))
    rng = np.random.default_rng(0)
    assert_agrees([law.sample(rng) for _ in range(200)], [1 / 3, 2 / 3], precision=0.02)


@pytest.mark.parametrize("domain", [{}, {"lower": -1, "upper": 1}])
@pytest.mark.parametrize(
    ("prior", "cause"),
    [
        (stats.gaussian_kde([0.1, 0.2, 0.5]), "is a gaussian_kde"),
        (stats.poisson(1), "is discrete"),
        (stats.rv_discrete(values=([0, 1], [0.5, 0.5])), "is discrete"),
        (stats.multinomial(3, [0.5, 0.5]), "is discrete"),
        (stats.halfnorm(scale=-1), r"has invalid arguments: halfnorm\(scale=-1\)"),
        (stats.beta(0, 1), r"has invalid arguments: beta\(0, 1\)"),
        (stats.norm("1"), "has invalid arguments"),
        ([], "must be a continuous"),
    ],
)
def test_a_bad_prior_is_named(prior, cause, domain):
    with pytest.raises(sf.InputError, match=f"The prior for a {cause}"):
        law_of(prior, **domain)


@pytest.mark.parametrize("prior", [stats.norm(10, 1), stats.norm(-10, 1), stats.expon(1)])
def test_a_prior_with_only_a_far_tail_in_the_range_is_refused(prior):
    with pytest.raises(sf.InputError, match="misses the parameter's range"):
        law_of(prior, lower=-1, upper=1)


@pytest.mark.parametrize(
    ("cell", "model", "law", "cause"),
    [
        ("", "local-level", "halfnorm()", "Every observation is missing"),
        ("", "finite-hmm", "halfnorm()", "Every observation is missing"),
        ("1.5", "local-level", "poisson(2)", "poisson is discrete"),
        ("1.5", "local-level", "gaussian_kde([1, 2])", "gaussian_kde has no quantiles"),
        ("1.5", "local-level", "halfnorm(scale=-1)", "invalid arguments: halfnorm(scale=-1)"),
    ],
)
def test_the_command_names_the_cause(cell, model, law, cause, tmp_path):
    (path := tmp_path / "y.csv").write_text(f"year,y\n2000,{cell}\n2001,\n2002,{cell}\n")
    priors = [f"--prior={name}={law}" for name in ("sigma_level", "sigma_obs")]
    done = CliRunner().invoke(main, ["sample", str(path), "--column=y", "--model", model, *priors])
    assert (done.exit_code, cause in done.stderr) == (1, True), done.stderr
