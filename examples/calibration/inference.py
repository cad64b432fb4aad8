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
from scipy.signal import lfilter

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


def row_rank(truth: xr.Dataset, constraints: dict[str, Any], rule: str, **options: Any) -> int:
    try:
        return truth.panel.cmfm.fit(constraints, rank=(rule, 2), **options).sizes["row_factor"]
    except xcmfm.CMFMError:  # The test found no factor.
        return 0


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
                found.append(row_rank(truth, constraints, rule) == 3)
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


def shocks(draw: int, runs: int) -> Figures:
    errors, cautioned = [], []
    for run, (truth, constraints) in enumerate(samples(draw, runs, steps=120)):
        random, shocked = np.random.default_rng([draw, run]), truth.panel.copy()
        shock = 12 * truth.panel.std("time") * random.standard_normal((20, 20))
        shocked[80] += shock
        shocked[81] -= shock
        fits = [
            data.cmfm.fit(constraints, rank=(3, 2), robust=robust)
            for robust in (False, True)
            for data in (truth.panel, shocked)
        ]
        errors.append([row_error(fit, truth) for fit in fits])
        cautioned.append(["robust=True" in fit.cmfm.summary() for fit in fits[:2]])
    clean, shocked, robust_clean, robust_shocked = np.mean(errors, axis=0)
    falsely, rightly = np.mean(cautioned, axis=0)
    return {
        "Row error with the shock over clean": shocked / clean,
        "The same with robust": robust_shocked / clean,
        "Robust over plain, on clean data": robust_clean / clean,
        "The summary points out the shock": rightly,
        "It points out a step of clean data": falsely,
    }


def whitening(draw: int, runs: int) -> Figures:
    figures = {}
    best = {"method": "symmetric", "iterate": True}
    for weakness, steps in (((0.5, 0.5), 800), ((0, 0), 200)):
        errors, right = [], []
        for truth, spec in samples(draw, runs, steps=steps, weakness=weakness):
            choices = {}, {"whiten": True}, best | {"whiten": True}
            fits = [truth.panel.cmfm.fit(spec, rank=(3, 2), **own) for own in choices]
            errors.append([row_error(fit, truth) for fit in fits])
            right.append([row_rank(truth, spec, "test", whiten=on) == 3 for on in (False, True)])
        paper, topup, symmetric = np.mean(errors, axis=0)
        plain, whitened = np.mean(right, axis=0)
        case = f"δ = {weakness}, T = {steps}"
        figures |= {
            f"Whitened topup over topup, {case}": topup / paper,
            f"Whitened iterated symmetric over topup, {case}": symmetric / paper,
            f'Right row rank with "test", {case}': plain,
            f"The same, whitened, {case}": whitened,
        }
    return figures


def shares(draw: int, runs: int) -> Figures:
    figures = {}
    correlations = 0.8 * np.eye(20) + 0.2  # Those of the noise, on each side.
    for noise in (0.0, 0.5):
        errors, covered = [], []
        for run, (truth, _) in enumerate(samples(draw, runs, steps=200)):
            short = truth.row_constraint.values[:, np.arange(12) // 3 != run % 4]
            loadings = np.kron(truth.row_loadings.values, truth.col_loadings.values)
            factors = truth.persistence.values.ravel()
            lagged = (loadings * factors / (1 - factors**2)) @ loadings.T
            lagged += noise * np.kron(correlations, correlations)
            basis = np.kron(short, np.eye(20))
            true = 1 - ((basis.T @ lagged @ basis) ** 2).sum() / (lagged**2).sum()
            persistent = lfilter(
                [(1 - noise**2) ** 0.5], [1, -noise], truth.panel - truth.signal, 0
            )
            found = (truth.signal + persistent).cmfm.constraint_test({"row": short}, draws=199)
            found = found.sel(part="row")
            errors.append(abs(found.share_outside - true))
            covered.append(found.share_outside_lower <= true <= found.share_outside_upper)
        case = f"noise of autocorrelation {noise:g}"
        figures[f"Mean error of the share outside, {case}"] = float(np.mean(errors))
        figures[f"Coverage of its interval, {case}"] = float(np.mean(covered))
    return figures


# Each measure with its runs per loading draw.
MEASURES: list[tuple[Callable[[int, int], Figures], int]] = [
    (size, 400),
    (power, 100),
    (ranks, 100),
    (estimators, 50),
    (intervals, 100),
    (gaps, 100),
    (shocks, 50),
    (whitening, 40),
    (shares, 40),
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
