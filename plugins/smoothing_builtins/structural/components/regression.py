"""The effect of covariates."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

import smoothing_framework as sf
from smoothing_builtins.structural.component import Block, Component
from smoothing_builtins.structural.covariates import Covariates
from smoothing_builtins.structural.part import step_size
from smoothing_framework import Array


def _table(given: Any) -> Covariates:
    return Covariates.of(given)


@attrs.frozen
class Regression(Component):
    """A coefficient for each column of `covariates`, as a state that is named after the column.

    With a `sigma`, the coefficients are random walks: one sd for all, or one for each. `sigma=None`
    starts one for each from the data.
    """

    covariates: Covariates = attrs.field(converter=_table)
    sigma: float | Array = sf.parameter(lower=0, default=0.0, held_at_bound=True)

    def __attrs_post_init__(self) -> None:
        names = self.covariates.names
        if self.covariates.constant:
            raise sf.InputError("A regression needs a row for each time. An intercept is a Level.")
        if np.shape(self.sigma) not in ((), (len(names),)):
            raise sf.InputError(f"sigma must be one number, or one for each of {', '.join(names)}.")

    def state_names(self) -> Sequence[str]:
        return self.covariates.names

    def main_states(self) -> Sequence[str]:
        return self.state_names()

    def block(self) -> Block:
        identity = np.eye(len(self.covariates.names))
        return Block(identity, identity * np.square(self.sigma))

    def loadings(self, times: range) -> Array:
        return self.covariates.rows(times)

    def starting_values(self, signal: Array) -> Mapping[str, Any]:
        sizes = np.abs(np.nan_to_num(self.covariates.values)).max(axis=0)
        sds = step_size(signal) / 10 / np.where(sizes > 0, sizes, 1.0)
        return {"sigma": sds if len(sds) > 1 else sds.item()}
