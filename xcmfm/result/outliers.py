"""Words for the steps that were weighed down, or that should have been."""

from __future__ import annotations

import numpy as np

from xcmfm.core.arrays import TIME
from xcmfm.estimate.robust import OUTLYING_BELOW
from xcmfm.result.reading import Result

_MOST_NAMED = 5
# A step dominates if it has this share of the factors' squares, and this many times an even one.
_DOMINANT_SHARE, _DOMINANT_TIMES = 0.15, 16


def _name(result: Result, step: int) -> str:
    times = result.axis(TIME).index
    return f"step {step}" if times is None else str(times[step]).removesuffix(" 00:00:00")


def weighed_down(result: Result) -> str:
    weights = result.step_weights()
    count = int((weights < OUTLYING_BELOW).sum())
    if not count:
        return f"no step below {OUTLYING_BELOW}; the least weight is {weights.min():.2f}"
    least = np.argsort(weights, kind="stable")[: min(count, _MOST_NAMED)]
    named = ", ".join(f"{_name(result, step)} ({weights[step]:.2g})" for step in least)
    more = ", and others in step_weight" * (count > len(least))
    return f"{count:,} step{'s' * (count != 1)} below {OUTLYING_BELOW}: {named}{more}"


def dominant_steps(result: Result) -> str | None:
    """Moments are quartic in the data, so such a step has still more of them."""
    factors = result.factors()
    known = ~np.isnan(factors).any(axis=(1, 2))
    if result.options.settings.robust or not factors[known].any():
        return None
    squares = np.nansum((factors / abs(factors[known]).max()) ** 2, axis=(1, 2))
    shares = squares / squares.sum()
    steps = np.flatnonzero(shares > max(_DOMINANT_SHARE, _DOMINANT_TIMES / known.sum()))
    if not steps.size:
        return None
    return (
        f"{' and '.join(_name(result, step) for step in steps.tolist())} "
        f"{'holds' if len(steps) == 1 else 'hold'} {shares[steps].sum():.0%} of the factors' "
        "variance, and may decide the loadings; weigh outliers down with robust=True (--robust)"
    )
