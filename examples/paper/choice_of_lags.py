"""The choice of h0, on Case 1 with strong factors that depend on lag 2 alone."""

from collections.abc import Sequence

import numpy as np
import published
import study
import xarray as xr
from study import Comparison

import xcmfm

MODELS = {"constrained": True, "free": False}
RANKS = {"constrained": published.LAG_RANKS, "free": published.LAG_RANKS_FREE}
ERRORS = {"constrained": published.LAG_ERROR, "free": published.LAG_ERROR_FREE}


def joint_loadings(model: xr.Dataset) -> np.ndarray:
    return np.kron(model.col_loadings.values, model.row_loadings.values)


def measure(truth: xr.Dataset) -> dict[tuple[str, str, int], float]:
    results: dict[tuple[str, str, int], float] = {}
    for lags in published.LAGS:
        for name, constrained in MODELS.items():
            model = study.fit(truth, constrained, lags=lags)
            results["ranks", name, lags] = right = study.ranks(model) == study.TRUE_RANK
            if not right:  # Errors are at the true ranks.
                model = study.fit(truth, constrained, lags=lags, rank=study.TRUE_RANK)
            error = xcmfm.subspace_distance(joint_loadings(model), joint_loadings(truth))
            results["error", name, lags] = study.ERROR_UNIT * error
    return results


def main(arguments: Sequence[str] | None = None) -> None:
    options = study.read_options(__doc__, arguments, lengths=False)
    lines = []
    for rows, cols in options.sizes:
        steps = 2 * rows * cols
        design = {"steps": steps, "rows": rows, "cols": cols, "lag": 2}
        ours = study.replicate(measure, options, design="case1", **design)
        for column, lags in enumerate(published.LAGS):
            shares = [
                Comparison(table[rows, cols][column], ours["ranks", name, lags].mean(axis=1))
                for name, table in RANKS.items()
            ]
            errors = [
                Comparison(table[rows, cols][column][0], ours["error", name, lags].mean(axis=1))
                for name, table in ERRORS.items()
            ]
            lines.append([f"{rows}×{cols}×{steps}", lags, *shares, *errors])

    figures = [f"{figure}, {name}" for figure in ("Ranks", "Error") for name in MODELS]
    study.print_legend(options)
    study.print_comparisons(
        "Share with both ranks right, and mean error of the joint loadings × 10",
        ["p1×p2×T", "h0", *figures],
        lines,
    )


if __name__ == "__main__":
    main()
