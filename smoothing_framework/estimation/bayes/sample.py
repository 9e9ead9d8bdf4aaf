"""`sf.sample_posterior`."""

import warnings
from collections.abc import Iterable
from typing import Any

from smoothing_framework.accuracy.convergence import FEWEST_DRAWS
from smoothing_framework.engine import registry
from smoothing_framework.engine.ranking import is_built_in
from smoothing_framework.engine.settings import Settings
from smoothing_framework.errors import ConvergenceWarning
from smoothing_framework.estimation.bayes import chains, target
from smoothing_framework.estimation.bayes.posterior import Posterior
from smoothing_framework.interfaces.fields import as_count
from smoothing_framework.interfaces.filters.filter import ForwardFilter
from smoothing_framework.interfaces.likelihood import LikelihoodMethod
from smoothing_framework.interfaces.models import panel
from smoothing_framework.interfaces.models.model import StateSpaceModel
from smoothing_framework.interfaces.sampler import Sampler
from smoothing_framework.interfaces.smoothers.functionals import Functionals, unpack
from smoothing_framework.parameters.priors import JointPrior, Priors
from smoothing_framework.storage.chain_file import ChainFile
from smoothing_framework.storage.fingerprints import digest
from smoothing_framework.storage.probes import probe_laws, probe_likelihood, probe_start
from smoothing_framework.support import memory, seeds
from smoothing_framework.support.files import PathLike
from smoothing_framework.support.parallel import Executor
from smoothing_framework.support.seeds import Seed
from smoothing_framework.support.spelling import suggests_keywords

# In bytes: four float64 copies of a draw's value; a chain's seed and state; a filter's step.
_VALUE_BYTES, _CHAIN_BYTES, _PARTICLE_BYTES = 4 * 8, 4000, 8 * 8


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
    likelihood: str | LikelihoodMethod | None = None,
    filter: str | ForwardFilter | None = None,
    n_particles: int | None = None,
    seed: Seed = None,
    executor: Executor = None,
    checkpoint: PathLike | None = None,
) -> Posterior:
    """Draw the model's free parameters from their posterior, given a series or a list of them.

    `priors` has a SciPy distribution for each, by name, or is one function that gives their joint
    log-density. Unless a `likelihood` or a `filter` is named, it takes the best likelihood that the
    model allows; and unless `n_particles` is given, it picks that by the likelihood's noise. Chains
    that disagree or stick give a `ConvergenceWarning`. Ctrl-C returns the draws so far, and the
    same call with the same `checkpoint` goes on from where a run ended.
    """
    model, sampler = registry.resolve(StateSpaceModel, model), registry.resolve(Sampler, method)
    n_draws, n_chains = as_count("n_draws", n_draws, FEWEST_DRAWS), as_count("n_chains", n_chains)
    n = None if n_particles is None else as_count("n_particles", n_particles, 2)
    unpack(functional)
    model = panel.completed(model, observations)
    prior = JointPrior.of(model, priors, fixed)
    settings = Settings(filter, None, 1, executor=executor)
    start = prior.parameters.start
    prior.parameters.require_room(0)
    memory.require(
        (_CHAIN_BYTES + _VALUE_BYTES * len(start) * n_draws) * n_chains,
        f"Keeping {n_chains} chains of {n_draws} draws",
        "Use fewer.",
    )
    memory.require(_PARTICLE_BYTES * (n or 0), f"A step of {n} particles", "Use fewer.")
    sampler.check(model, prior.laws is not None)
    series = panel.read(model, observations)
    named = None if likelihood is None else registry.resolve(LikelihoodMethod, likelihood)
    described = {
        "model": model,
        "method": sampler,
        "filter": settings.filter,
        "likelihood": named,
        "free": ", ".join(prior.parameters.names),
        "data": digest(series),
        **{"n_draws": n_draws, "n_chains": n_chains, "n_particles": n},
    }
    probes, laws = [], {}
    if checkpoint:
        probes, laws = probe_start(prior, series), probe_laws(prior, series)
        # Nobody edits a built-in, and another machine's rounding may move its nodes or its guide.
        if named is not None and not is_built_in("likelihood", type(named)):
            probes += probe_likelihood(named, prior.parameters.model(start), series)
    file = ChainFile.open(checkpoint, described, probes, seed, chains.Chain, laws)
    search, states, *each = seeds.spawn(file.seed, 2 + n_chains)
    found = file.chains or [chains.Chain.new(one, len(start)) for one in each]
    file.write(found)
    posterior, interrupted = target.prepare(prior, series, named, settings, n, search), False
    try:
        chains.run(sampler, posterior, found, n_draws, executor, file.write)
    except KeyboardInterrupt:
        interrupted = True
    result = Posterior(posterior, sampler, found, functional, states, interrupted)
    if result.doubts:
        warnings.warn(" ".join(result.doubts), ConvergenceWarning, stacklevel=3)
    return result
