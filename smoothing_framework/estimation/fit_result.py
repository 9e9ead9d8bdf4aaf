"""What `sf.fit` returns."""

import warnings
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from smoothing_framework import plots
from smoothing_framework.engine.summaries.tables import as_html
from smoothing_framework.errors import ConvergenceWarning
from smoothing_framework.estimation.objective import Evaluation, Iteration, Objective
from smoothing_framework.estimation.profiles.profile import Profile, normal_quantile
from smoothing_framework.estimation.profiles.walk import Profiler
from smoothing_framework.interfaces.models.model import StateSpaceModel
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.parameters.coordinates import Parameters
from smoothing_framework.support import seeds
from smoothing_framework.support.parallel import Executor, check_executor
from smoothing_framework.support.seeds import Seed

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@attrs.frozen(eq=False, repr=False)
class FitResult:
    """The estimate. Standard errors are NaN on a bound, and all of them if it did not converge."""

    _parameters: Parameters
    _maximum: Evaluation
    converged: bool
    message: str
    trace: tuple[Iteration, ...]
    n_observations: int
    n_missing: int
    method: str = ""
    """The likelihood and the optimiser, as in "Kalman filter, trust region"."""
    _held: Array | None = None
    starts: tuple[Iteration, ...] = ()
    """If there were several, the point that each led to, with its log-likelihood."""
    _basis: Objective | None = None
    interrupted: bool = False
    """Whether Ctrl-C stopped it."""

    @classmethod
    def at_maximum(
        cls, surface: Objective, maximum: Evaluation, reason: str | None = None
    ) -> "FitResult":
        """The result of a fit that converged, unless there is a `reason` why not."""
        message = f"The fit did not converge: {reason}." if reason else "The fit converged."
        data = surface.parameters, surface.series, surface.method, surface.n_particles
        counts = surface.length, sum(y.n_missing for y in surface.series)
        result = cls(
            data[0],
            maximum._replace(parts=()),
            not reason,
            message,
            tuple(surface.trace),
            *counts,
            basis=Objective(*data, surface.root_seed),
        )
        return result.found_by("", ~maximum.free)

    @classmethod
    def at_best_point(cls, surface: Objective, reason: str) -> "FitResult":
        """The highest point among those with the most particles; failing that, the latest."""
        points = [Evaluation(surface.parameters.start), *surface.visited]
        most = max(point.n_particles for point in points)
        # The likelihood of an IF2 pass is that of drifting parameters, and not of its point.
        rows = (
            row if row.n_particles == most and row.stage != "if2" else points[0]
            for row in surface.trace
        )
        values = np.array([np.nan, *(row.log_likelihood for row in rows)])
        k = -1 if np.isnan(values).all() else int(np.nanargmax(values))
        u, unknown = points[k].u, np.full(2 * points[k].u.shape, np.nan)
        best = Evaluation(u, float(values[k]), unknown, unknown, np.nan if most else 0.0)
        return cls.at_maximum(surface, best._replace(active=points[k].active), reason)

    def found_by(self, method: str, held: Array | None) -> "FitResult":
        """With its method, and a mask of the coordinates that are on a bound."""
        names = () if held is None else self._parameters.owning(held)
        note = f" On a bound: {', '.join(names)}." * bool(names)
        return attrs.evolve(self, method=method, held=held, message=self.message + note)

    @property
    def at_bound(self) -> tuple[str, ...]:
        """The parameters that are on a bound, or have an entry there."""
        return () if self._held is None else self._parameters.owning(self._held)

    @property
    def model(self) -> StateSpaceModel:
        """The model at the estimate."""
        return self._parameters.model(self._maximum.u)

    @property
    def parameters(self) -> dict[str, Any]:
        """The estimate of each free parameter."""
        return self._parameters.values(self._maximum.u)

    @property
    def standard_errors(self) -> dict[str, Any]:
        """From the observed information."""
        return dict(self._parameters.layout.restore(self._errors(self._maximum.covariance)))

    @property
    def monte_carlo_errors(self) -> dict[str, Any]:
        """How far noise may have left each estimate from the exact maximum: one standard error."""
        return dict(self._parameters.layout.restore(self._errors(self._maximum.noise)))

    @property
    def log_likelihood(self) -> float:
        """At the estimate."""
        return self._maximum.log_likelihood

    @property
    def log_likelihood_standard_error(self) -> float:
        """Its Monte Carlo error: zero without particles, and NaN if the fit could not tell."""
        return self._maximum.standard_error

    @property
    def aic(self) -> float:
        """Akaike's criterion."""
        return 2 * len(self._maximum.u) - 2 * self.log_likelihood

    def interval(self, level: float = 0.95) -> dict[str, tuple[Any, Any]]:
        """Wald intervals, taken on a log or logit scale where there are bounds to keep within."""
        return dict(self._parameters.layout.restore_pair(*self._interval(level)))

    def profile(
        self,
        name: str,
        values: ArrayLike | None = None,
        *,
        level: float = 0.95,
        seed: Seed = None,
        executor: Executor = None,
    ) -> Profile:
        """The highest log-likelihood at each of some values of one parameter, and its interval.

        `name` is a row of `to_frame`, such as "phi" or "effects[1]". Unless `values` are given, it
        goes out from the estimate until the likelihood has fallen well past what `level` needs.
        Ctrl-C returns the points so far, with a warning.
        """
        assert self._basis is not None
        check_executor(executor)
        objective = attrs.evolve(self._basis, root_seed=seeds.spawn(seed, 1)[0], executor=executor)
        found = Profiler(objective, self._maximum, name).run(values, level)
        if found.doubts:
            warnings.warn(" ".join(found.doubts), ConvergenceWarning, stacklevel=2)
        return found

    def to_frame(self, level: float = 0.95) -> "pd.DataFrame":
        """A row for each entry of each parameter."""
        import pandas as pd

        columns = self._parameters.flat(self._maximum.u), self._errors(self._maximum.covariance)
        table = np.transpose([*columns, *self._interval(level)])
        names = ["estimate", "standard_error", "lower", "upper"]
        return pd.DataFrame(table, index=self._parameters.layout.labels(), columns=names)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the trace; see `sf.plots.trace`."""
        return plots.trace(self, ax=ax)

    def __repr__(self) -> str:
        table = self.to_frame().set_axis(["estimate", "std. error", "95% from", "to"], axis=1)
        return (
            f"{self.model.label}, {self.n_observations} observations. {self.message}\n"
            f"{table.to_string(float_format=lambda value: f'{value:.5g}')}\n"
            f"log-likelihood {self._summary()}, AIC {self.aic:.2f}; by {self.method}"
        )

    def _summary(self) -> str:
        error = self.log_likelihood_standard_error
        return f"{self.log_likelihood:.2f}" + f" (Monte Carlo error {error:.2f})" * (error >= 0.005)

    def _errors(self, covariance: Array) -> Array:
        u, held = self._maximum.u, self._held
        jacobian = self._parameters.jacobian(u)
        errors = np.sqrt(np.maximum((jacobian @ covariance * jacobian).sum(axis=1), 0.0))
        if held is not None and held.any():
            # An entry is on its bound if its distance from it hangs on the active coordinates.
            gaps = [
                np.abs(self._parameters.flat(u + s * held) - self._parameters.bounds)
                for s in (1, -1)
            ]
            errors[(np.maximum(*gaps) > 2 * np.minimum(*gaps)).any(axis=0)] = np.nan
        return np.asarray(errors)

    def _interval(self, level: float) -> tuple[Array, Array]:
        half = normal_quantile(level) * self._errors(self._maximum.covariance)
        values, (lower, upper) = self._parameters.flat(self._maximum.u), self._parameters.bounds
        with np.errstate(all="ignore"):
            below, above = values - lower, upper - values
            stretch = np.exp(np.array([-half, half]) * (1 / below + 1 / above))
            ends = np.select(
                [half == 0, np.isfinite(below + above), np.isfinite(below), np.isfinite(above)],
                [
                    values,
                    lower + (upper - lower) / (1 + above / below / stretch),
                    lower + below * stretch,
                    upper - above / stretch,
                ],
                [values - half, values + half],
            )
        return ends[0], ends[1]

    def _repr_html_(self) -> str:
        table = self.to_frame()
        facts = {
            "method": self.method,
            "observations": f"{self.n_observations}, of which {self.n_missing} missing",
            "log-likelihood": self._summary(),
            "AIC": f"{self.aic:.2f}",
        }
        header = ["", "estimate", "standard error", "95% from", "to"]
        return as_html(
            f"Fit of {self.model.label}", facts, header, table.itertuples(), [self.message]
        )
