"""A study on disk: its settings and finished cells, as JSON. docs/clusters.md has the format."""

import json
import os
from typing import Any

import attrs
import numpy as np

from smoothing_framework.engine.runner import Job
from smoothing_framework.interfaces.models import checked
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.storage import fingerprints
from smoothing_framework.storage.container import Format, Header
from smoothing_framework.support import seeds
from smoothing_framework.support.files import PathLike, warn_if_disk_fails
from smoothing_framework.support.seeds import Seed

FORMAT = 1
_FORMAT = Format("smoothing-framework study", FORMAT, "study")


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
    header: Header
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
        smoothers = settings["smoothers"]
        settings = settings | {
            "smoothers": list(smoothers),
            "filter": job.problem.filter,
            "data": fingerprints.digest([job.observations]),
            **{f"smoother {label}": method for label, method in smoothers.items()},
        }
        # As text, since a list that is described as an array may grow.
        settings = {k: json.dumps(v) if isinstance(v, list) else v for k, v in settings.items()}
        if path is None or not os.path.isfile(path):
            x = checked.sample_initial(model, np.random.default_rng(0), fingerprints.N_PROBE_STATES)
            header = fingerprints.fingerprint(model, job.functional, _probe(job, x))
            header |= fingerprints.fingerprint_run(settings, entropy)
            return cls(path, header | {"probe_states": x.tolist()}, []), job
        file, what = cls.read(path), f"The study in {path}"
        probe = _probe(job, np.array(file.header["probe_states"]))
        functional = fingerprints.match(file.header, model, job.functional, probe, what)
        fingerprints.match_run(file.header, settings, None if seed is None else entropy, what)
        return file, job.with_functional(functional)

    @classmethod
    def read(cls, path: PathLike) -> "StudyFile":
        """What the file holds."""
        return _FORMAT.read(
            path, lambda header, _: cls(path, header, [Cell(**c) for c in header.pop("cells")])
        )

    @warn_if_disk_fails()
    def write(self) -> None:
        """Replace the file atomically."""
        if self.path is not None:
            cells = [
                attrs.asdict(cell) | {"estimates": cell.estimates.tolist()} for cell in self.cells
            ]
            _FORMAT.write(self.path, self.header | {"cells": cells})


def _probe(job: Job, x: Array) -> fingerprints.Probe:
    seen = fingerprints.first_seen([job.observations])
    return fingerprints.Probe(len(job.observations) - 1, x, seen)
