"""Workers, signals, and the other packages of an environment."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import time

import psutil
import pytest

from smoothing_framework.support.parallel import as_completed

pytestmark = pytest.mark.slow
MAIN = "from smoothing_framework.cli import main; main()"
MINE = """
import functools, os, threading, time, attrs, smoothing_framework as sf
LOCK = threading.Lock()
@functools.cache
def level(t): return level(t - 1) if t % 5 else 1500.0
@functools.singledispatch
def same(x): return x
class Walk(sf.GaussianTransitionModel):
    @functools.cached_property
    def sd(self): return 120.0
    @functools.lru_cache(8)
    def initial_moments(self): return 1000.0, 1e5
    def transition_mean(self, t, x_prev): return same(x_prev)
    def transition_cov(self, t):
        with LOCK: return level(t)
    def log_observation(self, t, x, y): return -0.5 * ((y - x) / self.sd) ** 2
class Stuck(Walk):
    def log_observation(self, t, x, y):
        os.write(1, b"started\\n")
        time.sleep(100)
"""


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "elsewhere").mkdir()
    (tmp_path / "elsewhere/mine.py").write_text(MINE)

    def command(model, *flags, first="pass"):
        arguments = ["smooth", "sample:nile", f"--model=elsewhere/mine.py:{model}", "--seed=0"]
        return [sys.executable, "-c", f"{first}\n{MAIN}", *arguments, "--replicates=2", *flags]

    return command


def starting_by(method):
    return f"import multiprocessing; multiprocessing.set_start_method({method!r})"


def test_spawned_workers_give_the_serial_numbers(command):
    serial, spawned = (
        json.loads(
            subprocess.check_output(command("Walk", "--json", *f, first=starting_by("spawn")))
        )
        for f in ([], ["--workers=2"])
    )
    assert spawned == serial


def test_a_model_file_that_was_just_edited_runs_as_edited(command, tmp_path, monkeypatch):
    monkeypatch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)
    file, found = tmp_path / "elsewhere/mine.py", []
    for sd in "120.0", "150.0":
        file.write_text(MINE.replace("120.0", sd))
        os.utime(file, (1e9, 1e9))
        found.append(json.loads(subprocess.check_output(command("Walk", "--json")))["estimate"])
    assert found[0] != found[1]


def is_alive(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


@pytest.mark.skipif(os.name != "posix", reason="signals")
@pytest.mark.parametrize(
    ("name", "status", "start"),
    [
        ("SIGTERM", 143, "fork"),
        ("SIGTERM", 143, "spawn"),
        ("SIGINT", 130, "fork"),
        ("SIGKILL", -9, "fork"),
    ],
)
def test_no_worker_outlives_the_command(command, name, status, start):
    first = f"{starting_by(start)}; import signal; signal.signal(2, signal.default_int_handler)"
    with subprocess.Popen(
        command("Stuck", "--workers=2", first=first), stdout=subprocess.PIPE
    ) as job:
        assert [job.stdout.readline() for _ in "ab"] == [b"started\n"] * 2
        workers = psutil.Process(job.pid).children(recursive=True)
        try:
            job.send_signal(getattr(signal, name))
            assert job.wait(50) == status
            deadline = time.monotonic() + 30
            while any(map(is_alive, workers)) and time.monotonic() < deadline:
                time.sleep(0.05)
            assert len(workers) >= 2
            assert not any(map(is_alive, workers))
        finally:
            for process in filter(is_alive, workers):
                process.kill()


@pytest.mark.skipif(os.name != "posix", reason="signals")
def test_sigterm_in_the_middle_of_a_write_leaves_the_old_file_and_no_draft(command, tmp_path):
    (tmp_path / "out.csv").write_text("old")
    first = (
        "import os; os.fsync = lambda _: (os.kill(os.getpid(), 15), __import__('time').sleep(50))"
    )
    assert subprocess.run(command("Walk", "--out=out.csv", first=first)).returncode == 143
    assert sorted(file.name for file in tmp_path.iterdir()) == ["elsewhere", "out.csv"]
    assert (tmp_path / "out.csv").read_text() == "old"


@pytest.mark.parametrize("wrap", [lambda client: client, lambda client: client.get_executor()])
def test_waiting_dask_tasks_are_cancelled_in_one_call(wrap, monkeypatch):
    from distributed import Client, LocalCluster

    options = {
        "n_workers": 0,
        "processes": False,
        "dashboard_address": "127.0.0.1:0",
        "host": "127.0.0.1",
    }
    with LocalCluster(**options, protocol="tcp://") as cluster, Client(cluster) as client:
        sizes, cancel, others = [], client.cancel, client.submit(int, pure=False)
        monkeypatch.setattr(
            client, "cancel", lambda some, **k: (sizes.append(len(some)), cancel(some, **k))
        )
        with contextlib.suppress(KeyboardInterrupt), as_completed([int] * 200, wrap(client), None):
            raise KeyboardInterrupt
        assert (sizes, others.status) == ([200], "pending")


@pytest.mark.parametrize(
    ("content", "warned"),
    [
        (b"[console_scripts]\nno equals sign\n", False),
        (b"[console_scripts]\n\xff = a:b\n", False),
        (b"[smoothing_framework]\nno equals sign\n", True),
    ],
    ids="abc",
)
def test_another_distributions_broken_metadata_stops_nothing(command, tmp_path, content, warned):
    (info := tmp_path / "site/odd-1.0.dist-info").mkdir(parents=True)
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: odd\nVersion: 1.0\n")
    (info / "entry_points.txt").write_bytes(content)
    environment = os.environ | {"PYTHONPATH": str(info.parent)}
    done = subprocess.run(
        command("Walk", "--out=a.csv", "--plot=a.png"),
        env=environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert ("plugin from odd was left out" in done.stderr) == warned
