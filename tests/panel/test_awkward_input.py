"""Awkward times, labels and values give the clean input's result, and a file that reloads."""

import datetime

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xcmfm
from tests.support import GROUPS, assert_same_fit, macro

CLEAN = macro()
STEPS = CLEAN.sizes["time"]
MONTHS = pd.date_range("2001-01-01", periods=STEPS + 1, freq="MS")
QUARTERS = pd.period_range("2001Q1", periods=STEPS, freq="Q")
TIMES = {
    "360-day": xr.date_range("2001", periods=STEPS, freq="MS", calendar="360_day"),
    "no leap": xr.date_range("0800", periods=STEPS, freq="YS", calendar="noleap"),
    "periods": QUARTERS,
    "zoned days": pd.date_range("2021-03-01", periods=STEPS, tz="Europe/Paris"),
    "zoned business days": pd.bdate_range("2021-03-01", periods=STEPS, tz="Asia/Tokyo"),
    "mid-month": MONTHS[:-1] + (MONTHS[1:] - MONTHS[:-1]) / 2,
    "business days": pd.bdate_range("2021-01-04", periods=STEPS),
    "business month ends": pd.date_range("2001", periods=STEPS, freq="BME"),
    "dates": [datetime.date(1950 + n, 6, 1) for n in range(STEPS)],
    "years": np.arange(1950, 1950 + STEPS, dtype=np.uint16),
    "decimal years": 2000 + np.arange(STEPS) / 12,
    "yyyymm": MONTHS[:-1].year * 100 + MONTHS[:-1].month,
    "quarters in text": QUARTERS.astype(str).tolist(),
    "months in text": [f"{month.year}M{month.month}" for month in MONTHS[:-1]],
    "quarter first": [f"Q{q.quarter} {q.year}" for q in QUARTERS],
    "month names": MONTHS[:-1].strftime("%B %Y").tolist(),
    "day first": MONTHS[:-1].strftime("%d/%m/%Y").tolist(),
    "half-years": [f"{2001 + n // 2}-S{n % 2 + 1}" for n in range(STEPS)],
    "weeks": pd.date_range("2001-06-04", periods=STEPS, freq="7D").strftime("%G-W%V").tolist(),
    "run together": MONTHS[:-1].strftime("%d%b%Y").tolist(),
    "waves": [f"wave {n}" for n in range(STEPS)],
    "numbers in text": [str(n) for n in range(STEPS)],
    "elapsed": pd.to_timedelta(np.arange(STEPS), "h"),
}


def relabelled(**coords):
    return lambda p: p.assign_coords({name: make(p) for name, make in coords.items()})


def multi_indexed(panel):
    return (
        panel.rename(country="place")
        .assign_coords(code=panel.country.rename(country="place").variable)
        .drop_vars("place")
        .set_index(place=["region", "code"])
        .rename(place="country")
    )


LABELS = {
    "bytes": relabelled(
        country=lambda p: p.country.values.astype("S"),
        region=lambda p: p.region.variable.astype("S"),
    ),
    "objects": relabelled(region=lambda p: p.region.variable.astype(object)),
    "categorical": relabelled(
        country=lambda p: pd.CategoricalIndex(p.country.values),
        region=lambda p: ("country", pd.Categorical(p.region.values)),
    ),
    "nullable": relabelled(source=lambda p: ("indicator", pd.array([1, None, 2] * 3, "Int64"))),
    "multi-index": multi_indexed,
    "accents": relabelled(country=lambda p: [f"Côte {n} 東" for n in range(12)]),
    "intervals": relabelled(country=lambda p: pd.interval_range(0, 12)),
    "mixed": relabelled(note=lambda p: ("country", np.array([1, "a", None] * 4, dtype=object))),
    "flags": relabelled(euro=lambda p: p.gdp.variable > 2),
    "no labels": lambda p: p.drop_vars(["time", "country", "indicator"]),
    "our names": relabelled(
        scale=lambda p: p.gdp.variable, center=lambda p: 1, row_factor=lambda p: p.source.variable
    ),
    "awkward names": relabelled(**{"market cap": lambda p: p.gdp.variable, "a/b": lambda p: 2}),
    "scalar and 2-D": relabelled(height=lambda p: 2.0, area=lambda p: (p.gdp * p.source).variable),
    "a level of size 1": lambda p: p.expand_dims(level=[850], axis=1),
    "odd attributes": relabelled(
        gdp=lambda p: (
            p.gdp.assign_attrs(a=None, b={"c": 1}, d=True, e=[[1]], f=2**70, bounds="x").variable
        )
    ),
}


def check_round_trip(panel, tmp_path):
    """The fit is the clean one, every engine writes it, and the original form still aligns."""
    fit = panel.cmfm.fit(GROUPS, rank=2)
    assert_same_fit(fit, CLEAN.cmfm.fit(GROUPS, rank=2))
    for engine in ("netcdf4", "h5netcdf", "scipy"):
        fit.to_netcdf(tmp_path / f"{engine}.nc", engine=engine)
    fit.cmfm.save(tmp_path / "fit.zarr")
    for path in tmp_path.iterdir():
        loaded = xcmfm.load(path)
        np.testing.assert_allclose(loaded.cmfm.transform(panel), fit.factors, atol=1e-9)
        assert loaded.cmfm.summary() == fit.cmfm.summary()
    residuals = loaded.cmfm.residuals(panel)
    assert residuals.coords.to_dataset().equals(panel.coords.to_dataset())
    return fit


@pytest.mark.parametrize("name", TIMES)
def test_time_axes_in_any_order(name, tmp_path):
    order = np.random.default_rng(0).permutation(STEPS)
    check_round_trip(CLEAN.assign_coords(time=TIMES[name]).isel(time=order), tmp_path)


@pytest.mark.parametrize("name", TIMES)
def test_a_skipped_step_is_flagged(name):
    with pytest.warns(xcmfm.CMFMWarning, match="skips steps.* in 1 place"):
        CLEAN.assign_coords(time=TIMES[name]).drop_isel(time=[17]).cmfm.fit()


@pytest.mark.parametrize("name", LABELS)
def test_labels(name, tmp_path):
    check_round_trip(LABELS[name](CLEAN), tmp_path)


def test_text_times_of_unknown_order_stay_as_given():
    panel = CLEAN.assign_coords(time=[f"{n}th wave" for n in range(STEPS)])
    assert_same_fit(panel.cmfm.fit(), CLEAN.cmfm.fit())
    with pytest.warns(xcmfm.CMFMWarning, match="alphabetical"):
        panel.sortby("time").cmfm.fit()


@pytest.mark.parametrize(
    "panel",
    [
        CLEAN.rename(time="when"),
        CLEAN.drop_vars("time").rename(time="YEAR"),
        CLEAN.drop_vars("time").rename(time="t"),
        CLEAN.assign_coords(time=("time", np.arange(STEPS), {"axis": "T"})).rename(time="n"),
        CLEAN.assign_coords(time=TIMES["360-day"]).rename(time="when"),
        CLEAN.assign_coords(time=QUARTERS).rename(time="when", country="month"),
    ],
)
def test_time_is_recognised_in_any_position(panel):
    turned = panel.transpose(*panel.dims[1:], panel.dims[0])
    assert_same_fit(turned.cmfm.fit(), CLEAN.cmfm.fit())


def test_names_of_ours_are_given_back(tmp_path):
    panel = CLEAN.rename(country="factors", indicator="scale").assign_coords(center=1.5)
    fit = panel.cmfm.fit({"factors": "region"}, rank=2)
    assert fit.center.dims == ("factors_input", "scale_input")
    assert float(fit.center_input) == 1.5
    xr.testing.assert_allclose(fit.cmfm.reconstruct() + fit.cmfm.residuals(panel), panel)


@pytest.mark.parametrize("chunks", [None, {"time": 7}])
@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize(
    ("offset", "dtype"),
    [(0, "int16"), (200, "uint8"), (1e6, "float32"), (1e14, "float64"), (0, ">f4")],
)
def test_value_types_and_offsets(offset, dtype, standardize, chunks):
    whole = CLEAN.round().clip(-50, 50)
    stored = (whole + offset).astype(dtype)
    stored.values.setflags(write=False)
    fit = (stored.chunk(chunks) if chunks else stored).cmfm.fit(
        GROUPS, rank=2, standardize=standardize
    )
    expected = whole.cmfm.fit(GROUPS, rank=2, standardize=standardize)
    # At 1e14 the mean itself can be stored only to 0.016, which moves a moment by its square.
    atol = 1e-4 if offset == 1e14 else 1e-9
    np.testing.assert_allclose(fit.row_loadings, expected.row_loadings, atol=atol)
    np.testing.assert_allclose(fit.scale, expected.scale, rtol=100 * atol)


@pytest.mark.parametrize("unit", [1e-120, 1e-30, 1e12, 1e120])
@pytest.mark.parametrize("gaps", [False, True])
def test_units_only_scale_the_factors(unit, gaps):
    panel = CLEAN.where(CLEAN > -8) if gaps else CLEAN
    fit, expected = (panel * unit).cmfm.fit(GROUPS), panel.cmfm.fit(GROUPS)
    np.testing.assert_allclose(fit.row_loadings, expected.row_loadings, atol=1e-9)
    np.testing.assert_allclose(fit.factors / unit, expected.factors, atol=1e-8)
    np.testing.assert_allclose(fit.row_ratios, expected.row_ratios)


@pytest.mark.parametrize("decoded", [True, False])
def test_packed_values(tmp_path, decoded):
    panel = CLEAN.where(CLEAN > -8)
    packing = {"dtype": "int16", "scale_factor": 0.002, "add_offset": 5.0, "_FillValue": -32767}
    panel.to_netcdf(tmp_path / "in.nc", format="NETCDF3_CLASSIC", encoding={"value": packing})
    fit = xr.load_dataarray(tmp_path / "in.nc", mask_and_scale=decoded).cmfm.fit(GROUPS, rank=2)
    assert_same_fit(fit, panel.cmfm.fit(GROUPS, rank=2), atol=0.01)
    fit.to_netcdf(tmp_path / "fit.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "fit.nc").center, fit.center)


def test_masked_chunks_are_gaps():
    import dask.array as da

    masked = da.ma.masked_less(CLEAN.chunk(time=9).data, -8)
    assert_same_fit(CLEAN.copy(data=masked).cmfm.fit(), CLEAN.where(CLEAN >= -8).cmfm.fit())


def test_constant_series_count_for_nothing_even_if_they_later_move():
    panel = CLEAN.copy()
    panel[:, 0, 0] = 0.1
    panel[:, 1, 2] = 1e9 + np.spacing(1e9) * (np.arange(STEPS) % 2)
    with pytest.warns(xcmfm.CMFMWarning, match="2 series are constant.*c000.*c001") as caught:
        fit = panel.cmfm.fit(rank=2, standardize=True)
    assert len(caught) == 1
    assert fit.scale[0, 0] == fit.scale[1, 2] == 1
    standardized = ((panel - panel.mean("time")) / panel.std("time")).where(~fit.constant, 0)
    with pytest.warns(xcmfm.CMFMWarning, match="constant"):
        np.testing.assert_allclose(fit.factors, standardized.cmfm.fit(rank=2).factors, atol=1e-9)
    panel[:, 1, 2] = 2e9
    np.testing.assert_allclose(fit.cmfm.transform(panel), fit.factors, atol=1e-9)


def test_duplicate_series_get_equal_loadings():
    panel = CLEAN.copy()
    panel[:, 1] = panel.values[:, 0]
    loadings = panel.cmfm.fit(rank=3).row_loadings
    np.testing.assert_allclose(loadings[0], loadings[1], atol=1e-12)


def test_scales_far_apart_are_flagged():
    with pytest.warns(xcmfm.CMFMWarning, match="standardize=True"):
        (CLEAN * np.logspace(0, 4, 9)).cmfm.fit()
    field = macro(20, 30, 30)
    field[:, 0, :2] *= 1e-4
    field.cmfm.fit()  # Warnings are errors here, and two quiet cells in 900 deserve none.


def test_a_map_has_one_unit_however_its_spread_varies():
    values = (CLEAN * np.logspace(0, 4, 9)).values
    field = xr.DataArray(values, {"lat": range(12), "lon": range(9)}, ("time", "lat", "lon"))
    grid = xr.broadcast(field.lat, field.lon)
    curved = xr.DataArray(values, dims=("time", "y", "x"))
    curved = curved.assign_coords({own.name: (("y", "x"), own.values) for own in grid})
    for data in (field, field.rename(lat="rlat", lon="rlon"), curved):
        data.cmfm.fit(rank=1)
        data.cmfm.fit(rank=1, dims=("time", data.dims[1:]))
    for dims in (None, ("time", ("lat", "level"))):
        with pytest.warns(xcmfm.CMFMWarning, match="standardize=True"):
            field.rename(lon="level").cmfm.fit(rank=1, dims=dims)


@pytest.mark.filterwarnings("ignore:The series' standard", "ignore:.*observed steps have too few")
def test_factors_that_only_quarterly_series_have():
    panel = CLEAN.copy()
    panel[:, :, :4] *= 1e6
    panel[np.arange(len(panel)) % 3 != 2, :, :4] = np.nan
    panel[:, :, 4:] = panel[:, :, 4:5].values * np.arange(1, 6)
    advice = r"Only 20 of the 60 .* \(--standardize\).* \(--lags 3,\)"
    with pytest.raises(xcmfm.CMFMError, match=advice):
        panel.cmfm.fit(rank=(1, 3))
    assert panel.cmfm.fit(rank=(1, 3), lags=[3]).factors[2::3].notnull().all()
    assert panel.cmfm.fit(rank=1).factors.notnull().all()


@pytest.mark.parametrize("gaps", [False, True])
def test_input_is_never_changed_or_shared(gaps):
    panel = CLEAN.where(CLEAN > -8) if gaps else CLEAN.copy()
    before = panel.copy(deep=True)
    fit = panel.cmfm.fit(center=False, weights={"country": "gdp"})
    fit.cmfm.impute(panel)
    fit.gdp.values[:] = fit.row_weights.values[:] = 0
    fit.country.attrs["changed"] = 1
    xr.testing.assert_identical(panel, before)


def test_a_side_of_size_one():
    fit = CLEAN[:, :, :1].cmfm.fit(rank=(2, 1))
    np.testing.assert_array_equal(fit.col_loadings, [[1]])


def test_a_huge_constant_has_the_residual_variance_of_its_signal():
    panel = CLEAN.copy()
    panel[:, 0, 0] = 2e20
    with pytest.warns(xcmfm.CMFMWarning, match="constant"):
        fit = panel.cmfm.fit(GROUPS, rank=2, standardize=True)
    signal = fit.row_loadings.values[0] @ fit.factors.values @ fit.col_loadings.values[0]
    assert float(fit.residual_variance[0, 0]) == pytest.approx((signal**2).mean())
