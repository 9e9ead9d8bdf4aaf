"""Particle marginal Metropolis-Hastings (Andrieu, Doucet and Holenstein, 2010)."""

import math
from typing import Any, ClassVar

import attrs
import numpy as np

import smoothing_framework as sf
from smoothing_builtins.samplers import moves, surrogate
from smoothing_builtins.samplers.moves import Student
from smoothing_framework import numerics

_REFITS = 4  # of the proposal, in the warm-up: each part explores with the last one's law
_MOST_THINNING = 20  # bounds the cost of a draw
_WALK_ACCEPTANCE = 0.2  # near the best rate for a random walk in several dimensions
_WALK_SCALES = 0.01, 2.0  # so that a run of rejections or acceptances cannot drive it far off
_FIRST_SHARE = 0.8  # of independence proposals, in the warm-up, which learns most from them
_SHARES = 0.2, 0.95  # afterwards, by how often they were accepted; both moves always remain
# The state's keys for these, as stored files have them.
_LOG_DENSITY, _WARM_UP, _PROPOSALS = "level", "trail", "leaps"


@attrs.frozen(kw_only=True)
class PMMH(sf.Sampler):
    """Metropolis-Hastings on a likelihood that is exact or unbiased.

    A move is either a draw from a t law that is fitted to the posterior, or a random walk. The
    warm-up fits that law, a polynomial that screens its draws, the walk's size and the share of
    each move; after it nothing changes.
    """

    name: ClassVar[str] = "pmmh"

    n_warm_up: int | None = sf.count(default=None, minimum=20)

    def start(self, rng: np.random.Generator, target: sf.Target, n_draws: int) -> sf.SamplerState:
        (u, log_density), law = moves.scattered_start(rng, target), moves.around_mode(target)
        state = {
            "u": u,
            _LOG_DENSITY: log_density,
            **law._asdict(),
            **{"scale": 1.0, "share": _FIRST_SHARE, "count": 0, "thinning": 1},
            _WARM_UP: np.zeros((0, len(u))),
            _PROPOSALS: np.zeros((0, len(u) + 3)),  # u, log-density, log-weight, acceptance
            "polynomial": surrogate.NONE,
        }
        return {name: np.asarray(value) for name, value in state.items()}

    def step(
        self, rng: np.random.Generator, target: sf.Target, state: sf.SamplerState, n_draws: int
    ) -> sf.SamplerStep:
        size, now = len(state["u"]), dict(state)
        n_warm_up, count = self.n_warm_up or _usual_warm_up(size), int(state["count"]) + 1
        for _ in range(int(state["thinning"])):
            _move(rng, target, now, adapting=count <= n_warm_up)
        if (
            count <= n_warm_up
            and (n_warm_up - count) % (n_warm_up // _REFITS) == 0
            and count > _REFITS
        ):
            _refit(now, last=count == n_warm_up)
        draws = now["u"][None][: int(count > n_warm_up)]
        now["count"] = np.asarray(count)
        return sf.SamplerStep(now, draws, count / (n_warm_up + n_draws))


def _usual_warm_up(size: int) -> int:
    """Steps for the t law's centre and its covariance, which grows as the square of the size."""
    return 100 + 20 * size + size**2


def _move(rng: np.random.Generator, target: sf.Target, now: dict[str, Any], adapting: bool) -> None:
    law, u = Student(now["centre"], now["root"]), now["u"]
    if independent := rng.random() < now["share"]:
        proposed, correction = surrogate.propose(rng, law, now["polynomial"], u)
    else:
        proposed, correction = law.walk(rng, u, float(now["scale"])), 0.0
    if not adapting and np.array_equal(proposed, u):
        return
    log_density = target.log_density(rng, proposed)
    accept = moves.chance(log_density - now[_LOG_DENSITY] + correction)
    if rng.random() < accept:
        now["u"], now[_LOG_DENSITY] = proposed, np.asarray(log_density)
    if adapting:
        now[_WARM_UP] = np.vstack([now[_WARM_UP], now["u"]])
        if independent:
            row = [*proposed, log_density, log_density - law.log_density(proposed), accept]
            now[_PROPOSALS] = np.vstack([now[_PROPOSALS], row])
        else:
            # Robbins and Monro's recursion, whose gain falls as the root of the count.
            gain = 2 * (accept - _WALK_ACCEPTANCE) / math.sqrt(4 + len(now[_WARM_UP]))
            now["scale"] = np.clip(now["scale"] * math.exp(gain), *_WALK_SCALES)


def _refit(now: dict[str, Any], last: bool) -> None:
    """To the independence proposals, by importance weights; or to the chain, if it has more ESS."""
    law, size = Student(now["centre"], now["root"]), len(now["u"])
    draws, points = now[_WARM_UP][len(now[_WARM_UP]) // 4 :], now[_PROPOSALS][:, :size]
    log_densities, logs, chances = now[_PROPOSALS][:, size:].T.copy()
    chain_ess = np.diff(draws, axis=0).any(axis=1).sum() / (1 + size)
    strength: float = 2 + size  # the earlier law counts as just enough points to fix a covariance
    found = numerics.normalize(logs) if len(logs) else None
    if found and found[2] > -math.inf and found[3] > chain_ess:
        law = Student.fitted(points, found[1], law, strength)
    else:
        strength = strength * len(draws) / (chain_ess + 1)
        law = Student.fitted(draws, np.full(len(draws), 1 / len(draws)), law, strength)
    now.update(centre=law.centre, root=law.root)
    if last:
        rate = chances[len(chances) // 2 :].mean() if len(chances) else 0.0
        now["polynomial"] = surrogate.fitted(law, points, log_densities)
        now["share"] = np.clip(_SHARES[0] + 2 * rate, *_SHARES)
        now["thinning"] = np.asarray(moves.thinning(draws[len(draws) // 2 :], _MOST_THINNING))
        now[_WARM_UP], now[_PROPOSALS] = draws[:0], now[_PROPOSALS][:0]
