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
from smoothing_framework.estimation.bayes import doubts
from smoothing_framework.estimation.bayes.chains import Chain
from smoothing_framework.estimation.bayes.states import Mixture, representatives
from smoothing_framework.estimation.bayes.target import ModelTarget
from smoothing_framework.interfaces.fields import as_count
from smoothing_framework.interfaces.filters.marginals import Marginals
from smoothing_framework.interfaces.sampler import Sampler
from smoothing_framework.interfaces.smoothers.functionals import Functionals
from smoothing_framework.numerics.arrays import Array

if TYPE_CHECKING:
    import pandas as pd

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
        self.doubts: list[str] = []
        """What the diagnostics found wrong, as sentences."""
        try:
            self.doubts += target.doubts if sampler.uses_likelihood else []
            self._check(target, chains, thorough=not interrupted)
        except KeyboardInterrupt:
            interrupted = True
        if interrupted:
            self.doubts.insert(0, f"It was interrupted, with {self._u.shape[1]} draws in a chain.")

    def _check(self, target: ModelTarget, chains: Sequence[Chain], thorough: bool) -> None:
        if self._u.shape[1] < convergence.FEWEST_DRAWS:
            self.doubts.append("There are too few draws to judge.")
            return
        u = self._u.reshape(-1, self._u.shape[2])
        self.doubts += doubts.of_mixing(self._u, self.labels, self._diagnostics, target.is_noisy)
        self.doubts += doubts.of_failures(target, chains, u, thorough)
        self.doubts += doubts.of_modes(target, u, self._evidence)
        self.doubts += doubts.of_evidence(target, self._evidence)
        self.doubts += doubts.of_rounding(self._parameters, u)
        self.doubts += doubts.of_labels(target, u) if thorough else []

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
