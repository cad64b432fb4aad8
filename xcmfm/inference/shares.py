"""The share of a panel's lagged covariance that lies outside a constraint."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from xcmfm.chunked.series import Series
from xcmfm.core.arrays import Floats
from xcmfm.core.spaces import View
from xcmfm.estimate.centering import Centered
from xcmfm.inference.residuals import residual_series


def shares_outside(
    centered: Centered,
    views: Sequence[View],
    basis: Floats,
    resampled: Callable[[Series], Floats],
    level: float,
) -> Floats:
    """For each view, the share and the ends of its interval.

    `resampled` gives a series' summed squared lagged covariances, then their bootstrap draws.
    """
    projector = centered.projector

    def sums(view: View | None) -> Floats | float:
        if projector.has_gaps or view is None:
            series = residual_series(projector, view, centered.tss, basis, inside=True)
        else:
            projector.held.clear()
            projector.hold([view])
            series = projector.series(view)
        return 0.0 if series is None else resampled(series)

    total = np.asarray(sums(None))
    found = {view: _share(sums(view), total, level) for view in dict.fromkeys(views)}
    return np.array([found[view] for view in views])


def _share(inside: Floats | float, total: Floats, level: float) -> list[float]:
    # The sums are unbiased, so they can be negative. With no covariance, any share is possible.
    shares = np.clip(1 - inside / np.where(total > 0, total, np.nan), 0, 1)
    lower = np.quantile(np.nan_to_num(shares[1:], nan=0.0), (1 - level) / 2)
    upper = np.quantile(np.nan_to_num(shares[1:], nan=1.0), (1 + level) / 2)
    return [shares[0], np.fmin(lower, shares[0]), np.fmax(upper, shares[0])]
