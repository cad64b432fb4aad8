"""Constrained matrix factor models for labelled data."""

from xcmfm._version import __version__
from xcmfm.errors import CMFMError, CMFMWarning

__all__ = ["CMFMError", "CMFMWarning", "__version__"]
