"""The quick way through a large file gives what the usual reader does, or leaves it to that."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from xcmfm import CMFMError
from xcmfm.io.tables import bulk

INDEX = pd.MultiIndex.from_product(
    [pd.period_range("2001-01", periods=20, freq="M"), ["007", "A, B", "NA"], range(5)],
    names=["month", "firm", "item"],
)
VALUES = pd.Series(np.random.default_rng(0).normal(size=300) * 1e3, INDEX, name="x")
CLEAN = VALUES.mask(VALUES > 1500).to_csv()
LINES = CLEAN.splitlines(keepends=True)
COUNTS = (VALUES * 100).astype(int).to_csv()


def middle(line, lines=LINES):
    return "".join([*lines[:151], line, *lines[152:]])


QUICK = {
    "clean": CLEAN,
    "titles and notes": "Sales, by firm\n\n" + CLEAN + "\nSource: a survey\n",
    "windows": CLEAN.replace("\n", "\r\n").rstrip(),
    "decimal commas": VALUES.to_csv(sep=";", decimal=","),
    "spare delimiters": CLEAN.replace("\n", ",\n"),
    "whole numbers": COUNTS,
    "codes alone": CLEAN.replace('"A, B"', "010").replace("NA", "020"),
    "accents": "\ufeff" + CLEAN.replace("NA", "Côte"),
    "gap": middle("2001-11,007,0,N/A\n"),
    "padding": middle(" 2001-11 , 007 ,0, 1.5\n"),
    "sentinel": middle("2001-11,007,0,1e30\n"),
    "repeat": middle(LINES[1]),
    "bad time": middle("later,007,0,1\n"),
    "years across": VALUES.unstack("item").set_axis(range(2001, 2006), axis=1).to_csv(),
}
SLOW = {
    "word": middle("2001-11,007,0,oops\n"),
    "flag": middle("2001-11,007,0,1.5 p\n"),
    "dash": middle("2001-11,007,0,-\n"),
    "short row": middle("2001-11,007,0\n"),
    "long row": middle("2001-11,007,0,1,500\n"),
    "blank line": middle("\n"),
    "empty row": middle(",,,\n"),
    "comment": middle("# revised\n"),
    "header again": middle(LINES[0]),
    "wrapped cell": middle('2001-11,"0\n07",0,1\n'),
    "open quote": middle('2001-11,"007,0,1\n'),
    "title with a return": "Sales\rby firm\n" + CLEAN,
    "cut short": CLEAN[:-25],
    "under no name": middle("2001-11,007,0,1,5\n", CLEAN.replace("\n", ",\n").splitlines(True)),
}


def outcome(read, content):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            panel = read(content)
        except CMFMError as error:
            return str(error), None
    return [str(warning.message).split(" holds ")[0] for warning in caught], panel


@pytest.mark.parametrize("name", QUICK | SLOW)
def test_agrees_with_the_usual_reader(read, monkeypatch, name):
    content = (QUICK | SLOW)[name]
    said, panel = outcome(read, content)
    monkeypatch.setattr(bulk, "_END_BYTES", 500)
    monkeypatch.setattr(bulk, "_LEAST_ENDS", 2)
    assert (bulk.read_in_bulk(content.encode(), "", None, None) is not None) == (name in QUICK)
    quick_said, quick_panel = outcome(read, content)
    assert quick_said == said
    if panel is not None:
        xr.testing.assert_identical(quick_panel, panel)
