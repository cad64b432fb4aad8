"""Reads the returns of the 10 × 10 portfolios, as Kenneth R. French's Data Library lays them out.

A file there is a CSV, alone in a zip. It holds several tables with text between them. Each has a
header that starts with a comma, then a line for each month (YYYYMM) or year (YYYY).
"""

import itertools
import re
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

DECILES = np.arange(1, 11)
_MISSING = (-99.99, -999.0)
_MONTH = re.compile(r"\s*\d{6}\s*,")
_CORNERS = {(1, 1): "SMALL LoBM", (1, 10): "SMALL HiBM", (10, 1): "BIG LoBM", (10, 10): "BIG HiBM"}


def read_library(portfolios: Path, factors: Path) -> xr.Dataset:
    """`ret` on (time, me, bm) and `mkt_rf`, in percent, for the months that both files have."""
    names = [_CORNERS.get((me, bm), f"ME{me} BM{bm}") for me in DECILES for bm in DECILES]
    returns, market = _first_table(portfolios, names), _first_table(factors, ["Mkt-RF"])
    returns, market = returns.align(market, join="inner", axis=0)
    cube = returns.to_numpy().reshape(len(returns), len(DECILES), len(DECILES))
    return xr.Dataset(
        {"ret": (("time", "me", "bm"), cube), "mkt_rf": ("time", market["Mkt-RF"].to_numpy())},
        {"time": returns.index.to_numpy(), "me": DECILES, "bm": DECILES},
    )


def _first_table(path: Path, columns: list[str]) -> pd.DataFrame:
    """The first table is the monthly one; for portfolios, that of value-weighted returns."""
    lines = _text(path).splitlines()
    start = next((n for n, line in enumerate(lines) if _MONTH.match(line)), 0)
    if not start:
        raise ValueError(f"{path} has no monthly table. Download the monthly file, as CSV.")
    header = [name.strip() for name in lines[start - 1].split(",")]
    if absent := [name for name in columns if name not in header]:
        raise ValueError(f"{path} has no column {absent[0]!r}. Give the portfolios, then factors.")
    cells = [line.split(",") for line in itertools.takewhile(_MONTH.match, lines[start:])]
    if any(len(line) != len(header) for line in cells):
        raise ValueError(f"{path} has a line without {len(header)} fields. Download it again.")
    months = pd.to_datetime([line[0].strip() for line in cells], format="%Y%m")
    table = pd.DataFrame(cells, months, header)[columns].astype(float)
    return table.mask(table.isin(_MISSING))


def _text(path: Path) -> str:
    # Any byte decodes as Latin-1, so the prose between the tables cannot stop the reading.
    if not zipfile.is_zipfile(path):
        return path.read_text("latin-1")
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if name.lower().endswith(".csv")]
        if len(names) != 1:
            raise ValueError(f"{path} holds {len(names)} CSV files; expected one.")
        return archive.read(names[0]).decode("latin-1")
