"""A model learned from data, and tried on values that are hidden under copies of its gaps."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from xcmfm.chunked.progress import Progress
from xcmfm.core.arrays import Flags, Floats
from xcmfm.core.schedule import EVERY_STEP
from xcmfm.prediction.estimation import Estimator, PredictionModel
from xcmfm.prediction.expectations import GroupPrediction
from xcmfm.prediction.groups import Group
from xcmfm.prediction.intervals import gap_inflation
from xcmfm.prediction.passes import open_passes, raw_store
from xcmfm.prediction.statespace.regressors import LARGEST_VALUE
from xcmfm.prediction.statespace.smoother import FactorSystem
from xcmfm.result.matching import Matched

# Fewer hidden values than this would tell a variance to worse than a tenth.
_LEAST_HIDDEN = 200
# The trial doubles the learning. Gaps of under this share of the values leave the factors nearly
# as well known as no gaps would.
_LEAST_HIDDEN_SHARE = 0.05


def learn(
    matched: Matched, first: int, ahead: int, memory: int | str | None, shown: Progress
) -> tuple[PredictionModel, FactorSystem]:
    """From a panel whose times are in order, for its steps from `first` and so many `ahead`."""
    store, budget = raw_store(matched, memory, shown)
    estimator = Estimator(matched, ahead, budget)
    everything, sample = open_passes(matched, estimator.reader, store, budget)
    model, system = estimator.learn(everything, sample)
    if not model.has_gaps or (first >= model.steps and not model.reader.preparation.reach):
        return model, system
    hidden, seen = sample.fold(_counts, "hiding values", np.zeros(2))
    if hidden < max(_LEAST_HIDDEN, _LEAST_HIDDEN_SHARE * seen):
        return model, system
    fewer = sample.through(_without_hidden)
    trial = estimator.learn(fewer, fewer)[0]
    squares = sample.fold(partial(_hidden_squares, trial), "hiding values", 0.0)
    return replace(model, gap_inflation=gap_inflation(squares, hidden)), system


def _hidden(group: Group) -> Flags:
    """The one-step values that the gaps of half a record earlier would cover."""
    gaps, reach = np.isnan(group.series.observations.one_step()), group.recipe.reach
    hidden = np.zeros(gaps.shape, bool)
    if group.schedule == EVERY_STEP:
        hidden[reach:] = np.roll(gaps[reach:], len(gaps) // 2, axis=0) & ~gaps[reach:]
    # A short series would lose all its values, and with them all that it could be judged by.
    return hidden & ~(gaps | hidden).all(axis=0)


def _counts(group: Group) -> Floats:
    return np.array([_hidden(group).sum(), group.counts.sum()], float)


def _without_hidden(group: Group) -> Group:
    observations = group.series.observations
    fewer = observations.with_values(np.where(_hidden(group), np.nan, observations.values))
    return replace(group, series=replace(group.series, observations=fewer))


def _hidden_squares(trial: PredictionModel, group: Group) -> float:
    """The sum of the hidden values' squared errors, each over its variance."""
    if not (hidden := _hidden(group)).any():
        return 0.0
    expected, steps = GroupPrediction(trial, _without_hidden(group)).expectation, len(hidden)
    truth = group.center + group.unit * group.series.observations.values + group.offsets[:steps]
    squares = (truth - expected.means[:steps])[hidden] ** 2 / expected.variances[:steps][hidden]
    return float(np.minimum(squares, LARGEST_VALUE**2).sum())
