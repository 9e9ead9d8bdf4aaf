"""The entry point: every class that the subpackages export."""

import smoothing_framework as sf
from smoothing_builtins import (
    filters,
    likelihoods,
    models,
    proposals,
    resamplers,
    samplers,
    smoothers,
)
from smoothing_builtins.filters import kernels as filter_kernels
from smoothing_builtins.grid import kernels as grid_kernels
from smoothing_builtins.guide import kernels as guide_kernels
from smoothing_builtins.smoothers import kernels as smoother_kernels


@sf.hookimpl
def smoothing_components() -> list[type]:
    """The built-in components."""
    packages = models, proposals, filters, resamplers, smoothers, likelihoods, samplers
    return [getattr(package, name) for package in packages for name in package.__all__]


def smoothing_kernels() -> list[object]:
    """Where `sf.numerics` finds the kernels that it held when they were released."""
    return [filter_kernels, smoother_kernels, grid_kernels, guide_kernels]


def smoothing_formulas() -> list[type]:
    """What reads a formula that is given to `--model`."""
    from smoothing_builtins.structural.formula import Formula  # only the command line needs it

    return [Formula]
