"""The model that components and a family make."""

import functools
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self, cast

import attrs
import numpy as np

import smoothing_framework as sf
from smoothing_builtins.structural.component import Component, Sum
from smoothing_builtins.structural.families.gaussian import Gaussian
from smoothing_builtins.structural.family import Family
from smoothing_builtins.structural.part import Part
from smoothing_framework import Array

_RESERVED = "components", "observation", "initial_sd"


def _by_name(given: Any) -> dict[str, Component]:
    if isinstance(given, Sum):
        given = given.components
    items = given.values() if isinstance(given, dict) else given
    items = list(items) if isinstance(given, dict | list | tuple) else [given]
    if not (items and all(isinstance(item, Component) for item in items)):
        raise sf.InputError(
            f"A structural model takes a sum of components, such as Level() + Seasonal(12); got "
            f"{given!r}."
        )
    found = {item.name: item for item in items}
    if len(found) < len(items):
        name = Counter(item.name for item in items).most_common(1)[0][0]
        raise sf.InputError(f"Two components are called {name}. Give one another name=.")
    for name in found:
        if name in _RESERVED or not name or "." in name or "[" in name:
            raise sf.InputError(f"A component cannot be called {name!r}. Give it another name=.")
    return found


def _family(given: Any) -> Family:
    if not isinstance(given, Family | None):
        raise sf.InputError(f"The family must be a value such as Poisson(); got {given!r}.")
    return given or Gaussian()


@attrs.frozen(repr=False)
class Structural(sf.LinearTransitionModel):
    """The signal is a sum of components, and the family gives the law of the data round it.

    States that are not stationary start diffuse; or, with `initial_sd`, from N(0, initial_sd^2).
    """

    name: ClassVar[str] = "structural"
    observation_shape: ClassVar[tuple[()]] = ()

    components: dict[str, Component] = sf.named_parts(_by_name)
    observation: Family = attrs.field(default=None, converter=_family, alias="family")
    initial_sd: float = sf.constant(lower=0, default=np.inf, array=False, infinite=True)

    def __new__(cls, *arguments: Any, **options: Any) -> "Structural":
        """What methods apply follows from a model's class, and so the family chooses that."""
        if cls in (Structural, _Gaussian, _Signal) and (arguments or options):
            family = _family(arguments[1] if len(arguments) > 1 else options.get("family"))
            wanted = _Gaussian if type(family) is Gaussian else _Signal
            if cls is not Structural and cls is not wanted:
                return wanted(*arguments, **options)
            cls = wanted
        return super().__new__(cls, *arguments, **options)

    @property
    def label(self) -> str:
        """The components and the family."""
        family = type(self.observation).__name__
        return f"the {family} model {' + '.join(self.components)}"

    @property
    def _parts(self) -> dict[str, Part]:
        return {**self.components, "observation": self.observation}

    def _with(self, parts: dict[str, Any]) -> Self:
        if all(parts[name] is part for name, part in self._parts.items()):
            return self
        return attrs.evolve(self, family=parts.pop("observation"), components=parts)

    def aligned_to(self, index: Any) -> Self:
        return self._with({name: part.aligned_to(index) for name, part in self._parts.items()})

    def started_from(self, observations: Array) -> Self:
        if not any(part.left_out for part in self._parts.values()):
            return self
        (t,), signal = np.nonzero(~np.isnan(observations)), observations.copy()
        signal[t] = self.observation.guess_signal(t, observations[t])
        return self._with({name: part.started_from(signal) for name, part in self._parts.items()})

    def check_observations(self, observations: Array, first_t: int) -> None:
        seen = ~np.isnan(observations)
        self._require_covariates(range(first_t, first_t + len(seen)), seen)
        self.observation.check(first_t + np.flatnonzero(seen), observations[seen])
        self.state_names()

    def _require_covariates(self, times: range, needed: Array | bool = True) -> None:
        for part in self._parts.values():
            for table in part.tables.values():
                table.require(times, needed)

    def state_names(self) -> Sequence[str]:
        names = [name for part in self.components.values() for name in part.state_names()]
        if len(set(names)) < len(names):
            name = Counter(names).most_common(1)[0][0]
            owners = [key for key, part in self.components.items() if name in part.state_names()]
            raise sf.InputError(
                f"Two states are called {name}, in {' and '.join(owners)}. If they are the same "
                "thing, they are collinear: keep one. Otherwise rename one."
            )
        return names

    def main_states(self) -> Sequence[str]:
        return [name for part in self.components.values() for name in part.main_states()]

    @functools.cached_property
    def _matrices(self) -> tuple[Array, list[slice]]:
        """The transition, its noise and the start's covariance; and each component's states."""
        if lost := [f"{key}.{name}" for key, part in self._parts.items() for name in part.left_out]:
            raise sf.InputError(
                f"There is no value for {', '.join(lost)}. Give one, or take the model that "
                "sf.fit returns."
            )
        blocks = [part.block() for part in self.components.values()]
        ends = np.cumsum([0, *(len(np.atleast_1d(block.transition)) for block in blocks)]).tolist()
        matrices, places = np.zeros((3, ends[-1], ends[-1])), list(map(slice, ends, ends[1:]))
        starts = matrices[2].reshape(-1)[:: ends[-1] + 1]
        starts[:] = np.inf
        for name, block, own in zip(self.components, blocks, places, strict=True):
            for matrix, value in zip(matrices, block, strict=True):
                if value is not None:
                    matrix[own, own] = _square(name, value, own.stop - own.start)
        starts[starts == np.inf] = self.initial_sd**2
        matrices.flags.writeable = False
        return matrices, places

    def initial_moments(self) -> tuple[Array, Array]:
        cov = self._matrices[0][2]
        return np.zeros(len(cov)), cov

    def linear_transition(self, t: int) -> Array:
        return np.asarray(self._matrices[0][0])

    def transition_cov(self, t: int) -> Array:
        return np.asarray(self._matrices[0][1])

    def component_loadings(self, times: range) -> Mapping[str, Array]:
        found, (matrices, places) = {}, self._matrices
        for (name, part), own in zip(self.components.items(), places, strict=True):
            rows = np.atleast_2d(part.loadings(times))
            found[name] = np.zeros((len(rows), matrices.shape[1]))
            found[name][:, own] = rows
        return found

    def _loadings(self, times: range) -> Array:
        """(len(times) or 1, d)."""
        each = [np.atleast_2d(part.loadings(times)) for part in self.components.values()]
        matrices, places = self._matrices
        found = np.empty((max(map(len, each)), matrices.shape[1]))
        for name, rows, own in zip(self.components, each, places, strict=True):
            if rows.shape not in ((1, own.stop - own.start), (len(times), own.stop - own.start)):
                raise sf.ComponentError(
                    f"The loadings of {name} have shape {rows.shape}, for {len(times)} times and "
                    f"{own.stop - own.start} states."
                )
            found[:, own] = rows
        return found

    def _loadings_at(self, t: int) -> Array:
        self._require_covariates(range(t, t + 1))
        return self._loadings(range(t, t + 1))

    def _system(self, times: range, variance: float) -> sf.LinearSystem:
        if times.start:  # a forecast, in which nothing is missing
            self._require_covariates(times[1:])
        transition, noise, start = self._matrices[0].copy()
        seen = self._loadings(times)[:, None], np.full((1, 1, 1), variance)
        return sf.LinearSystem(np.zeros(len(start)), start, transition[None], noise[None], *seen)

    def __repr__(self) -> str:
        start = f", initial_sd={self.initial_sd:g}" * (self.initial_sd < np.inf)
        components = " + ".join(map(repr, self.components.values()))
        return f"Structural({components}, {self.observation!r}{start})"


def _square(name: str, value: Any, size: int) -> Any:
    if np.shape(value) != (size, size) and not (size == 1 == np.size(value)):
        raise sf.ComponentError(f"The block of {name} must hold matrices of shape {size, size}.")
    return value


class _Gaussian(Structural, sf.LinearGaussianModel):
    def linear_observation(self, t: int) -> tuple[Array, float]:
        return self._loadings_at(t), cast(Gaussian, self.observation).sigma ** 2

    def linear_system(self, times: range) -> sf.LinearSystem:
        _ = self._matrices  # which says if sigma was left out
        return self._system(times, cast(Gaussian, self.observation).sigma ** 2)


class _Signal(Structural, sf.LinearSignalModel):
    def signal_loadings(self, t: int) -> Array:
        return np.asarray(self._loadings_at(t)[0])

    def log_given_signal(self, t: Array, signal: Array, y: Array) -> Array:
        return self.observation.log_density(t, signal, y)

    def guess_signal(self, t: Array, y: Array) -> Array:
        return self.observation.guess_signal(t, y)

    def sample_observation(self, rng: np.random.Generator, t: int, x: Array) -> Array:
        return self.observation.sample(rng, t, x @ self.signal_loadings(t))

    def linear_system(self, times: range) -> sf.LinearSystem:
        return self._system(times, 0.0)
