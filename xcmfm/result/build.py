"""A fit's arrays as a labelled Dataset."""

from __future__ import annotations

import json
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xcmfm._version import __version__
from xcmfm.core.arrays import COL, ROW, SIDES, TIME
from xcmfm.estimate.job import Fit
from xcmfm.estimate.model import Model
from xcmfm.estimate.options import Settings
from xcmfm.panel.panel import Panel
from xcmfm.result.coords import Coords, portable_coords, portable_names
from xcmfm.result.schema import (
    FACTOR_DIMS,
    FORMAT,
    FORMAT_ATTRIBUTE,
    LONG_NAMES,
    OPTIONS_ATTRIBUTE,
    PREFIX,
)

_KEPT_ATTRIBUTES = ("long_name", "standard_name", "units")


class _Parts:
    """The variables and coordinates of a result, each with its long name."""

    def __init__(self, coords: Coords) -> None:
        self.coords = coords
        self.variables: dict[str, xr.Variable] = {}

    def variable(self, name: str, dims: tuple[Hashable, ...], values: Any) -> None:
        self.variables[name] = xr.Variable(
            dims, np.asarray(values), {"long_name": LONG_NAMES[name]}
        )

    def coord(self, name: str, dim: str, values: Any) -> None:
        self.coords.add(name, (dim,), values, {"long_name": LONG_NAMES[name]})

    def numbered(self, dim: str, term_name: str, terms: list[str], sizes: list[int]) -> None:
        self.coord(dim, dim, np.arange(1, sum(sizes) + 1))
        self.coord(term_name, dim, np.array(terms).repeat(sizes))


def build_result(panel: Panel, model: Model, settings: Settings, fit: Fit) -> xr.Dataset:
    renamed = portable_names(panel.data, LONG_NAMES)
    dims = tuple(renamed.get(dim, dim) for dim in panel.dims)
    parts = _Parts(portable_coords(panel.data, renamed, panel.dims))
    prepared, cells = fit.prepared, dims[ROW:]
    parts.variable("row_loadings", (dims[ROW], FACTOR_DIMS[0]), fit.design.rows)
    parts.variable("col_loadings", (dims[COL], FACTOR_DIMS[1]), fit.design.cols)
    parts.variable("factors", (dims[TIME], *FACTOR_DIMS), fit.factors)
    parts.variable("factor_mask", FACTOR_DIMS, fit.design.active)
    for side in SIDES:
        _add_side(parts, dims[side], side, model, fit)
    scale = np.ones(prepared.center.shape) if prepared.scale is None else prepared.scale
    parts.variable("center", cells, prepared.center)
    parts.variable("scale", cells, scale)
    parts.variable("constant", cells, prepared.constant)
    parts.variable("residual_variance", cells, fit.residual_variance)
    parts.variable("explained_variance_ratio", (), fit.explained)
    ranks = [block.loadings.shape[1] for block in fit.blocks]
    parts.variable("n_parameters", (), model.structure.n_parameters(ranks))
    parts.variable("missing_fraction", (), prepared.missing / panel.data.size)
    parts.variable("n_iterations", (), fit.iterations)
    parts.variable("converged", (), fit.converged)
    attrs = {
        FORMAT_ATTRIBUTE: FORMAT,
        "history": f"{model.kind} matrix factor model fitted by xcmfm {__version__}",
        OPTIONS_ATTRIBUTE: json.dumps(_options(panel, model, settings, renamed)),
        "n_passes": fit.passes,
        "route": fit.route,
    }
    return parts.coords.dataset(parts.variables, attrs)


def _add_side(parts: _Parts, dim: Hashable, side: int, model: Model, fit: Fit) -> None:
    prefix, positions = PREFIX[side], model.structure.on(side)
    terms = [model.structure.blocks[n].term for n in positions]
    blocks = [fit.blocks[n] for n in positions]
    factor, mode = f"{prefix}_factor", f"{prefix}_mode"
    parts.numbered(factor, f"{prefix}_term", terms, [b.loadings.shape[1] for b in blocks])
    parts.numbered(mode, f"{mode}_term", terms, [len(b.eigenvalues) for b in blocks])
    values = np.concatenate([block.eigenvalues for block in blocks])
    ratios, start = np.full(len(values), np.nan), 0
    for block in blocks:
        ratios[start : start + len(block.ratios)] = block.ratios
        start += len(block.eigenvalues)
    parts.variable(f"{prefix}_eigenvalues", (mode,), values)
    parts.variable(f"{prefix}_ratios", (mode,), ratios)
    if side in model.weights:
        parts.variable(f"{prefix}_weights", (dim,), model.weights[side])
    _add_constraints(parts, dim, side, model, fit)


def _add_constraints(parts: _Parts, dim: Hashable, side: int, model: Model, fit: Fit) -> None:
    structure = model.structure
    bases = {n: c.basis for n in structure.on(side) if (c := model.constraints[n]) is not None}
    if not bases:
        return
    prefix, basis_dim = PREFIX[side], f"{PREFIX[side]}_basis"
    sizes = [len(basis.names) for basis in bases.values()]
    terms = np.array([structure.blocks[n].term for n in bases]).repeat(sizes)
    names = np.concatenate([basis.names for basis in bases.values()])
    if model.kind == "multi-term":
        names = np.array([f"{term}: {name}" for term, name in zip(terms, names, strict=True)])
    columns = structure.columns([block.loadings.shape[1] for block in fit.blocks])
    coefficients = np.zeros((len(names), fit.design.active.shape[side - 1]))
    start = 0
    for n, size in zip(bases, sizes, strict=True):
        coefficients[start : start + size, columns[n]] = fit.blocks[n].coefficients
        start += size
    matrices = [basis.matrix for basis in bases.values()]
    parts.coord(basis_dim, basis_dim, names)
    parts.coord(f"{basis_dim}_term", basis_dim, terms)
    matrix = matrices[0] if len(matrices) == 1 else np.hstack(matrices)
    parts.variable(f"{prefix}_constraint", (dim, basis_dim), matrix)
    parts.variable(f"{prefix}_coefficients", (basis_dim, f"{prefix}_factor"), coefficients)


def _options(
    panel: Panel, model: Model, settings: Settings, renamed: dict[Hashable, str]
) -> dict[str, Any]:
    blocks = [
        {
            "term": block.term,
            "side": PREFIX[block.side],
            "rank": block.rank,
            "constraint": constraint and constraint.basis.description,
        }
        for block, constraint in zip(model.structure.blocks, model.constraints, strict=True)
    ]
    data, time = panel.data, panel.axes[TIME].index
    return {
        "model": model.kind,
        "blocks": blocks,
        "interactions": model.interactions,
        "anchored": model.anchored,
        **vars(settings),
        "weighted": [PREFIX[side] for side in model.weights],
        "rotation": None,
        "name": None if data.name is None else str(data.name),
        "attrs": {key: str(data.attrs[key]) for key in _KEPT_ATTRIBUTES if key in data.attrs},
        "renamed": {new: str(old) for old, new in renamed.items()},
        "timezone": str(time.tz) if isinstance(time, pd.DatetimeIndex) and time.tz else None,
        "period": time.freqstr if isinstance(time, pd.PeriodIndex) else None,
    }
