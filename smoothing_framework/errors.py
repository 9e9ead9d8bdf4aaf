"""What the library raises and warns on purpose."""


class SmoothingError(Exception):
    """The base of every error below."""


class InputError(SmoothingError, ValueError):
    """An argument, a parameter or an observation is not valid."""


class OptionError(InputError, TypeError):
    """An option is unknown, or a required one is absent."""


class ComponentError(SmoothingError, ValueError):
    """A model, a functional or another component returned something that cannot be right."""

    @classmethod
    def changed(cls, where: str = "") -> "ComponentError":
        """For a summary that needs the model again, and finds that it behaves differently."""
        return cls(
            f"This summary runs the filter again, and {where}it gave other numbers. Was the model "
            "changed after the run, or does it draw from a generator of its own? Ask for summaries "
            "before you change a model, or change a copy."
        )


class IncompatibleError(SmoothingError, ValueError):
    """The model, filter, smoother and functional do not fit together."""


class ImpossibleObservationError(SmoothingError, ValueError):
    """Every particle gives an observation a density of zero."""


class LimitError(SmoothingError):
    """The work would take more memory or time than a stated limit allows."""


class UnavailableError(SmoothingError):
    """The method that was run cannot give this summary."""


class CheckpointError(SmoothingError, ValueError):
    """A stored stream or study is damaged, too new, or made for other settings."""

    @classmethod
    def too_new(cls, path: object, found: int, known: int) -> "CheckpointError":
        """For a file in a format that this version does not know."""
        return cls(
            f"{path} is in format {found}, from a newer version; this one reads up to format "
            f"{known}. Upgrade smoothing-framework."
        )


class PluginError(SmoothingError):
    """Two plugins claim one name."""


class DegeneracyWarning(UserWarning):
    """The weights collapsed onto a few particles."""


class ConvergenceWarning(UserWarning):
    """A fit ended without reaching a maximum."""


class DataWarning(UserWarning):
    """The observations were used as given, but look wrong: dates out of order or absent, say."""


class StorageWarning(UserWarning):
    """The disk would not take a checkpoint or a study's file, and the work went on without it."""


class PluginWarning(UserWarning):
    """A plugin failed to load and was left out."""
