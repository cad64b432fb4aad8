"""A global ocean with land or clouds: the fit and `predict`, beside rivals and the last release."""

import json
import os
import subprocess
import sys
import tarfile
import tempfile
import warnings
from contextlib import contextmanager
from functools import cache, partial
from io import BytesIO
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy.ndimage import gaussian_filter

from tests.benchmarks.timing import (
    RANK,
    duration,
    global_ocean,
    header,
    line,
    make_panel,
    race,
    size,
)

RELEASE = "bdd373e"
CHECKOUT = Path(__file__).resolve().parents[2]
OPTIONS = {"rank": (4, 6), "prepare": "seasonal"}
HORIZON = 12
CLOUD_COVER = 0.4
# A call of a few seconds varies by a quarter with the cost of fresh memory.
TURNS = 7
FILE_BYTES, MEMORY_BYTES = 10**9, 10**9
CHUNK_STEPS = 60  # About 16 MB.
# From the first shape to each of the others: ten times the steps, and ten times the series.
GROWTH = (1000, 30, 40), (10000, 30, 40), (1000, 100, 120)
MOST_GROWTH = 12

# Each job runs in a process of its own, on the package in its working directory. It sets `seconds`.
PROGRAM = """
import json, os, re, sys, time, xarray, xcmfm
assert xcmfm.__file__.startswith(os.getcwd()), xcmfm.__file__
options, horizon, *paths = json.loads(sys.argv[1])
options["rank"] = tuple(options["rank"])
small = xcmfm.simulate(60).panel
small.cmfm.fit(rank=1).cmfm.predict(small, steps=1)  # Imports are not to be timed.
{job}
peak = int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) * 1024
print(json.dumps([seconds, peak]))
"""
FIT_AND_PREDICT = """
field = xarray.load_dataarray(paths[0])
started = time.perf_counter()
fit = field.cmfm.fit(**options)
fitted = time.perf_counter()
fit.cmfm.predict(field, steps=horizon).compute()
seconds = [fitted - started, time.perf_counter() - fitted]
"""
SAVE_FIT = """
xarray.load_dataarray(paths[0]).cmfm.fit(**options).to_netcdf(paths[1])
seconds = None
"""
PREDICT_FILE = """
from xcmfm.cli import app
started = time.perf_counter()
steps = ["--steps", str(horizon), "--last", str(horizon)]
app(["predict", *paths[:2], *steps, "-o", paths[2]], standalone_mode=False)
seconds = time.perf_counter() - started
"""


@cache
def fields():
    """The ocean, without and with land."""
    field, land = global_ocean()
    return field, field.where(~land)


def clouded(field):
    """Clouds some ten cells across, which are drawn anew at each step."""
    noise = np.random.default_rng(1).standard_normal(field.shape, dtype=np.float32)
    cover = gaussian_filter(noise, sigma=(0, 5, 5), mode="wrap")
    return field.where(cover < np.quantile(cover, 1 - CLOUD_COVER))


def write_long_record(path):
    """A file of FILE_BYTES: the ocean again and again, turned in longitude under the same land."""
    field, with_land = fields()
    steps = -(-FILE_BYTES // field[0].nbytes)
    land, lazy = with_land[0].isnull().drop_vars("time"), field.chunk(time=CHUNK_STEPS)
    turns = [lazy.roll(lon=50 * n) for n in range(-(-steps // len(field)))]
    record = xr.concat(turns, "time")[:steps].where(~land).chunk(lat=-1, lon=-1)
    record["time"] = pd.date_range(end=field.time.values[-1], periods=steps, freq="MS")
    chunks = (CHUNK_STEPS, *field.shape[1:])
    record.to_netcdf(path, encoding={field.name: {"chunksizes": chunks}})


@contextmanager
def versions():
    """A temporary folder, and the roots of this package and of the release, if git has that."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name).resolve()
        try:
            command = ["git", "archive", RELEASE, "xcmfm"]
            archive = subprocess.run(command, cwd=CHECKOUT, capture_output=True, check=True).stdout
        except (OSError, subprocess.CalledProcessError):
            yield folder, None
            return
        with tarfile.open(fileobj=BytesIO(archive)) as files:
            files.extractall(folder / "release", filter="data")
        yield folder, (CHECKOUT, folder / "release")


def run(root, job, *paths):
    """The job's seconds, and the peak of its memory. Linux only, for /proc."""
    arguments = json.dumps([OPTIONS, HORIZON, *map(str, paths)])
    command = [sys.executable, "-c", PROGRAM.format(job=job), arguments]
    environment = os.environ | {"PYTHONPATH": str(root)}
    printed = subprocess.check_output(command, cwd=root, env=environment)
    return json.loads(printed.splitlines()[-1])


def row(job, ours, rival, theirs, most, remark=""):
    line(job, duration(ours), rival, duration(theirs), f"{ours / theirs:.2f}", most, remark)
    return ours / theirs <= most


def skipped(job, reason):
    line(job, *"-" * 5, f"skipped: {reason}")
    return True


def fit_with_land():
    field, with_land = fields()
    fit = with_land.cmfm.fit(**OPTIONS)
    times = race(*(partial(data.cmfm.fit, **OPTIONS) for data in (with_land, field)), least=TURNS)
    remark = f"{int(fit.n_iterations)} rounds"
    met = row("fit with land", times[0], "the fit without land", times[1], 2.5, remark)
    return met and bool(fit.converged)


def against_xeofs():
    job = "fit with land, sketch"
    try:
        from xeofs.single import EOF
    except ImportError:
        return skipped(job, "xeofs is not installed")
    field, modes = fields()[1], int(np.prod(OPTIONS["rank"]))

    def theirs():
        months = field.groupby("time.month")
        with warnings.catch_warnings(action="ignore", category=FutureWarning):
            return EOF(n_modes=modes).fit(months - months.mean(), dim="time")

    times = race(partial(field.cmfm.fit, **OPTIONS, solver="sketch"), theirs, least=TURNS)
    return row(job, times[0], "xeofs", times[1], 1, f"{modes} modes")


def predict_with_land():
    field, with_land = fields()
    fit = with_land.cmfm.fit(**OPTIONS)
    times = race(
        lambda: fit.cmfm.predict(with_land, steps=HORIZON).compute(),
        partial(field.cmfm.fit, **OPTIONS),
        least=TURNS,
    )
    return row("predict with land", times[0], "the fit without land", times[1], 2)


def predict_from_file():
    job = f"predict from a file of {FILE_BYTES / 1e9:.2g} GB"
    with versions() as (folder, roots):
        if roots is None:
            return skipped(job, f"this clone lacks commit {RELEASE}")
        training, record = folder / "training.nc", folder / "record.nc"
        fields()[1].to_netcdf(training)
        write_long_record(record)
        found = []
        for root in roots:
            fit, output = folder / "fit.nc", folder / "predicted.nc"
            run(root, SAVE_FIT, training, fit)
            found.append(run(root, PREDICT_FILE, fit, record, output))
            output.unlink()
    (ours, peak), (theirs, their_peak) = found
    remark = f"in {peak / 1e6:.0f} MB, against {their_peak / 1e6:.0f} MB"
    return row(job, ours, RELEASE, theirs, 0.33, remark) and peak < MEMORY_BYTES


def under_clouds():
    job = f"fit and predict under {CLOUD_COVER:.0%} clouds"
    with versions() as (folder, roots):
        if roots is None:
            return skipped(job, f"this clone lacks commit {RELEASE}")
        clouded(fields()[0]).to_netcdf(folder / "clouds.nc")
        turns = [
            [run(root, FIT_AND_PREDICT, folder / "clouds.nc")[0] for root in roots]
            for _ in range(3)
        ]
    ours, theirs = np.median(turns, axis=0)
    remark = f"fit {ours[0] / theirs[0]:.2f}, predict {ours[1] / theirs[1]:.2f}"
    return row(job, sum(ours), RELEASE, sum(theirs), 0.5, remark)


ROWS = {
    "land": fit_with_land,
    "xeofs": against_xeofs,
    "predict": predict_with_land,
    "file": predict_from_file,
    "clouds": under_clouds,
}


def side_by_side(names=tuple(ROWS)):
    header("job", "time", "against", "its time", "ratio", "at most", "")
    met = [ROWS[name]() for name in names]
    return all(met)


def calls_with_land(shape):
    """The calls whose growth is measured, on a panel with a corner that is never observed."""
    panel = make_panel(shape, (0, 0))[0]
    panel[:, : shape[1] // 2, : shape[2] * 3 // 5] = np.nan
    fit = panel.cmfm.fit(rank=RANK, solver="sketch")
    return {
        "predict": lambda: fit.cmfm.predict(panel, steps=HORIZON).compute(),
        "sample": lambda: fit.cmfm.sample(panel, steps=HORIZON, last=0).compute(),
        'rank="auto", sketch': lambda: panel.cmfm.fit(rank="auto", solver="sketch"),
    }


def growth():
    header("call", size(GROWTH[0]), *(f"{size(shape)}, over that" for shape in GROWTH[1:]))
    calls, met = [calls_with_land(shape) for shape in GROWTH], True
    for name in calls[0]:
        small, *large = race(*(own[name] for own in calls), least=3)
        line(name, duration(small), *(f"{seconds / small:.1f}" for seconds in large))
        met &= max(large) <= MOST_GROWTH * small
    return met
