"""Writes that leave either the old file or the new one, whole."""

from __future__ import annotations

import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from xcmfm.errors import CMFMError
from xcmfm.io.formats import FilePath as FilePath
from xcmfm.io.formats import is_zarr


def check_output(path: FilePath, inputs: Iterable[FilePath] = ()) -> Path:
    """Refuse a place that cannot be written, or where writing would destroy something else."""
    if not isinstance(path, str | os.PathLike):
        raise CMFMError(f"The output is a {type(path).__name__}; expected a file's path.")
    target = Path(path).expanduser().resolve()
    for given in inputs:
        source = Path(given).expanduser().resolve()
        linked = source.exists() and target.exists() and source.samefile(target)
        if linked or target.is_relative_to(source) or source.is_relative_to(target):
            raise CMFMError(
                f"The output {str(path)!r} would overwrite the input {str(given)!r}. "
                "Choose another name."
            )
    if not target.parent.is_dir():
        raise CMFMError(f"Cannot write {str(path)!r}: its folder does not exist. Create it first.")
    replaceable = target.is_file() or (target.suffix == ".zarr" and is_zarr(target))
    if target.exists() and not replaceable:
        raise CMFMError(f"Cannot write {str(path)!r}: it is a folder or a device. Name a file.")
    return target


@contextmanager
def replacing(path: FilePath) -> Iterator[Path]:
    """Yield a temporary path beside `path`, and move it into place if all goes well."""
    target = check_output(path)
    try:
        with tempfile.TemporaryDirectory(prefix=".xcmfm-", dir=target.parent) as folder:
            draft = Path(folder) / f"new{target.suffix}"
            yield draft
            _move_into_place(draft, target)
    except OSError as error:
        raise CMFMError(
            f"Cannot write {str(path)!r}: {error.strerror or error}. Nothing was changed."
        ) from error


def _move_into_place(draft: Path, target: Path) -> None:
    if draft.is_file():
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, draft)
    if not (draft.is_dir() and target.exists()):
        os.replace(draft, target)
        return
    # A folder cannot be replaced in one step, so the old one stands aside until the new is in.
    aside = draft.with_name("old")
    try:
        os.replace(target, aside)
        os.replace(draft, target)
    finally:
        if aside.exists() and not target.exists():
            os.replace(aside, target)
