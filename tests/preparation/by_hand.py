"""Panels, and the steps done to them with xarray and numpy's least squares alone."""

import numpy as np
import pandas as pd
import xarray as xr

from tests.support import macro


def levels(steps=72, times=None, rows=6, cols=4, seed=0):
    """Positive series with a trend and a cycle of twelve, monthly unless `times` says otherwise."""
    steps = steps if times is None else len(times)
    panel, rng = macro(steps, rows, cols, seed), np.random.default_rng(seed)
    t = np.arange(steps)[:, None, None]
    cycle = rng.normal(0, 3, (12, rows, cols))[t.ravel() % 12]
    panel = panel + 100 + cycle + t * rng.normal(0, 10 / steps, (rows, cols))
    times = pd.date_range("2001-03-01", periods=steps, freq="MS") if times is None else times
    return panel.assign_coords(time=times).assign_attrs(units="K").rename("value")


def diff(data, lag=1):
    return data - data.shift(time=lag)


def anomalies(data, by="time.month"):
    return (data.groupby(by) - data.groupby(by).mean()).drop_vars(by[5:], errors="ignore")


def detrended(data):
    numbered = data.assign_coords(time=np.arange(data.sizes["time"]))
    line = xr.polyval(numbered.time, numbered.polyfit("time", 1).polyfit_coefficients)
    return (numbered - line).assign_coords(time=data.time)


def indicators(labels):
    return (np.asarray(labels)[:, None] == np.unique(labels)).astype(float)


def regressed(data, columns, train=slice(None)):
    """Each series less its least-squares fit to some columns, over its observed training steps."""
    matrix, values = np.column_stack(columns), data.values.astype(float)
    training = np.zeros(len(values), bool)
    training[train] = True
    for cell in np.ndindex(*values.shape[1:]):
        series = values[(slice(None), *cell)]
        seen = ~np.isnan(series) & training
        if seen.any():
            series -= matrix @ np.linalg.lstsq(matrix[seen], series[seen], rcond=None)[0]
    return data.copy(data=values)


def seasonal_and_trend(data, train=slice(None)):
    return regressed(data, [indicators(data["time.month"]), np.arange(len(data))], train)


BY_HAND = {
    "log": np.log,
    "diff": diff,
    "diff(4)": lambda data: diff(data, 4),
    "log,diff,diff(12)": lambda data: diff(diff(np.log(data)), 12),
    "seasonal": anomalies,
    "seasonal(12)": anomalies,
    "detrend": detrended,
    "seasonal,detrend": seasonal_and_trend,
    "log,detrend,seasonal": lambda data: seasonal_and_trend(np.log(data)),
    "diff,seasonal": lambda data: anomalies(diff(data)),
    "seasonal,diff": lambda data: diff(anomalies(data)),
    "diff,detrend,diff(2)": lambda data: diff(detrended(diff(data)), 2),
}


def prepared_by(fit, data):
    """The values that a fit makes of raw data."""
    return fit.cmfm.residuals(data) + fit.cmfm.reconstruct(fit.cmfm.transform(data)).variable
