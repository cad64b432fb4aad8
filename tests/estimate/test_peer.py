"""Agreement with mavats, an independent implementation."""

import numpy as np
import pytest
from scipy.linalg import null_space

import xcmfm
from tests.reference import indicator
from tests.support import GROUPS, TERMS, macro

mavats = pytest.importorskip("mavats")


@pytest.fixture(params=["numpy", "dask"])
def panel(request):
    data = macro(80)
    return data.chunk(time=13, indicator=4) if request.param == "dask" else data


def assert_same_signal(fit, theirs, atol=1e-9):
    np.testing.assert_allclose(fit.cmfm.reconstruct(), theirs.signal, atol=atol, rtol=0)


def bases(panel):
    return {
        "row_constraints": indicator(panel.region),
        "column_constraints": indicator(panel.category),
    }


@pytest.mark.parametrize("rank", [(3, 2), None])
def test_unconstrained(panel, rank):
    # On an odd side the ratio rule's bound differs: the paper rounds half of it up, mavats down.
    panel = panel if rank else panel[:, :, :8]
    theirs = mavats.fit_lagged_factor(panel.values, rank, lags=2, center=True)
    assert_same_signal(panel.cmfm.fit(rank=rank or "ratio", lags=2), theirs)


@pytest.mark.parametrize("center", [True, False])
def test_constrained(panel, center):
    theirs = mavats.fit_constrained_factor(panel.values, (3, 2), **bases(panel), center=center)
    assert_same_signal(panel.cmfm.fit(GROUPS, rank=(3, 2), center=center), theirs)


@pytest.mark.parametrize(
    ("interactions", "remainder"), [(True, (3, 1)), (False, (3, 1)), (True, (0, 2)), (True, (0, 0))]
)
def test_partial(panel, interactions, remainder):
    theirs = mavats.fit_partial_constrained_factor(
        panel.values,
        **bases(panel),
        row_ranks=(2, remainder[0]),
        column_ranks=(2, remainder[1]),
        interactions=interactions,
        center=True,
    )
    fit = panel.cmfm.fit(GROUPS, rank=2, remainder=remainder, interactions=interactions)
    assert_same_signal(fit, theirs)


def test_partial_with_a_free_side(panel):
    theirs = mavats.fit_partial_constrained_factor(
        panel.values,
        row_constraints=indicator(panel.region),
        row_ranks=(2, 2),
        column_ranks=(3, 0),
        center=True,
    )
    assert_same_signal(panel.cmfm.fit({"country": "region"}, rank=(2, 3), remainder=(2, 0)), theirs)


@pytest.mark.parametrize("kind", ["overlapping", "orthogonal rows", "three terms"])
def test_multi_term(panel, kind):
    pairs = [[indicator(panel[name]) for name in t.constraints.values()] for t in TERMS.values()]
    ranks = [term.rank for term in TERMS.values()]
    if kind == "orthogonal rows":
        pairs[1][0] = null_space(pairs[0][0].T)[:, :3]
    if kind == "three terms":
        rng = np.random.default_rng(0)
        pairs.append([rng.standard_normal((12, 2)), rng.standard_normal((9, 2))])
        ranks = [(1, 1)] * 3
    theirs = mavats.fit_multiterm_constrained_factor(panel.values, pairs, ranks, center=True)
    terms = {
        f"term {n}": xcmfm.Term(dict(zip(GROUPS, pair, strict=True)), rank)
        for n, (pair, rank) in enumerate(zip(pairs, ranks, strict=True))
    }
    assert_same_signal(panel.cmfm.fit(terms=terms), theirs)


@pytest.mark.parametrize("method", ["topup", "tipup"])
@pytest.mark.parametrize("iterate", [False, True])
def test_tensor_estimators(panel, method, iterate):
    theirs = mavats.fit_tensor_factor(
        panel.values, (3, 2), method=method, lags=2, iterative=iterate, center=True
    )
    fit = panel.cmfm.fit(rank=(3, 2), lags=2, method=method, iterate=iterate)
    assert_same_signal(fit, theirs, 1e-6 if iterate else 1e-9)


def test_pca(panel):
    theirs = mavats.fit_alpha_pca(panel.values, (3, 2), center=True)
    assert_same_signal(panel.cmfm.fit(rank=(3, 2), method="pca"), theirs)


def test_iterated_pca(panel):
    theirs = mavats.fit_projected_pca(panel.values, (3, 2), max_iter=500, tol=1e-10, center=True)
    assert_same_signal(panel.cmfm.fit(rank=(3, 2), method="pca", iterate=True), theirs, 1e-6)
