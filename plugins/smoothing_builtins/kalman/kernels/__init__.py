"""Kernels for the Kalman filter. A stack has a matrix for each time, or a single one for all."""

from typing import TYPE_CHECKING

from smoothing_framework import numerics

if TYPE_CHECKING:
    from smoothing_builtins.kalman.kernels.chains import *  # noqa: F403
    from smoothing_builtins.kalman.kernels.columns import *  # noqa: F403
    from smoothing_builtins.kalman.kernels.covariances import *  # noqa: F403
    from smoothing_builtins.kalman.kernels.regression import *  # noqa: F403
    from smoothing_builtins.kalman.kernels.starts import *  # noqa: F403
else:
    __getattr__ = numerics.on_first_use(__name__)
