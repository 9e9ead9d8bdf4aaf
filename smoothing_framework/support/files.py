"""Writing a file so that it is whole or untouched."""

import contextlib
import errno
import io
import os
import secrets
import shutil
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, TypeAlias, cast

from smoothing_framework.errors import StorageWarning

PathLike: TypeAlias = str | os.PathLike[str]
_MOST_LINKS = 40  # as many as Linux follows
_DISK_FAULTS = errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO
_STEM = 24  # characters of a name that its draft's keeps: at most 96 bytes, of the usual 255


@contextlib.contextmanager
def atomic_write(path: PathLike) -> Iterator[BinaryIO]:
    """A new file that takes the place of `path` once it is complete and on the disk.

    A pipe, a device or an open stream such as /dev/stdout is written to, once all the bytes exist.
    An `OSError` names `path`.
    """
    target = destination(path)
    direct = isinstance(target, int) or (target.exists() and not target.is_file())
    try:
        with _buffered(target) if direct else _drafted(cast(Path, target)) as file:
            yield file
    except OSError as error:
        raise (_error(error.errno, path) if error.errno else error) from None


@contextlib.contextmanager
def _buffered(target: Path | int) -> Iterator[BinaryIO]:
    yield (buffer := io.BytesIO())
    for stream in filter(None, (sys.stdout, sys.stderr)):
        stream.flush()
    with open(os.dup(target) if isinstance(target, int) else target, "wb") as file:
        file.write(buffer.getvalue())


@contextlib.contextmanager
def _drafted(target: Path) -> Iterator[BinaryIO]:
    draft = target.with_name(f".{target.name[:_STEM]}.{secrets.token_hex(4)}.part")
    try:
        draft.touch(exist_ok=False)
        if target.exists():
            shutil.copymode(target, draft)
        with draft.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


@contextlib.contextmanager
def warn_if_disk_fails() -> Iterator[None]:
    """For saving work in progress, which a full disk should not end. A bad path is still raised."""
    try:
        yield
    except OSError as error:
        if error.errno not in _DISK_FAULTS:
            raise
        warnings.warn(not_written(error), StorageWarning, stacklevel=3)


def not_written(error: OSError) -> str:
    """What to tell the user of an error from `atomic_write`."""
    return (
        f"{error.filename} could not be written: {error.strerror}. Any earlier version of it is "
        "as it was."
    )


def destination(path: PathLike) -> Path | int:
    """Where the links lead: a path, or an open descriptor. Raises if it cannot be written."""
    target, own = Path(path).absolute(), {os.path.realpath("/dev/fd"), f"/proc/{os.getpid()}/fd"}
    for _ in range(_MOST_LINKS):
        target = Path(os.path.realpath(target.parent), target.name)
        if str(target.parent) in own and target.name.isdecimal() and os.path.lexists(target):
            return int(target.name)  # opening its name again would empty a file that it appends to
        if not target.is_symlink() or (target.exists() and not target.is_file()):
            break
        target = target.parent / target.readlink()
    else:
        raise _error(errno.ELOOP, path)
    replaced = target.is_file() or not target.exists()
    places = [target, target.parent][: 1 + replaced]
    if any(place.exists() and not os.access(place, os.W_OK) for place in places):
        raise _error(errno.EACCES, path)
    return target


def _error(code: int | None, path: PathLike) -> OSError:
    return OSError(code, os.strerror(code or errno.EIO), os.fspath(path))
