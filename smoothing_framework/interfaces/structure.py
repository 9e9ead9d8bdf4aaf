"""What is known of a model's three laws."""

import attrs

from smoothing_framework.interfaces.models.linear import LinearGaussianModel
from smoothing_framework.interfaces.models.model import StateSpaceModel

_DERIVED = "transition_mean", "log_observation", "log_transition", "sample_transition"


@attrs.frozen
class Structure:
    """Every method asks this whether it applies."""

    linear_gaussian: bool
    """Whether all three laws are those that the model's matrices describe."""

    @classmethod
    def of(cls, model: StateSpaceModel) -> "Structure":
        """The structure of this model."""
        base = LinearGaussianModel
        return cls(isinstance(model, base) and model.inherits(base, *_DERIVED))
