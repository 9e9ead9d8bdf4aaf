"""A user's kernels are cached and checked, and released kernels are found at their new homes."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import smoothing_framework as sf
from smoothing_builtins.filters import kernels as filter_kernels
from smoothing_builtins.grid import kernels as grid_kernels
from smoothing_framework import numerics

FILES = {
    "constants": "import numpy as np\nSCALE = 2.0\nTABLE = np.zeros(2000)\n",
    "helpers": """
from smoothing_framework.numerics import compiled, inlined
import constants

@inlined
def scaled(x: float) -> float:
    return constants.SCALE * x + constants.TABLE[1000]
""",
    "method": """
from __future__ import annotations
from smoothing_framework.numerics import Vector, compiled, need
from helpers import scaled

@compiled
def first(x: Vector) -> float:
    need(x.size > 0, "first needs a value.")
    return scaled(x[0])
""",
    "other": """
from smoothing_framework.numerics import compiled

@compiled
def one() -> float:
    return 1.0
""",
}
CALL = """
import numpy as np, method, other
print(method.first(np.ones(1)), other.one())
print(*(name for name, f in [("first", method.first), ("one", other.one)] if f.stats.cache_misses))
"""


@pytest.fixture
def run(tmp_path):
    for name, text in FILES.items():
        (tmp_path / f"{name}.py").write_text(text)

    def run(code=CALL):
        """The values, then the kernels that it compiled."""
        settings = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}
        command, environment = [sys.executable, "-c", code], os.environ | settings
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        run.notices = done.stderr
        return done.stdout.split()

    return run


def edit(file, old, new):
    file.write_text(file.read_text().replace(old, new))


@pytest.mark.slow
def test_an_edit_recompiles_the_kernels_that_hold_it_and_no_others(run, tmp_path):
    assert run() == ["2.0", "1.0", "first", "one"]
    assert run.notices.count("compiling") == 1
    edit(tmp_path / "other.py", "1.0", "5.0")
    assert run() == ["2.0", "5.0", "one"]
    edit(tmp_path / "constants.py", "2.0", "3.0")
    assert run() == ["3.0", "5.0", "first"]
    edit(tmp_path / "helpers.py", "* x", "* x * 2")
    assert run() == ["6.0", "5.0", "first"]


def test_a_built_ins_kernels_hold_no_code_of_another(monkeypatch):
    from smoothing_builtins.plugin import smoothing_kernels
    from smoothing_framework.numerics import compiler, dependencies

    for package in smoothing_kernels():
        assert not hasattr(package, "absent")  # the search imports all its modules
    read, owners = set(), set()
    monkeypatch.setattr(dependencies, "_file", lambda path: read.add(Path(path).parent))
    monkeypatch.setattr(dependencies, "_first_seen", {})
    for kernel in list(compiler._kernels):
        read.clear()
        dependencies.digest(kernel.py_func)
        home = Path(kernel.py_func.__code__.co_filename).parent
        assert read == {home, Path(numerics.__file__).parent}, kernel
        owners.add(home.parent.name)
    assert owners >= {"filters", "grid", "guide", "smoothers"}


def test_the_digest_follows_what_numba_compiles():
    from numba.extending import overload

    from smoothing_framework.numerics.dependencies import digest

    def digest_with(value):
        def plain(x): ...

        overload(plain)(lambda x: lambda x: x + value[1000])
        return digest(lambda x: plain(x))

    table = np.zeros(2000)
    changed = np.where(np.arange(2000) == 1000, 1e-30, table)
    assert digest_with(table) == digest_with(table.copy()) != digest_with(changed)


CHANGES = {
    "at import": """
import numba
numba.njit(lambda: 0)()
numba.core.caching = numba.core.event = None  # Numba keeps its own
from smoothing_framework.numerics import compiler
compiler.guard = lambda dispatcher: dispatcher._renamed_hook
""",
    "in use": """
from smoothing_framework.numerics import cache
cache._Files.load = cache._Files.save = lambda self: None  # as if they had other arguments
""",
}


@pytest.mark.slow
@pytest.mark.parametrize("when", CHANGES)
def test_plain_caching_serves_if_numbas_hooks_change(run, tmp_path, when):
    code = CHANGES[when] + CALL
    assert run(code) == ["2.0", "1.0", "first", "one"]
    edit(tmp_path / "constants.py", "2.0", "3.0")
    assert run(code) == ["3.0", "1.0", "first"]


def test_a_kernel_of_ones_own_checks_its_arguments():
    source = FILES["method"].replace("from helpers import scaled", "").replace("scaled", "float")
    exec(source, found := {"__name__": "typed_in"})  # it has no file, and so no cache
    assert found["first"]([3, 4]) == 3.0
    with pytest.raises(sf.InputError, match="first needs a value"):
        found["first"](np.ones(0))
    with pytest.raises(sf.InputError, match="first's x must be a 1-dimensional array"):
        found["first"](np.ones((2, 2)))


def test_an_inlined_helper_can_be_called_from_python():
    numerics.exponentiate(np.zeros(1))
    assert numerics.exp(1.0) == pytest.approx(np.e)


def test_moved_kernels_keep_their_released_names():
    from smoothing_framework.numerics.ordering import sort_order

    from smoothing_framework.numerics import mesh_nodes

    assert mesh_nodes is grid_kernels.mesh_nodes
    assert sort_order is filter_kernels.sort_order
    assert "twisted_move" in dir(numerics)
    assert not hasattr(numerics, "mesh_node")


@pytest.mark.slow
def test_finding_the_built_ins_does_not_import_numba(run):
    code = "import sys, smoothing_framework as sf; sf.available('filter'); dir(sf.numerics)"
    assert run(code + "; print('numba' in sys.modules)") == ["False"]
