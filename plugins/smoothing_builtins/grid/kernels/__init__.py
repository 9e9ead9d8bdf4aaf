"""Kernels for quadrature on a line."""

from typing import TYPE_CHECKING

from smoothing_framework import numerics

if TYPE_CHECKING:
    from smoothing_builtins.grid.kernels.evidence import *  # noqa: F403
    from smoothing_builtins.grid.kernels.meshes import *  # noqa: F403
    from smoothing_builtins.grid.kernels.resolution import *  # noqa: F403
    from smoothing_builtins.grid.kernels.sums import *  # noqa: F403
else:
    __getattr__ = numerics.on_first_use(__name__)
