"""Constrained matrix factor models for labelled data."""

from xcmfm import accessor as _accessor  # noqa: F401  (registers .cmfm)
from xcmfm._version import __version__
from xcmfm.analysis.distance import subspace_distance
from xcmfm.analysis.simulation import simulate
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
    "constraint_matrix",
    "fit",
    "impute",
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
]
