import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import xcmfm
from tests.support import MODELS, macro
from xcmfm import plot
from xcmfm.inference.clustering import cluster, ward_tree
from xcmfm.result.reading import read_result


def texts(artists):
    return [artist.get_text() for artist in artists]


@pytest.mark.parametrize("model", MODELS)
def test_every_model_after_rotating_and_reloading(panel, model, tmp_path, plt):
    panel.cmfm.fit(**MODELS[model]).cmfm.rotate().cmfm.save(tmp_path / "fit.nc")
    fit = xcmfm.load(tmp_path / "fit.nc")
    active = np.argwhere(fit.factor_mask.values)
    series, spectrum, pattern = plt.figure(figsize=(12, 4)).subplots(1, 3)
    plot.factors(fit, ax=series)
    drawn = [line.get_ydata() for line in series.lines[1:]]
    np.testing.assert_array_equal(drawn, [fit.factors.values[:, r, c] for r, c in active])

    plot.scree(fit, "country", ax=spectrum)
    ratios = spectrum.figure.axes[-1]
    for n, term in enumerate(dict.fromkeys(fit.row_mode_term.values)):
        own = fit.isel(row_mode=fit.row_mode_term == term)
        np.testing.assert_array_equal(spectrum.lines[2 * n].get_ydata(), own.row_eigenvalues)
        np.testing.assert_array_equal(ratios.lines[2 * n].get_ydata(), own.row_ratios)
        assert len(spectrum.lines[2 * n + 1].get_ydata()) == (fit.row_term == term).sum()

    row, col = active[-1] + 1
    assert plot.patterns(fit, (row, col), ax=pattern) is pattern.figure
    rows = fit.row_loadings.loc[texts(pattern.get_yticklabels()), row]
    cols = fit.col_loadings.loc[texts(pattern.get_xticklabels()), col]
    np.testing.assert_allclose(pattern.images[0].get_array(), np.outer(rows, cols))


def test_of_many_factors_the_largest_are_shown():
    fit = macro(rows=16, cols=11).cmfm.fit(rank=(15, 10))
    figure = plot.factors(fit)
    assert figure.get_suptitle() == "Factors: the 12 largest of 150"
    shown = sorted((ax.lines[1].get_ydata() ** 2).sum() for ax in figure.axes)
    np.testing.assert_allclose(shown, np.sort((fit.factors**2).sum("time"), axis=None)[-12:])


def test_empty_steps_break_the_line_and_a_lone_step_is_marked(panel):
    panel[[10, 12]] = np.nan
    line = plot.factors(panel.cmfm.fit(rank=1)).axes[0].lines[1]
    assert np.flatnonzero(np.isnan(line.get_ydata())).tolist() == [10, 12]
    assert np.flatnonzero(line.get_markevery()).tolist() == [11]


def test_calendar_time(panel):
    def axes(freq):
        times = xr.date_range("2000-02-01", periods=60, freq=freq, calendar="360_day")
        return plot.factors(panel.assign_coords(time=times).cmfm.fit(rank=1)).axes[0]

    np.testing.assert_allclose(axes("MS").lines[1].get_xdata(), 2000 + np.arange(1, 61) / 12)
    daily = axes("D")
    assert daily.xaxis.get_major_formatter()(daily.lines[1].get_xdata()[29]) == "2000-02-30"


def test_negative_eigenvalues_and_no_ratios(panel):
    fit = panel.cmfm.fit(rank=2, method="symmetric")
    assert fit.row_eigenvalues.min() < 0
    upper, lower = plot.scree(fit.assign(row_ratios=fit.row_ratios * np.nan), "country").axes
    assert upper.get_ylim()[0] < fit.row_eigenvalues.min()
    assert texts(lower.texts) == ["no ratios to compare"]


def test_dendrogram_agrees_with_cluster(panel):
    fit = panel[:, ::-1].cmfm.fit(rank=3)
    (ax,) = plot.dendrogram(fit, "country", clusters=3).axes
    heights = [link[1, 0] for link in ax.collections[0].get_segments()]
    np.testing.assert_array_equal(heights, ward_tree(read_result(fit), 1).linkage[:, 2])
    shown = cluster(fit, {"country": 3}).country_cluster.loc[texts(ax.get_yticklabels())].values
    assert np.count_nonzero(np.diff(shown)) == 2
    middles = {f"cluster {n}": np.flatnonzero(shown == n).mean() for n in (1, 2, 3)}
    assert {text.get_text(): text.get_position()[1] for text in ax.texts} == middles


def test_dendrogram_of_long_chains():
    fit = macro(steps=12, rows=2400, cols=3).cmfm.fit({"country": "region"}, rank=1)
    assert len(plot.dendrogram(fit, "row").axes[0].collections[0].get_segments()) == 2399


@pytest.mark.parametrize("dims", [("lat", "lon"), ("lon", "lat")])
@pytest.mark.parametrize("step", [1, -1])
def test_maps_have_north_up_and_east_right(panel, dims, step):
    coords = {"lat": np.arange(12.0) * 5, "lon": np.arange(-40.0, 50, 10) % 360}
    field = xr.DataArray(panel.values, coords, ("time", "lat", "lon"))
    field[:, 11, 0] = np.nan
    fit = field[:, ::step].sortby("lon").transpose("time", *dims).cmfm.fit(rank=1)
    ax = plot.patterns(fit).axes[0]
    expected = (fit.row_loadings * fit.col_loadings).squeeze().sel(coords).transpose("lat", "lon")
    shown = ax.images[0].get_array()
    assert np.argwhere(shown.mask).tolist() == [[11, 0]]
    np.testing.assert_allclose(shown.compressed(), expected.values[~shown.mask])
    assert (ax.get_xlim(), ax.get_ylim()) == ((-45, 45), (-2.5, 57.5))
    assert ax.images[0].origin == "lower"
    assert ax.xaxis.get_major_formatter()(-30) == "30°W"


def test_cross_validation_marks_the_best_and_keeps_names_apart():
    scores = xr.Dataset(
        {
            "n_parameters": ("model", [40, 10, 20, 20, 5]),
            "rss_ratio": ("model", [0.6, 0.7, 0.5, 0.501, np.nan]),
        },
        {"model": ["big", "small", "$best^$", "_close", "failed"]},
    )
    figure = plot.cross_validation(scores)
    figure.draw_without_rendering()
    ax = figure.axes[0]
    assert ax.lines[1].get_xydata().tolist() == [[10, 0.7], [20, 0.5]]
    places = {text.get_text(): text.xy for text in ax.texts}
    assert places == {
        "big": (40, 0.6),
        "small": (10, 0.7),
        "$best^$": (20, 0.5),
        "_close": (20, 0.501),
    }
    boxes = [text.get_window_extent() for text in ax.texts]
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * 4


def test_users_text_stays_text_and_settings_stay_put(panel, plt):
    odd = r"in $\nope^$"
    names = [f"{odd}{'x' * 300}\n{n}" for n in range(12)]
    panel = panel.assign_coords(country=names, region=panel.region.str.cat(odd)).rename(country=odd)
    terms = {
        "_hidden": xcmfm.Term({odd: "region", "indicator": "category"}, rank=1),
        odd: xcmfm.Term({odd: "income", "indicator": "source"}, rank=1),
    }
    fit, before = panel.cmfm.fit(terms=terms), dict(plt.rcParams)
    figures = [draw(fit, odd) for draw in (plot.loadings, plot.scree, plot.dendrogram)]
    for figure in (*figures, plot.factors(fit), plot.patterns(fit)):
        figure.draw_without_rendering()  # Typesetting the label would raise here.
    assert texts(figures[1].axes[0].get_legend().texts) == ["_hidden, rank 1", f"{odd}, rank 1"]
    labels = texts(figures[0].axes[0].get_yticklabels())
    assert len(set(labels)) == 12
    assert all(label.startswith(odd) and len(label) <= 36 for label in labels)
    assert dict(plt.rcParams) == before


def test_bad_arguments(fit, panel, plt):
    diagonal, ax = panel.cmfm.fit(**MODELS["diagonal"]), plt.figure().add_subplot()
    for call, message in [
        (lambda: plot.factors(diagonal, (1, 3)), r"no factor \(1, 3\)"),
        (lambda: plot.factors(fit, 2), "pair such as"),
        (lambda: plot.factors(fit, [(1, 1), 2]), "pair such as"),
        (lambda: plot.patterns(fit, ax=ax), "One ax holds one pattern"),
        (lambda: plot.scree(fit, most=0), "most is 0"),
        (lambda: plot.dendrogram(fit, "row", clusters=9), "4 distinct"),
        (lambda: plot.cross_validation(fit), "result of cross_validate"),
        (lambda: plot.factors(panel.to_dataset()), "not an xcmfm result"),
    ]:
        with pytest.raises(xcmfm.CMFMError, match=message):
            call()
    assert len(plt.get_fignums()) == 1


def test_without_matplotlib_the_error_says_what_to_install(fit, monkeypatch, tmp_path):
    for name in [name for name in sys.modules if name.partition(".")[0] == "matplotlib"]:
        monkeypatch.setitem(sys.modules, name, None)
    for call in (plot.PlotAccessor(fit).loadings, lambda: plot.report(fit, tmp_path / "a.html")):
        with pytest.raises(xcmfm.CMFMError, match="pip install matplotlib"):
            call()
    assert not list(tmp_path.iterdir())


def test_matplotlib_is_imported_late_and_the_report_needs_no_pyplot(tmp_path):
    script = (
        "import sys, xcmfm.plot\n"
        "assert not {'matplotlib', 'scipy.cluster'} & set(sys.modules)\n"
        "xcmfm.plot.report(xcmfm.simulate(30, 6, 4).panel.cmfm.fit(rank=1), 'fit.html')\n"
        "assert 'matplotlib.pyplot' not in sys.modules\n"
    )
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stderr


def test_a_map_ends_at_the_poles(panel):
    coords = {"lat": np.linspace(-90, 90, 12), "lon": np.arange(9) * 40.0}
    fit = xr.DataArray(panel.values, coords, ("time", "lat", "lon")).cmfm.fit(rank=1)
    assert plot.patterns(fit).axes[0].get_ylim() == (-90, 90)
