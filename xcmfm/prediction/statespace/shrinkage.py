"""The persistence of AR(1) series, each shrunk towards that of its panel by empirical Bayes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from xcmfm.core.arrays import Floats
from xcmfm.core.correlation import correlation
from xcmfm.core.gaps import Distances, count_seen, shifted, steps_between

# A correlation from n pairs has a Fisher transform of variance 1 / (n − 3).
_PAIRS_LOST = 3


@dataclass(frozen=True)
class Correlations:
    """Each series' correlation with itself over its usual `spacing`, from so many `pairs`."""

    values: Floats
    pairs: Floats
    spacing: Distances

    @classmethod
    def of(cls, series: Floats, most: int) -> Correlations:
        """The usual spacing is the commonest distance, up to `most`, between a series' values."""
        spacing = np.ones(series.shape[1], np.int32)
        found, pairs = correlation(series[:-1], series[1:])
        seen = ~np.isnan(series)
        if (sparse := 2 * pairs < count_seen(seen) - 1).any():
            own, distances = series[:, sparse], steps_between(seen[:, sparse])
            longest = max(min(distances.max(), most), 1)
            counts = [(distances == d).sum(axis=0) for d in range(1, longest + 1)]
            spacing[sparse] = apart = np.argmax(counts, axis=0) + 1
            inside = np.arange(len(own))[:, None] >= apart
            earlier = np.where(inside, shifted(own, -apart * inside), np.nan)
            found[sparse], pairs[sparse] = correlation(earlier, own)
        return cls(found, pairs, spacing)

    def __add__(self, other: Correlations) -> Correlations:
        return Correlations(
            *map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True))
        )

    @property
    def precisions(self) -> Floats:
        return np.maximum(self.pairs - _PAIRS_LOST, 0)


@dataclass(frozen=True)
class PersistencePrior:
    """For each spacing, the mean z̄ and the variance τ² of z = atanh(correlation) across series."""

    by_spacing: dict[int, tuple[float, float]]

    @classmethod
    def of(cls, found: Correlations) -> PersistencePrior:
        """τ² is the variance of the series' z less their sampling variance."""
        priors, precisions = {}, found.precisions
        for spacing in np.unique(found.spacing[precisions > 0]).tolist():
            own = found.spacing == spacing
            fisher, weights = np.arctanh(found.values[own]), precisions[own]
            mean = float(np.average(fisher, weights=weights))
            spread = np.average((fisher - mean) ** 2, weights=weights)
            priors[spacing] = (
                mean,
                max(float(spread - np.count_nonzero(weights) / weights.sum()), 0),
            )
        return cls(priors)

    @classmethod
    def fixed(cls, persistence: float) -> PersistencePrior:
        return cls({1: (float(np.arctanh(persistence)), 0.0)})

    @property
    def typical(self) -> float:
        return float(np.tanh(self.by_spacing.get(1, (0.0, 0.0))[0]))

    def persistence(self, found: Correlations) -> Floats:
        """The one-step ρ, from z̄ + τ²/(τ² + 1/(n − 3)) · (z − z̄)."""
        persistence = np.full(len(found.values), self.typical)
        for spacing, (mean, spread) in self.by_spacing.items():
            own = found.spacing == spacing
            trust = spread * found.precisions[own] / (spread * found.precisions[own] + 1)
            shrunk = np.tanh(mean + trust * (np.arctanh(found.values[own]) - mean))
            # A negative root would swing back and forth in steps that were never seen.
            persistence[own] = shrunk if spacing == 1 else shrunk.clip(0) ** (1 / spacing)
        return persistence
