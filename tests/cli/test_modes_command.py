from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import xcmfm


def test_modes_are_printed_written_and_drawn(run):
    run("fit in.nc -o fit.nc --rank 3,2")
    printed = run("modes fit.nc -n 2 -o m.nc --amplitudes a.csv --patterns p.csv --plot m.png")
    expected = xcmfm.load("fit.nc").cmfm.modes(2)
    assert printed.split()[-1] == f"{float(expected.variance_ratio.sum()):.1%}"
    xr.testing.assert_equal(xr.load_dataset("m.nc"), expected)
    np.testing.assert_allclose(pd.read_csv("a.csv").amplitude, expected.amplitude.values.ravel())
    np.testing.assert_allclose(pd.read_csv("p.csv").pattern, expected.pattern.values.ravel())
    assert Path("m.png").read_bytes().startswith(b"\x89PNG")

    assert "the signal has 6" in run("modes fit.nc -n 7", 2)
    assert ".png, .svg or .pdf" in run("modes fit.nc --plot m.bmp", 2)
    run("modes fit.nc -o fit.nc", 2)
    run("modes fit.nc --patterns p.csv --amplitudes p.csv", 2)
