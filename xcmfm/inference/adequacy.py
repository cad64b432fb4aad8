"""Tests of whether a panel, or what constraints leave of it, is white noise."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr

from xcmfm.chunked.whiteness import whiteness_statistics
from xcmfm.core.arrays import COL, ROW, TIME, Floats
from xcmfm.core.pairs import Timeline
from xcmfm.core.spaces import View, whole
from xcmfm.core.whiteness import Signs, p_value
from xcmfm.errors import CMFMError
from xcmfm.estimate.centering import center_and_scale
from xcmfm.estimate.eigenanalysis import LEAST_STEPS_TO_TEST
from xcmfm.estimate.job import budgeted_store
from xcmfm.estimate.model import read_constraints, spaces_of
from xcmfm.estimate.options import Constraints, LagsSpec, Settings, read_count, read_settings
from xcmfm.estimate.preparing import prepared_panel
from xcmfm.inference.residuals import residual_series
from xcmfm.panel.panel import Panel, read_panel
from xcmfm.panel.weights import Weights, WeightsSpec, read_weights
from xcmfm.preparation.assigning import PrepareSpec


def white_noise_test(
    data: xr.DataArray,
    *,
    lags: LagsSpec = 1,
    draws: int = 999,
    seed: int = 0,
    prepare: PrepareSpec = None,
    standardize: bool = False,
    weights: WeightsSpec = None,
    dims: Sequence[Hashable] | None = None,
    progress: bool | None = None,
    memory: int | str | None = None,
) -> xr.Dataset:
    """Test that no series of a panel is correlated with the past of any other, or its own.

    The null distribution comes from random signs, so it allows heavy tails, changing volatility
    and more series than steps. The test is this project's own, and rests on simulation.

    Parameters
    ----------
    data : xarray.DataArray
        A panel, or the residuals of a fit. It may have gaps.
    lags : int or sequence of int, default 1
    draws : int, default 999
        The smallest possible p-value is ``1 / (draws + 1)``.
    seed : int, default 0
    prepare, standardize, weights, dims, progress, memory
        As in `fit`.

    Returns
    -------
    xarray.Dataset
        `statistic`, an estimate of the summed squared lagged covariances, and `p_value`.

    Examples
    --------
    >>> import xcmfm
    >>> float(xcmfm.simulate().panel.cmfm.white_noise_test().p_value)
    0.001
    """
    panel = prepared_panel(read_panel(data, dims), prepare, memory, progress)
    settings = read_settings(panel.shape[TIME], lags, standardize=standardize, seed=seed)
    found = _test(panel, [None], read_weights(panel, weights), settings, draws, memory, progress)
    return _labelled(found[0], (), settings, draws)


def constraint_test(
    data: xr.DataArray,
    constraints: Constraints,
    *,
    lags: LagsSpec = 1,
    draws: int = 999,
    seed: int = 0,
    prepare: PrepareSpec = None,
    standardize: bool = False,
    weights: WeightsSpec = None,
    dims: Sequence[Hashable] | None = None,
    progress: bool | None = None,
    memory: int | str | None = None,
) -> xr.Dataset:
    """Test that constraints hold all of a panel's dynamics.

    If they do, what they leave out is white noise, whatever the ranks. A small p-value means a
    factor outside the constraints, or noise that is itself autocorrelated: the test cannot tell
    which. It is this project's own, and rests on simulation.

    Parameters
    ----------
    data : xarray.DataArray
    constraints : dict
        ``{dim: spec}``, as in `fit`.
    lags, draws, seed
        As in `white_noise_test`.
    prepare, standardize, weights, dims, progress, memory
        As in `fit`.

    Returns
    -------
    xarray.Dataset
        `statistic` and `p_value` on ``part``: "all", then each constrained dimension alone.

    Examples
    --------
    >>> import xcmfm
    >>> panel = xcmfm.simulate(design="case1").panel
    >>> panel.cmfm.constraint_test({"row": "row_group"}).p_value.sel(part="row").item()
    0.001
    """
    panel = prepared_panel(read_panel(data, dims), prepare, memory, progress)
    settings = read_settings(panel.shape[TIME], lags, standardize=standardize, seed=seed)
    side_weights = read_weights(panel, weights)
    sides = read_constraints(panel, constraints, side_weights)
    if not any(sides):
        raise CMFMError(
            "There are no constraints to test. Give {dim: spec}, or use white_noise_test."
        )
    rows, cols = spaces_of(panel, sides)
    alone = {ROW: (rows, whole(cols.size)), COL: (whole(rows.size), cols)}
    parts = [side for side in alone if sides[side - 1]]
    views: list[View | None] = [(rows, cols), *(alone[side] for side in parts)]
    found = _test(panel, views, side_weights, settings, draws, memory, progress)
    names = ["all", *(str(panel.dims[side]) for side in parts)]
    return _labelled(found, ("part",), settings, draws).assign_coords(part=names)


def _test(
    panel: Panel,
    views: Sequence[View | None],
    weights: Weights,
    settings: Settings,
    draws: int,
    memory: int | str | None,
    progress: bool | None,
) -> Floats:
    """The statistic and the p-value of what each view leaves out."""
    steps, draws = panel.shape[TIME], read_count(draws, "draws")
    store, budget = budgeted_store(panel, memory, progress)
    budget.require((steps / 8 + 2000) * draws, "the random signs", "use fewer draws")
    centered = center_and_scale(panel, store, budget, (), weights, settings)
    observed = centered.observed_steps
    usable = steps if observed is None else int(observed.sum())
    pair_sets = Timeline([slice(0, steps)]).pair_sets(settings.lags, observed)
    if usable < LEAST_STEPS_TO_TEST or not pair_sets:
        raise CMFMError(
            f"The test needs at least {LEAST_STEPS_TO_TEST} observed steps, some of them a lag "
            f"apart; there are {usable}. Use a longer series, or other lags."
        )
    signs = Signs(steps, draws, settings.seed)
    found = {}
    for view in dict.fromkeys(views):
        series = residual_series(centered.projector, view, centered.tss)
        statistics = np.zeros(1)
        if series is not None:
            statistics = whiteness_statistics(series, pair_sets, usable, signs)
        with np.errstate(over="ignore", under="ignore"):
            found[view] = statistics[0] * np.float64(centered.unit) ** 4, p_value(statistics)
    return np.array([found[view] for view in views])


def _labelled(found: Floats, dims: tuple[str, ...], settings: Settings, draws: int) -> xr.Dataset:
    variables = {
        "statistic": (dims, found[..., 0], {"long_name": "summed squared lagged covariances"}),
        "p_value": (dims, found[..., 1], {"long_name": "p-value of white noise"}),
    }
    lags = " ".join(map(str, settings.lags))
    return xr.Dataset(variables, attrs={"lags": lags, "draws": int(draws), "seed": settings.seed})
