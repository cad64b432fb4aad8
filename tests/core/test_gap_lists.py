"""Where gaps and their neighbours are, against loops over the values."""

import numpy as np
import pytest

from xcmfm.core.gaps import (
    last_steps,
    list_gaps,
    shared_if_alike,
    steps_between,
    steps_since,
    steps_until,
)


@pytest.fixture(params=[(12, 0.0), (12, 0.3), (12, 0.9), (12, 1.0), (1, 0.5), (0, 0.5)], ids=str)
def seen(request):
    steps, share = request.param
    return np.random.default_rng(0).random((steps, 9)) < share


def neighbours(seen, step, cell):
    steps = np.flatnonzero(seen[:, cell])
    return max(steps[steps < step], default=-1), min(steps[steps > step], default=len(seen))


@pytest.mark.parametrize("first", [0, 5, 20])
def test_gaps_are_listed_series_by_series_with_their_neighbours(seen, first):
    expected = [
        [step, cell, *neighbours(seen, step, cell)]
        for cell in range(seen.shape[1])
        for step in range(first, len(seen))
        if not seen[step, cell]
    ]
    assert np.transpose(list_gaps(seen, first)).tolist() == expected


def test_distances_to_the_values_before_and_after(seen):
    since, until = steps_since(seen), steps_until(seen)
    assert since.shape == until.shape == seen.shape
    for step, cell in np.ndindex(seen.shape):
        last, following = neighbours(seen, step, cell)
        assert since[step, cell] == (step - last if last >= 0 else 0)
        assert until[step, cell] == (following - step if following < len(seen) else 0)
    np.testing.assert_array_equal(steps_between(seen), since * seen)


def test_the_last_value_of_each_series():
    seen = np.array([[1, 1, 0, 0], [0, 1, 0, 1], [1, 0, 0, 0]], bool)
    assert last_steps(seen).tolist() == [2, 1, -1, 1]


def test_one_series_stands_for_all_only_if_no_flag_differs():
    seen = np.tile([[True], [False], [True]], 4)
    assert shared_if_alike(seen).tolist() == [[True], [False], [True]]
    seen[2, 3] = False
    np.testing.assert_array_equal(shared_if_alike(seen), seen)
