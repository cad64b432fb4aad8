"""Coverage and accuracy of forecasts on the paper's Case 1, at 20 × 20 with T = 200.

Each replication fits 200 steps and forecasts the next ones. The true model knows the loadings,
the factors' coefficients and the last factors, so no forecast can beat it on average.

    python examples/calibration/forecasts.py [--quick]
"""

from __future__ import annotations

import argparse

import numpy as np
import xarray as xr

import xcmfm

STEPS = 200
HORIZONS = (1, 4, 12)
KINDS = ("var", "ar", "mar")
COVERAGE_TARGET = (0.92, 0.975)
RATIO_TARGET = 1.05


def replicate(draw: int, seed: int) -> np.ndarray:
    """For each dynamics: coverage at each horizon, and one-step squared errors, its and true."""
    truth = xcmfm.simulate(STEPS + max(HORIZONS), design="case1", loading_seed=draw, seed=seed)
    constraints = {"row": truth.row_constraint, "col": "col_group"}
    fit = truth.panel[:STEPS].cmfm.fit(constraints, rank=(3, 2))
    future = truth.panel.values[STEPS:]
    true_error = np.mean((future[0] - true_forecast(truth)) ** 2)
    lines = []
    for kind in KINDS:
        ahead = fit.cmfm.forecast(max(HORIZONS), dynamics=kind)
        inside = (ahead.lower.values <= future) & (future <= ahead.upper.values)
        error = np.mean((future[0] - ahead.forecast.values[0]) ** 2)
        lines.append([*(inside[h - 1].mean() for h in HORIZONS), error, true_error])
    return np.array(lines)


def true_forecast(truth: xr.Dataset) -> np.ndarray:
    factors = truth.persistence.values * truth.factors.values[STEPS - 1]
    return truth.row_loadings.values @ factors @ truth.col_loadings.values.T


def cells(runs: np.ndarray) -> list[str]:
    """One line of the table, from (replication, measure). A miss of its target is starred."""
    *coverages, error, true_error = runs.mean(axis=0)
    ratio = error / true_error
    stderr = (runs[:, -2] - ratio * runs[:, -1]).std(ddof=1) / np.sqrt(len(runs)) / true_error
    low, high = COVERAGE_TARGET
    return [
        *(f"{share:.3f}" + ("" if low <= share <= high else " *") for share in coverages),
        f"{ratio**0.5:.3f}" + " *" * int(ratio**0.5 > RATIO_TARGET),
        f"{ratio:.3f} ± {stderr:.3f}" + " *" * int(ratio > RATIO_TARGET),
    ]


def main(quick: bool = False) -> None:
    draws, replications = (2, 5) if quick else (6, 400)
    # No two draws share a seed, so that their lines are independent.
    runs = np.array(
        [[replicate(d, d * replications + n) for n in range(replications)] for d in range(draws)]
    )
    header = ["Dynamics", "Draw", *(f"Coverage, {h} ahead" for h in HORIZONS)]
    header += ["RMS ratio", "Mean square ratio"]
    table = [header, ["---"] * len(header)]
    for n, kind in enumerate(KINDS):
        table += [[kind, str(draw), *cells(runs[draw, :, n])] for draw in range(draws)]
        table.append([kind, "all", *cells(np.concatenate(runs[:, :, n]))])
    for line in table:
        print(f"| {' | '.join(line)} |")
    print(
        f"\n{replications} replications of each draw; ± is one standard error. A star misses its "
        f"target: {COVERAGE_TARGET[0]} to {COVERAGE_TARGET[1]} for coverage, and at most "
        f"{RATIO_TARGET} for a ratio."
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="a few replications, as a check")
    main(parser.parse_args().quick)
