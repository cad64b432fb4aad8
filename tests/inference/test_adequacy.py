import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter
from scipy.stats import binom

import xcmfm
from tests.reference import indicator
from tests.support import GROUPS, centered, macro, with_gaps


def literal_statistic(data, lags):
    steps = len(data)
    gram = np.einsum("sij,tij->st", data, data)
    np.fill_diagonal(gram, 0)
    sums = gram.sum(axis=1)
    gram += sums.sum() / ((steps - 1) * (steps - 2)) - np.add.outer(sums, sums) / (steps - 2)
    np.fill_diagonal(gram, 0)
    return sum((gram[:-h, :-h] * gram[h:, h:]).sum() / (steps - h) ** 2 for h in lags)


def test_statistics_against_their_formula(panel):
    data = centered(panel)
    found = panel.cmfm.white_noise_test(lags=[1, 3])
    assert float(found.statistic) == pytest.approx(literal_statistic(data, [1, 3]))
    rows, cols = (h @ np.linalg.pinv(h) for h in map(indicator, (panel.region, panel.category)))
    left = [data - rows @ data @ cols, data - rows @ data, data - data @ cols]
    found = panel.cmfm.constraint_test(GROUPS, lags=2)
    assert found.part.values.tolist() == ["all", "country", "indicator"]
    np.testing.assert_allclose(found.statistic, [literal_statistic(x, [1, 2]) for x in left])


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize(
    ("shape", "chunks", "memory"),
    [((150, 12, 9), (20, 12, 9), "1MB"), ((20, 60, 40), (20, 20, 10), "2.2MB")],
    ids=["long", "wide"],
)
def test_tiles_and_slabs_give_the_same_draws(shape, chunks, memory, gaps):
    panel = macro(*shape)
    panel = panel.copy(data=np.random.default_rng(0).standard_normal(shape))
    panel = with_gaps(panel) if gaps else panel
    lazy = panel.chunk(dict(zip(panel.dims, chunks, strict=True)))
    for test, arguments in ((xcmfm.white_noise_test, ()), (xcmfm.constraint_test, (GROUPS,))):
        found = test(lazy, *arguments, lags=2, draws=99, memory=memory)
        xr.testing.assert_allclose(found, test(panel, *arguments, lags=2, draws=99))


@pytest.mark.parametrize(
    ("shape", "options", "late"),
    [
        ((80, 15, 9), {}, False),
        ((80, 15, 9), {"volatility": 0.7}, False),
        ((40, 15, 6), {"missing": 0.1}, False),
        ((30, 16, 100), {}, False),
        ((30, 16, 40), {}, True),
    ],
    ids=["plain", "volatile", "gaps", "wide", "wide with late starts"],
)
def test_true_nulls_have_uniform_p_values(shape, options, late):
    runs, found = 60, []
    for seed in range(runs):
        truth = xcmfm.simulate(*shape, design="case1", seed=seed, **options)
        panel = truth.panel
        if late:
            panel[:15, ::3] = np.nan
        constraints = {"row": truth.row_constraint, "col": "col_group"}
        parts = panel.cmfm.constraint_test(constraints, draws=99, seed=seed).p_value.values
        white = (panel - truth.signal).cmfm.white_noise_test(draws=99, seed=seed)
        found.append([*parts, float(white.p_value)])
    assert ((np.array(found) <= 0.05).sum(axis=0) <= binom.ppf(0.9995, runs, 0.05)).all()
    np.testing.assert_allclose(np.mean(found, axis=0), 0.505, atol=3.5 * (12 * runs) ** -0.5)


def test_the_wrong_side_is_the_one_rejected():
    truth = xcmfm.simulate(design="case1")
    found = truth.panel.cmfm.constraint_test(
        {"row": truth.row_constraint[:, :9], "col": "col_group"}
    )
    assert found.p_value.sel(part=["all", "row"]).values.tolist() == [0.001, 0.001]
    assert float(found.p_value.sel(part="col")) > 0.01


@pytest.mark.parametrize("missing", [0, 0.1])
def test_rounding_error_is_no_evidence(missing):
    panel = xcmfm.simulate(noise=0).signal
    panel = panel.where(panel.time > panel.time[3]) if missing else panel
    assert (panel.cmfm.constraint_test({"row": "row_group"}).p_value == 1).all()


def test_the_seed_alone_decides_the_draws():
    truth = xcmfm.simulate(50)
    noise = truth.panel - truth.signal
    values = [float(noise.cmfm.white_noise_test(seed=seed).p_value) for seed in (0, 0, 1, 2)]
    assert values[0] == values[1]
    assert len(set(values)) > 1


def far_products(data):
    """The statistic of 60 steps at lags 1 and 2, from steps that are a block of 4 apart or more."""
    far = abs(np.subtract.outer(np.arange(60), np.arange(60))) >= 4
    gram = np.einsum("sij,tij->st", data, data) * far
    shift = (gram.sum(axis=1) - gram.sum() / (2 * 59)) / 58 / (1 - 6 / 60)
    gram = (gram - np.add.outer(shift, shift)) * far
    return sum((gram[:-h, :-h] * gram[h:, h:]).sum() / (60 - h) ** 2 for h in (1, 2))


def test_shares_against_their_formula(panel):
    data = centered(panel)
    rows, cols = (h @ np.linalg.pinv(h) for h in map(indicator, (panel.region, panel.category)))
    inside = [far_products(x) for x in (rows @ data @ cols, rows @ data, data @ cols)]
    found = panel.cmfm.constraint_test(GROUPS, lags=2)
    np.testing.assert_allclose(found.share_outside, 1 - inside / far_products(data))
    narrow = panel.cmfm.constraint_test(GROUPS, lags=2, level=0.5)
    assert (found.share_outside_lower < narrow.share_outside_lower).all()
    assert (narrow.share_outside_upper < found.share_outside_upper).all()


@pytest.mark.parametrize("missing", [0, 0.2])
def test_the_share_is_near_the_true_one(missing):
    truth = xcmfm.simulate(600, design="case1", missing=missing)
    short = truth.row_constraint.values[:, :9]
    loadings = np.kron(truth.row_loadings.values, truth.col_loadings.values)
    ar = truth.persistence.values.ravel()
    covariance = (loadings * ar / (1 - ar**2)) @ loadings.T
    basis = np.kron(short, np.eye(20))
    expected = 1 - ((basis.T @ covariance @ basis) ** 2).sum() / (covariance**2).sum()
    found = truth.panel.cmfm.constraint_test({"row": short, "col": "col_group"}, draws=199)
    row, col = found.sel(part="row"), found.sel(part="col")
    assert row.share_outside_lower < expected < row.share_outside_upper
    assert row.share_outside_upper - row.share_outside_lower < 0.2
    assert col.share_outside_upper < 0.02


def test_noise_that_persists_does_not_inflate_the_share():
    panel = macro(300, 16, 20)
    noise = np.random.default_rng(0).standard_normal((320, 16, 20))
    noise = lfilter([1], [1, -0.5], noise, axis=0)[20:]
    found = panel.copy(data=noise).cmfm.constraint_test({"country": "region"}, draws=199)
    # Four directions of sixteen hold a quarter of the covariance.
    assert found.share_outside_lower[0] < 0.75 < found.share_outside_upper[0] < 0.85


def test_without_lagged_covariance_any_share_is_possible():
    truth = xcmfm.simulate(50)
    found = (truth.panel - truth.signal).cmfm.constraint_test({"row": "row_group"}).isel(part=0)
    assert (found.share_outside_lower, found.share_outside_upper) == (0, 1)


def test_refusals(panel):
    with pytest.raises(xcmfm.CMFMError, match="no constraints to test"):
        panel.cmfm.constraint_test({})
    with pytest.raises(xcmfm.CMFMError, match="draws is 0"):
        panel.cmfm.white_noise_test(draws=0)
    with pytest.raises(xcmfm.CMFMError, match="fewer draws"):
        panel.cmfm.white_noise_test(draws=10**12)
    with pytest.raises(xcmfm.CMFMError, match="at least 10 observed steps"):
        panel[:8].cmfm.white_noise_test()
