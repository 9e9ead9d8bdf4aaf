"""The built-in filters."""

import sys

from smoothing_builtins.filters.auxiliary import Auxiliary, Bootstrap
from smoothing_builtins.filters.sqmc import SQMC
from smoothing_builtins.grid.filter import Grid
from smoothing_builtins.guide.filter import Guided
from smoothing_builtins.kalman.filter import Kalman

__all__ = ["SQMC", "Auxiliary", "Bootstrap", "Grid", "Guided", "Kalman"]

for _path, _class in ("grid", Grid), ("guided", Guided):  # their released modules
    globals()[_path] = sys.modules[f"{__name__}.{_path}"] = sys.modules[_class.__module__]
