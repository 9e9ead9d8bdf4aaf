"""The built-in filters."""

from smoothing_builtins.filters.auxiliary import Auxiliary, Bootstrap
from smoothing_builtins.filters.grid import Grid
from smoothing_builtins.filters.guided import Guided
from smoothing_builtins.filters.sqmc import SQMC

__all__ = ["SQMC", "Auxiliary", "Bootstrap", "Grid", "Guided"]
