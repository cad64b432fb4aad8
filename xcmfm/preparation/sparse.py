"""Advice for series that are observed too seldom for their differences, as quarterly ones are."""

from __future__ import annotations

import math
import shlex
from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from xcmfm.core.arrays import SIDES, Flags
from xcmfm.panel.labels import plain_values
from xcmfm.panel.panel import Panel
from xcmfm.preparation.assigning import Codes
from xcmfm.preparation.steps import Recipe

_MOST_LABELS = 6
# Of a label's series. The others may never be observed, and so not count as lost.
_LEAST_LOST = 0.8


def longer_differences(
    panel: Panel, recipes: Sequence[Recipe], codes: Codes, lost: Flags, apart: int, every: bool
) -> str:
    """What to write for `prepare`, with every other step kept: a label left out would get none."""
    longer = [replace(own, lags=tuple(math.lcm(n, apart) for n in own.lags)) for own in recipes]
    wanted = np.array([[str(own) for own in recipes], [str(own) for own in longer]])
    first = str(wanted[1, codes[lost][0]])
    if every and len(recipes) == 1:
        return f'Use prepare="{first}" (--prepare "{first}").'
    if found := _by_label(panel, wanted, codes, lost):
        name, steps = found
        flags = (f"--prepare {shlex.quote(f'{name}:{key}={own}')}" for key, own in steps.items())
        return f"Use prepare={ {name: steps}!r} ({' '.join(flags)})."
    return (
        f"Give them {first}, and each of the others its own steps, by label (--prepare "
        f"{shlex.quote(f'DIM:LABEL={first}')}) or from a coordinate (--prepare DIM=COORD)."
    )


def _by_label(
    panel: Panel, wanted: NDArray[np.str_], codes: Codes, lost: Flags
) -> tuple[Hashable, dict[object, str]] | None:
    """A coordinate with a few labels that set those series apart, and the steps of each."""
    for side in SIDES:
        for name, coord in panel.axes[side].coords.items():
            which, labels = pd.factorize(plain_values(coord), use_na_sentinel=False)
            if len(labels) > _MOST_LABELS or pd.isna(labels).any() or "" in labels.tolist():
                continue
            cells = np.broadcast_to(np.expand_dims(which, 2 - side), lost.shape)
            groups = [cells == n for n in range(len(labels))]
            shares = [lost[group].mean() for group in groups]
            alike = all(np.ptp(codes[group]) == 0 for group in groups)
            if alike and 0 in shares and all(s == 0 or s >= _LEAST_LOST for s in shares):
                return name, {
                    label: str(wanted[int(share > 0), codes[group][0]])
                    for label, group, share in zip(labels.tolist(), groups, shares, strict=True)
                }
    return None
