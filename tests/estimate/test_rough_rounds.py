"""Rounds on a panel that is compressed in time, against the literal ones."""

from dataclasses import replace

import numpy as np
import pytest

import xcmfm
from tests import reference
from tests.support import METHODS, MODELS, assert_same_fit, macro, with_gaps
from xcmfm.chunked import sketch_routes
from xcmfm.core.compression import CompressedMoment, updated_along
from xcmfm.core.pairs import Timeline
from xcmfm.estimate import rounds

STEPS = 200


@pytest.fixture
def compress(monkeypatch):
    """Call it to have even a small panel compressed. It returns the list of exact rounds taken."""

    def force():
        taken, exact = [], rounds.Rounds.exact
        monkeypatch.setattr("xcmfm.estimate.rough._LEAST_VALUES", 0)
        monkeypatch.setattr("xcmfm.estimate.rough._LEAST_SAVING", 0)
        monkeypatch.setattr(rounds.Rounds, "exact", lambda self: taken.append(1) or exact(self))
        return taken

    return force


def gapped(kind):
    panel = macro(STEPS, 16, 12)
    if "land" in kind:
        panel[:, 2:9, 3:8] = np.nan
    return with_gaps(panel, 0.3) if "clouds" in kind else panel


def apart(fit, rows, cols):
    return max(map(xcmfm.subspace_distance, (fit.row_loadings, fit.col_loadings), (rows, cols)))


@pytest.mark.parametrize("method", METHODS)
def test_the_moment_of_maps_is_that_of_the_series_they_stand_for(method):
    rng = np.random.default_rng(0)
    basis, maps = np.linalg.qr(rng.normal(size=(15, 4)))[0], rng.normal(size=(4, 5, 3))
    lags = (0,) if method == "pca" else (1, 3)
    found = CompressedMoment.of(basis, maps, Timeline([slice(0, 15)]).pair_sets(lags), method)
    series = np.tensordot(basis, maps, 1)
    for side, own in ((1, series), (2, series.swapaxes(1, 2))):
        moment, vectors = reference.MOMENTS[method](own, lags), rng.normal(size=(own.shape[1], 2))
        np.testing.assert_allclose(found.applied(side), moment, atol=1e-12)
        np.testing.assert_allclose(found.applied(side, vectors), moment @ vectors, atol=1e-12)


def test_an_update_is_the_new_moment_along_the_vectors_and_the_old_one_across_them():
    rng = np.random.default_rng(0)
    old, new = (half + half.T for half in rng.normal(size=(2, 7, 7)))
    along, across = np.hsplit(np.linalg.qr(rng.normal(size=(7, 7)))[0], [3])
    found = updated_along(old, along, new @ along)
    np.testing.assert_allclose(found, found.T, atol=1e-12)
    np.testing.assert_allclose(found @ along, new @ along, atol=1e-12)
    np.testing.assert_allclose(across.T @ found @ across, across.T @ old @ across, atol=1e-12)


@pytest.mark.parametrize("kind", ["land", "clouds", "land and clouds"])
def test_a_literal_round_hardly_moves_the_result(compress, kind):
    panel, exact_rounds = gapped(kind), compress()
    fit = panel.cmfm.fit(rank=(3, 2))
    assert fit.converged
    assert len(exact_rounds) <= 2 < fit.n_iterations
    data = (panel - panel.mean("time")).values
    rows, cols = fit.row_loadings.values, fit.col_loadings.values
    filled = np.where(np.isnan(data), rows @ reference.factors(data, rows, cols) @ cols.T, data)
    # The literal round is undamped, which accounts for a few tolerances.
    assert apart(fit, *reference.constrained(filled, np.eye(16), np.eye(12), (3, 2))) < 0.005
    values = np.linalg.eigvalsh(reference.topup(filled, (1,)))[::-1]
    # The stopping rule bounds errors beside the leading eigenvalues, and not beside the smallest.
    np.testing.assert_allclose(fit.row_eigenvalues, values, rtol=0.03, atol=1e-4 * values[0])


OPTIONS = {name: MODELS[name] for name in ("constrained", "partial", "shared side", "multi-term")}
OPTIONS |= {method: {"rank": 2, "method": method, "lags": 2} for method in ("symmetric", "tipup")}
OPTIONS |= {key: {"rank": 2, key: True} for key in ("robust", "standardize", "iterate", "whiten")}
OPTIONS |= {"empty block": {**MODELS["partial"], "remainder": (0, 1)}}
OPTIONS |= {"weights": {"rank": 2, "weights": {"country": "gdp"}}, "rule": {"rank": "ratio"}}


@pytest.mark.parametrize("kind", ["land", "clouds"])
@pytest.mark.parametrize("name", OPTIONS)
def test_rough_rounds_end_where_exact_ones_do(compress, kind, name):
    panel = gapped(kind)
    panel[40] = np.nan
    exact = panel.cmfm.fit(**OPTIONS[name])
    exact_rounds = compress()
    fit = panel.cmfm.fit(**OPTIONS[name])
    assert fit.converged
    assert len(exact_rounds) < fit.n_iterations
    assert fit.sizes == exact.sizes
    assert apart(fit, exact.row_loadings, exact.col_loadings) < 0.2 / np.sqrt(STEPS)
    assert abs(fit.explained_variance_ratio - exact.explained_variance_ratio) < 1e-3


@pytest.mark.parametrize(
    ("kind", "name"), [("land", "unconstrained"), ("land", "multi-term"), ("clouds", "constrained")]
)
def test_chunks_change_no_rough_round(compress, monkeypatch, kind, name):
    panel, exact_rounds = gapped(kind), compress()
    fit = panel.cmfm.fit(**MODELS[name])
    monkeypatch.setattr("xcmfm.chunked.budget.Budget.held", 0)
    streamed = panel.chunk(time=70, country=9).cmfm.fit(**MODELS[name])
    assert len(exact_rounds) < streamed.n_iterations == fit.n_iterations
    assert_same_fit(streamed, fit)


def wide(kind):
    """Its sides are much longer than the vectors along which a round renews the moment."""
    panel = macro(STEPS, 70, 60)
    panel[:, 10:45, 20:50] = np.nan
    return with_gaps(panel, 0.3) if kind == "clouds" else panel


@pytest.mark.parametrize("kind", ["land", "clouds"])
@pytest.mark.parametrize("name", ["partial", "symmetric", "tipup", "rule"])
def test_rough_rounds_end_where_exact_ones_do_on_long_sides(compress, kind, name):
    panel = wide(kind)
    exact, exact_rounds = panel.cmfm.fit(**OPTIONS[name]), compress()
    fit = panel.cmfm.fit(**OPTIONS[name])
    assert fit.converged
    assert len(exact_rounds) < fit.n_iterations
    assert fit.sizes == exact.sizes
    assert apart(fit, exact.row_loadings, exact.col_loadings) < 0.2 / np.sqrt(STEPS)
    largest = float(exact.row_eigenvalues.max())
    np.testing.assert_allclose(fit.row_eigenvalues, exact.row_eigenvalues, 0.03, 1e-4 * largest)


@pytest.mark.parametrize("kind", ["land", "clouds"])
def test_a_sketch_that_starts_from_the_compression_is_the_same_on_either_route(
    compress, monkeypatch, kind
):
    panel = wide(kind)
    exact = panel.cmfm.fit(rank=(3, 2))
    compress()
    monkeypatch.setattr(sketch_routes, "_LEAST_SAVING", 0)
    fits = {}
    for dear in ("_along_sides", "_along_time"):
        with monkeypatch.context() as patch:
            route = getattr(sketch_routes, dear)
            patch.setattr(sketch_routes, dear, lambda *a, own=route: replace(own(*a), cost=np.inf))
            fit = panel.cmfm.fit(rank=(3, 2), solver="sketch")
        fits[fit.attrs["route"]] = fit
    assert apart(fits["sketch"], exact.row_loadings, exact.col_loadings) < 0.2 / np.sqrt(STEPS)
    assert_same_fit(fits["spatial sketch"], fits["sketch"])


def test_rough_rounds_give_the_bootstraps_errors(compress):
    panel = gapped("land")
    exact = panel.cmfm.bootstrap(panel.cmfm.fit(rank=2), draws=8)
    compress()
    found = panel.cmfm.bootstrap(panel.cmfm.fit(rank=2), draws=8)
    for name in ("row_loadings_stderr", "col_loadings_stderr"):
        np.testing.assert_allclose(found[name], exact[name], atol=0.1 * float(exact[name].max()))
