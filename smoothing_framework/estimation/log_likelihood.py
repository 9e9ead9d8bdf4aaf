"""`sf.log_likelihood`."""

import copy
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np

from smoothing_framework.engine import registry
from smoothing_framework.engine.diagnostics import Doubts, lasting_collapse, warn_of
from smoothing_framework.engine.forward_summaries import pooled_terms
from smoothing_framework.engine.settings import Settings, require_replicates
from smoothing_framework.errors import ComponentError
from smoothing_framework.estimation import selection
from smoothing_framework.estimation.objective import pooled, unsteady
from smoothing_framework.interfaces.likelihood import Accuracy, LikelihoodMethod
from smoothing_framework.interfaces.models import panel
from smoothing_framework.interfaces.models.model import StateSpaceModel
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.support import seeds
from smoothing_framework.support.parallel import Executor
from smoothing_framework.support.seeds import Seed
from smoothing_framework.support.spelling import suggests_keywords


@attrs.frozen(eq=False, slots=False)
class LogLikelihood:
    """`float()` of it is the estimate."""

    estimate: float
    standard_error: float
    """Its Monte Carlo error: zero without particles, and NaN from one run with them."""
    method: str
    """The likelihood's name, as `likelihood=` takes it."""
    accuracy: Accuracy
    doubts: Doubts
    _terms: Callable[[], Any] = attrs.field(repr=False)

    @functools.cached_property
    def terms(self) -> Any:
        """(T + 1,): log p(y_t | earlier data), which add up to `estimate`. A list, for a panel."""
        return self._terms()

    @property
    def reliable(self) -> bool:
        """False if there are doubts; a `DegeneracyWarning` has given them."""
        return not self.doubts

    def __float__(self) -> float:
        return self.estimate


@suggests_keywords
def log_likelihood(
    model: StateSpaceModel,
    observations: Any,
    *,
    likelihood: str | LikelihoodMethod | None = None,
    n_particles: int = 1000,
    replicates: int = 8,
    seed: Seed = None,
    executor: Executor = None,
) -> LogLikelihood:
    """The log-likelihood of a series, or of a list of them, by the best method unless one is named.

    Where there are particles, it is the log of the mean of `replicates` unbiased estimates.
    """
    model = copy.copy(registry.resolve(StateSpaceModel, model))  # `terms` may be asked for later
    settings = Settings(None, None, n_particles, seed, replicates, executor)
    given, n = panel.split(model, observations), settings.n_particles
    model, series = panel.matched(model, given)
    require_replicates(settings.replicates * len(series))
    own, *each = (root.spawn(len(series)) for root in seeds.spawn(seed, 1 + settings.replicates))

    @np.errstate(all="ignore")
    def attempt(method: LikelihoodMethod, final: bool) -> LogLikelihood:
        first = selection.bind(method, model, series, each[0], n, executor=executor)
        misgivings = [doubt for part in first for doubt in part.misgivings]
        if misgivings and not (final or all(part.exact for part in first)):
            raise selection.Untrusted
        others = each[1:] if (noisy := any(part.n_particles for part in first)) else []
        runs = [selection.bind(method, model, series, s, n, first, False, executor) for s in others]
        by_series = list(zip(first, *runs, strict=True))
        logs = np.array([[np.sum(part.terms) for part in parts] for parts in by_series])
        if not (logs < math.inf).all():
            raise ComponentError(f"The terms of {method.label} hold NaN or +inf.")
        values, errors = np.transpose([pooled(row) for row in logs])
        doubts = {"filter": " ".join(dict.fromkeys(misgivings))} if misgivings else {}
        for part in (part for part in first if part.ess is not None):
            doubts |= lasting_collapse(np.asarray(part.ess), n)
        if erratic := [doubt for row in logs for doubt in unsteady(row)]:
            doubts["likelihood"] = erratic[0]
        items = list(zip(series, by_series, values, own, strict=True))
        terms = functools.partial(_all_terms, method, model, n, items, given[0] is observations)
        error = math.hypot(*errors) if noisy else 0.0
        return LogLikelihood(
            float(values.sum()), error, method.label, method.accuracy, doubts, terms
        )

    found = selection.select(model, attempt, likelihood, settings)
    warn_of(found.doubts)
    return found


@np.errstate(invalid="ignore")  # after an impossible observation, the terms are NaN
def _all_terms(
    method: LikelihoodMethod, model: StateSpaceModel, n: int, items: Sequence[Any], alone: bool
) -> Array | list[Array]:
    found = []
    for y, parts, total, seed in items:
        if method.provides("predictive_terms"):
            terms = np.array(method.predictive_terms(np.random.default_rng(seed), model, y, n))
            terms[y.times_seen] += (total - terms.sum()) / max(len(y.times_seen), 1)
        else:
            terms = pooled_terms([part.terms for part in parts])
        found.append(terms)
    return found[0] if alone else found
