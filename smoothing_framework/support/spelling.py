"""Errors for misspelt names, with the nearest valid one."""

import difflib
import functools
import inspect
from collections.abc import Callable, Collection, Iterable
from typing import ParamSpec, TypeVar

from smoothing_framework.errors import OptionError

P = ParamSpec("P")
R = TypeVar("R")
_SIMILARITY = 0.5  # under difflib's 0.6, so that a short name with two slips still gets a hint


def unknown_name(what: str, name: object, valid: Iterable[str]) -> str:
    """The message for a `name` that is not among `valid`."""
    choices = sorted(valid)
    if not choices:
        return f"Unknown {what} {name!r}: there are none."
    lowered = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(plain(str(name)).lower(), lowered, n=1, cutoff=_SIMILARITY)
    hint = f" Did you mean {lowered[nearest[0]]!r}?" if nearest else ""
    return f"Unknown {what} {name!r}.{hint} Choose from: {', '.join(choices)}."


def check_option_names(owner: str, given: Iterable[str], valid: Collection[str]) -> None:
    """Raise for the first of `given` that `owner` does not take."""
    for name in given:
        if name not in valid:
            raise OptionError(unknown_name(f"{owner} option", name, valid))


def suggests_keywords(function: Callable[P, R]) -> Callable[P, R]:
    """Make a misspelt keyword of `function` an error that names the nearest one."""
    valid = frozenset(inspect.signature(function).parameters) - {"self"}

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> R:
        check_option_names(function.__qualname__.removesuffix(".__init__"), kwargs, valid)
        return function(*args, **kwargs)

    return call


_PLAIN = {
    **{wide: chr(wide - 0xFEE0) for wide in range(0xFF01, 0xFF5F)},
    **dict.fromkeys((0x2212, *range(0x2010, 0x2015)), "-"),
    **dict.fromkeys((0x00A0, 0x202F, 0x3000, *range(0x2000, 0x200B)), " "),
    **dict.fromkeys((0x2018, 0x2019), "'"),
    **dict.fromkeys((0x201C, 0x201D, 0x201E), '"'),
    **dict.fromkeys((0x2060, 0xFEFF, *range(0x200B, 0x2010)), ""),
}


def plain(text: str) -> str:
    """The text without a word processor's dashes, spaces and quotes, or full-width letters.

    Unicode's own folding would make a footnote's raised 2 into a digit.
    """
    return text if text.isascii() else text.translate(_PLAIN)
