"""The spectrum of each block's moment, by the cheapest routes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from xcmfm.chunked.budget import Budget
from xcmfm.chunked.moments import dual_spectrum, moments
from xcmfm.chunked.projector import layout_of, views_to_hold
from xcmfm.chunked.routes import Route, choose_route, prefers_dual
from xcmfm.chunked.series import Layout, Series
from xcmfm.chunked.store import Store
from xcmfm.core.arrays import TIME, Floats
from xcmfm.core.pairs import PairSet
from xcmfm.core.spaces import View
from xcmfm.core.spectrum import Spectrum, decompose
from xcmfm.core.structure import Block, Structure


@dataclass
class Plan:
    """The route and sides of each view's moments, and the blocks that need none."""

    routes: dict[View, tuple[Route, list[int]]]
    dual: list[bool]

    def describe(self) -> str:
        names = [route.name for route, _ in self.routes.values()] + ["dual"] * any(self.dual)
        return ", ".join(dict.fromkeys(names))


def plan(
    blocks: Sequence[Block], layout: Callable[[View], Layout], lags: Sequence[int], method: str
) -> Plan:
    """Choose routes from shapes alone, or refuse a job that cannot fit."""
    layouts = {view: layout(view) for block in blocks for view in _views(block)}
    sides: dict[View, list[int]] = {}
    dual = []
    for block in blocks:
        views = _views(block)
        dual.append(bool(views) and prefers_dual([layouts[view] for view in views], block.side))
        for view in () if dual[-1] else views:
            sides.setdefault(view, []).append(block.side)
    routes = {v: (choose_route(layouts[v], own, lags, method), own) for v, own in sides.items()}
    return Plan(routes, dual)


def plan_ahead(
    structure: Structure, store: Store, budget: Budget, lags: Sequence[int], method: str
) -> None:
    """Refuse, before any data is read, a fit that has no route within the budget."""
    held = views_to_hold(structure.views(), store.shape[TIME], budget.held)
    plan(structure.blocks, lambda v: layout_of(v, store, budget, held), lags, method)


def _views(block: Block) -> list[View]:
    """The views that can add to the block's moment."""
    return [view for view in block.views if block.rank != 0 and view[0].rank and view[1].rank]


def spectra_of(
    blocks: Sequence[Block],
    chosen: Plan,
    series: Callable[[View], Series],
    pair_sets: Sequence[PairSet],
    method: str,
) -> list[Spectrum]:
    found = {
        view: moments(series(view), route, sides, pair_sets, method)
        for view, (route, sides) in chosen.routes.items()
    }
    spectra = []
    for block, dual in zip(blocks, chosen.dual, strict=True):
        views = _views(block)
        if not views:
            spectra.append(Spectrum(np.empty(0), _no_loadings(block.space.size)))
        elif dual:
            stack = [series(view) for view in views]
            spectra.append(dual_spectrum(stack, block.space, block.side, pair_sets, method))
        else:
            shares = [found[view][block.side] for view in views]
            spectra.append(decompose(sum(shares[1:], shares[0]), block.space))
    return spectra


def _no_loadings(size: int) -> Callable[[int], Floats]:
    return lambda count: np.empty((size, 0))
