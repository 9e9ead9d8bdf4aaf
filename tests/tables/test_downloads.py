"""Shapes that publishers use, and shapes that earlier releases read. The numbers are made up."""

import numpy as np
import pandas as pd
import pytest
from numpy import nan

import smoothing_framework as sf
from smoothing_framework.tables.layout import body

RATES = "Example Rates¶Jul.Day YYYY/MM/DD Wdy A/B¶" + "¶".join(
    f"245045{k} 1997/01/0{k + 1} {day} 0.{k}" for k, day in enumerate(["Mon", "Tue", "Wed"], 5)
)
GEO = "unit,geo\\TIME\t2019 \t2020 \t2021 "
PLAIN = "¶".join(f"PC,{name}\t1.1 \t1.2 \t1.3 " for name in ("AA", "BB", "CC"))
STATION = (
    "Madeup (Airfield)¶Location 100E 200N, Lat 50.000 Lon -1.000, 10m amsl¶"
    "   yyyy  mm   tmax    af     sun¶              degC  days   hours¶"
    "   2020   1    6.5     2    40.0¶   2020   2    7.5*    0     ---¶"
    "   2020   3    8.5     1    42.0#¶   2020   4    9.5     0    43.0#  Provisional"
)
SEASONS = "SEAS YR x¶OND 2001 1.5¶NDJ 2001 0.5¶DJF 2002 2.5¶JFM 2002 0.25"

# A file, its options, the series, and what the report must say.
READ = [
    *(
        (f"{RATES}¶{note}", {"columns": "A/B"}, [0.5, 0.6, 0.7], "6 (")
        for note in (
            "(C) 2015 by the Example Service, School of Business, Example City",
            "(c) 2015 Example",
            "© 2015",
            "* 2015 and later are provisional",
            "1 Revised in 2020 by the bank",
        )
    ),
    ("year x¶2001 1.5¶2002 0.5¶2003 2.5¶1 Revised in May", {}, [1.5, 0.5, 2.5], "5 ("),
    *(
        ("¶".join([GEO, *rows]), {"where": "unit,geo\\TIME=PC,ZZ"}, values, "2019 to 2021")
        for cells, values in (
            ("2.1 d\t2.2 d\t2.3 d", [2.1, 2.2, 2.3]),
            (": @C\t2.2 bdu\t2.3 p@N", [nan, 2.2, 2.3]),
            ("21 u\t: c\t: z", [21, nan, nan]),
        )
        for rows in ([PLAIN, f"PC,ZZ\t{cells}"], [f"PC,ZZ\t{cells}", PLAIN])
    ),
    ("site,x¶a,25 d¶b,12¶c,31¶d,14¶e,27 u", {}, [25, 12, 31, 14, 27], "5 rows"),
    (STATION, {"columns": "tmax"}, [6.5, 7.5, 8.5, 9.5], "2020-01-01 to 2020-04-01"),
    (STATION, {"columns": "sun"}, [40, nan, 42, 43], "after the row left out on line(s) 8"),
    ("year,x¶2001,1.5¶2002,0.5,revised in 2004¶2003,2.5", {}, [1.5, 0.5, 2.5], "line(s) 3"),
    ("year,mm¶2001,7¶2002,3¶2003,9", {}, [7, 3, 9], "2001 to 2003"),
    (SEASONS, {}, [1.5, 0.5, 2.5, 0.25], "2001-11-01 to 2002-02-01"),
    ("yr,s,x¶2002,DJF,3¶2001,SON,1¶2001,JJA,2", {}, [2, 1, 3], "newest first"),
    # One word over another.
    ("Nile¶flow¶7¶9", {}, [7, 9], "Read 'flow'"),
    ("Temperature¶degC¶7¶9", {}, [7, 9], "1 (above the header)"),
    ("-----¶y1¶7¶9", {"columns": "y1"}, [7, 9], ""),
    ("Yields in 2020¶¶10Y¶1.5¶0.5", {}, [1.5, 0.5], "Read '10Y'"),
    # Prices with a decimal comma, and no header.
    ("19,24 €¶20,51 €¶18,03 €", {}, [19.24, 20.51, 18.03], "'€'"),
    ("1.019,24 €¶NA¶-0,51 €¶18,03 €", {}, [1019.24, nan, -0.51, 18.03], ""),
    ("1,24 €¶2,51 €¶3,03 €", {}, [24, 51, 3], "1 to 3"),
    ("2001,24 €¶2003,51 €¶2004,13 €", {}, [24, 51, 13], "2001 to 2004"),
    # Days with no year.
    ("day,x¶Mar 02,1¶Mar 01,5¶Feb 28,3", {}, [3, 5, 1], "newest first"),
    ("day,x¶2-Mar,1¶28-Feb,3¶1-Mar,5", {}, [3, 5, 1], "set --index none"),
    ("when,x¶Jan-19,1¶Mar-21,3¶Feb-23,5", {}, [1, 3, 5], "left out: when"),
    ("day,x¶Dec 30,1¶Dec 31,5¶Jan 01,3", {}, [1, 5, 3], ""),
    # Row numbers, shuffled.
    *(
        (f"{name},x¶3,7¶1,9¶2,8¶4,5", {}, [9, 8, 7, 5], "set --index none")
        for name in ("id", "index", "row", "")
    ),
    # A second column with units.
    ("year,x,load¶2001,1.5,3 kg¶2002,0.5,9 kg¶2003,2.5,4 kg", {}, [1.5, 0.5, 2.5], "column: load"),
    ("year,sales,up¶2001,15,3%¶2002,5,9%¶2003,25,4%", {}, [15, 5, 25], "--column: up"),
    # Lines that must not sway the choice of the delimiter.
    ("2000,1918¶2001,1878¶2002,1907¶(3 rows)", {}, [1918, 1878, 1907], "2000 to 2002"),
    ("t x¶1 19.466¶2 13.773¶3 21.006", {}, [19.466, 13.773, 21.006], ""),
    ("year\t2m wind¶2001\t1.5¶2002\t0.5", {"columns": "2m wind"}, [1.5, 0.5], ""),
]


@pytest.mark.slow
@pytest.mark.parametrize(("text", "options", "values", "said"), READ)
def test_the_series_and_its_report(read_lines, text, options, values, said):
    series, report = read_lines(text, **options)
    np.testing.assert_array_equal(series.to_numpy(), np.transpose([values]))
    assert said in report


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("year,x¶2001,1.5¶2002,2.5 m¶2003,3.5", "Line 3: '2.5 m'"),
        ("year,x¶2001,900¶2002,2.5 bn¶2003,950", "Line 3: '2.5 bn'"),
        ("year\tx¶2001\t900¶2002\t1.5\tmillion¶2003\t950", "Line 3 has more cells"),
        ("year,x,flag¶2001,1,A¶2002,1,5,Revised¶2003,2,A", "Line 3 has more cells"),
        ("year,who,x¶2001,Li,1¶2002,Li, Jr,none yet¶2003,Wu,2", "Line 3 has more cells"),
        ("yr,s,x¶2001,JJA,1¶2001,SON,2¶2001,DJF,3¶2002,MAM,4", "Line 4: .*--index none"),
        ("flow¶suppressed¶7¶9", "--header 2"),
        ("19,24 kg¶20,51 kg¶18,03 kg", "--decimal comma"),
        ("year,code,x¶2001,31,3 kg¶2002,17,9 kg¶2003,22,4 kg", "--column: code, x"),
        ("0.5\t3%¶1.0\t9%¶1.5\t4%", "--column: 1, 2"),
    ],
)
def test_a_like_shape_that_is_in_doubt_is_refused(read_lines, text, message):
    with pytest.raises(sf.InputError, match=message):
        read_lines(text)


@pytest.mark.slow
@pytest.mark.parametrize("several", [False, True])
def test_the_work_on_a_wide_table_is_linear_in_its_columns(tmp_path, monkeypatch, several):
    calls = []
    for owner, name in ((body, "folded"), (body.Body, "top")):
        real = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda x, f=real, n=name: calls.append(n) or f(x))
    values = np.random.default_rng(0).normal(size=(5, 300)).round(3)
    table = pd.DataFrame(values, pd.date_range("2000", periods=5)).add_prefix("s")
    table.to_csv(tmp_path / "wide.csv")
    wanted = list(table) if several else "s7"
    np.testing.assert_array_equal(sf.read_series(tmp_path / "wide.csv", wanted), table[wanted])
    # A call of `top` passes over every column.
    assert calls.count("top") < 5
    assert calls.count("folded") < 5 * 300
