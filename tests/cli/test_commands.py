import json
import signal
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import smoothing_framework as sf
from smoothing_framework.cli import main
from support import NILE, PLANE, Y_PLANE

NILE_MODEL = ["--model", "local-level"] + [
    f"--set={name}={getattr(NILE, name)}"
    for name in ("sigma_level", "sigma_obs", "initial_mean", "initial_sd")
]
SMOOTH = ["smooth", "sample:nile", *NILE_MODEL, "--seed=3"]
COMMAND = [sys.executable, "-c", "from smoothing_framework.cli import main; main()"]
MINE = """
import attrs, smoothing_framework as sf
@attrs.frozen(kw_only=True)
class Walk(sf.GaussianTransitionModel):
    sd: float = sf.parameter(lower=0, default=120.0)
    def initial_moments(self): return 1000.0, 1e5
    def transition_mean(self, t, x_prev): return x_prev
    def transition_cov(self, t): return 1500.0
    def log_observation(self, t, x, y): return -0.5 * ((y - x) / self.sd) ** 2
class Faulty(Walk):
    def transition_cov(self, t): return 1 / 0
class Stuck(Walk):
    def transition_cov(self, t):
        print("started", flush=True)
        __import__("time").sleep(60)
"""
pytestmark = pytest.mark.filterwarnings(
    "default::smoothing_framework.DegeneracyWarning",
    "default::smoothing_framework.ConvergenceWarning",
)


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("mine.py").write_text(MINE)
    Path("nile.csv").write_bytes(sf.datasets.path("nile").read_bytes())


def run(*arguments, **options):
    return CliRunner().invoke(main, [str(a) for a in arguments], catch_exceptions=False, **options)


def printed(*arguments, **options):
    return json.loads(run(*arguments, "--json", **options).stdout)


def test_smooth_gives_what_python_gives():
    result = sf.smooth(NILE, sf.datasets.nile(), seed=3)
    for facts in (
        printed(*SMOOTH),
        printed("smooth", "-", *SMOOTH[2:], input=Path("nile.csv").read_bytes()),
    ):
        assert (facts["n_observations"], facts["n_missing"]) == (100, 0)
        assert (facts["estimate"], facts["log_likelihood"]) == (
            result.estimate,
            result.log_likelihood,
        )
    done = run(*SMOOTH)
    assert done.stderr == "Read 'volume': 100 rows, 0 missing, 1871 to 1970.\n"
    assert all(
        word in done.stdout
        for word in ("1871", "1970", "smoothed_mean", f"{result.log_likelihood:.2f}")
    )


@pytest.mark.parametrize(
    ("name", "read"), [("a.csv", pd.read_csv), ("a.tsv", pd.read_table), ("a.xlsx", pd.read_excel)]
)
def test_the_table_is_on_the_inputs_dates(name, read):
    run(*SMOOTH, "--out", name)
    table, result = read(name, index_col="year"), sf.smooth(NILE, sf.datasets.nile(), seed=3)
    assert list(table.index) == list(range(1871, 1971))
    np.testing.assert_allclose(table["smoothed_q95"], result.smoothed.quantile(0.95))
    np.testing.assert_allclose(table["filtered_mean"], result.filtered.mean)


@pytest.mark.slow
def test_error_bars_and_tolerances():
    for extra in ["--replicates=8"], ["--tolerance=60"]:
        facts = printed(*SMOOTH, *extra)
        assert abs(facts["estimate"] - 91918.79) < 5 * facts["standard_error"] < 5 * 80
        assert facts["interval"][0] < facts["estimate"] < facts["interval"][1]
    assert printed(*SMOOTH, "--tolerance=1", "--plan")["n_particles"] > 1000
    assert "95% interval" in run(*SMOOTH, "--replicates=2").stdout


def test_matrices_from_a_file_and_several_columns():
    pd.DataFrame(Y_PLANE, columns=["a", "b"]).to_csv("plane.csv")
    names = [
        "transition_matrix",
        "transition_noise",
        "observation_matrix",
        "observation_noise",
        "initial_cov",
    ]
    settings = "".join(f"{name} = {getattr(PLANE, name).tolist()}\n" for name in names)
    Path("plane.toml").write_text(
        settings + "initial_mean = [9, 9]\n[smoother]\nsampler = 'exact'\n"
    )
    facts = printed(
        "smooth",
        "plane.csv",
        "--model=linear-gaussian",
        "--config=plane.toml",
        "--set=initial_mean=[.5,-.5]".replace(".5", "0.5"),
        "--column=a",
        "--column=b",
        "--seed=0",
    )
    expected = sf.smooth(
        PLANE, Y_PLANE, smoother=sf.create("smoother", "ffbsi", sampler="exact"), seed=0
    )
    assert (facts["estimate"], facts["n_missing"]) == (expected.estimate.tolist(), 1)


def test_the_users_text_stays_text():
    Path("evil.csv").write_text(
        '@date,"=SUM(A1)$\\frac$\x1b[31m"\n1999-01-04,1000\n1999-01-05,1100\n'
    )
    done = run("smooth", "evil.csv", *NILE_MODEL, "--out=out.csv", "--plot=out.svg", color=True)
    assert done.exit_code == 0
    assert "\x1b" not in done.output + Path("out.svg").read_text() + Path("out.csv").read_text()
    assert Path("out.csv").read_text().startswith("'@date,'=SUM")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([*SMOOTH, "--column=volum"], "Did you mean 'volume'"),
        ([*SMOOTH, "--set=smoother.smapler=exact"], "Did you mean 'sampler'"),
        ([*SMOOTH, "--partciles=3"], "--particles"),
        ([*SMOOTH, "--particles=0"], "at least 1"),
        ([*SMOOTH, "--set=phi"], "KEY=VALUE"),
        ([*SMOOTH, "--tolerance=1e-5"], "budget"),
        ([*SMOOTH, "--tolerance=1", "--particles=5"], "leave those out"),
        ([*SMOOTH, "--plot=a.gif"], ".png, .svg"),
        ([*SMOOTH, "--out=nowhere/a.csv"], "folder that exists"),
        ([*SMOOTH, "--config=nile.csv"], "not valid TOML"),
        (["smooth", "nile.csv", *NILE_MODEL, "--out=./nile.csv"], "overwrite an input"),
        (["smooth", "nile.csv", *NILE_MODEL, "--out=link.csv"], "overwrite an input"),
        (["smooth", "absent.csv", *NILE_MODEL], "absent.csv: No such file"),
        (
            ["smooth", "nile.csv", "--model=noisy-ar1", "--set=phi=0.5"],
            "sigma_u, sigma_v. Give each with --set KEY=VALUE; or estimate them with `smoothing "
            "fit`",
        ),
        (["smooth", "nile.csv", "--model=mine.py:Wlak"], "Did you mean 'Walk'"),
        (["smooth", "nile.csv", "--model=mine.py:Faulty"], "mine.py, line 11"),
        (["fit", "nile.csv", "--model=local-level", "--fix=sigma_obs"], "needs a value"),
        (["plugins", "--check=mine.py:Faulty"], "check failed"),
    ],
)
@pytest.mark.usefixtures("no_kalman")
def test_an_error_is_a_line_and_harms_nothing(arguments, message):
    Path("link.csv").symlink_to("nile.csv")
    done = run(*arguments)
    (line,) = [line for line in done.stderr.splitlines() if not line.startswith("Read")]
    assert done.exit_code in (1, 2)
    assert message in line
    assert Path("nile.csv").read_bytes() == sf.datasets.path("nile").read_bytes()


@pytest.mark.slow
def test_fit_needs_no_starting_values():
    facts = printed("fit", "nile.csv", "--model=local-level", "--seed=0", "--plot=trace.png")
    assert facts["converged"]
    assert abs(facts["parameters"]["sigma_obs"] - 122.94) < 0.25 * 12.8
    assert facts["standard_errors"]["sigma_obs"] == pytest.approx(12.8, rel=0.25)
    assert Path("trace.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
@pytest.mark.parametrize("model", ["local-level", "finite-hmm"])
def test_a_saved_fit_is_a_config(model):
    fitted = printed("fit", "nile.csv", "--model", model, "--seed=0", "--save=fitted.toml")
    assert tomllib.loads(Path("fitted.toml").read_text()) == fitted["parameters"] | fitted["fixed"]
    again = printed("smooth", "nile.csv", "--model", model, "--config=fitted.toml", "--seed=0")
    assert again["log_likelihood"] == pytest.approx(fitted["log_likelihood"], abs=2)  # 5 s.e.
    refused = run("fit", "nile.csv", "--model", model, "--config=fitted.toml", "--save=fitted.toml")
    assert "would overwrite an input" in refused.stderr


def test_log_returns_are_not_headed_as_prices():
    run(*SMOOTH, "--transform=log-returns", "--out=table.csv")
    assert pd.read_csv("table.csv").columns[1] == "volume log-return"


@pytest.mark.slow
@pytest.mark.parametrize("name", sf.available("model"))
def test_every_built_in_has_starting_values_and_passes_its_check(name):
    assert run("plugins", "--check", name).stdout == f"{name} passed.\n"


@pytest.mark.slow
def test_a_fit_that_fails_says_so():
    Path("flat.csv").write_text("y\n" + "5\n" * 8)
    done = run("fit", "flat.csv", "--model=local-level", "--particles=50", "--seed=0", "--json")
    facts = json.loads(done.stdout)
    assert (done.exit_code, facts["converged"], facts["standard_errors"]["sigma_obs"]) == (
        3,
        False,
        None,
    )


@pytest.mark.slow
def test_simulate_then_study_and_resume():
    run("simulate", "--model=growth", "--length=9", "--seed=0", "--out=growth.csv")
    np.testing.assert_allclose(
        pd.read_csv("growth.csv")["observation"],
        sf.simulate(sf.create("model", "growth"), 9, seed=0)[1],
    )
    study = [
        "study",
        "growth.csv",
        "--column=observation",
        "--model=growth",
        "--particles=50,100",
        "--replicates=3",
        "--resume=s.json",
    ]
    first = printed(*study, "--plot=law.svg", "--out=law.csv", "--set=smoother.sampler=exact")
    assert len(first["cells"]) == len(pd.read_csv("law.csv")) == 12
    assert printed(*study, "--set=smoother.sampler=exact") == first
    assert "other settings" in run(*study).stderr


@pytest.mark.slow
def test_a_model_from_a_file_on_workers_and_on_a_scheduler():
    from distributed import LocalCluster

    command = [
        "smooth",
        "nile.csv",
        "--model=mine.py:Walk",
        "--replicates=2",
        "--particles=100",
        "--seed=0",
    ]
    serial = printed(*command)
    assert (
        json.loads(subprocess.check_output([*COMMAND, *command, "--workers=2", "--json"])) == serial
    )
    with LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster:
        assert printed(*command, "--scheduler", cluster.scheduler_address) == serial


def test_plugins_lists_options_and_needs():
    rows = {row["name"]: row for row in printed("plugins")["components"]}
    assert "sampler=mcmc" in rows["ffbsi"]["options"]
    assert (rows["ffbs"]["needs"], rows["ffbs"]["distribution"]) == (
        "log_transition",
        "smoothing-framework",
    )
    assert all(name in run("plugins").stdout for name in rows)


@pytest.mark.parametrize("name", main.commands)
def test_help_has_an_example(name):
    assert f"smoothing {name} " in run(name, "--help").stdout.split("Example:")[1]


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["closed pipe", "Ctrl-C"])
def test_quiet_endings(ending):
    arguments = [
        "simulate",
        "--length=5000",
        "--model",
        "growth" if ending == "closed pipe" else "mine.py:Stuck",
    ]
    if ending == "Ctrl-C":
        arguments = ["smooth", "nile.csv", *arguments[2:]]
    with subprocess.Popen(
        [*COMMAND, *arguments],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        if ending == "Ctrl-C":
            process.stdout.readline()
            process.send_signal(signal.SIGINT)
        process.stdout.close()
        noise = [
            line
            for line in process.stderr
            if not line.startswith(("Read", "smoothing-framework: compiling"))
        ]
    assert (noise, process.returncode) == ([], 130 if ending == "Ctrl-C" else 1)


@pytest.mark.slow
@pytest.mark.usefixtures("no_kalman")
def test_the_method_is_chosen_and_shown():
    vague = [item for item in SMOOTH if "initial_sd" not in item] + ["--set=initial_sd=1e7"]
    assert [printed(*SMOOTH)[key] for key in ("method", "reliable")] == ["bootstrap + ffbsi", True]
    assert "grid + forward-backward\nreliable                yes" in run(*vague).stdout
    for named in "--filter=bootstrap", "--set=filter.resampler=ssp":
        facts = printed(*vague, named)
        assert (facts["method"], facts["reliable"]) == ("bootstrap + ffbsi", False)


def test_the_table_ends_in_fitted_values_and_residuals_and_a_forecast_adds_rows():
    run(*SMOOTH, "--out=plain.csv")
    plain = pd.read_csv("plain.csv", index_col=0)
    assert list(plain)[-7:] == [
        "smoothed_q95",
        *(f"fitted_{name}" for name in ("mean", "sd", "q05", "q50", "q95")),
        "residual",
    ]
    facts = printed(*SMOOTH, "--forecast=3", "--out=ahead.csv", "--plot=ahead.svg")["forecast"]
    table = pd.read_csv("ahead.csv", index_col=0)
    pd.testing.assert_frame_equal(table[:100], plain)
    assert list(table.index[100:]) == facts["times"] == [1971, 1972, 1973]
    assert table[["volume", "residual"]][100:].isna().all(axis=None)
    np.testing.assert_allclose(table["fitted_sd"][100:], facts["observation_sd"])
    np.testing.assert_allclose(table["smoothed_mean"][100:], facts["state_mean"])
    assert "forecast" in Path("ahead.svg").read_text()
    summary = run(*SMOOTH, "--forecast=3", "--replicates=2").stdout
    assert "1973" in summary
    assert "Monte Carlo error" in summary
