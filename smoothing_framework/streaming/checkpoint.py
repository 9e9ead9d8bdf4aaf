"""A stream on disk: a zip of .npy arrays and a JSON header. docs/streams.md gives the format."""

import contextlib
from typing import Any

import attrs
import numpy as np

from smoothing_framework.errors import CheckpointError, SmoothingError
from smoothing_framework.interfaces.filters.families import Families
from smoothing_framework.interfaces.filters.particles import ParticleSet
from smoothing_framework.interfaces.models.model import StateSpaceModel
from smoothing_framework.interfaces.smoothers.functionals import Functionals
from smoothing_framework.interfaces.smoothers.problem import Problem
from smoothing_framework.interfaces.smoothers.smoother import OnlineSmoother, Statistics
from smoothing_framework.interfaces.smoothers.solver import OnlineSolver
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.storage.container import (
    Arrays,
    Format,
    Header,
    array_from_json,
    array_to_json,
    generator_state,
)
from smoothing_framework.storage.descriptions import describe, difference, rebuild
from smoothing_framework.storage.fingerprints import N_PROBE_STATES, Probe, fingerprint, match
from smoothing_framework.streaming.checks import Checks
from smoothing_framework.streaming.state import StreamState
from smoothing_framework.support.files import PathLike

FORMAT = 2
_FORMAT = Format("smoothing-framework stream", FORMAT, "stream checkpoint")
_PROBE_STEPS, _RTOL = 8, 1e-8  # enough for each law to count; another machine rounds otherwise
_SET_ARRAYS = "particles", "log_weights", "weights", "ancestors"


@attrs.frozen(eq=False)
class Checkpoint:
    """A stream's state, with a description of what it ran."""

    header: Header
    state: StreamState

    @classmethod
    def of(
        cls,
        problem: Problem,
        smoother: OnlineSmoother,
        functional: Functionals,
        state: StreamState,
        solver: OnlineSolver | None = None,
    ) -> "Checkpoint":
        """The checkpoint of a running stream."""
        if solver and state.n_observations:
            t = state.n_observations - 1
            points = _heaviest(*next(solver.filtered(t, state.statistics).weighted_points()))
        else:
            points = None
        header = {
            "filter": describe(problem.filter),
            "smoother": describe(smoother),
            "n_particles": problem.n_particles,
            "probe_states": None if points is None else array_to_json(points),
            "solver_probe": _solver_probe(solver, state),
        }
        return cls(header | fingerprint(problem.model, functional, _probe(header, state)), state)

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
        if families := state.checks.families:
            arrays |= {f"families/{name}": array for name, array in families.arrays().items()}
        header = self.header | {
            "times": [current.t for current in state.recent],
            "statistics": list(state.statistics),
            "generators": state.generators,
            "forecast_entropy": state.forecast_entropy,
            "log_likelihood": state.log_likelihood,
            "n_missing": state.n_missing,
            "last_seen": state.last_seen and state.last_seen[0],
            "n_observations": state.n_observations,
            "doubts": dict(state.checks.doubts),
            "warned_at": state.checks.warned_at,
        }
        _FORMAT.write(path, header, arrays)

    @classmethod
    def read(cls, path: PathLike) -> "Checkpoint":
        """The checkpoint in a file, whose checksums and shapes must all be right."""
        return _FORMAT.read(path, lambda header, arrays: cls(header, _read_state(header, arrays)))

    def match(self, model: StateSpaceModel, functional: Functionals) -> Functionals:
        """Raise unless these are what the stream ran. A dict comes back in the saved order."""
        probe = _probe(self.header, self.state)
        return match(self.header, model, functional, probe, "The checkpoint")

    def match_solver(self, solver: OnlineSolver | None) -> None:
        """Raise unless it gives the numbers that it gave. Its model may have no densities."""
        stored, now = self.header.get("solver_probe", []), _solver_probe(solver, self.state)
        if len(stored) != len(now) or not np.allclose(stored, now, _RTOL, equal_nan=True):
            raise CheckpointError("The checkpoint was saved for another model: its laws differ.")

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


def _read_state(header: Header, arrays: Arrays) -> StreamState:
    recent, n = [], header["n_particles"]
    for k, t in enumerate(header["times"]):
        x, log_weights, weights = (arrays[f"recent/{k}/{name}"] for name in _SET_ARRAYS[:3])
        ancestors = arrays.get(f"recent/{k}/ancestors")
        ancestors = None if ancestors is None else ancestors.astype(np.intp)
        if any(a is not None and len(a) != n for a in (x, log_weights, weights, ancestors)):
            raise ValueError(f"the particles of t={t} do not number {n}")
        scalars = arrays[f"recent/{k}/scalars"].tolist()
        recent.append(ParticleSet(t, x, log_weights, weights, ancestors, *scalars))
    seen = header["last_seen"]
    filter_state, smoother_state = map(generator_state, header["generators"])
    return StreamState(
        generators=(filter_state, smoother_state),
        forecast_entropy=tuple(header["forecast_entropy"]),
        statistics={key: arrays[f"statistics/{key}"] for key in header["statistics"]},
        recent=tuple(recent),
        log_likelihood=header["log_likelihood"],
        n_missing=header["n_missing"],
        last_seen=None if seen is None else (seen, arrays["last_seen"][()]),
        n_observations=(length := header.get("n_observations", recent[-1].t + 1 if recent else 0)),
        checks=_read_checks(header, arrays, length),
    )


def _read_checks(header: Header, arrays: Arrays, length: int) -> Checks:
    """Format 1 has none, so they start where it ends."""
    if header["format"] == 1:
        return Checks(families=Families(header["n_particles"], length))
    own = {k.removeprefix("families/"): a for k, a in arrays.items() if k.startswith("families/")}
    families = Families.from_arrays(own) if own else None
    return Checks(header["doubts"], families, header["warned_at"])


def _probe(header: Header, state: StreamState) -> Probe | None:
    if not state.n_observations:
        return None
    if state.recent:
        x = _heaviest(state.recent[-1].particles, state.recent[-1].weights)
    else:
        x = array_from_json(header["probe_states"])
    return Probe(state.n_observations - 1, x, state.last_seen)


def _heaviest(x: Array, weights: Array) -> Array:
    return np.asarray(x[np.argsort(-weights, kind="stable")[:N_PROBE_STATES]])


def _solver_probe(solver: OnlineSolver | None, state: StreamState) -> list[float]:
    """Its log-likelihood's terms, if the first few rows were all the last one that was seen."""
    terms: list[float] = []
    if solver and state.last_seen:
        statistics: Statistics = {}
        with contextlib.suppress(SmoothingError, LookupError):  # the model may rule such rows out
            for t in range(min(state.n_observations, _PROBE_STEPS)):
                rng = np.random.default_rng(0)
                statistics, term = solver.update(rng, t, statistics, state.last_seen[1])
                terms.append(float(term))
    return terms
