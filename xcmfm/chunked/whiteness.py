"""The white-noise statistic of a series of any size."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from xcmfm.chunked.moments import cross_gram, whole_gram
from xcmfm.chunked.partials import Piece, assemble
from xcmfm.chunked.routes import gram_axis, gram_memory, gram_tiles
from xcmfm.chunked.series import Series
from xcmfm.core.arrays import TIME, Floats, flat
from xcmfm.core.bootstrap import Resamples
from xcmfm.core.pairs import PairSet, halo
from xcmfm.core.whiteness import Signs, centering, tile_statistics


def whiteness_statistics(
    series: Series, pair_sets: Sequence[PairSet], basis: Floats, signs: Signs | Resamples
) -> Floats:
    """The statistic, then its null or bootstrap draws. Unusable steps must be zero.

    `basis` spans what was taken off each series, as `time_basis` gives it.
    """
    layout = series.layout
    steps = slice(0, layout.shape[TIME])
    axis = gram_axis(layout)
    route = gram_tiles(layout, [pairs.lag for pairs in pair_sets])
    if axis is not None and gram_memory(layout, [axis]) <= layout.budget.workspace:
        gram = np.require(whole_gram(series, axis), requirements="W")  # A cluster's may not be.
        shift = centering(basis, gram @ basis, gram.diagonal())
        return tile_statistics(gram, steps, steps, pair_sets, basis, shift, signs)
    layout.budget.require(route.memory, "the test's tiles", "use fewer lags or series")
    along = series.fold(partial(_along, basis), "testing")
    found = series.fold(partial(_products, along), "testing")
    products = assemble(found, "products", basis.shape)
    shift = centering(basis, products, assemble(found, "diagonal", [steps.stop]))
    kernel = partial(_tile, pair_sets, basis, shift, signs)
    return series.fold_pairs(kernel, "testing", route.tile, halo(pair_sets))


def _along(basis: Floats, values: Floats, own: slice) -> Floats:
    return flat(values).T @ basis[own]


def _products(along: Floats, values: Floats, own: slice) -> dict[Piece, Floats]:
    lines = flat(values)
    return {
        Piece.at("products", own): lines @ along,
        Piece.at("diagonal", own): np.einsum("tn,tn->t", lines, lines),
    }


def _tile(
    pair_sets: Sequence[PairSet],
    basis: Floats,
    shift: Floats,
    signs: Signs | Resamples,
    later: Floats,
    later_steps: slice,
    earlier: Floats,
    earlier_steps: slice,
) -> Floats:
    gram = cross_gram(later, earlier)
    return tile_statistics(gram, later_steps, earlier_steps, pair_sets, basis, shift, signs)
