"""Run the benchmarks: all but `large`, or those named. Exits with 1 if a requirement is missed."""

import sys

from tests.benchmarks import large, panels, speed

QUICK = {
    "speed": speed.against_mavats,
    "methods": speed.methods,
    "growth": speed.growth,
    "cv": speed.cross_validation,
    "panels": panels.real_panels,
    "import": speed.importing,
}
ALL = QUICK | {"large": large.large_files}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(ALL):
        sys.exit(f"Unknown benchmark {', '.join(unknown)}; choose from {', '.join(ALL)}.")
    met = [ALL[name]() for name in sys.argv[1:] or QUICK]
    sys.exit(not all(met))
