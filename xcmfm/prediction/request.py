"""What `predict` and `sample` share: their data and steps checked, and their arrays labelled."""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xcmfm.arguments import read_count
from xcmfm.chunked.by_series import SeriesPasses
from xcmfm.chunked.machine import return_freed_memory
from xcmfm.chunked.progress import Progress
from xcmfm.core.arrays import ROW, TIME, Flags, Floats, Raw, Region, flat
from xcmfm.core.gaps import first_gap
from xcmfm.errors import CMFMError
from xcmfm.estimate.job import read_progress
from xcmfm.panel.panel import with_fixed_grid
from xcmfm.panel.time.left_out import left_out_steps
from xcmfm.panel.time.order import time_order, zone_and_period
from xcmfm.prediction.calibration import learn
from xcmfm.prediction.estimation import PredictionModel
from xcmfm.prediction.expectations import GroupPrediction
from xcmfm.prediction.horizon import read_horizon, times_ahead
from xcmfm.prediction.limits import Limits
from xcmfm.prediction.passes import raw_store
from xcmfm.prediction.statespace.smoother import FactorSystem
from xcmfm.result.coords import portable_names
from xcmfm.result.likeness import warn_of_values
from xcmfm.result.matching import Matched, match
from xcmfm.result.reading import read_result

# From a group to (output, period, series) values in the data's units, from its period `first`.
Outputs = Callable[[GroupPrediction], Floats]


@dataclass(frozen=True)
class Request:
    """The output has the data's steps from `first`, and so many `ahead`, at these `times`."""

    data: xr.DataArray
    matched: Matched
    first: int
    ahead: int
    times: xr.Variable
    memory: int | str | None
    shown: Progress

    @classmethod
    def of(
        cls, fit: xr.Dataset, data: xr.DataArray, steps: Any, last: Any, progress: Any, memory: Any
    ) -> Request:
        result, shown = read_result(fit), read_progress(progress)
        matched = match(result, data, sort=True)
        lazy, time = bool(matched.raw.data.chunks), matched.raw.axes[TIME]
        ahead = read_horizon(steps, 0 if lazy else fit["center"].size, least=0)
        kept = time.size if last is None else min(read_count(last, "last", least=0), time.size)
        if not kept + ahead:
            raise CMFMError(
                "last is 0 and so is steps, which leaves nothing to return. Give the number of "
                "steps ahead with steps= (--steps), or keep some of the data's with last= (--last)."
            )
        if lazy:
            warn_of_values(result, matched.raw, matched.positions)
        time_order(time, check_spacing=True)
        following, continued = times_ahead(time, ahead, *zone_and_period(time))
        past = time.labels() if continued else np.arange(1 - time.size, 1)
        labels = np.concatenate([past, following.values])[time.size - kept :]
        times = xr.Variable(following.dims, labels, following.attrs)
        return cls(data, matched, time.size - kept, ahead, times, memory, shown)

    def learn(self) -> tuple[PredictionModel, FactorSystem]:
        return learn(self.matched, self.first, self.ahead, self.memory, self.shown)

    def arrays(
        self,
        model: PredictionModel,
        estimator: Outputs,
        outputs: int,
        limits: Limits,
        depth: int = 0,
    ) -> Any:
        """(output, time, row, col), lazy if the data is. `depth` is as in `SeriesPasses`."""
        return_freed_memory(self.data)
        count = model.reader.design.count
        depth = max(model.steps + self.ahead * (count + 2), count**2, depth)
        passes = SeriesPasses(*raw_store(self.matched, self.memory, self.shown), depth)
        left_out = left_out_steps(self.matched.raw.axes[TIME], self.times.values)
        kernel = _Filling(model, estimator, self.first, limits, left_out)
        return passes.write(kernel, outputs, self.times.size)

    def labeller(self, taken: Collection[str]) -> tuple[xr.DataArray, dict[Hashable, str]]:
        """An empty array shaped like the output, and new names for coordinates that are taken."""
        time: Hashable = self.times.dims[0]
        data = with_fixed_grid(self.data, time)
        sizes = {time: self.times.size} | {dim: n for dim, n in data.sizes.items() if dim != time}
        dims = data.dims if time in data.dims else tuple(sizes)
        along = [name for name, coord in data.coords.items() if time in (name, *coord.dims)]
        coords = data.coords.to_dataset().drop_vars(along).assign_coords({time: self.times}).coords
        like = xr.DataArray(np.broadcast_to(0.0, [sizes[dim] for dim in dims]), coords, dims)
        return like, portable_names(like, taken)


@dataclass(frozen=True)
class _Filling:
    """From a raw block of whole series to the outputs. Observed values come back as they are."""

    model: PredictionModel
    estimator: Outputs
    first: int
    limits: Limits
    left_out: Flags

    def __call__(self, block: Raw, region: Region, out: Floats) -> None:
        given = block[self.first :]
        out[:, : len(given)], out[:, len(given) :] = given, np.nan
        for group in self.model.reader.groups(block, region):
            schedule = group.schedule
            period = max(schedule.count(self.first), first_gap(~np.isnan(group.raw)))
            if period >= len(group.offsets):
                continue
            step = schedule.first + schedule.spacing * period
            steps = slice(step - self.first, None, schedule.spacing)
            estimates = self.estimator(GroupPrediction(self.model, group, step))
            estimates.clip(*self.limits, out=estimates)
            estimates[:, self.left_out[steps]] = np.nan
            known = flat(given[steps]).take(group.cells, axis=1)
            np.copyto(estimates[:, : len(known)], known, where=~np.isnan(known))
            if len(group.cells) == block[0].size:
                out[:, steps] = estimates.reshape(out[:, steps].shape)
            else:
                rows, cols = np.unravel_index(group.cells, block.shape[ROW:])
                out[:, steps, rows, cols] = estimates
