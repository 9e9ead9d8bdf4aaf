"""Running chains in short chunks, so that they can be shown, stored and stopped."""

import functools
import time
from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np

from smoothing_framework.errors import ComponentError
from smoothing_framework.estimation.bayes.target import ModelTarget, distance
from smoothing_framework.estimation.objective import Evaluation
from smoothing_framework.interfaces.sampler import Sampler, SamplerState, SamplerStep
from smoothing_framework.numerics.arrays import Array
from smoothing_framework.support.parallel import Executor, as_completed, progress

CHUNK_SECONDS = 2.0  # the most work that an interruption loses, and the time between checkpoints
_STORING = 0.03  # the share of the time that checkpoints may take: large ones come less often
_KEPT_FAILURES = 10  # several, since the posterior may reach further on one side of its mode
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
    failed_at: list[list[float]] = attrs.Factory(list)
    """The failures that were nearest to the mode, the nearest first. `failure` is its reason."""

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
    failures = _with_failures(chain, target)
    draws = np.concatenate(found)[:n_draws]
    return Chain(
        dict(rng.bit_generator.state), draws, state, step.progress, step.log_evidence, *failures
    )


def _with_failures(chain: Chain, target: ModelTarget) -> tuple[int, str, list[list[float]]]:
    mode = Evaluation(target.mode, covariance=target.covariance)
    known = [*((np.array(u), chain.failure) for u in chain.failed_at), *target.failures]
    nearest = sorted(known, key=lambda pair: distance(mode, pair[0]))[:_KEPT_FAILURES]
    reason = nearest[0][1] if nearest else chain.failure
    return chain.n_failures + len(target.failures), reason, [u.tolist() for u, _ in nearest]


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
    shown, next_store = 0, 0.0
    try:
        with progress("sampling", _TICKS) as tick:
            while any(len(chain.draws) < n_draws for chain in chains):
                if (now := time.monotonic()) >= next_store:
                    store(chains)
                    next_store = now + (time.monotonic() - now) / _STORING
                _advance_all(sampler, target, chains, n_draws, executor)
                for _ in range(int(_TICKS * np.mean([chain.progress for chain in chains])) - shown):
                    shown += 1
                    tick()
    finally:
        store(chains)


def _advance_all(
    sampler: Sampler, target: ModelTarget, chains: list[Chain], n_draws: int, executor: Executor
) -> None:
    due = [k for k, chain in enumerate(chains) if len(chain.draws) < n_draws]
    seconds = CHUNK_SECONDS / (len(due) if executor is None else 1)
    calls = [functools.partial(advanced, sampler, target, chains[k], n_draws, seconds) for k in due]
    with as_completed(calls, executor, None) as done:
        for position, chain in done:
            finished = len(chain.draws) == n_draws  # then its state, which may be large, can go
            chains[due[position]] = attrs.evolve(chain, state=None) if finished else chain
