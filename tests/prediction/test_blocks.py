"""A series' estimates do not depend on which other series are worked out beside it."""

import numpy as np
import pytest
import xarray as xr

from tests.support import macro


def gapped(kind):
    panel, rng = macro(70, 6, 4).cumsum("time"), np.random.default_rng(0)
    steps = np.arange(70)[:, None, None]
    if kind == "scattered":
        return panel.where(rng.random(panel.shape) > 0.35)
    # Some series are complete, some start late or end early, and one is quarterly.
    starts, ends = rng.choice([0, 0, 9, 40], (6, 4)), rng.choice([70, 70, 68, 65, 30], (6, 4))
    panel = panel.where((steps >= np.minimum(starts, ends - 25)) & (steps < ends))
    panel[np.arange(70) % 3 < 2, 0, 0] = np.nan
    return panel


@pytest.mark.filterwarnings("ignore::xcmfm.CMFMWarning")  # The fit has much to say of such gaps.
@pytest.mark.parametrize("kind", ["scattered", "staggered"])
@pytest.mark.parametrize("prepare", ["seasonal", "diff", "diff,diff(4)"])
def test_series_alone_get_what_they_get_together(monkeypatch, kind, prepare):
    panel = gapped(kind)
    fit = panel.cmfm.fit(rank=2, prepare=prepare, missing="mean")

    def outputs():
        return fit.cmfm.predict(panel, 3).assign(draws=fit.cmfm.sample(panel, 3, n=2))

    together = outputs()
    monkeypatch.setattr("xcmfm.chunked.by_series._MOST_VALUES", 1)
    xr.testing.assert_allclose(outputs(), together, rtol=1e-6, atol=1e-6)
