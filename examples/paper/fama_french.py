"""Example 3, the Fama-French 10 × 10 portfolios: rotated loadings and cross-validation.

Give the two files from Kenneth R. French's Data Library, zipped or not:
100_Portfolios_10x10_CSV.zip and F-F_Research_Data_Factors_CSV.zip. Or give one netCDF file with
ret(time, me, bm) and mkt_rf(time), where me and bm are the deciles 1 to 10.
"""

import argparse
import itertools
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import published
import xarray as xr
from french_library import DECILES, read_library
from printing import listed, print_table

import xcmfm

DIMS = ("me", "bm")
PERIOD = slice("1964-01", "2015-12")


def read_returns(files: Sequence[Path]) -> xr.DataArray:
    """Market-adjusted returns over the paper's months."""
    data = xr.load_dataset(files[0]) if len(files) == 1 else read_library(*files)
    if not {"ret", "mkt_rf"} <= set(data) or set(data.ret.dims) != {"time", *DIMS}:
        raise ValueError(f"{files[0]} must hold ret(time, me, bm) and mkt_rf(time).")
    returns = (data.ret - data.mkt_rf).sel(time=PERIOD, me=DECILES, bm=DECILES)
    if not returns.sizes["time"]:
        raise ValueError(f"{files[0]} has no months from {PERIOD.start} to {PERIOD.stop}.")
    return returns.transpose("time", *DIMS)


def standardized(returns: xr.DataArray) -> xr.DataArray:
    """The paper does not mention this step, but its sums of squares show it."""
    return (returns - returns.mean("time")) / returns.std("time")


def constraints(rank: Sequence[int], groups: int | None = None) -> dict[str, dict[int, int]]:
    """By default a side has one group more than it has factors, as the paper's counts imply."""
    return {
        dim: dict(zip(DECILES, published.GROUPS[groups or factors + 1][dim], strict=True))
        for dim, factors in zip(DIMS, rank, strict=True)
    }


def rotated_loadings(returns: xr.DataArray) -> dict[tuple[str, str], np.ndarray]:
    """(model, dimension) -> a line for each factor, with the paper's order and signs."""
    rank, found = (2, 2), {}
    for model, spec in (("full", None), ("constrained", constraints(rank))):
        fit = xcmfm.fit(standardized(returns), spec, rank=rank, missing="mean")
        # Varimax leaves the paper's full loadings in place only with Kaiser normalization.
        fit = xcmfm.rotate(fit, "varimax", normalize=True)
        for dim, loadings in zip(DIMS, (fit.row_loadings, fit.col_loadings), strict=True):
            found[model, dim] = _matched(loadings.values.T, published.LOADINGS[model, dim])
    return found


def _matched(ours: np.ndarray, theirs: Sequence[Sequence[float]]) -> np.ndarray:
    # Varimax fixes neither the factors' order nor their signs.
    orders = [ours[list(order)] for order in itertools.permutations(range(len(ours)))]
    best = max(orders, key=lambda lines: abs((lines * theirs).sum(axis=1)).sum())
    return best * np.sign((best * theirs).sum(axis=1, keepdims=True))


def cross_validation(
    returns: xr.DataArray, groups: int | None = None, by_fold: bool = False, filled: bool = False
) -> dict[tuple, xr.Dataset]:
    """The scores for each line of the paper's table."""
    models = {}
    for key in published.CROSS_VALIDATION:
        model, rank, remainder = key
        models[str(key)] = keywords = {"rank": rank}
        if model != "full":
            keywords["constraints"] = constraints(rank, groups)
        if remainder:
            keywords |= {"remainder": remainder, "interactions": False}
    preparation = {"center": by_fold, "standardize": by_fold, "missing": "mean"}
    panel = standardized(returns).fillna(0) if filled else standardized(returns)
    scores = xcmfm.cross_validate(panel, models, folds=10, **preparation)
    return {key: scores.sel(model=str(key)) for key in published.CROSS_VALIDATION}


def print_loadings(loadings: dict[tuple[str, str], np.ndarray]) -> None:
    lines = []
    for key, theirs in published.LOADINGS.items():
        for factor, (paper, ours) in enumerate(zip(theirs, loadings[key], strict=True), 1):
            cosine = ours @ paper / np.linalg.norm(ours) / np.linalg.norm(paper)
            label = f"{key[0]}, {key[1]} {factor}"
            lines.append([label, "paper", *(f"{value:z.2f}" for value in paper), ""])
            lines.append(["", "ours", *(f"{value:z.2f}" for value in ours), f"{cosine:.3f}"])
    print_table("Rotated 2 × 2 loadings", ["Factor", "Decile", *map(str, DECILES), "Cosine"], lines)


def print_scores(scores: dict[tuple, xr.Dataset]) -> None:
    lines = []
    for key, (rss, ratio, parameters) in published.CROSS_VALIDATION.items():
        (model, rank, remainder), ours = key, scores[key]
        lines.append(
            [
                model,
                f"({listed(rank)})" + (f" + ({listed(remainder)})" if remainder else ""),
                f"**{rss:.0f}** {float(ours.rss.mean()):.0f}",
                f"**{ratio:.3f}** {float(ours.rss_ratio):.3f}",
                f"**{parameters}** {int(ours.n_parameters)}",
            ]
        )
    header = ["Model", "Ranks", "RSS", "RSS/TSS", "Parameters"]
    print_table("10-fold cross-validation: **the paper's figure**, then ours", header, lines)
    print(f"The mean TSS is {float(ours.tss.mean()):.0f}.")


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path, help="PORTFOLIOS FACTORS, or one netCDF")
    parser.add_argument(
        "--groups",
        type=int,
        choices=[4],
        help="cross-validate with 4 groups on each side, instead of the rank plus one",
    )
    parser.add_argument(
        "--by-fold",
        action="store_true",
        help="standardize on each fold's training months, instead of once on all months",
    )
    parser.add_argument(
        "--filled",
        action="store_true",
        help="put the mean in the gaps first, so that they count as data in the test folds too",
    )
    options = parser.parse_args(arguments)
    if len(options.files) > 2:
        parser.error("expected the portfolios and the factors, or one netCDF file")
    try:
        returns = read_returns(options.files)
    except (OSError, ValueError) as error:
        parser.error(str(error))
    months = returns.time.dt.strftime("%Y-%m").values
    print(f"{len(months)} months, {months[0]} to {months[-1]}; {int(returns.isnull().sum())} gaps.")
    print("Data: Kenneth R. French's Data Library.\n")
    print_loadings(rotated_loadings(returns))
    print_scores(cross_validation(returns, options.groups, options.by_fold, options.filled))


if __name__ == "__main__":
    main()
