"""A fit of a panel that is prepared first."""

from __future__ import annotations

from dataclasses import replace

from xcmfm.core.arrays import TIME
from xcmfm.estimate.job import FitArrays, budgeted_store, check_length, run
from xcmfm.estimate.model import Model
from xcmfm.estimate.options import Settings
from xcmfm.estimate.solver import plan_ahead
from xcmfm.panel.panel import Panel
from xcmfm.preparation.assigning import PrepareSpec
from xcmfm.preparation.panels import Plan, Prepared, prepare_panel, read_plan


def run_prepared(
    panel: Panel,
    plan: Plan,
    model: Model,
    settings: Settings,
    memory: int | str | None,
    progress: bool | None,
) -> tuple[FitArrays, Prepared]:
    """Steps that are used up are left out, so that they do not send the fit through gap filling."""
    check_length(panel, model, settings, panel.shape[TIME] - plan.used_up)
    store, budget = budgeted_store(panel, memory, progress)
    # What cannot fit is refused before the first read.
    plan_ahead(model.structure, store, budget, settings)
    prepared = prepare_panel(panel, plan, store, budget, settings.missing == "raise")
    arrays = run(prepared.panel, model, after_preparing(settings), memory, progress)
    arrays.passes += store.passes
    return arrays, prepared


def prepared_panel(
    panel: Panel, spec: PrepareSpec, memory: int | str | None = None, progress: bool | None = False
) -> Panel:
    """The panel after some steps, without the first times that they use up."""
    if (plan := read_plan(panel, spec)) is None:
        return panel
    return prepare_panel(panel, plan, *budgeted_store(panel, memory, progress)).panel


def after_preparing(settings: Settings) -> Settings:
    """Gaps were refused in the raw data. Those that unequal differences leave are no fault."""
    return replace(settings, missing="fit") if settings.missing == "raise" else settings
