"""The line of the user's program that a warning should point at."""

import sys
from types import FrameType

_WITHIN = "smoothing_framework.", "contextlib", "functools"


def outside() -> tuple[FrameType, int]:
    """The nearest frame outside the library, and its `stacklevel` for whoever calls this."""
    frame, level = sys._getframe(1), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(_WITHIN):
        frame, level = frame.f_back, level + 1
    return frame, level
