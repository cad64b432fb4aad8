import numpy as np
import pytest
import xarray as xr

from xcmfm.constraints import build_basis
from xcmfm.panel.labels import Axis


@pytest.fixture
def build():
    """build(spec, **coords): the basis on a dimension "firm" that has those coordinates."""

    def build(spec, /, **coords):
        data = xr.Dataset(coords={name: ("firm", values) for name, values in coords.items()})
        return build_basis(spec, Axis.of(data, "firm"))

    return build


@pytest.fixture
def assert_span():
    """assert_span(basis, columns): it has full rank, and spans exactly what the columns do."""

    def assert_span(basis, columns, atol=1e-9):
        expected = np.column_stack(columns).astype(float)
        assert basis.matrix.shape[1] == np.linalg.matrix_rank(expected) == len(set(basis.names))
        q = np.linalg.qr(basis.matrix)[0]
        np.testing.assert_allclose(q @ q.T, expected @ np.linalg.pinv(expected), atol=atol)

    return assert_span
