"""A file of settings, as editors save it and as people type it."""

import attrs
import pytest

import smoothing_framework as sf
from smoothing_framework.cli.config import as_options
from smoothing_framework.cli.settings import read_settings

CLEAN = "phi = -0.9\nmeans = [1, 2.5]\nlabel = '007'\n\n[filter]\nsteps = 3\n"


@attrs.frozen(kw_only=True)
class Options:
    phi: object = sf.parameter()
    means: object = sf.constant()
    label: str
    r: float = 1.0
    R: float = 1.0
    steps: int = sf.count(default=1)
    exact: bool = False


@pytest.fixture
def read(tmp_path):
    def read(content, *pairs):
        path = tmp_path / "settings.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        found = read_settings(pairs, str(path), ("model", "filter"))
        return {kind: as_options(given, Options) for kind, given in found.items()}

    return read


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le")),
        f"# café\n{CLEAN}".encode("cp1252"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("-0.9", '"-0.9"').replace("2.5", "' 2.5'").replace("3", '"3"'),
        CLEAN.replace("[1, 2.5]", '"[1, 2.5]"'),
        CLEAN.replace("phi", "Phi").replace("filter", "FILTER").replace("steps", "Steps"),
        CLEAN.replace(" ", "\u00a0"),
        CLEAN.replace("phi", "\uff50\uff48\uff49\u200b").replace("-", "\u2212"),
        CLEAN.replace("'007'", "\u201c007\u201d"),
        f"```toml\n{CLEAN}```\n",
    ],
)
def test_every_form_gives_the_clean_settings(read, content):
    found = read(content)
    assert found == {
        "model": {"phi": -0.9, "means": [1, 2.5], "label": "007"},
        "filter": {"steps": 3},
    }
    assert type(found["filter"]["steps"]) is int


def test_letter_case_still_tells_options_apart_and_set_still_wins(read):
    found = read('r = 2\nR = 3\nPHI = 0.1\nexact = "False"', "phi=0.5")
    assert found["model"] == {"r": 2, "R": 3, "phi": 0.5, "exact": False}
    assert read("phi = 0.1", "Phi=0.5")["model"] == {"phi": 0.5}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("phi = 1\nPhi = 2", "set twice, as phi and as Phi"),
        ("phi = 1\nphi = 2", "not valid TOML.*overwrite"),
        ("```\nr = 1\nphi = 0,9\n```", "line 3.*'phi = 0,9'.*decimal point"),
        ("phi = .9", "both sides"),
        ("phi =", "no value"),
        ("label = north", "quotes"),
        ("phi: 0.9", "KEY = VALUE"),
        (bytes(range(256)), "not text"),
        ("[filtre]\nsteps = 1", "Did you mean 'filter'"),
    ],
)
def test_a_refusal_gives_the_cause(read, content, message):
    with pytest.raises(sf.InputError, match=message):
        read(content)
