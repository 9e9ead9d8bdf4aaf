"""Kernels for a linear Gaussian chain whose signal is weighted by Gaussian sites."""

from typing import TYPE_CHECKING

from smoothing_framework import numerics

if TYPE_CHECKING:
    from smoothing_builtins.signals.kernels.chains import *  # noqa: F403
else:
    __getattr__ = numerics.on_first_use(__name__)
