"""First sites, from a Gaussian filter. It follows a target that a start from the prior would lose.

At each time the prediction is x = mean + root w, with w standard normal. The search for the
filtered law keeps it as w = centre + frame u, so that a very vague prediction costs no precision.
"""

import math

import attrs
import numpy as np

from smoothing_builtins.guide.design import Design
from smoothing_builtins.guide.fitting import (
    LARGEST,
    LEAST_PIVOT,
    convex_part,
    fit_line,
    match_moments,
    seen_axes,
)
from smoothing_builtins.guide.guide import Sites
from smoothing_builtins.guide.observed import ObservedModel
from smoothing_framework import Array, numerics

_SURPLUS = 2.0  # of the design; the sweeps that follow use a larger one
_MOST_FITS = 30, 300  # at one time, and at the first, where the prior may be very vague
_STEPS = np.append(2.0 ** np.arange(1, -14, -1), 0)[:, None]  # multiples of Newton's step to try
_PATIENCE = 4  # fits, after which a rough density gets weighted points in place of Newton's method
_ROUGH = 1.0  # the variance of log g about its quadratic, over the root of d
_PRECISIONS = 0.25, 1e6  # how far one fit may widen or narrow the frame
_SETTLED = 2.5, 4.0  # a fit stands if it moves by under so many sds, and narrows by this at most
_RAYS, _RAY = 32, 2.0 ** np.arange(-24, 2)  # how many, and the points on each, in sds
_STEEP = 100.0  # the growth of log g's fall as the distance doubles: more than a sixth power's
_TINY = 1e-4  # of the frame: a second difference over it keeps half the digits
_LOCAL_PRECISIONS = 1e-4, 1e200  # as `_PRECISIONS`, for such fits
_LOCAL_STEPS = np.append(2.0 ** np.arange(6, -30, -1), 0)[:, None]  # exp(x) makes Newton's step 1
_CONVERGED = 0.1  # a step in sds, and a relative change of the precision
_NO_WIDTH = 1e-11  # of a direction, with each coordinate's sd as 1: less is taken for rounding
_LEAST_SUPPORT = 1 / 16  # the share of weighted points that must be possible, for their moments
_SUPPORT_TRIES = 60  # sets of points: they reach from 1e-8 to 17 times the prediction's width


def track(observed: ObservedModel, offset: float = 0.0) -> Sites:
    """With `offset`, each search starts that many standard deviations from the prediction.

    The direction is random, and is the opposite one for the opposite offset.
    """
    length, d = observed.roots.shape[:2]
    centres, gradients, intercepts = np.zeros((3, length, d))
    curvatures, slopes = np.zeros((2, length, d, d))
    starts = offset * np.sign(numerics.normals(abs(offset), length * d)).reshape(length, d)
    identity, most = np.eye(d), _MOST_FITS[1]
    intercepts[0], parts = observed.start, [observed.roots[0]]
    for t, y in enumerate(observed.rows):
        root, inverse = _frame(np.hstack(parts))
        centres[t] = intercepts[t]
        if y is not None:
            first = identity / 2 if offset else identity
            centre, frame = _FilterUpdate(observed, t, intercepts[t], root).run(
                starts[t], first, most
            )
            most = _MOST_FITS[0]
            centres[t] += root @ centre
            gradients[t] = centre @ inverse
            root, inverse = root @ frame, np.linalg.solve(frame, inverse)
            curvatures[t] = inverse.T @ (identity - frame.T @ frame) @ inverse
        if t + 1 < length:
            intercepts[t + 1], slope, rest = fit_line(observed, t + 1, centres[t], root)
            slopes[t + 1], parts = slope @ inverse, [slope, rest.T, observed.roots[t + 1]]
    return Sites(centres, curvatures, curvatures, gradients, intercepts, slopes, observed.roots)


def _frame(columns: Array) -> tuple[Array, Array]:
    """A square root of columns @ columns.T, and its inverse where it has any spread."""
    covariance = columns @ columns.T
    sds = np.sqrt(covariance.diagonal())
    try:
        root = np.linalg.cholesky(covariance)
        if (root.diagonal() > LEAST_PIVOT * sds).all():
            return root, np.linalg.inv(root)
    except np.linalg.LinAlgError:
        pass
    units = np.where(sds > 0, sds, 1.0)[:, None]
    axes, widths, _ = np.linalg.svd(columns / units, full_matrices=False)
    widths[widths < _NO_WIDTH] = 0.0
    inverse = np.divide(axes / units, widths, out=np.zeros_like(axes), where=widths > 0)
    return sds[:, None] * axes * widths, inverse.T


def _is_rough(design: Design, values: Array) -> bool:
    """Whether no quadratic is near these values of log g."""
    if values.min() <= -LARGEST:
        return True
    values = values - values.max()
    variance = np.var(values - design.evaluate(*design.fit(values)))
    return bool(variance > _ROUGH * design.points.shape[1] ** 0.5)


@attrs.frozen(eq=False)
class _FilterUpdate:
    """For the filtered law at time t, whose prediction is mean + root w."""

    observed: ObservedModel
    t: int
    mean: Array
    root: Array

    def run(self, centre: Array, frame: Array, most: int) -> tuple[Array, Array]:
        """Its centre and frame, by Newton's method on fits over its own width."""
        design, untried = Design.of(len(centre), _SURPLUS), True
        for fits in range(most):
            values = self._probe(design.points, centre, frame)
            if untried and _is_rough(design, values) and self._is_steep(design, centre, frame):
                if (laplace := self._laplace(design, centre)) is not None:
                    return self._skewed(*laplace)
                untried = False
            if (best := values.max()) <= -LARGEST:
                if (found := self._somewhere_possible()) is None:
                    return np.zeros_like(centre), np.eye(len(centre))
                centre, frame = found, frame / 8
            elif values.min() <= -LARGEST:
                centre, frame, settled = self._match(centre, frame)
                if settled:
                    break
            else:
                values -= best
                curvature, gradient = design.fit(values)
                variance = np.var(values - design.evaluate(curvature, gradient))
                rough = variance > _ROUGH * len(centre) ** 0.5
                if rough:  # the misfit in one direction must not pass for curvature in another
                    noise = 4 * np.sqrt(variance * len(centre) / len(values))
                    curvature -= noise * np.eye(len(centre))
                points = centre + design.points @ frame.T if rough else None
                centre, frame, settled = self._newton(centre, frame, curvature, gradient)
                if points is not None and (settled or fits >= _PATIENCE):
                    *matched, sound = self._match(centre, frame)
                    if sound:
                        return self._match(*matched)[:2]
                    likeliest = self._best(np.vstack([centre, points]))
                    centre, frame = centre if likeliest is None else likeliest, frame / 2
                elif settled:
                    break
        return centre, frame

    def _is_steep(self, design: Design, centre: Array, frame: Array) -> bool:
        """Whether log g falls like an exponential on some ray from the centre."""
        u = np.vstack(_RAY[:, None, None] * design.points[:_RAYS])
        logs = self._probe(u, centre, frame).reshape(len(_RAY), -1)
        falls = -np.diff(np.where(logs > -np.inf, logs, np.nan), axis=0)
        nearer = np.maximum.accumulate(np.abs(falls[:-1])).clip(1)
        return bool(np.any(falls[1:] > _STEEP * nearer))

    def _laplace(self, design: Design, start: Array) -> tuple[Array, Array] | None:
        """The mode and the frame of its curvature, by fits over a tiny width; None at a wall.

        A fit over the whole width of a steep density finds a huge curvature in every direction,
        and a coordinate that has no noise never recovers from that.
        """
        centre, frame = self._best(np.vstack([start, design.points])), np.eye(len(start))
        for _ in range(_MOST_FITS[1]):
            if centre is None:
                break
            values = self._probe(_TINY * design.points, centre, frame)
            if values.min() <= -LARGEST:
                break
            curvature, gradient = design.fit(values - values.max())
            spectrum, axes = np.linalg.eigh(frame.T @ frame + convex_part(curvature) / _TINY**2)
            scaled = axes / np.sqrt(spectrum.clip(*_LOCAL_PRECISIONS))
            step, frame = (gradient / _TINY - centre @ frame) @ scaled, frame @ scaled
            if max(np.abs(step).max(), np.abs(spectrum - 1).max()) < _CONVERGED:
                return centre, frame
            centre = self._best(centre + _LOCAL_STEPS * (frame @ step))
        return None

    def _skewed(self, centre: Array, frame: Array) -> tuple[Array, Array]:
        """The moments, if weighted points find them: a count of zero has its mode at one end."""
        axes = seen_axes(self.observed, self.t, self.mean + self.root @ centre, self.root @ frame)
        axes = np.linalg.qr(np.linalg.solve(frame.T, axes))[0]
        update = attrs.evolve(self, root=self.root @ axes)
        middle, part = centre @ axes, np.linalg.qr(frame.T @ axes)[1].T
        for _ in range(_PATIENCE):
            middle, part, sound = update._match(middle, part)
            if not sound:
                return centre, frame
        return axes @ middle, np.eye(len(axes)) + axes @ (part - np.eye(len(part))) @ axes.T

    def _probe(self, u: Array, centre: Array, frame: Array) -> Array:
        x = u @ (self.root @ frame).T + (self.mean + self.root @ centre)
        return self.observed.probe(self.t, x)

    def _best(self, trials: Array) -> Array | None:
        """The likeliest of these w, if any is possible."""
        logs = self.observed.probe(self.t, self.mean + trials @ self.root.T)
        logs -= 0.5 * (trials**2).sum(axis=1)
        return trials[logs.argmax()] if logs.max() > -LARGEST else None

    def _newton(
        self, centre: Array, frame: Array, curvature: Array, gradient: Array
    ) -> tuple[Array, Array, bool]:
        """One step from a quadratic's fit, and whether the search has settled."""
        spectrum, axes = np.linalg.eigh(frame.T @ frame + convex_part(curvature))
        along = (gradient - centre @ frame) @ axes / np.maximum(spectrum, 1e-12)
        near = np.abs(np.sqrt(np.maximum(spectrum, 1.0)) * along).max() < _SETTLED[0]
        settled = near and spectrum[0] > 1 / _SETTLED[1] and spectrum[-1] < _SETTLED[1]
        turned = frame @ axes
        step = turned @ along
        moved = centre + step if settled else self._best(centre + _STEPS * step)
        frame = turned / np.sqrt(spectrum.clip(*_PRECISIONS))
        return centre if moved is None else moved, frame, settled

    def _match(self, centre: Array, frame: Array) -> tuple[Array, Array, bool]:
        """One step by weighted points, and whether there were enough of them."""
        u, prior = Design.dense_points(len(centre)), frame.T @ frame
        values = self._probe(u, centre, frame)
        if values.max() <= -LARGEST:
            return centre, frame / 2, False
        logs = values + 0.5 * np.einsum("ij,ij->i", u - u @ prior, u) - u @ (centre @ frame)
        precision, step, sound = match_moments(u, logs)
        spectrum, axes = np.linalg.eigh(prior + convex_part(precision - prior))
        sound &= bool(np.mean(values > -LARGEST) > _LEAST_SUPPORT)
        return centre + frame @ step, frame @ axes / np.sqrt(spectrum.clip(*_PRECISIONS)), sound

    def _somewhere_possible(self) -> Array | None:
        """A w at which the observation is possible, from ever wider and ever narrower draws."""
        shape = Design.dense_points(len(self.mean)).shape
        for k in range(_SUPPORT_TRIES):
            scale = (1.5 ** (k // 3 % 8), 1.0, 0.4 ** (k // 3))[k % 3]
            points = numerics.normals(k / _SUPPORT_TRIES, math.prod(shape)).reshape(shape)
            if (found := self._best(scale * points)) is not None:
                return found
        return None
