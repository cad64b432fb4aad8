"""Coverage and accuracy of forecasts on the paper's Case 1, at 20 × 20 with T = 200.

Each replication fits 200 steps and forecasts the next ones. The true model knows the loadings,
the factors' coefficients and the last factors, so no forecast can beat it on average. The last
lines add up the same panels, with a drift, to random walks, and fit them with prepare="diff".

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
NAMES = (
    "`predict`",
    *(f'`forecast`, `"{kind}"`' for kind in KINDS),
    "`predict`, in levels",
    "`forecast`, in levels",
)
DRIFT = 0.3


def replicate(draw: int, seed: int) -> np.ndarray:
    """For each name: coverage at each horizon, and one-step squared errors, its and the true."""
    steps = max(HORIZONS)
    truth = xcmfm.simulate(STEPS + steps, design="case1", loading_seed=draw, seed=seed)
    constraints = {"row": truth.row_constraint, "col": "col_group"}
    true_error = np.mean((truth.panel.values[STEPS] - true_forecast(truth)) ** 2)
    walks = truth.panel.copy(data=np.cumsum(truth.panel.values + DRIFT, axis=0))
    lines = []
    for panel, prepare, kinds in ((truth.panel, None, KINDS), (walks, "diff", ["var"])):
        fit = panel[:STEPS].cmfm.fit(constraints, rank=(3, 2), prepare=prepare)
        future = panel.values[STEPS:]
        found = [fit.cmfm.predict(panel[:STEPS], steps).rename(prediction="forecast")]
        found += [fit.cmfm.forecast(steps, dynamics=kind) for kind in kinds]
        for ahead in found:
            middle, lower, upper = (
                ahead[n].values[-steps:] for n in ("forecast", "lower", "upper")
            )
            inside = (lower <= future) & (future <= upper)
            error = np.mean((future[0] - middle[0]) ** 2)
            lines.append([*(inside[h - 1].mean() for h in HORIZONS), error, true_error])
    return np.array(lines)


def true_forecast(truth: xr.Dataset) -> np.ndarray:
    factors = truth.persistence.values * truth.factors.values[STEPS - 1]
    return truth.row_loadings.values @ factors @ truth.col_loadings.values.T


def mean_and_range(values: np.ndarray) -> str:
    return f"{values.mean():.3f} ({values.min():.3f} to {values.max():.3f})"


def main(quick: bool = False) -> None:
    draws, replications = (2, 2) if quick else (6, 150)
    # No two draws share a seed, so that they are independent.
    runs = np.array(
        [[replicate(d, d * replications + n) for n in range(replications)] for d in range(draws)]
    )
    header = ["", *(f"Coverage, {h} ahead" for h in HORIZONS), "Error over the true model's"]
    table = [header, ["---"] * len(header)]
    for name, (*coverages, error, true_error) in zip(
        NAMES, runs.mean(axis=1).transpose(1, 2, 0), strict=True
    ):
        table.append([name, *map(mean_and_range, [*coverages, error / true_error])])
    for line in table:
        print(f"| {' | '.join(line)} |")
    print(f"\nMean and range over {draws} draws of the loadings, of {replications} runs each.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="a few replications, as a check")
    main(parser.parse_args().quick)
