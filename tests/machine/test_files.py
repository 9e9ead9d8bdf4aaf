"""Outputs that are not plain files with short names."""

import io
import os
import subprocess
import sys
import threading

import pandas as pd
import pytest

from smoothing_framework.support.files import atomic_write

pytestmark = pytest.mark.skipif(os.name != "posix", reason="links, pipes and /dev")
SIMULATE = [sys.executable, "-c", "from smoothing_framework.cli import main; main()", "simulate"]
SIMULATE += ["--model=growth", "--length=3", "--seed=0", "--out"]


def write(path, data=b"new"):
    with atomic_write(path) as file:
        file.write(data)


@pytest.mark.slow
@pytest.mark.parametrize("stream", ["/dev/stdout", "/dev/fd/1"])
def test_a_link_to_standard_output_appends(tmp_path, stream):
    link, log = tmp_path / "link.csv", tmp_path / "log"
    link.symlink_to(stream)
    log.write_text("earlier\n")
    piped = subprocess.run([*SIMULATE, link], capture_output=True, text=True, check=True).stdout
    with log.open("a") as file:
        subprocess.run([*SIMULATE, link], stdout=file, check=True)
    assert "\n2," in piped
    assert log.read_text() == f"earlier\n{piped}"


def test_a_workbook_through_a_pipe_and_onto_the_end_of_a_file(tmp_path):
    table, found = pd.DataFrame({"a": [1, 2]}), []
    os.mkfifo(pipe := tmp_path / "pipe")
    reader = threading.Thread(target=lambda: found.append(pipe.read_bytes()), daemon=True)
    reader.start()
    with (tmp_path / "log").open("ab") as log:
        for path in pipe, f"/dev/fd/{log.fileno()}":
            with atomic_write(path) as file:
                table.to_excel(file, engine="openpyxl", index=False)
    reader.join()
    for data in found[0], (tmp_path / "log").read_bytes():
        assert pd.read_excel(io.BytesIO(data)).equals(table)


def test_a_stream_gets_nothing_of_a_write_that_fails(tmp_path):
    def fail(path):
        with atomic_write(path) as file:
            file.write(b"half")
            raise KeyError

    with (tmp_path / "log").open("ab") as log, pytest.raises(KeyError):
        fail(f"/dev/fd/{log.fileno()}")
    assert (tmp_path / "log").read_bytes() == b""


def test_links_stay_links(tmp_path):
    (tmp_path / "folder").mkdir()
    (tmp_path / "folder/near").symlink_to("../real")
    (tmp_path / "far").symlink_to("folder/near")
    for data in b"made", b"replaced":
        write(tmp_path / "far", data)
        assert (tmp_path / "real").read_bytes() == data
    assert (tmp_path / "far").is_symlink()
    (tmp_path / "loop").symlink_to("loop")
    with pytest.raises(OSError, match=r"symbolic links.*loop"):
        write(tmp_path / "loop")


@pytest.mark.parametrize("name", ["a" * 251 + ".csv", "\N{GRINNING FACE}" * 62 + ".csv"], ids="ab")
def test_the_longest_names(tmp_path, name):
    write(tmp_path / name)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"new"]
