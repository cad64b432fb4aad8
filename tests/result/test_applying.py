import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xcmfm
from tests import reference
from tests.support import GROUPS, MODELS, CountingSource, macro, no_computing, with_gaps


@pytest.fixture
def fit(panel):
    return panel[:40].cmfm.fit(GROUPS, rank=2, standardize=True)


def test_new_data_gets_the_training_center_and_scale(panel, fit):
    prepared = ((panel[40:] - panel[:40].mean("time")) / panel[:40].std("time")).values
    expected = fit.row_loadings.values.T @ prepared @ fit.col_loadings.values
    factors = fit.cmfm.transform(panel[40:])
    np.testing.assert_allclose(factors, expected, atol=1e-12)
    xr.testing.assert_equal(factors.time, panel.time[40:])
    xr.testing.assert_allclose(fit.cmfm.transform(panel[:40]), fit.factors)


@pytest.mark.parametrize("chunks", [None, {"time": 7}, {"time": 25, "country": 5, "indicator": 4}])
def test_gaps_and_shuffled_labels_in_new_data(panel, fit, chunks):
    gappy = with_gaps(panel, 0.3)
    gappy[3] = np.nan
    prepared = ((gappy - fit.center) / fit.scale).values
    expected = reference.factors(prepared, fit.row_loadings.values, fit.col_loadings.values)
    shuffled = gappy.roll(country=5, roll_coords=True)[::-1, :, ::-1].transpose("indicator", ...)
    shuffled = shuffled.chunk(chunks) if chunks else shuffled
    factors = fit.cmfm.transform(shuffled)
    np.testing.assert_allclose(factors, expected, atol=1e-9)
    filled = fit.cmfm.impute(shuffled)
    assert filled.dims == shuffled.dims
    signal = fit.cmfm.reconstruct(factors).reindex_like(shuffled)
    xr.testing.assert_allclose(filled, shuffled.fillna(signal))
    xr.testing.assert_allclose(fit.cmfm.residuals(shuffled), shuffled - signal)


def test_a_single_step_and_another_name_for_time(panel, fit):
    np.testing.assert_allclose(fit.cmfm.transform(panel[5])[0], fit.factors[5])
    np.testing.assert_allclose(fit.cmfm.transform(panel[:9].rename(time="date")), fit.factors[:9])
    step = fit.cmfm.reconstruct(fit.factors[5]) + fit.cmfm.residuals(panel[5])
    xr.testing.assert_allclose(step, panel[5])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda p: p[:, 1:], "missing the fit's labels 'c000'.*align"),
        (lambda p: p.reindex(country=[*p.country.values, "new"]), "extra labels 'new'"),
        (lambda p: p.drop_vars("country"), "no labels along 'country'"),
        (lambda p: p.rename(country="nation"), "no dimension 'country'"),
        (lambda p: p.isel(country=[0] * 12), "repeated labels"),
        (lambda p: p.expand_dims(member=2), "member"),
    ],
)
def test_labels_that_do_not_match_are_refused(panel, fit, change, message):
    with pytest.raises(xcmfm.CMFMError, match=message):
        fit.cmfm.transform(change(panel))


def test_float32_and_descending_latitudes_match_float64(panel):
    grid = panel.assign_coords(country=np.linspace(-50.1, 60.3, 12)).rename(country="lat")
    fit = grid.cmfm.fit(rank=2, weights="coslat")
    narrow = grid.assign_coords(lat=grid.lat.astype("float32"))[:, ::-1]
    np.testing.assert_allclose(fit.cmfm.transform(narrow), fit.factors, atol=1e-9)
    with pytest.raises(xcmfm.CMFMError, match="extra labels"):
        fit.cmfm.transform(grid.assign_coords(lat=grid.lat + 0.001))


def test_other_forms_of_the_same_labels_match(panel):
    fit = panel.assign_coords(country=[f"é{n}" for n in range(12)]).cmfm.fit(rank=2)
    for labels in ([f"e\u0301{n}" for n in range(12)], [f"é{n}".encode() for n in range(12)]):
        factors = fit.cmfm.transform(panel.assign_coords(country=labels)[:, ::-1])
        np.testing.assert_allclose(factors, fit.factors, atol=1e-9)
    levels = pd.MultiIndex.from_product([list("abc"), range(4)], names=["x", "y"])
    stacked = panel.drop_vars("country").assign_coords(
        xr.Coordinates.from_pandas_multiindex(levels, "country")
    )
    swapped = stacked.reorder_levels(country=["y", "x"])[:, ::-1]
    np.testing.assert_allclose(
        stacked.cmfm.fit(rank=2).cmfm.transform(swapped), fit.factors, atol=1e-9
    )


@pytest.mark.parametrize("name", ["constrained", "partial", "shared side", "multi-term"])
def test_the_terms_and_the_center_add_up_to_the_signal(panel, name):
    fit = panel.cmfm.fit(**MODELS[name], standardize=True)
    terms = dict.fromkeys(fit.row_term.values.tolist())
    shares = [fit.cmfm.reconstruct(term=term) for term in terms]
    xr.testing.assert_allclose(sum(shares) + fit.center, fit.cmfm.reconstruct())
    by_region = (shares[0] / fit.scale).groupby("region").std()
    assert float(by_region.max()) < 1e-9
    with pytest.raises(xcmfm.CMFMError, match="no term 'other'"):
        fit.cmfm.reconstruct(term="other")


def test_the_signal_is_labelled_like_the_data(panel):
    fit = panel.cmfm.fit(rank=(12, 9))
    signal = fit.cmfm.reconstruct()
    xr.testing.assert_allclose(signal, panel)
    assert (signal.name, signal.attrs) == ("value", {"units": "%"})
    turned = fit.transpose().cmfm.reconstruct(fit.factors[:, ::-1].transpose())
    xr.testing.assert_allclose(turned, panel)


def test_nothing_is_computed_until_asked(panel, fit):
    lazy = panel.chunk(time=10, country=5)
    with no_computing():
        results = [
            fit.cmfm.transform(lazy),
            fit.cmfm.reconstruct(fit.cmfm.transform(lazy)),
            fit.cmfm.reconstruct(chunks={"time": 10, "country": 6}),
            fit.cmfm.residuals(lazy),
            fit.cmfm.impute(lazy),
            lazy.cmfm.lagged_covariance(2, GROUPS, standardize=True),
        ]
        lazy.cmfm.constraint_matrix("country", "region")
    assert all(isinstance(result.data, da.Array) for result in results)
    assert results[2].chunks == ((10,) * 4, (6, 6), (9,))
    xr.testing.assert_allclose(results[2], fit.cmfm.reconstruct())


def test_large_spatial_chunks_are_read_again_rather_than_held(monkeypatch):
    panel = macro()
    fit, source = panel.cmfm.fit(), CountingSource(panel, (60, 4, 3))
    monkeypatch.setattr("xcmfm.result.apply._WAITING_BYTES", 1)
    xr.testing.assert_allclose(
        fit.cmfm.residuals(source.panel).compute(), fit.cmfm.residuals(panel)
    )
    assert source.reads == 2
