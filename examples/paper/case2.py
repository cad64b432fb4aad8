"""Case 2, partial constraints: how often the ranks are found, inside and outside them."""

from collections.abc import Sequence

import published
import study
import xarray as xr
from printing import listed
from study import Comparison

RANKS = {
    "Free": published.CASE2_FREE,
    "Constrained term": published.CASE2_CONSTRAINED,
    "Remainder": published.CASE2_REMAINDER,
}


def measure(truth: xr.Dataset) -> dict[str, float]:
    # The design has no factors between a constrained side and a remainder side.
    partial = study.fit(truth, True, remainder="ratio", interactions=False)
    return {
        "Free": study.ranks(study.fit(truth, False)) == study.ranks(truth),
        "Constrained term": study.ranks(partial, "constrained") == study.TRUE_RANK,
        "Remainder": study.ranks(partial, "remainder") == study.ranks(truth, "remainder"),
    }


def main(arguments: Sequence[str] | None = None) -> None:
    options = study.read_options(__doc__, arguments)
    lines = []
    for deltas in published.CASE2_WEAKNESS:
        strengths = {"weakness": deltas[:2], "remainder_weakness": deltas[2:]}
        for rows, cols, steps, column in study.cells(options):
            size = {"steps": steps, "rows": rows, "cols": cols}
            ours = study.replicate(measure, options, design="case2", **size, **strengths)
            shares = [
                Comparison(table[*deltas, rows, cols][column], ours[name].mean(axis=1))
                for name, table in RANKS.items()
            ]
            lines.append([listed(deltas), f"{rows}×{cols}×{steps}", *shares])

    study.print_legend(options)
    study.print_comparisons("Share with both ranks right", ["δ1 to δ4", "p1×p2×T", *RANKS], lines)


if __name__ == "__main__":
    main()
