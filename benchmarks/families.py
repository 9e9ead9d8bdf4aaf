"""Families of random models, each with data and a reference for every summary."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

import smoothing_framework as sf
from benchmarks import references
from benchmarks.hidden import SENSORS, Hidden, Sensor, counts, noisy, trials
from benchmarks.references import Exact, Linear, gaussian_sum, on_states
from benchmarks.user_models import BlackBox, Opaque
from smoothing_builtins import structural as st


class Case(NamedTuple):
    model: sf.StateSpaceModel
    y: Any
    exact: Exact
    has_regime: bool = False
    """Whether the state's first coordinate is a regime, which is judged by its probabilities."""


Family = Callable[[np.random.Generator, int], Case]


def between(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def normal_kernel(nodes: Any, means: Any, sds: Any) -> Any:
    kernel = np.exp(np.maximum(-0.5 * ((nodes - np.c_[means]) / np.c_[sds]) ** 2, -300))
    return kernel / kernel.sum(axis=1, keepdims=True)


def hidden(
    sensor: Callable[[np.random.Generator], Sensor],
    sizes: tuple[int, ...] = (1, 1, 1, 2, 2, 3, 4, 6, 10),
    opaque: bool = False,
    **options: Any,
) -> Family:
    def draw(rng: np.random.Generator, steps: int) -> Case:
        memory = tuple(np.sort([1 - between(rng, 0.02, 0.5) for _ in range(2)]))
        unit, series = 10.0 ** rng.integers(-4, 5), int(rng.integers(2**31))
        shape = {"memory": memory, "sigma": between(rng, 0.2, 0.6), "points": 700} | options
        work = Hidden(sensor(rng), int(rng.choice(sizes)), steps, series, unit=unit, **shape)
        return Case(Opaque(BlackBox(work)) if opaque else BlackBox(work), work.y, work.exact)

    return draw


def by_kalman(model: Any, rng: np.random.Generator, steps: int) -> Case:
    """For one number at each time, of which 30% may be missing."""
    y = sf.simulate(model, steps + 1, seed=rng)[1].ravel()
    y[rng.random(len(y)) < rng.choice([0, 0.3])] = np.nan
    sight, variance = (np.atleast_2d(part) for part in model.linear_observation(0))
    sd, seen = variance.item() ** 0.5, ~np.isnan(y)
    matrices = model.linear_transition(1), model.transition_cov(1), sight / sd
    mean, cov = model.initial_moments()
    system = Linear(np.ravel(mean), *map(np.atleast_2d, (cov, *matrices)))
    scans = [np.full((int(here), 1), value / sd) for value, here in zip(y, seen, strict=True)]
    exact = gaussian_sum(system, scans, -np.log(sd), np.where(seen, -np.inf, 0))
    exact.chances[:, ~seen] = np.nan
    return Case(model, y, exact)


def linear(move: Any, noise: Any, sight: Any, vague: float = 1.0) -> Family:
    def draw(rng: np.random.Generator, steps: int) -> Case:
        fields = {
            "transition_matrix": move,
            "transition_noise": between(rng, 0.01, 1) * np.diag(noise),
            "observation_matrix": sight,
            "observation_noise": between(rng, 0.1, 10),
            "initial_mean": np.zeros(len(noise)),
            "initial_cov": between(rng, 1, vague) * np.eye(len(noise)),
        }
        return by_kalman(sf.create("model", "linear-gaussian", **fields), rng, steps)

    return draw


def growth(low: float, high: float) -> Family:
    def draw(rng: np.random.Generator, steps: int) -> Case:
        sds = {"sigma_u": between(rng, low, high), "sigma_v": between(rng, 1, 3)}
        model, x = sf.create("model", "growth", **sds), np.linspace(-40, 40, 600)
        y = sf.simulate(model, min(steps, 100) + 1, seed=rng)[1]
        tables = noisy(sds["sigma_v"], of=lambda x: x * x / 20).tables(x, y)

        def kernel(t: int) -> Any:
            return normal_kernel(x, model.transition_mean(t, x), sds["sigma_u"])

        return Case(model, y, on_states(x, np.exp(-x * x / 10), kernel, *tables))

    return draw


# Structural models


def structural(parts: Callable[[Callable[[], float]], Any]) -> Family:
    def draw(rng: np.random.Generator, steps: int) -> Case:
        noise, start = st.Gaussian(sigma=between(rng, 0.1, 3)), between(rng, 1, 1000)
        model = st.Structural(parts(lambda: between(rng, 0.01, 1)), noise, initial_sd=start)
        return by_kalman(model, rng, steps)

    return draw


def level_and_effect(family: Callable[[np.random.Generator], tuple[Any, Sensor]]) -> Family:
    """A level that walks, and the fixed effect of a dummy, seen through a family."""

    def draw(rng: np.random.Generator, steps: int) -> Case:
        length, sigma, (law, sensor) = min(steps, 100) + 1, between(rng, 0.05, 0.2), family(rng)
        dummy = np.arange(length + references.AHEAD) % rng.integers(4, 40) < 3
        parts = st.Level(sigma=sigma) + st.Regression({"dummy": dummy})
        model = st.Structural(parts, law, initial_sd=1.0)
        states, y = sf.simulate(model, length, seed=rng)
        levels = np.arange(states[:, 0].min() - 5, states[:, 0].max() + 5, step := sigma / 2)
        effects = step * np.arange(-round(4.5 / step), round(4.5 / step))
        # The signal lies on the same lattice, so each time needs one short row of densities.
        signals = levels[0] + effects[0] + step * np.arange(len(levels) + len(effects))
        j, i = np.divmod(np.arange(len(levels) * len(effects)), len(levels))
        places = i + np.where(dummy[:length, None], j, len(effects) // 2)
        logs, cdfs = sensor.tables(signals, y.astype(float))
        tables = np.take_along_axis(logs, places, 1), np.take_along_axis(cdfs, places[None], 2)
        x, kernel = np.c_[levels[i], effects[j]], normal_kernel(levels, levels, sigma)
        return Case(model, y, on_states(x, np.exp(-(x * x).sum(1) / 2), lambda t: kernel, *tables))

    return draw


def student_family(rng: np.random.Generator) -> tuple[Any, Sensor]:
    sigma = between(rng, 0.2, 1)
    return st.Student(sigma=sigma, df=4), noisy(sigma, "student")


def poisson_family(rng: np.random.Generator) -> tuple[Any, Sensor]:
    exposure = between(rng, 0.3, 3)
    return st.Poisson(exposure=exposure), counts(np.log(exposure))


def binomial_family(rng: np.random.Generator) -> tuple[Any, Sensor]:
    n = int(between(rng, 1, 30))
    return st.Binomial(n), trials(n)


# Switching models


def finite(memory: int) -> Family:
    """Regimes with Gaussian data, whose mean depends on the last `memory` of them."""

    def draw(rng: np.random.Generator, steps: int) -> Case:
        k, stay = int(rng.integers(2, 6 if memory == 1 else 3)), 1 - between(rng, 0.01, 0.4)
        switches, states = stay * np.eye(k) + (1 - stay) / k, np.arange(k**memory)
        past = states[:, None] // k ** np.arange(memory) % k
        follows = states // k == states[:, None] % k ** (memory - 1)
        kernel, sd = switches[past[:, :1], past[:, 0]] * follows, between(rng, 0.7, 2)
        means, start = past @ 0.6 ** np.arange(memory), np.full(len(states), 1 / len(states))
        fields = {"transition_matrix": kernel, "means": means, "sds": np.full(len(states), sd)}
        model = sf.create("model", "finite-hmm", initial_probabilities=start, **fields)
        y = sf.simulate(model, steps + 1, seed=rng)[1]
        exact = on_states(states, start, lambda t: kernel, *noisy(sd).tables(means, y), states)
        return Case(model, y, exact, has_regime=True)

    return draw


class Switching(sf.StateSpaceModel):
    """The state is (regime, x), and the regime sets the drift and the noise of an AR(1)."""

    def __init__(self, stay: float, drifts: Any, sds: Any, sensor: Sensor) -> None:
        self.switches = np.array([[stay, 1 - stay], [1 - stay, stay]])
        self.drifts, self.sds, self.sensor = drifts, sds, sensor

    def sample_initial(self, rng: np.random.Generator, n: int) -> Any:
        return np.c_[rng.integers(2, size=n), rng.normal(size=n)]

    def sample_transition(self, rng: np.random.Generator, t: int, x_prev: Any) -> Any:
        k = (rng.random(len(x_prev)) < self.switches[x_prev[:, 0].astype(int), 1]).astype(int)
        return np.c_[k, rng.normal(0.8 * x_prev[:, 1] + self.drifts[k], self.sds[k])]

    def log_transition(self, t: int, x_prev: Any, x: Any) -> Any:
        k = x[:, 0].astype(int)
        z = (x[:, 1] - 0.8 * x_prev[:, 1] - self.drifts[k]) / self.sds[k]
        chances = self.switches[x_prev[:, 0].astype(int), k]
        return np.log(chances / self.sds[k] / np.sqrt(2 * np.pi)) - z * z / 2

    def log_observation(self, t: int, x: Any, y: Any) -> Any:
        return self.sensor.log_density(x[:, 1], y)

    def sample_observation(self, rng: np.random.Generator, t: int, x: Any) -> Any:
        return self.sensor.draw(rng, x[:, 1])


def switching(drifts: tuple[float, float], sds: tuple[float, float]) -> Family:
    def draw(rng: np.random.Generator, steps: int) -> Case:
        sensor, nodes = noisy(between(rng, 0.3, 2)), np.linspace(-10, 10, 300)
        model = Switching(1 - between(rng, 0.02, 0.2), np.array(drifts), np.array(sds), sensor)
        y = sf.simulate(model, steps + 1, seed=rng)[1]
        moves = [normal_kernel(nodes, 0.8 * nodes + drifts[k], sds[k]) for k in (0, 1)]
        kernel = np.block([[model.switches[j, k] * moves[k] for k in (0, 1)] for j in (0, 1)])
        regime, x = np.repeat([0, 1], len(nodes)), np.tile(nodes, 2)
        laws = np.exp(-x * x / 2), lambda t: kernel, *sensor.tables(x, y)
        return Case(model, y, on_states(np.c_[regime, x], *laws, regime), has_regime=True)

    return draw


# A target among false alarms


class Clutter(sf.LinearTransitionModel):
    """Constant velocity on a line or a plane. A row is a scan, padded with NaN; the sensor's sd is
    1. The density is over that of false alarms alone."""

    def __init__(self, axes: int, sigma: float, detection: float, density: float) -> None:
        self.axes, self.detection, self.density, each = axes, detection, density, np.eye(axes)
        self.system = Linear(
            np.r_[np.zeros(axes), [1, 0.5][:axes]],
            np.kron(np.diag([4, 0.25]), each),
            np.kron([[1.0, 1], [0, 1]], each),
            sigma**2 * np.kron([[1 / 3, 1 / 2], [1 / 2, 1]], each),
            np.eye(axes, 2 * axes),
        )

    def initial_moments(self) -> Any:
        return self.system.mean, self.system.cov

    def linear_transition(self, t: int) -> Any:
        return self.system.move

    def transition_cov(self, t: int) -> Any:
        return self.system.noise

    def log_observation(self, t: int, x: Any, y: Any) -> Any:
        scan, places = y[~np.isnan(y)].reshape(-1, self.axes), x[:, : self.axes]
        near = (scan > places.min(axis=0) - 9) & (scan < places.max(axis=0) + 9)
        squares = sum((places[:, [k]] - scan[near.all(axis=1), k]) ** 2 for k in range(self.axes))
        hits = np.exp(-np.minimum(squares, 100) / 2).sum(axis=1) / (2 * np.pi) ** (self.axes / 2)
        return np.log(1 - self.detection + self.detection * hits / self.density)

    def reference(self, scans: list[Any]) -> Exact | None:
        """None if a run on half as many associations gives another answer."""
        weights = np.log(self.detection / self.density), [np.log1p(-self.detection)] * len(scans)
        rough, fine = (gaussian_sum(self.system, scans, *weights, keep) for keep in (1500, 3000))
        errors = [one.error(other.means) for one, other in zip(fine[1:4], rough[1:4], strict=True)]
        agree = max(errors) < 0.1 and abs(fine.log_likelihood - rough.log_likelihood) < 0.2
        return fine if agree else None

    @staticmethod
    def padded(scans: list[Any]) -> Any:
        rows = np.full((len(scans), max(scan.size for scan in scans)), np.nan)
        for row, scan in zip(rows, scans, strict=True):
            row[: scan.size] = scan.ravel()
        return rows


def clutter(axes: int, densities: tuple[float, float]) -> Family:
    def draw(rng: np.random.Generator, steps: int) -> Case:
        while True:
            sigma, detection = between(rng, 0.15, 0.4), rng.uniform(0.6, 0.95)
            model, scans = Clutter(axes, sigma, detection, between(rng, *densities)), []
            x, width = model.sample_initial(rng, 1), (200 if axes == 1 else 60)
            for t in range(30):
                x = model.sample_transition(rng, t, x) if t else x
                count = max(rng.poisson(model.density * width**axes), 1)  # NaN rows are missing
                gaps = rng.uniform(-width / 2, width / 2, (count, axes))
                found = rng.normal(size=(int(rng.random() < detection), axes))
                scans.append(x[0, :axes] + np.vstack([gaps, found]))
            if exact := model.reference(scans):
                return Case(model, model.padded(scans), exact)

    return draw


# Simulators


class Chain(NamedTuple):
    """A scalar chain: its sampler, its law on nodes, and how it is seen."""

    step: Callable[[np.random.Generator, Any], Any]
    nodes: Any
    start: Any
    kernel: Any
    sensor: Sensor


class Simulator(sf.StateSpaceModel):
    """d independent copies of a chain, with no transition density."""

    def __init__(self, chain: Chain, d: int) -> None:
        self.chain, self.d = chain, d

    def sample_initial(self, rng: np.random.Generator, n: int) -> Any:
        return rng.choice(
            self.chain.nodes, (n, self.d), p=self.chain.start / self.chain.start.sum()
        )

    def sample_transition(self, rng: np.random.Generator, t: int, x_prev: Any) -> Any:
        return self.chain.step(rng, x_prev)

    def log_observation(self, t: int, x: Any, y: Any) -> Any:
        return self.chain.sensor.log_density(x, y).sum(axis=1)

    def sample_observation(self, rng: np.random.Generator, t: int, x: Any) -> Any:
        return self.chain.sensor.draw(rng, x)


def simulator(make: Callable[[np.random.Generator], Chain]) -> Family:
    def draw(rng: np.random.Generator, steps: int) -> Case:
        model = Simulator(chain := make(rng), int(rng.choice([1, 1, 2, 4])))
        y = sf.simulate(model, steps + 1, seed=rng)[1]
        laws = chain.nodes, chain.start, lambda t: chain.kernel
        parts = [on_states(*laws, *chain.sensor.tables(chain.nodes, one)) for one in y.T]
        return Case(model, y, references.mixed(parts, np.eye(model.d)))

    return draw


def diffusion(moments: Callable[[Any], Any], nodes: Any, steps: int, sensor: Sensor) -> Chain:
    """So many Gaussian steps between observations, from near 1."""

    def step(rng: np.random.Generator, u: Any) -> Any:
        for _ in range(steps):
            u = rng.normal(*moments(u))
        return u

    kernel = np.linalg.matrix_power(normal_kernel(nodes, *moments(nodes)), steps)
    return Chain(step, nodes, stats.norm.pdf(nodes, 1, 0.2), kernel, sensor)


def arch(rng: np.random.Generator) -> Chain:
    nodes, sensor = np.linspace(-14, 14, 501), noisy(between(rng, 0.2, 1))
    return diffusion(lambda u: (0.9 * u, 0.3 * np.sqrt(1 + u * u / 2)), nodes, 1, sensor)


def logistic(rng: np.random.Generator) -> Chain:
    nodes, sensor = np.linspace(-1, 4, 401), noisy(between(rng, 0.1, 0.5))
    return diffusion(lambda u: (u + 0.1 * u * (1 - u), 0.02 + 0.09 * abs(u)), nodes, 5, sensor)


def jumps(rng: np.random.Generator) -> Chain:
    u = np.linspace(-7, 7, 561)
    kernel = stats.t.pdf(u, 4, 0.9 * u[:, None], 0.15)
    return Chain(
        lambda rng, u: 0.9 * u + 0.15 * rng.standard_t(4, u.shape),
        u,
        stats.norm.pdf(u, 0, 0.5),
        kernel / kernel.sum(axis=1, keepdims=True),
        counts(rng.uniform(0, 2.5)),
    )


def counted(share: float) -> Sensor:
    """Each of u animals or patients is counted with this chance."""

    def log_density(u: Any, y: Any) -> Any:
        missed = np.maximum(u - y, 0)
        ways = special.gammaln(u + 1) - special.gammaln(y + 1) - special.gammaln(missed + 1)
        return np.where(u >= y, ways + y * np.log(share) + missed * np.log1p(-share), -np.inf)

    return Sensor(
        log_density,
        lambda rng, u: rng.binomial(u, share),
        lambda u, y: stats.binom.cdf(y, u, share),
        1,
    )


def patches(rng: np.random.Generator) -> Chain:
    n = np.arange(131)
    kernel = stats.binom.pmf(n, n[:, None], 0.8) @ stats.poisson.pmf(n - n[:, None], 12)
    return Chain(
        lambda rng, u: rng.binomial(u, 0.8) + rng.poisson(12, u.shape),
        n,
        stats.poisson.pmf(n, 60),
        kernel,
        counted(rng.uniform(0.2, 0.8)),
    )


def epidemic(rng: np.random.Generator) -> Chain:
    """The infected among 120 people, who recover with no immunity."""
    n, contact = np.arange(121), rng.uniform(0.3, 0.9)

    def risk(infected: Any) -> Any:
        return -np.expm1(-contact * (infected + 0.5) / 120)

    rows = [
        np.convolve(stats.binom.pmf(n, i, 0.7), stats.binom.pmf(n, 120 - i, risk(i))) for i in n
    ]
    return Chain(
        lambda rng, u: rng.binomial(u, 0.7) + rng.binomial(120 - u, risk(u)),
        n,
        stats.poisson.pmf(n, 5),
        np.array(rows)[:, : len(n)],
        counted(rng.uniform(0.2, 0.8)),
    )


SEASONS = np.vstack([-np.ones(3), np.eye(2, 3)])
SETS: dict[str, dict[str, Family]] = {
    "tuning": {
        "volatility": hidden(lambda r: SENSORS["volatility"]),
        "counts": hidden(lambda r: counts(r.uniform(-1, 2))),
        "student": hidden(lambda r: noisy(between(r, 0.2, 1), "student")),
        "normal": hidden(lambda r: noisy(between(r, 0.1, 3))),
        "squared": hidden(lambda r: noisy(between(r, 0.3, 2), of=np.square), (1, 1, 2)),
        "squared, slow": hidden(
            lambda r: noisy(between(r, 0.3, 2), of=np.square), (1,), memory=(0.99, 0.99), sigma=0.2
        ),
        "opaque normal": hidden(lambda r: noisy(between(r, 0.2, 3)), opaque=True),
        "smooth trend": linear([[1, 1], [0, 1]], [0, 0.1], [1, 0], 100),
        "vague level": linear([[1]], [1], [1], 1e8),
        "growth": growth(2, 4),
        "structural cycle": structural(
            lambda sd: st.Level(sigma=sd()) + st.Cycle(period=9, damping=0.9, sigma=sd())
        ),
        "structural Poisson": level_and_effect(poisson_family),
        "switching noise": switching((0, 0), (0.2, 1)),
        "clutter on a line": clutter(1, (0.02, 0.15)),
        "simulated ARCH": simulator(arch),
        "simulated patches": simulator(patches),
    },
    "held-out": {
        "binomial": hidden(lambda r: trials(int(between(r, 1, 30)))),
        "laplace": hidden(lambda r: noisy(between(r, 0.1, 2), "laplace")),
        "cauchy": hidden(lambda r: noisy(between(r, 0.1, 1), "cauchy")),
        "bounded": hidden(lambda r: noisy(between(r, 0.3, 1), "uniform"), points=1200),
        "saturating": hidden(lambda r: noisy(between(r, 0.1, 1), of=np.tanh)),
        "absolute": hidden(lambda r: noisy(between(r, 0.1, 1), of=np.abs), (1, 1, 2, 3)),
        "periodic": hidden(lambda r: noisy(between(r, 0.2, 1), of=np.sin), (1, 1, 2, 3)),
        "wavy mean": hidden(lambda r: counts(r.uniform(0, 2)), wave=0.15),
        "opaque counts": hidden(lambda r: counts(r.uniform(-1, 2)), opaque=True),
        "AR(2)": linear([[1.2, -0.5], [1, 0]], [1, 0], [1, 0]),
        "level with drift": linear([[1, 1], [0, 1]], [1, 0], [1, 0], 1e4),
        "seasons": linear(SEASONS, [0.3, 0.1, 0.1], [1, 0, 0], 1e4),
        "quiet growth": growth(0.5, 2),
        "finite": finite(1),
        "structural months": structural(
            lambda sd: (
                st.Trend(sigma_level=sd(), sigma_slope=sd() / 10) + st.Seasonal(12, sigma=sd() / 10)
            )
        ),
        "structural binomial": level_and_effect(binomial_family),
        "structural Student": level_and_effect(student_family),
        "switching means": finite(5),
        "switching drift": switching((-0.5, 0.5), (0.4, 0.4)),
        "clutter in a plane": clutter(2, (0.002, 0.02)),
        "simulated logistic": simulator(logistic),
        "simulated jumps": simulator(jumps),
        "simulated epidemic": simulator(epidemic),
    },
}


def case(name: str, k: int) -> tuple[str, Case]:
    """The k-th of a set."""
    family = list(SETS[name])[k % len(SETS[name])]
    rng = np.random.default_rng([len(name), k, 1])
    return family, SETS[name][family](rng, int(rng.choice([50, 100, 200, 500])))
