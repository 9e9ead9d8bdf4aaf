"""A study on disk: its settings and finished cells, as JSON. docs/clusters.md has the format."""

import json
import os
from typing import Any

import attrs
import numpy as np

from smoothing_framework.engine.runner import Job
from smoothing_framework.errors import CheckpointError
from smoothing_framework.interfaces.models import checked
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.storage.descriptions import describe, difference
from smoothing_framework.storage.documents import read_document, write_document
from smoothing_framework.storage.fingerprints import Probe, fingerprint, match
from smoothing_framework.support import seeds
from smoothing_framework.support.files import PathLike
from smoothing_framework.support.seeds import Seed

FORMAT = 1
_KIND = "smoothing-framework study"


@attrs.frozen(eq=False)
class Cell:
    """The replicates of one smoother on Y_0..Y_T."""

    smoother: str
    T: int
    n_particles: int
    labels: list[str]
    estimates: Array = attrs.field(converter=np.asarray, repr=False)
    """(replicates, len(labels))."""
    seconds: float
    """The median time of a run."""


@attrs.frozen(eq=False)
class StudyFile:
    """With no path, it lives in memory only."""

    path: PathLike | None
    header: dict[str, Any]
    cells: list[Cell]

    @property
    def entropy(self) -> list[int]:
        """The root of every run's seed."""
        return list(self.header["entropy"])

    @classmethod
    def open(
        cls, path: PathLike | None, job: Job, settings: dict[str, Any], seed: Seed
    ) -> tuple["StudyFile", Job]:
        """A new study, or the one at `path` if its settings are these. No seed means its seed."""
        model, entropy = job.problem.model, seeds.spawn(seed, 1)[0].generate_state(4).tolist()
        settings = settings | {
            "filter": job.problem.filter,
            "data": describe(job.observations.values)["sha256"],
        }
        settings |= {"smoothers": list(settings["smoothers"])} | {
            f"smoother {label}": method for label, method in settings["smoothers"].items()
        }
        plain = {key: json.dumps(v) if isinstance(v, list) else v for key, v in settings.items()}
        if path is None or not os.path.exists(path):
            x = checked.sample_initial(model, np.random.default_rng(0), 3)
            header = {
                "kind": _KIND,
                "format": FORMAT,
                "entropy": entropy,
                "probe_states": x.tolist(),
            }
            header |= fingerprint(model, job.functional, _probe(job, x))
            header["settings"] = {key: describe(value) for key, value in plain.items()}
            return cls(path, header, []), job
        file = cls.read(path)
        probe = _probe(job, np.array(file.header["probe_states"]))
        functional = match(file.header, model, job.functional, probe, f"The study in {path}")
        changes = [difference(v, plain.get(key), key) for key, v in file.header["settings"].items()]
        if seed is not None and entropy != file.entropy:
            changes.append("the seed differs")
        if change := next(filter(None, changes), None):
            raise CheckpointError(
                f"The study in {path} has other settings: {change}. Restore them to resume it, or "
                "choose another file."
            )
        return file, job.with_functional(functional)

    @classmethod
    def read(cls, path: PathLike) -> "StudyFile":
        """What the file holds."""

        def build(header: dict[str, Any]) -> "StudyFile":
            return cls(path, header, [Cell(**cell) for cell in header.pop("cells")])

        return read_document(path, _KIND, FORMAT, build, "not a study")

    def write(self) -> None:
        """Replace the file atomically."""
        if self.path is not None:
            cells = [
                attrs.asdict(cell) | {"estimates": cell.estimates.tolist()} for cell in self.cells
            ]
            write_document(self.path, self.header | {"cells": cells})


def _probe(job: Job, x: Array) -> Probe:
    seen = next(((t, y) for t, y in enumerate(job.observations) if y is not None), None)
    return Probe(len(job.observations) - 1, x, seen)
