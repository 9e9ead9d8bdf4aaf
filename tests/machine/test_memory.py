"""Limits on memory that the system's own count of what is free leaves out."""

import os
import subprocess
import sys

import pytest

import smoothing_framework as sf
from smoothing_framework.support import memory

MB = 10**6
LAYOUTS = {
    "version 2": {
        "proc/self/cgroup": "0::/slurm/job/step",
        "sys/fs/cgroup/slurm/job/step/memory.max": "max",
        "sys/fs/cgroup/slurm/job/memory.max": 300 * MB,
        "sys/fs/cgroup/slurm/job/memory.current": 10 * MB,
        "sys/fs/cgroup/slurm/memory.max": 400 * MB,
        "sys/fs/cgroup/slurm/memory.current": 350 * MB,
        "sys/fs/cgroup/slurm/memory.stat": f"active_file {20 * MB}\ninactive_file {30 * MB}",
        "sys/fs/cgroup/other/memory.max": MB,
    },
    "version 1": {
        "proc/self/cgroup": "5:cpu,cpuacct:/other\n4:memory:/job/step\n0::/",
        "sys/fs/cgroup/memory/job/step/memory.limit_in_bytes": 2**63 - 4096,
        "sys/fs/cgroup/memory/job/memory.limit_in_bytes": 150 * MB,
        "sys/fs/cgroup/memory/job/memory.usage_in_bytes": 80 * MB,
        "sys/fs/cgroup/memory/job/memory.stat": f"inactive_file 0\ntotal_inactive_file {30 * MB}",
    },
    "a container that sees its host's path": {
        "proc/self/cgroup": "0::/docker/abc",
        "sys/fs/cgroup/memory.max": 100 * MB,
    },
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_least_room_on_the_way_to_the_root(layout, tmp_path, monkeypatch):
    for name, text in LAYOUTS[layout].items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(memory, "_ROOT", tmp_path)
    monkeypatch.delenv(memory.LIMIT_VARIABLE, raising=False)
    memory.require(99 * MB, "This")
    with pytest.raises(sf.LimitError, match="100 MB is available"):
        memory.require(101 * MB, "This")


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces it")
def test_a_limit_on_the_address_space():
    code = """
import resource, psutil
from smoothing_framework.support import memory
resource.setrlimit(resource.RLIMIT_AS, [psutil.Process().memory_info().vms + 10**8] * 2)
memory.require(2e8, "This")
"""
    environment = os.environ | {memory.LIMIT_VARIABLE: ""}
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True)
    assert b"LimitError: This needs 200 MB" in done.stderr
