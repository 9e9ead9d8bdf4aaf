"""SMC² (Chopin, Jacob and Papaspiliopoulos, 2013)."""

import math
from typing import Any, ClassVar

import attrs
import numpy as np

import smoothing_framework as sf
from smoothing_builtins.samplers.moves import Student, around_mode, chance
from smoothing_framework import Array, numerics

_KEPT = 0.5  # the share of the ESS that a stage keeps: the usual threshold for resampling
_UNMOVED = 0.3  # the share of the population that may come through a stage's moves as it was
_MOST_SWEEPS = 12  # bounds the cost of a stage whose moves are seldom accepted
_WALK_SCALE = 0.5  # short, since the walk is for members that independence proposals leave stuck
_BISECTIONS = 60  # for a stage's end: to the precision of a float
_BATCH = 50  # members that one step works on, so that a run can be stored or stopped soon
_COPIES = 4  # of a population, at most: the stored one, the last step's, this one's, its resample


@attrs.frozen(kw_only=True)
class SMC2(sf.Sampler):
    """Carries a population of parameters from the prior through the data, and gives the evidence.

    Each member has a filter of its own. A stage takes in as many observations, or as large a part
    of one, as halves the ESS; then it resamples, and moves the members by Metropolis-Hastings.
    """

    name: ClassVar[str] = "smc2"
    needs: ClassVar[str] = "a SciPy distribution for each parameter"

    def check(self, model: sf.StateSpaceModel, has_prior_draws: bool) -> None:
        if not has_prior_draws:
            raise sf.IncompatibleError(
                f"{self.label} starts from draws of the prior, so it needs a distribution for each "
                "parameter, and not a function."
            )

    def start(self, rng: np.random.Generator, target: sf.Target, n_draws: int) -> sf.SamplerState:
        law, length = around_mode(target), sum(map(len, target.series))
        sf.require_memory(
            _COPIES * 8 * n_draws * (length + 1),
            f"A population of {n_draws} over {length} observations",
            "Use fewer draws.",
        )
        return {
            "u": np.zeros((n_draws, len(target.mode))),
            "priors": np.zeros(n_draws),
            "totals": np.zeros((n_draws, length + 1)),  # the log-likelihood of the first t rows
            "moved": np.ones(n_draws, bool),
            "centre": law.centre,
            "root": law.root,
            **{name: np.asarray(0.0) for name in ("position", "evidence", "member", "sweep")},
        }

    def step(
        self, rng: np.random.Generator, target: sf.Target, state: sf.SamplerState, n_draws: int
    ) -> sf.SamplerStep:
        now: dict[str, Any] = {name: value.copy() for name, value in state.items()}
        first, length = int(now["member"]), now["totals"].shape[1] - 1
        for k in range(first, min(first + _BATCH, n_draws)):
            _move(rng, target, now, k)
        now["member"] = np.asarray(float(first + _BATCH if first + _BATCH < n_draws else 0))
        now["sweep"] = now["sweep"] + (not now["member"])
        last = now["position"] == length
        mixed = now["moved"].mean() >= 1 - (_UNMOVED**2 if last else _UNMOVED)
        if not now["member"] and (mixed or now["sweep"] >= _MOST_SWEEPS):
            if last:
                return sf.SamplerStep(now, rng.permutation(now["u"]), 1.0, float(now["evidence"]))
            _next_stage(rng, now)
        progress = 0.95 * math.log1p(now["position"]) / math.log1p(length)  # the last moves remain
        return sf.SamplerStep(now, now["u"][:0], progress)


def _log_likelihood(totals: Array, position: float) -> Array:
    """The log-likelihood of the rows before `position`, and of a part of the next."""
    whole, part = int(position), position % 1
    before = totals[..., whole]
    return np.asarray((1 - part) * before + part * totals[..., whole + 1] if part else before)


def _move(rng: np.random.Generator, target: sf.Target, now: dict[str, Any], k: int) -> None:
    """At the start, a draw from the prior; later, two independence proposals to each walk."""
    law, u, position = Student(now["centre"], now["root"]), now["u"][k], float(now["position"])
    independent = now["sweep"] % 3 < 2
    if not position:
        proposed = target.sample_prior(rng)
    else:
        proposed = law.draw(rng) if independent else law.walk(rng, u, _WALK_SCALE)
    prior, totals = target.log_prior(proposed), np.full(now["totals"].shape[1], -math.inf)
    if prior > -math.inf:
        totals = np.r_[0.0, target.log_likelihood_terms(rng, proposed).cumsum()]
    if position:
        new, old = _log_likelihood(totals, position), _log_likelihood(now["totals"][k], position)
        correction = law.log_density(u) - law.log_density(proposed) if independent else 0
        if rng.random() >= chance(prior + new - now["priors"][k] - old + correction):
            return
    totals[0] = 0.0
    now["u"][k], now["priors"][k], now["totals"][k] = np.nan_to_num(proposed), prior, totals
    now["moved"][k] = True


def _next_stage(rng: np.random.Generator, now: dict[str, Any]) -> None:
    totals, position = now["totals"], float(now["position"])
    before, n = _log_likelihood(totals, position), len(totals)
    alive = np.count_nonzero(totals[:, -1] > -math.inf)
    if not alive:
        raise sf.ImpossibleObservationError("No draw from the prior explains the data. Narrow it.")

    def weighed(end: float) -> tuple[Array, Array, float, float]:
        return numerics.normalize(_log_likelihood(totals, end) - before)

    low, high = position, float(totals.shape[1] - 1)
    for _ in range(_BISECTIONS if weighed(high)[3] < _KEPT * alive else 0):
        middle = (low + high) / 2
        low, high = (middle, high) if weighed(middle)[3] >= _KEPT * alive else (low, middle)
    _, weights, total, _ = weighed(high)
    kept = weights > 0
    law = Student.fitted(now["u"][kept], weights[kept], Student(now["centre"], now["root"]), 1.0)
    chosen = numerics.systematic_indices(rng.random(), weights, n)
    now.update({name: now[name][chosen] for name in ("u", "priors", "totals")})
    now.update(centre=law.centre, root=law.root, moved=np.zeros(n, bool), sweep=np.asarray(0.0))
    now.update(position=np.asarray(high), evidence=now["evidence"] + total - math.log(n))
