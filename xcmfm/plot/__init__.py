"""Plots of a fit, and a page that gathers them. matplotlib is imported on first use."""

from __future__ import annotations

import xarray as xr

from xcmfm.binding import Bound, method
from xcmfm.plot.bars import loadings
from xcmfm.plot.components import modes
from xcmfm.plot.maps import patterns
from xcmfm.plot.page import report
from xcmfm.plot.predictions import backtest, prediction
from xcmfm.plot.scores import cross_validation
from xcmfm.plot.series import factors
from xcmfm.plot.spectra import scree
from xcmfm.plot.trees import dendrogram

__all__ = [
    "PlotAccessor",
    "backtest",
    "cross_validation",
    "dendrogram",
    "factors",
    "loadings",
    "modes",
    "patterns",
    "prediction",
    "report",
    "scree",
]


class PlotAccessor(Bound[xr.Dataset]):
    """``Dataset.cmfm.plot``. Each method is the function of its name in `xcmfm.plot`."""

    loadings = method(loadings)
    factors = method(factors)
    scree = method(scree)
    dendrogram = method(dendrogram)
    modes = method(modes)
    patterns = method(patterns)
    prediction = method(prediction)
    backtest = method(backtest)
    cross_validation = method(cross_validation)
