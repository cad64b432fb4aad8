import numpy as np
import pytest
import xarray as xr
from scipy.linalg import orth, orthogonal_procrustes

import xcmfm
from tests.support import GROUPS, MODELS, macro, with_gaps


@pytest.mark.parametrize("missing", [0, 0.3])
def test_standard_errors_match_the_spread_over_new_samples(missing):
    constraints = {"row": "row_group", "col": "col_group"}
    errors, estimated = [], []
    for seed in range(40):
        truth = xcmfm.simulate(200, 12, 8, rank=2, seed=seed, loading_seed=1, missing=missing)
        fit = truth.panel.cmfm.fit(constraints, rank=2)
        target, loadings = orth(truth.row_loadings), fit.row_loadings.values
        errors.append((loadings - target @ orthogonal_procrustes(target, loadings)[0]) ** 2)
        if seed < 4:
            estimated.append(truth.panel.cmfm.bootstrap(fit, draws=20).row_loadings_stderr ** 2)
    assert np.sqrt(np.mean(estimated) / np.mean(errors)) == pytest.approx(1, abs=0.25)


def test_no_false_pair_forms_where_blocks_meet():
    """Blocks of one step would destroy the dynamics if steps, and not pairs, were drawn."""
    panel = xcmfm.simulate(400, seed=1).panel
    fit = panel.cmfm.fit(rank=(3, 2))
    errors = [panel.cmfm.bootstrap(fit, draws=40, block=n).row_loadings_stderr for n in (1, 8)]
    assert float(errors[0].mean() / errors[1].mean()) == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("name", MODELS)
def test_every_model_reloaded_rotated_and_reordered(panel, name, tmp_path):
    fit = panel.cmfm.fit(**MODELS[name], standardize=True, weights={"country": "gdp"}).cmfm.rotate()
    expected = panel.cmfm.bootstrap(fit, draws=8, level=0.9)
    fit.cmfm.save(tmp_path / "fit.nc")
    other = panel[::-1, ::-1].reset_coords(drop=True).chunk(time=13)
    found = other.cmfm.bootstrap(xcmfm.load(tmp_path / "fit.nc"), draws=8, level=0.9)
    xr.testing.assert_allclose(found, expected, atol=1e-7)
    reach = expected.col_loadings_upper - fit.col_loadings
    xr.testing.assert_allclose(reach, 1.6448536 * expected.col_loadings_stderr)


def test_a_free_loading_that_was_never_observed_has_no_interval(panel):
    panel = with_gaps(panel)
    panel[:, 0] = np.nan
    free, grouped = (
        panel.cmfm.bootstrap(panel.cmfm.fit(spec, rank=2), draws=5) for spec in (None, GROUPS)
    )
    assert (
        free.row_loadings_lower.isnull().any("row_factor").values.tolist() == [True] + [False] * 11
    )
    assert grouped.row_loadings_lower.notnull().all()


def test_other_data_is_refused(panel):
    fit = panel.cmfm.fit(rank=2)
    for data in (panel[:50], macro(seed=1)):
        with pytest.raises(xcmfm.CMFMError, match="needs the data that was fitted"):
            data.cmfm.bootstrap(fit)
    with pytest.raises(xcmfm.CMFMError, match="level is 95"):
        panel.cmfm.bootstrap(fit, level=95)


def test_loadings_that_fill_their_span_have_no_width():
    panel = macro()
    fit = panel.cmfm.fit(GROUPS, rank=(4, 2)).cmfm.rotate()
    intervals = panel.cmfm.bootstrap(fit, draws=5)
    np.testing.assert_array_equal(intervals.row_loadings_stderr, 0)
    np.testing.assert_array_equal(intervals.row_loadings_lower, fit.row_loadings)
    assert (intervals.col_loadings_stderr > 1e-4).all()
