"""A stored file that is one JSON object, with its `kind` and the number of its `format`."""

import json
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from smoothing_framework.errors import CheckpointError
from smoothing_framework.support.files import PathLike, atomic_write

T = TypeVar("T")


def read_document(
    path: PathLike, kind: str, newest: int, build: Callable[[dict[str, Any]], T], otherwise: str
) -> T:
    """What `build` makes of the object. `otherwise` describes a file of another kind."""
    with open(path, "rb") as source:
        try:
            content = json.load(source)
            if content["kind"] != kind:
                raise ValueError(f"it holds a {content['kind']}")
            if content["format"] <= newest:
                return build(content)
        except (ValueError, KeyError, TypeError, AttributeError) as fault:
            raise CheckpointError(
                f"{path} is truncated, damaged or {otherwise} ({fault})."
            ) from None
    raise CheckpointError.too_new(path, content["format"], newest)


def write_document(path: PathLike, content: Mapping[str, Any]) -> None:
    """Replace the file atomically."""
    with atomic_write(path) as file:
        file.write(json.dumps(content).encode() + b"\n")
