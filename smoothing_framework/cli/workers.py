"""Worker processes that never outlive the command, and signals that let it tidy up."""

import contextlib
import os
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import Executor, Future, InvalidStateError
from typing import Any

from smoothing_framework.support.interrupts import ENDINGS, held


@contextlib.contextmanager
def exit_on_signals() -> Iterator[None]:
    """Make SIGTERM and SIGHUP unwind the stack, unless something else has a use for them."""
    main = threading.current_thread() is threading.main_thread()
    taken = [one for one in ENDINGS if main and signal.getsignal(one) is signal.SIG_DFL]

    def leave(number: int, frame: Any) -> None:
        for one in taken:  # a second signal must not cut the tidying short
            signal.signal(one, signal.SIG_IGN)
        raise SystemExit(128 + number)

    for one in taken:
        signal.signal(one, leave)
    try:
        yield
    finally:
        for one in taken:
            signal.signal(one, signal.SIG_DFL)


@contextlib.contextmanager
def process_pool(workers: int) -> Iterator[Executor]:
    """A pool that does not wait for its running jobs if the command, or its fit, is cut short."""
    import multiprocessing
    from concurrent.futures import ProcessPoolExecutor

    others = set(multiprocessing.active_children())
    unfinished: set[Future[Any]] = set()

    class Pool(ProcessPoolExecutor):
        def submit(self, job: Any, /, *arguments: Any, **options: Any) -> Future[Any]:
            with held():  # the hooks that run at a fork would drop the signal
                future = super().submit(job, *arguments, **options)
                future.__class__ = _Future
                unfinished.add(future)
                future.add_done_callback(unfinished.discard)
            return future

    with Pool(workers, initializer=_serve) as pool:
        try:
            yield pool
        finally:
            if not all(future.done() for future in unfinished.copy()):
                for process in set(multiprocessing.active_children()) - others:
                    process.kill()


class _Future(Future[Any]):
    """As its workers end, Python 3.11 fails the cancelled jobs too, and prints a traceback."""

    def set_exception(self, exception: BaseException | None) -> None:
        with contextlib.suppress(InvalidStateError):
            super().set_exception(exception)


def _serve() -> None:
    """Signals may reach the workers too; only the command should answer them."""
    for one in signal.SIGINT, *ENDINGS:
        if signal.getsignal(one) is not signal.SIG_IGN:
            signal.signal(one, signal.SIG_DFL)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    """A command that is killed outright cannot end its workers itself."""
    import multiprocessing

    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
