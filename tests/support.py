"""Panels and checks that many tests share."""

import threading
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xcmfm

GROUPS = {"country": "region", "indicator": "category"}
TERMS = {
    "regional": xcmfm.Term(GROUPS, rank=(2, 1)),
    "income": xcmfm.Term({"country": "income", "indicator": "source"}, rank=(1, 2)),
}
MODELS = {
    "unconstrained": {"rank": (3, 2)},
    "constrained": {"constraints": GROUPS, "rank": (3, 2)},
    "formula": {"constraints": {"country": "region + gdp"}, "rank": (2, 2)},
    "partial": {"constraints": GROUPS, "rank": (2, 2), "remainder": (2, 1)},
    "diagonal": {"constraints": GROUPS, "rank": 2, "remainder": (2, 1), "interactions": False},
    "anchored": {"constraints": GROUPS, "rank": 2, "remainder": (1, 1), "anchored": True},
    "shared side": {"constraints": {"country": "region"}, "rank": 2, "remainder": (1, 0)},
    "own side": {
        "constraints": {"indicator": "category"},
        "rank": 2,
        "remainder": (2, 1),
        "interactions": False,
    },
    "multi-term": {"terms": TERMS},
}
METHODS = ["topup", "symmetric", "tipup", "pca"]
_REAL_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


def macro(steps=60, rows=12, cols=9, seed=0):
    """A panel with labels of several kinds, and persistent factors in every block of MODELS."""
    rng = np.random.default_rng(seed)
    row, col = np.arange(rows), np.arange(cols)
    codes = [row % 4, row // 2 % 3], [col % 3, col // 2 % 4]
    values = 0.5 * rng.standard_normal((steps, rows, cols))
    for row_codes, col_codes, size in [(*pair, 1.0) for pair in zip(*codes, strict=True)] + [
        (row, col, 0.7)
    ]:
        factors = rng.standard_normal((steps, 3, 2))
        for t in range(1, steps):
            factors[t] += 0.75 * factors[t - 1]
        left = rng.standard_normal((rows, 3)) * [1, 0.6, 0.3]
        right = rng.standard_normal((cols, 2)) * [1, 0.5]
        values += size * left[row_codes] @ factors @ right[col_codes].T
    coords = {
        "time": pd.date_range("2001-01-01", periods=steps, freq="QS" if steps < 900 else "D"),
        "country": [f"c{n:03}" for n in row],
        "region": ("country", np.array(["north", "east", "south", "west"])[codes[0][0]]),
        "income": ("country", np.array(["low", "middle", "high"])[codes[0][1]]),
        "gdp": ("country", rng.uniform(1, 5, rows)),
        "indicator": [f"i{n:03}" for n in col],
        "category": ("indicator", np.array(["real", "price", "money"])[codes[1][0]]),
        "source": ("indicator", codes[1][1] + 10),
    }
    values += rng.normal(5, 2, (rows, cols))
    return xr.DataArray(values, coords, ("time", "country", "indicator"), "value", {"units": "%"})


def with_gaps(panel, share=0.1, seed=1):
    return panel.where(np.random.default_rng(seed).random(panel.shape) >= share)


def centered(panel):
    return (panel - panel.mean("time")).values


def assert_same_fit(actual, expected, atol=1e-9):
    """The same numbers in the same places, whatever the labels are."""
    for name in ("row_loadings", "col_loadings", "factors", "center", "explained_variance_ratio"):
        np.testing.assert_allclose(actual[name], expected[name], atol=atol, rtol=0, err_msg=name)


def apart(first, second):
    """The larger of the distances between two models' row spaces and their column spaces."""
    names = ("row_loadings", "col_loadings")
    return max(xcmfm.subspace_distance(first[name], second[name]) for name in names)


def real_data(name):
    """A file that may not be redistributed, from beside the checkout."""
    if not (_REAL_DATA / name).exists():
        pytest.skip(f"{name} is not available")
    return _REAL_DATA / name


def no_computing():
    def refuse(*args, **kwargs):
        raise AssertionError("dask computed")

    return dask.config.set(scheduler=refuse)


class CountingSource:
    """Stands for a file: counts the values that are read from it."""

    def __init__(self, panel, chunks):
        self._values, self._lock, self._count = panel.values, threading.Lock(), 0
        self.shape, self.dtype, self.ndim = panel.shape, panel.dtype, panel.ndim
        meta = np.empty((0, 0, 0), panel.dtype)
        self.panel = panel.copy(data=da.from_array(self, chunks, name=False, meta=meta))

    def __getitem__(self, key):
        block = self._values[key]
        with self._lock:
            self._count += block.size
        return block

    def __deepcopy__(self, memo):
        return self

    @property
    def reads(self):
        return self._count / self._values.size
