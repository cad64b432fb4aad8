"""An array in memory gives the same fit however it is cut and shared among threads."""

import numpy as np
import pytest
import xarray as xr

from tests.support import MODELS, assert_same_fit, macro, with_gaps
from xcmfm.chunked import budget, store
from xcmfm.core import arrays

CATEGORIES = {"constraints": {"indicator": "category"}, "rank": 2}


def cut_finely(monkeypatch, cells=20):
    """Treat every array as a large one, on a machine with three cores."""
    monkeypatch.setattr(store, "_THREADED_FROM_VALUES", 0)
    monkeypatch.setattr(store, "_BLOCK_VALUES", 500)
    monkeypatch.setattr(store, "_BOX_CELLS", cells)
    monkeypatch.setattr(store, "cores", lambda: 3)
    monkeypatch.setattr(store, "blas_threads", lambda: 3)
    monkeypatch.setattr(arrays, "_CACHED_VALUES", 300)


@pytest.mark.parametrize("shape", [(60, 12, 9), (2, 3, 50), (700, 1, 1), (5, 40, 1)], ids=str)
@pytest.mark.parametrize("regions", ["blocks", "boxes"])
def test_regions_have_each_value_once(monkeypatch, shape, regions):
    cut_finely(monkeypatch)
    counts = np.zeros(shape)
    for region in getattr(store.MemoryStore(counts), regions)():
        counts[region] += 1
    assert (counts == 1).all()


@pytest.mark.parametrize("cells", [4, 20], ids=["parts of a row", "whole rows"])
@pytest.mark.parametrize("model", [*MODELS.values(), CATEGORIES], ids=[*MODELS, "one side"])
@pytest.mark.parametrize("variant", ["plain", "gaps", "standardized", "offset", "time last"])
def test_threads_and_boxes_change_nothing(monkeypatch, cells, model, variant):
    panel = macro()
    options = {**model, "standardize": variant == "standardized", "missing": "mean"}
    if variant == "gaps":
        panel = with_gaps(panel)
        panel[3] = np.nan
    elif variant == "offset":
        panel += 1e4
    elif variant == "time last":
        panel = panel.copy(data=np.asfortranarray(panel))
    expected = panel.cmfm.fit(**options)
    cut_finely(monkeypatch, cells)
    fit = panel.cmfm.fit(**options)
    assert_same_fit(fit, expected, 1e-8)
    np.testing.assert_allclose(fit.center, panel.mean("time"))
    np.testing.assert_allclose(fit.residual_variance, expected.residual_variance, rtol=1e-6)


@pytest.mark.parametrize("prepare", [None, "diff"])
def test_threads_change_no_prediction(monkeypatch, prepare):
    """Some blocks are complete, one has series that end early, and one has scattered gaps."""
    panel = macro()
    panel[-3:, 5, :4] = panel[::7, 10, 2] = panel[:, 0, 0] = np.nan
    fit = panel.cmfm.fit(rank=2, prepare=prepare, missing="mean")
    expected = fit.cmfm.predict(panel, 2)
    cut_finely(monkeypatch)
    xr.testing.assert_allclose(fit.cmfm.predict(panel, 2), expected, rtol=1e-8, atol=1e-10)


@pytest.mark.parametrize("method", ["topup", "symmetric"])
def test_threads_and_runs_do_not_change_a_sketch(monkeypatch, method):
    panel, options = macro(500, 30, 24), {"rank": 2, "method": method, "solver": "sketch"}
    expected = panel.cmfm.fit(**options, lags=2)
    cut_finely(monkeypatch)
    monkeypatch.setattr(budget.Budget, "slice_bytes", 8 * 50 * 30 * 24)
    fit = panel.cmfm.fit(**options, lags=2)
    assert fit.attrs["route"] == "sketch"
    assert_same_fit(fit, expected)
    np.testing.assert_allclose(fit.row_eigenvalues, expected.row_eigenvalues, atol=1e-7)


@pytest.mark.parametrize("shape", [(36, 14, 5000), (12, 3, 20000)], ids=str)
@pytest.mark.parametrize("gaps", [False, True])
def test_a_wide_array_is_scanned_in_boxes(shape, gaps):
    panel = macro(*shape)
    if gaps:
        panel[3] = panel[:9, -1] = panel[:, 0, 0] = np.nan
    options = {**CATEGORIES, "missing": "mean"}
    fit, expected = panel.cmfm.fit(**options), panel.chunk(time=12).cmfm.fit(**options)
    assert_same_fit(fit, expected)
    np.testing.assert_allclose(fit.center, panel.mean("time"))
    np.testing.assert_allclose(fit.residual_variance, expected.residual_variance)
