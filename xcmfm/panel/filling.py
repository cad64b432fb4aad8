"""Steps that a time axis skips, put in as gaps."""

from __future__ import annotations

from collections.abc import Hashable

import xarray as xr

from xcmfm.errors import CMFMError, listing
from xcmfm.panel.dims import time_candidates
from xcmfm.panel.panel import require_data_array
from xcmfm.panel.time.dating import with_dates
from xcmfm.panel.time.skips import with_every_step


def fill_steps(data: xr.DataArray, dim: Hashable | None = None) -> xr.DataArray:
    """Put in, as gaps, the steps that the time axis skips, so that lags do not reach across them.

    Unlike ``reindex``, this keeps every step whatever its stamp, such as the middle of a month.

    Parameters
    ----------
    data : xarray.DataArray
    dim : hashable, optional
        The time dimension, where it cannot be recognised.

    Returns
    -------
    xarray.DataArray
        A series of weekdays gets no weekends. Times in text or in codes such as 200101 become
        dates or numbers. Lazy on dask input.

    Examples
    --------
    >>> import xcmfm
    >>> panel = xcmfm.simulate(steps=24).panel
    >>> panel.drop_isel(time=[5, 6]).cmfm.fill_steps().time.equals(panel.time)
    True
    """
    require_data_array(data)
    names = time_candidates(data, data.dims) if dim is None else [dim]
    if len(names) != 1 or names[0] not in data.dims:
        raise CMFMError(f"Name the time dimension with dim=, one of {listing(data.dims)}.")
    return with_every_step(with_dates(data, names[0]), names[0])
