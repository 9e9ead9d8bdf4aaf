"""Compiled kernels come from the cache only if it is whole and current."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import smoothing_framework as sf

pytestmark = pytest.mark.slow
CALL = """
import numpy as np, smoothing_framework as sf
print(sf.numerics.log_normal(np.zeros(1), 1.0, 0.0, 1.0)[0], sf.numerics.uniforms(0.5, 1)[0])
print(sf.numerics.exponentiate(np.zeros(1))[0])
"""


@pytest.fixture
def run(tmp_path):
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(sf.__file__).parent, tmp_path / "smoothing_framework", ignore=ignore)

    def run(code=CALL):
        """What it printed, and whether it compiled."""
        settings = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}
        done = subprocess.run(
            [sys.executable, "-c", code],
            cwd=tmp_path,
            env=os.environ | settings,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
        return done.stdout.split(), "compiling" in done.stderr

    return run


def test_a_change_to_an_inlined_helper_takes_effect(run, tmp_path):
    first, _ = run()
    assert run() == (first, False)
    helper = tmp_path / "smoothing_framework/numerics/elementary.py"
    before = helper.stat()
    helper.write_text(helper.read_text().replace("value = (1.0 + rest", "value = (2.0 + rest"))
    os.utime(helper, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert (first[-1], run()[0][-1]) == ("1.0", "2.0")


def flipped(data):
    return data[:2000] + bytes(255 - byte for byte in data[2000:2500]) + data[2500:]


def test_a_damaged_cache_is_made_again(run, tmp_path):
    first, _ = run()
    for ending, damage in [
        ("nbi", lambda data: b""),
        ("nbc", lambda data: b""),
        ("nbi", lambda data: data[: len(data) // 2]),
        ("nbc", flipped),
    ]:
        for file in tmp_path.rglob(f"*.{ending}"):
            file.write_bytes(damage(file.read_bytes()))
        assert run() == (first, True)
    assert run() == (first, False)


def test_an_entry_under_anothers_name_is_not_used(run, tmp_path):
    code = "import numpy as np, smoothing_framework as sf\n"
    code += (
        "print(*(sf.numerics.count_out_of_range(np.arange(9, dtype=k), 5) for k in ('u1', int)))"
    )
    assert run(code)[0] == ["4", "4"]
    one, other = tmp_path.rglob("*count_out_of_range*.nbc")
    data = one.read_bytes()
    one.write_bytes(other.read_bytes())
    other.write_bytes(data)
    assert run(code) == (["4", "4"], True)


@pytest.mark.skipif(os.name != "posix", reason="it limits the size of files")
def test_a_cache_that_cannot_be_saved_is_no_error(run):
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"
    assert run(limit + CALL)[0][-1] == "1.0"
