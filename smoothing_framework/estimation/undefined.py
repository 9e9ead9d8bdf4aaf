"""Parameter values at which a model returns NaN. To a search they look like a bound."""

import math
from collections.abc import Sequence

import numpy as np

from smoothing_framework.engine.settings import Settings
from smoothing_framework.errors import ComponentError
from smoothing_framework.estimation import selection
from smoothing_framework.estimation.objective import Evaluation, Objective
from smoothing_framework.interfaces.models.model import StateSpaceModel
from smoothing_framework.interfaces.models.observations import Observations
from smoothing_framework.interfaces.structure import Structure
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.parameters.coordinates import magnitudes

_PARTICLES = 200  # in a run that looks for a model's faults: fewer are no quicker
_DECADE = math.log(10)  # a step of the walk to a bound
_ROUGHLY = 0.5  # of a coordinate's magnitude: how near a fit that has failed may be to the cause


@np.errstate(all="ignore")
def fault_of(model: StateSpaceModel, series: Sequence[Observations]) -> str:
    """What is wrong with the model's output, on states that it reaches; or "".

    A grid or a guide also asks for states that the model cannot reach, so it takes a NaN to mean a
    density of zero. A bootstrap filter, on a seed of its own, tells the two apart.
    """
    seeds = np.random.SeedSequence(0).spawn(len(series))
    try:
        if not Structure.of(model).linear_gaussian:
            selection.bind(selection.general(Settings()), model, series, seeds, _PARTICLES)
    except (*selection.FAILURES, ValueError) as fault:
        return str(fault) if isinstance(fault, ComponentError) else ""
    return ""


def fault_at(objective: Objective, u: Array) -> str:
    """`fault_of` the model at u, if there is one."""
    parameters = objective.parameters
    return fault_of(parameters.model(u), objective.series) if parameters.accepts(u) else ""


def fault_near(objective: Objective, u: Array, reach: Array | None = None) -> str:
    """Where the model fails, within this `reach` of u along some coordinate, and how; or ""."""
    parameters = objective.parameters
    reach = _ROUGHLY * magnitudes(u, parameters.logarithmic) if reach is None else reach
    for k in np.flatnonzero(reach).tolist():
        for there in (u + sign * reach * (np.arange(len(u)) == k) for sign in (1, -1)):
            if fault := fault_at(objective, there):
                values = parameters.flat(there)
                entry = int(np.abs(values - parameters.flat(u)).argmax())
                place = f"{parameters.layout.labels()[entry]}={values[entry]:.4g}"
                return f"the model fails at {place}: {fault}"
    return ""


def fault_behind(objective: Objective, maximum: Evaluation, share: float = 0.0) -> str:
    """`fault_near` a supposed maximum, if the search met a point that has no likelihood.

    It looks a decade from a bound or a plateau, and otherwise this `share` of a standard error.
    """
    if not objective.failed:
        return ""
    u, logarithmic = maximum.u, objective.parameters.logarithmic
    errors = np.sqrt(maximum.covariance.diagonal()) if maximum.covariance.size else maximum.scales
    errors = errors if errors.size else _ROUGHLY * magnitudes(u, logarithmic)
    flat = ~maximum.free | (logarithmic & (errors >= 1))
    return fault_near(objective, u, np.where(flat, _DECADE, share * errors))
