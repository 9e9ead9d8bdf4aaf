"""Replicates over a grid of smoothers, series lengths and particle counts."""

import functools
import itertools
import zlib
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from smoothing_framework.accuracy.replicates import outcome
from smoothing_framework.accuracy.study_file import Cell, StudyFile
from smoothing_framework.engine import registry
from smoothing_framework.engine.runner import Job
from smoothing_framework.engine.settings import Settings, require_replicates
from smoothing_framework.errors import InputError
from smoothing_framework.interfaces.fields import as_count
from smoothing_framework.interfaces.filters.filter import ForwardFilter
from smoothing_framework.interfaces.models.model import StateSpaceModel
from smoothing_framework.interfaces.smoothers.functionals import Functionals
from smoothing_framework.interfaces.smoothers.smoother import BackwardSmoother
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.support.files import PathLike
from smoothing_framework.support.parallel import Executor, as_completed
from smoothing_framework.support.seeds import Seed
from smoothing_framework.support.spelling import suggests_keywords

if TYPE_CHECKING:
    import pandas as pd

_RUNS_A_TASK = 10  # so that short runs share the cost of sending a job to a worker
Smoothers = Iterable[str | BackwardSmoother] | Mapping[str, str | BackwardSmoother]


@attrs.frozen(eq=False, repr=False)
class Study:
    """The cells of a grid."""

    cells: tuple[Cell, ...]

    @classmethod
    def load(cls, path: PathLike) -> "Study":
        """The cells that a study's file holds so far."""
        return cls(tuple(StudyFile.read(path).cells))

    def to_frame(self) -> "pd.DataFrame":
        """A row for each cell and each entry of the functional."""
        import pandas as pd

        rows = [
            (c.smoother, c.T, c.n_particles, label, values.mean(), values.var(ddof=1), c.seconds)
            for c in self.cells
            for label, values in zip(c.labels, c.estimates.T, strict=True)
        ]
        return pd.DataFrame(
            rows, columns=["smoother", "T", "N", "quantity", "mean", "variance", "seconds"]
        )

    def __repr__(self) -> str:
        return f"Study({len(self.cells)} cells)"


@suggests_keywords
def run_study(
    model: StateSpaceModel,
    observations: Any,
    functional: Functionals = None,
    *,
    horizons: Iterable[int],
    n_particles: Iterable[int],
    smoothers: Smoothers = ("ffbsi", "path-space"),
    filter: str | ForwardFilter = "bootstrap",
    replicates: int = 100,
    seed: Seed = None,
    executor: Executor = None,
    path: PathLike | None = None,
) -> Study:
    """Measure how the estimate varies with T and N; a horizon T takes Y_0..Y_T of the data.

    With a `path`, each finished cell is saved there, and the same call goes on from those. A dict
    of `smoothers` labels them.
    """
    methods, count = _labelled(smoothers), as_count("replicates", replicates, minimum=2)
    lengths, sizes = _axis("horizons", horizons, 0), _axis("n_particles", n_particles, 1)
    shared = Settings(filter, next(iter(methods.values())), 1, seed, count, executor)
    whole = Job.of(model, observations, functional, shared)
    if max(lengths) >= len(whole.observations):
        raise InputError(
            f"A horizon of {max(lengths)} needs {max(lengths) + 1} observations; there are "
            f"{len(whole.observations)}."
        )
    require_replicates(count * len(methods) * len(lengths) * len(sizes))
    settings = {
        "smoothers": methods,
        "horizons": lengths,
        "n_particles": sizes,
        "replicates": count,
    }
    file, whole = StudyFile.open(path, whole, settings, seed)
    grid = list(itertools.product(methods, lengths, sizes))
    cells = {(cell.smoother, cell.T, cell.n_particles): cell for cell in file.cells}

    tasks, owners = [], []
    for label, horizon, n in (key for key in grid if key not in cells):
        job = attrs.evolve(whole, smoother=methods[label]).truncated(horizon + 1).resized(n)
        entropy = [*file.entropy, zlib.crc32(label.encode()), horizon, n]
        run_seeds = np.random.SeedSequence(entropy).spawn(count)
        for start in range(0, count, _RUNS_A_TASK):
            tasks.append(functools.partial(_run_some, job, run_seeds[start : start + _RUNS_A_TASK]))
            owners.append((label, horizon, n))
    file.write()

    parts: dict[tuple[str, int, int], dict[int, Array]] = defaultdict(dict)
    with as_completed(tasks, executor, "study") as done:
        for k, (labels, table) in done:
            key = owners[k]
            parts[key][k] = table
            if sum(map(len, parts[key].values())) == count:
                rows = np.concatenate([part for _, part in sorted(parts.pop(key).items())])
                cells[key] = Cell(*key, labels, rows[:, 1:], float(np.median(rows[:, 0])))
                file.cells.append(cells[key])
                file.write()
    return Study(tuple(cells[key] for key in grid))


def _run_some(job: Job, run_seeds: Sequence[np.random.SeedSequence]) -> tuple[list[str], Array]:
    """The entries' labels, and a row of seconds and estimates for each run."""
    job = job.prepared()
    found = [outcome(job, seed) for seed in run_seeds]
    return found[0].layout.labels(), np.array([[one.seconds, *one.values] for one in found])


def _axis(name: str, values: Any, minimum: int) -> list[int]:
    given = values if isinstance(values, Iterable) else [values]
    counts = sorted({as_count(name, value, minimum) for value in given})
    if not counts:
        raise InputError(f"{name} is empty.")
    return counts


def _labelled(smoothers: Smoothers) -> dict[str, BackwardSmoother]:
    if isinstance(smoothers, Mapping):
        methods = {str(key): registry.resolve(BackwardSmoother, s) for key, s in smoothers.items()}
    else:
        given = [smoothers] if isinstance(smoothers, str | BackwardSmoother) else list(smoothers)
        methods = {m.label: m for m in (registry.resolve(BackwardSmoother, s) for s in given)}
        if len(methods) < len(given):
            raise InputError("Two smoothers have one name; pass a dict, to label them.")
    if not methods:
        raise InputError("smoothers is empty.")
    return methods
