"""Smooth loadings on a grid with a land mask: tropical sea temperature, and El Niño.

Data: the Met Office's OSTIA analysis (Crown copyright, Open Government Licence), as shipped with
iris-sample-data.

    python examples/sea_temperature.py [FOLDER]
"""

import sys
import tempfile
from pathlib import Path

import iris_sample_data
import matplotlib.pyplot as plt
import xarray as xr

import xcmfm

SMOOTH = {"latitude": "poly(latitude, 4)", "longitude": "harmonics(longitude, 12)"}
NINO_34 = {"longitude": slice(190, 240)}  # The file spans 5°S to 5°N, as this region does.


def read_anomalies() -> xr.DataArray:
    path = Path(iris_sample_data.path) / "ostia_monthly.nc"
    months = xr.load_dataset(path, decode_timedelta=False).surface_temperature.groupby("time.month")
    # The seasons would otherwise be the leading factors.
    return months - months.mean()


def main(folder: Path) -> float:
    folder.mkdir(parents=True, exist_ok=True)
    anomalies = read_anomalies()

    # Land is NaN at every time, and needs no option: it is fitted through and stays NaN.
    fit = xcmfm.fit(anomalies, SMOOTH, rank={"latitude": 1, "longitude": 3}, weights="coslat")
    print(fit.cmfm.summary())

    index = anomalies.sel(NINO_34).mean(["latitude", "longitude"])
    correlation = float(xr.corr(index, fit.cmfm.modes().amplitude.sel(mode=1)))
    print(f"The first mode's correlation with the Niño 3.4 mean is {correlation:.2f}.")

    figures = {"modes": fit.cmfm.plot.modes(), "loadings": fit.cmfm.plot.loadings()}
    for name, figure in figures.items():
        figure.savefig(folder / f"sea_{name}.png")
        plt.close(figure)
    print(f"Plots are in {folder}")
    return correlation


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else tempfile.mkdtemp(prefix="xcmfm-")))
