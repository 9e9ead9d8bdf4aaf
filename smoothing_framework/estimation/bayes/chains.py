"""Running chains in short chunks, so that they can be shown, stored and stopped."""

import functools
import time
from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np

from smoothing_framework.errors import ComponentError
from smoothing_framework.estimation.bayes.target import ModelTarget
from smoothing_framework.interfaces.sampler import Sampler, SamplerState, SamplerStep
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.support.parallel import Executor, as_completed, progress

CHUNK_SECONDS = 2.0  # the most work that an interruption loses, and the time between checkpoints
_TICKS = 100  # of the progress bar


@attrs.frozen(eq=False)
class Chain:
    """All that a chain needs to go on. Where a chunk ends has no effect on its numbers."""

    generator: dict[str, Any]
    draws: Array
    state: SamplerState | None = None
    progress: float = 0.0
    log_evidence: float | None = None
    n_failures: int = 0
    failure: str = ""

    @classmethod
    def new(cls, seed: np.random.SeedSequence, size: int) -> "Chain":
        """Before its start."""
        return cls(dict(np.random.PCG64(seed).state), np.zeros((0, size)))


def advanced(
    sampler: Sampler, target: ModelTarget, chain: Chain, n_draws: int, seconds: float
) -> Chain:
    """The chain after at least one more step, and about so many seconds."""
    rng, end = np.random.Generator(np.random.PCG64()), time.monotonic() + seconds
    rng.bit_generator.state = chain.generator
    target.failures = []
    state = sampler.start(rng, target, n_draws) if chain.state is None else chain.state
    found, count = [chain.draws], len(chain.draws)
    while True:
        step = sampler.step(rng, target, state, n_draws)
        _check(sampler, step, chain.draws.shape[1])
        state, count = step.state, count + len(step.draws)
        found.append(step.draws)
        if count >= n_draws or time.monotonic() > end:
            break
    failures = chain.n_failures + len(target.failures), next(iter(target.failures), chain.failure)
    draws = np.concatenate(found)[:n_draws]
    return Chain(
        dict(rng.bit_generator.state), draws, state, step.progress, step.log_evidence, *failures
    )


def _check(sampler: Sampler, step: Any, size: int) -> None:
    if not (
        isinstance(step, SamplerStep)
        and np.shape(step.draws)[1:] == (size,)
        and np.isfinite(step.draws).all()
    ):
        raise ComponentError(
            f"{sampler.label}'s step must return a SamplerStep, with finite draws of shape (k, "
            f"{size})."
        )


def run(
    sampler: Sampler,
    target: ModelTarget,
    chains: list[Chain],
    n_draws: int,
    executor: Executor,
    store: Callable[[Sequence[Chain]], None],
) -> None:
    """Bring each chain to `n_draws`, in place, so that an interruption leaves the work so far."""
    shown = 0
    with progress("sampling", _TICKS) as tick:
        while due := [k for k, chain in enumerate(chains) if len(chain.draws) < n_draws]:
            seconds = CHUNK_SECONDS / (len(due) if executor is None else 1)
            calls = [
                functools.partial(advanced, sampler, target, chains[k], n_draws, seconds)
                for k in due
            ]
            try:
                with as_completed(calls, executor, None) as done:
                    for position, chain in done:
                        chains[due[position]] = chain
            finally:
                store(chains)
            for _ in range(int(_TICKS * np.mean([chain.progress for chain in chains])) - shown):
                shown += 1
                tick()
