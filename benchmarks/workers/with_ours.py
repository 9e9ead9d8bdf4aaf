"""The jobs, done with this library."""

import warnings
from typing import Any

import numpy as np

import smoothing_framework as sf
from benchmarks import hidden
from benchmarks.user_models import BareAR1, BlackBox, GaussianAR1, Volatility
from benchmarks.workers.protocol import Run, serve
from benchmarks.workloads import AR1, ESS_THRESHOLD, POOR_VOLATILITY, TRACKER, VOLATILITY

MODELS = {
    "ar1": sf.create("model", "noisy-ar1", **AR1),
    "volatility": sf.create("model", "stochastic-volatility", **VOLATILITY),
    "tracker": sf.create("model", "linear-gaussian", **TRACKER),
    "ar1-gaussian": GaussianAR1(**AR1),
    "ar1-bare": BareAR1(**AR1),
}
SMOOTHERS: dict[str, tuple[str, dict[str, Any]]] = {
    "mcmc": ("ffbsi", {"sampler": "mcmc"}),
    "rejection": ("ffbsi", {"sampler": "rejection"}),
    "ffbs-dense": ("ffbs", {"summation": "dense"}),
    "paris": ("paris", {"sampler": "rejection"}),
    "paris-mcmc": ("paris", {"sampler": "mcmc"}),
}


def prepare(workload: str, y: Any, method: str, filter: str, n: int) -> Run:
    if method == "floor":
        return lambda seed: draw_normals(
            np.random.default_rng(seed), len(y), n * (4 if workload == "tracker" else 1)
        )
    if method == "grid":
        sf.smooth(MODELS[workload], y, filter="grid")  # loads the kernels
        return lambda seed: sf.smooth(
            MODELS[workload], y, filter="grid", seed=seed
        ).smoothed.mean.sum()
    if method == "fit":
        start = (Volatility if "user" in workload else type(MODELS[workload]))(**POOR_VOLATILITY)
        sf.fit(start, y[:300], seed=0)  # loads the kernels
        return lambda seed: sf.fit(start, y, seed=seed).to_frame().to_numpy().T[:2]
    if method == "means":
        box = BlackBox(hidden.named(workload, len(y) - 1))
        for named in {}, {"filter": "guided"}:  # loads the kernels
            sf.smooth(box, y[:60], **named)
        return lambda seed: sf.smooth(box, y, n_particles=n, seed=seed).smoothed.mean
    name, options = SMOOTHERS.get(method, (method, {}))
    smoother = sf.create("smoother", name, **options)
    resampling = {"resampler": "systematic", "ess_threshold": ESS_THRESHOLD}
    forward = sf.create("filter", filter, **({} if filter == "sqmc" else resampling))

    def run(seed: int, data: Any = y) -> Any:
        model = MODELS[workload]
        return sf.smooth(
            model, data, filter=forward, smoother=smoother, n_particles=n, seed=seed
        ).estimate

    run(0, y[:50])  # loads the kernels
    return run


def draw_normals(rng: np.random.Generator, steps: int, n: int) -> float:
    for _ in range(steps):
        rng.standard_normal(n)
    return 0.0


if __name__ == "__main__":
    warnings.simplefilter("ignore", sf.DegeneracyWarning)
    serve(prepare)
