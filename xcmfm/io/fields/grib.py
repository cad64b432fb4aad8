"""GRIB files, through cfgrib."""

from __future__ import annotations

import tempfile
import warnings
from pathlib import Path

import xarray as xr

from xcmfm.errors import CMFMError, import_extra


def open_grib(path: Path, name: str) -> dict[str, xr.Dataset]:
    """The sets of fields that share a grid: one under "", or several by their kind of level."""
    try:
        cfgrib = import_extra("cfgrib", "grib", "Reading GRIB")
    except RuntimeError as error:
        raise CMFMError(
            f"Reading GRIB needs the ecCodes library ({error}). Run `pip install -U eccodes`."
        ) from error
    import eccodes

    # cfgrib would leave its index beside the data, and pass over a message that is damaged.
    with tempfile.TemporaryDirectory(prefix="xcmfm-") as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        options = {"indexpath": f"{folder}/{{short_hash}}.idx", "errors": "raise"}
        try:
            found = cfgrib.open_datasets(
                str(path.resolve()), backend_kwargs=options, cache=False, decode_timedelta=True
            )
        except (eccodes.CodesInternalError, EOFError, KeyError, ValueError) as error:
            raise CMFMError(
                f"Cannot read {name!r} as GRIB ({error}). The file may be truncated or damaged: "
                "copy or download it again."
            ) from error
    if len(found) == 1:
        return {"": found[0]}
    groups = {"": xr.Dataset()}
    for dataset in found:
        level = next(iter(dataset.data_vars.values())).attrs.get("GRIB_typeOfLevel", "fields")
        count = sum(group.split(".")[0] == level for group in groups)
        groups[f"{level}.{count + 1}" if count else level] = dataset
    return groups
