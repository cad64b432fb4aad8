"""Real panels, made stationary: each with constraints and the options that suit it."""

import iris_sample_data
import pytest
import xarray as xr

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


SOURCES = [famafrench, companies, gvar, yields, era5, ostia]


def available():
    """The name, data, constraints and options of each source whose file is there."""
    for source in SOURCES:
        try:
            found = source()
        except pytest.skip.Exception:
            continue
        yield source.__name__, *found


def prediction_panels():
    """The name, data and keywords of fit of each panel that predictions are scored on."""

    def keywords(constraints, rank, standardize=False):
        return {"constraints": constraints, "rank": rank, "standardize": standardize}

    groups = {"me": "me_group4", "bm": "bm_group4"}
    yield "famafrench", famafrench()[0], keywords(groups, (3, 3), True)
    yield "gvar", gvar()[0], keywords({"country": "region"}, (3, 3), True)
    levels = xr.load_dataset(real_data("yields_monthly.nc")).rate
    yield "yields", levels, keywords(yields()[1], (3, 2))
    changes, constraints, _ = companies()
    yield "companies", changes[4:], keywords(constraints, (2, 2), True)
    anomalies, constraints, _ = era5()
    yield "era5", anomalies, keywords(constraints, (3, 3))
    monthly = ostia()[0].groupby("time.month")
    smooth = {"latitude": "poly(latitude, 3)", "longitude": "harmonics(longitude, 8)"}
    yield "ostia", monthly - monthly.mean(), keywords(smooth, (2, 3))
