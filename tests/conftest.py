import pytest

from tests.support import macro


@pytest.fixture
def panel():
    return macro()
