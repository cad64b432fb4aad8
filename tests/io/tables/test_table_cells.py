"""Numbers, times and labels in their many spellings."""

import numpy as np
import pytest

from xcmfm import CMFMError, CMFMWarning

nan = np.nan


@pytest.fixture
def numbers(read):
    def numbers(cells, delimiter=";", **options):
        rows = [("step", "k", "x"), *((n, "a", f'"{cell}"') for n, cell in enumerate(cells))]
        text = "".join(delimiter.join(map(str, row)) + "\n" for row in rows)
        return read(text, **options).values.ravel()

    return numbers


@pytest.fixture
def times(read):
    def times(cells, name="when", **options):
        rows = [f"{k};{cell};{n}{k == 'a':d}\n" for n, cell in enumerate(cells, 1) for k in "ab"]
        return read(f"k;{name};x\n" + "".join(rows), **options)[name].values

    return times


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        (["1,234.5", "1,234", "-1e-3"], {}, [1234.5, 1234, -0.001]),
        (["1.234,5", "1.234", "2,5E+03"], {}, [1234.5, 1234, 2500]),
        (["1.234.567", "1.234"], {}, [1234567, 1234]),
        (["0,123", "1,234"], {}, [0.123, 1.234]),
        (["-0.123", "1.234"], {}, [-0.123, 1.234]),
        (["1\u202f000,5", "2\xa0034", "1 000 000"], {}, [1000.5, 2034, 1e6]),
        (["1'234.5", "12,34,567.5", ".5"], {}, [1234.5, 1234567.5, 0.5]),
        (["−1.5", "+2", "3.5-", "－４．５"], {}, [-1.5, 2, -3.5, -4.5]),
        (["$1,234.50", "-$2"], {}, [1234.5, -2]),
        (["5%", "2,5 %", ""], {}, [0.05, 0.025, nan]),
        (["1.234", "5"], {"delimiter": ","}, [1.234, 5]),
        (["1.234", "5"], {"decimal": ","}, [1234, 5]),
        (["1,234", "5"], {"decimal": ","}, [1.234, 5]),
        (["1", "..", "#N/A", "NA", "n/a", ":", ".", "NaN", ""], {}, [1] + [nan] * 8),
        (["1.5", "-99.990"], {"missing_values": [-99.99]}, [1.5, nan]),
        (["1,5", "-99,99"], {"missing_values": ["-99.99"]}, [1.5, nan]),
        (["1,5", "-99.99"], {"missing_values": -99.99}, [1.5, nan]),
        (["1", "secret", "-"], {"missing_values": ["secret", "-"]}, [1, nan, nan]),
        (["0.1234567890123456789", "1e-300"], {}, [0.1234567890123456789, 1e-300]),
    ],
)
def test_numbers(numbers, cells, options, expected):
    np.testing.assert_array_equal(numbers(cells, **options), expected)


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        (["1,234", "5"], {}, "line 2.*'1,234'.*--decimal ,"),
        (["1,234", "5"], {"delimiter": ","}, "--decimal ,"),
        (["5", "1.234"], {}, "line 3.*--decimal ,"),
        (["1.5", "2,5"], {}, "both decimal marks.*line 2.*line 3"),
        (["1.5", "2"], {"decimal": ","}, "line 2.*'1.5'.*--decimal"),
        (["1", "2", "about 3"], {}, "line 4.*'about 3'.*--missing-value"),
        (["1", "x", "y", "z"], {}, "line 3.*'x'"),
        (["1", "#DIV/0!"], {}, "line 3"),
        (["1", "1_000"], {}, "line 3"),
        (["1", "12 34"], {}, "line 3"),
        (["1", "inf"], {}, "line 3"),
        (["1", "1e999"], {}, "line 3.*not finite"),
        (["5%", "6"], {}, "one unit"),
        (["$5", "€6"], {}, "one unit"),
    ],
)
def test_numbers_refused(numbers, cells, options, message):
    with pytest.raises(CMFMError, match=message):
        numbers(cells, **options)


@pytest.mark.parametrize(
    ("cell", "expected", "message"),
    [("(1,234.5)", -1234.5, "negative"), ("-", nan, "zero"), ("-99.99", -99.99, "marks a gap")],
)
def test_doubtful_numbers_warn(numbers, cell, expected, message):
    with pytest.warns(CMFMWarning, match=f"line 4.*{message}"):
        np.testing.assert_array_equal(numbers(["1.5", "2", cell]), [1.5, 2, expected])


@pytest.mark.parametrize(
    "cells",
    [
        ("2001-Q3", "2001Q1"),
        ("Q3 2001", "1Q2001"),
        ("2001-S2", "2001H1"),
        ("2001M07", "2001m1"),
        ("200107", "200101"),
        ("2001-07", "01/2001"),
        ("Jul 2001", "2001 January"),
        ("20010701", "20010101"),
        ("2001/7/1", "2001-01-01 00:00:00"),
        ("01.07.2001", "01.01.2001"),
        ("1 July 2001", "Jan 1, 2001"),
        ("01jul2001", "01-Jan-2001 12:00 AM"),
        ("2001-07-01T02:00+02:00", "2001-01-01T00:00Z"),
    ],
)
def test_times_are_recognised_and_sorted(times, cells):
    np.testing.assert_array_equal(times(cells), np.array(["2001-01", "2001-07"], "M8[ns]"))


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        (["01/02/2001", "13/02/2001"], {}, ["2001-02-01", "2001-02-13"]),
        (["01/02/2001", "01/13/2001"], {}, ["2001-01-02", "2001-01-13"]),
        (["01/02/2001", "01/03/2001"], {"dayfirst": True}, ["2001-02-01", "2001-03-01"]),
        (["01/02/2001", "01/03/2001"], {"dayfirst": False}, ["2001-01-02", "2001-01-03"]),
        (["2001-02-03", "2001-02-04"], {"dayfirst": True}, ["2001-02-03", "2001-02-04"]),
        (["2001-W01", "2001-W02"], {}, ["2001-01-01", "2001-01-08"]),
        (["200101", "200104"], {"name": "quarter"}, ["2001-01-01", "2001-10-01"]),
        (["1500-01-01", "1501-01-01"], {}, ["1500-01-01", "1501-01-01"]),
    ],
)
def test_dates(times, cells, options, expected):
    np.testing.assert_array_equal(times(cells, **options), np.array(expected, "M8[D]"))


def test_years_and_steps_are_integers(times):
    assert times(["2002.0", "2001"]).dtype == np.int64
    assert times(["10", "9", "-1"], name="t").tolist() == [-1, 9, 10]


def test_two_digit_years_stay_in_order(times):
    with pytest.warns(CMFMWarning, match="1960 to 2005"):
        found = times(["31/01/05", "31/01/60", "31/01/85"])
    assert found.astype("M8[Y]").astype(str).tolist() == ["1960", "1985", "2005"]


def test_spreadsheet_day_counts_warn(times):
    with pytest.warns(CMFMWarning, match="step number"):
        assert times(["36922", "36950"], name="date").tolist() == [36922, 36950]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["01/02/2001", "01/03/2001"], r"dayfirst=True \(--dayfirst\).*--monthfirst"),
        (["13/02/2001", "02/14/2001"], "line 2.*line 4.*same way"),
        (["2001-02-28", "2001-02-30"], "line 4.*not a valid date"),
        (["2001Q4", "2001Q5"], "line 4.*not a valid quarter"),
        (["200111", "200112", "200113"], "line 6.*not a time"),
        (["2001Q1", "2001Q2", "2002"], "line 6.*one frequency"),
        (["2001-01-01T00:00Z", "2001-01-02T00:00"], "time zone"),
        (["2001", "2002", "later"], "line 6.*'later'"),
    ],
)
def test_times_refused(times, cells, message):
    with pytest.raises(CMFMError, match=message):
        times(cells, name="date")


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["10", "2", "1.0"], [1, 2, 10]),
        (["10", "0,25", "1,5"], [0.25, 1.5, 10]),
        (["10", "007", '="020"'], ["007", "020", "10"]),
        (["1.1", "1.10"], ["1.1", "1.10"]),
        (["1E5", "2"], ["1E5", "2"]),
        (["None", "NA", "null"], ["NA", "None", "null"]),
        (["12345678901234567", "12345678901234568"], [12345678901234567, 12345678901234568]),
    ],
)
def test_labels_are_numbers_only_if_nothing_is_lost(read, cells, expected):
    rows = [f"{year};{cell};{year}{n}\n" for year in (1, 2) for n, cell in enumerate(cells)]
    assert read("year;k;x\n" + "".join(rows)).k.values.tolist() == expected


@pytest.mark.parametrize("twin", ["CO'S", "Co's.", "Co’s", "Ｃo's"])
def test_labels_that_look_alike_warn(read, twin):
    with pytest.warns(CMFMWarning, match="kept apart"):
        panel = read(f"year,k,x\n1,Co's,1\n2,Co's,2\n3,{twin},3\n")
    assert set(panel.k.values) == {"Co's", twin}
