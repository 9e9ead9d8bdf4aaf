"""The conformance kit, which holds a component to its contract.

Each check takes an instance, and raises an AssertionError that says what is wrong. A correct
component fails a statistical comparison about once in ten million.
"""

from collections.abc import Callable, Iterable
from typing import Any

from smoothing_framework.interfaces import KINDS
from smoothing_framework.interfaces.component import Component
from smoothing_framework.testing.filters import check_filter
from smoothing_framework.testing.likelihoods import check_likelihood
from smoothing_framework.testing.models import check_model
from smoothing_framework.testing.posteriors import check_sampler
from smoothing_framework.testing.samplers import check_proposal, check_resampler
from smoothing_framework.testing.smoothers import check_smoother

__all__ = [
    "check",
    "check_filter",
    "check_likelihood",
    "check_model",
    "check_proposal",
    "check_resampler",
    "check_sampler",
    "check_smoother",
    "parametrize_with_checks",
]

_CHECKS: dict[str, Callable[..., None]] = {
    "model": check_model,
    "proposal": check_proposal,
    "filter": check_filter,
    "resampler": check_resampler,
    "smoother": check_smoother,
    "likelihood": check_likelihood,
    "sampler": check_sampler,
}


def check(component: Component, **options: Any) -> None:
    """Run the check for this component's kind."""
    _check_of(component)(component, **options)


def parametrize_with_checks(components: Iterable[Component]) -> Any:
    """A pytest mark for `def test_conformance(component, check): check(component)`."""
    import pytest

    cases = [pytest.param(one, _check_of(one), id=one.label) for one in components]
    return pytest.mark.parametrize(("component", "check"), cases)


def _check_of(component: object) -> Callable[..., None]:
    for kind, base in KINDS.items():
        if isinstance(component, base):
            return _CHECKS[kind]
    raise AssertionError(f"{component!r} is not an instance of a component's class.")
