"""Constrained matrix factor models for labelled data."""

from importlib import import_module as _import_module
from types import ModuleType as _ModuleType

from xcmfm import accessor as _accessor  # noqa: F401  (registers .cmfm)
from xcmfm._version import __version__
from xcmfm.analysis.adequacy import constraint_test, white_noise_test
from xcmfm.analysis.clustering import cluster
from xcmfm.analysis.covariance import lagged_covariance
from xcmfm.analysis.distance import subspace_distance
from xcmfm.analysis.forecasting import forecast
from xcmfm.analysis.resampling import bootstrap
from xcmfm.analysis.simulation import simulate
from xcmfm.analysis.validation import cross_validate
from xcmfm.constraints import constraint_matrix
from xcmfm.errors import CMFMError, CMFMWarning
from xcmfm.estimate.options import Term
from xcmfm.fitting import fit
from xcmfm.io.results import load, save
from xcmfm.io.tables import attach_labels, read_table
from xcmfm.result.apply import impute, reconstruct, residuals, transform
from xcmfm.result.rotate import rotate
from xcmfm.result.summary import summary

__all__ = [
    "CMFMError",
    "CMFMWarning",
    "Term",
    "__version__",
    "attach_labels",
    "bootstrap",
    "cluster",
    "constraint_matrix",
    "constraint_test",
    "cross_validate",
    "fit",
    "forecast",
    "impute",
    "lagged_covariance",
    "load",
    "read_table",
    "reconstruct",
    "residuals",
    "rotate",
    "save",
    "simulate",
    "subspace_distance",
    "summary",
    "transform",
    "white_noise_test",
]


def __getattr__(name: str) -> _ModuleType:
    """Load ``xcmfm.plot`` when it is first used."""
    if name != "plot":
        raise AttributeError(f"module 'xcmfm' has no attribute {name!r}")
    return _import_module("xcmfm.plot")
