"""What a cell's text looks like, before its column has a role."""

from __future__ import annotations

import re

# No label is spelled like these, whereas NA is Namibia and None may be a group.
NO_LABEL = frozenset({"", "..", "...", "…", "#N/A", "#NV", "#N/D", "<NA>"})
DASHES = frozenset("-–—−") | {"--"}
# In lower case.
GAPS = (
    {marker.lower() for marker in NO_LABEL}
    | DASHES
    | {".", ":", "na", "n/a", "n.a.", "nan", "null", "none", "#na", "\\n"}
)
# The letters of statistical offices: break, confidential, estimated, provisional and so on.
# They leave out k, m and bn, which would multiply the number.
FLAG = r"(?!bn\b)[bcdefinprsuvz]{1,3}"
_FLAGGED = re.compile(rf"(.*[\d%:.])(?: +({FLAG})| *(\({FLAG}\)|\([A-Z]\)|\*+|†))")
_FIGURE = re.compile(r"[-+−($€£]*[.,]?\d[-+\d.,:/ 'eEQMT%)]*")


def split_flag(text: str) -> tuple[str, str]:
    """125 b as 125 and b. The flag is "" where there is none."""
    found = _FLAGGED.fullmatch(text)
    return (found[1], found[2] or found[3]) if found else (text, "")


def is_figure(text: str) -> bool:
    """Whether it is a number or a date in digits, however that is to be read."""
    return _FIGURE.fullmatch(split_flag(text)[0]) is not None


def is_value(text: str) -> bool:
    """A figure, or a mark that stands in for one."""
    return bool(text) and (is_figure(text) or split_flag(text)[0].lower() in GAPS)
