"""The error that the factors bring to the levels of a ragged edge.

Between two observed levels, the errors of the changes are nearly an AR(1). After a series' last
level they may be far from one: where a scenario fixes another series' end level, they cancel. So
there they are summed with their exact covariance, as far back as the smoother's band has it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xcmfm.core.arrays import Flags, Floats
from xcmfm.prediction.statespace.equations import SeriesModel
from xcmfm.prediction.statespace.levels import difference_weights, summed
from xcmfm.prediction.statespace.observations import Positions
from xcmfm.prediction.statespace.smoother import Smoothed


@dataclass(frozen=True)
class Edge:
    """The last steps of the `ragged` series. Those after each one's last level are `open`.

    The change at step a has the error `mixing[a, series] @ e`, where e are the errors of the
    series' signal at these steps, whose `covariance` is (series, step, step).
    `inherited[h, series]` is the covariance with e of the error of the change h steps ahead.
    """

    ragged: Flags
    open: Flags
    mixing: Floats
    covariance: Floats
    inherited: Floats
    weights: Floats

    @classmethod
    def of(
        cls,
        series: SeriesModel,
        smoothed: Smoothed,
        inherited: Floats,
        last_level: Positions,
        last_change: Positions,
        lags: Sequence[int],
    ) -> Edge:
        """`inherited` is that of `FactorOutlook`, and has no steps if none are forecast."""
        steps, ahead = len(smoothed.means), len(inherited)
        ragged = (last_level >= 0) & (last_level < steps - 1)
        series = SeriesModel(
            *(own[ragged] for own in (series.loadings, series.persistence, series.variance))
        )
        # Each series' last change is within the window, if the band can hold it.
        first = np.where(last_change < 0, last_level, np.minimum(last_level, last_change))
        width = min(steps - first[ragged].min(), smoothed.covariances.shape[1])
        window, places = np.arange(steps - width, steps), np.arange(width)
        covariance = np.empty((ragged.sum(), width, width))
        for lag in range(width):
            own = series.quadratic(smoothed.covariances[window[: width - lag], lag]).T
            covariance[:, places[lag:], places[: width - lag]] = own
            covariance[:, places[: width - lag], places[lag:]] = own
        # The residual was last measured against that step's signal, whose error it carries on.
        ages = np.arange(steps - width, steps + ahead)[:, None] - last_change[ragged]
        carried = (series.persistence ** ages.clip(0))[:, :, None] * (
            window == last_change[ragged, None]
        )
        is_open = window[:, None] > last_level[ragged]
        mixing = (np.eye(width)[:, None] - carried[:width]) * is_open[:, :, None]
        across = -np.einsum("hna,nab->hnb", carried[width:], covariance)
        for back in range(width * bool(ahead)):
            across[:, :, -1 - back] += series.quadratic(inherited[:, back])
        return cls(ragged, is_open, mixing, covariance, across, difference_weights(lags))

    def variances(self, scales: Floats) -> Floats:
        """What it adds to the levels' variances, at its steps and those ahead.

        The errors of the changes are first multiplied by `scales`, as (step, ragged series).
        """
        width, ahead = len(self.mixing), len(self.inherited)
        mixing = np.pad(self.mixing * scales[:, :, None], ((0, ahead), (0, 0), (0, 0)))
        levels = summed(self.weights, mixing)
        found = np.einsum("hna,nab,hnb->hn", levels, self.covariance, levels, optimize=True)
        later = summed(self.weights, self.inherited * scales[-1, :, None])
        found[width:] += 2 * np.einsum("hna,hna->hn", levels[width:], later)
        return np.asarray(found)
