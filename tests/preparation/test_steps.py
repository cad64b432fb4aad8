"""Each step gives the fit of data that was prepared by hand."""

import pickle

import numpy as np
import pytest
import xarray as xr

import xcmfm
from tests.preparation.by_hand import BY_HAND, anomalies, diff, levels, prepared_by
from tests.support import METHODS, MODELS, CountingSource, assert_same_fit, no_computing, with_gaps
from xcmfm.result.matching import match
from xcmfm.result.preparation import own_preparation, raw_tail
from xcmfm.result.reading import read_result


@pytest.mark.parametrize("chunks", [None, (7, 4, 3)])
@pytest.mark.parametrize("steps", BY_HAND)
def test_a_step_gives_the_fit_of_data_prepared_by_hand(steps, chunks):
    raw = levels()
    given = raw if chunks is None else raw.chunk(dict(zip(raw.dims, chunks, strict=True)))
    fit = given.cmfm.fit(rank=2, prepare=steps, standardize=True)
    by_hand = BY_HAND[steps](raw).dropna("time")
    assert_same_fit(fit.sel(time=by_hand.time), by_hand.cmfm.fit(rank=2, standardize=True))
    assert fit.sizes["time"] == len(raw)
    assert fit.factors.drop_sel(time=by_hand.time).isnull().all()
    assert float(fit.missing_fraction) == 0
    np.testing.assert_allclose(fit.cmfm.transform(given), fit.factors, atol=1e-9)


@pytest.mark.parametrize("steps", BY_HAND)
def test_a_step_goes_through_gaps(steps):
    raw = with_gaps(levels(120), 0.04)
    raw[:, 0, 0] = raw[:40, 1] = raw[50] = np.nan
    fit = raw.cmfm.fit(rank=2, prepare=steps.split(","), missing="mean")
    by_hand = BY_HAND[steps](raw)
    assert_same_fit(fit, by_hand.cmfm.fit(rank=2, missing="mean"))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("model", MODELS)
def test_every_model_and_method(model, method):
    raw, options = levels(rows=12, cols=9), {**MODELS[model], "method": method}
    fit = raw.cmfm.fit(prepare="diff,seasonal", **options)
    by_hand = anomalies(raw.diff("time")).cmfm.fit(**options)
    assert_same_fit(fit.isel(time=slice(1, None)), by_hand)


@pytest.mark.parametrize("chunks", [(1, -1, -1), (-1, 1, 1), (5, 2, -1), ((70, 1, 1), -1, -1)])
def test_any_chunks(chunks):
    raw, steps = with_gaps(levels(), 0.02), "log,diff,seasonal,detrend,diff(7)"
    lazy = raw.chunk(dict(zip(raw.dims, chunks, strict=True)))
    fit, expected = (own.cmfm.fit(rank=2, prepare=steps, missing="mean") for own in (lazy, raw))
    xr.testing.assert_allclose(fit, expected, atol=1e-9)
    with no_computing():
        residuals = fit.cmfm.residuals(lazy)
    xr.testing.assert_allclose(residuals, fit.cmfm.residuals(raw))


@pytest.mark.parametrize("steps", ["log,diff", "seasonal,detrend"])
def test_one_more_read(steps):
    raw = levels()
    plain, prepared = CountingSource(raw, (10, 3, 4)), CountingSource(raw, (10, 3, 4))
    passes = plain.panel.cmfm.fit(rank=2).n_passes
    assert prepared.panel.cmfm.fit(rank=2, prepare=steps).n_passes == passes + 1
    assert prepared.reads == plain.reads + 1


def test_no_room_for_a_copy():
    raw = levels(600, rows=30, cols=20)
    fit = raw.cmfm.fit(rank=2, prepare="diff,seasonal", memory="8MB")
    assert_same_fit(fit, raw.cmfm.fit(rank=2, prepare="diff,seasonal"))


def test_a_stacked_side():
    raw, dims = levels(), ("time", ("country", "indicator"))
    fit = raw.cmfm.fit(rank=(2, 1), dims=dims, prepare={"indicator": {"i001": "diff"}})
    by_hand = raw.where(raw.indicator != "i001", diff(raw))
    assert_same_fit(fit, by_hand.cmfm.fit(rank=(2, 1), dims=dims))
    xr.testing.assert_allclose(prepared_by(fit, raw), by_hand)


@pytest.mark.parametrize("steps", ["seasonal", "detrend", "log,seasonal,detrend", "log,diff"])
def test_a_constant_series_stays_constant(steps):
    raw = levels(2400, rows=3, cols=3)
    raw[:, 0, 0] = 271.35
    with pytest.warns(xcmfm.CMFMWarning, match="1 series are constant"):
        raw.cmfm.fit(rank=1, prepare=steps, standardize=True)


@pytest.mark.parametrize("nothing", [None, [], "", "none", {}, {"indicator": {"i000": 1}}])
def test_no_steps_is_a_plain_fit(nothing):
    raw = levels()
    xr.testing.assert_identical(raw.cmfm.fit(prepare=nothing), raw.cmfm.fit())


def test_the_data_is_not_changed():
    raw = levels()
    raw.cmfm.fit(prepare="log,diff,seasonal").cmfm.residuals(raw)
    xr.testing.assert_identical(raw, levels())


def test_offsets_go_on_past_the_last_step():
    whole = levels(84)
    fit = whole[:72].cmfm.fit(rank=2, prepare="log,seasonal,detrend,diff")
    result, everything = read_result(fit), (slice(None),) * 3
    ahead = pickle.loads(pickle.dumps(own_preparation(result, ahead=12)))
    expected = diff(np.log(whole)) - prepared_by(fit, whole)
    np.testing.assert_allclose(ahead.offsets(everything), expected, atol=1e-12)
    turned = match(result, whole[30:80, ::-1], sort=True).preparation(ahead=4)
    box = slice(40, 54), slice(1, 3), slice(0, 4)
    np.testing.assert_allclose(turned.offsets(box), expected[30:, ::-1][box], atol=1e-12)


def test_the_tail_reaches_back_to_each_series_last_values():
    raw = levels()
    raw[-9:, 0, 0] = raw[-2, 1, 1] = raw[:, 2, 2] = np.nan
    tail = raw_tail(read_result(raw.cmfm.fit(rank=1, prepare="diff(4)")))
    known = ~np.isnan(tail)
    np.testing.assert_array_equal(tail[known], raw.values[-len(tail) :][known])
    for turn in range(4):
        assert known[turn::4].any(axis=0).sum() == raw[0].size - 1
    assert len(raw_tail(read_result(levels().cmfm.fit(rank=1, prepare="diff(4)")))) == 4
