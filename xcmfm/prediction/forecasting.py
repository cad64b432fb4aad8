"""Forecasts of every series, from the dynamics of the factors."""

from __future__ import annotations

import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np
import xarray as xr

from xcmfm._version import __version__
from xcmfm.chunked.applying import factors_of, signal_of
from xcmfm.chunked.budget import allot, machine_memory, open_store, size_text
from xcmfm.chunked.progress import Progress
from xcmfm.core.arrays import COL, ROW, TIME, Flags, Floats
from xcmfm.core.cells import Scaling
from xcmfm.core.dynamics import (
    KINDS,
    Dynamics,
    cell_variances,
    count_pairs,
    count_parameters,
    fit_dynamics,
)
from xcmfm.errors import CMFMError, listing, warn
from xcmfm.estimate.options import read_choice, read_count, read_level
from xcmfm.estimate.variances import residual_variance
from xcmfm.panel.labels import Axis
from xcmfm.panel.time.horizon import continue_labels
from xcmfm.panel.time.order import time_order, zone_and_period
from xcmfm.result.coords import portable_attrs, portable_names
from xcmfm.result.matching import match
from xcmfm.result.reading import Result, read_result

_NAMES = ("forecast", "lower", "upper")
_MOST_STEPS = 100_000
# An exact trend or cycle has a root of 1, which rounding puts on either side.
_EXPLOSIVE_ABOVE = 1 + 1e-6
# With fewer pairs than this for each coefficient, estimation error outweighs the shocks.
_FEW_PAIRS = 2
# The others, such as actual_range, describe the past.
_TIME_ATTRIBUTES = ("long_name", "standard_name", "axis", "units", "calendar")


@dataclass(frozen=True)
class _History:
    """What a forecast starts from. `variance` is of the residuals, in the fit's order of cells."""

    time: Axis
    timezone: str | None
    period: str | None
    factors: Floats
    variance: Floats


def forecast(
    fit: xr.Dataset,
    steps: int,
    *,
    dynamics: str = "var",
    order: int = 1,
    level: float = 0.95,
    data: xr.DataArray | None = None,
) -> xr.Dataset:
    """Forecast every series, with intervals, from an autoregression of the factors.

    Parameters
    ----------
    fit : xarray.Dataset
        A result of `fit`.
    steps : int
        How many steps to forecast after the last time.
    dynamics : {"var", "ar", "mar"}, default "var"
        A vector autoregression of all the factors, an autoregression of each on its own, or a
        matrix autoregression ``Z[t] = A @ Z[t-1] @ B.T + E[t]``. Each has an intercept.
    order : int, default 1
        The number of lags.
    level : float, default 0.95
        The probability that a value falls within its bounds.
    data : xarray.DataArray, optional
        A panel with the fit's labels, as for `transform`. The dynamics, the starting point, the
        time axis and the residual variances then come from it; the loadings stay the fit's.

    Returns
    -------
    xarray.Dataset
        `forecast`, `lower` and `upper` on ``(time, row, col)``, in the data's own units. Time
        continues the input's; if it cannot, the steps are numbered from 1, with a warning.
        Bounds are Gaussian and take the estimated model as known.

    Examples
    --------
    >>> import xcmfm
    >>> fit = xcmfm.simulate(steps=120).panel.cmfm.fit(rank=(3, 2))
    >>> ahead = xcmfm.forecast(fit, 3)
    >>> ahead.forecast.shape
    (3, 20, 20)
    >>> ahead.time.dt.strftime("%Y-%m").values.tolist()
    ['2010-01', '2010-02', '2010-03']
    """
    result = read_result(fit)
    steps = _read_steps(steps, fit["center"].size)
    dynamics, order = read_choice(dynamics, KINDS, "dynamics"), read_count(order, "order")
    level = read_level(level)
    history = _own_history(result) if data is None else _new_history(result, data)
    active = result.design().active
    series = history.factors[:, active].astype(np.float64)
    _require_pairs(series, active, dynamics, order)
    # Squares of very large or very small factors would leave the range of a float.
    unit = float(np.nanmax(abs(series))) or 1.0
    model = fit_dynamics(series / unit, active, dynamics, order)
    _warn_of_dynamics(model, dynamics)
    _warn_of_variances(result, history.variance)
    arrays = _predict(result, model, unit, history.variance, steps, level)
    ahead = _labelled(result, _time_ahead(result, history, steps), arrays, level)
    return ahead.assign_attrs(
        dynamics=dynamics,
        order=order,
        level=level,
        spectral_radius=model.radius,
        history=f"forecast by xcmfm {__version__}",
    )


def _read_steps(steps: Any, cells: int) -> int:
    count = read_count(steps, "steps")
    if count > _MOST_STEPS:
        raise CMFMError(
            f"steps is {count:,}; expected at most {_MOST_STEPS:,}. It is the number of time "
            "steps to forecast, not a date."
        )
    per_step, room = len(_NAMES) * 8 * cells, machine_memory() // 2
    if count * per_step > room:
        raise CMFMError(
            f"steps is {count:,}, and that forecast of {cells:,} series would take "
            f"{size_text(count * per_step)}, over half of the memory. Use at most "
            f"{room // per_step:,} steps, or select fewer series from the fit."
        )
    return count


def _own_history(result: Result) -> _History:
    time, factors = result.axis(TIME), result.factors()
    if (order := time_order(time, check_spacing=False)) is not None:
        time = Axis.of(result.dataset.isel({time.name: order}), time.name)
        factors = factors[order]
    timezone, period = result.options.timezone, result.options.period
    return _History(time, timezone, period, factors, result.cells("residual_variance"))


def _new_history(result: Result, data: xr.DataArray) -> _History:
    matched = match(result, data, sort=True)
    time, values = matched.panel.axes[TIME], matched.panel.values()
    time_order(time, check_spacing=True)
    store = open_store(values, Progress(False))
    allot(store, None)
    factors = np.asarray(
        matched.watched(factors_of(values, matched.scaling(), matched.design(weighted=True)))
    )
    scale = matched.cells("scale")
    scaling = Scaling(matched.cells("center"), 1 / scale)
    variance = np.empty(scale.shape)
    found = residual_variance(store, scaling, matched.design(), factors) * scale * scale
    variance[np.ix_(matched.positions[ROW], matched.positions[COL])] = found
    # A series that the new data lacks is still forecast, through its loadings.
    variance = np.where(np.isnan(variance), result.cells("residual_variance"), variance)
    return _History(time, *zone_and_period(time), factors, variance)


def _require_pairs(series: Floats, active: Flags, kind: str, order: int) -> None:
    pairs = count_pairs(series, order)
    if not pairs:
        raise CMFMError(
            f"order is {order}, but none of the {len(series):,} time step(s) has factors together "
            f"with its {order} lag(s). Use a longer series"
            + (", or a lower order." if order > 1 else " with fewer empty steps.")
        )
    counts = {name: math.ceil(count_parameters(active, name, order)) for name in KINDS}
    needed = counts[kind]
    if pairs >= _FEW_PAIRS * needed:
        return
    fixes = [f'dynamics="{name}"' for name in KINDS if counts[name] < needed]
    fixes += ["a lower order"] * (order > 1) + ["a lower rank"] * (counts["ar"] < needed)
    cause = (
        f'dynamics="{kind}" of order {order} on {series.shape[1]} factor(s) has {needed} '
        f"coefficients for each, and {pairs} time step(s) have factors with all their lags"
    )
    fix = f"Use {', or '.join([*fixes, 'a longer series'])}."
    if pairs <= needed:
        raise CMFMError(f"{cause}; expected at least {needed + 1}. {fix}")
    warn(f"{cause}, so forecasts will be poor and their intervals too narrow. {fix}")


def _warn_of_dynamics(model: Dynamics, kind: str) -> None:
    if model.radius > _EXPLOSIVE_ABOVE:
        warn(
            f'The fitted dynamics="{kind}" are explosive: their largest root is '
            f"{model.radius:.7g}, so forecasts grow without bound. If the series trend, fit "
            "their differences; if they are short, use fewer factors or lags."
        )
    if not model.settled:
        warn(
            'The search for the coefficients of dynamics="mar" did not settle, so they may not '
            'be the best. Use a lower order, or dynamics="var" or "ar".'
        )


def _warn_of_variances(result: Result, variance: Floats) -> None:
    unknown = np.count_nonzero(np.isnan(variance) & ~np.isnan(result.cells("center")))
    if unknown:
        warn(
            f"The residual variance of {unknown:,} series is not known, so their bounds are NaN. "
            "The fit read its data once, with no room to keep a sample. To measure it, pass the "
            "panel as data= (--data)."
        )


def _predict(
    result: Result, model: Dynamics, unit: float, variance: Floats, steps: int, level: float
) -> list[Floats]:
    design, center, scale = result.design(), result.cells("center"), result.cells("scale") * unit
    quantile, noise = -NormalDist().inv_cdf((1 - level) / 2), np.sqrt(variance)
    middle, lower, upper = (np.empty((steps, *center.shape)) for _ in _NAMES)
    step = 0
    try:
        with np.errstate(over="raise", under="ignore"):
            for step, (mean, covariance) in zip(range(steps), model.forecasts(), strict=False):
                middle[step] = signal_of(design.matrices(mean[None]), design, center, scale)[0]
                spread = scale * np.sqrt(cell_variances(design, covariance))
                reach = quantile * np.hypot(spread, noise)
                lower[step], upper[step] = middle[step] - reach, middle[step] + reach
    except FloatingPointError as error:
        raise CMFMError(
            f"steps is {steps:,}, but the explosive forecast overflows after about {step:,}. "
            "Use fewer steps, or fit the series' differences."
        ) from error
    return [middle, lower, upper]


def _time_ahead(result: Result, history: _History, steps: int) -> xr.Variable:
    time, attrs = history.time, {}
    labels = np.arange(time.size, time.size + steps)
    if time.index is not None:
        following = continue_labels(time.labels(), steps, history.timezone, history.period)
        if following is None:
            warn(
                f"Time dimension {time.name!r}, which ends {listing(map(str, time.index[-3:]))}, "
                f"cannot be continued for {steps:,} step(s): it is irregular, of an unknown form "
                "or too near the end of its range. The forecast's steps are numbered from 1; "
                "label them with assign_coords."
            )
            labels, attrs = np.arange(1, steps + 1), {"long_name": "steps ahead"}
        else:
            labels = following
            attrs = portable_attrs(time.coords[time.name].attrs, labels.dtype.kind in "MmO")
            attrs = {key: attrs[key] for key in _TIME_ATTRIBUTES if key in attrs}
    return xr.Variable([result.dims[TIME]], labels, attrs)


def _labelled(result: Result, time: xr.Variable, arrays: list[Floats], level: float) -> xr.Dataset:
    coords = result.coords_within(*result.dims[ROW:]).assign_coords({result.dims[TIME]: time})
    shaped = [result.with_input_names(xr.DataArray(a, coords.coords, result.dims)) for a in arrays]
    like = shaped[0].rename(portable_names(shaped[0], _NAMES))
    kept = result.options.attrs
    of = kept.get("long_name") or result.options.name or "the data"
    units = {"units": kept["units"]} if "units" in kept else {}
    meanings = [
        "forecast",
        *(f"{side} bound of the {100 * level:g}% forecast interval" for side in _NAMES[1:]),
    ]
    variables = {
        name: (like.dims, array.data, {"long_name": f"{meaning} of {of}", **units})
        for name, meaning, array in zip(_NAMES, meanings, shaped, strict=True)
    }
    return xr.Dataset(variables, like.coords)
