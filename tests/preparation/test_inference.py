"""Cross-validation, the tests, the covariances and the bootstrap, with steps of preparation."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xcmfm
from tests.preparation.by_hand import anomalies, diff, indicators, levels, regressed
from tests.support import GROUPS
from xcmfm.core.white_noise import centering, time_basis


def test_the_tests_and_covariances_are_those_of_data_prepared_by_hand():
    raw = levels(rows=8, cols=6)
    by_hand = np.log(raw).diff("time")
    for function in (xcmfm.white_noise_test, xcmfm.lagged_covariance):
        xr.testing.assert_allclose(function(raw, prepare="log,diff"), function(by_hand))
    xr.testing.assert_allclose(
        raw.chunk(time=20).cmfm.constraint_test(GROUPS, prepare="log,diff", draws=99),
        by_hand.cmfm.constraint_test(GROUPS, draws=99),
    )


@pytest.mark.parametrize("missing", ["fit", "raise"])
def test_the_bootstrap_takes_raw_data(missing):
    raw = levels()
    by_hand = anomalies(raw.diff("time"))
    fit = raw.cmfm.fit(rank=2, prepare="diff,seasonal", missing=missing)
    expected = by_hand.cmfm.bootstrap(by_hand.cmfm.fit(rank=2), draws=10)
    xr.testing.assert_allclose(raw.cmfm.bootstrap(fit, draws=10), expected)


def test_the_centering_is_least_squares_off_the_diagonal():
    rng, steps = np.random.default_rng(0), 15
    lines = rng.standard_normal((steps, 4))
    columns = np.column_stack([indicators(np.arange(steps) % 3), np.arange(steps)])
    gram, basis, off = lines @ lines.T, time_basis(steps, None, columns), ~np.eye(steps, dtype=bool)
    shift = centering(basis, gram @ basis, gram.diagonal())
    terms = [np.outer(column, unit) for column in columns.T for unit in np.eye(steps)]
    design = np.array([(term + term.T)[off] for term in terms]).T
    expected = design @ np.linalg.lstsq(design, gram[off], rcond=None)[0]
    np.testing.assert_allclose((basis @ shift.T + shift @ basis.T)[off], expected, atol=1e-9)


def noise(seed, ragged=False):
    rng = np.random.default_rng(seed)
    values = rng.standard_normal((60, 15, 15))
    if ragged:
        values[np.arange(60)[:, None, None] < rng.integers(0, 30, (15, 15))] = np.nan
    times = pd.date_range("2001", periods=60, freq="MS")
    return xr.DataArray(values, {"time": times}, ("time", "row", "col"))


@pytest.mark.parametrize("ragged", [False, True])
def test_what_was_learned_does_not_pass_for_dynamics(ragged):
    options = {"prepare": "seasonal,detrend", "draws": 99}
    found = [noise(seed, ragged).cmfm.white_noise_test(**options).p_value for seed in range(20)]
    assert 0.3 < np.mean(found) < 0.7
    assert anomalies(noise(0, ragged)).cmfm.white_noise_test(draws=99).p_value == 0.01


def test_residuals_and_the_rank_test_allow_for_what_was_learned():
    walk = xr.DataArray(np.sin(np.arange(60) * 0.7), dims="time")
    panels = [noise(seed) + 3 * walk for seed in range(9)]
    fits = [panel.cmfm.fit(rank="test", prepare="seasonal") for panel in panels]
    assert np.median([fit.factors[0].size for fit in fits]) == 1
    residuals = [fit.cmfm.residuals(panel) for fit, panel in zip(fits, panels, strict=True)]
    assert np.median([own.cmfm.white_noise_test(draws=99).p_value for own in residuals]) > 0.1


@pytest.mark.parametrize("ragged", [False, True])
def test_the_test_out_of_core(ragged):
    raw = levels(600, rows=5, cols=4)
    if ragged:
        raw[:100, 0] = np.nan
    options = {"prepare": "seasonal,detrend", "draws": 19}
    found = raw.chunk(time=50).cmfm.white_noise_test(memory="8MB", **options)
    xr.testing.assert_allclose(found, raw.cmfm.white_noise_test(**options))


@pytest.mark.parametrize("chunks", [None, 11])
def test_cross_validation_learns_from_the_training_spans_alone(chunks):
    raw = levels(74)
    columns = [indicators(raw["time.month"]), np.arange(74)]
    given = raw if chunks is None else raw.chunk(time=chunks)
    options = {"rank": 2, "method": "pca", "standardize": True}
    memory = None if chunks is None else "2MB"
    scores = given.cmfm.cross_validate(
        {"m": options}, folds=3, prepare="seasonal,detrend,diff(2)", memory=memory
    )
    for fold, test in enumerate(np.array_split(np.arange(2, 74), 3)):
        known = ~np.isin(np.arange(74), test)
        anomaly = regressed(raw, columns, known)
        training = diff(anomaly.where(xr.DataArray(known, dims="time")), 2)
        # Each span has a moment of its own.
        scaled = ((training - training.mean("time")) / training.std("time")).values
        spans = [s[~np.isnan(s[:, 0, 0])] for s in (scaled[: test[0]], scaled[test[0] :])]
        rows, cols = (
            np.linalg.eigh(sum(np.einsum(sums, s, s) / len(s) for s in spans if len(s)))[1][:, -2:]
            for sums in ("tij,tkj->ik", "tij,tik->jk")
        )
        held = ((diff(anomaly, 2) - training.mean("time")) / training.std("time")).values[test]
        left = held - rows @ rows.T @ held @ cols @ cols.T
        found = scores.isel(model=0, fold=fold)
        np.testing.assert_allclose([found.rss, found.tss], [(left**2).sum(), (held**2).sum()])


def test_cross_validation_of_models_with_other_steps():
    steps = {"indicator": {"i000": "diff(3)", "i001": "seasonal"}}
    models = {"own": {"prepare": steps}, "changes": {}, "tested": {"rank": "test"}}
    with pytest.warns(xcmfm.CMFMWarning, match="differ in prepare"):
        scores = levels().cmfm.cross_validate(
            models, folds=3, rank=1, prepare="seasonal", missing="raise"
        )
    assert ((scores.rss_ratio[:2] > 0.5) & (scores.rss_ratio[:2] < 1)).all()
    # Levels persist in every direction, so the test takes them all and leaves only rounding.
    assert scores.n_factors.sel(model="tested") == levels()[0].size
    assert float(scores.rss_ratio.sel(model="tested")) == pytest.approx(0, abs=1e-12)
    with pytest.raises(xcmfm.CMFMError, match=r"In model 'bad'.*not a step"):
        levels().cmfm.cross_validate({"bad": {"prepare": "dif"}})
