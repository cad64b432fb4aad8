"""--prepare and its TOML form give the fit of the keyword."""

from pathlib import Path

import pytest
import xarray as xr

import xcmfm
from tests.preparation.by_hand import levels

BY_LABEL = {"indicator": {"i000": "log,diff", "i002": "diff(4)"}}
FIT = "fit raw.nc -o fit.nc --rank 1 --standardize --missing mean"


@pytest.fixture
def raw(shell):
    raw = levels().assign_coords(how=("indicator", ["log,diff", "", "diff(4)", "none"]))
    raw.to_netcdf("raw.nc")
    Path("model.toml").write_text('[prepare.indicator]\ni000 = ["log", "diff"]\ni002 = "diff(4)"')
    return raw


@pytest.mark.parametrize(
    ("flags", "prepare"),
    [
        ("--prepare log,diff", ["log", "diff"]),
        ("--prepare log --prepare seasonal(12)", "log,seasonal(12)"),
        ("--prepare indicator=how", BY_LABEL),
        ("--prepare indicator:i000=5 --prepare indicator:i002=diff(4)", BY_LABEL),
        ("--model model.toml", BY_LABEL),
        ("--model model.toml --prepare none", None),
    ],
)
def test_the_flag_is_the_keyword(shell, raw, flags, prepare):
    shell(f"{FIT} {flags}")
    expected = raw.cmfm.fit(rank=1, standardize=True, missing="mean", prepare=prepare)
    xr.testing.assert_allclose(xcmfm.load("fit.nc"), expected)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--prepare log --prepare indicator=how", "expected DIM=COORD or DIM:LABEL=STEPS"),
        ("--prepare indicator=how --prepare indicator:i000=diff", "twice"),
        ("--prepare indicator:i000=log --prepare indicator:i000=diff", "twice"),
    ],
)
def test_flags_that_disagree(shell, raw, flags, message):
    assert message in shell(f"{FIT} {flags}", status=2)
