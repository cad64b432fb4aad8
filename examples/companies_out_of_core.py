"""200 companies in a netCDF file, fitted a chunk at a time and constrained by industry.

The data is SIMULATED, with the shape of the paper's Example 2. It is small so that this runs in
seconds; the same calls serve a file that is larger than memory.

    python examples/companies_out_of_core.py [FOLDER]
"""

import sys
import tempfile
from pathlib import Path

import xarray as xr

import xcmfm

RANK = {"measure": 3, "company": 4}


def write_panel(path: Path) -> xr.DataArray:
    """Write 40 quarters of 16 measures, and return the companies' true loadings."""
    truth = xcmfm.simulate(40, 16, 200, groups=(16, 51), rank=tuple(RANK.values()))
    truth = truth.rename(row="measure", col="company", col_group="industry").drop_vars("row_group")
    truth["time"] = xr.date_range("2006-01-01", periods=truth.sizes["time"], freq="QS")
    truth.panel.to_netcdf(path)
    return truth.col_loadings


def main(folder: Path) -> dict[str, float]:
    folder.mkdir(parents=True, exist_ok=True)
    source = folder / "simulated_companies.nc"
    true_loadings = write_panel(source)

    with xr.open_dataarray(source, chunks={"company": 50}) as panel:
        fits = {
            "free": panel.cmfm.fit(rank=RANK, memory="200MB"),
            "industries": panel.cmfm.fit({"company": "industry"}, rank=RANK, memory="200MB"),
        }
        # The residuals are lazy too: each chunk is read, computed and written in turn.
        fits["industries"].cmfm.residuals(panel).to_netcdf(folder / "company_residuals.nc")
    xcmfm.save(fits["industries"], folder / "company_fit.nc")

    print("Simulated data.")
    print(fits["industries"].cmfm.summary())
    errors = {}
    for name, fit in fits.items():
        errors[name] = xcmfm.subspace_distance(fit.col_loadings, true_loadings)
        print(f"{name}: {int(fit.n_parameters)} parameters, loading error {errors[name]:.3f}")
    print(f"Files are in {folder}")
    return errors


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else tempfile.mkdtemp(prefix="xcmfm-")))
