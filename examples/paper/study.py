"""What the simulation studies share: their options, their replications and their comparisons."""

import argparse
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import published
import xarray as xr
from printing import print_table

import xcmfm

TRUE_RANK = (3, 2)
ERROR_UNIT = 10  # The paper prints loading errors times 10.


def read_options(
    description: str, arguments: Sequence[str] | None, lengths: bool = True
) -> argparse.Namespace:
    sizes = {f"{rows}x{cols}": (rows, cols) for rows, cols in published.SIZES}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--draws", type=int, help="loading draws, from seed 0 up (default 10)")
    parser.add_argument("--replications", type=int, help="panels for each draw (default 20)")
    parser.add_argument("--sizes", nargs="+", choices=list(sizes), help="default: all")
    if lengths:
        parser.add_argument(
            "--lengths", nargs="+", type=float, choices=published.LENGTHS, help="T / (p1·p2)"
        )
    parser.add_argument("--quick", action="store_true", help="default to a run of a few seconds")
    options = parser.parse_args(arguments)
    defaults = (
        {"draws": 2, "replications": 3, "sizes": ["20x20"], "lengths": published.LENGTHS[:1]}
        if options.quick
        else {"draws": 10, "replications": 20, "sizes": list(sizes), "lengths": published.LENGTHS}
    )
    for name, value in defaults.items():
        if getattr(options, name, None) is None:
            setattr(options, name, value)
    if options.draws < 1 or options.replications < 2:
        parser.error("expected at least 1 draw and 2 replications")
    options.sizes = [sizes[name] for name in options.sizes]
    return options


def replicate(
    measure: Callable[[xr.Dataset], dict[Any, float]], options: argparse.Namespace, **design: Any
) -> dict[Any, np.ndarray]:
    """Each of `measure`'s results on (draw, replication). A draw keeps its loadings throughout."""
    shape = (options.draws, options.replications)
    results = [
        measure(xcmfm.simulate(**design, rank=TRUE_RANK, loading_seed=draw, seed=seed))
        for seed, (draw, _) in enumerate(np.ndindex(shape))
    ]
    return {name: np.reshape([result[name] for result in results], shape) for name in results[0]}


def fit(truth: xr.Dataset, constrained: bool, **keywords: Any) -> xr.Dataset:
    constraints = {"row": truth.row_constraint, "col": truth.col_constraint}
    # The panels have mean zero, and the paper's moments take no mean off.
    return xcmfm.fit(truth.panel, constraints if constrained else None, center=False, **keywords)


def ranks(model: xr.Dataset, term: str | None = None) -> tuple[int, ...]:
    """The numbers of row and column factors in a fit or a truth: in all, or in one term."""
    terms = model.row_term.values, model.col_term.values
    return tuple(len(names) if term is None else int((names == term).sum()) for names in terms)


def cells(options: argparse.Namespace) -> Iterator[tuple[int, int, int, int]]:
    """p1, p2, T, and the place of T among the paper's columns."""
    for rows, cols in options.sizes:
        for length in options.lengths:
            yield rows, cols, round(length * rows * cols), published.LENGTHS.index(length)


@dataclass(frozen=True)
class Comparison:
    """A figure of the paper's, and ours for each loading draw."""

    paper: float
    draws: np.ndarray

    @property
    def within_range(self) -> bool:
        # At the precision of the table, where the paper's 0.996 and our 20 of 20 agree.
        low, paper, high = (
            round(float(value), 2) for value in (self.draws.min(), self.paper, self.draws.max())
        )
        return low <= paper <= high

    def __str__(self) -> str:
        spread = f"{self.draws.min():.2f}–{self.draws.max():.2f}"
        mark = "" if self.within_range else " †"
        return f"**{self.paper:.2f}** {self.draws.mean():.2f} ({spread}){mark}"


def print_legend(options: argparse.Namespace) -> None:
    print(
        f"**The paper's figure**, then our mean (lowest–highest) over {options.draws} loading "
        f"draws of {options.replications} replications each.\n"
        "† marks a figure of the paper's that is outside our range.\n"
    )


def print_comparisons(title: str, header: Sequence[str], lines: Sequence[Sequence[object]]) -> None:
    print_table(title, header, lines)
    within = [cell.within_range for line in lines for cell in line if isinstance(cell, Comparison)]
    print(f"{sum(within)} of the paper's {len(within)} figures are within our range.\n")
