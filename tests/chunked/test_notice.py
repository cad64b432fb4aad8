"""A long exact fit is announced before any of it is done."""

import warnings

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr

import xcmfm
from tests.support import macro, no_computing
from xcmfm.estimate import solver

GROUPED = {"constraints": {"row": "row_group", "col": "col_group"}}


def unread(shape, steps_in_chunk):
    coords = {"row_group": ("row", np.arange(shape[1]) % 10)}
    coords["col_group"] = ("col", np.arange(shape[2]) % 25)
    values = da.zeros(shape, chunks=(steps_in_chunk, -1, -1), dtype="f4")
    return xr.DataArray(values, coords, ("time", "row", "col"))


def said_before_reading(call):
    with warnings.catch_warnings(record=True) as caught, dask.config.set(num_workers=2):
        warnings.simplefilter("always")
        with no_computing(), pytest.raises(AssertionError, match="dask computed"):
            call()
    return [str(each.message) for each in caught]


def test_a_long_exact_fit_is_announced():
    panel = unread((20000, 50, 500), 160)
    (message,) = said_before_reading(lambda: panel.cmfm.fit(**GROUPED, rank=2, remainder=2))
    assert "minutes and" in message
    assert 'solver="sketch" (--solver sketch)' in message
    assert message.endswith("seconds and 3 reads of the data.")


@pytest.mark.parametrize(
    "options",
    [GROUPED, {"solver": "sketch"}, {"method": "tipup"}, {"method": "pca"}],
    ids=["constrained", "sketch", "tipup", "pca"],
)
def test_fits_that_a_sketch_would_not_shorten_are_not(options):
    panel = unread((400000, 50, 500), 2000)
    assert not said_before_reading(lambda: panel.cmfm.fit(**options, rank=2, memory="8GB"))


@pytest.mark.parametrize(
    ("shape", "memory", "announced"),
    [
        ((4000, 50, 500), "1GB", False),
        ((4000, 50, 500), "300MB", True),
        ((900, 30, 30), "6MB", False),
    ],
)
def test_many_reads_are_announced_unless_they_are_quick(shape, memory, announced):
    panel = unread(shape, 20)
    assert bool(said_before_reading(lambda: panel.cmfm.fit(rank=2, memory=memory))) == announced


def test_a_side_that_takes_the_dual_route_is_not_charged_for_its_moment():
    panel = unread((40, 16, 400000), 40).chunk(col=6250)
    assert not said_before_reading(lambda: panel.cmfm.fit(rank=2))


def test_cross_validation_counts_its_folds():
    panel = unread((4000, 50, 500), 20)
    (message,) = said_before_reading(lambda: panel.cmfm.cross_validate({"free": {"rank": 2}}))
    assert "minutes" in message


def test_a_whitened_sketch_that_cannot_fit_is_refused_unread():
    panel = unread((2000, 500, 500), 2000).chunk(row=20, col=20)
    options = {"rank": 2, "solver": "sketch", "memory": "800MB"}
    assert not said_before_reading(lambda: panel.cmfm.fit(**options))
    with no_computing(), pytest.raises(xcmfm.CMFMError, match="for the sketch"):
        panel.cmfm.fit(**options, whiten=True)


def test_the_notice_stands_where_no_sketch_fits_the_budget():
    panel = unread((8000, 400, 500), 4)
    (message,) = said_before_reading(lambda: panel.cmfm.fit(rank=2, memory="600MB"))
    assert "minutes and" in message
    assert "needs more memory" in message


def test_a_prepared_fit_is_announced_once(monkeypatch):
    monkeypatch.setattr(solver, "_LONG_SECONDS", 0)
    with pytest.warns(xcmfm.CMFMWarning, match="exact moments") as caught:
        macro(600, 30, 30).cmfm.fit(rank=2, prepare="detrend")
    assert len(caught) == 1


def test_an_unknown_solver(panel):
    with pytest.raises(xcmfm.CMFMError, match=r"solver is 'sketched'.*Did you mean 'sketch'"):
        panel.cmfm.fit(solver="sketched")
