"""What programs written for version 0.1 rely on."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from typer.testing import CliRunner

import xcmfm
from tests.support import macro
from xcmfm.cli import app

AGES = ["0-4", "5-9", "10-14", "15+"]


def run(line, status=0):
    done = CliRunner().invoke(app, line.split())
    assert done.exit_code == status, done.output
    return done.output


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", ["fit.nc", "fit.zarr"])
def test_integers_are_loaded_as_wide_as_they_were_saved(name):
    fit = macro().assign_coords(country=20_010_101 + np.arange(12)).cmfm.fit(rank=1)
    fit.cmfm.save(name)
    loaded = xcmfm.load(name)
    xr.testing.assert_identical(loaded, fit)
    assert (loaded.country * 1000).values[0] == 20_010_101_000
    for key, variable in fit.variables.items():
        assert variable.dtype.kind != "i" or loaded[key].dtype == variable.dtype


def test_a_simulated_store_keeps_its_source_and_can_be_replaced():
    for _ in range(2):
        run("simulate -o panel.zarr")
    assert xr.open_zarr("panel.zarr", consolidated=False).source == xcmfm.simulate().source


def test_a_forecast_stored_by_the_first_release_is_replaced():
    macro().cmfm.fit(rank=1).cmfm.save("fit.nc")
    old = xr.Dataset({"forecast": ("time", [1.0])}, attrs={"history": "forecast by xcmfm 0.1.0"})
    old.to_zarr("ahead.zarr", consolidated=False)
    run("forecast fit.nc --steps 3 -o ahead.zarr")
    assert xr.open_zarr("ahead.zarr", consolidated=False).sizes["time"] == 3


def ages(labels=AGES):
    panel = macro(rows=4).reset_coords(drop=True).assign_coords(country=labels)
    panel = panel.rename(country="age").assign_coords(people=("age", [4.0, 3.0, 2.0, 1.5]))
    panel.to_dataframe().to_csv("ages.csv")
    return xcmfm.read_table("ages.csv")


@pytest.mark.parametrize(
    "options",
    [
        {"constraints": {"age": np.eye(4)[:, :2]}},
        {"constraints": {"age": xr.DataArray(np.eye(4)[:, :2], dims=("age", "column"))}},
        {"weights": {"age": [1, 2, 3, 4]}},
        {"weights": xr.DataArray([1, 2, 3, 4], dims="age")},
    ],
)
def test_values_by_position_are_told_of_labels_sorted_by_size(options):
    with pytest.warns(xcmfm.CMFMWarning, match="not alphabetical: '0-4', '5-9', '10-14'"):
        (2 * ages()).cmfm.fit(rank=1, **options)
    ages(list("abcd")).cmfm.fit(rank=1, **options)


def test_values_by_label_need_no_warning_of_the_order():
    matrix = pd.DataFrame(np.eye(4)[:, :2], AGES)[::-1]
    for weights in ("people", {"age": "people"}):
        fit = ages().cmfm.fit({"age": matrix}, rank=1, weights=weights)
        assert (fit.row_loadings.sel(age=AGES[2:]) == 0).all()


@pytest.mark.parametrize("flags", ["", "--chunks time=20", "--select time=2002:"])
def test_a_sentinel_in_a_table_is_named_once(flags):
    panel = macro().reset_coords(drop=True)
    panel[10:30, 0, 0] = -9999
    panel.to_dataframe().to_csv("panel.csv")
    with warnings.catch_warnings():
        warnings.simplefilter("always", xcmfm.CMFMWarning)
        said = run(f"fit panel.csv -o fit.nc --rank 1 {flags}")
    assert said.count("Warning:") == said.count("--missing-value -9999") == 1


def test_new_columns_of_scores_come_after_the_old(tmp_path):
    macro().to_netcdf("panel.nc")
    (tmp_path / "models.toml").write_text("[models.One]\nrank = 1\n[models.Two]\nrank = 2\n")
    run("cv panel.nc --models models.toml --folds 2 -o scores.csv")
    old = ["model", "fold", "rss", "tss", "rss_ratio", "n_parameters", "n_factors"]
    assert list(pd.read_csv("scores.csv"))[:7] == old
