"""What it costs to look for the marks of gaps in a clean array, beside a fit of it."""

from functools import partial

from tests.benchmarks.timing import RANK, duration, header, line, make_panel, race
from xcmfm.panel.missing.screening import Screen


def beside_a_fit() -> bool:
    panel, constraints, _ = make_panel((3000, 100, 100), (10, 10))
    header("Array", "Screen", "Constrained fit", "Share")
    ranged = panel.assign_attrs(valid_range=[-1e3, 1e3])
    for name, data in (("sampled", panel), ("read in full, for its valid_range", ranged)):
        screen, fit = race(
            lambda data=data: Screen().over(data), partial(data.cmfm.fit, constraints, rank=RANK)
        )
        line(name, duration(screen), duration(fit), f"{screen / fit:.0%}")
    return True
