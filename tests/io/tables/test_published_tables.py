"""Real downloads: each is fitted from the shell, and its cells equal a reading with pandas."""

import shlex
from functools import partial

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import xcmfm
from tests.support import real_data
from xcmfm.cli.application import app

pytestmark = pytest.mark.filterwarnings("ignore")


def years_across(path, keys, **options):
    frame = pd.read_csv(path, **options).dropna(subset=keys).set_index(keys)
    frame = frame.filter(regex=r"^\d{4}").rename(columns=lambda name: int(name[:4]))
    return frame.astype(float).T.stack(keys, future_stack=True)


def dates_down(frame, layout):
    return frame.set_axis(pd.to_datetime(frame.index.astype(str), format=layout)).stack()


def flagged(path):
    frame = pd.read_csv(path, sep="\t", index_col=0, dtype=str).rename(columns=int)
    frame = frame.map(lambda cell: float(cell.split()[0].replace(":", "nan")))
    return frame.rename(index=lambda keys: keys.split(",")[-1]).T.stack()


def countries(path):
    frames = {
        file.name[3:5]: pd.read_excel(file, index_col=0).rename(columns=lambda name: name[:-3])
        for file in path.parent.glob(path.name)
    }
    return pd.concat(frames).stack().swaplevel(0, 1)


def mortality(path):
    frame = pd.read_csv(path, sep=r"\s+", skiprows=2, na_values=".", dtype={"Age": str})
    return frame.set_index(["Year", "Age"]).stack()


def unemployment(path):
    frame = pd.read_excel(path, "Sheet 1", skiprows=[*range(10), 11], nrows=419, index_col=0)
    return dates_down(frame.replace(":", np.nan).astype(float), "%Y-%m")


REGIONS = "--drop-without Region --constrain {0}=Region --labels {0}=wdi_meta_country.csv"
NAME = shlex.quote("Country Name")
# The flags of a fit, the keywords that read all the cells, and how pandas reads them.
FILES = {
    "wdi_api_gdppc.csv": (REGIONS.format(NAME), {}, partial(years_across, keys=["Country Name"])),
    "databank_c.csv": (
        REGIONS.format(NAME),
        {},
        partial(years_across, keys=["Country Name"], na_values=".."),
    ),
    "weo_a.xls": (
        REGIONS.format("ISO"),
        {},
        partial(
            years_across,
            keys=["ISO"],
            sep="\t",
            encoding="utf-16-le",
            thousands=",",
            na_values="--",
        ),
    ),
    "weo_c.csv": (
        "--standardize",
        {},
        partial(years_across, keys=["Country", "Subject Descriptor"], thousands=","),
    ),
    "estat_tec00114.tsv": ("", {}, flagged),
    "estat_linear_sdg.csv": (
        "",
        {},
        lambda path: pd.read_csv(path).set_index(["TIME_PERIOD", "geo"]).OBS_VALUE,
    ),
    "estat_une_m.xlsx": ("", {}, unemployment),
    "oecd_realwage.csv": (
        "--dims 'Time,Country,Series+Pay period' --standardize",
        {"dims": ("Time", "Country", ("Series", "Pay period"))},
        lambda path: pd.read_csv(path, index_col=[1, 2, 3, 4], parse_dates=["Time"]).value,
    ),
    "fred_md.csv": (
        "--prepare series=Transform --standardize",
        {},
        lambda path: dates_down(pd.read_csv(path, index_col=0)[1:-1], "%m/%d/%Y"),
    ),
    "ecb_eurofxref.csv": (
        "--select time=2020: --select series=USD,JPY,GBP,CHF --standardize",
        {},
        lambda path: dates_down(pd.read_csv(path, index_col=0), "%m/%d/%Y"),
    ),
    "ea_??data.xlsx": (
        "--dims time,country,indicator --select Frequency=M --constrain indicator=Class",
        {},
        countries,
    ),
    "french_25.CSV": (
        "--table 'Equal Weighted Returns -- Monthly'",
        {"table": 2},
        lambda path: dates_down(pd.read_csv(path, skiprows=1152, nrows=1133, index_col=0), "%Y%m"),
    ),
    "hmd_Mx_1x1.txt": ("--select Age=0:100", {}, mortality),
    "pwt1001_from1970.dta": (
        "--var rgdpna,emp,pop,rnna --standardize",
        {},
        lambda path: (
            pd.read_stata(path).set_index(["year", "countrycode"]).select_dtypes("number").stack()
        ),
    ),
}


@pytest.mark.parametrize("name", FILES)
def test_cells_equal_a_reading_with_pandas(name):
    path, (_, options, read) = real_data("tables") / name, FILES[name]
    expected = read(path).dropna().sort_index()
    panel = xcmfm.open_panel(path, **options).squeeze(drop=True)
    found = panel.to_series().dropna().sort_index()
    assert found.index.equals(expected.index)
    np.testing.assert_allclose(found, expected.astype(float), rtol=1e-14)


@pytest.mark.parametrize("name", FILES)
def test_fits_from_the_shell(name, tmp_path, monkeypatch):
    monkeypatch.chdir(real_data("tables"))
    command = ["fit", name, "-o", str(tmp_path / "fit.nc"), "--rank", "1"]
    run = CliRunner().invoke(app, command + shlex.split(FILES[name][0]))
    assert run.exit_code == 0, run.output
    assert 0 < xcmfm.load(tmp_path / "fit.nc").explained_variance_ratio <= 1
