"""One frequency is taken from a table that stacks several."""

import numpy as np
import pytest

import smoothing_framework as sf

VALUES = {"annual": [7.5, 2.5], "quarterly": [1.5, 9.5, 4.5], "monthly": [3.5, 0.5, 8.5, 6.5]}
# The header, and the times of the annual, quarterly and monthly rows.
STACKS = [
    (
        "Title,Rate¶Unit,%¶Release date,17-01-2024¶Notes,",
        ["2022¶2023", "2023 Q1¶2023 Q2¶2023 Q3", "2023 JAN¶2023 FEB¶2023 MAR¶2023 APR"],
    ),
    ("TIME,x", ["2022¶2023", "2023-Q1¶2023-Q2¶2023-Q3", "2023-01¶2023-02¶2023-03¶2023-04"]),
    (
        "year,period,x",
        [
            "2022,M13¶2023,M13",
            "2023,Q01¶2023,Q02¶2023,Q03",
            "2023,M01¶2023,M02¶2023,M03¶2023,M04",
        ],
    ),
]


def stacked(header, times, step=1):
    rows = [
        f"{time},{value}"
        for some, values in zip(times, VALUES.values(), strict=True)
        for time, value in zip(some.split("¶"), values, strict=True)
    ]
    return "¶".join([header, *rows[::step]])


def across():
    times = "2022,2023,2023Q1,2023Q2,2023Q3,2023M01,2023M02,2023M03,2023M04"
    return f"geo,{times}¶AA," + ",".join(str(v) for some in VALUES.values() for v in some)


TABLES = [*(stacked(*stack, step) for stack in STACKS for step in (1, -1)), across()]


@pytest.mark.slow
@pytest.mark.parametrize("text", TABLES)
def test_each_frequency_can_be_chosen_and_none_is_guessed(read_lines, text):
    for frequency, values in VALUES.items():
        series, report = read_lines(text, frequency=frequency)
        assert series.iloc[:, 0].tolist() == values
        assert f"{9 - len(values)} row(s) that are not {frequency}" in report
    with pytest.raises(sf.InputError, match="--frequency monthly") as caught:
        read_lines(text)
    assert "--index" not in str(caught.value)
    with pytest.raises(sf.InputError, match=r"no weekly rows.*--frequency quarterly"):
        read_lines(text, frequency="weekly")


def test_many_years_over_a_few_quarters(read_lines):
    text = "when,x¶" + "¶".join(f"{1990 + k},{k % 4}.5" for k in range(9)) + "¶1998 Q1,7¶1998 Q2,9"
    with pytest.raises(sf.InputError, match="--frequency annual"):
        read_lines(text, columns="x")
    np.testing.assert_array_equal(read_lines(text, frequency="yearly")[0].index, range(1990, 1999))


def test_a_mistyped_time_is_not_dropped_with_the_other_frequencies(read_lines):
    with pytest.raises(sf.InputError, match="Line 6: '2023-Qx'"):
        read_lines(stacked(*STACKS[1]).replace("Q3", "Qx"), frequency="quarterly")


def test_a_file_of_one_frequency_must_have_the_one_that_is_asked_for(tmp_path):
    (path := tmp_path / "data.csv").write_text("date,x\n2023-01-01,7\n2023-04-01,9\n2023-07-01,8")
    assert sf.read_series(path, frequency="quarterly").tolist() == [7, 9, 8]
    with pytest.raises(sf.InputError, match=r"not annual, but 90 day.*frequency="):
        sf.read_series(path, frequency="annual")
    path.write_text("x\n7\n9")
    with pytest.raises(sf.InputError, match="needs a column of times"):
        sf.read_series(path, frequency="annual")
