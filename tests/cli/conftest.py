import shlex

import pytest
from typer.testing import CliRunner

from xcmfm.cli import app


@pytest.fixture
def run(panel, tmp_path, monkeypatch):
    """Runs a command line in a folder that has the panel as in.nc, and returns what it printed."""
    monkeypatch.chdir(tmp_path)
    panel.to_netcdf("in.nc")

    def invoke(line, status=0):
        result = CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result.output

    return invoke
