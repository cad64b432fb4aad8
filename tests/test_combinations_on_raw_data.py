"""Preparation, stacked sides and forms of time, in pairs with the options of the estimator."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xcmfm
from tests.support import METHODS, MODELS, macro, with_gaps
from tests.test_combinations import label, pairwise

BY_LABEL = {"category": {"real": "log,diff", "price": "seasonal,detrend"}}
PREPARE = {
    "raw": None,
    "growth": "log,diff",
    "anomalies": "seasonal,detrend",
    "both": "log,diff,seasonal",
    "twice": "diff(4),diff",
    "by label": BY_LABEL,
}
CHOICES = {
    "analysis": ["predict", "forecast", "backtest", "modes", "validate", "tests", "bootstrap"],
    "prepare": list(PREPARE),
    "model": ["unconstrained", "constrained", "partial", "anchored", "multi-term"],
    "time": ["dates", "cftime", "zoned", "text", "periods"],
    "gaps": ["complete", "scattered", "ragged", "land", "empty steps"],
    "method": METHODS,
    "estimator": ["plain", "robust", "whiten", "sketch"],
    "scaling": ["centered", "standardized", "uncentered"],
    "sides": ["two", "stacked"],
    "weights": ["unweighted", "weighted"],
}
# Levels near 60 beside growth rates leave the weak factors in the noise, where they never settle.
APART = [{("prepare", "by label"), ("scaling", "uncentered")}]
STEPS, AHEAD = 48, 3


def times(form, count):
    dates = pd.date_range("2001", periods=count, freq="QS")
    if form == "cftime":
        return xr.date_range("2001", periods=count, freq="QS", calendar="360_day")
    if form == "zoned":
        return dates.tz_localize("Asia/Tokyo")
    if form == "text":
        return dates.to_period().astype(str).to_numpy(str)
    return dates.to_period() if form == "periods" else dates


def make_panel(case):
    """Positive, with a season and a trend."""
    step = xr.DataArray(np.arange(STEPS), dims="time")
    panel = (macro(STEPS) + 60 + 0.1 * step + 2 * (step % 4)).rename("value")
    panel = panel.assign_coords(share=1 + panel.gdp / 5)
    if case["gaps"] == "scattered":
        panel = with_gaps(panel, 0.05)
    elif case["gaps"] == "ragged":
        panel[:10, :2] = panel[-1, 4:7] = panel[-2:, :, 0] = np.nan
    elif case["gaps"] == "land":
        panel[:, 2, 3] = panel[:, 5, :2] = np.nan
    elif case["gaps"] == "empty steps":
        panel[[0, 20, -1]] = np.nan
    return panel


def as_given(panel, case):
    panel = panel.assign_coords(time=times(case["time"], STEPS))
    if case["sides"] == "two":
        return panel
    keys = {"x": ("country", np.arange(12) // 4), "y": ("country", np.arange(12) % 4)}
    return panel.assign_coords(keys).set_index(country=["x", "y"]).unstack("country")


def as_plain(array, case):
    """Values on (time, country, indicator)."""
    if case["sides"] == "stacked":
        array = array.sortby(["x", "y"]).stack(country=["x", "y"])
    return array.sortby(["country", "indicator"]).transpose(..., "country", "indicator").values


def make_options(case, row="country"):
    def keyed(constraints):
        return {row if dim == "country" else dim: spec for dim, spec in constraints.items()}

    options = MODELS[case["model"]] | {
        "method": case["method"],
        "robust": case["estimator"] == "robust",
        "whiten": case["estimator"] == "whiten",
        "solver": "sketch" if case["estimator"] == "sketch" else "exact",
        "prepare": PREPARE[case["prepare"]],
        "center": case["scaling"] != "uncentered",
        "standardize": case["scaling"] == "standardized",
        "weights": "share" if case["weights"] == "weighted" else None,
    }
    if "constraints" in options:
        options["constraints"] = keyed(options["constraints"])
    if terms := options.get("terms"):
        options["terms"] = {n: xcmfm.Term(keyed(t.constraints), t.rank) for n, t in terms.items()}
    return options


def assert_close(actual, expected):
    size = np.nanmax(abs(np.asarray(expected)))
    np.testing.assert_allclose(actual, expected, atol=1e-5 * size, rtol=0)


def shuffled(panel):
    rng = np.random.default_rng(0)
    return panel.isel({d: rng.permutation(n) for d, n in panel.sizes.items() if d != "time"}).T


# Steps by label leave mixed units. Means or a season left in the data swamp the weak factors.
@pytest.mark.filterwarnings("ignore:The series' standard deviations")
@pytest.mark.filterwarnings("ignore:.*cells barely determine the factors")
@pytest.mark.parametrize("case", list(pairwise(CHOICES, APART)), ids=label)
def test_the_form_of_the_data_changes_no_answer(case, tmp_path):
    """A plain panel in memory, against a lazy one in another form and a reloaded, rotated fit."""
    plain, options = make_panel(case), make_options(case)
    fit = plain.cmfm.fit(**options)

    row = ("x", "y") if case["sides"] == "stacked" else "country"
    given, dims = as_given(plain, case), {"dims": ("time", row, "indicator")}
    lazy, own = given.chunk(time=19, indicator=5), make_options(case, row)
    lazy.cmfm.fit(**own, **dims).cmfm.rotate("varimax").cmfm.save(tmp_path / "fit.nc")
    other, mixed = xcmfm.load(tmp_path / "fit.nc"), shuffled(lazy)

    def assert_same(actual, expected):
        assert_close(as_plain(actual, case), expected)

    assert_same(other.cmfm.reconstruct(), fit.cmfm.reconstruct())
    assert_same(other.cmfm.residuals(mixed), fit.cmfm.residuals(plain))
    assert_close(other.cmfm.transform(mixed), other.factors)
    assert str(other.cmfm.summary()).count("Caution") == str(fit.cmfm.summary()).count("Caution")

    analysis, names = case["analysis"], ("lower", "upper")
    if analysis == "predict":
        found, expected = other.cmfm.predict(mixed, AHEAD).compute(), fit.cmfm.predict(plain, AHEAD)
        for name in ("prediction", *names):
            assert_same(found[name], expected[name])
        past = expected.prediction[:STEPS]
        assert_close(past.where(plain.notnull()), plain)
        assert (past.notnull() == plain.notnull().any("time"))[5:].all()
        assert_same(other.cmfm.impute(mixed), fit.cmfm.impute(plain))
    elif analysis == "forecast":
        expected = fit.cmfm.forecast(AHEAD)
        for found in (other.cmfm.forecast(AHEAD), other.cmfm.forecast(AHEAD, data=mixed)):
            for name in ("forecast", *names):
                assert_same(found[name], expected[name])
    elif analysis == "backtest":
        how = {"steps": [1, 2], "origins": 2}
        found = given.cmfm.backtest({"m": own}, **how, **dims)
        assert_close(found.mse_ratio, plain.cmfm.backtest({"m": options}, **how).mse_ratio)
    elif analysis == "modes":
        found, expected = other.cmfm.modes(2), fit.cmfm.modes(2)
        assert_same(found.pattern, expected.pattern)
        assert_close(found.amplitude, expected.amplitude)
        counts = {"indicator": 3}
        xr.testing.assert_equal(other.cmfm.cluster(counts), fit.cmfm.cluster(counts))
    elif analysis == "validate":
        found = lazy.cmfm.cross_validate({"m": own}, folds=2, **dims)
        assert_close(found.rss_ratio, plain.cmfm.cross_validate({"m": options}, folds=2).rss_ratio)
    elif analysis == "tests":
        how = {key: options[key] for key in ("prepare", "standardize", "weights")} | {"draws": 19}
        found = lazy.cmfm.white_noise_test(**how, **dims)
        assert_close(found.statistic, plain.cmfm.white_noise_test(**how).statistic)
        found = lazy.cmfm.constraint_test({row: "region"}, **how, **dims)
        expected = plain.cmfm.constraint_test({"country": "region"}, **how)
        assert_close(found.statistic, expected.statistic)
    else:
        found = shuffled(given).cmfm.bootstrap(other, draws=2)
        expected = plain.cmfm.bootstrap(fit.cmfm.rotate("varimax"), draws=2)
        assert_close(found.row_loadings_lower, expected.row_loadings_lower)
