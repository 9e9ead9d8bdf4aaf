"""Structural models with Gaussian noise, against statsmodels; their covariates, and bad input."""

import pickle
import warnings

import attrs
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import smoothing_framework as sf
from linear_models import co2
from smoothing_builtins import structural as st
from smoothing_framework.parameters.transforms import Stationary

MONTHS = pd.date_range("2000-01", periods=66, freq="MS")
TABLE = pd.DataFrame(np.random.default_rng(0).normal(size=(66, 2)), MONTHS, ["price", "rain"])
SALES = (TABLE @ [2, -1] + np.random.default_rng(1).normal(size=66).cumsum())[:60].rename("sales")
NOISE = st.Gaussian(sigma=0.7)


def close(found, expected, tolerance=1e-6):
    np.testing.assert_allclose(found, expected, rtol=tolerance, atol=tolerance)


def with_covariates(table):
    return st.Structural(st.Level(sigma=1) + st.Regression(table), NOISE)


@pytest.mark.parametrize("seed", range(12))
def test_every_summary_is_that_of_statsmodels(seed):
    rng = np.random.default_rng(seed)
    a, b, c, e, f, g = rng.uniform(0.1, 1, 6)
    parts, options, values = [st.Level(sigma=a)], {"level": "llevel"}, [0.7**2, a * a]
    if seed % 2:
        parts, options = [st.Trend(sigma_level=a, sigma_slope=b)], {"level": "lltrend"}
        values.append(b * b)
    if seed % 3 == 1:
        parts.append(st.Seasonal(4 + seed, sigma=c))
        options["seasonal"] = 4 + seed
    elif seed % 3:
        parts.append(st.Seasonal(7.5, sigma=c, harmonics=2))
        options["freq_seasonal"] = [{"period": 7.5, "harmonics": 2}]
    values += [c * c] * bool(seed % 3)
    if seed % 4 < 2:
        parts.append(st.Cycle(11, damping=1, sigma=e))
        options |= {"cycle": True, "stochastic_cycle": True}
        values += [e * e, 2 * np.pi / 11]
    else:
        parts.append(st.ARMA(2, 0, ar=[0.5, -g / 2], sigma=f))
        options["autoregressive"] = 2
        values += [f * f, 0.5, -g / 2]
    y = SALES.mask(rng.random(60) < 0.1)
    result = sf.smooth(st.Structural(sum(parts) + st.Regression(TABLE), NOISE), y)
    peer = sm.tsa.UnobservedComponents(
        y, exog=TABLE[:60], mle_regression=False, use_exact_diffuse=True, **options
    ).smooth(values, cov_type="none")
    k = peer.nobs_diffuse
    close(result.log_likelihood_terms, peer.llf_obs)
    close(
        result.residuals()[k:], np.where(y.isna(), np.nan, peer.standardized_forecasts_error[0])[k:]
    )
    for name in "filtered", "smoothed":
        laws, same = getattr(result, name), np.array(result.state_names) != "arma_1"  # other forms
        close(laws.mean[k:, same], getattr(peer, f"{name}_state").T[k:, same], 1e-5)
        covariances = laws.covariance, getattr(peer, f"{name}_state_cov").T
        close(*(one[k:, same][:, :, same] for one in covariances), 1e-5)
    theirs = {"level": peer.level, "trend": peer.level, "cycle": peer.cycle}
    theirs |= {
        "arma": peer.autoregressive,
        "seasonal": peer.seasonal or (peer.freq_seasonal or [0])[0],
    }
    for part in parts:
        close(result.components[part.name].mean[k:], theirs[part.name].smoothed[k:], 1e-5)
    close(result.components[parts[0].name].variance[k:], peer.level.smoothed_cov[k:], 1e-5)
    close(sum(law.mean for law in result.components.values()), result.fitted.mean)
    close(result.to_frame()["smoothed_mean_rain"], peer.smoothed_state[-1, -1], 1e-5)
    ahead, expected = result.forecast(6), peer.get_forecast(6, exog=TABLE[60:])
    close(ahead.observations.quantile([0.05, 0.95]), expected.conf_int(alpha=0.1), 1e-5)
    close(sum(law.mean for law in ahead.components.values()), expected.predicted_mean, 1e-5)
    assert ahead.index.equals(MONTHS[60:])


def test_the_nile():
    fit = sf.fit(st.Structural(st.Level()), sf.datasets.nile())
    assert fit.log_likelihood == pytest.approx(-633.465, abs=5e-4)
    assert fit.parameters == pytest.approx(
        {"level.sigma": 38.3, "observation.sigma": 122.9}, abs=0.05
    )
    assert sf.smooth(fit.model, sf.datasets.nile()).method == "kalman + kalman"
    assert pickle.loads(pickle.dumps(fit.model)) == fit.model


@pytest.mark.parametrize("units", [1e-8, 1.0, 1e8])
def test_co2(units):
    fit = sf.fit(st.Structural(st.Trend() + st.Seasonal(12)), units * co2())
    assert fit.converged
    assert fit.log_likelihood + (521 - 13) * np.log(units) == pytest.approx(-159.085, abs=5e-4)
    sds = np.array(list(fit.parameters.values())) / units
    np.testing.assert_allclose(sds, [0.2255, 0.00187, 0.0032, 0.1550], rtol=0.02)


@pytest.mark.parametrize(("p", "q"), [(1, 1), (2, 2), (0, 2), (3, 0)])
def test_an_arma_with_no_noise_is_fitted_smoothed_and_forecast(p, q):
    polynomials = np.r_[1, [-0.9, 0.5, -0.2][:p]], np.r_[1, [0.6, 0.4][:q]]
    normals = np.random.default_rng(p).normal
    y = sm.tsa.arma_generate_sample(*polynomials, 300, distrvs=normals, burnin=50)
    y[100:103] = np.nan
    fit = sf.fit(st.Structural(st.ARMA(p, q), st.Gaussian(sigma=0)), y)
    with warnings.catch_warnings(action="ignore"):
        peer = sm.tsa.SARIMAX(y, order=(p, 0, q)).fit(disp=0, cov_type="approx")
    assert fit.log_likelihood == pytest.approx(peer.llf, abs=1e-3)
    close(fit.to_frame()["estimate"][:-1], peer.params[:-1], 3e-3)
    np.testing.assert_allclose(fit.to_frame()["standard_error"][:-1], peer.bse[:-1], rtol=0.03)
    result = sf.smooth(fit.model, y)
    close(result.smoothed.mean[:, 0], peer.smoothed_state[0], 5e-3)
    close(result.forecast(5).observations.variance, peer.get_forecast(5).var_pred_mean, 5e-3)


def test_the_volume_of_stationary_coefficients():
    transform, u = Stationary(np.full(4, np.nan), -1.0), np.array([0.3, -1.0, 0.8, 2.0])
    steps = [transform.value(u + h) - transform.value(u - h) for h in 1e-6 * np.eye(4)]
    assert transform.log_jacobian(u) == pytest.approx(np.linalg.slogdet(np.array(steps) / 2e-6)[1])
    close(transform.coordinates(transform.value(u)), u)


def test_a_cycle_and_a_damped_slope_start_stationary_and_are_found():
    parts = st.Trend(sigma_level=0, sigma_slope=0.1, damping=0.8) + st.Cycle(
        9, damping=0.95, sigma=1
    )
    y = sf.simulate(st.Structural(parts, NOISE), 400, seed=0)[1]
    first = sf.smooth(st.Structural(parts, NOISE), y).predicted.variance[0]
    close(first, [np.inf, 0.01 / 0.36, *[1 / (1 - 0.95**2)] * 2])
    fit = sf.fit(st.Structural(st.Trend(sigma_level=0, damping=0.5) + st.Cycle()), y)
    for name, truth in {"cycle.period": 9, "cycle.damping": 0.95, "trend.damping": 0.8}.items():
        assert abs(fit.parameters[name] - truth) < 3 * fit.standard_errors[name]
    assert "trend.sigma_level" not in fit.parameters


def test_dotted_names_serve_in_fixed_profiles_and_priors():
    model, y = st.Structural(st.Level(name="flow"), st.Gaussian(sigma=122.9)), sf.datasets.nile()
    fit = sf.fit(model, y, fixed="observation.sigma")
    lower, upper = fit.profile("flow.sigma").interval()
    at = [
        sf.log_likelihood(attrs.evolve(model, components=st.Level(sigma=s)), y)
        for s in (lower, upper)
    ]
    close([fit.log_likelihood - float(one) for one in at], 1.92, 0.02)
    prior, sds = stats.halfnorm(scale=50), np.linspace(1, 150, 150)
    logs = [
        sf.log_likelihood(attrs.evolve(model, components=st.Level(sigma=s)), y).estimate
        for s in sds
    ]
    exact = np.average(sds, weights=prior.pdf(sds) * np.exp(logs - np.max(logs)))
    posterior = sf.sample_posterior(
        model, y, priors={"flow.sigma": prior}, fixed="observation.sigma", n_draws=500, seed=0
    )
    draws = posterior.draws["flow.sigma"]
    assert abs(draws.mean() - exact) < 4 * draws.std() / np.sqrt(
        posterior.summary()["ess_bulk"].item()
    )


@pytest.mark.parametrize(
    "table",
    [
        TABLE[::-1],
        TABLE.to_period(),
        TABLE.reindex(pd.date_range("1999-01", "2006-12", freq="MS")),
        TABLE.resample("D").ffill(),
        TABLE.astype("Float64"),
        TABLE.to_numpy(),
        {name: list(column) for name, column in TABLE.items()},
    ],
    ids=["reversed", "periods", "wider", "daily", "nullable", "array", "lists"],
)
def test_covariates_are_aligned_by_their_index(table):
    expected, found = (sf.smooth(with_covariates(one), SALES) for one in (TABLE, table))
    close(found.smoothed.mean, expected.smoothed.mean, 1e-12)
    close(found.forecast(6).observations.mean, expected.forecast(6).observations.mean, 1e-12)


def test_a_fitted_model_is_aligned_again_to_other_data():
    fit = sf.fit(
        st.Structural(st.Level() + st.Regression(TABLE), NOISE), SALES[20:50], fixed="observation"
    )
    parts = st.Level(sigma=fit.parameters["level.sigma"]) + st.Regression(TABLE.to_numpy())
    expected = sf.smooth(st.Structural(parts, NOISE), SALES.to_numpy())
    assert sf.smooth(fit.model, SALES).log_likelihood == pytest.approx(expected.log_likelihood)


@pytest.mark.parametrize("family", [NOISE, st.Student(sigma=0.7, df=5)])
def test_a_covariate_may_be_missing_where_the_observation_is(family):
    gap = MONTHS[7]
    model = st.Structural(st.Level(sigma=1) + st.Regression(TABLE.drop(gap)), family)
    result = sf.smooth(model, SALES.mask(SALES.index == gap), seed=0)
    for law in result.fitted, result.components["regression"]:
        assert np.flatnonzero(np.isnan(law.mean)).tolist() == [7]
    assert np.isfinite(result.components["level"].mean).all()


def test_coefficients_can_drift():
    model = st.Structural(st.Regression(TABLE, sigma=[0.3, 0]), NOISE)
    fit = sf.fit(model, SALES)
    assert fit.parameters["regression.sigma"][1] == 0
    spreads = np.ptp(sf.smooth(fit.model, SALES).smoothed.mean, axis=0)
    assert spreads[1] < 1e-9 < spreads[0]


@pytest.mark.parametrize("family", [None, st.Student()])
@pytest.mark.parametrize(
    ("parts", "message"),
    [
        (st.Level() + st.Regression(TABLE.assign(one=1.0)), "level, one.*collinear"),
        (
            st.Level() + st.Regression(TABLE.assign(total=TABLE @ [1, 1])),
            "price, rain, total.*collinear",
        ),
        (st.Trend() + st.Regression({"time": np.arange(60) / 7}), "slope, time.*collinear"),
        (st.Level() + st.Regression(TABLE.assign(later=0.0)), "later.*always zero"),
        (st.Seasonal(12) + st.Seasonal(4, name="quarter"), "seasonal.*quarter.*collinear"),
        (st.Level() + st.Seasonal(70), "too few observations"),
    ],
)
def test_what_the_data_do_not_identify_is_named(parts, message, family):
    with pytest.warns(sf.ConvergenceWarning, match=message):
        fit = sf.fit(st.Structural(parts, family), SALES, seed=0)
    with pytest.warns(sf.DegeneracyWarning, match=message):
        result = sf.smooth(fit.model, SALES, seed=0)
    assert (fit.converged, result.reliable) == (False, False)
    assert np.isinf(result.smoothed.variance[0]).any()
    assert np.isfinite(result.fitted.variance).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: sf.fit(with_covariates(TABLE.drop(MONTHS[5])), SALES),
            r"price is missing at 2000-06-01 \(t=5\)",
        ),
        (lambda: sf.smooth(with_covariates(TABLE.to_numpy()[:50]), SALES), "needed for t=59"),
        (
            lambda: sf.smooth(with_covariates(TABLE), SALES).forecast(7),
            "price, rain up to 2005-06-01",
        ),
        (
            lambda: sf.smooth(with_covariates(TABLE.drop(MONTHS[61])), SALES).forecast(3),
            "missing at 2005-02-01",
        ),
        (lambda: sf.smooth(with_covariates(TABLE.reset_index(drop=True)), SALES), "no label"),
        (lambda: sf.smooth(with_covariates(pd.concat([TABLE, TABLE])), SALES), "twice"),
        (lambda: sf.fit(with_covariates(TABLE), [SALES[:30], SALES[30:]]), "same index"),
        (lambda: st.Regression(TABLE.assign(shop="a")), "shop must hold numbers"),
        (lambda: st.Structural(st.Level() + st.Level()), "Two components are called level"),
        (lambda: sf.fit(st.Structural(st.Level() + st.Trend()), SALES), "collinear"),
        (lambda: st.Structural(st.Level), "sum of components"),
        (lambda: st.Structural(st.Level(), "poisson"), r"such as Poisson\(\)"),
        (lambda: st.Seasonal(52.18), "needs harmonics"),
        (lambda: st.Seasonal(12, harmonics=7), "at most 6"),
        (lambda: st.Level(sigma=-1), "sigma must be at least 0"),
        (lambda: st.ARMA(2, ar=[0.9, 0.5]), "ar must be stationary"),
        (lambda: st.ARMA(2, ar=0.5), "2 value"),
        (lambda: sf.simulate(st.Structural(st.Level(), NOISE), 5), "no value for level.sigma"),
        (
            lambda: sf.fit(st.Structural(st.Level(), st.Poisson()), [1, -2, 3]),
            "-2 at t=1, which is negative",
        ),
        (
            lambda: sf.fit(st.Structural(st.Level(), st.NegativeBinomial()), [1, 2.5]),
            "whole numbers",
        ),
        (lambda: sf.fit(st.Structural(st.Level(), st.Poisson([1, 0])), [1, 2]), "exposure is 0"),
        (
            lambda: sf.fit(st.Structural(st.Level(), st.Poisson([1, np.nan])), [1, 2]),
            "exposure is missing",
        ),
        (lambda: sf.fit(st.Structural(st.Level(), st.Binomial(3)), [1, 4]), "number of trials"),
        (lambda: sf.fit(st.Structural(st.Level(), st.Gamma()), [1, 0]), "over 0"),
    ],
)
def test_an_error_names_the_cause(call, message):
    with pytest.raises(sf.InputError, match=message):
        call()


def test_time_zones_may_differ():
    table, y = TABLE.tz_localize("Europe/Paris"), SALES.tz_localize("Europe/Paris")
    found, expected = (
        sf.smooth(with_covariates(one), y) for one in (table.tz_convert("UTC"), table)
    )
    close(found.forecast(6).observations.mean, expected.forecast(6).observations.mean)


def test_data_with_no_index_after_an_alignment_say_where_they_start():
    model = sf.fit(with_covariates(TABLE), SALES[24:], fixed="observation").model
    with pytest.warns(sf.DataWarning, match="start at 2002-01-01"):
        found = sf.smooth(model, SALES[24:].to_numpy())
    assert found.log_likelihood == sf.smooth(model, SALES[24:]).log_likelihood


@pytest.mark.parametrize("step", ["D", "W", "MS", "QE", "B"])
def test_an_absent_date_is_warned_of_unless_it_may_be_a_holiday(step):
    y = SALES.set_axis(pd.date_range("2000-01-01", periods=60, freq=step))
    model = st.Structural(st.Level(sigma=1), NOISE)
    with warnings.catch_warnings(record=True, action="always") as caught:
        sf.smooth(model, y), sf.smooth(model, y.drop(y.index[9]))
    said = [str(one.message)[:33] for one in caught]
    assert said == [f"Dates are absent after {y.index[8]:%Y-%m-%d}"] * (step != "B")


@pytest.mark.parametrize(
    ("parts", "y"),
    [
        (st.Level(), np.full(40, 5.0)),
        (st.Trend(), np.arange(40.0)),
        (st.Level() + st.Regression(TABLE), TABLE @ [0.3, 700]),
    ],
)
def test_an_exact_fit_has_no_maximum(parts, y):
    with pytest.warns(sf.ConvergenceWarning):
        assert not sf.fit(st.Structural(parts), y).converged


def test_smoothing_with_values_left_out_warns():
    with pytest.warns(sf.DataWarning, match="rough guesses"):
        sf.smooth(st.Structural(st.Level()), SALES)


def test_a_third_party_adds_a_component():
    @attrs.frozen(kw_only=True)
    class Decay(st.Component):
        rate: float = sf.parameter(0, 1, default=0.5)
        sigma: float = st.noise_sd()

        def state_names(self):
            return [self.name]

        def block(self):
            return st.Block(self.rate, self.sigma**2, self.sigma**2 / (1 - self.rate**2))

        def starting_values(self, signal):
            return {"sigma": st.step_size(signal)}

    own, same = (
        sf.fit(st.Structural(st.Level(sigma=0) + one), SALES) for one in (Decay(), st.ARMA(1))
    )
    assert own.log_likelihood == pytest.approx(same.log_likelihood, abs=1e-4)
    assert own.parameters["decay.rate"] == pytest.approx(same.parameters["arma.ar"][0], abs=1e-2)
