"""Where a profile's points go: out from the estimate, each starting from those before it."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from smoothing_framework.errors import LimitError, UnavailableError
from smoothing_framework.estimation import undefined
from smoothing_framework.estimation.objective import Evaluation, Objective, Stop
from smoothing_framework.estimation.optimizers.response_surface import ResponseSurface
from smoothing_framework.estimation.optimizers.trust_region import TrustRegion
from smoothing_framework.estimation.profiles.profile import Profile, normal_quantile
from smoothing_framework.estimation.selection import FAILURES, Untrusted
from smoothing_framework.interfaces.fields import Domain
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.parameters.entries import Entry
from smoothing_framework.support.parallel import progress

# Depths are sqrt(2 * fall in log-likelihood), which for a quadratic is in standard errors.
_SPACING = {False: 0.4, True: 0.7}  # without Monte Carlo noise, and with
_NOISY = 0.02  # the standard error of a log-likelihood that counts as noise
_WIDEST_GAP = 2.5  # spacings, across which a curve can still be drawn
_LONGEST_STEP, _MOST_PARTICLES = 4.0, 32_000  # the first is on a log scale
_BEYOND = 0.5  # the depth that the level needs
_FARTHEST = 15.0  # on a log scale, from the estimate and from zero: as good as the bound
_MOST_POINTS, _MOST_FAILURES = 30, 3  # on a side
_MOST_VALUES = 10_000  # the choice of a start for each grows with their number
_ADJACENT = 0.25  # standard errors: a search that is blocked ends nearer than this to the cause
_HIGHER = 0.5  # than the fit's log-likelihood, beyond the noise of both


def _count(values: Any) -> int:
    """Without making an array of a range."""
    return len(values) if isinstance(values, Sequence) else int(np.size(values))


class Profiler:
    """Makes the profile of one entry, on the likelihood of the fit."""

    def __init__(self, objective: Objective, fit: Evaluation, label: str) -> None:
        self._objective, self._parameters, self._fit = objective, objective.parameters, fit
        self._entry = Entry(objective.parameters, label)
        self._points: dict[float, Evaluation] = {}
        """By place. Each u is in the fit's coordinates, and each covariance of the others alone."""
        self._failures: dict[float, str] = {}
        self._blocked: dict[float, str] = {}
        """The points whose maximum lies against values at which the model fails."""
        self._tick: Callable[[], object] = tuple

    def run(self, values: ArrayLike | None, level: float) -> Profile:
        """At the estimate, and at `values` or else as far as `level` needs."""
        entry, depth = self._entry, normal_quantile(level) + _BEYOND
        if values is not None:
            if (count := _count(values)) > _MOST_VALUES:
                raise LimitError(
                    f"A profile takes a fit for each value, and at most {_MOST_VALUES}; got "
                    f"{count}. Twenty are plenty, or leave values out."
                )
            values = np.ravel(
                Domain(lower=entry.bounds[0], upper=entry.bounds[1]).convert("values", values)
            )
        centre, reached, interrupted = entry.place_at(self._fit.u), [False, False], False
        with progress("profiling") as self._tick:
            if not self._add(centre):
                raise UnavailableError(
                    f"No profile can be had at the estimate: {self._failures[centre]}."
                )
            try:
                if values is None:
                    for side, sign in enumerate((-1, 1)):
                        reached[side] = self._go_out(centre, sign, depth)
                else:
                    places = set(entry.place(values).tolist()) - {centre}
                    for place in sorted(places, key=lambda p: abs(p - centre)):
                        self._add(place)
            except KeyboardInterrupt:
                interrupted = True
        points = sorted(self._points.items())
        table = np.array([(place, one.log_likelihood, one.standard_error) for place, one in points])
        rows = np.array([self._parameters.flat(point.u) for _, point in points])
        columns = dict(zip(self._parameters.layout.labels(), rows.T, strict=True))
        return Profile(entry, level, table.T, columns, reached, self._doubts(), interrupted)

    def _go_out(self, centre: float, sign: int, goal: float) -> bool:
        """Add points on one side; return whether they came to the parameter's bound."""
        logarithmic = self._entry.logarithmic
        spacing = _SPACING[self._points[centre].standard_error > _NOISY]
        place, depth, step, failures = centre, 0.0, spacing * self._error(), 0
        for _ in range(_MOST_POINTS):
            gone, ahead = sign * (place - centre), place + sign * step
            if logarithmic and max(min(sign * place, gone + 5), gone / 2) >= _FARTHEST:
                return True
            if not (point := self._add(ahead)):
                if logarithmic and sign * place >= _FARTHEST and depth < spacing:
                    del self._failures[ahead]
                    return True  # it was rounded onto the bound
                if (failures := failures + 1) == _MOST_FAILURES:
                    break
                step /= 3
                continue
            top = max(one.log_likelihood for one in self._points.values())
            deeper = math.sqrt(2 * (top - point.log_likelihood))
            if deeper > depth + _WIDEST_GAP * spacing:
                step *= max(spacing / (deeper - depth), 0.25)
                if deeper > 2 * goal:
                    del self._points[ahead]
                continue
            if deeper >= goal:
                self._failures = {
                    p: why for p, why in self._failures.items() if sign * (p - ahead) < 0
                }
                break
            place, step = ahead, step * np.clip(spacing / max(deeper - depth, 1e-9), 0.5, 2.0)
            depth, step = deeper, min(step, _LONGEST_STEP) if logarithmic else step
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

    def _guess(self, place: float) -> Evaluation:
        """A start, from the nearest points."""
        if not self._points:
            return Evaluation(self._fit.u)
        nearest, *others = sorted(self._points, key=lambda other: abs(other - place))
        near = self._points[nearest]
        if others:
            trend = (near.u - self._points[others[0]].u) / (nearest - others[0])
        else:
            along = self._fit.covariance @ self._slopes()
            trend = np.nan_to_num(along / (along @ self._slopes()), posinf=0, neginf=0)
        move = trend * (place - nearest)
        move = np.where(self._parameters.logarithmic, move.clip(-1, 1), move)
        known = near.covariance.size and (near.covariance.diagonal() > 0).all()
        start = Evaluation(near.u + move)
        return start._replace(covariance=near.covariance) if known else start

    @np.errstate(all="ignore")
    def _add(self, place: float) -> Evaluation | None:
        guess, whole = self._guess(place), self._objective
        parameters, u = self._entry.pinned(guess.u, place)
        objective = attrs.evolve(
            whole,
            parameters=parameters,
            root_seed=whole.new_seed(),
            trace=[],
            visited=[],
            failed=[],
        )
        kind = TrustRegion if whole.method.smooth else ResponseSurface
        self._tick()
        try:
            found = kind(max(whole.n_particles, _MOST_PARTICLES), None).maximize(
                objective, guess._replace(u=u)
            )
        except (Stop, Untrusted, *FAILURES) as fault:
            self._failures[place] = (undefined.fault_at(objective, u) or str(fault)).rstrip(".")
            return None
        if why := undefined.fault_behind(objective, found, _ADJACENT):
            self._blocked[place] = why
        u = self._parameters.coordinates(objective.parameters.model(found.u))
        self._points[place] = found._replace(u=u, parts=())
        return found

    def _doubts(self) -> list[str]:
        label, fit, doubts = self._entry.label, self._fit, []
        for place, why in list(self._failures.items())[:1]:
            value = self._entry.value(np.array(place))
            stop = "." * (not why.endswith("?"))
            doubts.append(f"The profile has no point at {label}={value:.4g}: {why}{stop}")
        for place in [place for place in self._blocked if place in self._points][:1]:
            value = self._entry.value(np.array(place))
            doubts.append(
                f"At {label}={value:.4g} the profile may be too low, and so the interval too "
                f"short, as {self._blocked[place]}"
            )
        place, best = max(self._points.items(), key=lambda item: item[1].log_likelihood)
        gain = best.log_likelihood - fit.log_likelihood
        if gain > _HIGHER + 3 * math.hypot(best.standard_error, np.nan_to_num(fit.standard_error)):
            value = self._entry.value(np.array(place))
            doubts.append(
                f"At {label}={value:.4g} the log-likelihood is {gain:.2g} above the fit's, which "
                "is therefore not the maximum. Fit again from that row of .to_frame()."
            )
        return doubts
