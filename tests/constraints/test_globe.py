"""Constraints on longitudes do not depend on where the numbers restart."""

import numpy as np
import pytest

EAST = np.arange(-30, 41, 2.5)
PACIFIC = np.arange(150, 221, 2.5)


@pytest.mark.parametrize(
    "spec", ["lon", "poly(lon, 3)", "bs(lon, df=6)", "bins(lon, 4)", "harmonics(lon, 1)"]
)
@pytest.mark.parametrize("degrees", [EAST, PACIFIC], ids=["Greenwich", "date line"])
def test_a_region_across_the_seam_is_in_one_piece(build, assert_span, spec, degrees):
    expected = build(spec.replace("lon", "x"), x=degrees).matrix.T
    for stored in (degrees % 360, (degrees + 180) % 360 - 180):
        assert_span(build(spec, lon=stored), expected)


@pytest.mark.parametrize("knots", ["[-10, 20]", "[20, 350]"])
def test_knots_may_be_written_either_way(build, assert_span, knots):
    expected = build("bs(x, knots=[-10, 20])", x=EAST).matrix.T
    assert_span(build(f"bs(lon, knots={knots})", lon=EAST % 360), expected)


@pytest.mark.parametrize(
    "degrees", [np.arange(0, 360, 10), np.arange(0, 361, 10), np.r_[0:20, 100:120]]
)
def test_other_longitudes_stay_as_they_are(build, assert_span, degrees):
    assert_span(build("poly(lon, 2)", lon=degrees), [degrees**0, degrees, degrees**2])


def test_only_longitudes_wrap(build, assert_span):
    assert_span(build("x", x=EAST % 360), [EAST**0, EAST % 360])
