"""Reading a long CSV file of 50 MB, beside pandas.read_csv."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import xcmfm
from tests.benchmarks.timing import duration, header, line, race

MEGABYTES = 50
# The peak of resident memory over what the imports took. VmHWM starts afresh in a new program.
PEAK = """
import re, sys, dask.array, xcmfm
xcmfm.read_table
peak = lambda: int(re.search(r"VmHWM:\\s+(\\d+)", open("/proc/self/status").read())[1]) * 1024
before = peak()
xcmfm.read_table(sys.argv[1])
print(peak() - before)
"""


def write_long(path, decimals):
    """About MEGABYTES of (date, firm, item, value)."""
    steps = MEGABYTES * 10**6 // (500 * 10 * (28 + decimals))
    keys = {
        "date": pd.date_range("1990", periods=steps, freq="MS").strftime("%Y-%m-%d"),
        "firm": [f"firm{n:03}" for n in range(500)],
        "item": [f"item{n}" for n in range(10)],
    }
    index = pd.MultiIndex.from_product(keys.values(), names=keys)
    values = np.random.default_rng(0).normal(size=len(index)).round(decimals)
    pd.Series(values, index, name="value").to_csv(path)


def long_csv():
    header("Decimals", "Size", "pandas.read_csv", "read_table", "Ratio", "Memory over size")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "long.csv")
        for decimals in (2, 6, 15):
            write_long(path, decimals)
            theirs, ours = race(lambda: pd.read_csv(path), lambda: xcmfm.read_table(path), least=3)
            peak = int(subprocess.check_output([sys.executable, "-c", PEAK, path]))
            size = path.stat().st_size
            times = duration(theirs), duration(ours), f"{ours / theirs:.1f}"
            line(decimals, f"{size / 10**6:.0f} MB", *times, f"{peak / size:.1f}")
    return True
