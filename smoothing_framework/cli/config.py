"""A file of settings as people type it, and settings as a component takes them."""

import contextlib
import inspect
import json
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import attrs

from smoothing_framework.engine import registry
from smoothing_framework.errors import InputError
from smoothing_framework.interfaces.fields import DOMAIN_KEY
from smoothing_framework.support.spelling import check_option_names, plain

_FENCE = re.compile(r"^[ \t]*(```|~~~)[\w \t]*$", re.MULTILINE)
_NUMERIC = re.compile(r"\b(float|int|bool|Array|ArrayLike|ndarray|NDArray)\b")
_CAUSES = {
    r"=\s*[-+]?[\d.]+,\d": "Write a number with a decimal point, and no commas.",
    r"=\s*[-+]?(\.\d|\d+\.\s*$)": "Write a digit on both sides of the decimal point.",
    r"=\s*(#|$)": "The key has no value.",
    r"=\s*[^\W\d]": "Put a word in quotes, and write true and false in lower case.",
    r"^[^=\[]*$": "Write KEY = VALUE, or start a comment with #.",
}


class _FromFile(str):
    """A key that `--set` may override under another spelling."""


def read_config(path: str) -> list[tuple[str, Any]]:
    """Each key, with its table's name before a point, and its value."""
    text = _decoded(path)
    try:
        content = tomllib.loads(text)
    except ValueError:  # and only then, so that a valid file's own strings stay as they are
        content = _pasted(path, _FENCE.sub("", plain(text)))
    return [
        (_FromFile(key if name is None else f"{key}.{name}"), value)
        for key, item in content.items()
        for name, value in (item.items() if isinstance(item, dict) else [(None, item)])
    ]


def nested(settings: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    """Dotted keys as dicts in dicts. The last of a key wins, and its type tells its source."""
    root: dict[str, Any] = {}
    for key, value in settings:
        table, (*path, name) = root, key.split(".")
        for step in path:
            if not isinstance(table := table.setdefault(step, {}), dict):
                raise InputError(f"{step} is set both as a whole and by its part {name}.")
        table.pop(name, None)
        table[type(key)(name)] = value
    return root


def _decoded(path: str) -> str:
    from smoothing_framework.tables.source import decode

    try:
        return decode(Path(path).read_bytes(), None)
    except InputError:
        raise InputError(f"{path} is not valid TOML: it is not text. Save it as UTF-8.") from None


def _pasted(path: str, text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except ValueError as fault:
        found = re.search(r"at line (\d+)", str(fault))
        lines = text.rstrip().split("\n")
        line = lines[min(int(found[1]) if found else len(lines), len(lines)) - 1].strip()
        causes = [cause for sign, cause in _CAUSES.items() if re.search(sign, line)]
        cause = "" if "overwrite" in str(fault) or not causes else f" {causes[0]}"
        raise InputError(f"{path} is not valid TOML: {fault}, in {line[:60]!r}.{cause}") from None


def parse_value(text: str) -> Any:
    """A number, a list or true or false, if the text is one; or else the text."""
    attempts = [text, plain(text)]
    if re.fullmatch(r"\[[^'\"]*", attempts[1]):  # JSON and TOML refuse .5 and 2. in a list
        attempts.append(re.sub(r"(?<!\d)(?=\.\d)|(?<=\d\.)(?!\d)", "0", attempts[1]))
    for attempt in attempts:
        for parse in (json.loads, float, lambda text: tomllib.loads(f"v={text}")["v"]):
            with contextlib.suppress(ValueError):
                return parse(attempt)
    return text


def as_options(given: Mapping[str, Any], *classes: Any) -> dict[str, Any]:
    """The settings under the names that these classes use, with quoted numbers as numbers."""
    known = {
        name: _takes_numbers(cls, option)
        for cls in classes
        for name, option in registry.options_of(cls).items()
    }
    options, spellings = {}, dict[str, str]()
    for key, value in given.items():
        alike = [name for name in known if name.casefold() == plain(key).strip().casefold()]
        name = alike[0] if len(alike) == 1 else str(key)
        if name in spellings and type(spellings[name]) is type(key):
            raise InputError(f"{name} is set twice, as {spellings[name]} and as {key}.")
        spellings[name], options[name] = key, unquoted(value) if known.get(name) else value
    return options


def shared_options(
    owner: str, given: Mapping[str, Any], classes: Mapping[str, Any]
) -> dict[str, dict[str, Any]]:
    """For each class, the settings that it has an option for. Each must suit at least one."""
    options = as_options(given, *classes.values())
    known = {name: registry.options_of(cls) for name, cls in classes.items()}
    check_option_names(owner, options, set().union(*known.values()))
    return {name: {k: v for k, v in options.items() if k in known[name]} for name in classes}


def _takes_numbers(cls: Any, option: inspect.Parameter) -> bool:
    """An option that might want text keeps it, even "007"."""
    field = attrs.fields_dict(cls).get(option.name) if attrs.has(cls) else None
    declared = str(field.type if field else option.annotation)
    if isinstance(option.default, str) or re.search(r"\bstr\b", declared):
        return False
    return bool(
        isinstance(option.default, int | float)
        or _NUMERIC.search(declared)
        or (field and DOMAIN_KEY in field.metadata)
    )


def unquoted(value: Any) -> Any:
    """With numbers in place of any texts that spell them."""
    if isinstance(value, str) and not isinstance(parsed := parse_value(value.strip().lower()), str):
        value = parsed
    return [unquoted(item) for item in value] if isinstance(value, list) else value
