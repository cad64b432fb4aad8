"""Series that start late or stop early, among long ones."""

import numpy as np
import pytest
import xarray as xr

import xcmfm


@pytest.mark.parametrize("seen", [slice(50, 60), slice(20, 30)], ids=["late", "stopped"])
def test_intervals_allow_for_a_drift_learned_from_ten_values(seen):
    rng = np.random.default_rng(0)
    changes = rng.normal(size=(65, 40, 20)) + rng.normal(size=(40, 20))
    walks = xr.DataArray(changes.cumsum(axis=0), dims=("time", "row", "col"))
    panel = walks[:60].copy()
    panel[: seen.start, :20] = panel[seen.stop :, :20] = np.nan
    found = panel.cmfm.fit(rank=1, prepare="diff", missing="mean").cmfm.predict(panel, 5)
    covered = ((found.lower <= walks) & (walks <= found.upper))[:, :20].mean(["row", "col"])
    assert 0.9 < covered[0] < 0.99
    assert 0.9 < covered[-1] < 0.99


@pytest.mark.filterwarnings("ignore:.* series are constant")
@pytest.mark.parametrize(("prepare", "count"), [(None, 1), ("diff", 2), ("seasonal(4)", 4)])
def test_too_few_values_to_show_any_error_give_no_bounds(prepare, count):
    panel = xcmfm.simulate(60).panel
    panel[:-count, 0, 0], panel[:, 1, 1] = np.nan, 7
    found = panel.cmfm.fit(rank=2, prepare=prepare).cmfm.predict(panel, 2)
    for bound in (found.lower, found.upper):
        np.testing.assert_array_equal(bound[:, 0, 0], [*panel[:, 0, 0].values, np.nan, np.nan])
        np.testing.assert_allclose(bound[:, 1, 1], 7)
    assert found.prediction[-2:, 0, 0].notnull().all()
