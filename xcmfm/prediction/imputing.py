"""Gaps filled with the signal of each step's own factors."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xcmfm.chunked.by_series import SeriesPasses
from xcmfm.chunked.signal import factors_of
from xcmfm.core.arrays import ALL, COL, ROW, TIME, Flags, Floats, Raw, Region, flat
from xcmfm.core.factors import Design, Equations
from xcmfm.errors import warn_from_task
from xcmfm.estimate.job import budgeted_store
from xcmfm.panel.time.left_out import without_left_out
from xcmfm.panel.time.order import time_order
from xcmfm.prediction.original_units import in_original_units
from xcmfm.prediction.statespace.levels import Expectation
from xcmfm.preparation.applying import Preparation
from xcmfm.result.apply import beside_signal
from xcmfm.result.matching import Matched, match
from xcmfm.result.reading import Result, read_result

# Factors of this many times the median step's squares are themselves mostly noise, or a shock.
_USUAL_WITHIN = 10


def impute(fit: xr.Dataset, data: xr.DataArray) -> xr.DataArray:
    """Fill the data's gaps with the signal.

    This is the factors' share alone, from each step's other cells. `predict` also uses the steps
    before and after, gives intervals, and is usually much more accurate.

    Parameters
    ----------
    fit : xarray.Dataset
        A result of `fit`.
    data : xarray.DataArray
        The training data or new data, as for `transform`.

    Returns
    -------
    xarray.DataArray
        In the data's original units; observed values are unchanged. Series that the fit never
        observed, and steps with too few cells to determine their factors, keep their gaps. After
        differences, the filled levels meet the observed ones on both sides, and such a step has
        the mean change. Lazy on dask input.

    Warns
    -----
    CMFMWarning
        If a step's cells barely determine its factors, so that its fills are worse than the mean.

    See Also
    --------
    predict : Fills gaps from the other time steps too, with intervals.
    transform : The factors that the gaps are filled from.

    Notes
    -----
    Each time step's factors Fₜ are fitted by least squares to its observed cells, and its gaps are
    taken from the signal A Fₜ B′. A quarterly series among monthly ones is tied to the factors of
    its one month, whatever its ``aggregation``.

    Examples
    --------
    >>> import xcmfm
    >>> panel = xcmfm.simulate(missing=0.1).panel
    >>> int(panel.cmfm.fit(rank=(3, 2)).cmfm.impute(panel).isnull().sum())
    0
    """
    result = read_result(fit)
    matched = match(result, data, sort=False)
    check = _NoiseCheck.of(result)
    if result.preparation is None:
        values, signal = beside_signal(matched, matched.factors(check))
        filled = np.where(np.isnan(values), signal, values)
    else:
        time = matched.raw.axes[TIME]
        filled = _with_steps_undone(matched, check)
        filled = without_left_out(filled, matched.raw.values(), time, time.labels())
    return matched.like(data, filled, matched.raw.data.attrs)


@dataclass
class _NoiseCheck:
    """Warns, once, where least squares puts more noise in a step's gaps than they have signal.

    `whole` is the normal matrix of a step with no gaps, and `spread` the factors' covariance in
    units of the residuals' mean variance.
    """

    whole: Floats
    spread: Floats
    warned: bool = False

    @classmethod
    def of(cls, result: Result) -> _NoiseCheck | None:
        design, gain = result.design(weighted=True), result.scaling().gain
        fitted = ~np.isnan(result.cells("center"))
        variances = result.cells("residual_variance") * (1 if gain is None else gain * gain)
        factors = result.active_factors()
        factors = factors[~np.isnan(factors).any(axis=1)]
        if not (len(factors) and (variances > 0).any()):
            return None
        factors = factors / np.sqrt(np.nanmean(variances))
        squares = (factors**2).sum(axis=1)
        usual = factors[squares <= _USUAL_WITHIN * np.median(squares)]
        return cls(design.weighted_normals(fitted[None])[0], usual.T @ usual / len(usual))

    def __call__(self, equations: Equations, determined: Flags) -> None:
        normals = equations.normals[np.unique(equations.pattern[determined])]
        of_gaps = self.whole - normals
        noise = np.linalg.solve(normals, of_gaps).trace(axis1=1, axis2=2)
        signal = np.einsum("tab,ab->t", of_gaps, self.spread)
        # Below 1, all of a step's gaps together get less noise than one observed cell has.
        if ((noise > signal) & (noise > 1)).any() and not self.warned:
            self.warned = True
            warn_from_task(
                "At some steps the observed cells barely determine the factors, so impute fills "
                "their gaps mostly with noise, worse than each series' mean would. Use predict "
                "(xcmfm predict), which also draws on the steps before and after"
                + (", or lower ranks." if len(self.whole) > 1 else ".")
            )


def _with_steps_undone(matched: Matched, check: _NoiseCheck | None) -> Any:
    if (order := time_order(matched.raw.axes[TIME], check_spacing=False)) is not None:
        matched = replace(matched, raw=matched.raw.at_steps(order))
    preparation = matched.preparation()
    assert preparation is not None
    # Longer differences leave the first steps few cells, but those are no gaps of the data.
    values, weighted = matched.panel.values(), matched.design(weighted=True)
    parts = (values[: preparation.reach], None), (values[preparation.reach :], check)
    found = [factors_of(part, matched.scaling(), weighted, own) for part, own in parts if len(part)]
    factors = matched.watched(np.concatenate(found))
    store, budget = budgeted_store(matched.raw, None, False)
    model = matched.design(), matched.cells("center"), matched.cells("scale")
    kernel = partial(_filled, *model, preparation)
    filled = SeriesPasses(store, budget, len(factors)).map(kernel, 1, len(factors), factors)[0]
    return filled[ALL if order is None else np.argsort(order)]


def _filled(
    design: Design,
    center: Floats,
    scale: Floats,
    preparation: Preparation,
    factors: Floats,
    raw: Raw,
    region: Region,
) -> Floats:
    cells = region[ROW], region[COL]
    signal = flat(scale[cells] * design.signal(factors, *cells))
    for recipe, own in preparation.groups(cells):
        if recipe.lags:
            signal[:, own] = np.nan_to_num(signal[:, own])
    known, count = flat(preparation.apply(raw, region)), signal.shape[1]
    means = np.where(np.isnan(known), center[cells].ravel() + signal, known)
    # Equal, independent errors spread a gap's discrepancy evenly over its changes.
    expected = Expectation(means, np.isnan(known) * 1.0, np.zeros(count), np.zeros((0, count, 1)))
    return in_original_units(expected, raw, region, preparation, level=0.5)[:1]
