"""Every model and method against a literal loop of its equations."""

import numpy as np
import pytest
import xarray as xr
from scipy.linalg import null_space, orth

import xcmfm
from tests import reference
from tests.reference import assert_same_columns, indicator
from tests.support import GROUPS, METHODS, MODELS, TERMS, centered, macro

backends = pytest.mark.parametrize("chunks", [None, (7, 5, 4)], ids=["numpy", "dask"])


def backed(panel, chunks):
    return panel if chunks is None else panel.chunk(dict(zip(panel.dims, chunks, strict=True)))


@backends
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("lags", "listed"), [(1, [1]), (3, [1, 2, 3]), ([1, 4], [1, 4])])
@pytest.mark.parametrize("shape", [(60, 12, 9), (14, 12, 9), (8, 5, 70)], ids=str)
def test_unconstrained_loadings(shape, lags, listed, method, chunks):
    panel = macro(*shape)
    fit = backed(panel, chunks).cmfm.fit(rank=(3, 2), lags=lags, method=method)
    data, eyes = centered(panel), [np.eye(size) for size in shape[1:]]
    rows, cols = reference.constrained(data, *eyes, (3, 2), listed, method)
    assert_same_columns(fit.row_loadings, rows)
    assert_same_columns(fit.col_loadings, cols)
    moment = reference.side_moment(data, eyes[1], eyes[:1], "col", listed, method)
    expected = np.linalg.eigvalsh(moment)[::-1]
    np.testing.assert_allclose(fit.col_eigenvalues[:5], expected[:5], atol=1e-10 * expected[0])


@backends
@pytest.mark.parametrize("method", METHODS)
def test_constraints_that_are_not_orthogonal(panel, method, chunks):
    constraints = {"country": "region + gdp", "indicator": "category"}
    fit = backed(panel, chunks).cmfm.fit(constraints, rank=(3, 2), lags=2, method=method)
    bases = np.column_stack([indicator(panel.region), panel.gdp]), indicator(panel.category)
    rows, cols = reference.constrained(centered(panel), *bases, (3, 2), [1, 2], method)
    assert_same_columns(fit.row_loadings, rows)
    assert_same_columns(fit.col_loadings, cols)
    for side in ("row", "col"):
        product = fit[f"{side}_constraint"].values @ fit[f"{side}_coefficients"].values
        np.testing.assert_allclose(product, fit[f"{side}_loadings"], atol=1e-12)


@pytest.mark.parametrize("side", ["country", "indicator"])
def test_many_groups_are_summed_sparsely(side):
    panel = macro(40, *((400, 5) if side == "country" else (5, 400)))
    codes = np.random.default_rng(0).permutation(400) % 50
    panel = panel.assign_coords(many=(side, codes))
    bases = [indicator(codes) if dim == side else np.eye(panel.sizes[dim]) for dim in GROUPS]
    fit = panel.cmfm.fit({side: "many"}, rank=2, remainder=1, interactions=False)
    chosen = [basis if dim == side else None for dim, basis in zip(GROUPS, bases, strict=True)]
    rows, cols = reference.partial(centered(panel), chosen, (2, 2), (1, 1), interactions=False)
    assert_same_columns(fit.row_loadings, rows)
    assert_same_columns(fit.col_loadings, cols)


@backends
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("shape", [(40, 12, 9), (8, 8, 150)], ids=str)
@pytest.mark.parametrize("name", ["partial", "diagonal", "anchored", "shared side", "own side"])
def test_partial_models(name, shape, method, chunks):
    panel, model = macro(*shape), MODELS[name]
    chunks = chunks and (*chunks[:2], shape[2] // 2)
    fit = backed(panel, chunks).cmfm.fit(**model, method=method)
    specs = model["constraints"]
    bases = [indicator(panel[specs[dim]]) if dim in specs else None for dim in GROUPS]
    interactions = model.get("interactions", True)
    data = centered(panel)
    rows, cols = reference.partial(
        data, bases, (2, 2), model["remainder"], interactions, "anchored" in model, method=method
    )
    assert_same_columns(fit.row_loadings, rows)
    assert_same_columns(fit.col_loadings, cols)
    active = np.equal.outer(np.arange(rows.shape[1]) < 2, np.arange(cols.shape[1]) < 2)
    factors = reference.factors(data, rows, cols, None if interactions else active)
    np.testing.assert_allclose(centered(fit.cmfm.reconstruct()), rows @ factors @ cols.T, atol=1e-8)


@backends
@pytest.mark.parametrize("method", METHODS)
def test_overlapping_terms(panel, method, chunks):
    fit = backed(panel, chunks).cmfm.fit(terms=TERMS, method=method)
    data = centered(panel)
    bases = [[indicator(panel[name]) for name in t.constraints.values()] for t in TERMS.values()]
    found = {"row": [], "col": []}
    for own, rival, term in zip(bases, bases[::-1], TERMS.values(), strict=True):
        for n, side in enumerate(found):
            past = [null_space(rival[1 - n].T)]
            found[side].append(
                reference.loadings(data, orth(own[n]), past, side, term.rank[n], method=method)
            )
    rows, cols = np.hstack(found["row"]), np.hstack(found["col"])
    assert_same_columns(fit.row_loadings, rows)
    assert_same_columns(fit.col_loadings, cols)
    active = np.array([[1, 0, 0], [1, 0, 0], [0, 1, 1]], dtype=bool)
    signal = rows @ reference.factors(data, rows, cols, active) @ cols.T
    np.testing.assert_allclose(centered(fit.cmfm.reconstruct()), signal, atol=1e-8)
    explained = 1 - ((data - signal) ** 2).sum() / (data**2).sum()
    assert float(fit.explained_variance_ratio) == pytest.approx(explained, abs=1e-10)


def test_three_terms_with_one_rival_orthogonal_on_a_single_side():
    """Without noise, each term's true spaces come back, so no rival leaks through."""
    rng = np.random.default_rng(3)
    bases = [[rng.standard_normal((20, 3)), rng.standard_normal((16, 3))] for _ in range(3)]
    bases[2][1] = null_space(bases[0][1].T)[:, :3]
    truths = [[basis @ rng.standard_normal((3, 2)) for basis in pair] for pair in bases]
    values = sum(a @ rng.standard_normal((50, 2, 2)).cumsum(0) @ b.T for a, b in truths)
    panel = xr.DataArray(values, dims=("time", "x", "y"))
    terms = {f"t{n}": xcmfm.Term({"x": a, "y": b}, rank=2) for n, (a, b) in enumerate(bases)}
    fit = panel.cmfm.fit(terms=terms)
    for n, (rows, cols) in enumerate(truths):
        assert xcmfm.subspace_distance(fit.row_loadings[:, 2 * n : 2 * n + 2], rows) < 1e-9
        assert xcmfm.subspace_distance(fit.col_loadings[:, 2 * n : 2 * n + 2], cols) < 1e-9
    np.testing.assert_allclose(fit.cmfm.reconstruct(), panel, atol=1e-8)


@pytest.mark.parametrize("method", METHODS)
def test_iterated_loadings_are_a_fixed_point_of_the_sweep(panel, method):
    fit = panel.cmfm.fit(**MODELS["partial"], method=method, iterate=True)
    rows, cols = fit.row_loadings.values, fit.col_loadings.values
    groups = indicator(panel.region)
    for own, columns in ((orth(groups), slice(2)), (null_space(groups.T), slice(2, 4))):
        through = [cols[:, :2], cols[:, 2:]]
        expected = reference.loadings(centered(panel), own, through, "row", 2, method=method)
        assert_same_columns(rows[:, columns], expected, atol=1e-6)
    assert bool(fit.converged)
    assert int(fit.n_iterations) > 1


@backends
@pytest.mark.parametrize("center", [True, False])
@pytest.mark.parametrize("standardize", [True, False])
def test_preparation(panel, center, standardize, chunks):
    weights = {"country": panel.gdp, "indicator": panel.source / 10}
    fit = backed(panel, chunks).cmfm.fit(
        {"country": "region"}, rank=2, center=center, standardize=standardize, weights=weights
    )
    left, right = (values.values for values in weights.values())
    mean = panel.values.mean(axis=0) * center
    scale = panel.values.std(axis=0) if standardize else np.ones(mean.shape)
    data = (panel.values - mean) / scale * np.outer(left, right)
    basis = indicator(panel.region) * left[:, None]
    rows, cols = reference.constrained(data, basis, np.eye(9), (2, 2))
    assert_same_columns(fit.row_loadings * left[:, None], rows)
    assert_same_columns(fit.col_loadings * right[:, None], cols)
    np.testing.assert_allclose(fit.center, mean, atol=1e-12)
    np.testing.assert_allclose(fit.scale, scale)
    prepared_signal = rows @ rows.T @ data @ cols @ cols.T
    signal = mean + scale * prepared_signal / np.outer(left, right)
    np.testing.assert_allclose(fit.cmfm.reconstruct(), signal, atol=1e-8)
    np.testing.assert_allclose(fit.residual_variance, ((panel - signal) ** 2).mean("time"))
    explained = (prepared_signal**2).sum() / (data**2).sum()
    assert float(fit.explained_variance_ratio) == pytest.approx(explained)


@backends
@pytest.mark.parametrize("constraints", [None, {"lat": "poly(lat, 2)"}])
def test_the_poles_get_their_signal_without_a_weight(constraints, chunks):
    lat = np.linspace(90, -90, 7)
    rng = np.random.default_rng(0)
    rows, cols = np.column_stack([1 + lat / 100, (lat / 90) ** 2]), rng.standard_normal((8, 2))
    values = 280 + rows @ rng.standard_normal((30, 2, 2)).cumsum(0) @ cols.T
    panel = xr.DataArray(values, {"lat": lat.astype("float32")}, ("time", "lat", "lon"))
    fit = backed(panel, chunks).cmfm.fit(constraints, rank=2, weights="coslat")
    np.testing.assert_allclose(fit.cmfm.reconstruct(), panel, atol=1e-8)
    cosines = np.cos(np.deg2rad(lat))[:, None]
    loadings = fit.row_loadings.values
    np.testing.assert_allclose(loadings.T @ (cosines * loadings), np.eye(2), atol=1e-12)


@pytest.mark.parametrize(
    ("shape", "groups", "model", "count"),
    [
        ((107, 14, 10), (None, None), {"rank": (6, 5)}, 134),
        ((107, 14, 10), (6, 5), {"rank": (6, 5)}, 61),
        ((107, 14, 10), (6, 5), {"rank": (6, 5), "remainder": (6, 5)}, 134),
        ((40, 16, 200), (None, 51), {"rank": (4, 10)}, 574),
        (
            (40, 16, 200),
            (None, 51),
            {"rank": (4, 10), "remainder": (4, 2), "interactions": False},
            936,
        ),
    ],
)
def test_parameter_counts_of_the_papers_examples(shape, groups, model, count):
    panel = macro(*shape)
    constraints = {
        dim: dict(zip(panel[dim].values, np.arange(panel.sizes[dim]) % n, strict=True))
        for dim, n in zip(GROUPS, groups, strict=True)
        if n
    }
    assert int(panel.cmfm.fit(constraints, **model).n_parameters) == count
