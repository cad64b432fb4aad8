import inspect
import subprocess
import sys

import pytest

import xcmfm

IMPORTING = """
import sys, warnings
import numpy, xarray

def settings():
    return dict(xarray.get_options()), numpy.geterr(), list(warnings.filters)

before, loaded = settings(), set(sys.modules)
import xcmfm
assert settings() == before
added = {name.partition(".")[0] for name in set(sys.modules) - loaded}
assert added - sys.stdlib_module_names == {"xcmfm"}, added
assert not {"xcmfm.cli", "xcmfm.plot"} & set(sys.modules)
xcmfm.simulate().panel.cmfm.fit({"row": "row_group"})
assert "formulaic" not in sys.modules
"""


def test_importing_loads_nothing_heavy_and_changes_no_setting():
    done = subprocess.run([sys.executable, "-c", IMPORTING], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    "name", [n for n in xcmfm.__all__ if inspect.isfunction(getattr(xcmfm, n))]
)
def test_public_functions_document_every_parameter_and_give_an_example(name):
    function = getattr(xcmfm, name)
    text = inspect.getdoc(function)
    headings = [line for line in text.splitlines() if not line.startswith((" ", ">"))]
    named = {word.strip(" *") for line in headings for word in line.split(" : ")[0].split(",")}
    assert set(inspect.signature(function).parameters) <= named
    assert ">>>" in text
