"""Real panels, made stationary: each with constraints and the options that suit it."""

import iris_sample_data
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
