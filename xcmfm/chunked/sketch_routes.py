"""Which series are worth a sketch, and how to slice one within the budget."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import ceil, log2

from xcmfm.chunked.routes import (
    COST_OF_ELEMENTWISE,
    COST_OF_READING,
    LINEAR_METHODS,
    Route,
    gram_axis,
    gram_cost,
    partials_alive,
    side_entries,
    slices_in_flight,
)
from xcmfm.chunked.series import Layout
from xcmfm.core.arrays import TIME, other_side
from xcmfm.core.sketch import sketch_width

# A sketch is taken where it saves a third of the arithmetic. Less would be lost in the other passes
# of a fit, and is not worth an approximation.
_LEAST_SAVING = 1.5


@dataclass(frozen=True)
class SketchRoute(Route):
    """Along time, a pass takes `batch` pair sets, and its `sums` are that much of `memory`."""

    batch: int = 0
    sums: float = 0.0

    def sharing(self, other: SketchRoute) -> SketchRoute | None:
        """One route for two series of the same source, if both stream along time."""
        if not all(route.read and route.axis == TIME for route in (self, other)):
            return None
        return replace(
            self,
            cost=self.cost + other.cost,
            memory=self.memory + other.sums,
            read=max(self.read, other.read),
            batch=min(self.batch, other.batch),
        )


def sketch_pays(
    layout: Layout, sides: Sequence[int], lags: Sequence[int], method: str, width: int
) -> bool:
    """Only the series' shape counts, so that chunks and memory change no result."""
    if method in LINEAR_METHODS:
        return False
    lags = list(set(lags))
    by_covariance = 2 * len(lags) * layout.shape[TIME] * layout.width**2
    exact = min(by_covariance, gram_cost(layout, lags, sides))
    products = 4 + len(lags) * _products_a_set(method)
    return exact > _LEAST_SAVING * _arithmetic(layout, sides, products, width)


def _products_a_set(method: str) -> int:
    return 2 if method == "symmetric" else 1


def _arithmetic(layout: Layout, sides: Sequence[int], products: int, width: int) -> float:
    """Of some products of the series with `width` vectors, and of the sides' diagonal terms."""
    each_value = 2 * width * products + side_entries(layout, sides)
    return layout.shape[TIME] * layout.width * (each_value + COST_OF_ELEMENTWISE)


def choose_sketch_route(
    layout: Layout, sides: Sequence[int], lags: Sequence[int], method: str, width: int
) -> SketchRoute:
    """The cheapest route. One that outgrows the workspace must save in proportion."""
    budget, each = layout.budget, _products_a_set(method)
    routes = [_along_time(layout, sides, lags, each, width, n) for n in range(len(lags), 0, -1)]
    axis = sides[0] if layout.source is None else gram_axis(layout)
    if axis is not None and all(other_side(side) in layout.axes for side in sides):
        routes.append(_along_sides(layout, sides, axis, each * len(lags), width))
    remedy = "constrain the longer side" + ", or use fewer factors" * (width > sketch_width(1))
    budget.require(min(route.memory for route in routes), "the sketch", remedy)
    return min(
        (route for route in routes if route.memory <= budget.ceiling),
        key=lambda route: route.cost * max(route.memory / budget.workspace, 1),
    )


def _along_time(
    layout: Layout, sides: Sequence[int], lags: Sequence[int], each: int, width: int, batch: int
) -> SketchRoute:
    steps, budget, step_bytes, halo = layout.shape[TIME], layout.budget, 8 * layout.width, max(lags)
    thickness = layout.thickness(TIME)
    if layout.source is None:  # Shared evenly among the workers.
        most = max(budget.slice_bytes // step_bytes, 1)
        thickness = ceil(steps / (budget.workers * ceil(steps / (budget.workers * most))))
    # A slice's product is as large as `width` steps, so a thinner slice would save nothing.
    thickness = min(max(thickness, width), steps)
    one_sum = step_bytes * width * each * batch + 8 * sum(layout.shape[side] ** 2 for side in sides)
    sums = one_sum * (budget.workers + 2 + int(log2(steps / thickness))) + 2 * step_bytes * width
    # A slice of a held series is a view, and only its weighted copies take room.
    slices = budget.workers * (thickness + halo) * max(4 * layout.line_bytes(TIME), 2 * step_bytes)
    memory = sums + slices + steps * (width + 8)
    batches = -(-len(lags) // batch)
    read = 2 * layout.values_read(TIME) + batches * layout.values_read(TIME, halo)
    cost = _arithmetic(layout, sides, 3 + batches + each * len(lags), width)
    cost += read * COST_OF_READING
    return SketchRoute("sketch", cost, memory, thickness, TIME, read, batch, sums)


def _along_sides(
    layout: Layout, sides: Sequence[int], axis: int, products: int, width: int
) -> SketchRoute:
    steps, across = layout.shape[TIME], [other_side(side) for side in sides]
    scores = 8 * steps * width * (partials_alive(layout, axis) + 3)
    moments = sum(
        24 * layout.shape[side] ** 2 * partials_alive(layout, other_side(side)) for side in sides
    )
    slices = max(slices_in_flight(layout, 0, each) for each in (axis, *across))
    # A held series is one slice, whose weighted copies are no larger than it is.
    memory = scores + moments + (slices or 8 * steps * layout.width)
    read = sum(map(layout.values_read, (axis, axis, *across)))
    # Each side's pass weighs the series, and takes the products, anew.
    cost = _arithmetic(layout, sides, 4 + (products + 1) * len(sides), width)
    return SketchRoute("spatial sketch", cost + read * COST_OF_READING, memory, 0, axis, read)
