"""Runs the code blocks of each page, in order, in an empty folder.

A `python` block runs in the page's namespace, and a `sh` block in bash. A block whose first line is
`# file: NAME` is written there instead. `nox` commands and the README's two environments are left
to CI, which runs them as they are.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [p for p in PAGES if "```" in p.read_text("utf-8")], ids=lambda p: p.name
)
def test_every_block_runs(page, tmp_path):
    environment = os.environ | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "MPLBACKEND": "agg",
        "PYTHONPATH": str(tmp_path / "site"),
    }
    # The tutorial's plugin is installed for this page alone, and with no network.
    pip = 'pip() { python -m pip "$@" --no-index --no-build-isolation --target site; }'
    script, commands = [], [pip]
    for language, code in re.findall(r"^```(\w*)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S):
        if name := re.match(r"# file: (\S+)", code):
            (tmp_path / name[1]).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name[1]).write_text(code, "utf-8")
        elif language == "python":
            script.append(code)
        else:
            assert language == "sh", f"a block of {language!r} would not be run"
            commands += [] if code.startswith("python3 -m venv") else [code]
    (tmp_path / "page.py").write_text("\n".join(script), "utf-8")
    commands.append("python page.py")
    done = subprocess.run(
        ["bash", "-eo", "pipefail", "-c", "\n".join(commands)],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-2000:]


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
