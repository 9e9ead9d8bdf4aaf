"""A posterior's chains on disk: as JSON, or a zip if they are large. See docs/bayes.md."""

import os
import zipfile
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from smoothing_framework.storage import container
from smoothing_framework.storage.container import Arrays, Format, Header
from smoothing_framework.storage.fingerprints import fingerprint_run, match_run
from smoothing_framework.support import seeds
from smoothing_framework.support.files import PathLike, warn_if_disk_fails

_PLAIN = Format("smoothing-framework posterior", 1, "posterior's checkpoint")
_ZIPPED = attrs.evolve(_PLAIN, number=2)
MOST_PLAIN_VALUES = 100_000  # JSON takes a microsecond for each, and a zip a fiftieth of that


@attrs.frozen(eq=False)
class ChainFile:
    """With no path, it lives in memory only."""

    path: PathLike | None
    header: Header
    chains: list[Any]
    """`attrs` values with a `generator`, `draws` and a `state`. Their other fields are JSON."""

    @property
    def seed(self) -> seeds.Fixed:
        """The root of all the run's random numbers."""
        return seeds.Fixed(tuple(self.header["entropy"]))

    @classmethod
    def open(
        cls,
        path: PathLike | None,
        settings: dict[str, Any],
        probes: list[float],
        seed: seeds.Seed,
        chain_class: Callable[..., Any],
        laws: Mapping[str, float] | None = None,
    ) -> "ChainFile":
        """A new run, or the one at `path` if it has these settings. No seed means its seed."""
        entropy = list(seeds.fixed(seed).entropy)
        if path is None or not os.path.isfile(path):
            return cls(path, fingerprint_run(settings, entropy, probes, laws), [])

        def build(header: Header, arrays: Arrays) -> "ChainFile":
            def array(stored: Any) -> Any:
                return arrays[stored] if arrays else container.array_from_json(stored)

            chains = [
                _map_arrays(array, c) | {"generator": container.generator_state(c["generator"])}
                for c in header["chains"]
            ]
            kept = {key: header[key] for key in ("entropy", "probes", "settings")}
            kept["laws"] = header.get("laws", laws)  # an older file has none
            return cls(path, kept, [chain_class(**chain) for chain in chains])

        file = (_ZIPPED if zipfile.is_zipfile(path) else _PLAIN).read(path, build)
        seeded = None if seed is None else entropy
        match_run(file.header, settings, seeded, f"The checkpoint {path}", probes, laws)
        return file

    @warn_if_disk_fails()
    def write(self, chains: Sequence[Any]) -> None:
        """Replace the file atomically."""
        if self.path is None:
            return
        fields = [attrs.asdict(chain, recurse=False) for chain in chains]
        arrays: dict[str, Any] = {}

        def named(array: Any) -> str:
            arrays[name := str(len(arrays))] = array
            return name

        stored = [_map_arrays(named, chain) for chain in fields]
        if sum(map(np.size, arrays.values())) > MOST_PLAIN_VALUES:
            _ZIPPED.write(self.path, self.header | {"chains": stored}, arrays)
        else:
            stored = [_map_arrays(container.array_to_json, chain) for chain in fields]
            _PLAIN.write(self.path, self.header | {"chains": stored})


def _map_arrays(convert: Callable[[Any], Any], chain: Header) -> Header:
    state = chain["state"] and {name: convert(array) for name, array in chain["state"].items()}
    return chain | {"draws": convert(chain["draws"]), "state": state}
