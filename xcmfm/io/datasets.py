"""Opening and writing netCDF files and Zarr stores."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Any

import xarray as xr

from xcmfm.errors import CMFMError, import_extra
from xcmfm.io.atomic import FilePath, is_zarr, replacing
from xcmfm.io.classic import check_complete

_HDF5 = b"\x89HDF\r\n\x1a\n"
# HDF5 allows a block of the user's before its signature.
_HDF5_OFFSETS = (0, 512, 1024, 2048)
_OTHER_KINDS = {
    b"GRIB": "a GRIB file",
    b"PK\x03\x04": "a zip archive or a workbook",
    b"\x1f\x8b": "gzip-compressed",
    b"PAR1": "a Parquet file",
    b"<!DO": "a web page",
    b"<htm": "a web page",
}


def engine_of(path: FilePath) -> str:
    """The xarray engine for what the file holds, whatever it is called."""
    file, name = Path(path).expanduser(), repr(str(path))
    if file.is_dir():
        if not is_zarr(file):
            raise CMFMError(f"{name} is a folder but not a Zarr store. Name the files in it.")
        import_extra("zarr", "formats", "Reading Zarr")
        return "zarr"
    try:
        with file.open("rb") as stream:
            head = stream.read(_HDF5_OFFSETS[-1] + len(_HDF5))
    except OSError as error:
        raise CMFMError(f"Cannot read {name}: {error.strerror}. Check the path.") from error
    if head[:3] == b"CDF":
        check_complete(file)
    elif not any(head.startswith(_HDF5, offset) for offset in _HDF5_OFFSETS):
        kinds = (kind for magic, kind in _OTHER_KINDS.items() if head.startswith(magic))
        kind = next(kinds, "some other kind of file" if head else "empty")
        raise CMFMError(
            f"{name} is not a netCDF file: it is {kind}. Convert it, or check the path."
        )
    return "netcdf4"


def open_dataset(path: FilePath, group: str | None = None, **options: Any) -> xr.Dataset:
    """Open a file without reading its values."""
    engine = engine_of(path)
    # Numbers in units of "days" stay numbers, unless they were written as durations.
    options["decode_timedelta"] = xr.coders.CFTimedeltaCoder(decode_via_units=False)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Failed to open Zarr store with consolidated")
            return xr.open_dataset(Path(path).expanduser(), engine=engine, group=group, **options)
    except (OSError, RuntimeError, KeyError) as error:
        raise damaged(path, error) from error
    except (ValueError, OverflowError) as error:
        if "decode_times" not in options:
            # Units such as "months since 1960" have no dates, but their numbers order the steps.
            return open_dataset(path, group, **options, decode_times=False)
        raise CMFMError(f"Cannot decode {str(path)!r}: {error}") from error


def damaged(path: FilePath, error: Exception) -> CMFMError:
    return CMFMError(
        f"Cannot read {str(path)!r} ({getattr(error, 'strerror', None) or error}). "
        "The file may be truncated or damaged: copy or download it again."
    )


def write_dataset(dataset: xr.Dataset, path: FilePath) -> None:
    """Write netCDF, or Zarr if the name ends in .zarr."""
    dataset = dataset.drop_encoding()
    with replacing(path) as draft:
        if draft.suffix == ".zarr":
            import_extra("zarr", "formats", "Writing Zarr")
            # Text of fixed width has no stable type in Zarr; Python strings do.
            texts = {
                n: v.astype(object) for n, v in dataset.variables.items() if v.dtype.kind == "U"
            }
            dataset.assign(texts).to_zarr(draft, consolidated=False)
        else:
            dataset.to_netcdf(draft, engine="netcdf4")
