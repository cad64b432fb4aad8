import numpy as np
import pytest
from scipy.linalg import block_diag

from xcmfm.core.eigen import eigen


def with_spectrum(values, seed=0):
    basis = np.linalg.qr(np.random.default_rng(seed).standard_normal((len(values),) * 2))[0]
    return basis * values @ basis.T


MATRICES = {
    "small": with_spectrum(np.arange(5.0)),
    "distinct": with_spectrum(np.arange(60.0)),
    "indefinite": with_spectrum(np.linspace(-90, 1, 40)),
    "repeated": with_spectrum(np.repeat([1.0, 2, 5], [34, 3, 3])),
    "low rank": with_spectrum(np.r_[np.zeros(37), 1e-6, 1e-3, 1]),
    "steep": with_spectrum(np.logspace(-12, 0, 50)),
    "equal blocks": block_diag(*[with_spectrum(np.arange(20.0))] * 2),
    "diagonal": np.diag(np.arange(30.0)),
    "zero": np.zeros((30, 30)),
}


@pytest.mark.parametrize("name", MATRICES)
@pytest.mark.parametrize("scale", [1e-80, 1, 1e80])
@pytest.mark.parametrize("tridiagonal", [False, True])
def test_values_and_leading_vectors(name, scale, tridiagonal, monkeypatch):
    if tridiagonal:
        monkeypatch.setattr("xcmfm.core.eigen._SHARED_FROM_SIZE", 2)
    matrix = MATRICES[name]
    values, leading = eigen(matrix * scale)
    expected = np.linalg.eigvalsh(matrix)[::-1]
    np.testing.assert_allclose(values / scale, expected, atol=1e-12)
    for count in (0, 1, 4, len(matrix)):
        vectors = leading(count)
        np.testing.assert_allclose(vectors.T @ vectors, np.eye(count), atol=1e-11)
        np.testing.assert_allclose(matrix @ vectors, vectors * expected[:count], atol=1e-11)
