"""A fit's loadings, coefficients and factors as long tables."""

from __future__ import annotations

import numpy as np
import pandas as pd

from xcmfm.core.arrays import SIDES, TIME
from xcmfm.errors import CMFMError
from xcmfm.panel.labels import plain_values
from xcmfm.result.reading import Result
from xcmfm.result.schema import FACTOR_DIMS, PREFIX


def loadings_table(result: Result) -> pd.DataFrame:
    """A line for each entry and factor. Each dimension has a column, blank on the other side."""
    labels = {side: _labels(result, side) for side in SIDES}
    sides = [_by_factor(result, s, labels[s], result.loadings(s), "loading") for s in SIDES]
    table = pd.concat(sides, ignore_index=True)
    return table[["side", *(n for side in SIDES for n in labels[side]), *sides[0].columns[-3:]]]


def coefficients_table(result: Result) -> pd.DataFrame:
    """A line for each column of a constraint and each factor of its term."""
    sides = []
    for side in SIDES:
        name, basis = f"{PREFIX[side]}_coefficients", f"{PREFIX[side]}_basis"
        if name in result.dataset:
            values = result.array(name, basis, FACTOR_DIMS[side - 1])
            labels = pd.DataFrame({"basis": plain_values(result.dataset.variables[basis])})
            table = _by_factor(result, side, labels, values, "coefficient")
            sides.append(
                table[(result.terms(side, "basis")[:, None] == result.terms(side)).ravel()]
            )
    if not sides:
        raise CMFMError(
            "The fit has no constraints, and so no coefficients. Its loadings are written by "
            "--loadings."
        )
    return pd.concat(sides, ignore_index=True)


def factors_table(result: Result) -> pd.DataFrame:
    """A line for each step and each factor that the model has."""
    rows, cols = np.nonzero(result.design().active)
    values = result.factors()[:, rows, cols]
    table = _repeated(_labels(result, TIME), len(rows))
    for dim, places in zip(FACTOR_DIMS, (rows, cols), strict=True):
        table[dim] = np.tile(result.dataset[dim].values[places], len(values))
    return table.assign(factors=values.ravel())


def _labels(result: Result, side: int) -> pd.DataFrame:
    axis = result.axis(side)
    columns = {axis.name: axis.labels()}
    if axis.stack is not None:
        columns = {dim: plain_values(axis.coords[dim]) for dim in axis.stack.dims}
    names = {name: str(result.input_name(name)) for name in columns}
    ours = ("side", "term", "factor", "loading", "factors", *FACTOR_DIMS)
    # As objects, whole numbers stay whole beside the other side's blanks.
    return pd.DataFrame(
        {names[name] + "_input" * (names[name] in ours): v for name, v in columns.items()},
        index=range(axis.size),
    ).apply(lambda column: column.astype(object) if column.dtype.kind in "iub" else column)


def _repeated(labels: pd.DataFrame, times: int) -> pd.DataFrame:
    return labels.loc[labels.index.repeat(times)].reset_index(drop=True)


def _by_factor(
    result: Result, side: int, labels: pd.DataFrame, values: np.ndarray, name: str
) -> pd.DataFrame:
    table = _repeated(labels, values.shape[1])
    table.insert(0, "side", PREFIX[side])
    numbers = result.dataset[FACTOR_DIMS[side - 1]].values
    term, factor = (np.tile(each, len(values)) for each in (result.terms(side), numbers))
    return table.assign(term=term, factor=factor, **{name: values.ravel()})
