"""Panels and classifications from text files, workbooks, Parquet and Stata."""

from xcmfm.io.tables.classification import attach_labels
from xcmfm.io.tables.files import TABLE_SUFFIXES
from xcmfm.io.tables.reader import read_table

__all__ = ["TABLE_SUFFIXES", "attach_labels", "read_table"]
