"""A stream on disk: a zip of .npy arrays and a JSON header. docs/streams.md gives the format."""

import json
import zipfile
from typing import Any

import attrs
import numpy as np

from smoothing_framework.errors import CheckpointError
from smoothing_framework.interfaces.filters.particles import ParticleSet
from smoothing_framework.interfaces.models.model import StateSpaceModel
from smoothing_framework.interfaces.smoothers.functionals import Functionals
from smoothing_framework.interfaces.smoothers.problem import Problem
from smoothing_framework.interfaces.smoothers.smoother import OnlineSmoother
from smoothing_framework.storage.descriptions import describe, difference, rebuild
from smoothing_framework.storage.fingerprints import Probe, fingerprint, match
from smoothing_framework.streaming.state import StreamState
from smoothing_framework.support.files import PathLike, atomic_write

FORMAT = 1
_KIND = "smoothing-framework stream"
_SET_ARRAYS = "particles", "log_weights", "weights", "ancestors"


@attrs.frozen(eq=False)
class Checkpoint:
    """A stream's state, with a description of what it ran."""

    header: dict[str, Any]
    state: StreamState

    @classmethod
    def of(
        cls, problem: Problem, smoother: OnlineSmoother, functional: Functionals, state: StreamState
    ) -> "Checkpoint":
        """The checkpoint of a running stream."""
        header = {
            "kind": _KIND,
            "format": FORMAT,
            "filter": describe(problem.filter),
            "smoother": describe(smoother),
            "n_particles": problem.n_particles,
            **fingerprint(problem.model, functional, _probe(state)),
        }
        return cls(header, state)

    def write(self, path: PathLike) -> None:
        """Replace `path` atomically."""
        state = self.state
        arrays = {f"statistics/{key}": value for key, value in state.statistics.items()}
        for k, current in enumerate(state.recent):
            present = (name for name in _SET_ARRAYS if getattr(current, name) is not None)
            arrays |= {f"recent/{k}/{name}": getattr(current, name) for name in present}
            arrays[f"recent/{k}/scalars"] = np.array(
                [current.log_evidence, current.ess, current.selection_ess]
            )
        if state.last_seen is not None:
            arrays["last_seen"] = state.last_seen[1]
        header = self.header | {
            "times": [current.t for current in state.recent],
            "statistics": list(state.statistics),
            "generators": state.generators,
            "forecast_entropy": state.forecast_entropy,
            "log_likelihood": state.log_likelihood,
            "n_missing": state.n_missing,
            "last_seen": state.last_seen and state.last_seen[0],
        }
        with atomic_write(path) as file, zipfile.ZipFile(file, "w") as archive:
            archive.writestr("header.json", json.dumps(header, indent=1))
            for name, array in arrays.items():
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)

    @classmethod
    def read(cls, path: PathLike) -> "Checkpoint":
        """The checkpoint in a file, whose checksums and shapes must all be right."""
        with open(path, "rb") as file:
            try:
                with zipfile.ZipFile(file) as archive:
                    if archive.testzip() is not None:
                        raise ValueError("a checksum is wrong")
                    header = json.loads(archive.read("header.json"))
                    if header["kind"] != _KIND:
                        raise ValueError(f"it holds a {header['kind']}")
                    if header["format"] <= FORMAT:
                        return cls(header, _read_state(header, archive))
            except Exception as fault:  # damage surfaces as any error of zip, JSON or NumPy
                raise CheckpointError(
                    f"{path} is truncated, damaged or not a stream checkpoint ({fault})."
                ) from None
        raise CheckpointError.too_new(path, header["format"], FORMAT)

    def match(self, model: StateSpaceModel, functional: Functionals) -> Functionals:
        """Raise unless these are what the stream ran. A dict comes back in the saved order."""
        return match(self.header, model, functional, _probe(self.state), "The checkpoint")

    def options(self, filter: Any, smoother: Any) -> dict[str, Any]:
        """The arguments that make a stream like the saved one."""
        return {
            "filter": self._component("filter", filter),
            "smoother": self._component("smoother", smoother),
            "n_particles": self.header["n_particles"],
        }

    def _component(self, kind: str, given: Any) -> Any:
        """The stream's "filter" or "smoother": `given` if it matches, or else rebuilt by name."""
        stored = self.header[kind]
        component = rebuild(stored) if given is None else given
        if component is None:
            raise CheckpointError(
                f"The checkpoint's {kind}, {stored['name']}, cannot be rebuilt from installed "
                f"components. Pass it to load as {kind}=."
            )
        if change := difference(stored, component, f"the {kind}"):
            raise CheckpointError(f"The checkpoint was saved with another {kind}: {change}.")
        return component


def _read_state(header: dict[str, Any], archive: zipfile.ZipFile) -> StreamState:
    def load(name: str) -> Any:
        with archive.open(f"{name}.npy") as member:
            return np.lib.format.read_array(member, allow_pickle=False)

    recent, n = [], header["n_particles"]
    for k, t in enumerate(header["times"]):
        x, log_weights, weights = (load(f"recent/{k}/{name}") for name in _SET_ARRAYS[:3])
        resampled = f"recent/{k}/ancestors.npy" in archive.namelist()
        ancestors = load(f"recent/{k}/ancestors").astype(np.intp) if resampled else None
        if any(a is not None and len(a) != n for a in (x, log_weights, weights, ancestors)):
            raise ValueError(f"the particles of t={t} do not number {n}")
        scalars = load(f"recent/{k}/scalars").tolist()
        recent.append(ParticleSet(t, x, log_weights, weights, ancestors, *scalars))
    seen = header["last_seen"]
    return StreamState(
        generators=tuple(header["generators"]),
        forecast_entropy=tuple(header["forecast_entropy"]),
        statistics={key: load(f"statistics/{key}") for key in header["statistics"]},
        recent=tuple(recent),
        log_likelihood=header["log_likelihood"],
        n_missing=header["n_missing"],
        last_seen=None if seen is None else (seen, load("last_seen")[()]),
    )


def _probe(state: StreamState) -> Probe | None:
    """The three heaviest particles."""
    if not state.recent:
        return None
    now = state.recent[-1]
    return Probe(now.t, now.particles[np.argsort(-now.weights, kind="stable")[:3]], state.last_seen)
