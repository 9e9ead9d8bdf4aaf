"""Holding back Ctrl-C, for work that would lose it or be left broken by it."""

import contextlib
import signal
import threading
from collections.abc import Iterator
from types import FrameType
from typing import Any

ENDINGS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
"""The signals, besides Ctrl-C, that ask a process to end."""


class _Holder:
    """A handler that keeps a first signal for later, and passes on a second at once."""

    def __init__(self, handler: Any) -> None:
        self.handler, self.waiting = handler, False

    def __call__(self, number: int, frame: FrameType | None) -> None:
        self.waiting = not self.waiting
        if not self.waiting:
            self.handler(number, frame)


@contextlib.contextmanager
def held() -> Iterator[None]:
    """Ctrl-C, and any of `ENDINGS` that Python handles, takes effect at the end of the block."""
    main = threading.current_thread() is threading.main_thread()
    with contextlib.ExitStack() as stack:
        for number in [signal.SIGINT, *ENDINGS] * main:
            if callable(handler := signal.getsignal(number)) and not isinstance(handler, _Holder):
                stack.callback(_release, number, holder := _Holder(handler))
                signal.signal(number, holder)
        yield


def _release(number: int, holder: _Holder) -> None:
    signal.signal(number, holder.handler)
    if holder.waiting:
        holder.handler(number, None)
