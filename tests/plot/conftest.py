import pytest

from tests.support import GROUPS, macro


@pytest.fixture(autouse=True)
def plt():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    pyplot.switch_backend("agg")
    yield pyplot
    pyplot.close("all")


@pytest.fixture
def fit():
    return macro().cmfm.fit(GROUPS, rank=(3, 2))
