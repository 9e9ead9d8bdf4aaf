"""The built-in smoothers."""

import sys

from smoothing_builtins.grid.smoother import ForwardBackward
from smoothing_builtins.guide.smoother import Splice
from smoothing_builtins.kalman.smoother import KalmanSmoother
from smoothing_builtins.smoothers.adaptive_lag import AdaptiveLag
from smoothing_builtins.smoothers.adasmooth import AdaSmooth
from smoothing_builtins.smoothers.ffbs import FFBS
from smoothing_builtins.smoothers.ffbsi import FFBSi
from smoothing_builtins.smoothers.fixed_lag import FixedLag
from smoothing_builtins.smoothers.forward_ffbs import ForwardFFBS
from smoothing_builtins.smoothers.paris import PaRIS
from smoothing_builtins.smoothers.path_space import PathSpace

__all__ = [
    "FFBS",
    "AdaSmooth",
    "AdaptiveLag",
    "FFBSi",
    "FixedLag",
    "ForwardBackward",
    "ForwardFFBS",
    "KalmanSmoother",
    "PaRIS",
    "PathSpace",
    "Splice",
]

# Their released modules.
for _path, _class in ("forward_backward", ForwardBackward), ("splice", Splice):
    globals()[_path] = sys.modules[f"{__name__}.{_path}"] = sys.modules[_class.__module__]
