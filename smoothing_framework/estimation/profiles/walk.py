"""Where a profile's points go: out from the estimate, each starting from those before it."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from smoothing_framework.errors import UnavailableError
from smoothing_framework.estimation.noisy.refine import Maximum
from smoothing_framework.estimation.profiles.points import Basis
from smoothing_framework.estimation.profiles.profile import Profile, normal_quantile
from smoothing_framework.estimation.smooth.objective import FAILURES
from smoothing_framework.estimation.surface import Stop
from smoothing_framework.interfaces.fields import Domain
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.parameters.coordinates import Parameters
from smoothing_framework.parameters.entries import Entry
from smoothing_framework.support.parallel import Executor, check_executor, progress

# Depths are sqrt(2 * fall in log-likelihood), which for a quadratic is in standard errors.
_SPACING = {False: 0.4, True: 0.7}  # without Monte Carlo noise, and with
_BEYOND = 0.5  # the depth that the level needs
_FARTHEST = 15.0  # on a log scale, from the estimate and from zero: as good as the bound
_MOST_POINTS, _MOST_FAILURES = 30, 3  # on a side
_HIGHER = 0.5  # than the fit's log-likelihood, beyond the noise of both


class _Point(NamedTuple):
    place: float
    u: Array
    """In the fit's coordinates."""
    maximum: Maximum


class Profiler:
    """Makes the profile of one entry."""

    def __init__(
        self,
        basis: Basis,
        parameters: Parameters,
        fit: Maximum,
        label: str,
        seed: np.random.SeedSequence,
        executor: Executor,
    ) -> None:
        check_executor(executor)
        self._basis, self._parameters, self._fit = basis, parameters, fit
        self._entry, self._seed, self._executor = Entry(parameters, label), seed, executor
        self._points: list[_Point] = []
        self._failures: dict[float, str] = {}
        self._tick: Callable[[], object] = tuple

    def run(self, values: ArrayLike | None, level: float) -> Profile:
        """At the estimate, and at `values` or else as far as `level` needs."""
        entry, depth = self._entry, normal_quantile(level) + _BEYOND
        if values is not None:
            values = np.ravel(
                Domain(lower=entry.bounds[0], upper=entry.bounds[1]).convert("values", values)
            )
        centre, reached = entry.place_at(self._fit.u), [False, False]
        with progress("profiling") as self._tick:
            if not self._add(centre):
                raise UnavailableError(
                    f"No profile can be had at the estimate: {self._failures[centre]}."
                )
            if values is None:
                reached = [self._go_out(sign, depth) for sign in (-1, 1)]
            else:
                for place in sorted(
                    set(entry.place(values).tolist()) - {centre}, key=lambda p: abs(p - centre)
                ):
                    self._add(place)
        points = sorted(self._points, key=lambda point: point.place)
        table = np.array(
            [(p.place, p.maximum.log_likelihood, p.maximum.level_error) for p in points]
        )
        rows = np.array([self._parameters.flat(point.u) for point in points])
        columns = dict(zip(self._parameters.layout.labels(), rows.T, strict=True))
        return Profile(entry, level, table.T, columns, reached, self._doubts())

    def _go_out(self, sign: int, goal: float) -> bool:
        """Add points on one side; return whether they came to the parameter's bound."""
        first, entry = self._points[0], self._entry
        spacing = _SPACING[first.maximum.level_error > 0.02]
        place, depth, step, failures = first.place, 0.0, spacing * self._error(), 0
        for _ in range(_MOST_POINTS):
            far = min(sign * place, sign * (place - first.place) + 5) >= _FARTHEST
            if entry.logarithmic and (far or sign * (place - first.place) >= 2 * _FARTHEST):
                return True
            if not (point := self._add(place + sign * step)):
                if entry.logarithmic and sign * place >= _FARTHEST and depth < spacing:
                    del self._failures[place + sign * step]
                    return True  # it was rounded onto the bound
                if (failures := failures + 1) == _MOST_FAILURES:
                    break
                step /= 3
                continue
            top = max(one.maximum.log_likelihood for one in self._points)
            deeper = math.sqrt(2 * (top - point.maximum.log_likelihood))
            if deeper > depth + 2.5 * spacing:  # too long a stride to draw a curve across
                step *= max(spacing / (deeper - depth), 0.25)
                if deeper > 2 * goal:
                    self._points.pop()
                continue
            if deeper >= goal:
                self._failures = {
                    p: why for p, why in self._failures.items() if sign * (p - point.place) < 0
                }
                break
            place, step = point.place, step * np.clip(spacing / max(deeper - depth, 1e-9), 0.5, 2.0)
            depth, step = deeper, min(step, 4.0) if entry.logarithmic else step
        return False

    def _error(self) -> float:
        """The entry's standard error, as a place; or a guess."""
        entry, u = self._entry, self._fit.u
        slopes = self._slopes()
        error = math.sqrt(slopes @ self._fit.covariance @ slopes)
        if entry.logarithmic:
            return min(error, 1.0) if error > 0 else 0.5
        return error if error > 0 else 0.2 * (abs(entry.place_at(u)) or 1.0)

    def _slopes(self) -> Array:
        u, at = self._fit.u, self._entry.place_at
        return np.array(
            [(at(u + h) - at(u - h)) / (2 * h.max()) for h in self._parameters.nudges(u)]
        )

    def _guess(self, place: float) -> tuple[Array, Array | None]:
        """A start, from the nearest points; and the covariance there of the other coordinates."""
        if not self._points:
            return self._fit.u, None
        near, *others = sorted(self._points, key=lambda point: abs(point.place - place))
        if others:
            trend = (near.u - others[0].u) / (near.place - others[0].place)
        else:
            along = self._fit.covariance @ self._slopes()
            trend = np.nan_to_num(along / (along @ self._slopes()), posinf=0, neginf=0)
        move = trend * (place - near.place)
        move = np.where(self._parameters.logarithmic, move.clip(-1, 1), move)
        covariance = near.maximum.covariance
        return near.u + move, covariance if (covariance.diagonal() > 0).all() else None

    @np.errstate(all="ignore")
    def _add(self, place: float) -> _Point | None:
        u, covariance = self._guess(place)
        parameters, start = self._entry.pinned(u, place)
        self._tick()
        try:
            seed = self._seed.spawn(1)[0]
            found = self._basis.maximum(parameters, start, covariance, seed, self._executor)
        except (Stop, *FAILURES) as fault:
            self._failures[place] = str(fault).rstrip(".")
            return None
        self._points = [point for point in self._points if point.place != place]
        self._points.append(
            _Point(place, self._parameters.coordinates(parameters.model(found.u)), found)
        )
        return self._points[-1]

    def _doubts(self) -> list[str]:
        label, fit, doubts = self._entry.label, self._fit, []
        for place, why in list(self._failures.items())[:1]:
            value = self._entry.value(np.array(place))
            doubts.append(f"The profile has no point at {label}={value:.4g}: {why}.")
        best = max(self._points, key=lambda point: point.maximum.log_likelihood)
        gain = best.maximum.log_likelihood - fit.log_likelihood
        if gain > _HIGHER + 3 * math.hypot(
            best.maximum.level_error, np.nan_to_num(fit.level_error)
        ):
            value = self._entry.value(np.array(best.place))
            doubts.append(
                f"At {label}={value:.4g} the log-likelihood is {gain:.2g} above the fit's, which "
                "is therefore not the maximum. Fit again from that row of .to_frame()."
            )
        return doubts
