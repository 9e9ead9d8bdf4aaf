"""Executors, checkpoints, interruptions, warnings and bad arguments."""

import json
import shutil
import warnings
from concurrent import futures
from pathlib import Path

import attrs
import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure
from scipy import signal, stats

import smoothing_framework as sf
from smoothing_builtins.samplers import PMMH
from smoothing_framework.accuracy import convergence
from smoothing_framework.cli import main
from smoothing_framework.estimation.bayes import chains
from support import AR1, HMM, PLANE, Y_A

pytestmark = pytest.mark.slow
PRIORS = {"phi": stats.uniform(0, 1), "sigma_u": stats.halfnorm()}
SHORT = {
    "pmmh": {"n_warm_up": 20},
    "particle-gibbs": {"n_warm_up": 20, "n_particles": 5},
    "smc2": {},
}


def sample(name="pmmh", model=AR1, y=Y_A, **options):
    usual = {"priors": PRIORS, "fixed": "sigma_v", "n_draws": 12, "n_chains": 2, "seed": 0}
    usual["method"] = sf.create("sampler", name, **SHORT[name])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sf.ConvergenceWarning)
        return sf.sample_posterior(model, y, **usual | options)


def test_every_executor_gives_the_same_numbers():
    from distributed import Client

    expected = sample(filter="bootstrap").to_frame()
    with (
        futures.ThreadPoolExecutor(2) as threads,
        Client(processes=False, dashboard_address="127.0.0.1:0") as dask,
    ):
        for executor in threads, dask:
            assert sample(filter="bootstrap", executor=executor).to_frame().equals(expected)


def stop_after(monkeypatch, n_chunks):
    advanced, calls = chains.advanced, iter(range(10**9))

    def short(sampler, target, chain, n_draws, seconds):
        if next(calls) == n_chunks:
            raise KeyboardInterrupt
        return advanced(sampler, target, chain, n_draws, -1.0)

    monkeypatch.setattr(chains, "advanced", short)


@pytest.mark.parametrize(
    ("name", "n_chunks"), [("pmmh", 7), ("pmmh", 52), ("particle-gibbs", 52), ("smc2", 3)]
)
def test_an_interrupted_run_gives_its_draws_and_goes_on(name, n_chunks, tmp_path, monkeypatch):
    whole, path = sample(name), tmp_path / "chains.json"
    stop_after(monkeypatch, n_chunks)
    part = sample(name, checkpoint=path)
    assert "interrupted" in repr(part)
    np.testing.assert_array_equal(part.draws["phi"], whole.draws["phi"][:, : 6 * (n_chunks == 52)])
    assert sample(name, checkpoint=path, seed=None).to_frame().equals(whole.to_frame())


def test_a_file_of_format_1_goes_on(tmp_path):
    path = shutil.copy(Path(__file__).with_name("chains-format-1.json"), tmp_path)
    stored = json.loads(Path(path).read_text())["chains"][0]["draws"]["values"]
    found = sample(checkpoint=path).draws["sigma_u"]
    assert found.shape == (2, 12)
    np.testing.assert_allclose(np.log(found[0, :6]), stored[1::2])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"priors": PRIORS | {"phi": stats.beta(2, 2)}}, "priors"),
        ({"model": attrs.evolve(AR1, sigma_v=2)}, "sigma_v"),
        ({"y": [1.0, 2.0]}, "data"),
        ({"name": "smc2"}, "method"),
        ({"seed": 1}, "seed"),
    ],
)
def test_a_checkpoint_of_other_settings_is_refused_and_kept(change, message, tmp_path):
    sample(checkpoint=(path := tmp_path / "chains.json"))
    before = path.read_bytes()
    with pytest.raises(sf.CheckpointError, match=message):
        sample(checkpoint=path, **change)
    assert path.read_bytes() == before
    for content, message in (
        (before[:-50], "damaged"),
        (before.replace(b'"format": 1', b'"format": 2'), "newer"),
    ):
        path.write_bytes(content)
        with pytest.raises(sf.CheckpointError, match=message):
            sample(checkpoint=path)


def test_chains_that_disagree_or_stick_are_reported():
    class Timid(PMMH):
        def step(self, rng, target, state, n_draws):
            return sf.SamplerStep(state, np.tile(state["u"], (n_draws, 1)), 1.0)

    with pytest.warns(sf.ConvergenceWarning, match="disagree on phi.*stuck") as caught:
        found = sf.sample_posterior(
            AR1, Y_A, priors=PRIORS, fixed="sigma_v", method=Timid(), seed=0
        )
    assert not found.converged
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"priors": {"phi": stats.uniform()}}, "No prior is given for sigma_u"),
        ({"priors": PRIORS | {"phi": stats.uniform(2, 1)}}, "prior for phi.*misses"),
        ({"priors": PRIORS | {"fi": stats.uniform()}}, "Unknown parameter"),
        ({"priors": PRIORS | {"sigma_v": stats.uniform()}}, "sigma_v .*not free"),
        *(
            ({"priors": PRIORS | {"phi": law}}, "prior for phi")
            for law in (0.5, stats.norm, stats.poisson(1), stats.norm([0, 1]), stats.norm(0, -1))
        ),
        ({"priors": stats.norm()}, "dict"),
        ({"priors": lambda phi: 0.0}, "sigma_u"),
        ({"priors": lambda phi, sigma_u: np.nan}, "prior returned"),
        ({"priors": lambda phi, sigma_u: -np.inf}, "prior is zero"),
        ({"priors": lambda phi, sigma_u: 0.0, "name": "smc2"}, "not a function"),
        (
            {
                "model": HMM,
                "fixed": ["means", "sds"],
                "priors": {"transition_matrix": stats.uniform()},
            },
            "dirichlet",
        ),
        (
            {
                "model": PLANE,
                "fixed": ["transition_matrix", "observation_matrix", "observation_noise"],
                "priors": {"transition_noise": stats.norm()},
            },
            "wishart",
        ),
        ({"method": "pmhh"}, "Did you mean 'pmmh'"),
        ({"n_draws": 0}, "n_draws"),
    ],
)
def test_an_error_names_the_cause(options, message):
    with pytest.raises(sf.SmoothingError, match=message):
        sample(**options)


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
@pytest.mark.parametrize("rho", [-0.4, 0.0, 0.9])
def test_the_diagnostics_are_those_of_arviz(rho):
    import arviz

    noise = np.random.default_rng(0).standard_t(5, (4, 501))
    draws = np.exp(signal.lfilter([0.3], [1, -rho], noise) + np.c_[[0, 0, 0, 0.05]])
    ours = [f(draws) for f in (convergence.r_hat, convergence.ess_bulk, convergence.ess_tail)]
    ours += [convergence.mean_error(draws)]
    theirs = [arviz.rhat(draws), *(arviz.ess(draws, method=m) for m in ("bulk", "tail"))]
    theirs += [np.ravel(arviz.mcse(draws))[0]]
    np.testing.assert_allclose(ours, theirs, rtol=0.01)
    posterior = sample()
    np.testing.assert_array_equal(posterior.to_arviz().posterior["phi"], posterior.draws["phi"])


def test_the_pictures_show_the_draws():
    posterior = sample()
    ax = sf.plots.chains(posterior, parameters=["sigma_u"], ax=Figure().subplots())
    np.testing.assert_array_equal(
        [line.get_ydata() for line in ax.lines], posterior.draws["sigma_u"]
    )
    (points,) = sf.plots.pairs(posterior, ax=Figure().subplots()).figure.axes[1].lines
    np.testing.assert_array_equal(points.get_xydata(), posterior.to_frame())
    assert "sigma_u" in posterior._repr_html_()


def test_the_command_gives_what_python_gives(tmp_path):
    values = {"sigma_level": 40, "sigma_obs": 120, "initial_mean": 1000, "initial_sd": 316}
    command = [
        "sample",
        "sample:nile",
        "--model=local-level",
        "--fix=sigma_obs",
        "--seed=0",
        "--draws=200",
    ]
    command += [f"--set={name}={value}" for name, value in values.items()]
    files = [f"--out={tmp_path}/draws.csv", f"--plot={tmp_path}/trace.png", "--workers=2"]
    done = CliRunner().invoke(
        main, [*command, *files, "--prior=sigma_level=halfnorm(scale=100)", "--json"]
    )
    model, priors = (
        sf.create("model", "local-level", **values),
        {"sigma_level": stats.halfnorm(scale=100)},
    )
    expected = sf.sample_posterior(
        model, sf.datasets.nile(), priors=priors, fixed="sigma_obs", n_draws=200, seed=0
    )
    assert json.loads(done.stdout)["summary"] == expected.summary().to_dict("index")
    assert (tmp_path / "draws.csv").read_text().startswith("chain,draw,sigma_level\n0,0,")
    for law, message in ("halfnrm()", "Did you mean 'halfnorm'"), ("norm(print(1))", "KEY=LAW"):
        refused = CliRunner().invoke(main, [*command, f"--prior=sigma_level={law}"])
        assert (refused.exit_code, message in refused.stderr) == (1, True)


def test_the_method_names_a_likelihood_only_if_the_draws_rest_on_it():
    methods = [sample(name).method for name in ("pmmh", "particle-gibbs")]
    assert methods == ["pmmh on the Kalman filter", "particle-gibbs"]


@pytest.mark.filterwarnings("default::smoothing_framework.ConvergenceWarning")
def test_ctrl_c_in_the_warm_up_leaves_an_older_table(tmp_path, monkeypatch):
    (out := tmp_path / "old.csv").write_text("older draws")
    priors = [f"--prior={name}=halfnorm(scale=300)" for name in ("sigma_level", "sigma_obs")]
    stop_after(monkeypatch, 3)
    done = CliRunner().invoke(
        main, ["sample", "sample:nile", "--model=local-level", f"--out={out}", *priors]
    )
    assert (done.exit_code, out.read_text()) == (130, "older draws"), done.stderr


@pytest.mark.parametrize(
    "options",
    [
        {"n_chains": 10**9},
        {"n_chains": 10**6, "n_draws": 4},
        {"n_draws": 10**9},
        *({"n_particles": 10**10, "likelihood": name} for name in sf.available("likelihood")),
        {"name": "smc2", "n_draws": 10**6, "y": np.ones(2000)},
        {"method": sf.create("sampler", "particle-gibbs", n_particles=10**10)},
    ],
)
def test_an_absurd_size_is_refused(options, monkeypatch):
    monkeypatch.setenv("SMOOTHING_MAX_MEMORY", "1e9")
    with pytest.raises(sf.LimitError, match="Use fewer"):
        sample(**options)


def test_smoothing_in_two_threads_leaves_the_warning_filters_alone():
    seen = []

    def states(t, x):
        seen.append(list(warnings.filters))
        return x

    posteriors = [sample(functional=sf.AdditiveFunctional(states, lag=0)) for _ in range(3)]
    expected, before = posteriors.pop().smoothed.mean, list(warnings.filters)
    with futures.ThreadPoolExecutor(2) as threads:
        found = list(threads.map(lambda posterior: posterior.smoothed.mean, posteriors))
    np.testing.assert_array_equal(found, [expected, expected])
    assert seen[-1] == before == warnings.filters
