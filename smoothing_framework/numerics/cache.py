"""The cache of compiled kernels, which is used only where it is whole and current.

Numba's own takes a kernel to be current while its own file is unchanged, though code from other
files is compiled into it; and it trusts whatever it reads. These classes extend private ones.
"""

import contextlib
import hashlib
import pickle
from collections.abc import Callable
from typing import Any

from numba import config
from numba.core import caching, serialize

from smoothing_framework.numerics.dependencies import digest, named_by_digest


class _Files(caching.IndexDataCacheFile):  # type: ignore[misc]
    """Each entry has a checksum, and says what it is for.

    The index alone cannot be trusted for that: processes that compile at the same time can give
    one file name to two entries.
    """

    function: Callable[..., Any]

    def save(self, key: Any, data: Any) -> None:
        packed = serialize.dumps((digest(self.function), key, data))
        super().save(key, (hashlib.sha256(packed).digest(), packed))

    def load(self, key: Any) -> Any:
        current = digest(self.function)
        with contextlib.suppress(Exception):  # damaged bytes can raise anything
            checksum, packed = super().load(key)
            if hashlib.sha256(packed).digest() == checksum:
                stamp, own_key, data = pickle.loads(packed)
                return data if (stamp, own_key) == (current, key) else None
        return None

    def _load_index(self) -> Any:
        with contextlib.suppress(Exception):
            return dict(super()._load_index())
        return {}


class KernelCache(caching.FunctionCache):  # type: ignore[misc]
    """Raises `RuntimeError` if there is no folder that it may write to.

    Where it fails, Numba's plain cache serves. If that fails too, the next process compiles again.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        name = self._impl.filename_base + ".checked" * bool(config.BOUNDSCHECK)
        stamp = vars(self)["_cache_file"]._source_stamp
        self._cache_file = _Files(self.cache_path, name, stamp)
        self._cache_file.function = self._function = function

    def load_overload(self, *arguments: Any, **options: Any) -> Any:
        with contextlib.suppress(Exception):
            if (found := super().load_overload(*arguments, **options)) is not None:
                return found
        with contextlib.suppress(Exception):
            return self._plain().load_overload(*arguments, **options)
        return None

    def save_overload(self, *arguments: Any, **options: Any) -> None:
        try:
            super().save_overload(*arguments, **options)
        except OSError:  # a full disk, which is no better for the plain cache
            pass
        except Exception:
            with contextlib.suppress(Exception):
                self._plain().save_overload(*arguments, **options)

    def _plain(self) -> Any:
        with named_by_digest(self._function):
            return caching.FunctionCache(self._function)
