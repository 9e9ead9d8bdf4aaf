"""Kernels that only a resampler uses."""

from typing import TYPE_CHECKING

from smoothing_framework import numerics

if TYPE_CHECKING:
    from smoothing_builtins.resamplers.kernels.pivotal import *  # noqa: F403
else:
    __getattr__ = numerics.on_first_use(__name__)
