"""Every adjustment of a variance, with its formula and its reason.

The state-space model takes its parameters for known, and its variances for constant. Neither holds
on real data, and each function here repairs one consequence. Arrays are (time, series), with NaN
gaps, and n is a series' number of values.
"""

from __future__ import annotations

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
from scipy.linalg import solveh_banded

from xcmfm.core.arrays import Floats, Raw
from xcmfm.core.gaps import count_seen, shared_if_alike, without_gaps
from xcmfm.prediction.statespace.levels import accumulated

# A mean, a persistence and a variance are estimated for each series.
_DEGREES_OF_FREEDOM = 3
# A local variance rests on some 25 values, and Student's t for so many has a 95% interval as wide
# as a normal's of about this variance. It was chosen on the panels of the benchmark.
_VARIANCE_INFLATION = 1.05
# Least squares finds the root of an AR(1) too small by (1 + 3ρ)/n (Kendall, 1954), so by 4/n at 1.
_ROOT_BIAS = 4
# In a local variance, a step's weight fades by this much a step, and the variance over all time
# counts for this many steps. Both were chosen on the panels of the benchmark.
_FADING = 0.9
_STEPS_OF_THE_WHOLE = 5
# With fewer cycles, the deviations from a seasonal mean mirror each other from year to year.
_LEAST_CYCLES = 4


def normal_quantile(level: float) -> float:
    """How many standard deviations an interval reaches either way."""
    return -NormalDist().inv_cdf((1 - level) / 2)


def estimation_inflation(counts: Floats) -> Floats:
    """1.05 + 3/n: estimated parameters fit the past better than they will the future."""
    return _VARIANCE_INFLATION + _DEGREES_OF_FREEDOM / counts


def offset_inflation(learned_share: Floats) -> Floats:
    """(1 + q)/(1 − q), where seasonal means and slopes number q for each step that they fit.

    This is Akaike's final prediction error. With three cycles to learn a season from, it is 2.
    """
    return (1 + learned_share) / (1 - learned_share)


def unbiased_responses(responses: Floats, counts: Floats) -> Floats:
    """Those h steps after a shock, times 1 + 4h/(n + 8h): shocks last longer than they seem to."""
    shortfall = _ROOT_BIAS * np.arange(len(responses))[:, None]
    return responses * (1 + shortfall / (counts + 2 * shortfall))[:, :, None]


def mean_error_ahead(responses: Floats, counts: Floats) -> Floats:
    """(ψ₀ + … + ψₕ)²/n, for responses ψ: an error in the mean is a shock that comes every step."""
    sums = np.cumsum(responses, axis=0)
    return np.asarray(np.einsum("hns,hns->hn", sums, sums) / counts)


def mean_variance(coefficients: Floats, shock: Floats, counts: Floats) -> Floats:
    """σ²/(n (1 − Σφ)²), that of the mean of an autoregression; at most that of a single value."""
    return np.minimum((shock / (1 - coefficients.sum(axis=0))) ** 2 / counts, 1)


def local_volatility(errors: Floats, first: int = 0) -> Floats:
    """(5 + Σ w e²)/(5 + Σ w) at each step from `first`, with w = 0.9 to the distance from it.

    The errors e are in units of their deviation over all time. Calm and turbulent spells last.
    """
    seen, squares = shared_if_alike(~np.isnan(errors)), np.square(without_gaps(errors))
    usual = squares.sum(axis=0) / np.maximum(count_seen(seen), 1)
    weights = _nearby(seen * 1.0, first)
    local = np.where(usual > 0, _nearby(squares, first) / np.where(usual > 0, usual, 1), weights)
    return (_STEPS_OF_THE_WHOLE + local) / (_STEPS_OF_THE_WHOLE + weights)


def _nearby(terms: Raw, first: int) -> Floats:
    """Σ w · terms at each step from `first`. The inverse of the matrix of the w is tridiagonal."""
    later = terms[first:].copy("F")
    later[0] += _FADING ** np.arange(first, 0, -1) @ terms[:first]
    if len(later) == 1:
        return later
    inverse = np.outer([1 + _FADING**2, -_FADING], np.ones(len(later)))
    inverse[0, [0, -1]] = 1
    found = solveh_banded(
        inverse / (1 - _FADING**2), later, overwrite_b=True, lower=True, check_finite=False
    )
    return np.ascontiguousarray(found)


def common_volatility(squares: Floats, counts: Floats) -> Floats:
    """Each step's mean squared innovation over the usual: its gaps share what its values show.

    It is moved to 1 as far as the steps differ by sampling error, whose variance is 2 / count.
    """
    if not squares.any():
        return np.ones(len(counts))
    shares = squares / np.maximum(counts, 1) * counts.sum() / squares.sum()
    spread = max((counts @ (shares - 1) ** 2 - 2 * np.count_nonzero(counts)) / counts.sum(), 0)
    return 1 + (shares - 1) * spread * counts / (spread * counts + 2)


def gap_inflation(squares: float, count: float) -> float:
    """The mean squared error, in its own variances, of values hidden under copies of the gaps.

    The smoother takes residuals for independent across series. Where neighbours share them, as
    under a cloud, it overrates what the values around a gap say. It is never below 1.
    """
    return max(squares / count, 1.0) if count else 1.0


def with_edge(variances: Floats, added: Floats) -> Floats:
    """V + max(a, −V/2), where a is what the factors' errors at a ragged edge add to a level's V.

    The errors ahead are adjusted apart from those, so a negative covariance may overshoot.
    """
    return variances + np.maximum(added, -variances / 2)


@dataclass(frozen=True)
class SeasonalVariance:
    """A series' variance at each place in the cycle, over its usual: p + r · (its own − p).

    The `pattern` p is the panel's. The `reliability` r is the regression of what a series shows
    in odd cycles on what it shows in even ones, and p is shrunk towards 1 in the same way.
    """

    pattern: Floats
    reliability: float

    @staticmethod
    def halves(values: Floats, places: Raw) -> Floats:
        """Mean squares as (series, half, place), over the series' usual; 1 where there are none."""
        found = np.ones((values.shape[1], 2, places.max() + 1))
        cycles = np.cumsum(np.diff(places[: len(values)], prepend=0) < 0)
        if cycles[-1] + 1 < _LEAST_CYCLES:
            return found
        kinds = cycles % 2 * found.shape[2] + places[: len(values)]
        members, seen = (kinds == np.arange(found[0].size)[:, None]) * 1.0, ~np.isnan(values)
        sums, counts = members @ np.where(seen, values, 0.0) ** 2, members @ seen
        expected = counts * sums.sum(axis=0) / np.maximum(counts.sum(axis=0), 1)
        np.divide(sums, expected, out=found.reshape(len(found), -1).T, where=expected > 0)
        return found

    @classmethod
    def of(cls, halves: Floats) -> SeasonalVariance:
        pooled = halves.mean(axis=0)
        pattern = 1 + _reliability(pooled[None] - 1) * (pooled.mean(axis=0) - 1)
        return cls(pattern, _reliability(halves - pooled))

    def factors(self, values: Floats, places: Raw) -> Floats:
        """At each of the places, which go on after the values."""
        own = self.halves(values, places).mean(axis=1) if self.reliability else 1.0
        by_place = np.atleast_2d(self.pattern + self.reliability * (own - self.pattern))
        # A place at which nothing ever moved may yet move.
        return by_place.clip(1 / len(values)).T[places]


def _reliability(halves: Floats) -> float:
    """The share of the variance of the halves' mean that both have, as Spearman and Brown's."""
    total = (halves.mean(axis=1) ** 2).sum()
    return float(np.clip((halves[:, 0] * halves[:, 1]).sum() / total, 0, 1)) if total else 0.0


def seasonal_ahead(of_errors: Floats, of_values: Floats, responses: Floats, summed: bool) -> Floats:
    """The factor of a forecast's variance, from those of one-step errors and of values.

    It goes from the first to the second as the latest shock's share of the variance falls. Changes
    that are `summed` to levels carry the shocks of all the steps so far, and so their mean factor.
    """
    if summed:
        return np.cumsum(of_errors, axis=0) / np.arange(1, len(of_errors) + 1)[:, None]
    totals = accumulated(responses)
    latest = np.divide(totals[:1], totals, out=np.ones(totals.shape), where=totals > 0)
    return latest * of_errors + (1 - latest) * of_values
