"""Case 1, orthogonal constraints: how often the ranks are found, and the loadings' errors."""

from collections.abc import Sequence

import published
import study
import xarray as xr
from printing import listed
from study import Comparison

import xcmfm

RANKS = {
    "k1, free": published.ROW_RANK_FREE,
    "k1, constrained": published.ROW_RANK,
    "k2, free": published.COL_RANK_FREE,
    "k2, constrained": published.COL_RANK,
}
ERRORS = {"Row": published.ROW_ERROR, "Column": published.COL_ERROR}


def measure(truth: xr.Dataset) -> dict[str, float]:
    models = {"free": study.fit(truth, False), "constrained": study.fit(truth, True)}
    results: dict[str, float] = {
        f"k{side + 1}, {name}": study.ranks(model)[side] == study.TRUE_RANK[side]
        for name, model in models.items()
        for side in (0, 1)
    }
    model = models["constrained"]
    if study.ranks(model) != study.TRUE_RANK:  # Errors are at the true ranks.
        model = study.fit(truth, True, rank=study.TRUE_RANK)
    for name, loadings in (("Row", "row_loadings"), ("Column", "col_loadings")):
        results[name] = study.ERROR_UNIT * xcmfm.subspace_distance(model[loadings], truth[loadings])
    return results


def main(arguments: Sequence[str] | None = None) -> None:
    options = study.read_options(__doc__, arguments)
    rank_lines, error_lines = [], []
    for weakness in published.CASE1_WEAKNESS:
        for rows, cols, steps, column in study.cells(options):
            design = {"steps": steps, "rows": rows, "cols": cols, "weakness": weakness}
            ours = study.replicate(measure, options, design="case1", **design)
            key, label = (*weakness, rows, cols), [listed(weakness), f"{rows}×{cols}×{steps}"]
            shares = [Comparison(RANKS[n][key][column], ours[n].mean(axis=1)) for n in RANKS]
            errors = []
            for name, table in ERRORS.items():
                mean, deviation = table[key][column]
                errors.append(Comparison(mean, ours[name].mean(axis=1)))
                errors.append(Comparison(deviation, ours[name].std(axis=1, ddof=1)))
            rank_lines.append([*label, *shares])
            error_lines.append([*label, *errors])

    labels = ["δ1, δ2", "p1×p2×T"]
    moments = [f"{name} {moment}" for name in ERRORS for moment in ("mean", "s.d.")]
    study.print_legend(options)
    study.print_comparisons("Share of right ranks", [*labels, *RANKS], rank_lines)
    study.print_comparisons("Constrained loading errors, × 10", [*labels, *moments], error_lines)


if __name__ == "__main__":
    main()
