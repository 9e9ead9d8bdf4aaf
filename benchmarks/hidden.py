"""Vector workloads with exact answers. This module needs only NumPy and SciPy.

Independent scalar chains are solved on a grid, and then hidden behind a random linear map, so that
a method sees one model in d dimensions.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from benchmarks.references import Exact, Law, mixed, on_states

HALF_LOG_TAU = 0.5 * np.log(2 * np.pi)


class Sensor(NamedTuple):
    """How one coordinate u is seen."""

    log_density: Callable[[Any, Any], Any]
    draw: Callable[[np.random.Generator, Any], Any]
    cdf: Callable[[Any, Any], Any]
    step: int = 0
    """Between the values that it can give: 1 for a count."""

    def tables(self, u: Any, y: Any) -> tuple[Any, Any]:
        """For each time and node: the log-density; and the chances of under y and of up to y."""
        upper = self.cdf(u, y[:, None])
        lower = self.cdf(u, y[:, None] - self.step) if self.step else upper
        return self.log_density(u, y[:, None]), np.array([lower, upper])


def noisy(
    scale: float,
    law: str = "normal",
    of: Callable[[Any], Any] = np.positive,
) -> Sensor:
    """y = of(u) + scale times noise."""
    log_law, draw = {
        "normal": (lambda z: -0.5 * z * z - HALF_LOG_TAU, lambda r, s: r.normal(size=s)),
        "student": (
            lambda z: np.log(3 / 8) - 2.5 * np.log1p(z * z / 4),
            lambda r, s: r.standard_t(4, s),
        ),
        "cauchy": (lambda z: -np.log(np.pi * (1 + z * z)), lambda r, s: r.standard_cauchy(s)),
        "laplace": (lambda z: -np.abs(z) - np.log(2), lambda r, s: r.laplace(size=s)),
        "uniform": (
            lambda z: np.where(np.abs(z) < 2, -np.log(4), -np.inf),
            lambda r, s: r.uniform(-2, 2, s),
        ),
    }[law]
    cdf = {
        "normal": special.ndtr,
        "student": lambda z: 0.5 + z * (6 + z * z) / (2 * (4 + z * z) ** 1.5),
        "cauchy": lambda z: 0.5 + np.arctan(z) / np.pi,
        "laplace": lambda z: 0.5 - np.sign(z) * np.expm1(-np.abs(z)) / 2,
        "uniform": lambda z: np.clip(0.5 + z / 4, 0, 1),
    }[law]
    return Sensor(
        lambda u, y: log_law((y - of(u)) / scale) - np.log(scale),
        lambda rng, u: of(u) + scale * draw(rng, u.shape),
        lambda u, y: cdf((y - of(u)) / scale),
    )


def counts(level: float) -> Sensor:
    return Sensor(
        lambda u, y: y * (level + u) - np.exp(level + u) - special.gammaln(y + 1),
        lambda rng, u: rng.poisson(np.exp(np.minimum(level + u, 40))).astype(
            float
        ),  # NumPy's limit
        lambda u, y: special.gammaincc(y + 1, np.exp(level + u)),
        1,
    )


def trials(n: int) -> Sensor:
    return Sensor(
        lambda u, y: y * u - n * np.logaddexp(0, u) + np.log(special.binom(n, y)),
        lambda rng, u: rng.binomial(n, special.expit(u)).astype(float),
        lambda u, y: np.where(y < 0, 0, special.bdtr(y.clip(0), n, special.expit(u))),
        1,
    )


SENSORS = {
    "volatility": Sensor(
        lambda u, y: -0.5 * (u + y * y * np.exp(-u)) - HALF_LOG_TAU,
        lambda rng, u: np.exp(u / 2) * rng.normal(size=u.shape),
        lambda u, y: special.ndtr(y * np.exp(-u / 2)),
    ),
    "counts": counts(1.0),
    "student": noisy(0.3, "student"),
}


@dataclasses.dataclass
class Hidden:
    """u_t = phi u_{t-1} + wave sin(2 u_{t-1}) + sigma noise, and the state is mix @ u."""

    sensor: Sensor
    d: int
    steps: int = 500
    series: int = 0
    memory: tuple[float, float] = 0.9, 0.97
    sigma: float = 0.3
    wave: float = 0.0
    unit: float = 1.0
    points: int = 400

    def __post_init__(self) -> None:
        rng = np.random.default_rng([self.d, self.series])
        self.phi = np.linspace(*self.memory, self.d)
        self.start_sds = self.sigma / np.sqrt(1 - self.phi**2)
        rotation = np.linalg.svd(rng.normal(size=(self.d, self.d)))[0]
        self.mix = self.unit * rotation * np.linspace(0.7, 1.4, self.d)
        self.unmix = np.linalg.inv(self.mix).T
        self.move = self.unmix @ (self.mix * self.phi).T
        self.start = np.zeros(self.d), (self.mix * self.start_sds**2) @ self.mix.T
        self.noise = self.sigma**2 * self.mix @ self.mix.T
        u = [self.start_sds * rng.normal(size=self.d)]
        for shock in self.sigma * rng.normal(size=(self.steps, self.d)):
            u.append(self.phi * u[-1] + self.wave * np.sin(2 * u[-1]) + shock)
        self.y = self.sensor.draw(rng, np.array(u))

    def mean(self, x: Any) -> Any:
        straight = x @ self.move
        return (
            straight + self.wave * np.sin(2 * x @ self.unmix) @ self.mix.T
            if self.wave
            else straight
        )

    def log_density(self, x: Any, y: Any) -> Any:
        return self.sensor.log_density(x @ self.unmix, y).sum(axis=1)

    def observe(self, rng: np.random.Generator, x: Any) -> Any:
        return self.sensor.draw(rng, x @ self.unmix)

    @functools.cached_property
    def exact(self) -> Exact:
        return mixed([self._on_grid(k) for k in range(self.d)], self.mix)

    def _on_grid(self, k: int) -> Exact:
        u = np.linspace(-7, 7, self.points) * self.start_sds[k]
        start = np.exp(-0.5 * (u / self.start_sds[k]) ** 2)
        gaps = u - (self.phi[k] * u + self.wave * np.sin(2 * u))[:, None]
        kernel = np.exp(np.maximum(-0.5 * (gaps / self.sigma) ** 2, -300))
        kernel /= kernel.sum(axis=1, keepdims=True)
        return on_states(u, start, lambda t: kernel, *self.sensor.tables(u, self.y[:, k]))


@dataclasses.dataclass
class Tracker:
    """Constant velocity with noise of rank 2, seen by range and bearing; the bearing crosses pi."""

    steps: int = 500
    series: int = 0
    d: int = 4

    def __post_init__(self) -> None:
        rng = np.random.default_rng(self.series)
        self.move, push = np.eye(4) + np.eye(4, k=-2), 0.05 * np.kron([[0.5], [1.0]], np.eye(2))
        self.start = np.array([-300.0, 100.0, 0.0, -2.0]), np.diag([100.0, 100.0, 1.0, 1.0])
        self.noise, self.sds = push @ push.T, np.array([1.0, 0.02])
        # The states are base + loads @ z, with z standard normal.
        self.base = np.tile(self.start[0], (self.steps + 1, 1))
        self.loads = np.zeros((self.steps + 1, 4, 4 + 2 * self.steps))
        self.loads[0, :, :4] = np.sqrt(self.start[1])
        for t in range(1, self.steps + 1):
            self.base[t], self.loads[t] = (
                self.base[t - 1] @ self.move,
                self.move.T @ self.loads[t - 1],
            )
            self.loads[t, :, 2 * t + 2 : 2 * t + 4] = push
        self._truth = rng.normal(size=self.loads.shape[2])
        polar = self._polar(self.base + self.loads @ self._truth)
        self.y = polar + self.sds * rng.normal(size=polar.shape)

    def mean(self, x: Any) -> Any:
        return x @ self.move

    def observe(self, rng: np.random.Generator, x: Any) -> Any:
        return self._polar(x) + self.sds * rng.normal(size=(len(x), 2))

    def log_density(self, x: Any, y: Any) -> Any:
        return -0.5 * (self._residuals(x, y) ** 2).sum(axis=-1) - np.log(
            2 * np.pi * self.sds.prod()
        )

    @functools.cached_property
    def exact(self) -> Exact:
        """Importance sampling from Laplace's approximation in z: good to about 0.002 sd."""
        z, flat = self._truth, self.loads.reshape(-1, len(self._truth))
        for _ in range(8):
            x = self.base + self.loads @ z
            steps = 1e-5 * np.eye(4)[:, None]
            slopes = self._residuals(x + steps, self.y) - self._residuals(x - steps, self.y)
            jacobian = (slopes.transpose(1, 2, 0) / 2e-5 @ self.loads).reshape(-1, len(z))
            precision = np.eye(len(z)) + jacobian.T @ jacobian
            z = z - np.linalg.solve(precision, z + jacobian.T @ self._residuals(x, self.y).ravel())
        root = np.linalg.inv(np.linalg.cholesky(precision))
        half = np.random.default_rng(0).normal(size=(5000, len(z)))
        normals = np.vstack([half, -half])
        draws = z + normals @ root
        paths = self.base + (draws @ flat.T).reshape(len(draws), -1, 4)
        logs = self.log_density(paths, self.y).sum(axis=1) + np.log(root.diagonal()).sum()
        logs += 0.5 * ((normals**2).sum(axis=1) - (draws**2).sum(axis=1))
        weights = special.softmax(logs)
        means = np.tensordot(weights, paths, 1)
        sds = np.sqrt(np.tensordot(weights, (paths - means) ** 2, 1))
        return Exact(special.logsumexp(logs) - np.log(len(logs)), Law(means, sds))

    def _polar(self, x: Any) -> Any:
        return np.stack([np.hypot(x[..., 0], x[..., 1]), np.arctan2(x[..., 1], x[..., 0])], -1)

    def _residuals(self, x: Any, y: Any) -> Any:
        gaps = self._polar(x) - y
        gaps[..., 1] -= 2 * np.pi * np.rint(gaps[..., 1] / (2 * np.pi))
        return gaps / self.sds


@functools.lru_cache(maxsize=16)
def workload(name: str, steps: int, series: int) -> Hidden | Tracker:
    """By a name such as "volatility-10", or "tracker"."""
    if name == "tracker":
        return Tracker(steps, series)
    kind, d = name.split("-")
    return Hidden(SENSORS[kind], int(d), steps, series)


def named(name: str, steps: int) -> Hidden | Tracker:
    """By a name with its series, such as "volatility-10@3"."""
    name, series = name.split("@")
    return workload(name, steps, int(series))
