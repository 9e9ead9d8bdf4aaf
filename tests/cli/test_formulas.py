"""From a file and a formula to a table and a picture."""

import json
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose

import smoothing_framework as sf
from smoothing_builtins import structural as st
from smoothing_framework.cli import main

MODEL = "--model 'level + seasonal(4, sigma=0) + regression(price)'"
KNOWN = f"{MODEL} --set level.sigma=1 --set observation.sigma=4"


def _shop():
    """48 months of sales, and prices for 4 more."""
    rng, months = np.random.default_rng(0), pd.date_range("2019-01", periods=52, freq="MS")
    price = rng.normal(5, 1, 52).round(2)
    signal = 5 + rng.normal(0, 0.04, 52).cumsum() + np.tile([0.2, 0, -0.3, 0.1], 13) - 0.3 * price
    sales = np.where(np.arange(52) < 48, rng.poisson(np.exp(signal)), np.nan)
    return pd.DataFrame({"sales": sales, "price": price}, months.rename("date"))


SHOP = _shop()


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    SHOP.to_csv("shop.csv")


def run(line, status=0):
    done = CliRunner().invoke(main, shlex.split(line))
    assert done.exit_code == status, done.output
    return done


def facts(line, status=0):
    return json.loads(run(f"{line} --json", status).stdout, parse_constant=pytest.fail)


def known(table=SHOP):
    parts = st.Level(sigma=1) + st.Seasonal(4, sigma=0) + st.Regression(table[["price"]])
    return sf.smooth(st.Structural(parts, st.Gaussian(sigma=4)), table["sales"][:48])


@pytest.mark.slow
def test_the_co2_sample_gives_the_values_of_statsmodels():
    found = facts("fit sample:co2 --model 'trend + seasonal(12)' --forecast 24")
    assert (found["n_observations"], found["n_missing"]) == (526, 5)
    assert found["log_likelihood"] == pytest.approx(-159.085, abs=0.005)
    assert found["parameters"]["observation.sigma"] == pytest.approx(0.1550, abs=2e-4)
    assert found["forecast"]["times"][::23] == ["2002-01-01", "2003-12-01"]
    assert found["smoothing"] == {"method": "kalman + kalman", "reliable": True}


@pytest.mark.slow
def test_counts_go_from_a_file_to_a_table_and_a_picture():
    line = f"fit shop.csv {MODEL} --family poisson --forecast 4 --seed 0 --plot a.svg --out a.csv"
    lines = run(line).stdout.splitlines()
    mean, sd = map(float, next(row for row in lines if row.startswith("price")).split()[1:3])
    assert abs(mean + 0.3) < 3 * sd < 0.12
    assert [row[:7] for row in lines[-4:]] == ["2023-01", "2023-02", "2023-03", "2023-04"]
    assert all(f"<!-- {name} -->" in Path("a.svg").read_text() for name in ("sales", "regression"))
    table = pd.read_csv("a.csv")
    signal = table.filter(like="component_mean").sum(axis=1)
    assert_allclose(table["fitted_mean"], np.exp(signal), rtol=0.05)


def test_the_table_holds_the_decomposition_and_the_forecast():
    done, result = run(f"smooth shop.csv {KNOWN} --forecast 3 --out a.csv"), known()
    table, ahead = pd.read_csv("a.csv", index_col=0), result.forecast(3)
    assert (len(table), table.index[48], table.columns[0]) == (51, "2023-01-01", "sales")
    assert_allclose(table["fitted_mean"], [*result.fitted.mean, *ahead.observations.mean])
    for name, law in result.components.items():
        both = [*law.variance, *ahead.components[name].variance]
        assert_allclose(table[f"component_sd_{name}"] ** 2, both)
    assert_allclose(table["smoothed_mean_price"], result.smoothed.mean[-1, -1])
    assert not table.columns.str.contains("lag").any()
    assert "kalman + kalman" in done.stdout
    assert "particles" not in done.stdout


def test_saved_values_give_the_same_result_again():
    line = f"shop.csv {MODEL} --forecast 2"
    first = facts(f"fit {line} --set initial_sd=1000 --save a.toml")
    again = facts(f"smooth {line} --config a.toml")
    assert again["log_likelihood"] == pytest.approx(first["log_likelihood"], abs=1e-8)
    assert (again["coefficients"], again["forecast"]) == (first["coefficients"], first["forecast"])


def test_a_value_is_set_held_and_profiled():
    found = facts(
        "fit sample:nile --model level --set Observation.sigma=122.9 --fix observation.sigma "
        "--profile level.sigma"
    )
    assert found["fixed"] == {"observation.sigma": 122.9}
    assert found["parameters"] == {"level.sigma": pytest.approx(38.3, abs=0.1)}
    assert found["log_likelihood"] == pytest.approx(-633.465, abs=1e-3)
    low, high = found["profile_intervals"]["level.sigma"]
    assert low < 38.3 < high


@pytest.mark.filterwarnings("default:.*collinear")
def test_collinear_columns_are_named_and_the_json_stays_valid():
    SHOP.assign(twice=2 * SHOP["price"]).to_csv("shop.csv")
    found = facts("fit shop.csv --model 'level + regression(price, twice)'", status=3)
    assert "price, twice" in found["message"]
    assert found["coefficients"]["twice"]["sd"] is None


def test_an_absent_month_does_not_shift_the_seasons():
    SHOP.drop(SHOP.index[20]).to_csv("shop.csv")
    expected = known(SHOP.assign(sales=SHOP["sales"].mask(SHOP.index == SHOP.index[20])))
    found = facts(f"smooth shop.csv {KNOWN}")
    assert found["log_likelihood"] == pytest.approx(expected.log_likelihood)
    assert facts(f"smooth shop.csv {KNOWN} --gaps ignore")["n_observations"] == 47


def test_covariates_are_read_as_a_spreadsheet_saves_them():
    dear = SHOP["price"] > 5
    table = SHOP.assign(dear=dear.map({True: "TRUE", False: "FALSE"}))[::-1]
    table.rename(columns={"price": "Prix (€)"}).to_csv("shop.csv", sep=";", decimal=",")
    model = """--model "level(sigma=0) + regression('prix (€)', dear)" --family gaussian(sigma=1)"""
    found = facts(f"smooth shop.csv {model}")["coefficients"]
    design = np.c_[np.ones(52), SHOP["price"], dear][:48]
    expected = np.linalg.lstsq(design, SHOP["sales"][:48])[0]
    assert_allclose([found[name]["mean"] for name in ("Prix (€)", "dear")], expected[1:])


def test_the_year_is_both_the_time_and_a_covariate():
    run("fit sample:nile --model 'level(sigma=0) + regression(year)' --out a.csv")
    table = pd.read_csv("a.csv")
    slope = np.polyfit(np.arange(1871, 1971), sf.datasets.nile(), 1)[0]
    assert (table["year"][0], table["smoothed_mean_year"][0]) == (1871, pytest.approx(slope))


def test_only_the_series_is_transformed():
    model = "--model regression(price) --family gaussian(sigma=1) --transform log-returns"
    x, y = SHOP["price"].to_numpy()[1:48], 100 * np.diff(np.log(SHOP["sales"][:48]))
    found = facts(f"smooth shop.csv {model}")["coefficients"]["price"]
    assert (found["mean"], found["sd"]) == pytest.approx((x @ y / (x @ x), (x @ x) ** -0.5))


def test_absent_future_values_are_reported_before_the_fit(monkeypatch):
    monkeypatch.setattr("smoothing_framework.estimation.selection.select", pytest.fail)
    SHOP.assign(price=SHOP["price"].mask(SHOP.index == "2023-03-01")).to_csv("shop.csv")
    assert (
        "In shop.csv, fill in price at 2023-03-01, and add 2 row(s) for 2023-05-01 to 2023-06-01, "
        "with price filled in and sales left empty; or use --forecast 2."
    ) in run(f"fit shop.csv {MODEL} --forecast 6", status=1).stderr


def test_a_forecast_that_fails_does_not_lose_the_fit(monkeypatch):
    monkeypatch.setattr(sf.FilterResult, "forecast", lambda *_: 1 / 0)
    found = facts(f"fit shop.csv {MODEL} --forecast 2 --save a.toml --out a.csv", status=1)
    assert found["converged"]
    assert (Path("a.toml").exists(), len(pd.read_csv("a.csv"))) == (True, 48)


@pytest.mark.slow
def test_any_model_is_forecast_from_its_fit():
    found = facts("fit sample:nile --model local-level --forecast 2 --seed 0")["forecast"]
    assert found["times"] == [1971, 1972]
    assert_allclose(found["observation_mean"], 798.4, atol=12)  # four Monte Carlo errors
    assert_allclose(found["observation_sd"], [143.5, 148.6], atol=6)


def test_a_formula_is_simulated():
    run("simulate --model level(sigma=1) --set observation.sigma=2 --length 5 --seed 0 --out a.csv")
    model = st.Structural(st.Level(sigma=1), st.Gaussian(sigma=2))
    assert_allclose(pd.read_csv("a.csv")["observation"], sf.simulate(model, 5, seed=0)[1])


@pytest.mark.slow
def test_a_formula_has_a_posterior():
    found = facts(
        "sample sample:nile --model level --set observation.sigma=122.9 --fix observation.sigma "
        "--prior level.sigma=halfnorm(scale=100) --draws 400 --chains 2 --seed 0"
    )["summary"]["level.sigma"]
    sds = np.linspace(1, 150, 150)
    models = (st.Structural(st.Level(sigma=sd), st.Gaussian(sigma=122.9)) for sd in sds)
    logs = np.array([sf.smooth(model, sf.datasets.nile()).log_likelihood for model in models])
    mean = np.average(sds, weights=np.exp(logs - logs.max() - (sds / 100) ** 2 / 2))
    assert abs(found["mean"] - mean) < 4 * found["mcse_mean"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit shop.csv --model level", "choose with --column: sales, price"),
        ("fit shop.csv --model levl", "Did you mean 'level'?"),
        ("fit shop.csv --model local-levl", "Did you mean 'local-level'?"),
        ("fit shop.csv --model regression(prce)", "Did you mean 'price'?"),
        ("fit shop.csv --model regression(date)", "must hold numbers"),
        ("fit shop.csv --model regression(price,PRICE)", "a column is given twice"),
        ("fit shop.csv --model regression(price) --column price", "both the series and a cov"),
        ("fit shop.csv --model regression(sales)", "sales is missing at 2023-01-01"),
        ("fit shop.csv --model level --column sales --column price", "give --column once"),
        ("fit shop.csv --model local-level --family poisson", "--family goes with a formula"),
        (f"fit shop.csv {MODEL} --family poison", "Did you mean 'poisson'?"),
        (f"fit shop.csv {MODEL} --set level.sigm=1", "Did you mean 'level.sigma'?"),
        (f"fit shop.csv {MODEL} --set level.sigma=-1", "In level: sigma must be at least 0"),
        (f"fit shop.csv {MODEL} --fix level", "add --set level.sigma=VALUE"),
        (f"fit shop.csv shop.csv {MODEL}", "takes one FILE"),
        ("fit sample:nile sample:nile --model level --forecast 1", "--forecast takes one FILE"),
        (f"smooth shop.csv {MODEL}", "needs a value for: level.sigma, observation.sigma"),
        (f"simulate {KNOWN}", "cannot be simulated"),
    ],
)
def test_an_error_says_what_to_do(line, message):
    assert message in run(line, status=1).stderr
