"""How much memory a run may take."""

import math
import os
from collections.abc import Iterator
from pathlib import Path

from smoothing_framework.errors import InputError, LimitError

LIMIT_VARIABLE = "SMOOTHING_MAX_MEMORY"
_ALWAYS_FITS = 2**25  # bytes; a small run does not pay for asking the system
_ROOT = Path("/")
_CGROUPS = {  # by controller, for versions 2 and 1: two files, and the prefix of a subtree's totals
    "": ("memory.max", "memory.current", ""),
    "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
}


def describe(n_bytes: float) -> str:
    """A size such as "1.5 GB"."""
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if n_bytes < 999.5:
            return f"{n_bytes:.3g} {unit}"
        n_bytes /= 1000
    return f"{n_bytes:.3g} PB"


def require(n_bytes: float, what: str, advice: str = "") -> None:
    """Raise unless `what`, which takes `n_bytes`, fits."""
    limit = _stated_limit()
    if limit is None:
        limit = math.inf if n_bytes < _ALWAYS_FITS else _available()
    if n_bytes > limit:
        raise LimitError(
            f"{what} needs {describe(n_bytes)} of memory, and {describe(limit)} is available "
            f"({LIMIT_VARIABLE} sets another limit). {advice}".strip()
        )


def _stated_limit() -> float | None:
    text = os.environ.get(LIMIT_VARIABLE)
    if not text:
        return None
    try:
        if float(text) > 0:
            return float(text)
    except ValueError:
        pass
    raise InputError(f"{LIMIT_VARIABLE} must be a number of bytes, such as 8e9; got {text!r}.")


def _available() -> float:
    import psutil

    limits, process = [float(psutil.virtual_memory().available), *_cgroup_room()], psutil.Process()
    if hasattr(psutil, "RLIMIT_AS") and (limit := process.rlimit(psutil.RLIMIT_AS)[0]) >= 0:
        limits.append(limit - process.memory_info().vms)  # as set by ulimit -v
    return max(min(limits), 0.0)


def _cgroup_room() -> Iterator[float]:
    """What is left under each limit from this process's cgroup to the root; psutil omits these."""
    try:
        lines = [
            line.split(":", 2) for line in (_ROOT / "proc/self/cgroup").read_text().splitlines()
        ]
    except OSError:
        lines = []
    for controller, (limit, used, prefix) in _CGROUPS.items():
        own = [line[2] for line in lines if len(line) == 3 and controller in line[1].split(",")]
        group = Path((own or ["/"])[0].lstrip("/"))
        for folder in group, *group.parents:
            place = _ROOT / "sys/fs/cgroup" / controller / folder
            usage = _numbers(place / "memory.stat")
            cache = sum(usage.get(f"{prefix}{kind}_file", 0.0) for kind in ("active", "inactive"))
            in_use = max(_numbers(place / used).get("", 0.0) - cache, 0.0)  # the cache gives way
            yield _numbers(place / limit).get("", math.inf) - in_use


def _numbers(file: Path) -> dict[str, float]:
    """The number that ends each line, by what comes before it. None for "max", or no file."""
    try:
        pairs = (line.rpartition(" ") for line in file.read_text().splitlines())
        return {name: float(number) for name, _, number in pairs}
    except (OSError, ValueError):
        return {}
