"""The worked examples run without warnings, stay in their folder, and show what they say."""

import runpy
from pathlib import Path

import matplotlib
import pytest
import xarray as xr

import xcmfm

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"

pytestmark = pytest.mark.filterwarnings("error", "ignore:numpy.ndarray size changed")


@pytest.fixture
def run(tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)

    def run_example(name, files):
        folder = tmp_path / "out"
        result = runpy.run_path(str(EXAMPLES / name))["main"](folder)
        assert set(tmp_path.rglob("*")) == {folder, *(folder / file for file in files)}
        return result

    return run_example


def test_groups_of_countries_beat_free_loadings_out_of_sample(run):
    plots = ["macro_dendrogram.png", "macro_scores.png", "macro_loadings.png"]
    scores = run("macro_panel.py", plots)
    free, grouped = scores.sel(model="free"), scores.drop_sel(model="free")
    assert (grouped.rss_ratio < free.rss_ratio).all()
    assert (grouped.n_parameters < free.n_parameters / 10).all()


def test_the_first_sea_temperature_mode_is_el_nino(run):
    assert run("sea_temperature.py", ["sea_modes.png", "sea_loadings.png"]) > 0.9


def test_companies_out_of_core_give_the_fit_in_memory(run, tmp_path, capsys):
    files = ["simulated_companies.nc", "company_fit.nc", "company_residuals.nc"]
    errors = run("companies_out_of_core.py", files)
    source, saved, residuals = (tmp_path / "out" / file for file in files)
    panel, fit = xr.load_dataarray(source), xcmfm.load(saved)
    expected = panel.cmfm.fit({"company": "industry"}, rank=(3, 4))
    assert panel.sizes["company"] == 200
    xr.testing.assert_allclose(fit.col_loadings, expected.col_loadings, atol=1e-9)
    xr.testing.assert_allclose(xr.load_dataarray(residuals), expected.cmfm.residuals(panel))
    # Missing one of the four factors altogether would give 0.5.
    assert errors["industries"] < 0.35
    assert "Simulated" in capsys.readouterr().out


def test_a_late_yield_curve_is_filled_to_near_its_noise(run, capsys):
    errors = run("yield_curves.py", ["yield_forecast.png"])
    noise = 0.1
    assert noise < errors["the model"] < 2 * noise < errors["its mean"]
    assert "Simulated" in capsys.readouterr().out
