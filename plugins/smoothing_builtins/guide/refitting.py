"""New sites for some times, from the model's values over the present law of each.

Where log g is nearly quadratic, least squares on a few points will do. Where it is rough (a wall,
a flat part, a step), the site gets the moments of the weights that it leaves, from many points, as
in expectation propagation (Minka, 2001).
"""

import numpy as np

from smoothing_builtins.guide import kernels
from smoothing_builtins.guide.design import Design
from smoothing_builtins.guide.fitting import (
    LARGEST,
    WILD,
    apply,
    convex_part,
    fit_line,
    match_moments,
    seen_axes,
)
from smoothing_builtins.guide.guide import Guide, Sites
from smoothing_builtins.guide.observed import ObservedModel
from smoothing_framework import Array, numerics

_SURPLUS = 5.0  # of the design: these fits are the final ones, and their errors stay in the guide
_BLOCK = 2**18  # numbers in a block of trial points, which bounds the memory
_ROUGH = 0.15  # the variance of log g about its quadratic, over the root of d
_MILD = 1.0  # the variance of what a line leaves out of a look-ahead, up to which a slope fits it
_FLIPS = 64  # patterns of signs, which the times take in turn
_SCALES = 1.0, 3.0, 0.3, 10.0, 0.1, 30.0  # of the points; all but 1 only find a lost support


def refit(
    observed: ObservedModel, sites: Sites, times: Array, roots: Array, inverses: Array
) -> Array:
    """Write the new sites of these times, and return which were rough.

    `roots` and `inverses` are the `frames` of all times.
    """
    design = Design.of(roots.shape[1], _SURPLUS)
    count = max(_BLOCK // design.points.size, 16)
    blocks = np.split(times, range(count, len(times), count))
    return np.concatenate(
        [_refit(observed, design, sites, one, *_turned(one, roots, inverses)) for one in blocks]
    )


def add_nonlinearity(
    observed: ObservedModel, guide: Guide, sites: Sites, times: Array, roots: Array, inverses: Array
) -> None:
    """Add to these new sites the slope of the true mean's look-ahead, less that of its line.

    At one time that is small, but in a coordinate with no noise it adds up to a bias of many sds.
    """
    design = Design.of(roots.shape[1], _SURPLUS)
    for t in times[times + 1 < len(observed.rows)].tolist():
        gaps = design.points @ roots[t].T
        means = observed.probe_means(t + 1, gaps + sites.centres[t])
        line = sites.intercepts[t + 1] + gaps @ sites.slopes[t + 1].T
        ahead = guide.sites.centres, guide.ahead_curvature, guide.ahead_gradient
        true, fitted = (kernels.log_quadratic(x, *(a[t + 1] for a in ahead)) for x in (means, line))
        if np.var(true - fitted) < _MILD:
            sites.gradients[t] += design.fit(true - fitted)[1] @ inverses[t]


def _turned(times: Array, roots: Array, inverses: Array) -> tuple[Array, Array]:
    """Frames with their axes flipped, so that the design's errors do not add up over time."""
    d = roots.shape[1]
    signs = np.sign(numerics.normals(0.25, _FLIPS * d)).reshape(_FLIPS, d)[times % _FLIPS]
    return roots[times] * signs[:, None], inverses[times] * signs[:, :, None]


def _refit(
    observed: ObservedModel,
    design: Design,
    sites: Sites,
    times: Array,
    roots: Array,
    inverses: Array,
) -> Array:
    values = np.zeros((len(times), len(design.points)))
    for k, t in enumerate(times.tolist()):
        if observed.rows[t] is not None:
            values[k] = observed.probe(t, design.points @ roots[k].T + sites.centres[t])
        if t + 1 < len(observed.rows):
            sites.intercepts[t + 1], slope, _ = fit_line(
                observed, t + 1, sites.centres[t], roots[k]
            )
            sites.slopes[t + 1] = slope @ inverses[k]
    finite = values.min(axis=1) > -LARGEST
    values[~finite] = 0.0
    curvatures, gradients, variances = _least_squares(design, values)
    rough = ~finite | (variances > _ROUGH * roots.shape[1] ** 0.5)
    identity = np.eye(roots.shape[1])
    for k in np.flatnonzero(rough).tolist():
        t = int(times[k])
        site = roots[k].T @ sites.curvatures[t] @ roots[k], sites.gradients[t] @ roots[k]
        wild = variances[k] > WILD or not finite[k]
        axes = seen_axes(observed, t, sites.centres[t], roots[k]) if wild else identity
        site = axes.T @ site[0] @ axes, site[1] @ axes
        found = _propagate(observed, t, sites.centres[t], roots[k] @ axes, site, must=wild)
        if found is not None:
            curvatures[k], gradients[k] = axes @ found[0] @ axes.T, axes @ found[1]
    sites.curvatures[times] = inverses.mT @ curvatures @ inverses
    sites.convex[times] = inverses.mT @ convex_part(curvatures) @ inverses
    sites.gradients[times] = apply(inverses.mT, gradients)
    return np.asarray(rough)


def _least_squares(design: Design, values: Array) -> tuple[Array, Array, Array]:
    """(A, b) for each row of finite log-densities, and the variance that they leave.

    A fit to the logs is too narrow for a heavy tail. A second fit, to the importance weights that
    the first one leaves, matches moments to first order.
    """
    values = values - values.max(axis=1, keepdims=True)
    curvatures, slopes = design.fit(values)
    residuals = values - design.evaluate(curvatures, slopes)
    variances = residuals.var(axis=1)
    residuals -= residuals.max(axis=1, keepdims=True)
    weights = np.exp(residuals / np.maximum(-residuals.mean(axis=1, keepdims=True) / 2, 1.0))
    more_curvature, more_slope = design.fit(weights / weights.mean(axis=1, keepdims=True))
    return curvatures + more_curvature, slopes + more_slope, variances


def _propagate(
    observed: ObservedModel,
    t: int,
    centre: Array,
    root: Array,
    site: tuple[Array, Array],
    must: bool,
) -> tuple[Array, Array] | None:
    """The site that matches moments; None if it is too far off for that, unless it `must`."""
    curvature, gradient = site
    for scale in _SCALES:
        u = scale * Design.dense_points(root.shape[1])
        values = observed.probe(t, u @ root.T + centre)
        if values.max() > -LARGEST:
            break
    else:
        return site
    logs = values + 0.5 * np.einsum("ij,ij->i", u @ curvature, u) - u @ gradient
    if scale != 1:
        logs -= 0.5 * (1 - scale**-2) * np.einsum("ij,ij->i", u, u)
    precision, mean, sound = match_moments(u / scale, logs)
    if not (sound or must):
        return None
    precision, mean = precision / scale**2, mean * scale
    return curvature + precision - np.eye(len(mean)), gradient + precision @ mean
