"""A known series in a random layout comes back as it was, or not at all."""

import numpy as np
import pytest

import layouts
import smoothing_framework as sf
from smoothing_framework.tables import ReadOptions, grid, read_series
from smoothing_framework.tables.text import lines


@pytest.fixture
def as_if_large(monkeypatch):
    """Small files take the way of large ones: a sample, and then blocks."""
    monkeypatch.setattr(grid, "WHOLE_BYTES", 0)
    monkeypatch.setattr(grid, "SAMPLE_LINES", 12)
    monkeypatch.setattr(lines, "BLOCK_BYTES", 900)


def check(path, seeds, n_rows=None):
    n_read = 0
    for seed in seeds:
        content, options, values = layouts.draw(seed, n_rows)
        path.write_bytes(content)
        try:
            series, _ = read_series(str(path), ReadOptions(**options))
        except sf.InputError:
            continue
        np.testing.assert_array_equal(series.to_numpy(), values[:, None], f"seed {seed}")
        n_read += 1
    # About a sixth of the layouts leave a choice open; refusing all would be no reader.
    assert n_read > 0.7 * len(seeds)


@pytest.mark.slow
def test_the_series_or_an_error(tmp_path):
    check(tmp_path / "data", range(300))


@pytest.mark.slow
@pytest.mark.usefixtures("as_if_large")
def test_the_same_from_a_sample_of_the_lines(tmp_path):
    check(tmp_path / "data", range(300, 400), n_rows=70)


def table(changes):
    times = np.datetime64("2024-01-01T00:00:00") + 60 * np.arange(200)
    rows = [f"{time}+01:00,A,{k % 9}.5" for k, time in enumerate(times)]
    return "¶".join(
        ["time,site,x", *(changes.get(k + 2, "{}").format(r) for k, r in enumerate(rows))]
    )


@pytest.mark.usefixtures("as_if_large")
@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("{},7", "Line 101 has more cells"),
        ("{}x", "Line 101: '0.5x'"),
        ("{}e999", "Line 101"),
        ("2024-01-01T01:39:00+01:00,A,-999", "Line 101: -999"),
        ("2024-01-01T01:39:00+01:00,B,1.5", "--where"),
        ("2024-01-01T01:38:00+01:00,A,1.5", "Lines 100 and 101"),
        ("2024-01-01T01:39:00+01:xx,A,1.5", "Line 101: .* not a date"),
        ("2024-01-32T01:39:00+01:00,A,1.5", "Line 101: .* not a date"),
        ("2024-01+01:00,A,1.5", "Line 101: .* not a date"),
        (",A,1.5", "Line 101 has no time"),
        ('"{}', "Line 101 has a quote"),
    ],
)
def test_a_fault_between_the_sampled_lines_is_found(read_lines, row, message):
    with pytest.raises(sf.InputError, match=message):
        read_lines(table({101: row}))


@pytest.mark.usefixtures("as_if_large")
@pytest.mark.parametrize(
    ("row", "said"),
    [
        ("# a note¶{}", "101 (comments)"),
        ("time,site,x¶{}", "101 (the header again)"),
        (" , ,¶{}", "1 empty row"),
        ('2024-01-01T01:39:00+01:00,"A¶¶",0.5', "200 rows"),
        ("{}*", "'0.5*' read as 0.5"),
        ("2024-01-01T02:39:00+02:00,A,0.5", "(UTC)"),
    ],
)
def test_a_line_between_the_sampled_ones_is_accounted_for(read_lines, row, said):
    series, report = read_lines(table({101: row}))
    np.testing.assert_array_equal(series["x"], np.arange(200) % 9 + 0.5)
    assert said in report + series.index.name


@pytest.mark.usefixtures("as_if_large")
@pytest.mark.parametrize("point", ".,")
def test_a_large_file_loses_no_digit(read_lines, point):
    values = np.random.default_rng(0).lognormal(0, 9, 500)
    text = "¶".join(f"{k};{value}".replace(".", point) for k, value in enumerate(values))
    np.testing.assert_array_equal(read_lines("t;x¶" + text, missing="none")[0]["x"], values)


@pytest.mark.parametrize("size", [1, 63, 64, 65, 1000])
def test_the_places_within_quotes(size):
    quotes = np.random.default_rng(size).random(size) < 0.2
    np.testing.assert_array_equal(lines._within_quotes(quotes), np.logical_xor.accumulate(quotes))
