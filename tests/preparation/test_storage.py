"""A prepared result is the whole model, in format 2."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xcmfm
from tests.preparation.by_hand import diff, levels, prepared_by, seasonal_and_trend
from xcmfm.result.preparation import own_preparation, raw_tail
from xcmfm.result.reading import read_result

STEPS = {"indicator": {"i000": "log,diff", "i001": "seasonal,detrend", "i002": "diff(4)"}}
STORED = Path(__file__).parents[1] / "io" / "results" / "format2.nc"


def published():
    """What the stored file was fitted to, up to its 48th step. It uses no random numbers."""
    t, row, col = np.ogrid[:60, :6, :4]
    values = 50 + t * (1 + col) / 10 + (1 + row) * np.sin(t**1.3 + col) + np.cos(t * t + row * col)
    return levels(60).copy(data=values).drop_vars("gdp")


def test_the_stored_file_takes_raw_data():
    fit, raw = xcmfm.load(STORED), published()
    assert (fit.xcmfm_format, fit.xcmfm_features) == (2, "prepare")
    parts = [diff(np.log(raw)), seasonal_and_trend(raw, slice(48)), diff(raw, 4), raw]
    by_hand = np.stack([part[:, :, n] for n, part in enumerate(parts)], axis=2)
    np.testing.assert_allclose(prepared_by(fit, raw), by_hand, atol=1e-9)
    np.testing.assert_allclose(fit.cmfm.transform(raw[:48]), fit.factors, atol=1e-9)
    np.testing.assert_allclose(raw_tail(read_result(fit)), raw[44:48])


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
@pytest.mark.parametrize("name", ["fit.nc", "fit.zarr"])
@pytest.mark.filterwarnings("ignore::UserWarning:zarr", "ignore::FutureWarning:zarr")
def test_a_round_trip(tmp_path, name, calendar):
    raw = levels(times=xr.date_range("2001", periods=60, freq="MS", calendar=calendar))
    fit = raw.cmfm.fit(rank=2, prepare=STEPS, standardize=True, missing="mean").cmfm.rotate()
    fit.cmfm.save(tmp_path / name)
    loaded = xcmfm.load(tmp_path / name)
    xr.testing.assert_identical(loaded, fit)
    xr.testing.assert_allclose(loaded.cmfm.transform(raw), fit.factors)
    np.testing.assert_array_equal(raw_tail(read_result(loaded)), raw[-4:])
    assert "log,diff (6 series) / " in loaded.cmfm.summary()


def test_outputs_say_that_they_are_on_the_prepared_scale():
    raw = levels().assign_attrs(standard_name="air_temperature", long_name="temperature")
    for steps, units in (("diff,seasonal", "K"), ("log,diff", "1")):
        fit = raw.cmfm.fit(prepare=steps)
        signal, residuals = fit.cmfm.reconstruct(), fit.cmfm.residuals(raw)
        for output in (signal, residuals, fit.cmfm.transform(raw)):
            assert (output.attrs["scale"], output.attrs["prepare"]) == ("prepared", steps)
        assert signal.units == residuals.units == units
        assert signal.long_name == f"temperature (after {steps})"
        assert "standard_name" not in signal.attrs
        assert dict(fit.cmfm.summary().facts)["Missing"] == "none"


def test_units_in_a_coordinate_do_not_outlive_a_logarithm():
    raw = levels().assign_coords(units=("indicator", list("KKmm")))
    for steps, kept in (("diff", True), ("log", False)):
        fit = raw.cmfm.fit(rank=1, prepare=steps)
        for output in (fit.cmfm.reconstruct(), fit.cmfm.residuals(raw)):
            assert ("units" in output.coords) == kept
        assert "units" in fit.cmfm.forecast(1).coords


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda fit: fit.drop_vars("prepare_means"), "missing 'prepare_means'"),
        (lambda fit: fit.drop_vars("prepare_tail"), "missing 'prepare_tail'"),
        (lambda fit: fit.assign_attrs(xcmfm_preparation="{"), "xcmfm_preparation"),
        (lambda fit: fit.isel(prepare_place=slice(6)), "lost some of its seasonal means"),
        (lambda fit: fit.isel(time=slice(40)), "cut or reordered"),
        (lambda fit: fit.isel(time=slice(None, None, -1)), "cut or reordered"),
    ],
)
def test_a_damaged_result_is_refused(damage, message):
    with pytest.raises(xcmfm.CMFMError, match=message):
        own_preparation(read_result(damage(xcmfm.load(STORED))))
