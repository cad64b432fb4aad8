"""Whatever a table's reader takes for a time can be put in order as a label."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from xcmfm.panel.labels import Axis
from xcmfm.panel.time.order import time_order


def order_of(labels):
    return time_order(Axis.of(xr.Dataset(coords={"time": list(labels)}), "time"), False)


@pytest.mark.parametrize(
    "spelling",
    ["%qQ%Y", "%Y_q%q", "Q%q %y", "%b-%y", "%Y %B", "%m.%Y", "%a, %d %b %Y", "%Y/%m/%d 1:30 PM"],
)
def test_text_is_ordered_as_the_times_are(spelling):
    shuffle = np.random.default_rng(0).permutation(30)
    labels = pd.period_range("1996Q1", periods=30, freq="Q").strftime(spelling)
    np.testing.assert_array_equal(shuffle[order_of(labels[shuffle])], np.arange(30))


def test_days_of_a_year_are_not_taken_for_two_digit_years():
    assert order_of(pd.date_range("2001", "2001-12-31").strftime("%b %d")) is None
