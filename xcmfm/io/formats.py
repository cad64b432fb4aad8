"""What a file holds, told by its first bytes and not by its name; and unpacking it."""

from __future__ import annotations

import bz2
import glob
import gzip
import lzma
import os
import re
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

from xcmfm.errors import CMFMError, reason

FilePath = str | os.PathLike[str]

# The kinds of file, in the words that messages use.
CLASSIC, HDF5, GRIB, ZARR = "a netCDF 3 file", "a netCDF 4 file", "a GRIB file", "a Zarr store"
GZIP, BZIP2, XZ, ZIP = "gzip-compressed", "bzip2-compressed", "xz-compressed", "a zip archive"
WORKBOOK, PARQUET, WEB_PAGE, EMPTY = "a workbook", "a Parquet file", "a web page or XML", "empty"
OTHER = "some other kind of file"
FIELDS = frozenset({CLASSIC, HDF5, GRIB, ZARR})
COMPRESSED = frozenset({GZIP, BZIP2, XZ, ZIP})
MOST_UNPACKED_BYTES = 10**9
# Data seldom packs this well, so such a file is refused long before it has filled a gigabyte.
_MOST_RATIO = 200
_ALWAYS_UNPACKED_BYTES = 10**8

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_SIGNATURES = {
    CLASSIC: rb"CDF[\x01\x02\x05]",
    HDF5: re.escape(_HDF5_SIGNATURE),
    GZIP: rb"\x1f\x8b",
    BZIP2: rb"BZh[1-9]1AY&SY",
    XZ: rb"\xfd7zXZ",
    ZIP: rb"PK\x03\x04",
    PARQUET: rb"PAR1\x15",
    WEB_PAGE: rb"(?i)\s*<(!doctype|html|\?xml)",
    # A bulletin's header may come first. The last byte is the edition.
    GRIB: rb".{0,100}GRIB...[\x01\x02]",
    EMPTY: rb"\Z",
}
HEAD_BYTES = 512
_BLOCK_BYTES = 1 << 22
_OPENERS: dict[str, Callable[..., Any]] = {GZIP: gzip.open, BZIP2: bz2.open, XZ: lzma.open}
_WORKBOOK_PARTS = frozenset({"[Content_Types].xml", "mimetype"})
_ZARR_MARKERS = ("zarr.json", ".zgroup", ".zarray")
_FIELD_SUFFIXES = frozenset({".nc", ".nc4", ".cdf", ".h5", ".zarr", ".grib", ".grib2", ".grb"})
# zipfile raises RuntimeError for a password, and for a method that it lacks.
_UNPACKING_ERRORS = OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile

Opener = Callable[[], IO[bytes]]


def is_url(path: FilePath) -> bool:
    """Whether this is for fsspec. A Path keeps only one of the two slashes."""
    return bool(re.match(r"[A-Za-z][\w+]+:(/|:)", str(path))) and not os.path.exists(path)


def is_zarr(path: Path) -> bool:
    return any((path / marker).is_file() for marker in _ZARR_MARKERS)


def expanded(paths: Iterable[FilePath], patterns: bool = True) -> list[str]:
    """Patterns that no shell has expanded, as their files."""
    found: list[str] = []
    for path in paths:
        if not isinstance(path, str | os.PathLike):
            raise CMFMError(f"Expected the path of a file, not a {type(path).__name__}.")
        name = os.path.expanduser(os.fspath(path).removeprefix("file://"))
        literal = not patterns or is_url(name) or os.path.exists(name)
        found += ([] if literal else sorted(glob.glob(name))) or [name]
    return found


def kind_of(head: bytes) -> str:
    """What begins with these bytes, in words for a message."""
    kinds = (kind for kind, start in _SIGNATURES.items() if re.match(start, head, re.DOTALL))
    return next(kinds, OTHER)


def file_kind(path: FilePath) -> str:
    if is_url(path):
        return ZARR
    file = Path(path).expanduser()
    if file.is_dir():
        if not is_zarr(file):
            raise CMFMError(
                f"{str(path)!r} is a folder but not a Zarr store. Name the files in it, "
                f"as in {str(file / '*.nc')!r}."
            )
        return ZARR
    if file.exists() and not file.is_file():  # A pipe can be read only once.
        return OTHER
    try:
        with file.open("rb") as stream:
            kind = kind_of(stream.read(HEAD_BYTES))
            if kind not in FIELDS and _has_user_block(stream):
                return HDF5
    except (OSError, ValueError) as error:
        raise CMFMError(f"Cannot read {str(path)!r}: {reason(error)}. Check the path.") from error
    if kind == ZIP and zipfile.is_zipfile(file):
        with _unpacking(path), zipfile.ZipFile(file) as archive:
            return ZIP if _WORKBOOK_PARTS.isdisjoint(archive.namelist()) else WORKBOOK
    return kind


def _has_user_block(stream: IO[bytes]) -> bool:
    """HDF5's signature may follow a block of the user's, of 512 bytes times any power of two."""
    offset, size = HEAD_BYTES, stream.seek(0, os.SEEK_END)
    while offset < size:
        stream.seek(offset)
        if stream.read(len(_HDF5_SIGNATURE)) == _HDF5_SIGNATURE:
            return True
        offset *= 2
    return False


def is_table(path: FilePath) -> bool:
    """Whether a file is for the reader of tables, which takes all that is not a field."""
    kind = file_kind(path)
    if kind in COMPRESSED:
        with _members(path, kind) as members:
            return not any(_holds_field(name, opener) for name, opener in members.items())
    if kind in FIELDS:
        return False
    # A download that failed is better reported as the netCDF file that it was meant to be.
    failed = kind in (EMPTY, WEB_PAGE) or (kind == OTHER and _is_binary(Path(path).expanduser()))
    return not (failed and Path(path).suffix.lower() in _FIELD_SUFFIXES)


def _is_binary(file: Path) -> bool:
    if not file.is_file():
        return False
    with file.open("rb") as stream:
        return b"\0\0\0\0" in stream.read(HEAD_BYTES)


def _holds_field(name: str, opener: Opener) -> bool:
    with opener() as stream:
        return name.endswith(_ZARR_MARKERS) or kind_of(stream.read(HEAD_BYTES)) in FIELDS


@contextmanager
def unpacked(path: FilePath) -> Iterator[list[Path]]:
    """The files in a compressed one, in a temporary folder. Any other file stands for itself."""
    kind = file_kind(path)
    if kind not in COMPRESSED:
        yield [Path(path).expanduser()]
        return
    with tempfile.TemporaryDirectory(prefix="xcmfm-") as folder:
        files, size = [], 0
        with _members(path, kind) as members:
            for number, (name, opener) in enumerate(members.items()):
                # Only the last part of a name is used, so none can lead out of the folder.
                last = re.split(r"[/\\:]", name)[-1]
                file = Path(folder, str(number), last if last.strip(".") else "file")
                file.parent.mkdir()
                with opener() as packed, file.open("wb") as plain:
                    while block := packed.read(_BLOCK_BYTES):
                        size += plain.write(block)
                        _require_room(path, kind, size)
                files.append(file)
        yield files


@contextmanager
def _members(path: FilePath, kind: str) -> Iterator[dict[str, Opener]]:
    """A way to open each file that a compressed one holds, by its name."""
    file = Path(path).expanduser()
    with _unpacking(path):
        if kind != ZIP:
            yield {file.stem: partial(_OPENERS[kind], file, "rb")}
            return
        with zipfile.ZipFile(file) as archive:
            entries = [
                entry
                for entry in archive.infolist()
                if not entry.is_dir() and not _is_clutter(PurePosixPath(entry.filename))
            ]
            _require_room(path, kind, sum(entry.file_size for entry in entries))
            yield {entry.filename: partial(archive.open, entry) for entry in entries}


def _is_clutter(name: PurePosixPath) -> bool:
    return "__MACOSX" in name.parts or name.name == ".DS_Store"


def _require_room(path: FilePath, kind: str, size: int) -> None:
    packed = Path(path).expanduser().stat().st_size
    limit = min(max(_MOST_RATIO * packed, _ALWAYS_UNPACKED_BYTES), MOST_UNPACKED_BYTES)
    if size > limit:
        tool = {GZIP: "gunzip --keep", BZIP2: "bunzip2 --keep", XZ: "unxz --keep", ZIP: "unzip"}
        raise CMFMError(
            f"{str(path)!r} expands past the limit of {limit / 10**9:.3g} GB for a compressed "
            f"file of its size. If that is expected, unpack it first, with {tool[kind]}."
        )


@contextmanager
def _unpacking(path: FilePath) -> Iterator[None]:
    try:
        yield
    except _UNPACKING_ERRORS as error:
        raise CMFMError(
            f"Cannot unpack {str(path)!r} ({reason(error)}). "
            "If it is truncated or damaged, copy or download it again."
        ) from error
