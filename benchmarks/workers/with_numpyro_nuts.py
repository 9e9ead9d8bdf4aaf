"""The posterior of ten linked volatilities, by NUTS on the non-centred states."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.infer import MCMC, NUTS

from benchmarks.workers.protocol import Run, serve

jax.config.update("jax_enable_x64", True)
WARM_UP = 300


def prepare(workload: str, y: Any, method: str, filter: str, n: int) -> Run:
    root = np.linalg.cholesky(0.5 * (np.eye(y.shape[1]) + 1))

    def energy(point: Any) -> Any:
        (a, b), z = point
        share, sigma = jax.nn.sigmoid(a), jnp.exp(b)
        phi, shocks = 2 * share - 1, sigma * z @ root.T
        shocks = shocks.at[0].divide(jnp.sqrt(1 - phi**2))
        x = jax.lax.scan(lambda x, u: (phi * x + u,) * 2, jnp.zeros(y.shape[1]), shocks)[1]
        prior = 20 * jnp.log(share) + 1.5 * jnp.log1p(-share) + b - sigma**2 / 2
        return jnp.sum(z * z + x + y * y * jnp.exp(-x)) / 2 - prior

    def draws(key: Any) -> Any:
        chain = MCMC(
            NUTS(potential_fn=energy), num_warmup=WARM_UP, num_samples=n, progress_bar=False
        )
        chain.run(key, init_params=(jnp.array([3.0, -1.2]), jnp.zeros_like(y)))
        a, b = chain.get_samples()[0].T
        return jnp.stack([2 * jax.nn.sigmoid(a) - 1, jnp.exp(b)])

    compiled = jax.jit(draws).lower(jax.random.key(0)).compile()
    return lambda seed: np.asarray(compiled(jax.random.key(seed)))


if __name__ == "__main__":
    serve(prepare)
