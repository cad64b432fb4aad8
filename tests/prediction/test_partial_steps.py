"""Steps whose observed cells say little of some factor."""

import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

import xcmfm
from tests.support import CountingSource
from xcmfm import CMFMWarning


@pytest.fixture(scope="module")
def polls():
    """The first three items, which come out early, barely see the second factor."""
    rng = np.random.default_rng(0)
    factors = lfilter([1], [1, -0.7], rng.normal(size=(420, 2)), axis=0)
    loadings = np.array([[1, 0.05], [1, -0.05], [1, 0], [0, 1], [0, 1], [0, 1]])
    values = (factors @ loadings.T)[:, None, :] + rng.normal(size=(420, 4, 6))
    return xr.DataArray(values, {"time": range(420), "land": list("ABCD"), "item": list("pqrxyz")})


def early(panel, steps=1):
    known = panel.copy()
    known[-steps:, :, 3:] = np.nan
    return known


def test_forecasts_from_a_partly_released_step_cover(polls):
    fit, inside = polls[:300].cmfm.fit(rank=(1, 2)), []
    for end in range(300, 420, 2):
        ahead = fit.cmfm.forecast(1, data=early(polls[:end]))
        inside.append(((ahead.lower <= polls[end]) & (polls[end] <= ahead.upper))[..., 3:])
    assert 0.92 < np.mean(inside) < 0.98


@pytest.mark.parametrize("dynamics", ["var", "ar"])
def test_the_unseen_factor_is_carried_from_the_step_before(polls, dynamics, tmp_path):
    early(polls).cmfm.fit(rank=(1, 2)).cmfm.save(tmp_path / "fit.nc")
    fit = xcmfm.load(tmp_path / "fit.nc")
    ahead = fit.cmfm.forecast(1, dynamics=dynamics)
    xr.testing.assert_allclose(ahead, fit.cmfm.forecast(1, dynamics=dynamics, data=early(polls)))
    before = fit.cmfm.forecast(2, dynamics=dynamics, data=polls[:-1]).isel(time=[1])
    whole = fit.cmfm.forecast(1, dynamics=dynamics, data=polls)
    widths = [(found.upper - found.lower).values[0] for found in (ahead, before, whole)]
    np.testing.assert_allclose(widths[0][:, 3:], widths[1][:, 3:], rtol=0.04)
    np.testing.assert_allclose(widths[0][:, :3], widths[2][:, :3], rtol=0.04)


def test_the_stored_edge_is_the_same_for_any_chunks_and_only_for_its_own_steps(polls):
    known = early(polls, 2)
    fit = known.cmfm.fit(rank=(1, 2))
    np.testing.assert_array_equal(fit.last_observed, known[-8:].notnull())
    xr.testing.assert_allclose(CountingSource(known, (83, 3, 4)).panel.cmfm.fit(rank=(1, 2)), fit)
    assert "last_observed" not in polls.cmfm.fit(rank=(1, 2))
    cut = fit.isel(time=slice(400))
    xr.testing.assert_equal(cut.cmfm.forecast(1), cut.drop_vars("last_observed").cmfm.forecast(1))


@pytest.mark.parametrize("chunks", [None, {"time": 100}, {"item": 2}], ids=str)
def test_impute_warns_where_it_is_worse_than_the_mean(polls, chunks):
    fit, known = polls.cmfm.fit(rank=(1, 2)), early(polls, 100)
    with pytest.warns(CMFMWarning, match="barely determine.*xcmfm predict"):
        filled = fit.cmfm.impute(known.chunk(chunks) if chunks else known).compute()
    errors = [
        ((fill - polls)[-100:, :, 3:] ** 2).mean()
        for fill in (filled, known.fillna(fit.center), fit.cmfm.predict(known).prediction)
    ]
    assert errors[0] > 3 * errors[1]
    assert errors[2] < 1.05 * errors[1]


def test_impute_is_quiet_where_one_cell_of_each_kind_is_left(polls):
    known = polls.where(polls["item"].isin(["p", "x"]))
    filled = polls.cmfm.fit(rank=(1, 2)).cmfm.impute(known)
    assert ((filled - polls) ** 2).mean() < ((known.fillna(0) - polls) ** 2).mean()
