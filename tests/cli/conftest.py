import pytest


@pytest.fixture
def run(shell, panel):
    """As `shell`, in a folder that has the panel as in.nc."""
    panel.to_netcdf("in.nc")
    return shell
