"""`.cmfm` on a DataArray and on a result. Each method is the public function of its name."""

from __future__ import annotations

import xarray as xr

from xcmfm.binding import Bound, method
from xcmfm.constraints import constraint_matrix
from xcmfm.fitting import fit
from xcmfm.io.results import save
from xcmfm.result.apply import impute, reconstruct, residuals, transform
from xcmfm.result.rotate import rotate
from xcmfm.result.summary import summary


@xr.register_dataarray_accessor("cmfm")
class PanelAccessor(Bound[xr.DataArray]):
    """Matrix factor models of a (time, row, col) DataArray."""

    fit = method(fit)
    constraint_matrix = method(constraint_matrix)


@xr.register_dataset_accessor("cmfm")
class ResultAccessor(Bound[xr.Dataset]):
    """What can be done with the Dataset that `fit` returns."""

    transform = method(transform)
    reconstruct = method(reconstruct)
    residuals = method(residuals)
    impute = method(impute)
    rotate = method(rotate)
    summary = method(summary)
    save = method(save)
