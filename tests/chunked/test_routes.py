"""Small budgets force every out-of-core route; each must give the in-memory answer."""

import numpy as np
import pytest

import xcmfm
from tests.support import (
    GROUPS,
    METHODS,
    MODELS,
    CountingSource,
    assert_same_fit,
    macro,
    no_computing,
    with_gaps,
)

# shape, chunks, memory
CASES = {
    "covariance": ((3000, 8, 6), (100, 8, 6), "1.5MB"),
    "covariance tiles": ((2400, 12, 9), (60, 12, 9), "2MB"),
    "gram tiles": ((300, 30, 30), (5, 30, 30), "3MB"),
    "spatial gram": ((30, 100, 90), (30, 25, 15), "4.6MB"),
    "dual": ((8, 8, 2400), (8, 8, 100), "3MB"),
}


def lazy_and_eager(route, change=lambda panel: panel):
    shape, chunks, memory = CASES[route]
    panel = change(macro(*shape))
    return panel.chunk(dict(zip(panel.dims, chunks, strict=True))), panel, memory


@pytest.fixture(autouse=True)
def _two_workers():
    import dask

    with dask.config.set(num_workers=2):
        yield


@pytest.mark.parametrize("route", CASES)
@pytest.mark.parametrize("method", METHODS)
def test_each_route_and_method(route, method):
    lazy, panel, memory = lazy_and_eager(route)
    options = {"rank": (3, 2), "lags": [1, 3], "method": method, "standardize": True}
    fit = lazy.cmfm.fit(**options, memory=memory)
    expected = panel.cmfm.fit(**options)
    assert_same_fit(fit, expected)
    np.testing.assert_allclose(fit.row_eigenvalues, expected.row_eigenvalues, atol=1e-8)
    assert fit.attrs["n_passes"] > 2
    if method == "topup" and route != "covariance":
        assert route in fit.attrs["route"].split(", ")


@pytest.mark.parametrize("route", CASES)
@pytest.mark.parametrize("name", [name for name in MODELS if name != "unconstrained"])
def test_each_route_and_model(route, name):
    lazy, panel, memory = lazy_and_eager(route)
    model = MODELS[name]
    if name == "multi-term" and route == "covariance":
        model = {"terms": {k: xcmfm.Term(t.constraints, 1) for k, t in model["terms"].items()}}
    assert_same_fit(lazy.cmfm.fit(**model, memory=memory), panel.cmfm.fit(**model))


@pytest.mark.parametrize("route", CASES)
@pytest.mark.parametrize("name", ["constrained", "partial"])
def test_gaps_out_of_core(route, name):
    def punctured(panel):
        panel = with_gaps(panel)
        panel[4] = panel[:, 0, 0] = np.nan
        return panel

    lazy, panel, memory = lazy_and_eager(route, punctured)
    fit, expected = lazy.cmfm.fit(**MODELS[name], memory=memory), panel.cmfm.fit(**MODELS[name])
    assert_same_fit(fit, expected, atol=1e-7)
    np.testing.assert_allclose(fit.residual_variance, expected.residual_variance, rtol=1e-6)


@pytest.mark.parametrize("route", ["gram tiles", "spatial gram"])
@pytest.mark.parametrize("options", [{"iterate": True, "rank": 2}, {"rank": "test"}], ids=str)
def test_iteration_and_rank_test_out_of_core(route, options):
    lazy, panel, memory = lazy_and_eager(route)
    assert_same_fit(lazy.cmfm.fit(**options, memory=memory), panel.cmfm.fit(**options), 1e-6)


@pytest.mark.parametrize(
    ("route", "chunks"), [("gram tiles", (300, 5, 5)), ("spatial gram", (1, 100, 90))]
)
def test_chunks_that_cross_the_slabs(route, chunks):
    shape, _, memory = CASES[route]
    panel = macro(*shape)
    source = CountingSource(panel, chunks)
    fit = source.panel.cmfm.fit(**MODELS["partial"], memory=memory)
    assert_same_fit(fit, panel.cmfm.fit(**MODELS["partial"]))


@pytest.mark.parametrize("route", ["covariance tiles", "gram tiles"])
def test_tiles_bound_the_work_on_an_array_in_memory(route):
    panel = macro(*CASES[route][0])
    fit = panel.cmfm.fit(rank=2, method="symmetric", memory="1MB")
    assert_same_fit(fit, panel.cmfm.fit(rank=2, method="symmetric"))
    assert "tiles" in fit.attrs["route"]


@pytest.mark.parametrize("chunks", [(10, 12, 9), (60, 5, 2), (1, 7, 9)], ids=str)
@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(("standardize", "reads"), [(False, 1), (True, 2)])
def test_reads_when_the_projected_series_fits(panel, name, chunks, standardize, reads):
    source = CountingSource(panel, chunks)
    fit = source.panel.cmfm.fit(**MODELS[name], lags=3, standardize=standardize).compute()
    assert source.reads == reads == fit.attrs["n_passes"]


def test_a_constrained_fit_reads_once_though_the_data_does_not_fit():
    source = CountingSource(macro(150, 30, 30), (5, 30, 30))
    source.panel.cmfm.fit(GROUPS, rank=2, memory="1MB", iterate=True)
    assert source.reads == 1


def test_reads_of_the_streamed_routes():
    for route, reads in (("covariance", 3), ("spatial gram", 6), ("dual", 7)):
        shape, chunks, memory = CASES[route]
        source = CountingSource(macro(*shape), chunks)
        fit = source.panel.cmfm.fit(rank=2, memory=memory)
        assert (fit.attrs["n_passes"], route in fit.attrs["route"]) == (reads, True)
        assert source.reads >= reads


def test_the_route_follows_the_shape():
    assert macro(600, 10, 10).cmfm.fit().attrs["route"] == "covariance"
    assert macro(40, 16, 200).cmfm.fit().attrs["route"] == "gram"
    assert macro(10, 5, 400).cmfm.fit().attrs["route"] == "gram, dual"


@pytest.mark.parametrize(
    ("shape", "chunks", "memory", "message"),
    [
        ((400, 160, 16000), (400, 8, 1000), "1GB", "about 10.* GB.*eigenvectors.*constrain"),
        ((40000, 50, 500), (20000, 50, 500), "1GB", "chunks of 2 GB.*smaller chunks"),
        ((100, 5000, 5000), (1, 500, 5000), "1GB", "each series"),
    ],
)
def test_a_job_that_cannot_fit_is_refused_unread(shape, chunks, memory, message):
    import dask.array as da
    import xarray as xr

    panel = xr.DataArray(da.zeros(shape, chunks=chunks, dtype="f4"), dims=("time", "x", "y"))
    with no_computing(), pytest.raises(xcmfm.CMFMError, match=message):
        panel.cmfm.fit(memory=memory)


def test_iteration_streams_narrow_series_that_do_not_fit():
    panel = macro(400, 60, 4)
    options = {"rank": 3, "method": "pca", "iterate": True}
    lazy = panel.chunk(time=50)
    fit = lazy.cmfm.fit(**options, memory="1.5MB")
    assert_same_fit(fit, panel.cmfm.fit(**options), 1e-6)
