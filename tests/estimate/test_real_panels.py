"""Real files, with no cleaning beyond making them stationary."""

from contextlib import nullcontext

import iris_sample_data
import numpy as np
import pytest
import xarray as xr

import xcmfm
from tests.support import real_data


def famafrench():
    data = xr.load_dataset(real_data("famafrench_10x10.nc"))
    return data.ret - data.mkt_rf, {"me": "me_group", "bm": "bm_group"}, {"standardize": True}


def companies():
    value = xr.load_dataset(real_data("companies_quarterly.nc")).value
    return value - value.shift(time=4), {"company": "industry"}, {"standardize": True}


def gvar():
    value = xr.load_dataset(real_data("gvar_quarterly.nc")).value
    return value.diff("time"), {"country": "region", "indicator": "category"}, {"standardize": True}


def yields():
    rate = xr.load_dataset(real_data("yields_monthly.nc")).rate
    return rate.diff("time"), {"maturity": "nelson_siegel(maturity, decay=0.73)"}, {}


def era5():
    hourly = xr.load_dataset(real_data("era5_t2m_uk_int16.nc")).t2m.groupby("time.hour")
    constraints = {"latitude": "bs(latitude, df=6)", "longitude": "bs(longitude, df=6)"}
    return hourly - hourly.mean(), constraints, {"weights": "coslat"}


def ostia():
    data = xr.load_dataset(f"{iris_sample_data.path}/ostia_monthly.nc").surface_temperature
    return data, {"latitude": "poly(latitude, 3)", "longitude": "harmonics(longitude, 6)"}, {}


@pytest.mark.parametrize("rank", ["ratio", (3, 2)])
@pytest.mark.parametrize("source", [famafrench, companies, gvar, yields, era5, ostia])
def test_fit_save_and_reconstruct(source, rank, tmp_path):
    panel, constraints, options = source()
    constant = pytest.warns(xcmfm.CMFMWarning, match="series are constant")
    with constant if source is companies else nullcontext():
        fit = panel.cmfm.fit(constraints, rank=rank, **options)
    assert fit.converged
    assert fit.attrs["n_passes"] <= 30
    fit.cmfm.save(tmp_path / "fit.nc")
    loaded = xcmfm.load(tmp_path / "fit.nc")
    total = loaded.cmfm.reconstruct() + loaded.cmfm.residuals(panel)
    np.testing.assert_allclose((total - panel) / fit.scale, 0 * panel, atol=1e-6)


def test_factors_do_not_drift_onto_series_that_are_never_observed():
    panel = yields()[0]
    fit = panel.cmfm.fit(rank=(3, 2))
    assert fit.converged
    assert float(abs(fit.cmfm.reconstruct()).max()) < float(abs(panel).max())
