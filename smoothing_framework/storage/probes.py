"""Values of the code that a posterior rests on, by which its checkpoint shows an edit.

A probe may call that code where it fails, and then leaves the value out. The run itself reports any
real fault.
"""

import contextlib
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import attrs
import numpy as np

from smoothing_framework.errors import SmoothingError
from smoothing_framework.interfaces.likelihood import LikelihoodMethod
from smoothing_framework.interfaces.models import checked
from smoothing_framework.interfaces.models.gaussian import initial_parts
from smoothing_framework.interfaces.models.model import StateSpaceModel
from smoothing_framework.interfaces.models.observations import Observations
from smoothing_framework.interfaces.structure import Structure
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.parameters.coordinates import magnitudes
from smoothing_framework.parameters.priors import JointPrior
from smoothing_framework.storage.fingerprints import N_PROBE_STATES, first_seen
from smoothing_framework.support import faults

_TIMES, _PARTICLES, _MOST_TERMS = 10, 100, 64  # few, so that a likelihood's probe is quick
_OFFSET = 1000.0  # on its terms: a match then allows 1e-5, as a quadrature may pick other nodes
_PATHS = 64  # at each time, so that an edit to a rare branch of a simulator is likely to show
_STEPS = 10  # of a path, so that chaos cannot magnify another machine's rounding
_SHIFTS = np.sinh(np.linspace(-3, 3, 25))  # along each coordinate: out to 10 times a large change
_BISECTIONS = 16  # of the gap in which a prior's support ends


def probe_start(prior: JointPrior, series: Iterable[Observations]) -> list[float]:
    """Values of the prior about the start, and of the model's densities at states of 0 and 1."""
    start = prior.parameters.start
    model, direction = prior.parameters.model(start), np.cos(np.arange(len(start)))
    found = [prior.log_density(start + shift * direction) for shift in (0, 0.5, -1)]
    if (structure := Structure.of(model)).initial.diffuse:
        x = np.zeros((N_PROBE_STATES, *structure.state_shape))
    else:
        x = checked.sample_initial(model, np.random.default_rng(0), N_PROBE_STATES)
    x = np.zeros_like(x) + np.arange(len(x)).reshape(-1, *[1] * (x.ndim - 1)) % 2
    with contextlib.suppress(SmoothingError, LookupError, ValueError), np.errstate(all="ignore"):
        if (seen := first_seen(series)) is not None:
            found += checked.log_observation(model, seen[0], x, seen[1]).tolist()
        found += checked.log_transition(model, 1, x, np.roll(x, 1, axis=0)).tolist()
    return found


def probe_likelihood(
    method: LikelihoodMethod, model: StateSpaceModel, series: Iterable[Observations]
) -> list[float]:
    """Its terms on the first few observations, on a fixed seed."""
    y = max(series, key=lambda one: len(one.times_seen))
    end = max(y.times_seen[:_TIMES], default=0) + 1
    y, rng = attrs.evolve(y, values=y.values[:end].copy(), index=None), np.random.default_rng(0)
    # It may refuse so short a series, or this start.
    with faults.tolerated(method), np.errstate(all="ignore"):
        terms = method.bind(rng, model, y, _PARTICLES, None, False).terms
        return [_OFFSET + float(term) for term in terms[-_MOST_TERMS:]]
    return []


class _Sums(defaultdict[str, float]):
    """A checksum for each name, which rounding moves only a little."""

    def add(self, name: str, *arrays: Any) -> None:
        values = np.concatenate([np.ravel(one) for one in arrays if one is not None], dtype=float)
        if not math.isfinite(values.sum()):
            values = np.nan_to_num(values, nan=1e3, posinf=1e4, neginf=-1e4)  # to drown no others
        # The differences show a change of spread beside a large mean.
        sizes = np.arcsinh(np.concatenate([values, values[1:] - values[:-1]]))
        self[name] += float((abs(sizes) + sizes / 2) @ (2 + np.cos(np.arange(len(sizes)))))


@np.errstate(all="ignore")
def probe_laws(prior: JointPrior, series: Sequence[Observations]) -> dict[str, float]:
    """A checksum of the prior over a wide range, and of each of the model's laws at every time."""
    parameters, sums = prior.parameters, _Sums(float)
    start, sizes = parameters.start, magnitudes(parameters.start, parameters.logarithmic)
    for direction in np.diag(sizes):
        sums.add("the prior", *_along(prior.log_density, start, direction))
        sums.add("the prior's support", parameters.flat(start + direction))
    # An edit may not show at the start, as from sigma to sigma**2 where that is 1.
    nearby, length = start + 0.1 * sizes * np.cos(np.arange(len(start))), max(map(len, series))
    for u, end in (start, length), (nearby, min(length, _STEPS)):
        if parameters.accepts(u):
            with faults.tolerated(model=(model := parameters.model(u))):
                _add_laws(sums, model, series, end)
    return dict(sums)


def _along(
    log_density: Callable[[Array], float], start: Array, direction: Array
) -> tuple[list[float], list[float]]:
    """Its values on a line, and where on that line its support ends."""

    def at(shift: float) -> float:
        with contextlib.suppress(Exception):
            return log_density(start + shift * direction)
        return -math.inf

    values, ends = list(map(at, _SHIFTS)), []
    for k in np.flatnonzero(np.diff(np.isfinite(values))).tolist():
        low, high = _SHIFTS[k : k + 2]
        for _ in range(_BISECTIONS):
            same = math.isfinite(at(middle := (low + high) / 2)) == math.isfinite(values[k])
            low, high = (middle, high) if same else (low, middle)
        ends.append(low)
    return values, ends


def _add_laws(sums: _Sums, model: Any, series: Sequence[Observations], end: int) -> None:
    """A Gaussian law goes by its moments: the root of a singular one differs between machines."""
    structure, rng = Structure.of(model), np.random.default_rng(0)

    def scattered(mean: Array, variances: Array) -> Array:
        return np.asarray(mean + np.sqrt(variances) * rng.standard_normal((_PATHS, *shape)))

    shape, gaussian = structure.state_shape, structure.transition.gaussian
    if structure.initial.affine:
        mean, noise, diffuse = initial_parts(model)
        sums.add("the initial law", mean, noise.matrix, diffuse)
        x = first = scattered(mean, noise.matrix.diagonal())
    else:
        sums.add("the initial law", x := checked.sample_initial(model, rng, _PATHS))
        first = x
        with faults.tolerated(model=model):
            sums.add("the initial law", checked.log_initial(model, x))
    sums["the transition"] += 0  # so that it comes before the observation, which an edit moves too
    for t in range(end):
        before = x if t % _STEPS else first
        with faults.tolerated(model=model):  # these states may lie outside a support
            if t and gaussian:
                mean = checked.transition_mean(model, t, before)
                sds = np.sqrt((matrix := model.transition_factors(t).matrix).diagonal())
                sums.add("the transition", mean, matrix, sds)
                x = scattered(mean, sds**2)
            elif t:
                x = checked.sample_transition(model, rng, t, before)
                sums.add("the transition", x)
                if structure.transition.has_density:
                    sums.add("the transition", checked.log_transition(model, t, before, x))
        for y in (one.rows[t] for one in series if t < len(one) and one.rows[t] is not None):
            with faults.tolerated(model=model):
                if structure.observation.affine:  # which may have no density
                    parts = *model.linear_observation(t), model.linear_observation_offset(t)
                else:
                    parts = (checked.log_observation(model, t, x, y),)
                sums.add("the observation's law", *parts)
