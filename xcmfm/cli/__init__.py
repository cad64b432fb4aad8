"""The command line."""

from __future__ import annotations

import signal
import sys

from xcmfm.cli import analysing, fitting, modes, predicting  # noqa: F401  (they register commands)
from xcmfm.cli.application import app


def main() -> None:
    """Run ``xcmfm``."""
    # Leaving by an exception removes any half-written temporary file.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    app(prog_name="xcmfm")
