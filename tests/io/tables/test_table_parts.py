"""Several files or sheets as one panel."""

import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from typer.testing import CliRunner

import xcmfm
from xcmfm import CMFMError, read_table
from xcmfm.cli.application import app

KEYS = {"year": np.arange(2001, 2013), "geo": ["AT", "DE", "FR"], "item": ["cpi", "gdp"]}
PANEL = xr.DataArray(np.random.default_rng(0).normal(size=(12, 3, 2)).round(3), KEYS, name="value")


@pytest.fixture
def files(save):
    return lambda frames: [save(frame.to_csv(), f"{name}.csv") for name, frame in frames.items()]


def by(dim):
    return {label: PANEL.sel({dim: label}, drop=True).to_pandas() for label in KEYS[dim][::-1]}


def test_a_file_for_each_label(files):
    paths = files(by("geo"))
    assert read_table(paths).dims == ("year", "file", "series")
    xr.testing.assert_identical(read_table(paths, dims=tuple(KEYS)), PANEL)


def test_a_file_for_each_variable(files):
    paths = files({name: frame.T for name, frame in by("item").items()})
    xr.testing.assert_identical(read_table(paths, dims=tuple(KEYS)), PANEL)


def test_a_column_that_says_what_each_file_is_about_labels_it(files):
    keyed = [pd.concat({n: f.T}, names=["item"]).assign(unit="%") for n, f in by("item").items()]
    paths = files({f"download{n}": frame for n, frame in enumerate(keyed)})
    panel = read_table(paths).drop_vars("unit").rename(time="year").transpose(*KEYS)
    xr.testing.assert_identical(panel, PANEL)


@pytest.mark.parametrize("spelling", ["{item}_{geo}", "{geo}.{item}"])
def test_a_code_that_ends_or_starts_each_name_is_the_files_label(files, spelling):
    frames = {
        f"data{n}": frame.set_axis([spelling.format(item=i, geo=geo) for i in frame], axis=1)
        for n, (geo, frame) in enumerate(by("geo").items())
    }
    xr.testing.assert_identical(read_table(files(frames), dims=tuple(KEYS)), PANEL)


@pytest.mark.parametrize("dim", KEYS)
def test_files_with_other_cells_are_put_together(files, dim):
    parts = {"b": PANEL.isel({dim: slice(1, None)}), "a": PANEL.isel({dim: [0]})}
    paths = files({name: part.to_series() for name, part in parts.items()})
    xr.testing.assert_identical(read_table(paths), PANEL)
    chosen = {"geo": ["AT", "FR"]}
    xr.testing.assert_identical(read_table(paths, select=chosen), PANEL.sel(chosen))


def test_files_of_one_measure_each(files):
    paths = files({item: PANEL.sel(item=item).to_series().rename(item) for item in KEYS["item"]})
    xr.testing.assert_identical(read_table(paths), PANEL.rename(item="measure"))


@pytest.mark.parametrize(("old", "new"), [(PANEL[:7], PANEL[5:] + 1), (PANEL[:11], PANEL)])
def test_a_revision_is_not_another_label(files, old, new):
    paths = files({"new": new.to_series(), "old": old.to_series()})
    with pytest.raises(CMFMError, match=r"repeated times.*--overlap last"):
        read_table(paths)
    xr.testing.assert_allclose(read_table(paths, overlap="last"), new.combine_first(old))
    xr.testing.assert_allclose(read_table(paths, overlap="first"), old.combine_first(new))


def test_files_that_each_have_two_sides(files):
    paths = files({"low": PANEL.to_series(), "high": PANEL.to_series() + 1})
    with pytest.raises(CMFMError, match=r"--select file=high.*--dims year,geo,item\+file"):
        read_table(paths)
    np.testing.assert_array_equal(read_table(paths, select={"file": "low"}), PANEL)
    assert read_table(paths, dims=("year", "geo", "item+file")).shape == (12, 3, 2, 2)


def test_files_of_other_shapes_are_refused(files):
    with pytest.raises(CMFMError, match="'b' cannot be joined to 'a': its dimensions"):
        read_table(files({"a": PANEL.to_series(), "b": by("geo")["AT"]}))


def test_a_sheet_for_each_label(tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"sheet": KEYS["geo"], "unit": "%", "n": 12}).to_excel(
            book, sheet_name="about"
        )
        for name, frame in by("geo").items():
            frame.to_excel(book, sheet_name=name)
    with pytest.raises(CMFMError, match=r"'FR', 'DE', 'AT'.*--sheet '\*'"):
        read_table(path)
    xr.testing.assert_identical(read_table(path, sheet="*", dims=tuple(KEYS)), PANEL)
    assert read_table(path, sheet=["DE", "AT"]).sheet.values.tolist() == ["AT", "DE"]


def test_a_sheet_that_describes_the_series_gives_coordinates(tmp_path):
    path = tmp_path / "book.xlsx"
    legend = pd.DataFrame({"name": ["gdp", "cpi"], "Frequency": ["Q", "M"], "code": [5, None]})
    with pd.ExcelWriter(path) as book:
        by("geo")["AT"].to_excel(book, sheet_name="data")
        legend.to_excel(book, sheet_name="info", index=False)
    np.testing.assert_array_equal(read_table(path).code, [np.nan, 5])
    assert read_table(path, select={"Frequency": "Q"}).series.values.tolist() == ["gdp"]


def test_each_file_keeps_its_own_codes(tmp_path):
    codes = {"FR": [2, 1], "AT": [1, 2], "DE": [1, None]}
    for geo, frame in by("geo").items():
        legend = pd.DataFrame({"name": ["cpi", "gdp"], "code": codes[geo], "source": [geo, "ECB"]})
        with pd.ExcelWriter(tmp_path / f"{geo}.xlsx") as book:
            frame.to_excel(book, sheet_name="data")
            legend.to_excel(book, sheet_name="info", index=False)
    panel = read_table([tmp_path / f"{geo}.xlsx" for geo in codes], dims=tuple(KEYS))
    np.testing.assert_array_equal(panel.code.transpose("geo", ...), [[1, 2], [1, np.nan], [2, 1]])
    assert panel.source.sel(geo="FR").values.tolist() == ["FR", "ECB"]
    fit = panel.sel(geo=["AT", "FR"]).cmfm.fit(rank=1, prepare={"item": "code"})
    fit.cmfm.save(tmp_path / "fit.nc")
    np.testing.assert_allclose(fit.center[1, 0], PANEL[:, 2, 0].diff("year").mean())


def test_an_archive_of_a_panel_and_its_notes(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "download", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("about.pdf", "%PDF-1.4")
        archive.writestr("regions.csv", "geo,region,name\nAT,east,Austria\nDE,west,Germany\n")
        archive.writestr("data/panel.csv", PANEL.to_series().to_csv())
    xr.testing.assert_identical(xcmfm.open_panel(path), PANEL)


def test_a_fit_names_the_dimensions_and_the_empty_columns_of_new_data(files, tmp_path):
    fit, factors = str(tmp_path / "fit.nc"), str(tmp_path / "factors.nc")
    table = PANEL.sel(item="gdp").to_pandas()
    old, new = map(str, files({"old": table, "new": table.assign(FR=np.nan)}))
    assert read_table(new).series.values.tolist() == ["AT", "DE"]
    for command in (
        ["fit", old, "--dims", "year,geo", "--rank", "1", "-o", fit],
        ["transform", fit, new, "-o", factors],
    ):
        assert CliRunner().invoke(app, command).exit_code == 0
    gaps = read_table(old, dims=("year", "geo")).where(lambda panel: panel.geo != "FR")
    np.testing.assert_allclose(xr.load_dataarray(factors), xcmfm.load(fit).cmfm.transform(gaps))
