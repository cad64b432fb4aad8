"""Values that a fit refuses, whether it is preparation or centering that first reads them."""

from __future__ import annotations

from xcmfm.chunked.scan import Occurrences
from xcmfm.errors import CMFMError
from xcmfm.panel.panel import Panel


def refuse_infinities(panel: Panel, found: Occurrences) -> None:
    if found.count:
        raise CMFMError(
            f"The data has {found.count:,} infinite value(s), at "
            f"{panel.describe(found.places, found.count)}. Correct them, or make them "
            "gaps with data.where(np.isfinite(data)) (--missing-value inf --missing-value -inf)."
        )


def refuse_gaps(panel: Panel, found: Occurrences) -> None:
    if found.count:
        raise CMFMError(
            f"The data has {found.count:,} missing value(s), at "
            f"{panel.describe(found.places, found.count)}. To fit through them, use "
            'missing="fit" (--missing fit).'
        )
