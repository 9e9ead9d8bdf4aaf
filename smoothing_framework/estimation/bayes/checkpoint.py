"""Chains on disk, as JSON. docs/bayes.md has the format."""

import os
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from smoothing_framework.errors import CheckpointError
from smoothing_framework.estimation.bayes.chains import Chain
from smoothing_framework.storage.descriptions import describe, difference
from smoothing_framework.storage.documents import read_document, write_document
from smoothing_framework.support import seeds
from smoothing_framework.support.files import PathLike
from smoothing_framework.support.seeds import Seed

FORMAT = 1
_KIND = "smoothing-framework posterior"


@attrs.frozen(eq=False)
class ChainFile:
    """With no path, it lives in memory only."""

    path: PathLike | None
    header: dict[str, Any]
    chains: list[Chain]

    @property
    def seed(self) -> seeds.Fixed:
        """The root of all the run's random numbers."""
        return seeds.Fixed(tuple(self.header["entropy"]))

    @classmethod
    def open(
        cls, path: PathLike | None, settings: dict[str, Any], probes: list[float], seed: Seed
    ) -> "ChainFile":
        """A new run, or the one at `path`. `probes` are values of the prior's and model's code."""
        entropy = list(seeds.fixed(seed).entropy)
        if path is None or not os.path.exists(path):
            header = {
                "kind": _KIND,
                "format": FORMAT,
                "entropy": entropy,
                "probes": list(map(repr, probes)),
            }
            return cls(
                path, header | {"settings": {k: describe(v) for k, v in settings.items()}}, []
            )
        file = cls.read(path)
        changes = [difference(v, settings.get(k), k) for k, v in file.header["settings"].items()]
        stored = np.array(file.header["probes"], float)
        if stored.shape != np.shape(probes) or not np.allclose(stored, probes, 1e-8, 1e-12, True):
            changes.append("the priors or the model's code differ")
        if seed is not None and entropy != file.header["entropy"]:
            changes.append("the seed differs")
        if change := next(filter(None, changes), None):
            raise CheckpointError(
                f"The chains in {path} have other settings: {change}. Restore them to go on, or "
                "choose another file."
            )
        return file

    @classmethod
    def read(cls, path: PathLike) -> "ChainFile":
        """What the file holds."""

        def build(header: dict[str, Any]) -> "ChainFile":
            _ = header["entropy"], header["probes"], header["settings"]
            return cls(path, header, list(map(_chain, header.pop("chains"))))

        return read_document(path, _KIND, FORMAT, build, "holds no chains")

    def write(self, chains: Sequence[Chain]) -> None:
        """Replace the file atomically."""
        if self.path is not None:
            write_document(self.path, self.header | {"chains": list(map(_plain, chains))})


def _plain(chain: Chain) -> dict[str, Any]:
    def listed(value: Any) -> dict[str, Any]:
        array = np.asarray(value)
        return {"dtype": array.dtype.name, "shape": array.shape, "values": array.ravel().tolist()}

    state = None if chain.state is None else {k: listed(v) for k, v in chain.state.items()}
    return attrs.asdict(chain, recurse=False) | {"draws": listed(chain.draws), "state": state}


def _chain(stored: dict[str, Any]) -> Chain:
    def array(one: dict[str, Any]) -> Any:
        return np.array(one["values"], one["dtype"]).reshape(one["shape"])

    np.random.PCG64().state = stored["generator"]
    state = stored["state"] and {name: array(one) for name, one in stored["state"].items()}
    return attrs.evolve(Chain(**stored), draws=array(stored["draws"]), state=state)
