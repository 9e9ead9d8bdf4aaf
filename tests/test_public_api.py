"""Every line of public-api.txt still holds, and every public name has a line there.

The file only grows: `python tests/test_public_api.py` adds what is new at its end. A signature
that gains an argument gets a second line. released-modules.txt has each released module, with the
names that it defined.
"""

import ast
import hashlib
import importlib
import inspect
import pickle
import re
from pathlib import Path

import click
import pytest

import smoothing_builtins
import smoothing_framework as sf
from smoothing_builtins import (
    filters,
    likelihoods,
    models,
    proposals,
    resamplers,
    samplers,
    smoothers,
    structural,
)
from smoothing_framework import testing
from smoothing_framework.cli import main

LISTED = Path(__file__).with_name("public-api.txt")
RELEASED = (
    484,
    "39ecbc8681bbce17e2c0bcaf4200f99936dc5fea4abbf1b0f59e17d126dd188a",
)  # lines, and their SHA-256
# Defaults that became None, which runs them first and keeps their numbers if they are reliable.
CHOSEN = {
    ("filter", "'bootstrap'", "None"),
    ("smoother", "'ffbsi'", "None"),
    ("smoother", "'paris'", "None"),
    ("method", "'newton'", "None"),
    ("n_particles", "1000", "None"),
    ("replicates", "1", "None"),
}


def signature(function):
    declared = inspect.signature(getattr(function, "py_func", function))
    bare = [p.replace(annotation=p.empty) for p in declared.parameters.values()]
    return re.sub(
        r" at 0x\w+", "", str(declared.replace(parameters=bare, return_annotation=declared.empty))
    )


def own_members(cls):
    """With those that it has from a base which has no public name."""
    hidden = [
        base
        for base in cls.__mro__[1:]
        if base.__module__.startswith("smoothing_framework") and base.__name__ not in sf.__all__
    ]
    return {key: inspect.getattr_static(cls, key) for base in (cls, *hidden) for key in vars(base)}


def describe(name, item, members=True):
    if inspect.ismodule(item):
        for key in getattr(item, "__all__", dir(item)):
            member = getattr(item, key)
            listed = hasattr(item, "__all__") or item is sf.numerics
            if not key.startswith("_") and (
                listed or getattr(member, "__module__", None) == item.__name__
            ):
                yield from describe(f"{name}.{key}", member, members)
    elif (
        isinstance(item, type)
        and not issubclass(item, BaseException)
        and "smoothing" in item.__module__
    ):
        yield f"{name}{signature(item.__init__) if inspect.isfunction(item.__init__) else ''}"
        for key, member in sorted(own_members(item).items()):
            if members and not key.startswith("_"):
                function = getattr(member, "__func__", member)
                abstract = " abstract" if key in getattr(item, "__abstractmethods__", ()) else ""
                arguments = signature(function) if inspect.isfunction(function) else ""
                yield f"{name}.{key}{arguments}{abstract}"
    else:
        yield name + (signature(item) if inspect.isfunction(getattr(item, "py_func", item)) else "")


def current():
    lines = [*describe("sf", sf), *describe("testing", testing)]
    for package in models, proposals, filters, resamplers, smoothers, likelihoods, samplers:
        lines += describe(package.__name__, package, members=False)
    lines += describe(structural.__name__, structural)
    for name, command in main.commands.items():
        lines += [
            f"smoothing {name} {p.opts[0]}" for p in command.params if isinstance(p, click.Option)
        ]
    return sorted(lines)


def name_of(line):
    return line if line.startswith("smoothing ") else re.split(r"[( ]", line)[0]


def arguments_of(line):
    """The positional and the keyword-only arguments, each a dict from name to default."""
    text = re.sub(r"<[^>]*>+", "...", line[line.index("(") : line.rindex(")") + 1])
    found = ast.parse(f"def f{text}: pass").body[0].args
    ordered = found.posonlyargs + found.args
    defaults = [None] * (len(ordered) - len(found.defaults)) + found.defaults
    positional, keywords = (
        {a.arg: value and ast.unparse(value) for a, value in zip(*pair, strict=True)}
        for pair in ((ordered, defaults), (found.kwonlyargs, found.kw_defaults))
    )
    return positional, keywords | {f"*{a.arg}": "" for a in (found.vararg, found.kwarg) if a}


def honours(now, then):
    """Whether every call and subclass that the line `then` allowed is allowed by `now`."""
    if now.endswith(" abstract") and not then.endswith(" abstract"):
        return False
    if "(" not in now or "(" not in then:
        return ("(" in now) == ("(" in then)
    (positional, keywords), (old_positional, old_keywords) = map(arguments_of, (now, then))
    new, old = positional | keywords, old_positional | old_keywords
    return (
        list(positional)[: len(old_positional)] == list(old_positional)
        and all(
            name in new and (default in (None, new[name]) or (name, default, new[name]) in CHOSEN)
            for name, default in old.items()
        )
        and all(default is not None for name, default in new.items() if name not in old)
    )


def test_no_released_line_is_gone():
    count, digest = RELEASED
    released = "\n".join(LISTED.read_text().splitlines()[:count])
    assert hashlib.sha256(released.encode()).hexdigest() == digest


def test_every_line_still_holds():
    now = {name_of(line): line for line in current()}
    lines = LISTED.read_text().splitlines()
    assert [line for line in lines if name_of(line) not in now] == []
    assert [line for line in lines if not honours(now[name_of(line)], line)] == []


def test_everything_public_is_listed():
    assert set(current()) - set(LISTED.read_text().splitlines()) == set()


@pytest.mark.parametrize(
    ("now", "allowed"),
    [
        ("f(a, b=1, d=2, *, c=0, e=None)", True),
        ("f(a, b=1, *, c=0, e)", False),
        ("f(a, b=2, *, c=0)", False),
        ("f(a, *, b=1, c=0)", False),
        ("f(a, b=1)", False),
        ("f(a, b=1, *, c=0) abstract", False),
        ("f", False),
    ],
)
def test_a_break_is_told_from_an_addition(now, allowed):
    assert honours(now, "f(a, b=1, *, c=0)") == allowed


def test_each_name_is_at_the_module_that_defined_it():
    for line in Path(__file__).with_name("released-modules.txt").read_text().splitlines():
        path, *names = line.split()
        module = importlib.import_module(path)
        assert [name for name in names if not hasattr(module, name)] == [], path


def test_a_released_path_gives_the_same_objects():
    assert sf.results.SmoothingResult is sf.SmoothingResult
    assert sf.interfaces.model.StateSpaceModel is sf.StateSpaceModel
    assert sf.forward.ForwardPass is sf.ForwardPass
    assert importlib.import_module("smoothing_framework.checked") is sf.checked
    assert pickle.loads(b"csmoothing_framework.particles\nParticleSet\n.") is sf.ParticleSet
    assert not hasattr(sf, "resutls")


def test_built_ins_use_only_public_names():
    used = set()
    for file in Path(smoothing_builtins.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.Attribute) and getattr(node.value, "id", None) in (
                "sf",
                "checked",
                "numerics",
            ):
                used.add(f"sf.{node.value.id}.{node.attr}".replace("sf.sf.", "sf."))
    public = {name_of(line) for line in current()} | {"sf.checked", "sf.numerics"}
    assert len(used) > 30
    assert used <= public


if __name__ == "__main__":
    listed = LISTED.read_text().splitlines()
    LISTED.write_text("\n".join(listed + [line for line in current() if line not in listed]) + "\n")
