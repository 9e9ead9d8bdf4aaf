"""Every line and column is used or reported, and a choice that changes the series is the user's."""

import numpy as np
import pytest
from numpy import nan

import smoothing_framework as sf

DAYS = ["2024-01-02", "2024-01-03", "2024-01-04", "2024-01-05"]


def dated(header, *rows, mark=","):
    return "¶".join([header, *(f"{day}{mark}{row}" for day, row in zip(DAYS, rows, strict=False))])


LONG = "site,year,x¶A,2001,1¶B,2001,11¶A,2002,2¶B,2002,12"
WIDE = "Source,Us¶¶Name,Code,1999,2000,2001,¶Alba,AL,3.5,..,2.5,¶Bern,BE,1.5,0.5,2,¶¶Updated: 2024"
TICKERS = "Price,Close,Close,Volume,Volume¶Ticker,AB,XY,AB,XY¶" + dated(
    "Date,,,,", "1.5,7.5,30,90", "2.5,8.5,20,70"
)

# A file, its options, the series, and what the report must say.
READ = [
    (
        dated("date,x", '"$1,234.50"', "-$3.00", "$-4.00", "($5.25)"),
        {},
        [1234.5, -3, -4, -5.25],
        "'$'",
    ),
    (dated("date;x", "1.234,50 €", "3,00 €", "0", mark=";"), {}, [1234.5, 3, 0], "'€'"),
    (dated("date,x", "1.5%", "-0.25%", "2%"), {}, [1.5, -0.25, 2], "'%'"),
    (dated("date,x", "12.5 °C", "-3 °C", "2 °C"), {}, [12.5, -3, 2], "'°C'"),
    (dated("date,x", "1.1K", "2.3M", "987", "1.5B"), {}, [1100, 2.3e6, 987, 1.5e9], "read as 1100"),
    (dated("date,temp", "271.5K", "272K"), {}, [271.5, 272], "'K'"),
    (dated("date,x", "1.5", "2.5 p", "3.5*", "4.5[1]"), {}, [1.5, 2.5, 3.5, 4.5], "'2.5 p'"),
    (
        dated("date,x", "1.5-", "\uff12.\uff15", "\u20133", "1\u202f234"),
        {},
        [-1.5, 2.5, -3, 1234],
        "",
    ),
    ("x¶$1.50¶$2.50¶$3.25", {}, [1.5, 2.5, 3.25], "'$'"),
    ("x¶1.5 kg¶2.5 kg¶3 kg", {}, [1.5, 2.5, 3], "'kg'"),
    ("x¶12.5*¶2.5¶3.5¶4.5*", {}, [12.5, 2.5, 3.5, 4.5], ""),
    ("x¶(1.5)¶2¶3¶(4.5)", {}, [-1.5, 2, 3, -4.5], ""),
    ("x¶#VALUE!¶2¶3¶#REF!", {}, [nan, 2, 3, nan], "#REF!"),
    ("x¶..¶:¶2¶3¶N.A.", {}, [nan, nan, 2, 3, nan], ""),
    ("x¶M¶M¶2¶3¶M", {"missing": "M"}, [nan, nan, 2, 3, nan], ""),
    (
        dated("date,x", "-999.0", "2", "T", "99"),
        {"missing": ["-999", "T", "99"]},
        [nan, 2, nan, nan],
        "",
    ),
    (dated("date;x", "-99,9", "2,5", mark=";"), {"missing": "-99.9"}, [nan, 2.5], ""),
    (dated("date,x", "-999", "2", "3"), {"missing": "none"}, [-999, 2, 3], ""),
    (dated("date,x", "990", "999", "995", "999"), {}, [990, 999, 995, 999], ""),
    (dated("date,x", "3", "99", "41", "12"), {}, [3, 99, 41, 12], ""),
    (dated("date,x", "-99", "-250", "130", "12"), {}, [-99, -250, 130, 12], ""),
    (dated("date,x", "3", "-1", "4", "2"), {}, [3, -1, 4, 2], "--missing -1"),
    (
        dated("date\tx\ty", "1.250\t3,5", "2.500\t4,5", mark="\t"),
        {"columns": "x"},
        [1250, 2500],
        "left out: y",
    ),
    (dated("date\tx", "1.251", "2", "2.5", mark="\t"), {}, [1.251, 2, 2.5], ""),
    (
        dated("date,every,x,flag", "5 min,1.5,A", "5 min,2.5,E", "5 min,3.5,A"),
        {},
        [1.5, 2.5, 3.5],
        "left out: every, flag",
    ),
    (dated("date,index", "100", "103", "101"), {}, [100, 103, 101], ""),
    (dated("date,period", "9.1", "7.4", "8.2"), {}, [9.1, 7.4, 8.2], ""),
    (
        dated("date,a,b", "1,2", "3", "5,6"),
        {"columns": "b"},
        [2, nan, 6],
        "too few cells on line(s) 3",
    ),
    (
        dated("date,weather,x", "rain,9", "sun,0", "sun,0.5", "rain,7"),
        {},
        [9, 0, 0.5, 7],
        "left out: weather",
    ),
    ("x,year¶7.5,1992¶2.5,1991¶4.5,1990", {}, [4.5, 2.5, 7.5], "1990 to"),
    (
        "Title¶# made by us¶" + dated("date,x", "1", "2") + "¶¶Source: us",
        {},
        [1, 2],
        "1 (above the header), 2 (comments), 7 (below the data)",
    ),
    (dated("date,x", "1", "2") + "¶date,x¶2024-01-04,3", {}, [1, 2, 3], "4 (the header again)"),
    ("# year flow¶1990 7.5¶1991 2.5", {"columns": "flow"}, [7.5, 2.5], "1990 to"),
    ("date,x¶" + dated("yyyy-mm-dd,m3/s", "1", "2"), {"columns": "x"}, [1, 2], "Read 'x'"),
    ("Station,Alba¶Height,120¶" + dated("date,x", "1", "2"), {"columns": "x"}, [1, 2], ""),
    (
        "site\tdatetime\tq\tcd¶5s\t20d\t14n\t10s¶US\t2024-01-02\t7\tA¶US\t2024-01-03\t9\tP",
        {"columns": "q"},
        [7, 9],
        "",
    ),
    (dated("date,1,2,10", "4.5,4,3", "4.25,5,2"), {"columns": "10"}, [3, 2], ""),
    ("year,1,2,10¶1990,4.5,4,3¶1991,4.25,5,2", {"columns": "10"}, [3, 2], ""),
    (dated("date,10Y", "4.5", "4.25"), {}, [4.5, 4.25], "Read '10Y'"),
    ("10Y¶4.5¶4.25", {}, [4.5, 4.25], "Read '10Y'"),
    ("Nile¶flow¶7¶9", {"header": "2"}, [7, 9], "1 (above the header)"),
    ("2020¶7¶9", {"header": "1"}, [7, 9], "Read '2020'"),
    ("month,x¶Total,33¶Jan,10¶Feb,23", {}, [10, 23], "2 ('Total')"),
    ("month,x¶Jan,10¶Feb,20¶Sum,30¶Average,15", {}, [10, 20], "4 ('Sum'), 5 ('Average')"),
    ("month,x¶Jan,10¶Feb,20¶All months,30", {}, [10, 20], "4 ('All months')"),
    ("month,x¶Jan,10¶Feb,20¶Mar,5¶YTD,35", {}, [10, 20, 5], "5 ('YTD')"),
    ("year,x¶1990,10¶1991,20¶Grand Total,30", {}, [10, 20], "'Grand Total'"),
    ("x¶7¶9¶(2 rows)", {}, [7, 9], "4 (below the data)"),
    ("sex,year,x¶Total,1990,10¶Total,1991,20", {}, [10, 20], ""),
    (LONG, {"where": "SITE=b"}, [11, 12], "2 row(s) with another site"),
    (LONG.replace("A", "007").replace("B", "8"), {"where": "site=7"}, [1, 2], ""),
    (
        "site,sex,year,x¶A,f,2001,1¶A,m,2001,2¶B,f,2001,3¶A,f,2002,4",
        {"where": ["site=A", "sex=f"]},
        [1, 4],
        "",
    ),
    (
        "site,year,x¶A,2001,1¶A,2002,2¶B,2003,3¶C,2003,4",
        {"where": ["site=A", "site=B"]},
        [1, 2, 3],
        "",
    ),
    ("site,year,x¶A,2001,1¶A,2002,2¶B,2003,3", {"where": "site=*"}, [1, 2, 3], ""),
    (WIDE, {"where": "Code=AL"}, [3.5, nan, 2.5], "1999 to 2001"),
    (WIDE, {"columns": "2001"}, [2.5, 2], ""),
    ('"x","y",""¶"1.5","7","1990"¶"2.5","3","1991"', {"columns": "x"}, [1.5, 2.5], ""),
    ("Year,Jan,Feb,Mar,Annual¶1990,1,2,3,6¶1991,4,5,0,9", {"columns": "Annual"}, [6, 9], ""),
    (
        "Title,GDP¶Prefix,¶Unit,%¶Released,22-12-2023¶Notes,¶2022 Q4,1¶2023 Q1,3",
        {},
        [1, 3],
        "'GDP'",
    ),
    (
        ",USD,FLAGS¶Decimals,4,¶" + dated("unit,$,", "1.5,", ".,None yet", "2,"),
        {},
        [1.5, nan, 2],
        "",
    ),
    (
        "#YY MM DD hh mm W¶#yr mo dy hr mn m/s¶2024 1 2 1 50 5.5¶2024 1 2 0 50 7",
        {},
        [7, 5.5],
        "'W'",
    ),
    ("day,x¶30 Dec,1.5¶31 Dec,2.5¶1 Jan,0.5", {}, [1.5, 2.5, 0.5], "left out: day"),
    (dated("date,site,x", "Alba,1", "ALBA.,2", "Alba,3", "Alba,4"), {}, [1, 2, 3, 4], ""),
    (dated("date,site,x", "Alba,1", "ALBA,2"), {"where": "site=Alba"}, [1], "--where 'site=ALBA'"),
    (dated("date,note,x", "a\x00b,1", '"two\nlines",2'), {}, [1, 2], "left out: note"),
    ("flag,x¶A,-¶E,1.5¶A,2.5¶E,NA", {}, [nan, 1.5, 2.5, nan], ""),
    ("month,x¶Jan,¶Feb,1.5¶Mar,2.5¶Apr,", {}, [nan, 1.5, 2.5, nan], ""),
    ("Name,2001 [YR2001],2000 [YR2000]¶Alba,7,9", {}, [9, 7], "2000 to 2001"),
    ("2000,2001,2002¶7,9,8", {}, [7, 9, 8], "2000 to 2002"),
    (
        "Place,Lat,1/30/20,1/31/20,2/1/20¶A,33.9,0,2,5¶B,41.1,1,1,3",
        {"where": "Place=B"},
        [1, 1, 3],
        "2020-01-30 to",
    ),
    (
        "geo\t2020Q2 \t2020Q1 \t2019Q4 ¶AT\t1.5 p\t: \t3.5 ¶BE\t1\t2\t3",
        {"where": "geo=AT"},
        [3.5, nan, 1.5],
        "",
    ),
    (
        "Year,Jan,Feb,Mar,Annual¶1990,1,2,3,6¶1991,4,5,***,9",
        {"gaps": "ignore"},
        [1, 2, 3, 4, 5, nan],
        "left out: Annual",
    ),
    ("Year,Jan,Feb,Mar¶1990,1,2,3¶1991,4,5,6", {"columns": "feb"}, [2, 5], ""),
    ("Month,2019,2020¶Jan,1,4¶Feb,2,5", {}, [1, 2, 4, 5], "--gaps"),
    (TICKERS, {"columns": "Close", "where": "Ticker=XY"}, [7.5, 8.5], "2024-01-02 to"),
    (TICKERS, {"columns": "XY", "where": "Price=Volume"}, [90, 70], ""),
]


@pytest.mark.parametrize(("text", "options", "values", "said"), READ)
def test_the_series_and_its_report(read_lines, text, options, values, said):
    series, report = read_lines(text, **options)
    np.testing.assert_array_equal(series.to_numpy(), np.transpose([values]))
    assert said in report


REFUSED = [
    (dated("date,price,volume", "1.5 EUR,30", "2.5 EUR,20"), {}, "--column: price, volume"),
    (dated("date,change,x", "1.5%,30", "-2%,20"), {}, "--column: change, x"),
    (dated("date,rain,x", "T,30", "T,20", "0.5,10"), {}, "--column: rain, x"),
    (dated("date,level,x", "<0.5,30", "<0.5,20", "<1,10"), {}, "--column: level, x"),
    (dated("date,price,x", "ca. 12,30", "ca. 14,20", "ca. 11,10"), {}, "--column: price, x"),
    (dated("date,price,x", "#REF!,30", "#REF!,20", "#REF!,10"), {}, "--column: price, x"),
    (dated("date,cases,deaths", "1,0", "2,0", "3,1"), {}, "--column: cases, deaths"),
    (dated("date,T,p", "12.5,1013", "13.1,1010", "12.8,1011"), {}, "--column: T, p"),
    (dated("date,time,km", "31,5", "29,6", "33,5.5"), {}, "--column: time, km"),
    ("price,volume¶1850,30¶1862,20¶1871,10", {}, "--column: price, volume"),
    ("people,gdp¶1400000017,30.5¶1412000351,20.5¶1417000123,10.5", {}, "--column: people, gdp"),
    (dated("date,x", "1.5 kg", "900 g", "2.5 kg"), {}, "Line 3: '900 g'.* unit"),
    (dated("date,x", "$1.5", "€2", "$2.5"), {}, "Line 3: '€2'"),
    (dated("date,x", "1.5", "2.5M", "2.5"), {}, "Line 3: '2.5M'"),
    (dated("date,x", "1.5", "<0.5", "2.5"), {}, "Line 3: '<0.5'.*--missing"),
    (dated("date,x", "1.5", "12.5²", "2.5"), {}, "Line 3"),
    (dated("date,x", "1.5", "1_000", "inf"), {}, "Line 3"),
    *(
        (dated("date,x", "12.5", code, "-3.5", "20"), {}, f"Line 3: .*--missing {said}")
        for code, said in (
            ("-999", "-999"),
            ("9999.9", "9999.9"),
            ("-99.90", "-99.9"),
            ("1e20", "1e\\+20"),
            ("-32768", "-32768"),
            ("999", "999"),
        )
    ),
    (dated("date,x", "1200", "-99", "3500", "20"), {}, "--missing -99"),
    (dated("date,x", "0.1", "99.99", "0.5", "0"), {}, "--missing 99.99"),
    (dated("date,x", "0.1", "-999", "-9999", "0"), {"missing": "-999"}, "--missing -9999"),
    ("x¶-4000¶-999¶2500¶-999¶-1200¶-999¶300", {}, "--missing -999"),
    (dated("date\tx", "14.472", "987", "12.050", mark="\t"), {}, "--decimal"),
    ("x¶withheld¶1.5¶2.5", {}, "Line 2: 'withheld'.*--header 2.*--missing"),
    ("growth rate¶withheld¶withheld¶1.5¶2.5¶3.5", {}, "withheld"),
    ("growth rate¶withheld¶1.5¶withheld¶3.5¶4.5", {}, "withheld"),
    ("x¶<0.5¶1.5¶2.5", {}, "Line 2: '<0.5'"),
    ("x¶about 12¶1.5¶2.5", {}, "Line 2: 'about 12'"),
    (dated("date,bond,x", "101 1/2,30", "101 3/4,20"), {}, "--column: bond, x"),
    (dated("date,depth,x", "1.2 +/- 0.1,30", "1.3 +/- 0.1,20"), {}, "--column: depth, x"),
    (dated("date,x", "1013", "-1", "1011", "1009"), {}, "--missing -1"),
    ("month,x¶Jan,10¶Feb,12¶Mar,11¶,33", {}, "Line 5: 33 is the total"),
    ("year,x¶98,5¶99,7¶00,6¶01,3", {}, "--index"),
    ("probe,t,x¶1,0,1.5¶2,1,101.5¶1,60,2.5¶2,61,102.5", {"columns": "x"}, "--where 'probe=1'"),
    (dated("date,x", "1.5", "2\x005"), {}, "Line 3"),
    (dated("date,note,x", "a,1", '"b,2', "c,3", 'd",4'), {}, "Line 3 has a quote"),
    (dated("date,note,x", '"two¶lines",1', '5" of snow,2', "c,3", "d,oops"), {}, "Line 6: 'oops'"),
    ("x¶1.5¶########¶2.5", {}, "Line 3"),
    ("date,x¶########,1.5¶2024-01-03,2.5¶2024-01-04,3.5", {}, "Line 2"),
    ("date,x¶,1.5¶2024-01-03,2.5¶2024-01-04,3.5", {}, "Line 2 has no date"),
    ("date,x¶c. 2024-01-02,1.5¶2024-01-03,2.5¶2024-01-04,3.5", {}, "Line 2"),
    (dated("date,x", "1", "2") + "¶Jan 2024 (p),3", {}, "Line 4"),
    ("1990,1.5¶1991,2,5¶1992,3.5", {}, "Line 2 has more cells"),
    ("month,x¶Jan,1¶Feb,2¶Subtotal,3¶Mar,4", {}, "Line 4: 'Subtotal'"),
    ("month,x¶Jan,1¶Total,1¶Jan,2¶Total,2", {}, "Line 3: 'Total'"),
    (LONG, {}, "--where 'site=A'"),
    (LONG.replace("A", "7").replace("B", "8"), {}, "--where 'site=7'"),
    (LONG.replace("site", "kind").replace("A", "7").replace("B", "8"), {"columns": "x"}, "--where"),
    ("site,year,x¶A,2001,1¶A,2002,2¶B,2003,3¶B,2004,4", {}, "--where 'site=A'"),
    ("kind,time,x¶a,0,1¶b,0.1,2¶a,1,2¶b,1.1,1¶a,2,3¶b,2.1,2", {}, "--where 'kind=a'"),
    ("kind,x¶a,1¶a,2¶a,3¶b,2¶b,1¶b,4", {}, "--where 'kind=a'"),
    (LONG, {"where": "site=C"}, "Choose from: A, B"),
    (LONG, {"where": "sight=A"}, "Did you mean 'site'"),
    (LONG, {"where": "A"}, "COLUMN=VALUE"),
    (WIDE, {}, "--where 'Name=Alba'"),
    (TICKERS, {"columns": "Close"}, "--where 'Ticker=AB'"),
    (LONG, {"header": "9"}, "--header"),
]


@pytest.mark.parametrize(("text", "options", "message"), REFUSED)
def test_a_choice_that_changes_the_series_is_asked_for(read_lines, text, options, message):
    with pytest.raises(sf.InputError, match=message):
        read_lines(text, **options)
