"""Kernels of the smoothers that follow paths."""

from typing import TYPE_CHECKING

from smoothing_framework import numerics

if TYPE_CHECKING:
    from smoothing_builtins.smoothers.kernels.descendants import *  # noqa: F403
    from smoothing_builtins.smoothers.kernels.paths import *  # noqa: F403
else:
    __getattr__ = numerics.on_first_use(__name__)
