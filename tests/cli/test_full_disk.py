"""A full disk costs a command its file, and not its results or the file's earlier version."""

import errno
import json
import os
from pathlib import Path

import pytest
from click.testing import CliRunner

import smoothing_framework as sf
from smoothing_framework.cli import main
from support import AR1, Y_A

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("default::smoothing_framework.ConvergenceWarning"),
]
MODEL = ["--model=local-level", "--seed=0", "--set=sigma_level=40", "--set=sigma_obs=120"]
MODEL += ["--set=initial_mean=1000", "--set=initial_sd=300"]
PRIORS = ["--prior=sigma_level=halfnorm(scale=100)", "--prior=sigma_obs=halfnorm(scale=300)"]
COMMANDS = {
    "smooth": (["--filter=kalman"], "log_likelihood", {}),
    "fit": ([], "parameters", {"--save": "old.toml"}),
    "study": (["--particles=200", "--horizons=3,5", "--replicates=2"], "cells", {"--resume": "s"}),
    "sample": ([*PRIORS, "--draws=20", "--chains=2"], "summary", {"--checkpoint": "chains"}),
}


def fill_disk(monkeypatch, after=0):
    room = iter(range(after))

    def fsync(descriptor):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", fsync)


@pytest.mark.parametrize("command", COMMANDS)
def test_the_results_are_printed_and_each_file_is_named(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    flags, key, files = COMMANDS[command]
    files = files | {"--out": "old.csv", "--plot": "old.svg"}
    old = [Path(name) for name in files.values() if name.startswith("old")]
    for path in old:
        path.write_text("earlier")
    fill_disk(monkeypatch)
    outputs = [f"{flag}={name}" for flag, name in files.items()]
    done = CliRunner().invoke(main, [command, "sample:nile", *MODEL, *flags, *outputs, "--json"])
    assert done.exit_code == 1
    assert json.loads(done.stdout)[key]
    for name in files.values():
        assert done.stderr.count(f"Error: {name} could not be written: No space left") == 1
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {
        path.name: "earlier" for path in old
    }


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="no such device")
@pytest.mark.parametrize("name", ["full.csv", "full.xlsx"])
def test_a_device_that_is_full(name, tmp_path):
    (link := tmp_path / name).symlink_to("/dev/full")
    done = CliRunner().invoke(main, ["simulate", *MODEL, f"--out={link}"])
    assert (done.exit_code, done.stdout) == (1, "")
    assert f"{link} could not be written: No space left" in done.stderr


def test_a_study_outlives_the_disk_and_its_file_stays_whole(tmp_path, monkeypatch):
    grid = {"horizons": [1, 2], "n_particles": [200], "replicates": 2, "seed": 0}
    fill_disk(monkeypatch, after=2)
    with pytest.warns(sf.StorageWarning, match="study.json could not be written"):
        study = sf.run_study(AR1, Y_A, **grid, path=tmp_path / "study.json")
    assert (len(study.cells), len(sf.Study.load(tmp_path / "study.json").cells)) == (4, 1)
    with pytest.raises(FileNotFoundError, match="absent"):
        sf.run_study(AR1, Y_A, **grid, path=tmp_path / "absent/study.json")


def test_a_stream_that_cannot_be_saved_says_where(tmp_path, monkeypatch):
    fill_disk(monkeypatch)
    with pytest.raises(OSError, match=r"No space left.*stream\.ckpt"):
        sf.Stream(AR1, seed=0).save(tmp_path / "stream.ckpt")
