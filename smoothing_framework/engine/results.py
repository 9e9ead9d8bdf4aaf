"""What `run_filter` and `smooth` return."""

import functools
from abc import abstractmethod
from collections.abc import Callable, Sequence
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from smoothing_framework.engine import registry
from smoothing_framework.engine.diagnostics import STATES, Doubts, shared, warn_of
from smoothing_framework.engine.forward_summaries import ForwardSummaries
from smoothing_framework.engine.summaries import tables
from smoothing_framework.engine.summaries.fitted import function_of, loadings_of, new_observations
from smoothing_framework.engine.summaries.tables import by_coordinate
from smoothing_framework.errors import UnavailableError
from smoothing_framework.interfaces.filters.marginals import Marginals
from smoothing_framework.interfaces.models.observations import Observations
from smoothing_framework.interfaces.models.traits import angles_of
from smoothing_framework.interfaces.smoothers.problem import Problem
from smoothing_framework.interfaces.smoothers.smoother import BackwardSmoother, OnlineSmoother
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.support.layout import Layout

if TYPE_CHECKING:
    import pandas as pd


class FilterResult(ForwardSummaries):
    """The outcome of a forward pass.

    A summary that needs particles which were not kept repeats the run from its seed.
    """

    observations: Observations
    n_particles: int
    method: str
    """The names of the filter and the smoother that gave it, as in "bootstrap + ffbsi"."""
    doubts: Doubts = MappingProxyType({})
    """What the diagnostics found wrong: a sentence for each kind of trouble."""
    _checked: frozenset[str] | None = None
    """The groups of summaries whose checks have run. None skips all: no user sees that run."""

    def __init__(self, problem: Problem, observations: Observations) -> None:
        self.observations = observations
        self.n_particles = problem.n_particles
        self.method = problem.filter.label

    @property
    def reliable(self) -> bool:
        """False if the diagnostics distrust the result; a `DegeneracyWarning` has said why.

        A summary that is computed late has checks of its own, and so may change this.
        """
        return not self.doubts

    def _asked_for(self, group: str) -> None:
        """A result that was already in doubt gains the sentences, and does not warn again."""
        if self._checked is None or group in self._checked:
            return
        found, was_reliable = (
            shared([run._doubts_of(group) for run in self._single_runs()]),
            self.reliable,
        )
        self._checked |= {group}
        if found:
            self.doubts = {**found, **self.doubts}
            warn_of(found if was_reliable else {})

    @property
    def n_observations(self) -> int:
        """T + 1, missing rows included."""
        return len(self.observations)

    @property
    def n_missing(self) -> int:
        """How many rows were wholly missing."""
        return self.observations.n_missing

    @property
    @abstractmethod
    def log_likelihood(self) -> float:
        """The log of an unbiased estimate of p(y_0..y_T)."""

    @property
    @abstractmethod
    def ess(self) -> Array:
        """The effective sample size at each time, from 1 to N; with replicates, its mean."""

    @property
    def lowest_ess(self) -> Array:
        """At each time, the lower of the ESS and that of a look-ahead's weights."""
        return self.ess

    def to_frame(
        self, quantiles: Sequence[float] = (0.05, 0.5, 0.95), *, fitted: bool = False
    ) -> "pd.DataFrame":
        """The data with the filtered and smoothed means, sds and quantiles, on the data's index.

        Each of those columns ends in its coordinate's name, or for a vector without names in its
        number. With `fitted`, the same follow for `.fitted`, and then the residuals.
        """
        import pandas as pd

        series = self.observations
        columns: dict[str, Array] = {}
        for name in ("filtered", "smoothed") if self.has("smoothed") else ("filtered",):
            columns |= tables.law_columns(name, getattr(self, name), quantiles, self.state_names)
        if fitted:
            if self.has("smoothed"):
                columns |= tables.law_columns("fitted", self.fitted, quantiles, series.column_names)
            columns |= by_coordinate("residual", self.residuals(), series.column_names)
        observed = by_coordinate("observed", series.values)
        if series.names and len(set(series.names) - set(columns)) == len(observed):
            observed = dict(zip(series.names, observed.values(), strict=True))
        index = pd.RangeIndex(len(series), name="t") if series.index is None else series.index
        return pd.DataFrame(observed | columns, index=index)

    def _repr_fields(self) -> str:
        return (
            f"log_likelihood={self.log_likelihood:.6g}, n_observations={self.n_observations}, "
            f"n_particles={self.n_particles}"
        )

    def __repr__(self) -> str:
        return f"FilterResult({self._repr_fields()})"

    def has(self, summary: str) -> bool:
        """Whether a smoother gave this: "smoothed" or "paths"."""
        return False

    def expect(self, f: Callable[[int, Array], Any]) -> Marginals:
        """The smoothed law of `f(t, x)` at each time; `f` gives (n,) or (n, k) for n states."""
        self._require_smoothed(".expect(f)")
        return self._pooled(functools.partial(_function_of, f))

    @functools.cached_property
    def fitted(self) -> Marginals:
        """The law of a new observation at each time, noise included, given all the data."""
        self._require_smoothed(".fitted")
        model, size = self._outset.problem.model, self.observations.values[0].size
        laws = functools.partial(_new_observations, self.n_replicates)
        return self._pooled(laws, angles_of(model, "observation_angles", size))

    @functools.cached_property
    def components(self) -> dict[str, Marginals]:
        """The smoothed law of each component's part of the signal, for a structural model."""
        self._require_smoothed(".components")
        parts = loadings_of(self._outset.problem.model, range(self.n_observations))
        return {name: self._pooled(functools.partial(_combined, z)) for name, z in parts.items()}

    def _pooled(self, laws: Callable[[Any], Marginals], angles: Sequence[int] = ()) -> Marginals:
        """From a function that gives the laws of a single run."""
        return laws(self)

    def _require_smoothed(self, summary: str) -> None:
        if not self.has("smoothed"):
            able = registry.names("smoother", lambda cls: "smoothed" in cls.gives)
            raise UnavailableError(
                f"{summary} needs the smoothed states, and {self.method} does not give them. Use "
                f"sf.smooth with one of these smoothers: {able}."
            )

    def _facts(self) -> dict[str, object]:
        return {
            "method": self.method,
            "reliable": "yes" if self.reliable else "no",
            "observations": f"{self.n_observations}, of which {self.n_missing} missing",
            "particles": self.n_particles,
            "log-likelihood": f"{self.log_likelihood:.2f}",
        }

    def _repr_html_(self) -> str:
        return tables.as_html("Filter result", self._facts(), notes=self.doubts.values())


class SmoothingResult(FilterResult):
    """The outcome of a forward pass and a smoother, or of replicates of them.

    The estimate and each part of its error bar are floats, arrays or dicts, as the functional is.
    """

    smoother: BackwardSmoother
    estimate: Any
    """The smoothed functional; with replicates, their mean."""
    lags: Array | None = None
    """(T + 1,): how many later observations each time has seen, if the smoother chose that."""
    lag_bias: Any = None
    """With `lags`: the estimate, less what lags twice as long give. In one run much of it is noise;
    with replicates it is their mean, and `interval` allows for it."""
    _deferred: Doubts = MappingProxyType({})

    @property
    @abstractmethod
    def smoothed(self) -> Marginals:
        """X_t given Y_0..Y_T."""

    @property
    @abstractmethod
    def paths(self) -> Array:
        """Equally weighted draws of X_0..X_T given all the data: (T + 1, n_paths[, d])."""

    def has(self, summary: str) -> bool:
        """Whether the smoother gave this: "smoothed" or "paths"."""
        return summary in self.smoother.gives

    @property
    def replicates(self) -> Any:
        """Each replicate's estimate, along a first axis."""
        return self._from_error_bar("replicates")

    @property
    def standard_error(self) -> Any:
        """The Monte Carlo standard error of `estimate`. It does not include the bias."""
        return self._from_error_bar("standard_error")

    @property
    def bias(self) -> Any:
        """The estimated bias of `estimate`, of order T / N, from runs at a second N."""
        return self._from_error_bar("bias")

    @property
    def bias_standard_error(self) -> Any:
        """The standard error of `bias`."""
        return self._from_error_bar("bias_standard_error")

    def interval(self, level: float = 0.95) -> Any:
        """(lower, upper) for the exact value, allowing for noise and bias; or a dict of them."""
        raise self._needs_replicates("interval")

    @property
    def log_likelihood_standard_error(self) -> float:
        """The Monte Carlo standard error of `log_likelihood`."""
        raise self._needs_replicates("log_likelihood_standard_error")

    def log_likelihood_interval(self, level: float = 0.95) -> tuple[float, float]:
        """(lower, upper) for the exact log-likelihood."""
        raise self._needs_replicates("log_likelihood_interval")

    def _warn(self, named: bool, preface: str = "") -> None:
        """Warn of the doubts. Who names an online smoother wants sums: one on states can wait."""
        self._checked = frozenset()
        if named and isinstance(self.smoother, OnlineSmoother) and set(self.doubts) == {STATES}:
            self._deferred, self.doubts = self.doubts, {}
        warn_of(self.doubts, preface, named)

    def _states_asked_for(self) -> None:
        if found := self._deferred:
            self.doubts, self._deferred = {**self.doubts, **found}, {}
            warn_of(found, named=True)

    def _from_error_bar(self, summary: str) -> Any:
        raise self._needs_replicates(summary)

    def _needs_replicates(self, summary: str) -> UnavailableError:
        return UnavailableError(f".{summary} needs replicates: pass replicates=10, for instance.")

    def _unavailable(self, summary: str) -> UnavailableError:
        able = registry.names("smoother", lambda cls: summary in cls.gives)
        return UnavailableError(
            f"{self.smoother.label} does not give .{summary}; these do: {able}."
        )

    def __repr__(self) -> str:
        parts = [f"estimate={_short(self.estimate)}"]
        if self.n_replicates > 1:
            parts += [f"standard_error={_short(self.standard_error, 2)}"]
            parts += [f"bias={_short(self.bias, 2)}", f"n_replicates={self.n_replicates}"]
        if self.lags is not None:
            parts += [f"lag={np.median(self.lags):.0f}", f"lag_bias={_short(self.lag_bias, 2)}"]
        parts += [self._repr_fields(), f"smoother={self.smoother.label}"]
        parts += [f"method={self.method!r}", f"reliable={self.reliable}"]
        return f"SmoothingResult({', '.join(parts)})"

    def _require_smoothed(self, summary: str) -> None:
        super()._require_smoothed(summary)
        self._states_asked_for()

    def _repr_html_(self) -> str:
        parts, facts, notes = {"estimate": self.estimate}, self._facts(), list(self.doubts.values())
        if self.n_replicates > 1:
            facts["replicates"] = self.n_replicates
            parts["Monte Carlo standard error"] = self.standard_error
            notes.append(
                "The error is that of the simulation, and not the functional's own spread."
            )
        if self.lags is not None:
            facts["median lag"] = f"{np.median(self.lags):.0f}"
            parts["bias from the lag"] = self.lag_bias
        layout = Layout.of(self.estimate)
        labels = attrs.evolve(layout, keys=layout.keys or ("functional",)).labels()
        columns = (layout.flatten(part).tolist() for part in parts.values())
        rows = list(zip(labels, *columns, strict=True))
        return tables.as_html("Smoothing result", facts, ["", *parts], rows, notes)

    def _states(self) -> Marginals:
        """`smoothed`, without the warning that may go with asking for it."""
        return self.smoothed

    def _fitted(self, n_runs: int) -> Marginals:
        """`fitted`, for one of so many runs."""
        return new_observations(self.forward, self._states(), self._seed("fitted"), n_runs)


def _short(value: Any, digits: int = 6) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key!r}: {_short(v, digits)}" for key, v in value.items()) + "}"
    if np.size(value) > 6:
        return f"<array {np.shape(value)}>"
    formatter: Any = {"float": lambda x: f"{x:.{digits}g}"}
    return np.array2string(np.asarray(value), separator=", ", formatter=formatter).replace("\n", "")


def _function_of(f: Callable[[int, Array], Any], run: SmoothingResult) -> Marginals:
    return function_of(run._states(), f)


def _new_observations(n_runs: int, run: SmoothingResult) -> Marginals:
    return run._fitted(n_runs)


def _combined(loadings: Array, run: SmoothingResult) -> Marginals:
    return run._states().combined(loadings)
