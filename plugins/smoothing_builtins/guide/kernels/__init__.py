"""Kernels for a twisted Gaussian chain."""

from typing import TYPE_CHECKING

from smoothing_framework import numerics

if TYPE_CHECKING:
    from smoothing_builtins.guide.kernels.twisted_draws import *  # noqa: F403
    from smoothing_builtins.guide.kernels.twists import *  # noqa: F403
else:
    __getattr__ = numerics.on_first_use(__name__)
