"""A posterior's chains on disk, as JSON. docs/bayes.md has the format."""

import os
from collections.abc import Callable, Sequence
from typing import Any

import attrs

from smoothing_framework.storage import container
from smoothing_framework.storage.container import Arrays, Format, Header
from smoothing_framework.storage.fingerprints import fingerprint_run, match_run
from smoothing_framework.support import seeds
from smoothing_framework.support.files import PathLike, warn_if_disk_fails

_FORMAT = Format("smoothing-framework posterior", 1, "posterior's checkpoint")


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
    ) -> "ChainFile":
        """A new run, or the one at `path` if it has these settings. No seed means its seed."""
        entropy = list(seeds.fixed(seed).entropy)
        if path is None or not os.path.isfile(path):
            return cls(path, fingerprint_run(settings, entropy, probes), [])

        def build(header: Header, arrays: Arrays) -> "ChainFile":
            chains = [chain_class(**_from_json(chain)) for chain in header["chains"]]
            return cls(path, {k: header[k] for k in ("entropy", "probes", "settings")}, chains)

        file = _FORMAT.read(path, build)
        seeded = None if seed is None else entropy
        match_run(file.header, settings, seeded, f"The checkpoint {path}", probes)
        return file

    @warn_if_disk_fails()
    def write(self, chains: Sequence[Any]) -> None:
        """Replace the file atomically."""
        if self.path is not None:
            fields = (attrs.asdict(chain, recurse=False) for chain in chains)
            stored = [_map_arrays(container.array_to_json, chain) for chain in fields]
            _FORMAT.write(self.path, self.header | {"chains": stored})


def _from_json(chain: Header) -> Header:
    generator = container.generator_state(chain["generator"])
    return _map_arrays(container.array_from_json, chain) | {"generator": generator}


def _map_arrays(convert: Callable[[Any], Any], chain: Header) -> Header:
    state = chain["state"] and {name: convert(array) for name, array in chain["state"].items()}
    return chain | {"draws": convert(chain["draws"]), "state": state}
