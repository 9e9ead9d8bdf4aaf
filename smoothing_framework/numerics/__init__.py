"""Compiled kernels for any method: arrays in, arrays out. And the tools to write more.

They are quickest on C-contiguous float64 arrays (intp for indices), and convert any other. An
argument of the wrong kind or length is an error. They load on first use, so that importing the
library does not import Numba.
"""

# ruff: noqa: F403
import importlib
from typing import TYPE_CHECKING

from smoothing_framework.support import interrupts as _interrupts

_PUBLIC = {
    "arrays": (
        "Array",
        "Flags",
        "IndexRows",
        "Indices",
        "Matrix",
        "OutIndexRows",
        "OutIndices",
        "OutMatrix",
        "OutVector",
        "Stack",
        "Vector",
    ),
    "compiler": ("Width", "compiled", "in_place", "inlined", "need", "reducing", "width"),
    "controls": ("either_side", "less_move_controls", "less_observation_controls"),
    "counts": ("binomials",),
    "densities": ("linear_minus_exp", "log_normal"),
    "draws": (
        "bits_to_uniform",
        "normal_quantiles",
        "normals",
        "random_bits",
        "uniform",
        "uniforms",
    ),
    "elementary": ("exp", "largest", "log"),
    "families": ("family_errors",),
    "gauss_sum": ("GaussGrid",),
    "gaussian": ("kernel_rows", "metropolis_step", "mix_kernel_rows", "rejection_draws", "whiten"),
    "kalman": ("covariance_roots", "kalman_backward", "kalman_forward"),
    "lazy": ("on_first_use",),
    "linear": (
        "add_correlated",
        "add_gaussian_noise",
        "autoregress",
        "linear_map",
        "linear_move",
        "log_residual_normal",
        "log_linear_normal",
    ),
    "paths": ("metropolis_sweep",),
    "resampling": (
        "independent_indices",
        "invert_rows",
        "pivotal_counts",
        "stratified_indices",
        "systematic_indices",
    ),
    "rows": (
        "average_rows",
        "draw_from_rows",
        "inner_products",
        "metropolis_accept",
        "normalize_rows",
    ),
    "scans": ("are_weights", "count_bad_densities", "count_non_finite", "count_out_of_range"),
    "weights": (
        "add_up",
        "dot",
        "exponentiate",
        "exponentiate_into",
        "normalize",
        "weighted_moments",
        "weighted_sum",
    ),
}

if TYPE_CHECKING:
    from smoothing_framework.numerics.arrays import *
    from smoothing_framework.numerics.compiler import *
    from smoothing_framework.numerics.controls import *
    from smoothing_framework.numerics.counts import *
    from smoothing_framework.numerics.densities import *
    from smoothing_framework.numerics.draws import *
    from smoothing_framework.numerics.elementary import *
    from smoothing_framework.numerics.families import *
    from smoothing_framework.numerics.gauss_sum import *
    from smoothing_framework.numerics.gaussian import *
    from smoothing_framework.numerics.kalman import *
    from smoothing_framework.numerics.lazy import *
    from smoothing_framework.numerics.linear import *
    from smoothing_framework.numerics.paths import *
    from smoothing_framework.numerics.resampling import *
    from smoothing_framework.numerics.rows import *
    from smoothing_framework.numerics.scans import *
    from smoothing_framework.numerics.weights import *
else:

    def __getattr__(name):
        for module, names in _PUBLIC.items():
            if name in names:
                with _interrupts.held():  # Numba cannot be imported again once that was cut short
                    kernel = getattr(importlib.import_module(f"{__name__}.{module}"), name)
                globals()[name] = kernel
                return kernel
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__():
        return sorted(name for names in _PUBLIC.values() for name in names)
