"""Whether two versions of a sampler, a density or a map from uniforms give the same law."""

import contextlib
import contextvars
import copy
import functools
import inspect
import itertools
import operator
import weakref
from collections.abc import Callable, Hashable, Iterator, Set
from types import CellType, FunctionType, MethodType
from typing import Any, Literal, TypeAlias

import attrs
import numpy as np

from smoothing_framework.errors import ComponentError, IncompatibleError
from smoothing_framework.interfaces.fields import is_parameter
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.support import faults

# "singular" is alike on the subspace of a singular Gaussian. With None, it could not run.
_Outcome: TypeAlias = Literal["identical", "alike", "singular", "different"] | None
_SUSPENDED = contextvars.ContextVar("suspended", default=False)
_VERDICTS: dict[int, dict[Hashable, Any]] = {}  # of each living model, with the values it had then
_STEPS = 8  # of the paths that give the states to try
_DRAWS, _FEW_DRAWS = 4096, 32  # from each state: at one time, and at each of the others
_TIMES, _LAST_TIME = 400, 100_000  # every time up to the first is tried, and some up to the second
_LEVELS = 0.0, 0.002, 0.02, 0.15, 0.5, 0.85, 0.98, 0.998, 1.0  # quantiles that cut a law in parts
_Z = 6.0  # equal laws exceed it with a chance under 2 exp(-18) in each part (Hoeffding's bound)
_TOLERANCE, _SINGLE_TOLERANCE = 1e-6, 1e-4  # the rounding of a log-density, and of one in float32
_DRAW_ROUNDING = 1e-3, 1e-6  # of a draw, by a rough quantile or float32: of its sd, of its size
_MOST, _FAR = 0.75, 10  # if this share is within rounding, rounding puts none so many times as far
_JITTER = 1e-2, 1e-6  # what a singular law's density may add to a variance: of it, of the largest
_LOWEST_CONSTANT = -1e4  # a log-density that is lower by more has its mass elsewhere
_STRETCHES = -1.0, 10.0, -10.0, 0.01  # of states, to reach where short paths do not
_SHIFTS = 0.37, 0.037, -0.037, 0.0  # a parameter takes the first that its bounds allow


class _AnyTime:
    """A t that can be passed on, and raises if it is used."""

    __eq__ = __ne__ = __bool__ = None  # type: ignore[assignment]


@attrs.frozen
class _Trial:
    """Trials with equal keys share a verdict. Each holds its objects, so no id is used again."""

    key: tuple[Hashable, ...]
    method: str
    model: Any = attrs.field(eq=False)
    versions: tuple[Any, Any] = attrs.field(eq=False)


@contextlib.contextmanager
def suspended() -> Iterator[None]:
    """Let every override pass untried: within a trial, and where the kit judges them itself."""
    token = _SUSPENDED.set(True)
    try:
        yield
    finally:
        _SUSPENDED.reset(token)


def same_law(
    model: Any, method: str, new: type | None, old: type | None, stored: Set[str]
) -> bool | None:
    """Try these classes' versions; `new` is None for the instance's. None if they cannot run.

    The attributes that the model's own methods store, such as counters, are no part of the model.
    """
    ours, theirs = vars(model if new is None else new)[method], vars(old)[method]
    if _SUSPENDED.get() or ours is theirs:
        return True
    if (verdicts := _VERDICTS.get(id(model))) is None:
        verdicts = _VERDICTS.setdefault(id(model), {})
        # A callback in Python would drop a Ctrl-C that came while it ran.
        verdicts[None] = weakref.ref(model, functools.partial(_VERDICTS.pop, id(model)))
    state = [value for name, value in _contents(model).items() if name not in stored]
    key = id(ours), id(theirs)
    verdict: bool | None
    tried, verdict = verdicts.get(key, (None, None))
    if tried is None or len(tried) != len(state) or any(map(operator.is_not, tried, state)):
        versions = staticmethod(ours) if new is None else ours, theirs
        family = [_constants(model, stored)] if _fields(model) else map(_constants, state)
        with _undisturbed():
            # The models of a fit each have a short trial, and share a long one if it went alike.
            short = next(_comparisons(twin := _copy(model), method, versions, False), None)
            trial = _Trial((id(type(model)), *family, *key, short), method, twin, versions)
            verdict = short != "different" and _long_trial(trial)
        verdicts[key] = state, verdict
    return verdict


@contextlib.contextmanager
def _undisturbed() -> Iterator[None]:
    """A model that draws from NumPy's global generator finds it as it was."""
    state = np.random.get_state()  # noqa: NPY002
    try:
        with np.errstate(all="ignore"), suspended():
            yield
    finally:
        np.random.set_state(state)  # noqa: NPY002


@functools.lru_cache(maxsize=32)
def _long_trial(trial: _Trial) -> bool | None:
    """At the model's parameters and at others. A method on the instance is bound to the first."""
    model, method, versions = trial.model, trial.method, trial.versions
    seen = set[_Outcome]()
    for shift in range(2 if _fields(model) and type(versions[0]) is not staticmethod else 1):
        # The density of a singular law is written for the subspace that its matrices give.
        model = _shifted(model, matrices="singular" not in seen) if shift else model
        for outcome in filter(None, _comparisons(model, method, versions, True)):
            if outcome == "different":
                return False
            seen.add(outcome)
    return bool(seen) or None


def _fields(value: Any) -> Any:
    return getattr(type(value), "__attrs_attrs__", ())


def _contents(value: Any) -> dict[str, Any]:
    declared = {field.name: getattr(value, field.name, None) for field in _fields(value)}
    return getattr(value, "__dict__", {}) | declared


def _constants(value: Any, stored: Set[str] = frozenset()) -> Hashable:
    """A key for all that is in a value but its parameters, and what it derives from them."""
    if isinstance(value, np.ndarray):
        return value.shape, value.tobytes()
    if not (fields := _fields(value)):
        return (value,) if isinstance(value, int | float | str) else id(value)
    held = [(getattr(value, f.name, None), f) for f in fields if f.init and f.name not in stored]
    return type(value), *(
        np.size(v) if v is not None and is_parameter(f) else _constants(v) for v, f in held
    )


def _shifted(value: Any, matrices: bool) -> Any:
    """With other parameters: an effect that starts at 0 changes nothing until it is fitted."""
    for field in _fields(value):
        for shift in _SHIFTS:
            with contextlib.suppress(Exception):
                now = getattr(value, field.name)
                moves = is_parameter(field) and (matrices or np.ndim(now) < 2)
                new = 0.9 * now + shift if moves else _shifted(now, matrices)
                value = value if new is now else attrs.evolve(value, **{field.alias: new})
                break
    return value


def _own(value: Any) -> Any:
    if isinstance(value, np.random.Generator | np.random.RandomState):
        return copy.deepcopy(value)
    return copy.copy(value) if isinstance(value, list | set | dict) else value


def _copy(model: Any) -> Any:
    """So that a model that counts its calls, in itself or in a container, does not count these."""
    twin = object.__new__(type(model))
    for name, value in _contents(model).items():
        object.__setattr__(twin, name, _own(value))
    return twin


def _bound(method: Any, model: Any) -> Any:
    """The same for a method that counts in the variables around it."""
    if type(method) is FunctionType:
        cells = tuple(CellType(_own(cell.cell_contents)) for cell in method.__closure__ or ())
        names = {name: _own(value) for name, value in method.__globals__.items()}
        twin = FunctionType(method.__code__, names, None, method.__defaults__, cells)
        twin.__kwdefaults__, method = method.__kwdefaults__, twin
    return method.__get__(model, type(model)) if hasattr(method, "__get__") else method


def _comparisons(
    model: Any, method: str, versions: tuple[Any, Any], long: bool
) -> Iterator[_Outcome]:
    """At states on the model's own paths; and at many times, unless neither version uses t."""
    rng, first, path = np.random.default_rng(0), int("transition" in method), []
    with faults.tolerated():
        new, old = (_bound(version, model) for version in versions)
        path.append(_call(model.sample_initial, rng, 2))
        for t in range(1, _STEPS if long and "initial" not in method else 1):
            path.append(_call(model.sample_transition, rng, t, path[-1].copy()))
    if not path:
        return
    x = np.concatenate([one for one in path if one.shape == path[0].shape])

    def compare(t: Any, x: Array, n: int) -> _Outcome:
        try:
            test = _same_density if method.startswith("log_") else _same_draws
            return test(model, method, new, old, t, x, n)
        except Exception as error:  # such as a time past the end of a covariate
            if faults.is_bug(error):
                raise
            return None

    if not long:
        yield compare(first, x, _DRAWS)
        return
    yield (timeless := compare(_AnyTime(), x, _DRAWS))
    if "initial" in method:
        return
    if timeless is None:
        yield compare(first, x, _DRAWS)
        yield from (compare(t, x, _FEW_DRAWS) for t in _times(model, new) if t > first)
    if hasattr(model, "transition_factors"):  # Gaussian noise can lead anywhere
        yield compare(first, np.concatenate([factor * x[-4:] for factor in _STRETCHES]), _DRAWS)


def _times(model: Any, method: Any) -> list[int]:
    """With those that the method names, and those of any covariate that it reads."""
    times = {*range(_TIMES), *np.geomspace(_TIMES, _LAST_TIME, 100).astype(int).tolist()}
    values = {id(value): value for value in [method, *_contents(model).values()]}
    for value in (waiting := list(values.values())):
        with contextlib.suppress(Exception):  # it holds no numbers
            if isinstance(value, FunctionType | MethodType):
                code, seen = value.__code__, inspect.getclosurevars(value)
                named = [*code.co_consts, *seen.nonlocals.values(), *seen.globals.values()]
                named += [getattr(type(model), name, None) for name in code.co_names]
                waiting += [values.setdefault(id(v), v) for v in named if id(v) not in values]
            else:
                numbers = np.array([*value] if isinstance(value, Set | dict) else value, int)
                times.update(range(numbers.size), numbers.ravel()[:_TIMES].tolist())
    return sorted(t for t in times if t <= _LAST_TIME)


def _call(method: Any, *arguments: Any) -> Array:
    """A method may fail in any way at a trial's times and states, even a built-in one."""
    with faults.excused():
        found = np.array(method(*arguments))
    if not found.ndim or found.dtype.kind not in "biuf":
        raise ComponentError("A method returned no array of real numbers.")
    return found


def _draws(model: Any, name: str, method: Any, t: Any, x: Array, seed: int = 0) -> Array:
    rng, given = np.random.default_rng(seed), () if "initial" in name else (t, x.copy())
    if not name.endswith("uniforms"):
        return _call(method, rng, *given or [len(x)])
    shape = x.shape[1:] if model.uniform_shape is None else model.uniform_shape
    return _call(method, *given, rng.random((len(x), *shape)))


def _same_draws(model: Any, name: str, new: Any, old: Any, t: Any, x: Array, n: int) -> _Outcome:
    """A paired test on common random numbers, which sees the least shift if both use them alike."""
    a, b = (_draws(model, name, one, t, x.repeat(n, axis=0)) for one in (new, old))
    if a.shape != b.shape or not (np.isfinite(a).all() and np.isfinite(b).any()):
        return None
    b = np.where(np.isfinite(b), b, a)  # where only the new version runs, there is no old law
    if (close := np.isclose(a, b, rtol=1e-9, atol=0)).all():
        return "identical"
    pair = np.array([np.where(close, b, a), b], float).reshape(2, len(x), n, -1)
    moment = "linear_observation" if "observation" in name else "transition_factors"
    if hasattr(model, moment) and (b % 1 != 0).any() and _rarely_apart(*pair):
        return "different"
    pair = (pair - pair[1, :, :1]) / np.fmax(pair.std(axis=(0, 2), keepdims=True), 1e-300)
    if (d := pair.shape[-1]) > 1:  # mixtures of the coordinates show their correlations
        pair = np.concatenate([pair, pair @ np.random.default_rng(0).normal(size=(d, d))], axis=-1)
    for low, high in itertools.pairwise(np.quantile(pair, _LEVELS, axis=(0, 2), keepdims=True)):
        gaps = np.subtract(*pair.clip(low, high))
        for axes in 1, (0, 1):  # from each state, and from all
            if (gaps.sum(axes) ** 2 > _Z**2 * (gaps**2).sum(axes)).any():
                return "different"
    return "alike"


def _rarely_apart(a: Array, b: Array) -> bool:
    """Whether most draws from a state are the same and some are not, as after a rare jump."""
    slack = _DRAW_ROUNDING[0] * b.std(axis=1, keepdims=True) + _DRAW_ROUNDING[1] * np.abs(b)
    gaps = np.abs(a - b)  # (states, draws, coordinates)
    mostly = (gaps <= slack).all(axis=2).mean(axis=1) > _MOST
    return bool((gaps > _FAR * slack)[mostly].any())


def _same_density(model: Any, name: str, new: Any, old: Any, t: Any, x: Array, n: int) -> _Outcome:
    """At draws from the law; and if there may be many, at points far out in its tails."""
    sampler, many = name.replace("log_", "sample_"), n == _DRAWS
    x = x.repeat(_FEW_DRAWS // 4, axis=0) if many else x[:: len(x) // 2]
    points = _draws(model, sampler, getattr(model, sampler), t, x)
    if many and (points % 1 != 0).any():
        points[::2] += 3 * (points - _draws(model, sampler, getattr(model, sampler), t, x, 1))[::2]

    def logs(method: Any, at: Array = points) -> Array:
        states, values = x.copy(), at.copy()
        if name != "log_observation":
            return _call(method, *[values] if "initial" in name else (t, states, values))
        return np.concatenate([_call(method, t, states[[k]], y) for k, y in enumerate(values)])

    a = logs(new)
    try:
        b = logs(old)
    except IncompatibleError:  # a singular Gaussian has no density
        return _same_on_subspace(model, name, t, x, points, lambda at: logs(new, at))
    gaps = (a - b)[np.isfinite(b) & (a < np.inf)]
    tolerance = _SINGLE_TOLERANCE if np.float32 in (a.dtype, b.dtype) else _TOLERANCE
    if a.shape != b.shape or not gaps.size:
        return None
    if name == "log_transition" and np.isinf(gaps).all():
        return None  # more likely a fault than a law, which a backward smoother reports as such
    if np.abs(gaps).max() < tolerance:
        return "identical"
    # Higher by a constant, it is not the density of another law: it has only lost its constant.
    return "alike" if gaps.min() > 0 and np.ptp(gaps) < tolerance else "different"


def _same_on_subspace(
    model: Any, name: str, t: Any, x: Array, points: Array, logs: Callable[[Array], Array]
) -> _Outcome:
    """Against a singular Gaussian's density where its draws lie, up to a constant."""
    with faults.excused():
        if name == "log_initial":
            mean, noise = model.initial_gaussian()
        else:
            mean, noise = model.transition_mean(t, x.copy()), model.transition_factors(t)
    a, rank = logs(points), noise.root.any(axis=0).sum()
    if "observation" in name or not noise.singular or a.shape != (len(x),) or np.isnan(a).any():
        return None
    axes, sds, _ = np.linalg.svd(noise.root)
    halves = ((points - mean).reshape(len(x), -1) @ axes[:, :rank] / sds[:rank]) ** 2 / 2
    gaps = a + halves.sum(axis=1)
    slack = _SINGLE_TOLERANCE + halves @ (_JITTER[0] + _JITTER[1] * (sds[0] / sds[:rank]) ** 2)
    if gaps.min() < _LOWEST_CONSTANT or (gaps - slack).max() > (gaps + slack).min():
        return "different"
    # It may ignore the coordinates that have no noise, or fall steeply along them, but not gently.
    falls = a - logs(points + max(sds[0], 1.0) * ~noise.root.any(axis=1))
    gentle = np.ptp(falls) < _SINGLE_TOLERANCE < abs(falls[0]) < _Z**2 / 2
    return "different" if gentle else "singular"
