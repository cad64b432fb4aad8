"""Writes that leave either the old file or the new one, whole."""

from __future__ import annotations

import os
import shutil
import stat
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from xcmfm.errors import CMFMError, reason, warn
from xcmfm.io.formats import FilePath, is_url, is_zarr
from xcmfm.io.stores import metadata_file, require_replaceable

_ANY_WRITER = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH


def check_output(path: FilePath, inputs: Iterable[FilePath] = (), result: bool = False) -> Path:
    """Refuse a place that cannot be written, or where writing would destroy something else.

    `result` says that a fit is to be written, which replaces no Zarr store but another fit.
    """
    if not isinstance(path, str | os.PathLike):
        raise CMFMError(f"The output is a {type(path).__name__}; expected a file's path.")
    if is_url(path):
        raise CMFMError(
            f"Cannot write {str(path)!r}: a write to an address cannot be undone if it fails. "
            "Write a local file, and copy it there."
        )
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
    recover(target)
    if not target.exists():
        guarded = [target.parent]
    elif target.suffix == ".zarr" and is_zarr(target):
        require_replaceable(target, str(path), result)
        guarded = [target, metadata_file(target), target.parent]
    elif target.is_file():
        guarded = [target, target.parent]
    else:
        raise CMFMError(f"Cannot write {str(path)!r}: it is a folder or a device. Name a file.")
    # A rename would replace a file whatever its mode, and so would any write by root.
    for place in guarded:
        if not (os.access(place, os.W_OK) and place.stat().st_mode & _ANY_WRITER):
            what = "its folder" if place == target.parent else "it"
            raise CMFMError(f"Cannot write {str(path)!r}: {what} is read-only. Choose another.")
    return target


@contextmanager
def replacing(path: FilePath, result: bool = False) -> Iterator[Path]:
    """Yield a temporary path beside `path`, and move it into place if all goes well."""
    target = check_output(path, result=result)
    try:
        with tempfile.TemporaryDirectory(prefix=".xcmfm-", dir=target.parent) as folder:
            draft = Path(folder) / f"new{target.suffix}"
            yield draft
            _move_into_place(draft, target)
    # The netCDF library reports a full disk as a RuntimeError, in its own words.
    except (OSError, RuntimeError) as error:
        raise CMFMError(
            f"Cannot write {str(path)!r}: {reason(error)}. Nothing "
            "was changed. Check that the disk has room, and that no quota is reached."
        ) from error


def recover(path: FilePath) -> None:
    """Put back a store whose replacement was killed between its two renames."""
    target = Path(path).expanduser().resolve()
    if target.suffix != ".zarr" or target.exists() or not is_zarr(_aside(target)):
        return
    try:
        os.replace(_aside(target), target)
    except OSError as error:
        raise CMFMError(
            f"A write to {str(path)!r} was killed, and the old store cannot be put back "
            f"({error.strerror}). It is whole, at {str(_aside(target))!r}."
        ) from error
    warn(f"A write to {str(path)!r} was killed before it ended. The old store has been put back.")


def _aside(target: Path) -> Path:
    return target.with_name(f".{target.name}.xcmfm-old")


def _move_into_place(draft: Path, target: Path) -> None:
    if draft.is_file():
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
    if target.exists():
        _copy_modes(target, draft)
    if draft.is_dir():  # Only a kill after both renames leaves this beside a store.
        shutil.rmtree(_aside(target), ignore_errors=True)
    if not (draft.is_dir() and target.exists()):
        os.replace(draft, target)
        return
    # A folder cannot be replaced in one step, so the old one stands aside until the new is in.
    aside = _aside(target)
    try:
        os.replace(target, aside)
        os.replace(draft, target)
    finally:
        if aside.exists():
            os.replace(aside, draft.with_name("old") if target.exists() else target)


def _copy_modes(old: Path, new: Path) -> None:
    """A store's folders get the mode and group of its root, and its files those of its metadata."""
    models = {old.is_dir(): old.stat()}
    if old.is_dir():
        models[False] = metadata_file(old).stat()
    for path in (new, *(new.rglob("*") if new.is_dir() else ())):
        if model := models.get(path.is_dir()):
            with suppress(OSError, AttributeError):
                os.chown(path, -1, model.st_gid)
            path.chmod(stat.S_IMODE(model.st_mode))
