"""Each statement of the kit that can fail a component does fail one of these, or of the gallery."""

import ast
import traceback
from pathlib import Path

import attrs
import numpy as np
import pytest

import smoothing_framework as sf
from mistakes import (
    GALLERY,
    WHOLE_SERIES,
    Seasonal,
    altered_ratio,
    altered_step,
    faulty_filter,
    resampler,
)
from smoothing_builtins.filters import Grid
from smoothing_builtins.likelihoods import GridLikelihood, ParticleLikelihood
from smoothing_builtins.models import NoisyAR1
from smoothing_builtins.proposals import Laplace, Prior
from smoothing_builtins.samplers import PMMH
from smoothing_builtins.smoothers import FFBSi, PathSpace
from smoothing_framework import testing
from support import AR1, HMM, PLANE, BareA, Opaque, log_normal, variant

pytestmark = pytest.mark.slow


def smoother(gives=(), work=1.0, **change):
    """FFBSi, with parts of what it returns altered."""

    def smooth(self, rng, forward):
        found = FFBSi().smooth(rng, forward)
        parts = {key: alter(getattr(found, key), rng) for key, alter in change.items()}
        return attrs.evolve(found, **parts)

    return variant(sf.BackwardSmoother, smooth=smooth, gives=gives, work=lambda self, _: work)


def narrowed(laws, rng):
    return sf.WeightedMarginals(lambda: (((x + w @ x) / 2, w) for x, w in laws.source()))


def quantiles_upside_down(laws, rng):
    laws._quantiles = lambda levels: sf.WeightedMarginals._quantiles(laws, 1 - levels)
    return laws


def at_later_lags(alter):
    return lambda found, rng: [found[0], *(alter(one, rng) for one in found[1:])]


def with_sets(sets):
    return faulty_filter({"filtering_sets": sets})


def solving(**change):
    def solve_series(self, rng, model):
        exact = sf.exact.kalman(model, [1.2, 0.3, np.nan, 0.5, -0.6])
        terms = np.full(5, exact.log_likelihood / 5) + change.get("level", 0)
        return sf.Filtering(log_evidence=terms, predicted=exact.predicted, filtered=exact.filtered)

    return faulty_filter({"solve_series": solve_series})


def likelihood(terms=lambda terms: terms, at=None):
    def smooth_likelihood(self, *arguments):
        found = Grid().smooth_likelihood(*arguments)
        found.terms = terms(found.terms)
        found.at = (lambda model: at(found.terms)) if at else found.at
        return found

    return faulty_filter({"smooth_likelihood": smooth_likelihood})


def faulty_likelihood(base=GridLikelihood, change=lambda found, near: None, **attributes):
    """A built-in likelihood, with a change to what `bind` returns."""

    def bind(self, rng, model, y, n, near, quick):
        found = base.bind(self, rng, model, y, n, near, quick)
        change(found, near)
        return found

    return variant(base, **{"bind": bind} | attributes)


def approximate(alter=lambda terms: terms, read=lambda y: y.values, change=lambda *_: None):
    """One that says it is approximate, with a change to its terms, to its data or to itself."""

    def bind(self, rng, model, y, n, near, quick):
        kalman = sf.create("likelihood", "kalman")
        right = kalman.bind(rng, model, attrs.evolve(y, values=read(y)), n, near, quick)
        found = variant(sf.Likelihood, at=lambda _, model: alter(right.at(model)))
        found.terms = found.at(model)
        change(found, near)
        return found

    return variant(sf.LikelihoodMethod, bind=bind)


def setting(name, value):
    return approximate(change=lambda found, near: setattr(found, name, value(found, near)))


def into_one_buffer(terms, buffer=np.zeros(4)):  # noqa: B008
    buffer[:] = terms
    return buffer


def dropping_gaps(self, rng, model, y, *arguments):
    seen = attrs.evolve(y, values=y.values[y.times_seen])
    found = GridLikelihood.bind(self, rng, model, seen, *arguments)
    found.terms = np.r_[found.terms, np.zeros(y.n_missing)]
    return found


def with_own_generator(self, rng, *arguments):
    return ParticleLikelihood.bind(self, np.random.default_rng(), *arguments)


def half_again(self, *arguments):
    x, log_ratios = Laplace.sample_transition(self, *arguments)
    return x, log_ratios + 0.5


def own_noise(self, t, x, u):
    return 0.9 * x + np.random.default_rng().normal(size=len(x))


USERS = {"model": AR1}
SHARP = {"model": attrs.evolve(AR1, sigma_v=1e-5)}


def leaping(own_rng=False, **extra):
    def step(self, rng, target, state, n_draws):
        rng = np.random.default_rng() if own_rng else rng
        draws = [target.sample_prior(rng) - 1 for _ in range(n_draws // 2)]
        return sf.SamplerStep(state, np.array(draws), 0.5)

    return variant(sf.Sampler, start=lambda self, *_: {"k": 0} | extra, step=step)


def with_evidence(self, rng, target, state, n_draws):
    return PMMH.step(PMMH(n_warm_up=40), rng, target, state, n_draws)._replace(log_evidence=-7.0)


MISTAKES = {
    "reversed paths, and no gives": (smoother(paths=lambda f, _: lambda: f()[::-1]), "of .paths"),
    "paths that are shuffled at each time": (
        smoother(paths=lambda f, rng: lambda: np.array([*map(rng.permutation, f())])),
        "products along .paths",
    ),
    "marginals that are too narrow": (smoother(marginals=narrowed), ".smoothed.variance"),
    "quantiles upside down": (smoother(marginals=quantiles_upside_down), "quantile"),
    "an estimate left out": (smoother(estimates=lambda found, _: found[1:]), "each functional"),
    "an estimate of another shape": (
        smoother(estimates=lambda found, _: [found[0][:, None], *found[1:]]),
        "has shape",
    ),
    "products that are all noise": (
        smoother(estimates=at_later_lags(lambda one, rng: one + 100 * rng.normal())),
        "lag 1 does not converge",
    ),
    "wrong products from a costly smoother": (
        smoother(work=1e9, estimates=at_later_lags(lambda one, _: one + 10)),
        "products at lag 1",
    ),
    "statistics that cannot be stored": (
        variant(PathSpace, update=lambda self, *a: PathSpace.update(self, *a) | {"a": "text"}),
        "numeric arrays",
    ),
    "a time that stands still": (altered_step(t=lambda t: 0), "ParticleSet for t=1"),
    "a particle lost": (altered_step(particles=lambda x: x[1:]), "number of particles"),
    "weights that are not normalised": (altered_step(weights=lambda w: 2 * w), "sum to one"),
    "an ESS that hides a collapse": (altered_step(ess=lambda _: 300.0), "ess must be"),
    "no filtering sets": (with_sets(lambda *_: iter(())), "for each time"),
    "a solution with a wrong level": (solving(level=0.1), "log-likelihood of solve_series"),
    "one term for all times": (likelihood(terms=np.sum), "a term for each time"),
    "other numbers at its own model": (likelihood(at=lambda terms: terms + 1), "its own terms"),
    "a likelihood that ignores a user's model": (
        likelihood(at=lambda terms: terms),
        "nearby model",
        {"model": HMM},
    ),
    "particles that claim to be exact": (
        faulty_likelihood(ParticleLikelihood, accuracy="exact"),
        "does not converge",
    ),
    "particles that are not owned up to": (
        faulty_likelihood(ParticleLikelihood, lambda found, _: setattr(found, "n_particles", 0)),
        "say so in n_particles",
    ),
    "resampling that claims to be smooth": (
        faulty_likelihood(ParticleLikelihood, smooth=True),
        "not smooth",
    ),
    "a likelihood with its own generator": (
        faulty_likelihood(ParticleLikelihood, bind=with_own_generator),
        "draw from the rng",
    ),
    "the terms of the near likelihood": (
        faulty_likelihood(change=lambda found, near: near and setattr(found, "terms", near.terms)),
        "from a near one",
    ),
    "old terms afresh": (
        faulty_likelihood(change=lambda found, _: setattr(found, "afresh", lambda *_: found.terms)),
        "likelihood afresh",
    ),
    "an approximate at that ignores its model": (
        setting("at", lambda found, _: lambda model: found.terms),
        "at a nearby model does not follow",
        USERS,
    ),
    "an approximate likelihood with the near one's terms": (
        setting("terms", lambda found, near: (near or found).terms),
        "from a near one does not follow",
        USERS,
    ),
    "particles whose at ignores its model": (
        faulty_likelihood(
            ParticleLikelihood, lambda found, _: setattr(found, "at", lambda _: found.terms)
        ),
        "nearby model",
        USERS,
    ),
    "one buffer for all terms": (approximate(into_one_buffer), "a new array", USERS),
    "cumulative terms": (approximate(np.cumsum), "to the exact one", USERS),
    "reversed terms": (approximate(np.flip), "up to t=", USERS | {"observations": [0, 0, 0, 4.0]}),
    "missing values as zeros": (
        approximate(read=lambda y: np.nan_to_num(y.values)),
        "at a missing time",
        USERS,
    ),
    "NaN for a missing value": (
        approximate(lambda terms: np.where(terms == 0, np.nan, terms)),
        "at a missing time is nan",
        USERS,
    ),
    "missing times left out": (faulty_likelihood(bind=dropping_gaps), "t=1 missing", USERS),
    "missing values filled in place": (
        approximate(read=lambda y: np.nan_to_num(y.values, copy=False)),
        "where one is missing",
        USERS,
    ),
    "observations shifted in place": (
        approximate(read=lambda y: np.subtract(y.values, 1e-3, out=y.values)),
        "bind writes into",
        USERS,
    ),
    "one string of misgivings": (setting("misgivings", lambda *_: "No."), "one string", USERS),
    "a filter that refuses everything": (
        faulty_filter({"check": lambda self, model: model.require("nothing", needed_by="It")}),
        "refuses every model",
    ),
    "a start that is squeezed": (
        type(
            "Squeezed",
            (Opaque,),
            {
                "sample_initial": lambda s, rng, n: (
                    rng.normal(size=(n, 2)).squeeze().reshape(-1, *[2] * (n > 1))[:n]
                )
            },
        )(PLANE),
        "loses an axis",
    ),
    "a fixed seed in the transition": (
        variant(sample_transition=lambda s, rng, t, x: np.random.default_rng(0).normal(0.9 * x)),
        "sample_transition ignores the rng",
    ),
    "a fixed seed in the observation": (
        variant(sample_observation=lambda s, rng, t, x: np.random.default_rng(0).normal(x)),
        "sample_observation ignores the rng",
    ),
    "moves from the mean of all particles": (
        variant(sample_transition=lambda s, rng, t, x: rng.normal(0.9 * x.mean(), 1, len(x))),
        "sample_transition at t=1 mixes particles",
    ),
    "observations of the first particle": (
        variant(sample_observation=lambda s, rng, t, x: rng.normal(x[0], 1, len(x))),
        "sample_observation at t=0 mixes particles",
    ),
    "a map with noise of its own": (variant(transition_from_uniforms=own_noise), "other results"),
    "a density that rules out its draws": (
        variant(log_initial=lambda self, x: np.where(x > 2, -np.inf, log_normal(x))),
        "not finite at draws",
    ),
    "a false claim to ignore time": (variant(Seasonal, reads_time=lambda *_: False), "reads_time"),
    "observations that cannot be guessed": (
        variant(log_observation=lambda self, t, x, y: x * y[5]),
        "Pass observations",
    ),
    "a wrong gradient beside a huge one": (
        type(
            "Tiny",
            (NoisyAR1,),
            {
                "gradient_transition": lambda s, t, a, b: (
                    NoisyAR1.gradient_transition(s, t, a, b) | {"sigma_u": 0 * b}
                )
            },
        )(phi=0.9, sigma_u=0.6, sigma_v=1e-4),
        "log_transition in sigma_u",
    ),
    "a proposal with no ratios": (
        variant(Prior, sample_initial=lambda self, rng, model, n, y: model.sample_initial(rng, n)),
        "must return",
    ),
    "a proposal with a fixed seed": (
        variant(
            Prior,
            sample_initial=lambda s, rng, *a: Prior.sample_initial(s, np.random.default_rng(0), *a),
        ),
        "ignores the rng",
    ),
    "ratios that are all noise": (
        altered_ratio(lambda logs: logs + 30 * np.random.default_rng(0).normal(size=len(logs))),
        "too uneven",
    ),
    "a wrong ratio behind a sharp sensor": (
        variant(Laplace, sample_transition=half_again),
        "log_ratios of sample_transition",
        SHARP,
    ),
    "nothing to propose for": (Prior(), "nothing to check", {"model": AR1, "observations": [None]}),
    "indices that are floats": (
        resampler(lambda rng, w, n: 1.0 * rng.choice(len(w), n, p=w)),
        "must return integers",
    ),
    "a class": (BareA, "not an instance"),
    "a state with words": (leaping(name="x"), "arrays of numbers"),
    "a sampler with its own generator": (leaping(own_rng=True), "from its state alone"),
    "a sampler that accepts everything": (leaping(), "posterior's mean"),
    "a wrong evidence": (variant(PMMH, step=with_evidence), "the evidence"),
}
ALL = MISTAKES | GALLERY | {message: (faulty_filter(m), message) for m, message in WHOLE_SERIES}


def failing_lines(check, component, options):
    """Its message, and where in the kit it was on the way to it."""
    with pytest.raises(AssertionError) as caught:
        check(component, **options)
    errors = filter(None, [caught.value, caught.value.__context__])
    frames = [frame for one in errors for frame in traceback.extract_tb(one.__traceback__)]
    return str(caught.value), {(Path(frame.filename).name, frame.lineno) for frame in frames}


def checks_in_the_kit():
    for file in Path(testing.__file__).parent.glob("*.py"):
        for node in ast.walk(ast.parse(file.read_text())):
            name = getattr(getattr(node, "func", None), "id", "")
            if name.lstrip("_").startswith("require") or name == "AssertionError":
                yield file.name, node.lineno


def test_every_check_fails_some_component():
    reached, missed = failing_lines(testing.check_filter, BareA(), {})[1], {}
    for mistake, (component, expected, *options) in ALL.items():
        try:
            message, lines = failing_lines(testing.check, component, dict(*options))
        except pytest.fail.Exception:
            message, lines = "it passed", set()
        reached |= lines
        if mistake in MISTAKES and expected not in message:
            missed[mistake] = message
    assert missed == {}
    assert sorted(set(checks_in_the_kit()) - reached) == []


@pytest.mark.parametrize("name", ["laplace", "optimal"])
def test_right_proposals_pass_behind_a_sharp_sensor(name):
    testing.check(sf.create("proposal", name), **SHARP)


@pytest.mark.parametrize("replicates", [1, 2])
def test_a_right_smoother_needs_no_gives(replicates):
    result = sf.smooth(AR1, [1.0, 2.0], smoother=smoother(), replicates=replicates, seed=0)
    assert result.to_frame()["smoothed_mean"].tolist() == result.smoothed.mean.tolist()
    assert result.paths.shape == (2, 1000 * replicates)
