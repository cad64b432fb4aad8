"""Peak memory and the time of each pass, for the command line on files of several gigabytes."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import netCDF4
import numpy as np

import xcmfm
from tests.benchmarks.timing import duration, header, line, make_values, size

BOTH = ["--constrain", "row=row_group", "--constrain", "col=col_group"]
SEASONAL = ["--prepare", "seasonal(12),detrend"]
PARTIAL = [*BOTH, "--remainder", "2,2"]
CASES = [
    ("long", (40000, 50, 500), (10, 25), BOTH),
    ("wide", (400, 160, 16000), (0, 51), BOTH[2:]),
    ("wide", (200, 50, 100000), (0, 51), BOTH[2:]),
    ("long, diff", (40000, 50, 500), (10, 25), [*BOTH, "--prepare", "diff"]),
    ("long, seasonal, detrend", (40000, 50, 500), (10, 25), [*BOTH, *SEASONAL]),
    ("wide, diff", (400, 160, 16000), (0, 51), [*BOTH[2:], "--prepare", "diff"]),
    ("wide, seasonal, detrend", (400, 160, 16000), (0, 51), [*BOTH[2:], *SEASONAL]),
    ("wide, free", (40, 16, 400000), (0, 51), []),
    ("partial", (200000, 50, 50), (10, 10), PARTIAL),
]
# Runs the command line with each pass timed, and then a plain sum over the same chunks.
MEASURED = """
import json, re, sys, time, timeit, xarray
from xcmfm.chunked.dask_store import DaskStore
from xcmfm.cli import app

passes, fold, arrays = [], DaskStore.fold, []

def timed(store, kernel, regions, label):
    # The pass that prepares takes the series in batches.
    started = time.perf_counter() - (passes.pop() if label == "preparing" and passes else 0)
    total = fold(store, kernel, regions, label)
    passes.append(time.perf_counter() - started)
    arrays[:] = [store.array]
    return total

def median_time(total):
    return sorted(timeit.repeat(total.compute, number=1, repeat=3))[1]

DaskStore.fold = timed
started = time.perf_counter()
app(sys.argv[1:], standalone_mode=False)
total = time.perf_counter() - started
peak = int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) * 1024
sums = [median_time(arrays[0].sum()), median_time(xarray.DataArray(arrays[0]).sum())]
print(json.dumps([peak, total, passes, sums]))
"""


def write(path, shape, groups):
    with netCDF4.Dataset(path, "w") as file:
        for dim, length in zip(("time", "row", "col"), shape, strict=True):
            file.createDimension(dim, length)
            file.createVariable(dim, "i4", (dim,))[:] = np.arange(length)
        panel = file.createVariable("panel", "f4", ("time", "row", "col"))
        panel.coordinates = "row_group col_group"
        stretch = max(2 * 10**8 // (shape[1] * shape[2]), 20)
        for first in range(0, shape[0], stretch):
            part = (min(stretch, shape[0] - first), *shape[1:])
            values, codes = make_values(part, groups, dtype=np.float32, first=first)
            panel[first : first + stretch] = values
        for dim, own in zip(("row", "col"), codes, strict=True):
            file.createVariable(f"{dim}_group", "i4", (dim,))[:] = own


def measure(source, flags):
    """The peak memory and the times of one fit, and its result. Linux only, for /proc."""
    result = source.with_name("fit.nc")
    arguments = ["fit", source, "-o", result, "--standardize", "--rank", "3,2", *flags]
    printed = subprocess.check_output([sys.executable, "-c", MEASURED, *arguments])
    return *json.loads(printed.splitlines()[-1]), xcmfm.load(result)


def large_files():
    header(
        "panel",
        "float32 file",
        "route",
        "peak",
        "time",
        "passes",
        "each over dask's sum",
        "over xarray's",
    )
    met = True
    for name, shape, groups, flags in CASES:
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder, "panel.nc")
            write(source, shape, groups)
            peak, total, passes, sums, fit = measure(source, flags)
            ratios = [
                ", ".join(f"{time / plain:.1f}" for time in passes) if len(passes) < 3 else "-"
                for plain in sums
            ]
            file_size = f"{size(shape)}, {source.stat().st_size / 1e9:.1f} GB"
            line(
                name,
                file_size,
                fit.attrs["route"],
                f"{peak / 1e6:.0f} MB",
                duration(total),
                len(passes),
                *ratios,
            )
            met &= peak < 1e9
    return met
