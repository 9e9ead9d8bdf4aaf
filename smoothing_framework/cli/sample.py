"""`smoothing sample`."""

import ast
import contextlib
import sys
from collections.abc import Iterable
from typing import Any

import click

from smoothing_framework import plots
from smoothing_framework.cli import output
from smoothing_framework.cli.formulas import invocation
from smoothing_framework.cli.options import (
    estimation_flags,
    file_flags,
    model_flags,
    run_flags,
)
from smoothing_framework.errors import InputError, UnavailableError
from smoothing_framework.estimation.bayes.sample import sample_posterior
from smoothing_framework.interfaces.models.panel import Panel
from smoothing_framework.support.spelling import unknown_name

_JOINT = (
    "dirichlet",
    "invwishart",
    "wishart",
    "multivariate_normal",
    "multivariate_t",
    "matrix_normal",
)


@click.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@model_flags
@click.option(
    "--prior",
    multiple=True,
    metavar="KEY=LAW",
    help="A SciPy distribution, such as 'sigma=halfnorm(scale=2)'.",
)
@estimation_flags
@click.option(
    "--method", "sampler", default="pmmh", show_default=True, metavar="NAME", help="The sampler."
)
@click.option("--draws", default=1000, show_default=True, help="In each chain, after its warm-up.")
@click.option("--chains", default=4, show_default=True)
@click.option("--particles", type=int, help="By default, chosen by the likelihood's noise.")
@click.option("--checkpoint", metavar="JSON", help="Keep the chains here, and go on from it.")
@file_flags
@run_flags
def sample(**flags: Any) -> None:
    """Draw a model's parameters from their posterior, given the series in each FILE.

    --out gets the draws, and --plot their traces. The exit status is 3 if the chains disagree.

    \b
    Example:
      smoothing sample sample:nile --model local-level \\
        --prior 'sigma_level=halfnorm(scale=100)' --prior 'sigma_obs=halfnorm(scale=300)'
    """
    call = invocation(flags, ("model", "likelihood", "filter", "sampler"))
    priors = read_priors(flags["prior"])
    series = call.read()
    model = call.start(series)
    call.require_fixed_values(model)
    with call.executor() as executor:
        posterior = sample_posterior(
            model,
            Panel(series),
            priors=priors,
            fixed=flags["fix"],
            method=call.component("sampler", flags["sampler"]),
            n_draws=flags["draws"],
            n_chains=flags["chains"],
            likelihood=call.component("likelihood", flags["likelihood"]),
            filter=call.component("filter", flags["filter"]),
            n_particles=flags["particles"],
            seed=flags["seed"],
            executor=executor,
            checkpoint=flags["checkpoint"],
        )
    draws, held = posterior.to_frame(), call.held(model, priors)
    if draws.empty:  # Ctrl-C came in the warm-up, and an older file is worth more than none
        raise KeyboardInterrupt
    if flags["out"]:
        output.write_table(draws.reset_index("draw"), flags["out"])
    call.plot(f"Posterior of {model.label}", plots.chains, posterior)
    if flags["as_json"]:
        facts = output.facts(posterior, "method", "converged", "doubts")
        for name in "log_evidence", "log_evidence_standard_error":
            with contextlib.suppress(UnavailableError):
                facts |= output.facts(posterior, name)
        with contextlib.suppress(UnavailableError):
            facts["summary"] = posterior.summary().to_dict("index")
        output.say_json(facts | {"fixed": held})
    else:
        output.say(output.with_held(str(posterior), held))
    if not posterior.converged:
        sys.exit(3)


def read_priors(pairs: Iterable[str]) -> dict[str, Any]:
    """Each is NAME=LAW(ARGUMENTS), or a list of such laws. Nothing in it is run as code."""
    priors: dict[str, Any] = {}
    for pair in pairs:
        name, _, text = (part.strip() for part in pair.partition("="))
        try:
            if name in priors:
                raise ValueError("it is given twice")
            node = ast.parse(text, mode="eval").body
            priors[name] = list(map(_law, node.elts)) if isinstance(node, ast.List) else _law(node)
        except (SyntaxError, ValueError, TypeError) as fault:
            raise InputError(
                f"--prior takes KEY=LAW, as in 'sigma=halfnorm(scale=2)'; got {pair!r}: {fault}"
            ) from None
    return priors


def _law(node: ast.expr) -> Any:
    from scipy import stats

    if not isinstance(node, ast.Call):
        raise ValueError("the law needs brackets, with its arguments in them.")
    known = [name for name in dir(stats) if isinstance(getattr(stats, name), stats.rv_continuous)]
    name = ast.unparse(node.func).removeprefix("stats.")
    if isinstance(getattr(stats, name, None), stats.rv_discrete):
        raise ValueError(f"{name} is discrete, and a prior must be continuous.")
    if name == "gaussian_kde":
        raise ValueError(f"{name} has no quantiles; give a named law.")
    if name not in (*known, *_JOINT):
        raise ValueError(unknown_name("law", name, [*known, *_JOINT]).partition(" Choose")[0])
    options = {str(word.arg): ast.literal_eval(word.value) for word in node.keywords}
    return getattr(stats, name)(*map(ast.literal_eval, node.args), **options)
