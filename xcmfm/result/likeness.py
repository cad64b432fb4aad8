"""Whether new data is like the data that was fitted: in its units, its center and its spread.

Values are judged on a sample: the first and the last steps of a few thousand series.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from xcmfm.core.arrays import COL, ROW, SIDES, Flags, Floats, Raw, flat
from xcmfm.core.factors import Design
from xcmfm.errors import listing, warn, warn_from_task
from xcmfm.panel.labels import Axis, plain_values
from xcmfm.panel.panel import Panel
from xcmfm.panel.units import differ
from xcmfm.result.preparation import after_fitted_steps
from xcmfm.result.reading import Result

Positions = dict[int, NDArray[np.intp]]

_STEPS = 12
_ENTRIES = 64
# In the fit's standard deviations. The levels of FRED-MD drift to 9 over 45 years, and the levels
# of yields lie 12 or more from a fit of their changes.
_FAR = 10
# For the last steps, which drift furthest; for one label's series; and for a step or two, which
# could be a shock. In 2020 the euro area's series moved by 3.4.
_VERY_FAR = 25
_LONGER_THAN_A_SHOCK = 3  # A shock and its rebound take two steps.
_LEAST_SERIES_OF_A_LABEL = 3  # The fewest of which one odd series is a minority.
# A range this small beside the fitted signal's move in one step. The held-out spans of thirteen
# real panels have 4 or more.
_STILL = 0.2
_CONVERT = "Nothing is converted: convert the data, or fit again."
_FIX = (
    "Check that it is the same variable in the same units, and that what was done by hand before "
    "the fit, such as taking changes, logarithms or anomalies, was done to it too, and that the "
    "steps of prepare= were not."
)


def warn_of_units(result: Result, panel: Panel) -> None:
    ours, theirs = result.options.attrs.get("units"), panel.data.attrs.get("units")
    if differ(ours, theirs):
        warn(f"The data is in {theirs!r}, but the fit's was in {ours!r}. {_CONVERT}")


def warn_of_each_unit(ours: Axis, theirs: Axis, positions: NDArray[np.intp]) -> None:
    """A side of variables has the units of each in a coordinate."""
    if "units" not in ours.coords or "units" not in theirs.coords:
        return
    own = plain_values(ours.coords["units"])[positions].tolist()
    pairs = zip(plain_values(theirs.coords["units"]).tolist(), own, strict=True)
    entries = {pair: entry for entry, pair in enumerate(pairs) if positions[entry] >= 0}
    if found := [
        f"{theirs.describe(entry)} is in {pair[0]!r}, but the fit's was in {pair[1]!r}"
        for pair, entry in entries.items()
        if differ(*pair)
    ]:
        warn(f"In the data, {'; '.join(found[:4])}. {_CONVERT}")


def warn_of_values(result: Result, panel: Panel, positions: Positions) -> None:
    """Of a raw panel, at once, which reads a sample of dask data."""
    fitted, sample = _sampled(result, panel, positions)
    if mismatch := fitted.mismatch(np.asarray(sample)):
        warn(mismatch)


def warning_when_computed(result: Result, panel: Panel, positions: Positions, array: Any) -> Any:
    """For dask data: a (time, ·, ·) array made from it, which warns as its last steps are computed.

    The sample is cut from chunks that are being read anyway.
    """
    import dask.array as da

    fitted, sample = _sampled(result, panel, positions)
    checked = partial(_checked_block, fitted)
    meta = np.empty((0, 0, 0), array.dtype)
    last = da.blockwise(
        checked, "tab", array.blocks[-1], "tab", sample, "sij", concatenate=True, meta=meta
    )
    return da.concatenate([array.blocks[:-1], last]) if array.numblocks[0] > 1 else last


def _checked_block(fitted: _FittedSeries, block: Floats, sample: Raw) -> Floats:
    if mismatch := fitted.mismatch(sample):
        warn_from_task(mismatch)
    return block


@dataclass(frozen=True)
class _FittedSeries:
    """What the fit knows of the sampled series. `move` is the signal's usual change in a step."""

    center: Floats
    spread: Floats
    move: Floats
    axes: dict[int, Axis]

    def mismatch(self, sample: Raw) -> str | None:
        values = sample.astype(np.float64)
        with np.errstate(all="ignore"):
            distances = abs(values - self.center) / self.spread
        windows = [(slice(_STEPS), _FAR), (slice(-_STEPS, None), _VERY_FAR)]
        for window, limit in windows:
            far, seen = _beyond(distances[window], limit)
            if 2 * far.sum() > seen.sum():
                subject = "Most of the data" if window.start is None else "The end of the data"
                return self._too_far(subject, values[window], far)
        far, seen = _beyond(distances[:_STEPS], _VERY_FAR)
        for side in SIDES if len(values) >= _LONGER_THAN_A_SHOCK else ():
            counts = far.sum(axis=2 - side)
            whole = (counts == seen.sum(axis=2 - side)) & (counts >= _LEAST_SERIES_OF_A_LABEL)
            if whole.any():
                axis = self.axes[side]
                names = f"{axis.name} {listing(axis.labels()[whole], 4)}"
                chosen = far & np.expand_dims(whole, 2 - side)
                return self._too_far(f"The data of {names}", values[:_STEPS], chosen)
        return self._too_still(values)

    def _too_far(self, subject: str, values: Floats, chosen: Flags) -> str:
        center, spread = self.center[chosen], self.spread[chosen]
        distances = np.nanmedian(abs(values[:, chosen] - center), axis=0) / spread
        n = np.argsort(distances)[len(distances) // 2]
        own = values[:, chosen][:, n]
        return (
            f"{subject} lies far outside what was fitted, by about {distances[n]:,.0f} standard "
            f"deviations: a typical series runs from {np.nanmin(own):.4g} to {np.nanmax(own):.4g}, "
            f"where the fit has {center[n]:.4g} ± {spread[n]:.2g}. {_FIX}"
        )

    def _too_still(self, values: Floats) -> str | None:
        with np.errstate(all="ignore"):
            shares = (np.fmax.reduce(values) - np.fmin.reduce(values)) / self.move
        seen = (np.isfinite(values).sum(axis=0) >= _STEPS) & np.isfinite(shares + self.spread)
        # A series may rest, as rain does in a dry season, or a rate that is pegged.
        still = seen & (shares > 0) & (shares < _STILL) & (values != 0).all(axis=0)
        if 2 * still.sum() <= seen.sum():
            return None
        return (
            "Most of the data varies far less than what was fitted: a typical series has a range "
            f"of {np.median(shares[still]):.2g} times the fit's change in a single step. {_FIX}"
        )


def _beyond(distances: Floats, limit: float) -> tuple[Flags, Flags]:
    """The series that are beyond a limit at most of their steps, and those that have any."""
    known = np.isfinite(distances)
    counts = known.sum(axis=0)
    limits = np.where(counts < _LONGER_THAN_A_SHOCK, _VERY_FAR, limit)
    return 2 * (known & (distances > limits)).sum(axis=0) > counts, counts > 0


def _sampled(result: Result, panel: Panel, positions: Positions) -> tuple[_FittedSeries, Any]:
    steps, rows, cols = panel.shape
    # A short side is taken whole, and leaves more room for the other.
    most = max(_ENTRIES**2 // min(rows, cols, _ENTRIES), _ENTRIES)
    strides = {side: slice(None, None, -(-panel.shape[side] // most)) for side in SIDES}
    sample = after_fitted_steps(result, panel, positions, strides[ROW], strides[COL])
    if steps > 2 * _STEPS:
        sample = np.concatenate([sample[:_STEPS], sample[-_STEPS:]])
    own = {side: positions[side][strides[side]] for side in SIDES}
    cells, whole = np.ix_(own[ROW], own[COL]), result.design()
    design = Design(whole.rows[own[ROW]], whole.cols[own[COL]], whole.active)
    factors, scale = result.factors(), result.cells("scale")[cells]
    noise = np.sqrt(np.nan_to_num(result.cells("residual_variance")[cells]))
    spread = np.hypot(scale * _root_mean_square(design, factors), noise)
    spread[result.cells("constant")[cells].astype(bool)] = np.nan
    move = scale * _root_mean_square(design, np.diff(factors, axis=0))
    axes = {side: _thinned(panel.axes[side], strides[side]) for side in SIDES}
    return _FittedSeries(result.cells("center")[cells], spread, move, axes), sample


def _thinned(axis: Axis, stride: slice) -> Axis:
    index = (pd.RangeIndex(axis.size) if axis.index is None else axis.index)[stride]
    return Axis(axis.name, len(index), index, {})


def _root_mean_square(design: Design, factors: Floats) -> Floats:
    """Of each cell's signal. The triangle of a QR has the same sums of products as the steps."""
    known = factors[~np.isnan(factors).any(axis=(1, 2))]
    if not known.size:
        return np.full((len(design.rows), len(design.cols)), np.nan)
    triangle = np.asarray(np.linalg.qr(flat(known) / np.sqrt(len(known)), mode="r"))
    signal = design.signal(triangle.reshape(-1, *design.active.shape))
    return np.asarray(np.linalg.norm(signal, axis=0))
