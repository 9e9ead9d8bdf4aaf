"""The project's checks and measurements. `nox` runs the checks; `nox -l` lists all."""

import re
import shlex
import shutil
import tempfile
from pathlib import Path

import nox

nox.options.sessions = ["lint", "types", "imports", "docs", "example", "tests", "lowest"]
PROJECT = nox.project.load_toml("pyproject.toml")["project"]
EXTRAS = PROJECT["optional-dependencies"]
RELEASED = "23feff0"  # the last release whose fits all smoothed the score with particles


@nox.session(python=["3.11", "3.12", "3.13", "3.14"])
def tests(session: nox.Session) -> None:
    """Run the tests with the newest dependencies."""
    session.install(".[test]")
    session.run("pytest", "-n", "auto", *session.posargs)


@nox.session(python="3.11")
def lowest(session: nox.Session) -> None:
    """Run the tests with each dependency at its declared floor.

    `-- --quick` runs only the README's examples and the tests that are not marked slow.
    """
    extras = (line for name in ("arviz", "dask", "plot", "test") for line in EXTRAS[name])
    declared = [*PROJECT["dependencies"], *extras]
    session.install(".[test]", *(line.replace(">=", "==") for line in declared if ">=" in line))
    # Old releases warn of each other's deprecations, which is no fault here.
    pytest = "pytest", "-W", "ignore::DeprecationWarning"
    if session.posargs != ["--quick"]:
        session.run(*pytest, "-n", "auto", *session.posargs)
        return
    first_run = re.findall(r"\.venv/bin/(smoothing .*)", Path("README.md").read_text("utf-8"))[0]
    session.run(*shlex.split(first_run))
    session.run(*pytest, "tests/test_docs.py::test_every_block_runs[README.md]")
    session.run(*pytest, "-n", "auto", "-m", "not slow")


@nox.session
def lint(session: nox.Session) -> None:
    """Run ruff's checks and its formatter on all code."""
    session.install(*EXTRAS["lint"])
    session.run("ruff", "check", ".")
    session.run("ruff", "format", "--check", ".")


@nox.session
def types(session: nox.Session) -> None:
    """Run mypy --strict on the source, and on a user's plugin against the installed wheel."""
    session.install(".[types]")
    session.run("mypy", "--strict")
    with tempfile.TemporaryDirectory() as folder:
        shutil.copy("tests/typing/plugin.py", folder)
        with session.chdir(folder):
            session.run("mypy", "--strict", "plugin.py")


@nox.session
def imports(session: nox.Session) -> None:
    """Check that imports point one way."""
    session.install(*EXTRAS["lint"])
    session.run("lint-imports", env={"PYTHONPATH": "plugins"})


@nox.session
def docs(session: nox.Session) -> None:
    """Build the manual into site/."""
    session.install(".[docs]")
    session.run("mkdocs", "build", "--strict", "--quiet")


@nox.session
def example(session: nox.Session) -> None:
    """Build both wheels, use the plugin outside the checkout, and uninstall it."""
    with tempfile.TemporaryDirectory() as folder:
        session.run("pip", "wheel", "-q", "--no-deps", "-w", folder, ".", "plugins/example")
        shutil.copytree("plugins/example/tests", Path(folder, "tests"))
        session.install("pytest", *map(str, Path(folder).glob("*.whl")))
        with session.chdir(folder):
            session.run("pytest", "-q", "tests")
            session.run("smoothing", "plugins", "--check", "two-filter")
            session.run("pip", "uninstall", "-q", "-y", "smoothing-example")
            listing = str(session.run("smoothing", "plugins", silent=True))
    if "two-filter" in listing or "ffbsi" not in listing:
        session.error("After the uninstall, only the built-ins should be left.")


@nox.session
def bench(session: nox.Session) -> None:
    """Time the library against its peers, each in an environment of its own."""
    session.install(".")
    _measure(session, "speed", *_peers(session, particles="0.4", cuthbert="0.1.1"))


@nox.session
def vectors(session: nox.Session) -> None:
    """Hold the default call to exact answers on vector states, and time it against NUTS."""
    session.install(".")
    _measure(session, "vectors", *_peers(session, particles="0.4", numpyro="0.22.0"))


@nox.session
def reliability(session: nox.Session) -> None:
    """Count the silent wrong answers and false alarms of default calls and streams."""
    session.install(".")
    _measure(session, "reliability")


@nox.session
def paper(session: nox.Session) -> None:
    """Reproduce the paper's experiments; `-- --quick` runs a corner of them."""
    session.install(".[plot]")
    _measure(session, "paper")


@nox.session
def accuracy(session: nox.Session) -> None:
    """Measure the error bars, the tolerances, the theorems' rates and the gain from two workers."""
    session.install(".[dask]")
    _measure(session, "accuracy")


@nox.session
def fits(session: nox.Session) -> None:
    """Hold fits to their exact maxima, and time them against those by smoothed scores."""
    session.install(".[test]")
    released = _environment(session, "released", f"git+{Path.cwd().as_uri()}@{RELEASED}")
    _measure(session, "fits", "--released", released)


@nox.session
def solvers(session: nox.Session) -> None:
    """Time the grid, the Kalman smoother and the Nile's fit against particles and statsmodels."""
    session.install(".", "statsmodels")
    _measure(session, "solvers", *_peers(session, particles="0.4"))


@nox.session
def structural(session: nox.Session) -> None:
    """Time the Kalman smoother and structural fits against statsmodels, and measure the memory."""
    session.install(".", "statsmodels")
    _measure(session, "structural")


@nox.session
def conformance(session: nox.Session) -> None:
    """Count the conformance kit's false alarms over 100 seeds."""
    session.install(".")
    _measure(session, "conformance")


@nox.session
def reading(session: nox.Session) -> None:
    """Time the reading of large files against pandas; it needs Linux."""
    session.install(".")
    _measure(session, "reading")


@nox.session
def posteriors(session: nox.Session) -> None:
    """Time the samplers against their peers, stochvol too if R has it; and check their ranks."""
    session.install(".")
    _measure(session, "posteriors", *_peers(session, particles="0.4", numpyro="0.22.0"))
    session.run("python", "-m", "benchmarks.calibration")


@nox.session
def simulators(session: nox.Session) -> None:
    """Hold IF2 and the adaptive lag to exact answers, and time IF2 against pypomp."""
    session.install(".")
    session.run("python", "-m", "benchmarks.iterated")
    _measure(session, "epidemics", *_peers(session, pypomp="1.1.0"))


def _measure(session: nox.Session, module: str, *arguments: str) -> None:
    session.run("python", "-m", f"benchmarks.{module}", *arguments, *session.posargs)


def _peers(session: nox.Session, **versions: str) -> list[str]:
    """Give each peer an environment, and return the flags that name their Pythons."""
    arguments = []
    for peer, version in versions.items():
        arguments += [f"--{peer}", _environment(session, peer, f"{peer}=={version}")]
    return arguments


def _environment(session: nox.Session, name: str, requirement: str) -> str:
    """The Python of a new environment."""
    home = Path(session.create_tmp(), name).resolve()
    python = str(home / "bin" / "python")
    session.run("python", "-m", "venv", str(home))
    session.run(python, "-m", "pip", "install", "-q", requirement, external=True)
    return python
