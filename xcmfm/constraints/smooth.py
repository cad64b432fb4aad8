"""Columns that are functions of a numeric coordinate."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from xcmfm.constraints.basis import DOUBLE_TOLERANCE, SINGLE_TOLERANCE, independent_columns
from xcmfm.core.arrays import EPSILON
from xcmfm.errors import CMFMError, listing, warn


class Columns(NamedTuple):
    """Named columns, how they stand to the constant, and their relative precision."""

    names: list[str]
    matrix: NDArray[np.float64]
    has_constant: bool = False  # They span it.
    needs_constant: bool = False  # They are a family of curves with its constant left out.
    tolerance: float = DOUBLE_TOLERANCE


def linear(x: NDArray[Any], name: str) -> Columns:
    """The coordinate itself."""
    tolerance = SINGLE_TOLERANCE if x.dtype == np.float32 else DOUBLE_TOLERANCE
    return Columns([name], x.astype(np.float64)[:, None], tolerance=tolerance)


def poly(x: NDArray[Any], name: str, degree: int) -> Columns:
    """Orthogonal polynomials of degrees 1 to `degree`, with mean 0 and mean square 1."""
    # Sums over the sorted, distinct values do not depend on the order of the rows.
    points, rows, counts = np.unique(_unit_range(x), return_inverse=True, return_counts=True)
    weights = counts / x.size
    curves = np.ones((min(degree + 1, points.size), points.size))
    for k in range(1, len(curves)):
        # Raising the last curve by one degree never forms the ill-conditioned raw powers.
        curve = points * curves[k - 1]
        for _ in range(2):
            curve -= (curves[:k] @ (weights * curve)) @ curves[:k]
        size = np.sqrt(weights @ curve**2)
        if size < DOUBLE_TOLERANCE:  # The remaining values differ only by rounding.
            curves = curves[:k]
            break
        curves[k] = curve / size
    # A root at a data point must be 0, or in a product its rounding would pass for a column.
    curves[np.abs(curves) < 1e-14] = 0.0
    names = [f"poly({name})[{k}]" for k in range(1, len(curves))]
    return Columns(names, curves[1:].T[rows], needs_constant=True)


def _unit_range(x: NDArray[Any]) -> NDArray[np.float64]:
    x = x.astype(np.float64)
    low, high = x.min() / 2, x.max() / 2
    return (x - (low + high)) / ((high - low) or 1.0)


def bs(
    x: NDArray[Any],
    name: str,
    df: int | None,
    knots: tuple[float, ...] | None,
    degree: int,
    include_intercept: bool,
) -> Columns:
    """B-splines over the coordinate's range; the first is left out unless `include_intercept`."""
    from formulaic.transforms import basis_spline

    x = x.astype(np.float64)
    points, rows = np.unique(x, return_inverse=True)
    if df is None:
        inner = np.array(knots)
        outside = inner[(inner <= points[0]) | (inner >= points[-1])]
        if outside.size:
            raise CMFMError(
                f"The knots of bs({name}) must lie strictly between {points[0]:g} and "
                f"{points[-1]:g}, the range of {name!r}. Remove {listing(outside)}."
            )
    else:
        inner = _quantile_knots(x, points, df - degree - include_intercept)
    if df is not None and inner.size + degree + 1 >= points.size:
        # So many splines fit any values. Indicators span the same, and are well conditioned.
        matrix = np.eye(points.size)
    else:
        splines = basis_spline(
            points, knots=inner.tolist(), degree=degree, include_intercept=True, _state={}
        )
        matrix = np.column_stack([splines[k] for k in range(inner.size + degree + 1)])
        if df is not None:
            _warn_of_crowding(matrix, name, df)
    matrix = matrix[rows, 0 if include_intercept else 1 :]
    names = [f"bs({name})[{k + 1}]" for k in range(matrix.shape[1])]
    return Columns(names, matrix, include_intercept, not include_intercept)


def _warn_of_crowding(splines: NDArray[np.float64], name: str, df: int) -> None:
    """With nearly a knot for every value, some splines are dependent up to rounding."""
    values, count = splines.shape
    # The margin allows for the constant, which a formula puts in place of the first spline.
    if independent_columns(splines, 100 * DOUBLE_TOLERANCE).size < count:
        warn(
            f"bs({name}, df={df}) has more splines than the {values:,} different values of "
            f"{name!r} can tell apart, so the constraint may have fewer columns than that. "
            "Lower df."
        )


def _quantile_knots(x: NDArray[np.float64], points: NDArray[np.float64], count: int) -> Any:
    levels = np.linspace(0, 1, count + 2)
    knots = np.quantile(x, levels)
    # Ties would stack knots, which breaks the curve there.
    return (knots if (np.diff(knots) > 0).all() else np.quantile(points, levels))[1:-1]


def harmonics(x: NDArray[Any], name: str, order: int, period: float) -> Columns:
    """Cosine and sine of 1 to `order` cycles per period."""
    cycles = np.arange(1, order + 1)
    turns = np.mod(x.astype(np.float64), period) / period
    angles = 2 * np.pi * np.mod(np.outer(turns, cycles), 1.0)
    matrix = np.stack([np.cos(angles), np.sin(angles)], axis=2).reshape(x.size, -1)
    # The rounding in the coordinate and the angle, as it reaches the fastest wave. Whole numbers
    # are exact. On a coarse grid some waves are zero or repeat others, up to this much.
    stored = 0.0 if (x == np.round(x)).all() else float(np.spacing(np.abs(x).max())) / period
    noise = min(2 * np.pi * order * (stored + 4 * EPSILON), 1e-3)
    matrix[np.abs(matrix) <= noise] = 0.0
    multiples = [name if k == 1 else f"{k}*{name}" for k in cycles]
    names = [f"{wave}({multiple})" for multiple in multiples for wave in ("cos", "sin")]
    return Columns(names, matrix, needs_constant=True, tolerance=max(noise, DOUBLE_TOLERANCE))


def nelson_siegel(x: NDArray[Any], name: str, decay: float) -> Columns:
    """Level, slope and curvature. At maturity 0 they take their limits, 1, 1 and 0."""
    if (x < 0).any():
        raise CMFMError(
            f"nelson_siegel needs maturities of 0 or more, but {name!r} has "
            f"{listing(np.unique(x[x < 0]))}. Use the time to maturity."
        )
    with np.errstate(over="ignore"):
        scaled = decay * x.astype(np.float64)
    slope = np.divide(-np.expm1(-scaled), scaled, out=np.ones(x.size), where=scaled > 0)
    matrix = np.column_stack([np.ones(x.size), slope, slope - np.exp(-scaled)])
    if independent_columns(matrix, DOUBLE_TOLERANCE).size < min(3, np.unique(x).size):
        raise CMFMError(
            f"With decay={decay:g} and {name!r} from {x.min():g} to {x.max():g}, level, slope and "
            "curvature cannot be told apart. decay is per unit of the coordinate: about 0.73 "
            "for years, 0.0609 for months and 0.002 for days."
        )
    return Columns(["level", "slope", "curvature"], matrix, has_constant=True)


CURVES: dict[str | None, Any] = {
    None: linear,
    "poly": poly,
    "bs": bs,
    "harmonics": harmonics,
    "nelson_siegel": nelson_siegel,
}
