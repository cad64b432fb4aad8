"""Options in combination: every pair of choices below meets in some case, but for APART."""

from itertools import combinations

import numpy as np
import pytest
import xarray as xr

import xcmfm
from tests.support import METHODS, MODELS, assert_same_fit, macro, with_gaps

CHOICES = {
    "model": list(MODELS),
    "gaps": ["complete", "scattered", "late", "land", "empty steps"],
    "method": METHODS,
    "rank": ["given", "ratio", "test", 0.8],
    "weights": ["unweighted", "weighted", "zero weights"],
    "preparation": ["centered", "standardized", "uncentered"],
    "chunks": [(23, 12, 9), (31, 7, 5), (60, 5, 9)],
    "iterate": [False, True],
    "robust": ["as is", "robust"],
    "whiten": ["unwhitened", "whitened"],
    "analysis": ["forecast", "cross-validation", "bootstrap", "cluster"],
}
APART = [
    # Means left in the data persist, so the test takes nearly every direction for a factor.
    {("rank", "test"), ("preparation", "uncentered")},
    # With gaps the test climbs to ranks that the steps cannot determine, and the fit is refused.
    {("rank", "test"), ("model", "multi-term")},
]


def gain(trial, unmet, apart):
    if any(choices <= trial for choices in apart):
        return -1
    return sum(pair <= trial for pair in unmet)


def pairwise(choices, apart):
    """Greedy: start from a pair that has not met, and add the choices that cover most others."""
    levels = [(name, value) for name, values in choices.items() for value in values]
    unmet = [{a, b} for a, b in combinations(levels, 2) if a[0] != b[0] and {a, b} not in apart]
    while unmet:
        case = dict(unmet[0])
        for name, values in choices.items():
            if name not in case:
                trials = [{*case.items(), (name, value)} for value in values]
                gains = [gain(trial, unmet, apart) for trial in trials]
                case[name] = values[np.argmax(gains)]
        unmet = [pair for pair in unmet if not pair <= set(case.items())]
        yield {name: case[name] for name in choices}


def make_panel(gaps):
    panel = macro()
    if gaps == "scattered":
        return with_gaps(panel)
    if gaps == "late":
        panel[:15, :3] = np.nan
    elif gaps == "land":
        panel[:, 2, 3] = panel[:, 5, :2] = np.nan
    elif gaps == "empty steps":
        panel[[0, 30, -1]] = np.nan
    return panel


def make_options(case, panel):
    options = MODELS[case["model"]] | {
        "method": case["method"],
        "iterate": case["iterate"],
        "robust": case["robust"] == "robust",
        "whiten": case["whiten"] == "whitened",
        "center": case["preparation"] != "uncentered",
        "standardize": case["preparation"] == "standardized",
    }
    if (rule := case["rank"]) != "given":
        options |= {name: rule for name in ("rank", "remainder") if name in options}
        if terms := options.get("terms"):
            options["terms"] = {n: xcmfm.Term(t.constraints, rank=rule) for n, t in terms.items()}
    if case["weights"] != "unweighted":
        options["weights"] = {}
        for dim in panel.dims[1:]:
            weights = np.linspace(0.7, 1.4, panel.sizes[dim])
            if case["weights"] == "zero weights":
                weights[7] = 0
            options["weights"][dim] = xr.DataArray(weights, {dim: panel[dim].values})
    return options


def assert_close(actual, expected):
    np.testing.assert_allclose(actual.transpose(*expected.dims), expected, atol=1e-6, rtol=0)


def assert_width_where_loadings_can_move(fit, intervals):
    """A term with as many factors as its space has dimensions is the same in every draw."""
    live = (fit.get("row_weights", xr.ones_like(fit.gdp)) > 0).values
    basis_terms = fit.get("row_basis_term", xr.DataArray([])).values.tolist()
    for term, loadings in fit.row_loadings[live].groupby("row_term"):
        free = live.sum() - (term == "remainder") * len(basis_terms)
        own = intervals.sel(country=loadings.country, row_factor=loadings.row_factor)
        compare = np.less if loadings.shape[1] < (basis_terms.count(term) or free) else np.equal
        assert compare(own.row_loadings_lower, loadings).all()
        assert compare(loadings, own.row_loadings_upper).all()


def label(case):
    return "-".join(map(str, case.values()))


# With late starts the rank test can climb past what the early steps determine, and says so.
@pytest.mark.filterwarnings("ignore:.*observed steps have too few cells")
@pytest.mark.filterwarnings("ignore:.*cells barely determine the factors")
@pytest.mark.parametrize("case", list(pairwise(CHOICES, APART)), ids=label)
def test_options_work_together(case, tmp_path):
    panel = make_panel(case["gaps"])
    lazy = panel.chunk(dict(zip(panel.dims, case["chunks"], strict=True)))
    options = make_options(case, panel)
    fit = panel.cmfm.fit(**options)
    signal = fit.cmfm.reconstruct()

    assert_same_fit(lazy.cmfm.fit(**options), fit, atol=1e-6)
    assert_close(fit.cmfm.transform(panel[:, ::-1].T), fit.factors)

    weight = fit.get("row_weights", 1) * fit.get("col_weights", 1) / fit.scale
    scored = panel.where(signal.notnull())  # A step without factors is in neither sum.
    rss, tss = (((weight * (scored - part)) ** 2).sum() for part in (signal, fit.center))
    assert_close(fit.explained_variance_ratio, 1 - rss / tss)
    assert_close(fit.residual_variance, ((panel - signal) ** 2).mean("time"))

    fit.cmfm.rotate("varimax").cmfm.save(tmp_path / "fit.nc")
    reloaded = xcmfm.load(tmp_path / "fit.nc")
    assert_close(reloaded.cmfm.transform(panel), reloaded.factors)
    assert_close(reloaded.cmfm.impute(lazy), panel.fillna(signal))
    assert_close(reloaded.cmfm.reconstruct(), signal)

    if case["analysis"] == "forecast":
        ahead = reloaded.cmfm.forecast(2, dynamics="ar")
        xr.testing.assert_allclose(reloaded.cmfm.forecast(2, dynamics="ar", data=lazy), ahead)
        np.testing.assert_array_equal((ahead.lower < ahead.upper).all("time"), fit.center.notnull())
    elif case["analysis"] == "cross-validation":
        scores = [data.cmfm.cross_validate({"m": options}, folds=2) for data in (panel, lazy)]
        assert_close(scores[1].rss_ratio, scores[0].rss_ratio)
        assert 0 < scores[0].rss_ratio.item() < 1
    elif case["analysis"] == "bootstrap":
        intervals = panel.cmfm.bootstrap(reloaded, draws=3)
        xr.testing.assert_allclose(lazy.cmfm.bootstrap(reloaded, draws=3), intervals, atol=1e-6)
        assert_width_where_loadings_can_move(reloaded, intervals)
    else:
        counts = {"country": 3}
        xr.testing.assert_equal(reloaded.cmfm.cluster(counts), fit.cmfm.cluster(counts))
