import numpy as np
import pytest
import xarray as xr

import xcmfm
from tests.support import MODELS, macro
from xcmfm import plot


def texts(artists):
    return [artist.get_text() for artist in artists]


def zeros(ax):
    return [line.get_xdata()[0] for line in ax.lines]


def bars(ax):
    columns = [c for c in ax.collections if type(c).__name__ == "PolyCollection"]
    return np.array([[np.diff(p.vertices[:2, 0])[0] for p in c.get_paths()] for c in columns]).T


def whiskers(ax):
    columns = [c for c in ax.collections if type(c).__name__ == "LineCollection"]
    ends = [np.array(c.get_segments())[..., 0] - z for c, z in zip(columns, zeros(ax), strict=True)]
    return np.array(ends).T


def intervals_of(fit):
    shifts = {"lower": -0.1, "upper": 0.2}
    names = ("row_loadings", "col_loadings")
    return xr.Dataset({f"{n}_{end}": fit[n] + by for n in names for end, by in shifts.items()})


@pytest.mark.parametrize("model", MODELS)
def test_each_bar_is_the_loading_of_its_label(panel, model):
    fit = panel.cmfm.fit(**MODELS[model]).cmfm.rotate()
    axes = plot.loadings(fit).axes
    for ax, loadings in zip(axes, (fit.row_loadings, fit.col_loadings), strict=True):
        labels = texts(ax.get_yticklabels())
        assert len(labels) == len(loadings)
        np.testing.assert_allclose(bars(ax), loadings.loc[labels], atol=1e-12)


@pytest.mark.parametrize(
    ("options", "groups", "coordinate"),
    [
        (MODELS["constrained"], None, "region"),
        (MODELS["formula"], None, "region"),
        (MODELS["multi-term"], None, "region"),
        ({"constraints": {"country": "poly(gdp, 2) + income"}, "rank": 2}, None, "income"),
        (MODELS["unconstrained"], "income", "income"),
    ],
)
def test_bands_hold_their_groups(panel, options, groups, coordinate):
    (ax,) = plot.loadings(panel.cmfm.fit(**options), "country", groups=groups).axes
    shown = panel[coordinate].sel(country=texts(ax.get_yticklabels())).values
    assert texts(ax.texts) == list(dict.fromkeys(panel[coordinate].values))
    for text in ax.texts:
        rows = np.flatnonzero(shown == text.get_text())
        assert (np.diff(rows) == 1).all()
        assert text.get_position()[1] == rows.mean()


@pytest.mark.parametrize("merged", [False, True])
def test_intervals_align_by_label(fit, merged):
    given = intervals_of(fit)
    if merged:
        figure = plot.loadings(fit.assign(given), "country")
    else:
        turned = given.isel(country=slice(None, None, -1), row_factor=[2, 0, 1]).transpose()
        figure = plot.loadings(fit, "country", intervals=turned)
    (ax,) = figure.axes
    np.testing.assert_allclose(whiskers(ax), [bars(ax) - 0.1, bars(ax) + 0.2], atol=1e-12)


def test_dimensions_without_coordinates(panel):
    fit = xr.DataArray(panel.values, dims=panel.dims).cmfm.fit(rank=2)
    (ax,) = plot.loadings(fit, "indicator", intervals=intervals_of(fit)).axes
    assert texts(ax.get_yticklabels()) == list("012345678")
    np.testing.assert_allclose(whiskers(ax)[0], fit.col_loadings - 0.1, atol=1e-12)


def test_two_hundred_labels_are_all_there_and_apart():
    figure = plot.loadings(macro(rows=200).cmfm.fit({"country": "region"}, rank=2), "country")
    figure.draw_without_rendering()
    labels = figure.axes[0].get_yticklabels()
    assert len(labels) == 200
    pitch = figure.axes[0].bbox.height / 200 * 72 / figure.dpi
    assert 6.5 <= labels[0].get_size() < pitch


def test_a_very_long_side_is_a_line_with_a_sample_of_labels():
    fit = macro(steps=12, rows=20_000, cols=3).cmfm.fit({"country": "region"}, rank=1)
    (ax,) = plot.loadings(fit, "country").axes
    assert len(ax.lines[0].get_xdata()) == 20_000
    assert 10 < len(ax.get_yticks()) < 50


def test_many_factors_are_a_heat_map(panel):
    fit = panel.cmfm.fit(rank=(10, 2))
    image = plot.loadings(fit, "country", intervals=intervals_of(fit)).axes[0].images[0]
    values = fit.row_loadings.values
    np.testing.assert_array_equal(image.get_array(), values)
    np.testing.assert_array_equal(image.get_alpha() < 1, (values > -0.2) & (values < 0.1))


def test_bad_arguments(fit, plt):
    given, ax = intervals_of(fit), plt.figure().add_subplot()
    for options, message in [
        ({"ax": ax}, "Pass dim='country' or dim='indicator'"),
        ({"ax": [ax], "dim": "row"}, "ax is a list"),
        ({"dim": "time"}, "no side 'time'"),
        ({"groups": "regoin"}, "Did you mean 'region'"),
        ({"groups": ["region", "income"]}, "one coordinate for each side"),
        ({"intervals": fit}, "no 'row_loadings_lower'"),
        ({"intervals": 0.95}, "intervals is a float"),
        ({"intervals": given.isel(country=slice(1, None))}, "nothing for country 'c000'"),
        ({"intervals": given.drop_vars("country")}, "unlabelled entries"),
    ]:
        with pytest.raises(xcmfm.CMFMError, match=message):
            plot.loadings(fit, **options)
    assert len(plt.get_fignums()) == 1
