"""The workflow of Example 1 on six euro-area countries, with and without 2020.

Fit freely, cluster the loadings, constrain by the clusters, and cross-validate. Give the folder
with the country workbooks of EA-MD-QD (Barigozzi and Lissona), such as DEdata.xlsx.
"""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import xarray as xr
from printing import listed, print_table

import xcmfm

COUNTRIES = ("AT", "DE", "ES", "FR", "IT", "NL")
# Output, trade, prices and rates, as in the paper. These prices are not seasonally adjusted.
STEPS = {
    **dict.fromkeys(["GDP", "IPMN", "IPCAG", "EXPGS", "IMPGS"], "log,diff"),
    **dict.fromkeys(["HICPOV", "HICPNEF", "HICPNG"], "log,diff,seasonal"),
    **dict.fromkeys(["LTIRT", "UNETOT"], "diff"),
}
COMMON: dict[str, Any] = {"prepare": {"indicator": STEPS}, "standardize": True}
# The paper has about half as many groups as entries, and fewer factors than groups.
CLUSTERS, RANK = {"country": 3, "indicator": 5}, (2, 4)
GROUPS = {dim: f"{dim}_cluster" for dim in CLUSTERS}
MODELS: dict[str, dict[str, Any]] = {
    "full": {},
    "constrained": {"constraints": GROUPS},
    "partial": {"constraints": GROUPS, "remainder": RANK, "interactions": False},
}


def read_quarters(folder: Path) -> xr.DataArray:
    files = [file for code in COUNTRIES for file in sorted(folder.glob(f"*{code}data.xlsx"))]
    if len(files) != len(COUNTRIES):
        raise ValueError(f"{folder} must have one XXdata.xlsx for each of {', '.join(COUNTRIES)}.")
    months = xcmfm.open_panel(files, dims=("time", "country", "indicator"))
    time = months.dims[0]
    quarters = months.sel(indicator=list(STEPS)).resample({time: "QS"}).mean()
    # The last quarter has no GDP yet, and only some of its months.
    whole = quarters.sel(indicator="GDP", drop=True).notnull().any("country")
    return quarters.isel({time: whole}).rename({time: "quarter"})


def groups_text(clusters: xr.DataArray) -> str:
    (dim,) = clusters.dims
    return "; ".join(" ".join(own[dim].values) for _, own in clusters.groupby(clusters))


def main(arguments: Sequence[str] | None = None) -> dict[str, xr.Dataset]:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    try:
        quarters = read_quarters(parser.parse_args(arguments).folder)
    except (OSError, ValueError) as error:
        parser.error(str(error))
    cases = {
        "without 2020": (quarters.where(quarters.quarter.dt.year != 2020), False),
        "with 2020": (quarters, False),
        "with 2020, robust": (quarters, True),
    }
    fits: dict[str, xr.Dataset] = {}
    found, scored = [], []
    for name, (panel, robust) in cases.items():
        fits[name] = free = panel.cmfm.fit(rank=RANK, robust=robust, **COMMON)
        print(f"{name}:\n{free.cmfm.summary()}\n")
        clusters = free.cmfm.cluster(CLUSTERS)
        apart = [
            f"{xcmfm.subspace_distance(free[own], fits['without 2020'][own]):.2f}"
            for own in ("row_loadings", "col_loadings")
        ]
        found.append([name, *apart, *(groups_text(clusters[own]) for own in GROUPS.values())])
        grouped = panel.assign_coords(clusters)
        scores = grouped.cmfm.cross_validate(MODELS, rank=RANK, robust=robust, **COMMON)
        for model in MODELS:
            own = scores.sel(model=model)
            above = f"{float(own.difference):.3f} ± {float(own.difference_stderr):.3f}"
            ratio, count = f"{float(own.rss_ratio):.3f}", int(own.n_parameters)
            scored.append([name, model, ratio, above if own.difference else "best", count])
    header = ["Data", "Countries move", "Indicators move", "Country groups", "Indicator groups"]
    print_table(f"Free loadings of rank ({listed(RANK)}), and their clusters", header, found)
    header = ["Data", "Model", "RSS/TSS", "Above the best", "Parameters"]
    print_table("10-fold cross-validation", header, scored)
    options = {"plain": {}, "robust": {"robust": True}, "whiten": {"whiten": True}}
    ratios = quarters.cmfm.backtest(options, rank=RANK, **COMMON).mse_ratio
    lines = [[name, *(f"{x:.2f}" for x in ratios.sel(model=name).values)] for name in options]
    print_table("Forecast error over an AR(1)'s", ["Fit", "1 quarter", "4 quarters"], lines)
    return fits


if __name__ == "__main__":
    main()
