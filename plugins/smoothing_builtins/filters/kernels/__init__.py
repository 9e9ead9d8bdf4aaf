"""Kernels of the plain particle filters and of SQMC."""

from typing import TYPE_CHECKING

from smoothing_framework import numerics

if TYPE_CHECKING:
    from smoothing_builtins.filters.kernels.nets import *  # noqa: F403
    from smoothing_builtins.filters.kernels.ordering import *  # noqa: F403
    from smoothing_builtins.filters.kernels.widening import *  # noqa: F403
else:
    __getattr__ = numerics.on_first_use(__name__)
