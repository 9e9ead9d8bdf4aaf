"""`sf.smooth` and `sf.smooth_many`: one run here, or many on an executor."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from smoothing_framework.accuracy.replicates import try_replicates
from smoothing_framework.engine import registry
from smoothing_framework.engine.choice import Choice
from smoothing_framework.engine.results import SmoothingResult
from smoothing_framework.engine.runner import Job
from smoothing_framework.engine.settings import Settings
from smoothing_framework.errors import InputError
from smoothing_framework.interfaces.filters.filter import ForwardFilter
from smoothing_framework.interfaces.models.labelled import as_pandas, columns_of
from smoothing_framework.interfaces.models.model import StateSpaceModel
from smoothing_framework.interfaces.models.order import warning_once
from smoothing_framework.interfaces.smoothers.functionals import Functionals
from smoothing_framework.interfaces.smoothers.smoother import BackwardSmoother
from smoothing_framework.support import seeds
from smoothing_framework.support.parallel import Executor
from smoothing_framework.support.seeds import Seed
from smoothing_framework.support.spelling import suggests_keywords


@suggests_keywords
def smooth(
    model: StateSpaceModel,
    observations: Any,
    functional: Functionals = None,
    *,
    filter: str | ForwardFilter | None = None,
    smoother: str | BackwardSmoother | None = None,
    n_particles: int | None = None,
    seed: Seed = None,
    replicates: int | None = None,
    executor: Executor = None,
) -> SmoothingResult:
    """Estimate E[sum over t of h_t(X_{t-r}, ..., X_t) | Y_0..Y_T].

    With neither `filter` nor `smoother`, a finite state and a linear Gaussian vector get their
    exact answer. Any other model, and any call that gives `n_particles` (by default 1000) or
    `replicates`, gets the bootstrap filter and FFBSi, and a stronger method if they fail.
    `.method` names what ran, and `.reliable` says how it went.

    With no functional the estimate is the sum of the states; a dict of functionals gives a dict.
    Two or more `replicates` give an error bar; as many again run with a quarter of the particles,
    to measure the bias. They run on the `executor`, with the same numbers on any.
    """
    settings = _settings(filter, smoother, n_particles, seed, replicates, executor)
    job = Job.of(model, observations, functional, settings)
    choice: Choice[SmoothingResult] = Choice(job, settings)
    shared = seeds.fixed(seed)
    if settings.replicates > 1:
        _replicate_until_chosen([choice], [shared], settings)
    while attempt := choice.attempt:
        choice.report(attempt.call(attempt.job.run, shared, attempt.stop_early))
    choice.result._warn(not settings.automatic)
    return choice.result


@suggests_keywords
def smooth_many(
    model: StateSpaceModel,
    series: Iterable[Any],
    functional: Functionals = None,
    *,
    filter: str | ForwardFilter | None = None,
    smoother: str | BackwardSmoother | None = None,
    n_particles: int | None = None,
    seed: Seed = None,
    replicates: int | None = None,
    executor: Executor = None,
) -> list[SmoothingResult]:
    """`smooth` for each of several independent series, of any lengths, on an executor.

    A DataFrame, or a table of xarray, is a series for each column.
    """
    settings = _settings(filter, smoother, n_particles, seed, replicates, executor)
    choices: list[Choice[SmoothingResult]] = []
    with warning_once():
        for k, observations in enumerate(_each_series(model, series)):
            try:
                choices.append(Choice(Job.of(model, observations, functional, settings), settings))
            except InputError as error:
                raise type(error)(f"Series {k}: {error}") from None
    if not choices:
        raise InputError("The list of series is empty.")
    _replicate_until_chosen(choices, seeds.spawn(seed, len(choices)), settings)
    for k, choice in enumerate(choices):
        choice.result._warn(not settings.automatic, preface=f"Series {k}:")
    return [choice.result for choice in choices]


def _settings(
    filter: Any, smoother: Any, n: int | None, seed: Seed, count: int | None, executor: Executor
) -> Settings:
    sizes = {"n_particles": n, "replicates": count}
    given: dict[str, Any] = {name: size for name, size in sizes.items() if size is not None}
    return Settings(filter, smoother, seed=seed, executor=executor, sized=bool(given), **given)


def _each_series(model: StateSpaceModel, series: Any) -> Iterable[Any]:
    if columns := columns_of(series):
        shape = registry.resolve(StateSpaceModel, model).observation_shape
        if shape and math.prod(shape) > 1 and columns[0].ndim == 1:
            raise InputError(
                f"smooth_many takes each column for a series, and this model sees {shape[0]} "
                "numbers at a time. Pass a list of DataFrames, or give this one to sf.smooth."
            )
        return columns
    series = as_pandas(series)
    if isinstance(series, Mapping) or hasattr(series, "get_group"):
        how = "list(series.values())" if isinstance(series, Mapping) else "[g for _, g in groups]"
        raise InputError(f"smooth_many takes a list of series, with no keys: pass {how}.")
    items = list(series) if isinstance(series, Iterable) else [series]
    if items and all(item is None or np.isscalar(item) for item in items):
        raise InputError("smooth_many takes a list of series. For one series, use sf.smooth.")
    return items


def _replicate_until_chosen(
    choices: Sequence[Choice[SmoothingResult]],
    job_seeds: Sequence["Seed | seeds.Fixed"],
    settings: Settings,
) -> None:
    """In rounds: each series that has no answer yet runs all its replicates by its next method."""
    while rows := [(c, c.attempt, s) for c, s in zip(choices, job_seeds, strict=True) if c.attempt]:
        waiting, attempts, some = zip(*rows, strict=True)
        results = try_replicates(attempts, some, settings.replicates, settings.executor)
        for choice, result in zip(waiting, results, strict=True):
            choice.report(result)
