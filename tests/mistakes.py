"""A gallery of realistic mistakes, each with what the conformance kit should say of it."""

import math
import random

import attrs
import numpy as np
from scipy import stats

import smoothing_framework as sf
from smoothing_builtins.filters import Auxiliary, Bootstrap
from smoothing_builtins.models import NoisyAR1
from smoothing_builtins.proposals import Optimal, Prior
from smoothing_builtins.smoothers import FFBSi, PathSpace
from support import (
    AR1,
    PLANE,
    BareA,
    Opaque,
    log_normal,
    variant,
)


class Seasonal(BareA):
    def sample_transition(self, rng, t, x_prev):
        return math.sin(t) + super().sample_transition(rng, t, x_prev)

    def log_transition(self, t, x_prev, x):
        return super().log_transition(t, x_prev, x - math.sin(t))

    def sample_observation(self, rng, t, x):
        return x + rng.standard_normal(len(x))


def built(base, **methods):
    return type("Variant", (base,), methods)(**attrs.asdict(AR1))


def in_place(self, rng, t, x_prev):
    x_prev *= 0.9
    return x_prev + rng.standard_normal(len(x_prev))


def returns_the_filter(self, rng, forward):
    history, totals = forward.store(), []
    for f in forward.problem.functionals:
        windows = (
            [history[s].particles for s in range(t - f.lag, t + 1)]
            for t in range(f.lag, len(history))
        )
        totals.append(
            sum(f.expectation(t, x, history[t].weights) for t, x in enumerate(windows, f.lag))
        )
    return sf.Smoothing(estimates=totals)


def forgets_old_weights(self, rng, model, previous, y):
    equal = sf.ParticleSet.weigh(
        previous.t, previous.particles, 0 * previous.weights, ancestors=None
    )
    return Bootstrap(ess_threshold=0).step(rng, model, equal, y)


def altered_step(**change):
    def step(self, rng, model, previous, y):
        now = Bootstrap(ess_threshold=1).step(rng, model, previous, y)
        return attrs.evolve(now, **{key: alter(getattr(now, key)) for key, alter in change.items()})

    return variant(Bootstrap, step=step)


def altered_ratio(alter):
    def sample_transition(self, *arguments):
        x, log_ratios = Optimal.sample_transition(self, *arguments)
        return x, alter(log_ratios)

    return variant(Optimal, sample_transition=sample_transition)


def adds_in_place(self, rng, problem, recent, statistics):
    sums = PathSpace.update(self, rng, problem, recent, statistics)
    for old in statistics.values():
        old += 1
    return sums


def resampler(draw):
    return variant(
        sf.Resampler, resample=lambda self, rng, weights, n: draw(rng, weights / weights.sum(), n)
    )


GALLERY = {
    "a variance used as a standard deviation": (
        variant(
            sample_transition=lambda self, rng, t, x: rng.normal(0.9 * x, 0.8**2),
            log_transition=lambda self, t, a, b: stats.norm.logpdf(b, 0.9 * a, 0.8),
            log_transition_bound=lambda self, t: 0,
        ),
        "does not draw from",
    ),
    "swapped arguments": (
        variant(log_transition=lambda self, t, x, x_prev: log_normal(x - 0.9 * x_prev)),
        "log_transition",
    ),
    "a dropped constant": (
        variant(log_transition=lambda self, t, a, b: -0.5 * (b - 0.9 * a) ** 2),
        "integrates to about 2.5",
    ),
    "a dropped constant in the observation": (
        variant(Seasonal, log_observation=lambda self, t, x, y: -0.5 * (y - x) ** 2),
        "log_observation integrates",
    ),
    "t off by one": (
        variant(
            Seasonal,
            log_transition=lambda self, t, a, b: Seasonal.log_transition(self, t - 1, a, b),
        ),
        "does not draw from",
    ),
    "NumPy's global state": (
        variant(sample_initial=lambda self, rng, n: np.random.randn(n)),  # noqa: NPY002
        "global random state",
    ),
    "Python's global state": (
        variant(sample_initial=lambda self, rng, n: np.array([random.gauss() for _ in range(n)])),
        "global random state",
    ),
    "a generator of its own": (
        variant(sample_initial=lambda self, rng, n: np.random.default_rng().normal(size=n)),
        "same generator state",
    ),
    "a fixed seed": (
        variant(sample_initial=lambda self, rng, n: np.random.default_rng(0).normal(size=n)),
        "ignores the rng",
    ),
    "one noise for all particles": (
        variant(sample_transition=lambda self, rng, t, x: 0.9 * x + rng.normal()),
        "log_transition",
    ),
    "writing into an argument": (variant(sample_transition=in_place), "writes into its arguments"),
    "a column of densities": (
        variant(log_observation=lambda self, t, x, y: log_normal(y - x)[:, None]),
        "returned shape",
    ),
    "densities normalised over particles": (
        variant(log_observation=lambda self, t, x, y: log_normal(y - x) - log_normal(y - x).max()),
        "mixes particles",
    ),
    "a density that is not a log": (
        variant(log_initial=lambda self, x: stats.norm.pdf(x)),
        "log_initial",
    ),
    "a bound that is too low": (
        variant(log_transition_bound=lambda self, t: -1.0),
        "log_transition_bound",
    ),
    "a transposed matrix": (
        type(
            "Variant",
            (Opaque,),
            {
                "log_transition": lambda self, t, a, b: attrs.evolve(
                    PLANE, transition_matrix=PLANE.transition_matrix.T
                ).log_transition(t, a, b)
            },
        )(PLANE),
        "does not draw from",
    ),
    "a gradient with the wrong sign": (
        built(NoisyAR1, gradient_observation=lambda self, t, x, y: {"sigma_v": 1 - (y - x) ** 2}),
        "derivative of log_observation in sigma_v",
    ),
    "a map from uniforms with no quantile": (
        variant(transition_from_uniforms=lambda self, t, x, u: 0.9 * x + u),
        "transition_from_uniforms",
    ),
    "a ratio upside down": (altered_ratio(np.negative), "log_ratios"),
    "a ratio left out": (altered_ratio(np.zeros_like), "log_ratios"),
    "a look-ahead that rules out the possible": (
        variant(Prior, log_lookahead=lambda self, m, t, x, y: np.full(len(x), -np.inf)),
        "log_lookahead",
    ),
    "weights that do not carry over": (
        variant(Bootstrap, step=forgets_old_weights),
        "filtered mean",
    ),
    "a likelihood that is a sum, not a mean": (
        altered_step(log_evidence=lambda value: value + np.log(300)),
        "likelihood",
    ),
    "ancestors that are not recorded": (
        altered_step(ancestors=lambda _: None),
        "along the ancestors",
    ),
    "a filter behind a wrong proposal": (
        Auxiliary(proposal=altered_ratio(np.zeros_like)),
        "filtered mean",
    ),
    "a smoother that returns the filter": (
        variant(sf.BackwardSmoother, smooth=returns_the_filter),
        "smoothed mean",
    ),
    "backward draws that ignore the transition": (
        variant(
            FFBSi,
            draw=lambda self, rng, kernel, x, start: rng.choice(
                len(x), len(x), p=kernel.previous.weights
            ),
        ),
        "smoothed mean",
    ),
    "a summary promised and not given": (
        variant(
            sf.BackwardSmoother,
            gives=("paths",),
            smooth=lambda self, *a: sf.Smoothing(estimates=PathSpace().smooth(*a).estimates),
        ),
        "paths",
    ),
    "statistics changed in place": (variant(PathSpace, update=adds_in_place), "update writes into"),
    "resampling with no random offset": (
        resampler(lambda rng, w, n: np.searchsorted(w.cumsum(), (np.arange(n) + 0.5) / n)),
        "biased",
    ),
    "resampling one index too far": (
        resampler(lambda rng, w, n: np.minimum(rng.choice(len(w), n, p=w) + 1, len(w) - 1)),
        "weight zero",
    ),
    "resampling that ignores n": (
        resampler(lambda rng, w, n: rng.choice(len(w), len(w), p=w)),
        "7 indices",
    ),
}


def _remembers(self, model, observations):
    self.options["ess_threshold"] = float(len(observations) % 2)
    return self


def _at_random(self, model, observations):
    return sf.create("filter", "bootstrap", widen=np.random.default_rng().uniform(0.1, 0.5))


def _gives_predictions(self, rng, model, n):
    sets = [self.initialize(rng, model, n, None)]
    while len(sets) < 5:
        sets.append(self.step(rng, model, sets[-1], None))
    return iter(sets)


def _solves_without_predicting(self, rng, model):
    exact = sf.exact.kalman(model, [1.2, 0.3, np.nan, 0.5, -0.6])
    terms = np.full(5, exact.log_likelihood / 5)
    return sf.Filtering(log_evidence=terms, predicted=exact.filtered, filtered=exact.filtered)


class _Constant(sf.Likelihood):
    def __init__(self, rng, model, rows, *_):
        y = [np.nan if row is None else row for row in rows]
        self.terms = np.full(len(y), sf.exact.kalman(model, y).log_likelihood / len(y))

    def at(self, model):
        return self.terms


WHOLE_SERIES = [
    ({"solve_series": _solves_without_predicting}, "predicted mean of solve_series"),
    ({"smooth_likelihood": _Constant}, "at a nearby model"),
    ({"for_series": lambda self, model, y: None}, "must return a filter"),
    ({"for_series": lambda self, model, y: y.reverse() or self}, "leave the observations"),
    ({"for_series": _remembers}, "a new filter"),
    ({"for_series": _at_random}, "the same filter"),
    ({"filtering_sets": _gives_predictions}, "mean of filtering_sets"),
]


def faulty_filter(methods):
    class Plain(sf.ForwardFilter):
        def __init__(self):
            self.options = {"ess_threshold": 1.0}

        def initialize(self, *arguments):
            return sf.create("filter", "bootstrap", **self.options).initialize(*arguments)

        def step(self, *arguments):
            return sf.create("filter", "bootstrap", **self.options).step(*arguments)

    return type("Faulty", (Plain,), methods)()
