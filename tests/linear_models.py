"""Seeded random linear Gaussian models, and their answers by statsmodels and by dense algebra."""

import warnings

import numpy as np

import smoothing_framework as sf
from smoothing_builtins.models import LinearGaussian


def covariance(rng, size, rank, count=None):
    roots = rng.normal(size=(count or 1, size, rank))
    return (roots @ roots.mT)[slice(None) if count else 0]


def random_case(seed, length=30, ahead=4, for_statsmodels=False):
    """Any mix of offsets, matrices that vary, singular noise, diffuse coordinates and gaps.

    After a diffuse start, statsmodels departs from `dense_posterior` if the transition varies
    or the observations' noises are correlated. So it gets no such case.
    """
    rng = np.random.default_rng(seed)
    d, p, n = rng.integers(2, 6), rng.integers(1, 4), length + ahead

    def varies():
        return n if rng.random() < 0.3 else None

    def normal(*shape):
        return rng.normal(size=((n,) if varies() else ()) + shape)

    move = np.linalg.qr(normal(d, d))[0] * rng.uniform(0.6, 1.0, d)
    start = covariance(rng, d, d)
    for k in range(rng.integers(1, d + 1) * (seed % 2)):  # first, as statsmodels takes blocks
        start[k] = start[:, k] = 0.0
        start[k, k] = np.inf
    rank, noise = rng.integers(1, d + 1), covariance(rng, p, p, varies())
    if seed % 3 == 1:
        noise = noise * np.eye(p) * (rng.random(p) < 0.5 if p <= rank else 1)
    if for_statsmodels and seed % 2:
        move, noise = move.reshape(-1, d, d)[0], noise * np.eye(p)
    model = LinearGaussian(
        transition_matrix=move,
        transition_noise=covariance(rng, d, rank, varies()),
        observation_matrix=normal(p, d),
        observation_noise=noise,
        initial_mean=rng.normal(size=d) * (start.diagonal() < np.inf),
        initial_cov=start,
        transition_offset=normal(d) if rng.random() < 0.5 else None,
        observation_offset=normal(p) if rng.random() < 0.5 else None,
    )
    y = sf.simulate(model, length, seed=seed)[1]
    y[rng.random(y.shape) < 0.15 * (seed % 5 > 0)] = np.nan
    return model, y


def by_statsmodels(model, y):
    from statsmodels.tsa.statespace.initialization import Initialization
    from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

    d, n = len(model.initial_mean), len(y)
    smoother = KalmanSmoother(y.shape[1], d, d, tolerance=0)
    smoother.bind(np.array(y))
    smoother["selection"] = np.eye(d)
    for name, value, ndim, shift in [
        ("transition", model.transition_matrix, 2, -1),
        ("state_cov", model.transition_noise, 2, -1),
        ("state_intercept", model.transition_offset, 1, -1),
        ("design", model.observation_matrix, 2, 0),
        ("obs_cov", model.observation_noise, 2, 0),
        ("obs_intercept", model.observation_offset, 1, 0),
    ]:
        if value is not None:
            stacked = np.moveaxis(np.roll(value, shift, 0)[:n], 0, -1)
            smoother[name] = np.array(stacked if value.ndim > ndim else value)
    flat = np.isinf(model.initial_cov)
    smoother.initialize(
        Initialization.from_components(
            d,
            a=np.array(model.initial_mean),
            Pstar=np.where(flat, 0, model.initial_cov),
            Pinf=flat * 1.0,
        )
        if flat.any()
        else Initialization(
            d,
            "known",
            constant=np.array(model.initial_mean),
            stationary_cov=np.array(model.initial_cov),
        )
    )
    with warnings.catch_warnings(action="ignore"):  # about its disturbances, which are not used
        return smoother.smooth()


def dense_posterior(model, y):
    """All the states' mean, (T + 1, d), and covariance, (T + 1, d, T + 1, d); the likelihood."""
    (n, p), d = y.shape, len(model.initial_mean)
    flat = np.isinf(model.initial_cov.diagonal())
    spread, mean = np.zeros((n, d, n, d)), np.empty((n, d))  # the states, from the start and noises
    noises, sights, errors = np.zeros((n, d, n, d)), np.zeros((n, p, n, d)), np.zeros((n, p, n, p))
    mean[0], noises[0, :, 0] = model.initial_mean, np.nan_to_num(model.initial_cov, posinf=0)
    y = y.copy()
    for t in range(n):
        if t:
            spread[t] = np.tensordot(model.linear_transition(t), spread[t - 1], 1)
            mean[t] = model.transition_mean(t, mean[t - 1 : t])[0]
            noises[t, :, t] = model.transition_cov(t)
        spread[t, :, t] = np.eye(d)
        sights[t, :, t], errors[t, :, t] = model.linear_observation(t)
        y[t] -= 0 if (offset := model.linear_observation_offset(t)) is None else offset
    seen, size = ~np.isnan(y.ravel()), n * d
    columns, spread = spread[:, :, 0, flat].reshape(size, -1), spread.reshape(size, size)
    prior = spread @ noises.reshape(size, size) @ spread.T + columns @ columns.T
    sights = sights.reshape(-1, size)[seen]
    precision = np.linalg.inv(
        sights @ prior @ sights.T + errors.reshape(n * p, -1)[np.ix_(seen, seen)]
    )
    gain, design = prior @ sights.T @ precision, sights @ columns
    rest, unknown = columns - gain @ design, np.linalg.inv(design.T @ precision @ design)
    gaps = y.ravel()[seen] - sights @ mean.ravel()
    mean = mean.ravel() + gain @ gaps + rest @ unknown @ design.T @ precision @ gaps
    cov = prior - gain @ sights @ prior + rest @ unknown @ rest.T
    left = gaps - design @ unknown @ design.T @ precision @ gaps
    volume = np.linalg.slogdet(precision / (2 * np.pi))[1] + np.linalg.slogdet(unknown)[1]
    return mean.reshape(n, d), cov.reshape(n, d, n, d), (volume - left @ precision @ left) / 2


def co2():
    """Monthly means, with NaN for five months."""
    from statsmodels.datasets import co2

    return co2.load_pandas().data["co2"].resample("MS").mean()
