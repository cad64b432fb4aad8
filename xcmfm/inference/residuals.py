"""What a projection leaves of a panel, as a series to test for white noise."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from xcmfm.chunked.projector import Projector
from xcmfm.chunked.series import Layout, Series
from xcmfm.core.arrays import ALL, COL, ROW, SIDES, TIME, Floats, Raw, Region, cached_runs
from xcmfm.core.cells import Scaling
from xcmfm.core.factors import Design
from xcmfm.core.spaces import Span, View, project

_MOST_RECENTERINGS = 30
# Offsets whose squares are below this share of the variance of a cell's mean cannot be told.
_NEGLIGIBLE_OFFSET = 0.003
# A residual with less than this share of the panel's squares is rounding error.
_ROUNDING_SHARE = 1e-20
_EXACT_WITHIN = 1e-9


@dataclass(frozen=True)
class _Residual:
    """The scaled data less its projection on `view`, or the data itself; NaN at the gaps.

    Blocks must have whole steps, unless the projection's coordinates are `known`. With
    `inside`, it is the projection that is kept.
    """

    scaling: Scaling
    view: View | None
    inside: bool = False
    known: Floats | None = None
    offset: Floats | None = None

    def __call__(self, block: Raw, region: Region) -> Floats:
        values = self.scaling.apply(block, region)
        offset = None if self.offset is None else self.offset[region[ROW], region[COL]]
        if offset is not None and not self.inside:
            values -= offset
        if self.view is not None:
            for run, place in cached_runs(block, region):
                left = values[run] - self._projection(self.view, values[run], place)
                values[run] = values[run] - np.nan_to_num(left) if self.inside else left
        # A projection would ignore most of an offset, so it is centered afterwards.
        return values - offset if offset is not None and self.inside else values

    def _projection(self, view: View, values: Floats, region: Region) -> Floats:
        if self.known is not None:
            inside = self.known[region[TIME]]
        elif np.isnan(values.sum()):
            fitted = _fit_to_observed(values, view)
            # A cell that is fitted exactly, for want of others, says no more than a gap does.
            exact = abs(values - fitted) < _EXACT_WITHIN * np.nanmax(abs(values), initial=0)
            return np.where(exact, np.nan, fitted)
        else:
            inside = project(values, view)
        for side, space in zip(SIDES, view, strict=True):
            if isinstance(space, Span):
                inside = space.expand(inside, side, region[side])
            else:
                inside = inside[(ALL,) * side + (region[side],)]
        return inside


def _fit_to_observed(values: Floats, view: View) -> Floats:
    """Least squares on the observed cells, which leaves none of a signal that obeys the view."""
    left, right = view
    if not isinstance(left, Span):
        return _fit_to_observed(values.swapaxes(ROW, COL), (right, left)).swapaxes(ROW, COL)
    if not isinstance(right, Span):
        # Each column of each step is a regression of its own.
        columns = values.swapaxes(ROW, COL)
        fitted = _fit_to_observed(columns.reshape(-1, left.size, 1), (left, Span(np.ones((1, 1)))))
        return fitted.reshape(columns.shape).swapaxes(ROW, COL)
    design = Design(left.basis(), right.basis(), np.ones((left.rank, right.rank), dtype=bool))
    factors = [design.equations(values[run]).solve_for_fit() for run in design.runs(len(values))]
    return design.signal(design.matrices(np.concatenate(factors)))


def _cell_totals(values: Floats, own: slice) -> Floats:
    seen = ~np.isnan(values)
    values = np.where(seen, values, 0.0)
    return np.stack([seen.sum(axis=0), values.sum(axis=0), (values**2).sum(axis=0)])


def _squares(values: Floats, own: slice) -> float:
    return float(np.vdot(values, values))


def _with_masks(residual: _Residual, spread: Floats, block: Raw, region: Region) -> Floats:
    values = residual(block, region)
    seen = ~np.isnan(values)
    return np.concatenate([np.where(seen, values, 0.0), seen * spread], axis=ROW)


def residual_series(
    projector: Projector, view: View | None, tss: float, inside: bool = False
) -> Series | None:
    """The panel less its projection on the view, or that projection; None if only rounding."""
    store, budget = projector.store, projector.budget
    residual = _Residual(projector.scaling, view, inside)
    layout = Layout(store.shape, budget, store, (TIME,))
    budget.require_slices(layout.line_bytes(TIME), "one step of the panel", "test fewer series")
    if projector.has_gaps:
        series, squares = _through_gaps(Series(store, layout, residual), residual)
        series = _held_if_small(series)
    else:
        if view is not None and 8 * store.array.size > budget.held:
            projector.held.clear()
            projector.hold([view])
            if projector.holds(view):
                residual = replace(residual, known=projector.arrays([view])[0])
        if view is None or residual.known is not None:
            layout = replace(layout, axes=(TIME, ROW, COL))
        series = _held_if_small(Series(store, layout, residual))
        squares = series.fold(_squares, "testing", min(layout.axes, key=series.layout.values_read))
    return series if squares > _ROUNDING_SHARE * tss else None


def _held_if_small(series: Series) -> Series:
    layout = series.layout
    if 2 * 8 * layout.shape[TIME] * layout.width > layout.budget.held:
        return series
    return Series.holding(series.read(slice(0, layout.shape[TIME])), layout.budget, series.store)


def _through_gaps(series: Series, residual: _Residual) -> tuple[Series, float]:
    """A series whose inner products are free of the two biases that centering brings with gaps.

    Cells seen in different periods have different means of the signal, so the centers are fitted
    again beside the projection. And centering makes two steps' product fall short by the variance
    of the mean of each cell that both have: the masks, stacked below the values, add that back.
    """
    offset = np.zeros(series.layout.shape[ROW:])
    for _ in range(_MOST_RECENTERINGS):
        counts, sums, squares = replace(series, convert=residual).fold(_cell_totals, "centering")
        means = sums / np.maximum(counts, 1)
        variances = np.maximum(squares - means * sums, 0) / np.maximum(counts - 1, 1)
        offset = offset + means
        residual = replace(residual, offset=offset)
        if (means * sums).sum() <= _NEGLIGIBLE_OFFSET * variances.sum():
            break
    steps, rows, cols = series.layout.shape
    convert = partial(_with_masks, residual, np.sqrt(variances / np.maximum(counts, 1)))
    layout = replace(series.layout, shape=(steps, 2 * rows, cols))
    return Series(series.store, layout, convert), float(squares.sum())
