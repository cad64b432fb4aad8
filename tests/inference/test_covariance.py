import numpy as np
import pytest
import xarray as xr

from tests.reference import indicator
from tests.support import CountingSource, centered, with_gaps

backends = pytest.mark.parametrize("chunks", [None, {"time": 2}, {"time": 25, "country": 5}])


@backends
def test_each_entry_pairs_an_earlier_series_with_a_later_one(panel, chunks):
    found = (panel.chunk(chunks) if chunks else panel).cmfm.lagged_covariance([1, 3])
    data = centered(panel)
    entry = found.sel(
        lag=3, country="c001", indicator="i002", country_lead="c004", indicator_lead="i000"
    )
    assert float(entry) == pytest.approx(
        sum(data[t, 1, 2] * data[t + 3, 4, 0] for t in range(57)) / 57
    )
    assert found.shape == (2, 12, 9, 12, 9)


@backends
def test_projected_standardized_and_with_gaps(panel, chunks):
    panel = with_gaps(panel)
    panel[0] = panel[:, 3, 3] = np.nan
    lazy = panel.chunk(chunks) if chunks else panel
    found = lazy.cmfm.lagged_covariance(1, {"country": "region"}, standardize=True)
    basis = indicator(panel.region) / np.sqrt(3)
    data = basis.T @ ((panel - panel.mean("time")) / panel.std("time")).fillna(0).values[1:]
    expected = np.einsum("tai,tbj->aibj", data[:-1], data[1:]) / 58
    np.testing.assert_allclose(found[0], expected, atol=1e-12)
    assert found.row_basis.values.tolist() == ["east", "north", "south", "west"]


def test_squaring_it_gives_the_fits_eigenvalues(panel):
    omega = panel.cmfm.lagged_covariance(2).values
    values = np.linalg.eigvalsh(np.einsum("haibj,hcibj->ac", omega, omega))[::-1]
    np.testing.assert_allclose(panel.cmfm.fit(lags=2).row_eigenvalues, values)


def test_the_mean_is_taken_in_a_pass_of_its_own(panel):
    source = CountingSource(panel, (10, 12, 9))
    found = source.panel.cmfm.lagged_covariance().compute()
    xr.testing.assert_allclose(found, panel.cmfm.lagged_covariance())
    assert source.reads == 2
