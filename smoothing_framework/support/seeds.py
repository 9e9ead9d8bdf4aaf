"""From a user's seed to independent random streams."""

import dataclasses
from typing import TypeAlias

import numpy as np

from smoothing_framework.errors import InputError

Seed: TypeAlias = "int | np.integer | np.random.SeedSequence | np.random.Generator | None"


@dataclasses.dataclass(frozen=True)
class Fixed:
    """A user's seed, drawn from once, so that several tries can share it."""

    entropy: tuple[int, ...]


def spawn(seed: "Seed | Fixed", n: int) -> list[np.random.SeedSequence]:
    """n independent seeds. A `Generator` moves on; an int or a `SeedSequence` can be used again."""
    return np.random.SeedSequence(list(fixed(seed).entropy)).spawn(n)


def fixed(seed: "Seed | Fixed") -> Fixed:
    """A seed that always spawns what this one would spawn now."""
    if isinstance(seed, Fixed):
        return seed
    try:
        if isinstance(seed, bool):
            raise TypeError
        rng = np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(
            f"seed must be a non-negative integer, a SeedSequence or a Generator; got {seed!r}."
        ) from None
    return Fixed(tuple(rng.integers(2**32, size=4).tolist()))


def child(seed: np.random.SeedSequence, k: int) -> np.random.SeedSequence:
    """The k-th child of a seed, which unlike `spawn` is the same however often it is asked for."""
    return np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, k))
