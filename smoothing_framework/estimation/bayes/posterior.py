"""What `sample_posterior` returns."""

import functools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from smoothing_framework.accuracy import convergence
from smoothing_framework.accuracy.errorbar import log_mean_exp
from smoothing_framework.engine.summaries.forecast import Forecast
from smoothing_framework.engine.summaries.tables import as_html
from smoothing_framework.errors import UnavailableError
from smoothing_framework.estimation.bayes.chains import Chain
from smoothing_framework.estimation.bayes.states import Mixture, representatives
from smoothing_framework.estimation.bayes.target import ModelTarget, distance
from smoothing_framework.interfaces.fields import as_count
from smoothing_framework.interfaces.filters.marginals import Marginals
from smoothing_framework.interfaces.sampler import Sampler
from smoothing_framework.interfaces.smoothers.functionals import Functionals
from smoothing_framework.numerics.arrays import Array

if TYPE_CHECKING:
    import pandas as pd

_R_HAT, _ESS = 1.05, 100  # past these, the draws say little of the posterior
_STUCK, _LEAST_STUCK = 0.1, 30  # the share of a chain, and the draws, that may repeat one value
_FAILURES = 0.05  # for each draw
_RUNS = 200  # draws at which the states are smoothed


class Posterior:
    """Draws of the parameters. The states are smoothed when first asked for."""

    def __init__(
        self,
        target: ModelTarget,
        sampler: Sampler,
        chains: Sequence[Chain],
        functional: Functionals,
        seed: np.random.SeedSequence,
        interrupted: bool,
    ) -> None:
        self._parameters, self._functional, self._seed = target.prior.parameters, functional, seed
        self._series = target.observations
        self.method = sampler.label + f" on the {target.name}" * sampler.uses_likelihood
        """The sampler and the likelihood."""
        # Chains that an interruption left far behind would cut the others short.
        longest = max(len(chain.draws) for chain in chains)
        chains = [chain for chain in chains if 2 * len(chain.draws) >= longest]
        self._u = np.array([one.draws[: min(len(c.draws) for c in chains)] for one in chains])
        self._evidence = [c.log_evidence for c in chains if c.log_evidence is not None]
        flat = [self._parameters.flat(u) for u in self._u.reshape(-1, self._u.shape[2])]
        self._flat = np.reshape(flat, (*self._u.shape[:2], len(self.labels)))
        self.draws: dict[str, Array] = self._parameters.layout.restore(self._flat)
        """By parameter: (n_chains, n_draws, *its shape), without the warm-up."""
        stopped = [f"It was interrupted, with {self._u.shape[1]} draws in a chain."] * interrupted
        noisy = target.doubts if sampler.uses_likelihood else []
        self.doubts = [
            *stopped,
            *noisy,
            *self._troubles(chains, target.is_noisy),
            *self._missed(target),
        ]
        """What the diagnostics found wrong, as sentences."""

    @property
    def labels(self) -> list[str]:
        """A name for each entry of each parameter."""
        return self._parameters.layout.labels()

    @property
    def converged(self) -> bool:
        """False if there are doubts; a `ConvergenceWarning` has given them."""
        return not self.doubts

    def summary(self, quantiles: Sequence[float] = (0.05, 0.5, 0.95)) -> "pd.DataFrame":
        """A row for each entry: moments, quantiles, Monte Carlo errors, ESS and R-hat."""
        import pandas as pd

        self._require_draws()
        pooled = self._flat.reshape(-1, len(self.labels))
        columns = {"mean": pooled.mean(axis=0), "sd": pooled.std(axis=0, ddof=1)}
        columns |= {f"q{100 * q:02g}": np.quantile(pooled, q, axis=0) for q in quantiles}
        return pd.DataFrame(
            columns | self._diagnostics, index=pd.Index(self.labels, name="parameter")
        )

    def to_frame(self) -> "pd.DataFrame":
        """A row for each draw, by chain and draw."""
        import pandas as pd

        index = pd.MultiIndex.from_product(
            list(map(range, self._u.shape[:2])), names=["chain", "draw"]
        )
        return pd.DataFrame(self._flat.reshape(-1, len(self.labels)), index, self.labels)

    def to_arviz(self) -> Any:
        """The draws as ArviZ holds them. It needs the `arviz` extra."""
        try:
            arviz: Any = __import__("arviz")
        except ImportError:
            raise UnavailableError(
                'to_arviz needs ArviZ: in a clone, run pip install ".[arviz]".'
            ) from None
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(posterior=self.draws)
        return arviz.from_dict({"posterior": self.draws})

    @property
    def log_evidence(self) -> float:
        """The log of p(data), with the parameters integrated out, for comparing models."""
        if not self._evidence:
            raise UnavailableError(f'{self.method} gives no evidence; method="smc2" does.')
        return log_mean_exp(self._evidence)

    @property
    def log_evidence_standard_error(self) -> float:
        """From the spread among the chains; NaN if there is only one."""
        shares = np.exp(np.subtract(self._evidence, self.log_evidence))
        return float(shares.std(ddof=1) / math.sqrt(len(shares))) if len(shares) > 1 else math.nan

    @property
    def smoothed(self) -> Marginals:
        """X_t given all the data, with the parameters integrated out."""
        return self._mixture.smoothed

    @property
    def estimate(self) -> Any:
        """The smoothed functional, with the parameters integrated out."""
        return self._mixture.layout.restore(self._mixture.estimates.mean(axis=0))

    @property
    def standard_error(self) -> Any:
        """The Monte Carlo standard error of `estimate`, without the smoother's bias."""
        each = self._mixture.estimates
        noise = (np.diff(each, axis=0) ** 2).mean(axis=0) / 2  # between neighbouring draws
        ess = np.nanmin(self._diagnostics["ess_bulk"])
        of_chains = np.maximum(each.var(axis=0) - noise, 0) / ess
        return self._mixture.layout.restore(np.sqrt(noise / len(each) + of_chains))

    def forecast(self, steps: int = 1) -> Forecast:
        """The states and observations after the data end, with the parameters integrated out."""
        steps = as_count("steps", steps)
        rng = np.random.default_rng([*self._seed.generate_state(4), 1])
        return self._mixture.forecast(rng, steps)

    @functools.cached_property
    def _mixture(self) -> Mixture:
        self._require_draws()
        if len(self._series) > 1:
            raise UnavailableError(
                "The states are given for one series, and this posterior has several."
            )
        rng = np.random.default_rng(self._seed)
        chosen = representatives(rng, self._u.reshape(-1, self._u.shape[2]), _RUNS)
        models = list(map(self._parameters.model, chosen))
        return Mixture.of(models, self._series[0], self._functional, rng)

    @functools.cached_property
    def _diagnostics(self) -> dict[str, Array]:
        measures = {
            "mcse_mean": convergence.mean_error,
            "mcse_sd": convergence.sd_error,
            "ess_bulk": convergence.ess_bulk,
            "ess_tail": convergence.ess_tail,
            "r_hat": convergence.r_hat,
        }
        entries = np.moveaxis(self._flat, 2, 0)  # one that never varies is a structural 0 or 1
        return {
            name: np.array([measure(x) if np.ptp(x) else np.nan for x in entries])
            for name, measure in measures.items()
        }

    def _require_draws(self) -> None:
        if self._u.shape[1] < convergence.FEWEST_DRAWS:
            raise UnavailableError(f"There are only {self._u.shape[1]} draws in a chain.")

    def _missed(self, target: ModelTarget) -> list[str]:
        u = self._u.reshape(-1, self._u.shape[2])
        near = 2 + math.sqrt(u.shape[1])
        return [
            f"The chains missed another mode, near {self._parameters.values(mode.u)}. Use "
            'method="smc2", or priors that rule it out.'
            for mode in target.other_modes
            if len(u) and distance(mode, u) > near
        ]

    def _troubles(self, chains: Sequence[Chain], noisy: bool) -> list[str]:
        length = self._u.shape[1]
        if length < convergence.FEWEST_DRAWS:
            return ["There are too few draws to judge."]
        found, labels, measured = [], np.array(self.labels), self._diagnostics
        if (apart := measured["r_hat"] > _R_HAT).any():
            found.append(
                f"The chains disagree on {', '.join(labels[apart][:5])}: R-hat is up to "
                f"{np.nanmax(measured['r_hat']):.3g}. Take more draws, and look for several modes."
            )
        ess = np.fmin(measured["ess_bulk"], measured["ess_tail"])
        if (few := ess < _ESS).any():
            found.append(
                f"The draws of {', '.join(labels[few][:5])} are worth only {np.nanmin(ess):.0f} "
                "independent ones. Take more."
            )
        moves = [np.flatnonzero(np.r_[True, np.diff(u, axis=0).any(axis=1), True]) for u in self._u]
        stay = max(int(np.diff(one).max()) for one in moves)
        if stay > min(max(_STUCK * length, _LEAST_STUCK), length - 1):
            advice = " More particles may free it." * noisy
            found.append(f"A chain stuck at one value for {stay} draws.{advice}")
        if (failed := sum(c.n_failures for c in chains)) > _FAILURES * length * len(chains):
            why = next(c.failure for c in chains if c.failure)
            found.append(
                f"At {failed} points the likelihood could not be had, and counted as zero: {why}"
            )
        return found

    def __repr__(self) -> str:
        head = f"{len(self._u)} chains of {self._u.shape[1]} draws, by {self.method}."
        if self._u.shape[1] < convergence.FEWEST_DRAWS:
            return " ".join([head, *self.doubts])
        table = self.summary((0.05, 0.95)).to_string(float_format=lambda value: f"{value:.4g}")
        facts = [f"{name} {value}" for name, value in self._facts().items()]
        return "\n".join([head, table, *facts, *self.doubts])

    def _facts(self) -> dict[str, object]:
        if not self._evidence:
            return {}
        error = f"standard error {self.log_evidence_standard_error:.2g}"
        return {"log-evidence": f"{self.log_evidence:.2f} ({error})"}

    def _repr_html_(self) -> str:
        facts = {
            "method": self.method,
            "draws": " x ".join(map(str, self._u.shape[:2])),
            **self._facts(),
        }
        if self._u.shape[1] < convergence.FEWEST_DRAWS:
            return as_html("Posterior", facts, notes=self.doubts)
        table = self.summary((0.05, 0.95))
        return as_html("Posterior", facts, ["", *table.columns], table.itertuples(), self.doubts)
