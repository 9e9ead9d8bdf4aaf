"""From `--model`, `--set` and `--config` to components."""

import importlib.util
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from smoothing_framework.cli.config import nested, parse_value, read_config
from smoothing_framework.engine import registry
from smoothing_framework.errors import InputError
from smoothing_framework.interfaces import KINDS
from smoothing_framework.support.spelling import plain, unknown_name


def read_settings(
    pairs: Iterable[str],
    config: str | None,
    kinds: Sequence[str],
    first: Any = None,
    any_prefix: bool = False,
) -> dict[str, dict[str, Any]]:
    """The options of each kind. A key with no kind is the first kind's; `--set` beats the file.

    `first` is that kind's class. A key that reaches into one of its options gives nested dicts;
    with `any_prefix`, so does every dotted key, and the caller must check them.
    """
    holders = list(registry.options_of(first)) if first else []
    settings = []
    given: dict[str, Any] = {}
    for pair in pairs:
        key, equals, text = (part.strip() for part in pair.partition("="))
        if not equals or key in given:
            raise InputError(
                f"--set takes KEY=VALUE, as in phi=0.9, once for each key; got {pair!r}."
            )
        given[key] = parse_value(text)
    for key, value in [*(() if config is None else read_config(config)), *given.items()]:
        *path, name = key.split(".")
        prefix = plain(path[0]).strip().lower() if path else ""
        if prefix in kinds or not prefix:
            path[:1] = [prefix or kinds[0]]
        elif alike := [one for one in holders if one.lower() == prefix]:
            path[:1] = [kinds[0], alike[0] if len(alike) == 1 else path[0]]
        elif any_prefix:
            path[:1] = [kinds[0], prefix]
        else:
            raise InputError(unknown_name("prefix", path[0], [*kinds, *holders]))
        settings.append((type(key)(".".join([*path, name])), value))
    return {kind: {} for kind in kinds} | nested(settings)


def source_file(name: str) -> str | None:
    """The file, if the name is of the form path/to/file.py:Class."""
    path, _, _ = name.rpartition(":")
    return path if path.endswith(".py") else None


def find_classes(name: str) -> dict[str, Any]:
    """By kind, every registered class of this name; or the one that it names in a Python file."""
    kinds = [kind for kind in KINDS if name in registry.available(kind)]
    return {kind: registry.lookup(kind, name) for kind in kinds} or {"": find_class(None, name)}


def find_class(kind: str | None, name: str) -> Any:
    """A registered class, or one from a Python file. With no kind, any will do."""
    path = source_file(name)
    if path is None:
        if name.endswith(".py"):
            raise InputError(f"Name the class too, as in {name}:MyModel.")
        kinds = [kind] if kind else [one for one in KINDS if name in registry.available(one)]
        if not kinds:
            known = {one for kind in KINDS for one in registry.available(kind)}
            raise InputError(unknown_name("component", name, known))
        return registry.lookup(kinds[0], name)
    bases = (KINDS[kind],) if kind else tuple(KINDS.values())
    classes = {
        key: item
        for key, item in vars(_load(path)).items()
        if isinstance(item, type) and issubclass(item, bases)
    }
    wanted = name.rpartition(":")[2]
    if wanted not in classes:
        raise InputError(unknown_name(f"{kind or 'component'} class in {path}", wanted, classes))
    return classes[wanted]


def _load(path: str) -> Any:
    import cloudpickle

    file = Path(path).resolve(strict=True)
    spec = importlib.util.spec_from_file_location(f"_smoothing_user_{file.stem}", file)
    assert spec is not None
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    sys.path.append(str(file.parent))  # for the modules beside it
    # From the source: Python's cache misses an edit of the same length within the same second.
    exec(compile(file.read_bytes(), file, "exec", dont_inherit=True), vars(module))
    cloudpickle.register_pickle_by_value(module)  # workers do not have the file
    return module
