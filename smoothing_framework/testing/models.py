"""`check_model`."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from smoothing_framework.engine.statistics.gradients import score_terms
from smoothing_framework.errors import IncompatibleError
from smoothing_framework.interfaces.models import checked, trial
from smoothing_framework.interfaces.models.model import Observation, StateSpaceModel
from smoothing_framework.interfaces.models.observations import Observations
from smoothing_framework.interfaces.structure import Structure
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.parameters.coordinates import Parameters
from smoothing_framework.support.seeds import Seed
from smoothing_framework.testing.conduct import (
    call,
    checking,
    draw,
    evaluate,
    require,
    require_fresh,
    same,
)
from smoothing_framework.testing.laws import features, require_density, same_means, uniforms_for

_DRAWS, _OBSERVATION_DRAWS, _FEW = 15_000, 1500, 11


def check_model(model: StateSpaceModel, observations: Any = None, *, seed: Seed = 0) -> None:
    """Check a model at t = 0 to 3; given `observations`, on them and at their last time too.

    It checks shapes, the use of the generator, that arguments are left alone, that each sampler
    draws from its density and that this integrates to one, the bound, the maps from uniforms and
    the gradients. A model that covers fewer than four times needs `observations`.
    """
    rng = np.random.default_rng(seed)
    with checking(model, StateSpaceModel), trial.suspended():
        rows = None if observations is None else list(Observations.read(observations, model))
        last = 3 if rows is None else len(rows) - 1
        x_prev = x = _check_initial(model, rng)
        for t in range(last + 1):
            if t:
                x_prev, x = x, checked.sample_transition(model, rng, t, x)
            if t <= 3 or t == last:
                if t:
                    _check_transition(model, rng, t, x_prev, x)
                y = _check_observation(model, rng, t, x, None if rows is None else rows[t])
                _check_gradients(model, t, x_prev, x, y)


def _sampled(
    model: StateSpaceModel, law: str, rng: np.random.Generator, t: int, given: Any, shape: Any
) -> Array:
    """Checked draws from the sampler of this law, given states or a count."""
    name, arguments = f"sample_{law}", [given] if law == "initial" else [t, given.copy()]
    return checked.states(name, t, draw(name, getattr(model, name), rng, *arguments), shape)


def _check_initial(model: StateSpaceModel, rng: np.random.Generator) -> Array:
    draws, again, one = (_sampled(model, "initial", rng, 0, n, n) for n in (_DRAWS, _DRAWS, 1))
    require_fresh("sample_initial", draws, again)
    require(one.shape[1:] == draws.shape[1:], "sample_initial loses an axis when n is 1.")
    if _has_density(model, "log_initial", draws[:1]):
        _check_rows("log_initial", 0, model.log_initial, draws[:_FEW])
        require_density(rng, draws, model.log_initial, "sample_initial", "log_initial")
    if model.provides("initial_from_uniforms"):
        _check_map(model, rng, "initial_from_uniforms", draws)
    return draws[:_FEW]


def _check_transition(
    model: StateSpaceModel, rng: np.random.Generator, t: int, x_prev: Array, x: Array
) -> None:
    sampler, density = f"sample_transition at t={t}", f"log_transition at t={t}"

    def sample(starts: Array) -> Array:
        return _sampled(model, "transition", rng, t, starts, starts.shape)

    sample(x_prev[:1])
    # The farthest start shows swapped arguments and a wrong mean most clearly.
    farthest = np.abs(x_prev).reshape(_FEW, -1).sum(axis=1).argmax()
    starts = x_prev[[farthest if t % 2 else 0]].repeat(_DRAWS, axis=0)
    draws = sample(starts)
    require_fresh("sample_transition", draws, sample(starts))
    if model.provides("transition_from_uniforms"):
        _check_map(model, rng, "transition_from_uniforms", draws, t, starts)
    if has_density := _has_density(model, "log_transition", t, x_prev, x):
        _check_rows("log_transition", t, functools.partial(model.log_transition, t), x_prev, x)
        require_density(
            rng, draws, lambda v: model.log_transition(t, starts[: len(v)], v), sampler, density
        )
    _check_own_rows(sampler, sample, starts, x_prev, draws)
    _check_time(model, t, x_prev, x)
    if has_density and model.provides("log_transition_bound"):
        bound, varied = checked.log_transition_bound(model, t), x_prev.repeat(500, axis=0)
        highest = checked.log_transition(model, t, varied, sample(varied)).max()
        require(
            highest <= bound + 1e-9 * max(abs(bound), 1),
            f"log_transition_bound is {bound:.4g} at t={t}, and log_transition reaches "
            f"{highest:.4g}.",
        )


def _check_observation(
    model: StateSpaceModel, rng: np.random.Generator, t: int, x: Array, y: Observation | None
) -> Observation:
    if model.provides("sample_observation"):
        states = x[:1].repeat(_OBSERVATION_DRAWS, axis=0)
        draws, again = (
            _sampled(model, "observation", rng, t, states, len(states)) for _ in range(2)
        )
        require_fresh("sample_observation", draws, again)
        sample = functools.partial(checked.sample_observation, model, rng, t)
        _check_own_rows(f"sample_observation at t={t}", sample, states, x, draws)
        y = draws[0] if y is None else y
    elif y is None:
        shape = model.observation_shape
        y = np.ones(x.shape[1:] if shape is None else shape)[()]
        try:
            model.log_observation(t, x.copy(), y)
        except Exception as error:
            raise AssertionError(
                f"log_observation fails for y={y} ({error!r}). Pass observations."
            ) from None
    _check_rows("log_observation", t, lambda v, seen=y: model.log_observation(t, v, seen), x)
    evaluate("log_observation", model.log_observation, t, x, y)
    if model.provides("sample_observation"):

        def log_density(values: Array) -> Array:
            return np.array(
                [_or_impossible(model.log_observation, t, x[:1], value) for value in values]
            )

        require_density(rng, draws, log_density, f"sample_observation at t={t}", "log_observation")
    return y


def _check_own_rows(
    name: str, sample: Callable[[Array], Array], starts: Array, others: Array, draws: Array
) -> None:
    """Draws from one start must have the same law when other starts lie between its rows."""
    mixed = starts.copy()
    mixed[::2] = np.resize(others[::-1], mixed[::2].shape)
    f = features(draws[: len(draws) // 10])
    require(
        same_means(f(sample(mixed)[1::2]), f(draws[len(draws) // 10 :])),
        f"{name} mixes particles: a row's draw depends on other rows.",
    )


def _check_time(model: StateSpaceModel, t: int, x_prev: Array, x: Array) -> None:
    """What `reads_time` denies must not change with it."""
    arguments: dict[str, tuple[Array, ...]] = {
        **dict.fromkeys(["transition_cov", "linear_transition", "linear_observation"], ()),
        "transition_mean": (x_prev,),
        "log_transition": (x_prev, x),
    }
    for name, given in arguments.items():
        if (
            model.provides(name)
            and not Structure.of(model).reads_time(name)
            and _has_density(model, name, t, *given)
        ):
            first, now = (call(name, getattr(model, name), s, *map(np.copy, given)) for s in (1, t))
            require(same(first, now), f"reads_time is false for {name}, which changes at t={t}.")


def _check_rows(name: str, t: int, method: Callable[..., Array], *arrays: Array) -> None:
    """A log-density has the right shape for any n, and row i depends on row i alone."""
    n = len(arrays[0])
    whole = checked.log_densities(name, t, evaluate(name, method, *[a.copy() for a in arrays]), n)
    for size in {1, 2, min(arrays[0][0].size, n)}:
        part = checked.log_densities(name, t, method(*[a[-size:].copy() for a in arrays]), size)
        require(
            np.allclose(part, whole[-size:]),
            f"{name} mixes particles: a row's value depends on other rows.",
        )


def _check_map(
    model: StateSpaceModel, rng: np.random.Generator, name: str, draws: Array, *given: Any
) -> None:
    def mapping(*arguments: Any) -> Any:
        return getattr(model, name)(*map(checked.own, arguments))

    mapped = evaluate(name, mapping, *given, uniforms_for(model, rng, draws))
    mapped = checked.states(name, 0, mapped, draws.shape)
    f = features(draws[:1000])
    require(
        same_means(f(mapped), f(draws[1000:])),
        f"{name} does not have the law of the model's sampler.",
    )


def _check_gradients(
    model: StateSpaceModel, t: int, x_prev: Array, x: Array, y: Observation
) -> None:
    arguments = {"observation": (t, x, y)} | (
        {"transition": (t, x_prev, x)} if t else {"initial": (x,)}
    )
    parts = [part for part in arguments if model.provides(f"gradient_{part}")]
    if not parts:
        return
    try:
        parameters = Parameters(model)
    except (IncompatibleError, ValueError):  # nothing is free to vary
        return
    own, numeric = (
        score_terms(parameters, parameters.start, differences=flag) for flag in (False, True)
    )
    possible = checked.log_observation(model, t, x, y) > -np.inf
    for part in parts:
        if _has_density(model, f"log_{part}", *arguments[part]):
            found, expected = (getattr(terms, part)(*arguments[part]) for terms in (own, numeric))
            rows = possible if part == "observation" else slice(None)
            found, expected = found[rows], expected[rows]
            sizes = np.abs(expected).max(axis=0, where=np.isfinite(expected), initial=0.0)
            wrong = ~np.isclose(found, expected, rtol=1e-4, atol=1e-5 * (1 + sizes))
            names = ", ".join(
                dict.fromkeys(np.array(parameters.owners)[wrong.any(axis=0)].tolist())
            )
            require(
                not names,
                f"gradient_{part} at t={t} is not the derivative of log_{part} in {names}.",
            )


def _has_density(model: StateSpaceModel, method: str, *arguments: Any) -> bool:
    """A Gaussian with singular noise has the method and no density."""
    try:
        getattr(model, method)(*map(checked.own, arguments))
    except IncompatibleError:
        return False
    return True


def _or_impossible(method: Callable[..., Array], *arguments: Any) -> float:
    try:
        return float(method(*arguments)[0])
    except (ValueError, OverflowError):  # such as math.log of a value outside the support
        return -np.inf
