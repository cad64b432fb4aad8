import numpy as np
import pytest
import xarray as xr
from scipy.linalg import orth

import xcmfm
from tests import reference
from tests.support import GROUPS, MODELS, CountingSource, macro, no_computing, with_gaps


@pytest.mark.parametrize("method", ["topup", "symmetric", "tipup"])
def test_against_a_literal_loop_over_folds(method):
    panel = macro(47)
    ranks = {"small": (1, 2), "large": (3, 1)}
    scores = panel.cmfm.cross_validate(
        {name: {"rank": rank} for name, rank in ranks.items()},
        folds=4,
        constraints={"country": "region"},
        lags=2,
        standardize=True,
        method=method,
    )
    values, rows, cols = panel.values, orth(reference.indicator(panel.region)), np.eye(9)
    for fold, test in enumerate(np.array_split(np.arange(47), 4), start=1):
        training = np.delete(values, test, axis=0)
        data = (values - training.mean(axis=0)) / training.std(axis=0)
        spans = [span for span in (data[: test[0]], data[test[-1] + 1 :]) if len(span)]
        for name, rank in ranks.items():
            found = []
            for side, own, other, k in (("row", rows, cols, rank[0]), ("col", cols, rows, rank[1])):
                moments = [
                    reference.side_moment(s, own, [other], side, [1, 2], method) for s in spans
                ]
                found.append(reference.leading(sum(moments), own, k))
            signal = found[0] @ found[0].T @ data[test] @ found[1] @ found[1].T
            line = scores.sel(model=name, fold=fold)
            assert float(line.rss) == pytest.approx(((data[test] - signal) ** 2).sum())
            assert float(line.tss) == pytest.approx((data[test] ** 2).sum())
    xr.testing.assert_allclose(scores.rss_ratio, scores.rss.mean("fold") / scores.tss.mean("fold"))
    assert scores.n_parameters.values.tolist() == [4 + 18, 12 + 9]
    assert scores.n_factors.values.tolist() == [2, 3]


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("options", [{}, {"missing": "mean"}, {"method": "pca", "iterate": True}])
def test_the_last_fold_is_a_fit_to_the_rest(panel, gaps, options):
    panel = with_gaps(panel) if gaps else panel
    models = MODELS | {"by rule": {}, "smaller": MODELS["partial"] | {"rank": 1}}
    scores = panel.cmfm.cross_validate(models, folds=3, **options)
    for name, model in models.items():
        fit = panel[:40].cmfm.fit(**model, **options)
        expected = float((fit.cmfm.residuals(panel[40:]) ** 2).sum())
        assert float(scores.rss.sel(model=name, fold=3)) == pytest.approx(expected), name


def test_nothing_in_a_fold_reaches_its_training(panel):
    """Mirroring a fold about the training mean keeps its scores only if the fit ignores it."""
    panel = with_gaps(panel)
    center = panel.drop_isel(time=range(20, 40)).mean("time")
    mirrored = panel.copy()
    mirrored[20:40] = (2 * center - panel[20:40]).transpose(*panel.dims)
    scores = [
        data.cmfm.cross_validate({"m": {"constraints": GROUPS}}, folds=3, standardize=True, lags=3)
        for data in (panel, mirrored)
    ]
    xr.testing.assert_allclose(*(score[["rss", "tss"]].sel(fold=2) for score in scores))


@pytest.mark.parametrize("memory", [None, "150kB"])
@pytest.mark.parametrize("gaps", [False, True])
def test_dask_input(panel, memory, gaps):
    panel = with_gaps(panel) if gaps else panel
    models = {name: MODELS[name] for name in ("unconstrained", "diagonal")}
    lazy = panel.chunk(time=11, country=6).cmfm.cross_validate(models, folds=3, memory=memory)
    xr.testing.assert_allclose(lazy, panel.cmfm.cross_validate(models, folds=3))


def test_more_ranks_read_no_more(panel):
    reads = []
    for count in (1, 9):
        source = CountingSource(panel, (10, 12, 9))
        models = {f"{n}": {"rank": (n % 3 + 1, n // 3 + 1)} for n in range(count)}
        source.panel.cmfm.cross_validate(models, folds=3, constraints=dict(GROUPS), memory="200kB")
        reads.append(source.reads)
    assert reads == [4, 4]  # Once to check the values, and once for each fold.


@pytest.mark.parametrize(
    ("models", "common", "message"),
    [
        ({}, {}, "models must be"),
        ({"a": 3}, {}, "In model 'a'.*expected a dict"),
        ({"a": {}, "b": {"rnak": 2}}, {}, "In model 'b'.*Did you mean 'rank'"),
        ({"a": {"rank": 99}}, {}, "In model 'a'.*is 99"),
        ({"a": {}}, {"folds": 1}, "folds is 1"),
        ({"a": {}}, {"folds": 61}, "only 60"),
        ({"a": {}}, {"folds": 2, "lags": 40}, "trained on 30 steps"),
    ],
)
def test_bad_models_are_refused_unread(panel, models, common, message):
    with no_computing(), pytest.raises(xcmfm.CMFMError, match=message):
        panel.chunk().cmfm.cross_validate(models, **common)


def test_a_span_that_gaps_leave_one_pair_of_does_not_spoil_its_fold():
    panel = xcmfm.simulate(200).panel
    # Before fold 2 there are then two steps, or none; only the centers should differ.
    late = [panel.where(panel.time >= panel.time[start]) for start in (20, 18)]
    scores = [data.cmfm.cross_validate({"m": {"rank": (3, 2)}}).sel(fold=2) for data in late]
    ratios = [(score.rss / score.tss).item() for score in scores]
    assert ratios[1] == pytest.approx(ratios[0], abs=0.005)


def test_scores_on_different_totals_are_flagged(panel):
    with pytest.warns(xcmfm.CMFMWarning, match="cannot be compared"):
        panel.cmfm.cross_validate({"a": {}, "b": {"center": False}}, folds=2)


def test_differences_from_the_best_and_their_errors(panel):
    models = {"small": {"rank": 1}, "large": {"rank": 3}, "middle": {"rank": 2}}
    scores = panel.cmfm.cross_validate(models, folds=6)
    excess = (scores.rss - scores.rss.sel(model="large")).values
    tss = scores.tss.values[0]
    ratios = excess.sum(axis=1) / tss.sum()
    # The textbook error of a ratio of means.
    errors = (excess - np.outer(ratios, tss)).std(axis=1, ddof=1) / np.sqrt(6) / tss.mean()
    np.testing.assert_allclose(scores.difference, ratios, atol=1e-12)
    np.testing.assert_allclose(scores.difference_stderr, errors, atol=1e-12)
