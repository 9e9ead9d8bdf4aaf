"""Every summary of the Kalman filter and smoother, on random models."""

import numpy as np
import pytest
from scipy import stats

import smoothing_framework as sf
from linear_models import by_statsmodels, dense_posterior, random_case


def close(found, expected, tolerance=1e-6):
    np.testing.assert_allclose(found, expected, rtol=tolerance, atol=tolerance)


@pytest.mark.parametrize("seed", range(60))
def test_it_agrees_with_statsmodels(seed):
    model, y = random_case(seed, for_statsmodels=True)
    result, n = sf.smooth(model, y), len(y)
    assert (result.method, result.reliable) == ("kalman + kalman", True)
    peer = by_statsmodels(model, np.vstack([y, np.full((4, y.shape[1]), np.nan)]))
    k = peer.nobs_diffuse  # before that, statsmodels leaves the infinite part out
    close(result.log_likelihood_terms, peer.llf_obs[:n])
    close(result.log_likelihood, peer.llf)
    close(sf.log_likelihood(model, y).estimate, peer.llf)
    for name, first in ("predicted", k), ("filtered", max(k - 1, 0)), ("smoothed", k):
        laws = getattr(result, name)
        covariances = getattr(peer, f"{name}_state_cov").T[first:n]
        close(laws.mean, getattr(peer, f"{name}_state").T[:n])
        close(laws.covariance[first:], covariances)
        close(laws.variance[first:], covariances.diagonal(0, 1, 2))
    assert (np.isinf(result.predicted.variance[:k])).tolist() == (
        peer.predicted_diffuse_state_cov.T[:k].diagonal(0, 1, 2) > 1e-12 if k else np.zeros(0)
    ).tolist()
    sds = np.sqrt(peer.forecasts_error_cov.T.diagonal(0, 1, 2))
    if not k:  # after a diffuse start, statsmodels' errors are given the same time's earlier ones
        close(result.residuals(), (y - peer.forecasts.T[:n]) / sds[:n])
    ahead = result.forecast(4)
    close(ahead.states.mean, peer.predicted_state.T[n:-1])
    close(ahead.states.covariance, peer.predicted_state_cov.T[n:-1])
    close(ahead.observations.mean, peer.forecasts.T[n:])
    close(ahead.observations.quantile(0.9), peer.forecasts.T[n:] + stats.norm.ppf(0.9) * sds[n:])
    close(result.fitted.mean[k:], peer.smoothed_forecasts.T[k:n])


@pytest.mark.parametrize("seed", range(100, 130))
def test_smoothed_laws_and_products_are_those_of_the_joint_gaussian(seed):
    model, y = random_case(seed, length=14)
    mean, cov, log_likelihood = dense_posterior(model, y)
    products = {
        lag: sf.AdditiveFunctional(lambda t, *x: x[0][:, :, None] * x[-1][:, None], lag=lag)
        for lag in (0, 1, 3, 13)
    }
    result, times = sf.smooth(model, y, products, seed=seed), np.arange(len(y))
    close(result.log_likelihood, log_likelihood)
    close(result.smoothed.mean, mean)
    close(result.smoothed.covariance, cov[times, :, times])
    for lag, found in result.estimate.items():
        early, late = times[: len(y) - lag], times[lag:]
        close(found, cov[early, :, late].sum(axis=0) + mean[early].T @ mean[late])
    for t in times:
        matrix, noise = model.linear_observation(t)
        close(result.fitted.covariance[t], matrix @ cov[t, :, t] @ matrix.T + noise)


@pytest.mark.parametrize("seed", range(200, 210))
def test_paths_have_the_joint_law(seed):
    model, y = random_case(seed, length=10)
    (mean, cov, _), n = dense_posterior(model, y), 20_000
    paths = sf.smooth(model, y, filter="kalman", n_particles=n, seed=0).paths
    gaps, cov = (paths - mean[:, None]).swapaxes(0, 1).reshape(n, -1), cov.reshape(mean.size, -1)
    sds = np.sqrt(cov.diagonal().clip(0)) + 1e-5
    # 5 standard errors, for up to 1,300 numbers
    assert np.abs(gaps.mean(axis=0) / sds).max() < 5 / np.sqrt(n)
    assert np.abs((gaps.T @ gaps / n - cov) / np.outer(sds, sds)).max() < 5 * np.sqrt(2 / n)
