"""Measure the tests, the rank rules, the estimators and the intervals on the paper's Case 1.

Every figure is a mean and a range over several loading draws, taken in order from 0.

    python examples/calibration/inference.py [--quick] [--only NAME]
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import xarray as xr
from scipy.linalg import orth, orthogonal_procrustes

import xcmfm

Figures = dict[str, float]
NULLS: dict[str, dict[str, Any]] = {
    "T = 200": {"steps": 200},
    "stochastic volatility": {"steps": 200, "volatility": 0.5},
    "10% gaps": {"steps": 200, "missing": 0.1},
    "40×16×200": {"steps": 40, "rows": 16, "cols": 200},
}
ESTIMATORS = [(m, i) for m in ("topup", "symmetric", "tipup", "pca") for i in (False, True)]


def samples(draw: int, runs: int, **design: Any) -> Iterator[tuple[xr.Dataset, dict[str, Any]]]:
    """Panels with one draw of the loadings, and their true constraints."""
    for run in range(runs):
        truth = xcmfm.simulate(
            design="case1", loading_seed=draw, seed=10_000 * draw + run, **design
        )
        yield truth, {"row": truth.row_constraint, "col": "col_group"}


def row_error(fit: xr.Dataset, truth: xr.Dataset) -> float:
    return xcmfm.subspace_distance(fit.row_loadings, truth.row_loadings)


def size(draw: int, runs: int) -> Figures:
    figures = {}
    for name, design in NULLS.items():
        found = []
        for run, (truth, constraints) in enumerate(samples(draw, runs, **design)):
            options = {"draws": 199, "seed": run}
            white = (truth.panel - truth.signal).cmfm.white_noise_test(**options)
            held = truth.panel.cmfm.constraint_test(constraints, **options).sel(part="all")
            found.append([float(white.p_value), float(held.p_value)])
        rates = (np.array(found) <= 0.05).mean(axis=0)
        figures[f"Size of the white-noise test, {name}"] = rates[0]
        figures[f"Size of the constraint test, {name}"] = rates[1]
    return figures


def power(draw: int, runs: int) -> Figures:
    rejected = []
    for run, (truth, constraints) in enumerate(samples(draw, runs, steps=200)):
        # Each of the four groups is the one left out in turn.
        kept = np.arange(12) // 3 != run % 4
        short = constraints | {"row": truth.row_constraint[:, kept]}
        found = truth.panel.cmfm.constraint_test(short, draws=199, seed=run)
        rejected.append(float(found.p_value.sel(part="all")) <= 0.05)
    return {"Power with a row group left out, T = 200": float(np.mean(rejected))}


def ranks(draw: int, runs: int) -> Figures:
    figures = {}
    for weakness in ((0, 0), (0.5, 0), (0.5, 0.5)):
        right: dict[str, list[bool]] = {"test": [], "ratio": []}
        for truth, constraints in samples(draw, runs, steps=400, weakness=weakness):
            for rule, found in right.items():
                try:
                    rank = truth.panel.cmfm.fit(constraints, rank=(rule, 2)).sizes["row_factor"]
                except xcmfm.CMFMError:  # The test found no factor.
                    rank = 0
                found.append(rank == 3)
        for rule, found in right.items():
            figures[f'Right row rank with "{rule}", δ = {weakness}'] = float(np.mean(found))
    return figures


def estimators(draw: int, runs: int) -> Figures:
    figures = {}
    for weakness in ((0, 0), (0.5, 0.5)):
        errors = [
            [
                row_error(truth.panel.cmfm.fit(spec, rank=(3, 2), method=m, iterate=i), truth)
                for m, i in ESTIMATORS
            ]
            for truth, spec in samples(draw, runs, steps=800, weakness=weakness)
        ]
        means = dict(zip(ESTIMATORS, np.mean(errors, axis=0), strict=True))
        for (method, iterate), error in means.items():
            figures[f"Row error of {'iterated ' * iterate}{method}, δ = {weakness}"] = error
    ratio = means["symmetric", True] / means["topup", False]
    return figures | {"Iterated symmetric over topup, δ = (0.5, 0.5)": ratio}


def intervals(draw: int, runs: int) -> Figures:
    covered: dict[str, list[float]] = {"row": [], "col": []}
    for run, (truth, constraints) in enumerate(samples(draw, runs, steps=400)):
        fit = truth.panel.cmfm.fit(constraints, rank=(3, 2))
        found = truth.panel.cmfm.bootstrap(fit, seed=run)
        for side, shares in covered.items():
            # The intervals are for loadings up to rotation, so turn the truth to face the fit.
            true = orth(truth[f"{side}_loadings"])
            true = true @ orthogonal_procrustes(true, fit[f"{side}_loadings"].values)[0]
            lower, upper = (found[f"{side}_loadings_{end}"].values for end in ("lower", "upper"))
            shares.append(((lower <= true) & (true <= upper)).mean())
    return {
        f"Coverage of {side} loadings, T = 400": float(np.mean(v)) for side, v in covered.items()
    }


def gaps(draw: int, runs: int) -> Figures:
    errors = []
    for run, (truth, constraints) in enumerate(samples(draw, runs, steps=400)):
        random, late = np.random.default_rng([draw, run]), truth.panel.copy()
        for row in random.choice(20, 7, replace=False):
            late[: random.integers(100, 301), row] = np.nan
        cases = (truth.panel, "fit"), (late, "fit"), (late, "mean")
        fits = [data.cmfm.fit(constraints, rank=(3, 2), missing=how) for data, how in cases]
        errors.append([row_error(fit, truth) for fit in fits])
    complete, fitted, mean_filled = np.mean(errors, axis=0)
    return {
        "Row error with late starts over complete": fitted / complete,
        "The same with gaps at the mean": mean_filled / complete,
    }


# Each measure with its runs per loading draw.
MEASURES: list[tuple[Callable[[int, int], Figures], int]] = [
    (size, 400),
    (power, 100),
    (ranks, 100),
    (estimators, 50),
    (intervals, 100),
    (gaps, 100),
]


def main(quick: bool = False, only: str | None = None) -> None:
    draws = range(1 if quick else 6)
    print("| Measure | Mean | Range |\n|---|---|---|")
    for measure, runs in MEASURES:
        if only not in (None, measure.__name__):
            continue
        with warnings.catch_warnings():
            # A run that does not converge counts with the error that it has.
            warnings.filterwarnings("ignore", "The loadings were still moving")
            found = [measure(draw, 2 if quick else runs) for draw in draws]
        for name in found[0]:
            values = [figures[name] for figures in found]
            spread = f"{min(values):.3f}–{max(values):.3f}"
            print(f"| {name} | {np.mean(values):.3f} | {spread} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="two runs, only to see that it works")
    parser.add_argument("--only", choices=[measure.__name__ for measure, _ in MEASURES])
    main(**vars(parser.parse_args()))
