"""Each kernel beside a plain NumPy statement of the same thing."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from smoothing_framework import numerics
from support import assert_follows

sizes = st.integers(1, 70)
seeds = st.integers(0, 2**32)
logs = arrays(float, sizes, elements=st.floats(-2000, 2000) | st.just(-np.inf))


@given(arrays(float, sizes, elements=st.floats(-708, 709)))
def test_exponentiate(x):
    assert_allclose(numerics.exponentiate(x), np.exp(x), rtol=1e-15)


def test_exponentiate_at_the_edges():
    values = numerics.exponentiate(np.array([-np.inf, -1e300, -709.0, 0.0, np.nan]))
    assert_array_equal(values, [0, 0, 0, 1, np.nan])


@given(logs)
def test_normalize(x):
    log_weights, weights, log_total, ess = numerics.normalize(x)
    if np.isneginf(x).all():
        assert log_total == -np.inf
        return
    assert_allclose(log_total, special.logsumexp(x), atol=1e-12)
    assert_allclose(log_weights, special.log_softmax(x), atol=1e-12)
    assert_allclose(weights, special.softmax(x), rtol=1e-12, atol=1e-300)
    assert_allclose(ess, 1 / (special.softmax(x) ** 2).sum())


def test_rounding_does_not_depend_on_where_arrays_lie():
    from smoothing_framework.numerics.weights import _normalize_into

    for x in np.random.default_rng(0).normal(size=(20, 20)):
        memory = np.empty(900)
        found = {
            _normalize_into(x, None, memory[:20], memory[gap : gap + 20]) for gap in (20, 24, 800)
        }
        assert len(found) == 1


@pytest.mark.parametrize("bad", [np.nan, -np.nan, np.inf])
@pytest.mark.parametrize("rest", [0.0, -np.inf])
def test_normalize_does_not_hide_illegal_values(bad, rest):
    assert np.isnan(numerics.normalize(np.array([rest] * 40 + [bad]))[2])


@given(arrays(float, sizes, elements=st.floats(1e-300, 1, exclude_max=True)))
def test_normal_quantiles(u):
    assert_allclose(numerics.normal_quantiles(u), special.ndtri(u), rtol=1e-14, atol=1e-15)


def test_uniforms_are_uniform_and_independent_within_and_between_keys():
    keys = [0.0, 2.0**-53, 2.0**-52, 0.5, *np.random.default_rng(0).random(396)]
    u = np.array([numerics.uniforms(key, 500) for key in keys])
    assert 0 < u.min() < u.max() < 1
    assert stats.kstest(u.ravel(), "uniform").pvalue > 1e-5
    cells = (u * 10).astype(int)
    assert_follows((10 * cells[:, ::2] + cells[:, 1::2]).ravel(), np.full(100, 0.01))
    assert_follows((10 * cells[::2] + cells[1::2]).ravel(), np.full(100, 0.01))


@given(seeds, sizes, st.sampled_from([1, 2, 4, 9]))
def test_gaussian_kernels(seed, n, d):
    rng = np.random.default_rng(seed)
    a, b, u = rng.normal(size=(n, d)), rng.normal(size=(5, d)), rng.random((n, d))
    matrix, log_weights = rng.normal(size=(d, d)), rng.normal(size=n)
    assert_allclose(numerics.linear_map(matrix, a), a @ matrix.T, atol=1e-12)
    moved = a.copy()
    assert numerics.add_correlated(moved.ravel(), matrix, u.T.ravel()) == 0
    assert_allclose(moved, a + u @ matrix.T, atol=1e-12)
    logs = numerics.log_linear_normal(a.ravel(), b, np.arange(5.0), 1.5)
    assert_allclose(logs, 1.5 - 0.5 * ((a @ b.T - np.arange(5)) ** 2).sum(axis=1), atol=1e-12)
    b[0] += 60
    assert_allclose(numerics.whiten(a.ravel(), matrix), matrix @ a.T, atol=1e-12)
    kernel = -0.5 * ((b[:, None] - a) ** 2).sum(axis=2)
    a, b = a.T.copy(), b.T.copy()
    rows, log_totals = numerics.kernel_rows(a, log_weights, b)
    assert_allclose(rows, special.softmax(kernel + log_weights, axis=1), atol=1e-290)
    assert_allclose(log_totals, special.logsumexp(kernel + log_weights, axis=1), atol=1e-12)
    shares = rng.random(5)
    assert_allclose(numerics.mix_kernel_rows(a, log_weights, b, shares), shares @ rows, atol=1e-290)


@given(seeds, sizes, st.sampled_from([1, 2, 4, 9]))
def test_metropolis_step(seed, n, d):
    rng = np.random.default_rng(seed)
    means, x, weights = rng.normal(size=(n, d)), rng.normal(size=(40, d)), rng.random(n)
    whitener, start, key = np.tril(rng.normal(size=(d, d))) / d, rng.integers(n, size=40), 0.3
    first, second = numerics.uniforms(key, 2)
    proposed = numerics.independent_indices(first, weights, 40)
    old, new = (-0.5 * (((means[i] - x) @ whitener.T) ** 2).sum(axis=1) for i in (start, proposed))
    expected = np.where(np.log(numerics.uniforms(second, 40)) < new - old, proposed, start)
    assert numerics.metropolis_step(key, means.ravel(), weights, x.ravel(), whitener, start) == 0
    assert_array_equal(start, expected)


@pytest.mark.slow
@given(seeds, sizes, st.sampled_from([1, 4, 9]), st.sampled_from([2, 17]))
def test_kernels_that_join_two_steps(seed, n, d, p):
    rng = np.random.default_rng(seed)
    x, (matrix, root) = rng.normal(size=(n, d)), rng.normal(size=(2, d, d))
    moved, n_bad = numerics.linear_move(0.3, matrix, x, root)
    noise = (root @ numerics.normals(0.3, n * d).reshape(d, n)).T
    assert_allclose([*moved.ravel(), n_bad], [*(x @ matrix.T + noise).ravel(), 0], atol=1e-12)
    loading, y, whitener = rng.normal(size=(p, d)), rng.normal(size=p), rng.normal(size=(p, p))
    logs = numerics.log_residual_normal(x.ravel(), loading, y, whitener, 1.5)
    assert_allclose(logs, 1.5 - 0.5 * (((x @ loading.T - y) @ whitener.T) ** 2).sum(axis=1))
    values, indices, weights = (
        rng.normal(size=(3, n, d)),
        rng.integers(n, size=(3, 7)),
        rng.random(7),
    )
    along = values[np.arange(3)[:, None], indices].sum(axis=0)
    assert_allclose(numerics.path_sums(values, indices, weights), weights @ along, atol=1e-12)


@given(arrays(float, sizes, elements=st.floats(-1e3, 1e3) | st.just(np.inf)))
def test_autoregress(x):
    out = np.empty(len(x))
    assert numerics.autoregress(0.3, x, 0.9, 4.0, out) == np.isinf(x).sum()
    assert_allclose(out, 0.9 * x + 2 * numerics.normals(0.3, len(x)), atol=1e-12)


def test_normals_are_box_and_mullers_and_independent():
    z = numerics.normals(0.3, 200_000).reshape(2, -1)
    assert_allclose((z**2).sum(axis=0), -2 * np.log(numerics.uniforms(0.3, 100_000)), rtol=1e-13)
    cells = (special.ndtr(z) * 20).astype(int)
    assert_follows(20 * cells[0] + cells[1], np.full(400, 1 / 400))
    assert numerics.normals(0.3, 7).shape == (7,)


@given(arrays(float, st.integers(1, 300), elements=st.floats(-1e9, 1e9) | st.floats(-1, 1)))
def test_sort_order(x):
    assert_array_equal(numerics.sort_order(x), np.argsort(x, kind="stable"))


@pytest.mark.parametrize(("d", "bits"), [(2, 1), (2, 5), (3, 3), (5, 2)])
def test_the_hilbert_curve_visits_each_cell_by_unit_steps(d, bits):
    cells = np.indices([2**bits] * d).reshape(d, -1)
    keys = numerics.hilbert_keys(cells.copy(), bits)
    assert_array_equal(np.sort(keys), np.arange(keys.size))
    assert (np.abs(np.diff(cells[:, keys.argsort()])).sum(axis=0) == 1).all()


@pytest.mark.parametrize("d", [1, 3])
def test_nets_are_even_and_each_point_is_uniform(d):
    u = numerics.scrambled_net(0.4, 256, d)
    assert_array_equal(np.sort((u * 256).astype(int), axis=0).T, [np.arange(256)] * d)
    assert len(set(zip(np.arange(256) // 16, (u[:, 0] * 16).astype(int), strict=True))) == 256
    points = np.array([numerics.scrambled_net(key, 11, d)[7] for key in np.arange(4000) / 4000])
    assert_follows((points * 3).astype(int) @ 3 ** np.arange(d), np.full(3**d, 3.0**-d))


def test_an_index_out_of_range_is_an_error_and_not_a_read():
    with pytest.raises(IndexError):
        numerics.metropolis_step(0.3, np.ones(3), np.ones(3), np.ones(1), np.eye(1), np.array([3]))


@given(seeds, sizes, st.integers(1, 12))
def test_weighted_sums(seed, n, k):
    rng = np.random.default_rng(seed)
    weights, values = rng.dirichlet(np.ones(n)), 1e6 + rng.normal(size=(n, k))
    mean, variance = numerics.weighted_moments(weights, values)
    assert_allclose(mean, weights @ values, rtol=1e-14)
    assert_allclose(variance, weights @ (values - mean) ** 2, rtol=1e-12)


@given(seeds, sizes)
def test_rows(seed, n):
    rng = np.random.default_rng(seed)
    given_logs, values = 300 * rng.normal(size=(3, n)), rng.normal(size=(3, n, 2))
    rows = given_logs.copy()
    assert_allclose(numerics.normalize_rows(rows), special.logsumexp(given_logs, axis=1))
    assert_allclose(rows, special.softmax(given_logs, axis=1), atol=1e-300)
    assert_allclose(numerics.average_rows(rows, values), np.einsum("ij,ijk->ik", rows, values))
    assert_allclose(numerics.inner_products(rows, values[0].T.copy()), rows @ values[0])
    expected = (rows.cumsum(axis=1) <= numerics.uniforms(0.25, 3)[:, None]).sum(axis=1)
    assert_array_equal(numerics.draw_from_rows(0.25, rows), expected)


@given(seeds, sizes, sizes)
def test_index_draws_invert_the_distribution_function(seed, size, n):
    rng = np.random.default_rng(seed)
    weights = rng.random(size) ** 8 * (rng.random(size) < 0.7)
    weights[rng.integers(size)] = 0.3
    key = rng.random()
    u = numerics.uniforms(key, n)

    def invert(points):
        return np.searchsorted(weights.cumsum() / weights.sum(), points, side="right")

    assert_array_equal(numerics.independent_indices(key, weights, n), invert(u))
    assert_array_equal(numerics.stratified_indices(key, weights, n), invert((np.arange(n) + u) / n))
    assert_array_equal(
        numerics.systematic_indices(key, weights, n), invert((np.arange(n) + key) / n)
    )
    assert_array_equal(numerics.invert_rows(weights[None], np.zeros(n, np.intp), u), invert(u))


@pytest.mark.parametrize("offset", [0.0, 1 - 2.0**-53])
def test_extreme_offsets_avoid_zero_weights(offset):
    indices = numerics.systematic_indices(offset, np.array([0, 0.1, 0, 0.1, 0.1, 0]), 3)
    assert set(indices) <= {1, 3, 4}


@given(arrays(float, sizes))
def test_scans(x):
    assert numerics.count_non_finite(x) == (~np.isfinite(x)).sum()
    assert numerics.count_bad_densities(x) == (np.isnan(x) | np.isposinf(x)).sum()


@given(arrays(float, sizes, elements=st.floats(-300, 300)))
def test_densities(x):
    assert_allclose(numerics.log_normal(x, 0.5, 2.0, 9.0), stats.norm.logpdf(2, 0.5 * x, 3))
    expected = 1 + 2 * x - np.exp(0.5 - x)
    assert_allclose(numerics.linear_minus_exp(x, 1.0, 2.0, 0.5, -1.0), expected, atol=1e-12)


@given(seeds, st.integers(2, 70), st.integers(1, 3))
def test_log_widening(seed, n, d):
    rng = np.random.default_rng(seed)
    weights, x = rng.dirichlet(np.full(n, 0.3)), 100 + rng.standard_t(2, (n, d))
    squares = (x - weights @ x) ** 2
    plain = 0.3 * np.minimum((squares / (weights @ squares)).mean(axis=1), 4.5**2)
    plain = np.minimum(plain, np.log(np.maximum(8 / n / weights, 1)))
    found = numerics.log_widening(x, weights, np.log(weights), 0.6)
    assert_allclose(found, plain, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("x", [np.full(3, 0.1), np.zeros(3, int), np.array([1e200, 0, -1e200])])
def test_no_widening_without_a_usable_spread(x):
    weights = np.array([0.1, 0.2, 0.7])
    assert_array_equal(numerics.log_widening(x, weights, np.log(weights), 1.0), 0)


@given(seeds, sizes)
def test_controls(seed, n):
    rng = np.random.default_rng(seed)
    values, coefficients, (x_prev, x) = (rng.normal(size=s) for s in [(3, n), (2, 3), (2, n)])
    sines = np.sin(numerics.either_side(x_prev, 1e-5))
    pull = (x - np.sin(x_prev)) / 0.7**2
    passed = np.cos(x_prev) * pull
    assert_allclose(
        numerics.less_move_controls(values, coefficients, x_prev, x, sines, 1e-5, 0.7),
        values - coefficients.T @ [passed - pull, passed * x_prev - pull * x + 1],
        atol=1e-7,
    )
    assert_allclose(
        numerics.less_observation_controls(values, coefficients, x_prev, sines, 1e-5),
        values - coefficients.T @ [np.cos(x_prev), np.cos(x_prev) * x_prev],
        atol=1e-7,
    )
