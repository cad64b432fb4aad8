"""What is written, and what a write must not harm."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xcmfm
from tests.io.fields import field, read_with_netcdf4
from tests.support import MODELS

FIT = field().cmfm.fit(rank=1)
pytestmark = pytest.mark.filterwarnings("ignore:.*Zarr")

KILLED_BETWEEN_RENAMES = """
import os, xcmfm
fit, rename = xcmfm.load("f.zarr").cmfm.rotate(), os.replace
os.replace = lambda old, new: os._exit(9) if str(new).endswith("/f.zarr") else rename(old, new)
fit.cmfm.save("f.zarr")
"""


def rotated_pole():
    data = field().rename(lat="rlat", lon="rlon").assign_attrs(grid_mapping="pole")
    data.rlat.attrs = {"standard_name": "grid_latitude", "bounds": "absent"}
    data.rlon.attrs = {"standard_name": "grid_longitude"}
    pole = xr.Variable((), 0, {"grid_mapping_name": "rotated_latitude_longitude"})
    return xr.Dataset({"tas": data, "pole": pole})


def test_outputs_keep_the_grid_and_drop_the_packing(shell):
    dataset = rotated_pole()
    dataset.tas.attrs["valid_range"] = np.int16([-200, 200])
    packing = {"dtype": "i2", "scale_factor": 0.1, "add_offset": 285.0, "_FillValue": -32767}
    dataset.to_netcdf("a.nc", encoding={"tas": packing})
    for line, name in {
        "fit a.nc": "center",
        "reconstruct f.nc": "tas",
        "reconstruct f.nc a.nc --impute": "tas",
        "reconstruct f.nc a.nc --residuals": "tas",
        "forecast f.nc": "upper",
    }.items():
        output = "f.nc" if name == "center" else "out.nc"
        shell(f"{line} -o {output}")
        assert not np.isnan(read_with_netcdf4(output, name)).any()
        with netCDF4.Dataset(output) as file:
            assert file[file[name].grid_mapping].grid_mapping_name == "rotated_latitude_longitude"
            assert (file.Conventions, file["time"].standard_name) == ("CF-1.8", "time")
            assert file.title
            for variable in file.variables.values():
                attrs = set(variable.ncattrs())
                assert variable.dtype != np.int64
                assert not attrs & {"bounds", "valid_range", "scale_factor"}
                assert variable.name not in file.dimensions or "_FillValue" not in attrs


@pytest.mark.parametrize("decode_coords", [True, "all"])
def test_arrays_keep_the_grid_mapping(tmp_path, decode_coords):
    rotated_pole().to_netcdf(tmp_path / "a.nc")
    data = xr.load_dataset(tmp_path / "a.nc", decode_coords=decode_coords).tas
    fit = data.cmfm.fit(rank=1)
    for array in (fit.cmfm.reconstruct(), fit.cmfm.impute(data), fit.cmfm.residuals(data)):
        assert array.attrs["grid_mapping"] == "pole"


@pytest.mark.parametrize(
    ("step", "unit"), [(60, "s"), (60, "ns"), (10**8, "s"), (6 * 10**7, "s"), (10**16, "ns")]
)
def test_times_survive_narrower_types(tmp_path, step, unit):
    offsets = (np.arange(48) * step + np.arange(48) % 2).astype(f"m8[{unit}]")
    fit = field().assign_coords(time=np.datetime64("1900", "ns") + offsets).cmfm.fit(rank=1)
    fit.cmfm.save(tmp_path / "f.nc")
    xr.testing.assert_identical(xcmfm.load(tmp_path / "f.nc"), fit)


def test_only_a_store_of_our_own_is_replaced(shell):
    field().to_dataset().assign_attrs(nested={"a": None}).to_zarr("project.zarr")
    with pytest.raises(xcmfm.CMFMError, match="did not write"):
        FIT.cmfm.save("project.zarr")
    FIT.cmfm.save("f.zarr")
    assert "did not write" in shell("reconstruct f.zarr -o project.zarr", 2)
    xr.testing.assert_identical(xr.open_zarr("project.zarr").tas, field())
    for _ in range(2):
        shell("reconstruct f.zarr project.zarr --impute -o out.zarr --chunks time=7")
    assert "as a fit" in shell("fit project.zarr -o out.zarr", 2)
    field().to_zarr("f.zarr", group="notes", mode="a")
    with pytest.raises(xcmfm.CMFMError, match="also holds 'notes'"):
        FIT.cmfm.save("f.zarr")


def test_files_of_uneven_length_are_written_to_zarr(shell):
    field()[:7].assign_attrs(flag=np.int8(1)).to_netcdf("a.nc")
    field()[7:].to_netcdf("b.nc")
    FIT.cmfm.save("f.nc")
    shell("reconstruct f.nc a.nc b.nc --impute -o out.zarr")
    xr.testing.assert_equal(xr.open_zarr("out.zarr", consolidated=False).tas, field())


@pytest.mark.parametrize("name", ["f.nc", "f.zarr"])
def test_modes_are_kept_and_respected(tmp_path, name):
    target = tmp_path / name
    FIT.cmfm.save(target)

    def paths():
        return [target, *target.rglob("*")] if target.is_dir() else [target]

    for path in paths():
        path.chmod(0o750 if path.is_dir() else 0o640)
    FIT.cmfm.rotate().cmfm.save(target)
    assert all(p.stat().st_mode & 0o777 == (0o750 if p.is_dir() else 0o640) for p in paths())
    target.chmod(0o550)
    with pytest.raises(xcmfm.CMFMError, match="read-only"):
        FIT.cmfm.save(target)
    assert "varimax" in xcmfm.load(target).cmfm.summary()
    target.chmod(0o750)


def test_a_kill_between_the_two_renames_loses_nothing(tmp_path):
    FIT.cmfm.save(tmp_path / "f.zarr")
    assert (
        subprocess.run([sys.executable, "-c", KILLED_BETWEEN_RENAMES], cwd=tmp_path).returncode == 9
    )
    assert not (tmp_path / "f.zarr").exists()
    with pytest.warns(xcmfm.CMFMWarning, match="put back"):
        xr.testing.assert_identical(xcmfm.load(tmp_path / "f.zarr"), FIT)


def test_a_failed_write_is_a_write_and_a_failed_read_a_read(shell, monkeypatch):
    FIT.cmfm.save("f.nc")
    field().to_zarr("a.zarr", encoding={"tas": {"chunks": (10, 6, 12)}})
    Path("a.zarr/tas/c/2/0/0").write_bytes(b"damaged")
    assert "Cannot read 'a.zarr'" in shell("reconstruct f.nc a.zarr --impute -o out.nc", 2)

    def full(*args, **kwargs):
        raise RuntimeError("NetCDF: HDF error")

    monkeypatch.setattr(xr.Dataset, "to_netcdf", full)
    assert "Cannot write 'out.nc'" in shell("reconstruct f.nc -o out.nc", 2)
    assert sorted(os.listdir()) == ["a.zarr", "f.nc"]


def test_any_lost_chunk_is_noticed(tmp_path):
    data = field()
    data[:, 0, 0] = 1
    with pytest.warns(xcmfm.CMFMWarning, match="constant"):
        data.cmfm.fit(rank=1).cmfm.save(tmp_path / "f.zarr")
    for name in ("constant/c", "residual_variance/c", "time/c", "row_loadings/c", "lat"):
        shutil.move(tmp_path / "f.zarr" / name, tmp_path / "lost")
        with pytest.raises(xcmfm.CMFMError, match=f"lost chunks of '{name.split('/')[0]}'"):
            xcmfm.load(tmp_path / "f.zarr")
        shutil.move(tmp_path / "lost", tmp_path / "f.zarr" / name)


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_a_store_that_xarray_wrote_opens_unless_it_lost_a_chunk(tmp_path, zarr_format):
    FIT.to_zarr(tmp_path / "f.zarr", zarr_format=zarr_format)
    xr.testing.assert_identical(xcmfm.load(tmp_path / "f.zarr"), FIT)
    (tmp_path / "f.zarr/col_loadings" / ("0.0" if zarr_format == 2 else "c/0/0")).unlink()
    with pytest.raises(xcmfm.CMFMError, match="lost chunks"):
        xcmfm.load(tmp_path / "f.zarr")


def test_a_fits_arrays_as_csv(shell, panel):
    fit = panel.cmfm.fit(**MODELS["diagonal"])
    fit.cmfm.save("f.nc")
    shell("show f.nc --loadings l.csv --coefficients c.csv --factors f.csv")
    loadings, coefficients, factors = (pd.read_csv(f"{name}.csv") for name in "lcf")
    assert list(loadings) == ["side", "country", "indicator", "term", "factor", "loading"]
    assert len(loadings) == fit.row_loadings.size + fit.col_loadings.size
    for line in loadings.itertuples():
        label = line.country if line.side == "row" else line.indicator
        own = fit[f"{line.side}_loadings"].loc[label, line.factor]
        assert (line.loading, line.term) == (pytest.approx(own.item()), own[f"{line.side}_term"])
    assert len(coefficients) == 4 * 2 + 3 * 2
    for line in coefficients.itertuples():
        own = fit[f"{line.side}_coefficients"].loc[line.basis, line.factor]
        assert line.coefficient == pytest.approx(own.item())
    assert len(factors) == 60 * int(fit.factor_mask.sum())
    for line in factors[::17].itertuples():
        own = fit.factors.loc[line.time, line.row_factor, line.col_factor]
        assert line.factors == pytest.approx(own.item())


def test_a_stacked_sides_loadings_have_a_column_for_each_dimension(shell):
    xr.Dataset({"u": field(), "v": field(1)}).to_netcdf("a.nc")
    shell("fit a.nc --var u,v -o f.nc --rank 1 --loadings l.csv")
    table = pd.read_csv("l.csv")
    assert list(table)[:4] == ["side", "lat", "lon", "variable"]
    maps = table[table.side == "row"].set_index(["lat", "lon"]).loading.to_xarray()
    expected = xcmfm.load("f.nc").cmfm.unstack().row_loadings[..., 0]
    np.testing.assert_allclose(maps.reindex_like(expected), expected)
    assert "no constraints" in shell("show f.nc --coefficients c.csv", 2)
    assert "ends in .csv" in shell("show f.nc --loadings l.nc", 2)
