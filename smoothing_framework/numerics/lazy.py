"""Keeps a package's kernels, and so Numba, from being imported before they are needed."""

import importlib
import pkgutil
import sys
from collections.abc import Callable
from typing import Any

from smoothing_framework.support import interrupts


def on_first_use(package: str) -> Callable[[str], Any]:
    """A `__getattr__` for a package of kernels: it looks for each name in the package's modules."""

    def find(name: str) -> Any:
        home = sys.modules[package]
        for listed in () if name.startswith("_") else pkgutil.iter_modules(home.__path__):
            with interrupts.held():  # Numba cannot be imported again once that was cut short
                module = importlib.import_module(f"{package}.{listed.name}")
            if hasattr(module, name):
                return vars(home).setdefault(name, getattr(module, name))
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return find
