"""Calls every public kernel rightly, and then with one or two arguments spoilt.

`test_misuse.py` runs this in a process of its own, with Numba's bounds checks on.
"""

import copy
import sys

import numpy as np
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from smoothing_framework import numerics

rng = np.random.default_rng(0)


def r(*shape):
    return rng.random(shape) + 0.1


def labels(*shape):
    return rng.integers(5, size=shape)


def grid_sums(first, second, coefficients, at):
    grid = numerics.GaussGrid.between(first, second)
    return grid and grid.trusted_sums(coefficients, at=at)[0]


def grid_by_hand(height, length, starts, windows, n_first, coefficients):
    return numerics.GaussGrid([height, length], starts, windows, n_first).sums(coefficients, at=1)


EYE, LINE, EYES = np.eye(2), np.arange(8.0), np.tile(np.eye(2), (3, 1, 1))
CALLS = {
    "GaussGrid": (r(2, 5), r(2, 4), r(5), 1),
    "GaussGrid on a line": (r(1, 5), r(1, 4), r(4), 0),
    "GaussGrid by hand": (40, 40, labels(2, 6), r(2, 2, 6), 2, r(2)),
    "add_correlated": (r(10), r(2, 2), r(10)),
    "add_correlated wide": (r(18), r(9, 9), r(18)),
    "add_gaussian_noise": (0.3, r(10), r(2, 2)),
    "add_up": (r(5),),
    "are_weights": (r(5),),
    "autoregress": (0.3, r(5), 0.9, 1.0, r(5)),
    "average_rows": (r(3, 5), r(3, 5, 2)),
    "bits_to_uniform": (np.uint64(2**60),),
    "cells_to_split": (LINE, -r(8), r(2, 8), 0.0),
    "coincidences": (labels(3, 4), 5),
    "count_bad_densities": (r(5),),
    "count_non_finite": (r(5),),
    "count_out_of_range": (labels(4), 3),
    "covariance_roots": (EYES,),
    "dot": (r(5), r(5)),
    "draw_from_rows": (0.3, r(3, 5)),
    "either_side": (r(5), 0.1),
    "exp": (0.3,),
    "exponentiate": (r(5),),
    "exponentiate_into": (r(5), 0.5, r(5)),
    "family_errors": (labels(5), labels(2, 5), r(5), r(5, 2)),
    "graded_mesh": (LINE, 50 * r(8), 0.0, 7.0),
    "hilbert_keys": (labels(2, 5), 3),
    "independent_indices": (0.3, r(5), 7),
    "inner_products": (r(3, 5), r(2, 5)),
    "invert_rows": (r(5, 3), labels(4), r(4) / 2),
    "kalman_backward": (r(3, 2, 6),),
    "kalman_forward": (r(2), EYE, r(2, 2, 2), r(2, 2, 2), r(3, 1, 2), r(3, 1, 1), r(3, 1), True),
    "kernel_rows": (r(2, 5), r(5), r(2, 3)),
    "largest": (r(5),),
    "less_move_controls": (r(3, 5), r(2, 3), r(5), r(5), r(10), 0.1, 1.0),
    "less_observation_controls": (r(3, 5), r(2, 3), r(5), r(10), 0.1),
    "linear_map": (r(2, 2), r(5, 2)),
    "linear_map wide": (r(9, 9), r(5, 9)),
    "linear_minus_exp": (r(5), 1.0, 1.0, 1.0, 1.0),
    "linear_move": (0.3, r(2, 2), r(5, 2), r(2, 2)),
    "log": (0.3,),
    "log_gauss_sums": (r(70), r(70), r(4), 0.5),
    "log_linear_normal": (r(10), r(3, 2), r(3), 0.0),
    "log_matrix_sums": (r(3, 5), r(5)),
    "log_matrix_sweep": (r(5, 5), r(5), r(3, 5)),
    "descendant_weights": (r(3, 5), np.ones(3, bool), np.zeros((3, 5), int), np.full(3, 2)),
    "binomials": (0.3, np.array([0, 5, 900]), np.array([0.2, 0.9, 0.4])),
    "evidence_sweep": (r(5, 5), r(5), r(3, 5)),
    "log_normal": (r(5), 1.0, 0.5, 1.0),
    "log_quadratic": (r(5, 2), r(2), EYE, r(2)),
    "log_residual_normal": (r(10), r(3, 2), r(3), r(3, 3), 0.0),
    "log_widening": (r(5, 2), r(5), -r(5), 0.5),
    "mesh_length": (0.0, 1.0, 5.0, r(2, 3)),
    "mesh_nodes": (0.0, 1.0, 5.0, r(2, 3), 6, 0.5),
    "metropolis_accept": (0.3, labels(4), r(4), labels(4), r(4)),
    "metropolis_step": (0.3, r(10), r(5), r(8), EYE, labels(4)),
    "metropolis_sweep": (
        *(r(3, 1), r(3, 10), -r(3, 5), r(3, 10), EYES),
        *(np.ones(3, bool), labels(3, 5), labels(4, 6)),
    ),
    "mix_kernel_rows": (r(2, 5), r(5), r(2, 3), r(3)),
    "needed_density": (LINE, -r(8), r(2, 8), r(8), 0.0),
    "normal_quantiles": (r(5) / 2,),
    "normalize": (r(5), r(5)),
    "normalize_logs": (r(3, 5),),
    "normalize_rows": (r(3, 5),),
    "normals": (0.3, 5),
    "path_sums": (r(3, 5, 2), labels(3, 4), r(4)),
    "pivotal_counts": (0.3, np.full(4, 0.5), 2),
    "random_bits": (0.3, 5),
    "rejection_draws": (0.3, r(2, 5), r(5), r(2, 3), 4),
    "resolved_rows": (np.array([LINE, 0 * LINE]), *[-((LINE[None] - 4) ** 2)] * 3, 5.0, r(1)),
    "row_moments": (-r(3, 5), r(5)),
    "scrambled_net": (0.3, 5, 2),
    "shifted_copies": (r(5, 2), r(3, 2)),
    "smoothed_logs": (r(3, 5), r(3, 5), r(3, 5)),
    "sort_order": (r(9),),
    "sort_order in a plane": (r(9, 2),),
    "stratified_indices": (0.3, r(5), 7),
    "systematic_indices": (0.3, r(5), 7),
    "twist_covariances": (EYES, r(3, 2, 2), r(3, 2, 2), EYES),
    "twist_matrices": (EYES, EYES, r(3, 2, 2), EYES),
    "twist_vectors": (EYES, r(3, 2, 2), EYES, r(3, 2, 2), EYES, r(3, 2), r(3, 2)),
    "twisted_move": (r(5, 2), r(2), r(2), r(2, 2), EYE, r(2, 5)),
    "twisted_noise": (0.3, 5, EYE),
    "twisted_paths": (0.3, r(5, 2), *[r(3, 2, 2)] * 4, r(3, 2), r(3, 2)),
    "uniform": (0.3, 5),
    "uniforms": (0.3, 5),
    "weighted_moments": (r(5), r(5, 2)),
    "weighted_sum": (r(5), r(5, 3)),
    "whiten": (r(10), r(3, 2)),
}
OWN = {"GaussGrid": grid_sums, "GaussGrid on a line": grid_sums, "GaussGrid by hand": grid_by_hand}


def with_entry(array, value, where):
    array = array.astype(np.result_type(array, np.asarray(value).dtype))
    array.flat[where : where + 1] = value
    return array


def spoilt(value):
    """Other values, which a kernel may take or refuse."""
    if isinstance(value, bool):
        return [False, None, 2]
    if not isinstance(value, np.ndarray):
        numbers = [0, 1, -1, 64, 2**70] if isinstance(value, int) else [0.0, -2.5, 1.0, 1e300]
        return [*numbers, np.nan, np.inf, 0.5, None, "1", np.ones(2)]
    found = [value[..., None], value.ravel(), value.T, value.flat[0], None, value.tolist()]
    found += [value.astype(kind) for kind in (float, int, np.int8, bool, complex, str, object)]
    for axis, n in enumerate(value.shape):
        found += [value.take(np.arange(size) % n, axis) for size in (0, 1, n - 1, n + 1, 2 * n)]
    extremes = [np.nan, -np.nan, np.inf, -np.inf, -1e308] if value.dtype == float else [2**62]
    places = 0, value.size // 2, value.size - 1
    found += [with_entry(value, one, k) for one in (*extremes, -1, 0, 5, 99) for k in places]
    return [*found, *(np.full_like(value, one) for one in (0, -1, extremes[0]))]


def call(name, arguments):
    """What it returns, and the arguments afterwards."""
    function = OWN.get(name) or getattr(numerics, name.split()[0])
    return function(*arguments), arguments


def attempt(name, changes):
    arguments = [copy.copy(changes.get(k, one)) for k, one in enumerate(CALLS[name])]
    try:
        call(name, arguments)
    except Exception as error:
        # Numba's own bounds check, or a type that reached its compiler.
        if "index is out of bounds" in str(error) or "numba" in type(error).__module__:
            raise AssertionError(f"{name} with {changes}") from error


def every_single_fault(name):
    for k, value in enumerate(CALLS[name]):
        for other in spoilt(value):
            attempt(name, {k: other})


def empty_throughout(name):
    """All the arrays lose the same axis, so that they still agree with each other."""
    arrays = {k: one for k, one in enumerate(CALLS[name]) if isinstance(one, np.ndarray)}
    for n in {n for one in arrays.values() for n in one.shape}:
        for size in 0, 1:
            cut = {k: [slice(size if m == n else m) for m in a.shape] for k, a in arrays.items()}
            attempt(name, {k: arrays[k][tuple(some)].copy() for k, some in cut.items()})


@settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=3000,
    suppress_health_check=list(HealthCheck),
)
@given(st.data())
def several_faults(data):
    name = data.draw(st.sampled_from(sorted(CALLS)))
    places = data.draw(st.sets(st.integers(0, len(CALLS[name]) - 1), min_size=1, max_size=3))
    options = {k: spoilt(CALLS[name][k]) for k in sorted(places)}
    attempt(
        name, {k: some[data.draw(st.integers(0, len(some) - 1))] for k, some in options.items()}
    )


if __name__ == "__main__":
    np.seterr(all="ignore")
    for name in CALLS:
        print(name, file=sys.stderr, flush=True)  # the last one named is the one that crashed
        call(name, [copy.copy(one) for one in CALLS[name]])
        every_single_fault(name)
        empty_throughout(name)
    several_faults()
