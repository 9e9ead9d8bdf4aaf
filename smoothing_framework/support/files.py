"""Writing a file so that it is whole or untouched."""

import contextlib
import errno
import io
import os
import secrets
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, TypeAlias

PathLike: TypeAlias = str | os.PathLike[str]
_MOST_LINKS = 40  # as many as Linux follows
_STEM = 24  # characters of a name that its draft's keeps: at most 96 bytes, of the usual 255


@contextlib.contextmanager
def atomic_write(path: PathLike) -> Iterator[BinaryIO]:
    """A new file that takes the place of `path` once it is complete and on the disk.

    A pipe, a device or an open stream such as /dev/stdout is written to, once all the bytes exist.
    """
    target = destination(path)
    if isinstance(target, int) or (target.exists() and not target.is_file()):
        yield (buffer := io.BytesIO())
        for stream in filter(None, (sys.stdout, sys.stderr)):
            stream.flush()
        with open(os.dup(target) if isinstance(target, int) else target, "wb") as file:
            file.write(buffer.getvalue())
        return
    draft = target.with_name(f".{target.name[:_STEM]}.{secrets.token_hex(4)}.part")
    try:
        try:
            draft.touch(exist_ok=False)
        except OSError as error:
            raise _error(error.errno, path) from None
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
