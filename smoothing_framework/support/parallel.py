"""Independent jobs on the user's executor, with a progress bar on a terminal."""

import contextlib
import copy
import functools
import io
import pickle
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent import futures
from typing import Any, Generic, TypeAlias, TypeVar

from smoothing_framework.errors import InputError
from smoothing_framework.support import faults

R = TypeVar("R")
Executor: TypeAlias = Any
"""A `concurrent.futures.Executor`, a `dask.distributed.Client`, or None to work in this thread."""


class _Portable(Generic[R]):
    """A job that crosses to other processes by cloudpickle, so that lambdas go with it."""

    def __init__(self, job: Callable[[], R], shares_memory: bool) -> None:
        self._job, self._shares_memory = job, shares_memory

    def __call__(self) -> R:
        job = self._job
        if self._shares_memory:  # a model's scratch buffers must not be shared between threads
            with contextlib.suppress(Exception):
                job = copy.deepcopy(job)
        with faults.judged():
            return job()

    def __reduce__(self) -> tuple[Any, ...]:
        # It stays as bytes until it runs: a scheduler would unpack it, and pack it again less well.
        return functools.partial, (_run_packed, pack(self._job))


def pack(value: Any) -> bytes:
    """A pickle that carries lambdas, and classes that another process could not import."""
    from smoothing_framework.support.packing import Pickler

    Pickler(buffer := io.BytesIO()).dump(value)
    return buffer.getvalue()


def _run_packed(job: bytes) -> Any:
    with faults.judged():
        return pickle.loads(job)()


class Parcel:
    """A job's result that comes back from other processes by cloudpickle too."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __reduce__(self) -> tuple[Any, ...]:
        return _run_packed, (pack(functools.partial(Parcel, self.value)),)


def check_executor(executor: Executor) -> None:
    """Raise unless this is something that jobs can run on."""
    if not (executor is None or (hasattr(executor, "submit") and not isinstance(executor, type))):
        raise InputError(
            f"executor must be a concurrent.futures.Executor or a Dask client; got {executor!r}."
        )


@contextlib.contextmanager
def as_completed(
    jobs: Sequence[Callable[[], R]], executor: Executor, label: str | None
) -> Iterator[Iterator[tuple[int, R]]]:
    """(index, result) of each job as it ends. Leaving the block cancels the jobs that wait."""
    check_executor(executor)
    with contextlib.ExitStack() as stack:
        if executor is None:
            done: Iterator[tuple[int, R]] = ((k, job()) for k, job in enumerate(jobs))
        else:
            threads = isinstance(executor, futures.ThreadPoolExecutor)
            pending: dict[futures.Future[R], int] = {}
            own = _own_dask_executor(executor)
            stack.callback(_cancel, pending, own)
            for k, job in enumerate(jobs):
                pending[(own or executor).submit(_Portable(job, threads))] = k
            done = ((pending[future], future.result()) for future in futures.as_completed(pending))
        tick = stack.enter_context(progress(label, len(jobs)))
        yield ((tick(), item)[1] for item in done)


def _own_dask_executor(executor: Executor) -> Executor:
    """From a Dask client or its executor, one that holds these jobs alone; otherwise None."""
    if hasattr(executor, "get_executor"):
        return executor.get_executor(pure=False)
    if hasattr(getattr(executor, "_client", None), "get_executor"):
        return executor._client.get_executor(**getattr(executor, "_kwargs", {}) | {"pure": False})
    return None


def _cancel(pending: Iterable[futures.Future[Any]], dask_executor: Executor) -> None:
    waiting = [future for future in pending if not future.done()]
    if dask_executor and waiting:
        dask_executor.shutdown(wait=False)  # in one call; each `cancel` would be a round trip
    else:
        for future in reversed(waiting):
            future.cancel()


@contextlib.contextmanager
def progress(label: str | None, total: int | None = None) -> Iterator[Callable[[], object]]:
    """A function to call after each piece of work. A bar shows on a terminal, after a second."""
    if label is None or sys.stderr is None or not sys.stderr.isatty():
        yield lambda: None
        return
    from tqdm import tqdm

    with tqdm(desc=label, total=total, delay=1.0, leave=False) as bar:
        yield bar.update


def run_all(jobs: Sequence[Callable[[], R]], executor: Executor, label: str | None) -> list[R]:
    """The jobs' results, in order."""
    if executor is None and label is None:
        return [job() for job in jobs]
    with as_completed(jobs, executor, label) as done:
        results = dict(done)
    return [results[k] for k in range(len(jobs))]
