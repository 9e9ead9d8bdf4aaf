"""Random numbers with which two runs of a simulator can be compared particle by particle."""

from collections.abc import Callable
from typing import Any

import numpy as np

# How many random bits these take depends on their arguments, which come before `size`.
_LAWS = {
    "beta": ("a", "b"),
    "binomial": ("n", "p"),
    "chisquare": ("df",),
    "gamma": ("shape", "scale"),
    "geometric": ("p",),
    "hypergeometric": ("ngood", "nbad", "nsample"),
    "multinomial": ("n", "pvals"),
    "negative_binomial": ("n", "p"),
    "poisson": ("lam",),
    "standard_gamma": ("shape",),
    "standard_t": ("df",),
    "vonmises": ("mu", "kappa"),
}
_DEFAULTS = {"scale": 1.0, "lam": 1.0}


class CommonRandomNumbers(np.random.Generator):
    """Each entry of an array of draws has its own stream, so no entry's arguments move another."""

    def __init__(self, seed: int) -> None:
        super().__init__(np.random.PCG64(seed))
        self._seed = seed
        self._streams: list[np.random.Generator] = []

    def _stream(self, k: int) -> np.random.Generator:
        while len(self._streams) <= k:
            self._streams.append(np.random.default_rng([self._seed, len(self._streams), 1]))
        return self._streams[k]


def _entry_by_entry(law: str, names: tuple[str, ...]) -> Callable[..., Any]:
    def draw(self: CommonRandomNumbers, *args: Any, **options: Any) -> Any:
        given: dict[str, Any] = (
            _DEFAULTS | dict(zip((*names, "size"), args, strict=False)) | options
        )
        arrays = [np.asarray(given[name]) for name in names]
        tails = [a.shape[-1:] * (name == "pvals") for name, a in zip(names, arrays, strict=True)]
        heads = [a.shape[: a.ndim - len(tail)] for a, tail in zip(arrays, tails, strict=True)]
        size = given.get("size")
        shape = np.broadcast_shapes(*heads) if size is None else np.broadcast_shapes(size)
        columns = [
            np.broadcast_to(a, shape + tail).reshape(-1, *tail)
            for a, tail in zip(arrays, tails, strict=True)
        ]
        rows = enumerate(zip(*columns, strict=True))
        found = np.array([getattr(self._stream(k), law)(*row) for k, row in rows])
        return found.reshape(shape + found.shape[1:])[()]

    return draw


for _law, _names in _LAWS.items():
    setattr(CommonRandomNumbers, _law, _entry_by_entry(_law, _names))
