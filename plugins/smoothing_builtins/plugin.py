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


@sf.hookimpl
def smoothing_components() -> list[type]:
    """The built-in components."""
    packages = models, proposals, filters, resamplers, smoothers, likelihoods, samplers
    return [getattr(package, name) for package in packages for name in package.__all__]
