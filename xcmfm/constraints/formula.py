"""A formula's terms, and the columns they make.

formulaic expands the operators of a checked formula, in which placeholders stand for the
coordinates and calls. The columns are made here, so no text is ever evaluated as Python.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from xcmfm.constraints import limits
from xcmfm.constraints.basis import Basis, partition_basis, reduced_basis, unique_names
from xcmfm.constraints.bins import cut
from xcmfm.constraints.coordinates import Values, is_covariate, numbers_of, values_of
from xcmfm.constraints.functions import Call
from xcmfm.constraints.groups import Groups, crossed, group_labels
from xcmfm.constraints.smooth import CURVES, Columns
from xcmfm.constraints.syntax import Checked, check_formula
from xcmfm.errors import CMFMError
from xcmfm.panel.geography import unwrapped, wraps
from xcmfm.panel.labels import Axis

_CONSTANT = "constant"


class _Term(NamedTuple):
    """The product of some curves, within each cell of some crossed groupings."""

    cells: Groups | None
    curves: list[Call]

    def width(self) -> int:
        count = 1 if self.cells is None else self.cells.names.size
        return count * math.prod(call.width() for call in self.curves)


def formula_basis(formula: str, axis: Axis) -> Basis:
    """The basis of a formula in the axis's coordinates."""
    checked = check_formula(formula, axis)
    return _assemble(_expand(checked, formula), checked.constant, formula, axis)


def covariate_basis(name: str, axis: Axis) -> Basis:
    """The constant and one float coordinate, whose name need not be valid in a formula."""
    return _assemble([[Call(name)]], True, name, axis)


def _expand(checked: Checked, formula: str) -> list[list[Call]]:
    """The factors of each term: main effects first, then interactions by their order."""
    from formulaic import Formula

    try:
        terms: Any = Formula(checked.skeleton)
    except TypeError as error:  # What formulaic raises for (a - a) / b.
        raise CMFMError(
            f"In the constraint {formula!r}, nothing is left on the left of a '/'. "
            "Remove that part, or subtract fewer terms from it."
        ) from error
    products = [[checked.calls[f.expr] for f in term.factors] for term in terms if term.degree]
    if not products and not checked.constant:
        raise CMFMError(
            f"The constraint {formula!r} has no terms. Name a coordinate, or write '1' for "
            "loadings that are all equal."
        )
    return products


def _assemble(products: list[list[Call]], constant: bool, formula: str, axis: Axis) -> Basis:
    calls = list(dict.fromkeys(call for product in products for call in product))
    values = {name: values_of(axis.coords[name]) for name in {call.coordinate for call in calls}}
    # A grouping that stands alone is named as its bare name would be.
    found = {call: _groups(call, values[call.coordinate], axis, len(calls) > 1) for call in calls}
    groups = {call: grouping for call, grouping in found.items() if grouping is not None}
    if len(products) == 1 and len(groups) == len(calls):
        names, codes = crossed(list(groups.values()))
        return partition_basis(unique_names(names.tolist()), codes, formula)

    terms = _plan(products, groups, formula, axis)
    curves = {c: _curves(c, values[c.coordinate], axis) for c in calls if c not in groups}
    with np.errstate(over="ignore", invalid="ignore"):
        blocks = [_block(t.cells, [curves[c] for c in t.curves], constant) for t in terms]
    if constant and not any(block.has_constant for block in blocks):
        blocks.insert(0, Columns([_CONSTANT], np.ones((axis.size, 1))))
    matrix = np.hstack([block.matrix for block in blocks])
    if not np.isfinite(matrix).all():
        raise CMFMError(
            f"The products in the constraint {formula!r} overflow. Rescale its coordinates."
        )
    labels = [name or _CONSTANT for block in blocks for name in block.names]
    return reduced_basis(labels, matrix, formula, max(block.tolerance for block in blocks))


def _groups(call: Call, values: Values, axis: Axis, prefixed: bool) -> Groups | None:
    """The partition that a factor makes, or None if it is numeric."""
    name = call.coordinate
    if call.function == "bins":
        x, (bins,) = numbers_of(values, name, axis), call.arguments
        return cut(_on_globe(x, name, axis) if isinstance(bins, int) else x, name, bins)
    if call.function == "C" or (call.function is None and not is_covariate(values, name, axis)):
        names, codes = group_labels(values, name, axis)
        return Groups(np.char.add(f"{name}=", names) if prefixed else names, codes)
    return None


def _curves(call: Call, values: Values, axis: Axis) -> Columns:
    unit_free = call.function == "poly" or (call.function == "bs" and call.arguments[0] is not None)
    x = numbers_of(values, call.coordinate, axis, times=unit_free)
    arguments = call.arguments
    if call.function in (None, "poly", "bs"):
        stored, x = x, _on_globe(x, call.coordinate, axis)
        if call.function == "bs" and arguments[1] is not None and (x != stored).any():
            knots = {float(x.min()) + (knot - float(x.min())) % 360 for knot in arguments[1]}
            arguments = (None, tuple(sorted(knots)), *arguments[2:])
    columns: Columns = CURVES[call.function](x, call.coordinate, *arguments)
    return columns


def _on_globe(x: NDArray[Any], name: str, axis: Axis) -> NDArray[Any]:
    """Longitudes with their neighbours beside them, across the seam too."""
    return unwrapped(x) if wraps(name, axis.coords[name].attrs) else x


def _plan(
    products: list[list[Call]], groups: dict[Call, Groups], formula: str, axis: Axis
) -> list[_Term]:
    """Count the columns term by term, and stop at the limit before any is built."""
    terms, width = [], 0
    for product in products:
        groupings = [groups[call] for call in product if call in groups]
        curves = [call for call in product if call not in groups]
        terms.append(_Term(crossed(groupings) if groupings else None, curves))
        width += terms[-1].width()
        if width > limits.MAX_COLUMNS:
            raise CMFMError(
                f"The constraint {formula!r} reaches {width:,} columns at its term in "
                f"{' and '.join(repr(call.coordinate) for call in product)}; the limit is "
                f"{limits.MAX_COLUMNS:,}. Use fewer groups, basis functions or interactions."
            )
    limits.require_room(axis.size, width, formula)
    return terms


def _block(cells: Groups | None, curves: Sequence[Columns], constant: bool) -> Columns:
    """One term's columns, the groups varying slowest."""
    factors = list(curves)
    if cells is not None:
        indicator = partition_basis(cells.names, cells.codes, "").matrix
        factors.insert(0, Columns(cells.names.tolist(), indicator, has_constant=True))
    if constant and len(factors) > 1:
        # Otherwise each group's curve would be pinned to one shared, arbitrary level.
        factors = [_with_constant(f) if f.needs_constant else f for f in factors]
    block = factors[0]
    for factor in factors[1:]:
        product = block.matrix[:, :, None] * factor.matrix[:, None, :]
        block = Columns(
            [":".join(filter(None, (a, b))) for a in block.names for b in factor.names],
            product.reshape(len(product), -1),
            has_constant=block.has_constant and factor.has_constant,
            tolerance=max(block.tolerance, factor.tolerance),
        )
    return block


def _with_constant(columns: Columns) -> Columns:
    matrix = np.column_stack([np.ones(len(columns.matrix)), columns.matrix])
    return Columns(["", *columns.names], matrix, has_constant=True, tolerance=columns.tolerance)
