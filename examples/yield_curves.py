"""Yield curves of several countries: Nelson-Siegel loadings, late starts, and a forecast.

The data is SIMULATED: each region has its own level, slope and curvature.

    python examples/yield_curves.py [FOLDER]
"""

import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import xcmfm

CURVE = "nelson_siegel(maturity, decay=0.73)"
YEARS = [0.25, 0.5, 1, 2, 3, 5, 7, 10, 20, 30]
REGIONS = {"north": 4, "south": 3, "east": 3}  # Numbers of countries.
MONTHS, LATE_START, HORIZON = 240, 60, 12


def simulate_yields() -> xr.DataArray:
    rng = np.random.default_rng(0)
    regions = [region for region, count in REGIONS.items() for _ in range(count)]
    coords = {
        "time": xr.date_range("2000-01-01", periods=MONTHS, freq="MS"),
        "maturity": YEARS,
        "country": [f"{region} {n + 1}" for region, count in REGIONS.items() for n in range(count)],
        "region": ("country", regions),
    }
    shape = (MONTHS, len(YEARS), len(regions))
    noise = xr.DataArray(rng.normal(0, 0.1, shape), coords, ("time", "maturity", "country"))
    curves = xcmfm.constraint_matrix(noise, "maturity", CURVE).values
    members = xcmfm.constraint_matrix(noise, "country", "region").values
    factors = rng.normal(0, 0.25, (MONTHS, curves.shape[1], members.shape[1]))
    for month in range(1, MONTHS):
        factors[month] += 0.95 * factors[month - 1]
    factors += np.array([[5.0], [-2.0], [0.0]])  # The average curve slopes upward.
    return (noise + curves @ factors @ members.T).rename("yield").assign_attrs(units="%")


def main(folder: Path) -> dict[str, float]:
    folder.mkdir(parents=True, exist_ok=True)
    complete = simulate_yields()
    yields = complete.copy()
    late = {"time": slice(LATE_START), "country": -1}
    yields[late] = np.nan

    fit = yields.cmfm.fit({"maturity": CURVE, "country": "region"}, rank=(3, 3))
    print("Simulated data.")
    print(fit.cmfm.summary())

    # The other countries in its region tell what the late starter's curve was.
    guesses = {"the model": fit.cmfm.impute(yields), "its mean": yields.fillna(yields.mean("time"))}
    errors = {}
    for name, guess in guesses.items():
        errors[name] = float(np.sqrt(((guess - complete)[late] ** 2).mean()))
        print(f"Filling the late start with {name} is off by {errors[name]:.2f} points (RMS).")

    ahead = fit.cmfm.forecast(HORIZON, dynamics="ar").isel(time=-1, country=0)
    figure, ax = plt.subplots(layout="constrained")
    ax.plot(YEARS, yields.isel(time=-1, country=0), "ko", label="last month")
    ax.plot(YEARS, ahead.forecast, label=f"{HORIZON} months ahead")
    ax.fill_between(YEARS, ahead.lower, ahead.upper, alpha=0.2, label="95% interval")
    ax.set(title=f"Simulated yields, {ahead.country.item()}", xlabel="maturity (years)", ylabel="%")
    ax.legend()
    figure.savefig(folder / "yield_forecast.png")
    plt.close(figure)
    print(f"The plot is in {folder}")
    return errors


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else tempfile.mkdtemp(prefix="xcmfm-")))
