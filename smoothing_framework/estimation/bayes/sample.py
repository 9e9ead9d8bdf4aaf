"""`sf.sample_posterior`."""

import contextlib
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from smoothing_framework.engine import registry
from smoothing_framework.engine.runner import Job
from smoothing_framework.engine.settings import Settings
from smoothing_framework.errors import ConvergenceWarning, SmoothingError
from smoothing_framework.estimation import panel
from smoothing_framework.estimation.bayes import chains, target
from smoothing_framework.estimation.bayes.checkpoint import ChainFile
from smoothing_framework.estimation.bayes.convergence import FEWEST_DRAWS
from smoothing_framework.estimation.bayes.posterior import Posterior
from smoothing_framework.interfaces.fields import as_count
from smoothing_framework.interfaces.filters.filter import ForwardFilter
from smoothing_framework.interfaces.models import checked
from smoothing_framework.interfaces.models.model import StateSpaceModel
from smoothing_framework.interfaces.sampler import Sampler
from smoothing_framework.interfaces.smoothers.functionals import Functionals, unpack
from smoothing_framework.parameters.priors import Prior, Priors
from smoothing_framework.storage.descriptions import describe
from smoothing_framework.support import memory, seeds
from smoothing_framework.support.files import PathLike
from smoothing_framework.support.parallel import Executor
from smoothing_framework.support.seeds import Seed
from smoothing_framework.support.spelling import suggests_keywords


@suggests_keywords
def sample_posterior(
    model: StateSpaceModel,
    observations: Any,
    functional: Functionals = None,
    *,
    priors: Priors,
    fixed: str | Iterable[str] = (),
    method: str | Sampler = "pmmh",
    n_draws: int = 1000,
    n_chains: int = 4,
    filter: str | ForwardFilter | None = None,
    n_particles: int | None = None,
    seed: Seed = None,
    executor: Executor = None,
    checkpoint: PathLike | None = None,
) -> Posterior:
    """Draw the model's free parameters from their posterior, given a series or a list of them.

    `priors` has a SciPy distribution for each, by name, or is one function that gives their joint
    log-density. Unless a `filter` is named, it takes the best likelihood that the model allows;
    and unless `n_particles` is given, it picks that by the likelihood's noise. Chains that disagree
    or stick give a `ConvergenceWarning`. Ctrl-C returns the draws so far, and the same call with
    the same `checkpoint` goes on from where a run ended.
    """
    model, sampler = registry.resolve(StateSpaceModel, model), registry.resolve(Sampler, method)
    n_draws, n_chains = as_count("n_draws", n_draws, FEWEST_DRAWS), as_count("n_chains", n_chains)
    n = None if n_particles is None else as_count("n_particles", n_particles, 2)
    unpack(functional)
    prior, settings = Prior.of(model, priors, fixed), Settings(filter, None, 1, executor=executor)
    size = len(prior.parameters.start)
    memory.require(32 * size * n_draws * n_chains, f"Keeping {n_chains} chains of {n_draws} draws")
    sampler.check(model, prior.laws is not None)
    jobs = panel.read_jobs(model, observations, settings)
    described = {
        "model": model,
        "method": sampler,
        "filter": settings.filter,
        "free": ", ".join(prior.parameters.names),
        "data": " ".join(describe(job.observations.values)["sha256"] for job in jobs),
        **{"n_draws": n_draws, "n_chains": n_chains, "n_particles": n},
    }
    file = ChainFile.open(checkpoint, described, _probes(prior, jobs) if checkpoint else [], seed)
    search, states, *each = seeds.spawn(file.seed, 2 + n_chains)
    found = file.chains or [chains.Chain.new(one, size) for one in each]
    file.write(found)
    posterior, interrupted = target.prepare(prior, jobs, settings, n, search), False
    try:
        chains.run(sampler, posterior, found, n_draws, executor, file.write)
    except KeyboardInterrupt:
        interrupted = True
    result = Posterior(posterior, sampler, found, functional, states, interrupted)
    if result.doubts:
        warnings.warn(" ".join(result.doubts), ConvergenceWarning, stacklevel=3)
    return result


def _probes(prior: Prior, jobs: Sequence[Job]) -> list[float]:
    """Values by which a checkpoint can tell that a prior or a density has been edited."""
    start = prior.parameters.start
    found = [
        prior.log_density(start + shift * np.cos(np.arange(len(start)))) for shift in (0, 0.5, -1)
    ]
    model, rng = prior.parameters.model(start), np.random.default_rng(0)
    t, y = next((t, y) for job in jobs for t, y in enumerate(job.observations) if y is not None)
    x = checked.sample_initial(model, rng, 3)
    x = np.zeros_like(x) + np.arange(3).reshape(-1, *[1] * (x.ndim - 1)) % 2  # no random numbers
    with contextlib.suppress(SmoothingError, LookupError, ValueError), np.errstate(all="ignore"):
        found += checked.log_observation(model, t, x, y).tolist()
        found += checked.log_transition(model, 1, x, np.roll(x, 1, axis=0)).tolist()
    return found
