"""`sf.read_series` is the command line's reader."""

import inspect

import attrs
import click
import numpy as np
import pandas as pd
import pytest

import smoothing_framework as sf
from smoothing_framework.cli.options import file_flags
from smoothing_framework.tables import ReadOptions
from smoothing_framework.tables.options import CHOICES


@pytest.fixture
def path(tmp_path):
    rows = [
        "site,year,a,b",
        "A,2004,4,8",
        "A,2002,-999,6",
        "A,2001,1,5",
        "A,2000,0,3",
        "B,2001,7,7",
    ]
    (tmp_path / "data.csv").write_text("\n".join(rows))
    return tmp_path / "data.csv"


def test_one_column_is_a_series_and_several_are_a_frame(path):
    options = {"where": {"site": "A"}, "missing": -999, "gaps": "fill"}
    years = pd.Index(np.arange(2000, 2005), name="year")
    expected = pd.DataFrame({"a": [0, 1, None, None, 4], "b": [3, 5, 6, None, 8]}, years)
    pd.testing.assert_series_equal(sf.read_series(path, "A", **options), expected["a"])
    both = sf.read_series(str(path), ["a", 4], **options | {"where": "site=A", "missing": [-999]})
    pd.testing.assert_frame_equal(both, expected)
    assert "newest first" in both.attrs["report"]


def test_the_series_goes_straight_to_a_model():
    flow = sf.read_series("sample:nile")
    np.testing.assert_array_equal(flow, sf.datasets.nile())
    model = sf.create(
        "model",
        "local-level",
        sigma_level=38,
        sigma_obs=123,
        initial_mean=1100,
        initial_sd=200,
    )
    assert list(sf.smooth(model, flow, n_particles=50, seed=0).to_frame().index[:2]) == [1871, 1872]


def test_a_doubt_is_a_warning_at_the_caller(path):
    with pytest.warns(sf.DataWarning, match="--gaps fill.*gaps=") as caught:
        sf.read_series(path, "b", where=["site=A"])
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "data.csv: .*--column.*column="),
        ({"column": "a", "where": "site=A"}, "--missing -999.*missing="),
        ({"gaps": "fil"}, "Did you mean 'fill'"),
        ({"colum": "a"}, "Did you mean 'column'"),
        ({"date_order": "dym"}, "dmy"),
        ({"delimiter": "::"}, "one character"),
    ],
)
def test_an_error_names_the_argument(path, options, message):
    with pytest.raises(sf.InputError, match=message):
        sf.read_series(path, **options)


def test_what_is_not_a_file(tmp_path):
    with pytest.raises(sf.InputError, match="path"):
        sf.read_series([1.0, 2.0])
    with pytest.raises(FileNotFoundError):
        sf.read_series(tmp_path / "absent.csv")


def test_every_flag_is_an_argument():
    flags = {name.replace("columns", "column") for name in attrs.fields_dict(ReadOptions)}
    assert set(inspect.signature(sf.read_series).parameters) == {"path", *flags}


def test_the_command_line_has_the_same_choices():
    command = click.command()(file_flags(lambda: None))
    choices = {p.name: tuple(p.type.choices) for p in command.params if p.type.name == "choice"}
    assert choices == CHOICES


def test_the_released_parts_still_lay_out_a_file(path):
    from smoothing_framework.cli.reading import cells, grid, layout

    found = grid.read_grid(str(path), None, None, None, False)
    assert found.lines[1] == "A,2004,4,8"
    names, kinds, body, n_notes = table = layout.find_table(found)
    assert (names, kinds[:2], n_notes) == (["site", "year", "a", "b"], ["text", "number"], 0)
    assert layout.time_columns(table) == [1]
    assert list(cells.numbers(body[3], "b", cells.decimal_mark(body[3], ","))) == [8, 6, 5, 3, 7]
    assert cells.dates(pd.Series(["2/1/2000"]), "dmy")[0] == pd.Timestamp("2000-01-02")
