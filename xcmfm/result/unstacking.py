"""A result's own arrays on the dimensions that the data had."""

from __future__ import annotations

from typing import Any

import xarray as xr

from xcmfm.errors import CMFMError
from xcmfm.result.reading import read_result
from xcmfm.result.schema import (
    FEATURES_ATTRIBUTE,
    FORMAT_ATTRIBUTE,
    OPTIONS_ATTRIBUTE,
    PREPARATION_ATTRIBUTE,
)


def unstack(fit: xr.Dataset, array: xr.DataArray | xr.Dataset | None = None) -> Any:
    """Put loadings and other arrays of a stacked side back on its dimensions, as maps.

    Parameters
    ----------
    fit : xarray.Dataset
        A result of `fit`.
    array : xarray.DataArray or xarray.Dataset, optional
        Something on the fit's dimensions, such as what `bootstrap` returns. By default, the fit.

    Returns
    -------
    xarray.DataArray or xarray.Dataset
        NaN at the combinations that a ragged side lacks. It is for reading, and is not a result.

    Examples
    --------
    >>> import xcmfm
    >>> fit = xcmfm.simulate().panel.cmfm.fit(rank=(4, 1), dims=("time", ("row", "col")))
    >>> fit.row_loadings.dims, fit.cmfm.unstack().row_loadings.dims
    (('row_col', 'row_factor'), ('row', 'col', 'row_factor'))
    """
    result = read_result(fit)
    if not isinstance(array, xr.DataArray | xr.Dataset | None):
        raise CMFMError(f"array is a {type(array).__name__}; expected a DataArray or a Dataset.")
    found = result.with_input_names(fit if array is None else array).copy(deep=False)
    marks = (FORMAT_ATTRIBUTE, FEATURES_ATTRIBUTE, OPTIONS_ATTRIBUTE, PREPARATION_ATTRIBUTE)
    found.attrs = {key: value for key, value in found.attrs.items() if key not in marks}
    return found
