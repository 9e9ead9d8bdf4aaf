"""The cache of compiled kernels, which is used only where it is whole and current.

Numba's own takes a kernel to be current while its own file is unchanged, though code from other
files is compiled into it; and it trusts whatever it reads.
"""

import contextlib
import functools
import hashlib
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba import config
from numba.core import caching, serialize


@functools.cache
def _sources() -> bytes:
    """A digest of all the code that a kernel can hold."""
    files = sorted(Path(__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"\0".join(file.read_bytes() for file in files)).digest()


class _Files(caching.IndexDataCacheFile):  # type: ignore[misc]
    """Each entry has a checksum, and says what it is for.

    The index alone cannot be trusted for that: processes that compile at the same time can give
    one file name to two entries.
    """

    def save(self, key: Any, data: Any) -> None:
        packed = serialize.dumps((self._source_stamp, key, data))
        super().save(key, (hashlib.sha256(packed).digest(), packed))

    def load(self, key: Any) -> Any:
        with contextlib.suppress(Exception):  # damaged bytes can raise anything
            checksum, packed = super().load(key)
            if hashlib.sha256(packed).digest() == checksum:
                stamp, own_key, data = pickle.loads(packed)
                return data if (stamp, own_key) == (self._source_stamp, key) else None
        return None

    def _load_index(self) -> Any:
        with contextlib.suppress(Exception):
            return dict(super()._load_index())
        return {}


class KernelCache(caching.FunctionCache):  # type: ignore[misc]
    """Raises `RuntimeError` if there is no folder that it may write to."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        name = self._impl.filename_base + ".checked" * bool(config.BOUNDSCHECK)
        self._cache_file = _Files(
            self.cache_path, name, (_sources(), self._impl.locator.get_source_stamp())
        )

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError):  # on a full disk, the next process compiles too
            super().save_overload(sig, data)
