"""Pickles that carry a user's own code, for processes that cannot import it."""

import functools
import sys
import threading
import weakref
from typing import Any

import cloudpickle

_CACHED = type(functools.cache(int))
_LOCK, _REENTRANT_LOCK = type(threading.Lock()), type(threading.RLock())


class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Adds what `functools` builds, which cloudpickle sends by name or not at all."""

    def reducer_override(self, item: Any) -> Any:
        kind = type(item)
        if kind is _CACHED and not _importable(item):
            return _cached, (item.__wrapped__, item.cache_parameters())
        if kind in (_LOCK, _REENTRANT_LOCK):  # before Python 3.12, a cached_property holds one
            return _lock, (kind is _REENTRANT_LOCK,)
        if kind is weakref.WeakKeyDictionary:  # as in a singledispatch
            return kind, (dict(item),)
        return super().reducer_override(item)


def _importable(function: Any) -> bool:
    name = function.__module__ or "__main__"
    by_value = {"__main__", *cloudpickle.list_registry_pickle_by_value()}
    if name in by_value:
        return False
    found: Any = sys.modules.get(name)
    for part in getattr(function, "__qualname__", "").split("."):
        found = getattr(found, part, None)
    return found is function


def _cached(function: Any, options: dict[str, Any]) -> Any:
    return functools.lru_cache(**options)(function)


def _lock(reentrant: bool) -> Any:
    return threading.RLock() if reentrant else threading.Lock()
