import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import lfilter

import xcmfm
from tests.support import GROUPS, MODELS, CountingSource, macro, no_computing, with_gaps
from xcmfm import CMFMError, CMFMWarning

NAMES = ["prediction", "lower", "upper"]


def persistent(steps=400, seed=0, residual=0.8, factor=0.7):
    """Two factors and AR(1) residuals of unit innovations, and each value's true forecast."""
    rng = np.random.default_rng(seed)
    factors = lfilter([1], [1, -factor], rng.normal(size=(steps, 2, 1)), axis=0)
    signal = rng.normal(size=(10, 2)) @ factors @ rng.uniform(0.5, 1.5, (1, 8))
    residuals = lfilter([1], [1, -residual], rng.normal(size=signal.shape), axis=0)
    coords = {
        "time": pd.date_range("1990", periods=steps, freq="MS"),
        "a": range(10),
        "b": range(8),
    }
    return xr.DataArray(signal + residuals + 5, coords), factor * signal + residual * residuals + 5


def coverage(found, truth, where=True):
    return float(((found.lower <= truth) & (truth <= found.upper)).values[where].mean())


def assert_same(actual, expected, atol=1e-8):
    xr.testing.assert_allclose(actual, expected, atol=atol, rtol=0)


@pytest.fixture
def gappy(panel):
    return with_gaps(panel)


@pytest.fixture
def fit(gappy):
    return gappy.cmfm.fit(GROUPS, rank=(3, 2))


@pytest.mark.parametrize("name", MODELS)
def test_every_model_keeps_what_was_seen_and_beats_its_own_signal(name):
    panel = macro(80)
    gappy = with_gaps(panel)
    fit = gappy.cmfm.fit(**MODELS[name], missing="mean")
    found = fit.cmfm.predict(gappy, 2)
    seen, past = gappy.notnull().values, found.isel(time=slice(80))
    for bound in NAMES:
        np.testing.assert_array_equal(past[bound].values[seen], gappy.values[seen])
    assert (past.lower < past.upper).values[~seen].all()
    assert (found.lower < found.upper)[80:].all()
    with warnings.catch_warnings(action="ignore", category=CMFMWarning):
        signal = fit.cmfm.impute(gappy)
    assert ((past.prediction - panel) ** 2).mean() < ((signal - panel) ** 2).mean()
    assert (found.factors.where(~fit.factor_mask, 0) == 0).all()


def test_forecasts_are_nearly_those_of_the_true_model():
    panel, true = persistent(600)
    fit = panel[:400].cmfm.fit(rank=(2, 1))
    ends = range(400, 600, 16)
    found = xr.concat(
        [fit.cmfm.predict(panel[:end], 1)[NAMES].isel(time=-1) for end in ends], "time"
    )
    truth = panel[list(ends)]
    best = ((true[[end - 1 for end in ends]] - truth) ** 2).mean()
    assert ((found.prediction - truth) ** 2).mean() < 1.05 * best
    assert 0.92 < coverage(found, truth) < 0.98


@pytest.mark.parametrize("level", [0.95, 0.6])
def test_gaps_are_filled_as_the_true_bridge_would_and_covered(level):
    panel, _ = persistent()
    gappy = with_gaps(panel, 0.03)
    found = gappy.cmfm.fit(rank=(2, 1)).cmfm.predict(gappy, level=level)
    hidden = gappy.isnull().values
    # Between two neighbours, an AR(1) of unit innovations has a variance of 1 / (1 + ρ²).
    error = ((found.prediction - panel).values[hidden] ** 2).mean()
    assert error == pytest.approx(1 / 1.64, rel=0.15)
    assert coverage(found, panel, hidden) == pytest.approx(level, abs=0.04)


def test_series_seen_every_third_step():
    panel, _ = persistent(residual=0.9)
    hidden = np.zeros(panel.shape, dtype=bool)
    hidden[np.arange(400) % 3 < 2, :, :3] = True
    gappy = panel.where(~hidden)
    fit = gappy.cmfm.fit(rank=(2, 1))
    found = fit.cmfm.predict(gappy)
    lines = pd.DataFrame(gappy.values.reshape(400, -1)).interpolate(limit_direction="both").values
    errors = [
        ((np.reshape(fill, panel.shape) - panel.values)[hidden] ** 2).mean()
        for fill in (found.prediction.values, lines, fit.cmfm.impute(gappy).values)
    ]
    assert errors[0] < 0.6 * min(errors[1:])
    assert 0.92 < coverage(found, panel, hidden) < 0.98


def test_a_panel_that_is_all_seen_every_third_step():
    panel, _ = persistent(residual=0.5, factor=0.9)
    fit, hidden = panel.cmfm.fit(rank=(2, 1)), np.arange(400) % 3 > 0
    gappy = panel.where(~hidden[:, None, None])
    found = fit.cmfm.predict(gappy)
    errors = [
        ((f - panel)[hidden] ** 2).mean() for f in (found.prediction, gappy.interpolate_na("time"))
    ]
    assert errors[0] < errors[1]
    assert 0.92 < coverage(found, panel, hidden) < 0.98


def test_an_empty_step_and_a_ragged_edge_widen_the_bounds():
    panel, _ = persistent(200)
    fit = panel.cmfm.fit(rank=(2, 1))
    gappy = panel.copy()
    gappy[100] = gappy[150, 0, 0] = gappy[-2:, :, 4:] = np.nan
    ragged = fit.cmfm.predict(gappy, 1)
    widths = (ragged.upper - ragged.lower).values
    assert ragged[[*NAMES, "factors"]].to_dataarray().notnull().all()
    assert widths[100, 0, 0] > widths[150, 0, 0]
    assert (widths[-1, :, 4:] > widths[-2, :, 4:]).all()
    assert (widths[-2, :, 4:] > widths[-3, :, 4:]).all()
    # At the second step of the edge two shocks of the residual are unknown, and not one.
    assert ((widths[-2, :, 4:] / widths[-3, :, 4:]) ** 2).mean() == pytest.approx(
        1 + 0.8**2, rel=0.05
    )


def test_the_factors_are_on_the_fits_scale():
    truth = xcmfm.simulate(300, noise=0.1)
    for center in (True, False):
        panel = truth.panel + truth.signal[0]
        fit = panel[:200].cmfm.fit(rank=(3, 2), center=center)
        found = fit.cmfm.predict(panel[100:]).factors
        assert abs(found - fit.cmfm.transform(panel[100:])).max() < 0.05 * fit.factors.std()


def test_series_that_are_constant_or_never_observed(gappy):
    gappy[:, 0, 0] = gappy[:, 0, 0] * 0 + 7.3
    gappy[:, 1, 1] = np.nan
    with pytest.warns(CMFMWarning, match="constant"):
        fit = gappy.cmfm.fit(GROUPS, rank=2, standardize=True)
    gappy[5, 1, 1] = 3.0
    found = fit.cmfm.predict(gappy, 3)[NAMES].to_dataarray().values
    np.testing.assert_allclose(found[:, :, 0, 0], 7.3)
    assert (found[:, 5, 1, 1] == 3).all()
    assert np.isnan(found).sum() == 3 * 62


def test_a_series_that_the_new_data_lacks_comes_from_the_others():
    panel, _ = persistent(residual=0.0)
    fit = panel.cmfm.fit(rank=(2, 1))
    found = fit.cmfm.predict(panel.where((panel.a > 0) | (panel.b > 0))).isel(a=0, b=0)
    assert ((found.prediction - panel[:, 0, 0]) ** 2).mean() < 1.2
    assert 0.9 < coverage(found, panel[:, 0, 0]) < 0.99


@pytest.mark.parametrize("steps", [1, 2, 5])
def test_a_few_new_steps_borrow_the_fits_dynamics(steps):
    panel, true = persistent(residual=0.7, factor=0.9)
    fit = panel.cmfm.fit(rank=(2, 1))
    with warnings.catch_warnings(action="ignore", category=CMFMWarning):  # One time has no next.
        found = fit.cmfm.predict(panel[-steps:], 1).prediction.values[-1]
    assert ((found - true[-1]) ** 2).mean() < 0.05 * ((5 - true[-1]) ** 2).mean()


def test_an_exact_cycle_is_continued():
    angles = np.arange(130)[:, None, None] * 0.5 + np.arange(6)[:, None]
    panel = xr.DataArray(np.sin(angles) * [1, 2, 3], dims=("time", "a", "b"))
    gappy = with_gaps(panel[:120], 0.02)
    found = panel[:120].cmfm.fit(rank=(2, 1), center=False).cmfm.predict(gappy, 10)
    np.testing.assert_allclose(found.prediction, panel, atol=0.05)


@pytest.mark.parametrize("unit", [1e-120, 1e120])
def test_units(gappy, fit, unit):
    scaled = (gappy * unit).cmfm.fit(GROUPS, rank=(3, 2)).cmfm.predict(gappy * unit, 2)
    assert_same(scaled / unit, fit.cmfm.predict(gappy, 2), atol=1e-5)


def test_order_layout_and_rotation_do_not_matter(gappy, fit):
    expected = fit.cmfm.predict(gappy, 2)
    rng = np.random.default_rng(0)
    shuffled = gappy.isel({dim: rng.permutation(size) for dim, size in gappy.sizes.items()})
    found = fit.cmfm.predict(shuffled.transpose("indicator", "time", "country"), 2)
    assert found.prediction.dims == ("indicator", "time", "country")
    assert_same(
        found.sortby(["country", "indicator"]).transpose("time", "country", ...),
        expected.transpose("time", "country", ...),
    )
    assert_same(fit.cmfm.rotate().cmfm.predict(gappy, 2)[NAMES], expected[NAMES])


@pytest.mark.parametrize(
    ("chunks", "memory"), [((20, 12, 9), None), ((17, 5, 4), "200kB"), ((60, 3, 9), "200kB")]
)
def test_dask_gives_the_same_and_stays_lazy(gappy, chunks, memory):
    fit, source = gappy.cmfm.fit(GROUPS, rank=(2, 1)), CountingSource(gappy, chunks)
    found = fit.cmfm.predict(source.panel, 2, memory=memory)
    assert (source.reads > 5) == (memory is not None)  # What is small is read once and held.
    assert found.prediction.chunks
    with no_computing():
        assert found.factors.notnull().all()
    assert_same(found.compute(), fit.cmfm.predict(gappy, 2))


def test_too_little_memory_is_refused(gappy, fit):
    with pytest.raises(CMFMError, match=r"needs about .* memory=.*fewer steps"):
        fit.cmfm.predict(gappy, 2, memory="30kB")


def test_progress_is_shown_on_request(gappy, capsys):
    fit = gappy.cmfm.fit(rank=1)
    fit.cmfm.predict(gappy.chunk(country=3), progress=True, memory="300kB")
    assert "smoothing" in capsys.readouterr().err


def test_a_stored_result_of_format_1():
    fit = xcmfm.load(Path(__file__).parents[1] / "io" / "results" / "format1.nc")
    signal = fit.cmfm.reconstruct()
    noisy = (
        signal
        + np.random.default_rng(0).normal(size=signal.shape) * fit.residual_variance.values**0.5
    )
    found = fit.cmfm.predict(with_gaps(noisy), 2)
    assert (found.prediction.notnull() == fit.center.notnull()).all()
    assert ((found.prediction - noisy) ** 2).mean() < (
        (fit.center - with_gaps(noisy).fillna(noisy)) ** 2
    ).mean() / 10


def test_the_result_is_labelled_and_can_be_written(gappy, fit, tmp_path):
    found = fit.cmfm.predict(gappy.assign_coords(lower=gappy.region), 2, level=0.8)
    assert found.time.values[-2:].astype("M8[D]").astype(str).tolist() == [
        "2016-01-01",
        "2016-04-01",
    ]
    assert found.upper.attrs == {
        "long_name": "upper bound of the 80% prediction interval of value",
        "units": "%",
    }
    assert found.lower_input.values.tolist() == gappy.region.values.tolist()
    found.to_netcdf(tmp_path / "ahead.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "ahead.nc"), found)


def test_times_that_cannot_be_continued_are_numbered(gappy):
    gappy = gappy.assign_coords(time=[f"wave {n}" for n in range(60)])
    fit = gappy.cmfm.fit(rank=2)
    assert fit.cmfm.predict(gappy).time.values[-1] == "wave 59"
    with pytest.warns(CMFMWarning, match="numbered from 1"):
        assert fit.cmfm.predict(gappy, 2).time.values[-4:].tolist() == [-1, 0, 1, 2]


def test_a_stacked_side_gets_its_dimensions_back(gappy):
    field = gappy.drop_vars(["region", "income", "gdp", "country"])
    field = (
        field.coarsen(country=4).construct(country=("y", "x")).assign_coords(y=range(3), x=range(4))
    )
    fit = field.cmfm.fit(rank=2, dims=("time", ("y", "x"), "indicator"))
    found = fit.cmfm.predict(field, 2).prediction
    assert found.dims == field.dims
    expected = gappy.cmfm.fit(rank=2).cmfm.predict(gappy, 2).prediction
    np.testing.assert_allclose(found.values.reshape(expected.shape), expected, atol=1e-7)


@pytest.mark.parametrize("chunks", [None, 20])
def test_data_in_other_units_is_noticed(panel, chunks):
    fit, far = panel.cmfm.fit(rank=2), panel + 1000
    with pytest.warns(CMFMWarning, match="far outside"):
        fit.cmfm.predict(far.chunk(time=chunks) if chunks else far)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"steps": -1}, "steps is -1"),
        ({"steps": 2030 * 100}, "not a date"),
        ({"level": 95}, "level is 95"),
    ],
)
def test_bad_arguments(gappy, fit, options, message):
    with pytest.raises(CMFMError, match=message):
        fit.cmfm.predict(gappy, **options)


def test_infinities_are_refused(gappy, fit):
    gappy[3, 3, 3] = np.inf
    with pytest.raises(CMFMError, match="infinite"):
        fit.cmfm.predict(gappy)


def test_the_summary_points_here_only_where_residuals_persist():
    for residual, expected in ((0.8, True), (0.0, False)):
        fit = persistent(residual=residual)[0].cmfm.fit(rank=(2, 1))
        assert float(fit.residual_persistence) == pytest.approx(residual, abs=0.05)
        assert ("xcmfm predict" in fit.cmfm.summary()) == expected


def test_gaps_in_a_turbulent_step_get_wider_bounds():
    panel, _ = persistent(residual=0.0)
    panel[::10] += 3 * np.random.default_rng(1).normal(size=panel[::10].shape)
    gappy = with_gaps(panel)
    found = gappy.cmfm.fit(rank=(2, 1), missing="mean").cmfm.predict(gappy)
    wild = (np.arange(400) % 10 == 0)[:, None, None]
    for steps in (wild, ~wild):
        assert 0.91 < coverage(found, panel, gappy.isnull().values & steps) < 0.98


def test_lazy_outputs_are_written_in_chunks_of_whole_series(tmp_path):
    panel = xcmfm.simulate(60).panel
    found = panel.cmfm.fit(rank=1).cmfm.predict(panel.chunk(row=5), 2, memory="4MB")
    found.to_netcdf(tmp_path / "found.nc")
    assert len(found.prediction.chunksizes["row"]) > 1
    with xr.open_dataset(tmp_path / "found.nc") as written:
        assert written.prediction.encoding["chunksizes"] == found.prediction.data.chunksize
        xr.testing.assert_allclose(written.prediction, found.prediction)


def test_progress_is_shown_for_series_that_are_held(capsys):
    panel = xcmfm.simulate(60).panel
    panel.cmfm.fit(rank=1).cmfm.predict(panel, 2, progress=True)
    assert "smoothing" in capsys.readouterr().err


@pytest.mark.parametrize(("value", "message"), [(-1.0, "positive values"), (np.inf, "infinite")])
@pytest.mark.parametrize("col", [1, 3], ids=["fitted", "never seen"])
def test_a_bad_value_is_refused_in_any_series(value, message, col):
    """The series lie between those that are sampled to compare the data with the fit."""
    panel = np.exp(xcmfm.simulate(30, 70, 70).panel / 10)
    panel[:, 1, 3] = np.nan
    fit = panel.cmfm.fit(rank=1, prepare="log", missing="mean")
    panel[15, 1, col] = value
    with pytest.raises(xcmfm.CMFMError, match=message):
        fit.cmfm.predict(panel, 1)
