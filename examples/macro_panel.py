"""The paper's workflow on 142 countries: fit freely, cluster, constrain, compare, rotate, plot.

Data: Gapminder (gapminder.org), as shipped with plotly. It has one value every five years,
so there are 11 changes to learn from: few enough that 142 free loadings a factor overfit.

    python examples/macro_panel.py [FOLDER]
"""

import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import plotly.express as px
import xarray as xr

import xcmfm

INDICATORS = {"lifeExp": "life expectancy", "pop": "population", "gdpPercap": "GDP per head"}
RANK = {"country": 2, "indicator": 2}
CLUSTERS = 5


def read_growth() -> xr.DataArray:
    table = px.data.gapminder().rename(columns=INDICATORS)
    levels = table.set_index(["year", "country"])[list(INDICATORS.values())].to_xarray()
    growth = 100 * np.log(levels.to_dataarray("indicator")).diff("year")
    continents = table.groupby("country")["continent"].first().to_xarray()
    return growth.transpose("year", "country", "indicator").assign_coords(continent=continents)


def main(folder: Path) -> xr.Dataset:
    folder.mkdir(parents=True, exist_ok=True)
    growth = read_growth()

    free = growth.cmfm.fit(rank=RANK, standardize=True)
    growth = growth.assign_coords(free.cmfm.cluster({"country": CLUSTERS}))

    models = {
        "free": {},
        "continents": {"constraints": {"country": "continent"}},
        "clusters": {"constraints": {"country": "country_cluster"}},
        "both": {"constraints": {"country": "continent + country_cluster"}},
    }
    scores = growth.cmfm.cross_validate(models, folds=5, rank=RANK, standardize=True)
    print(scores[["rss_ratio", "n_parameters"]].to_dataframe().round(3))
    print("The clusters were found on all the years, so the scores that use them are optimistic.\n")

    fit = growth.cmfm.fit({"country": "country_cluster"}, rank=RANK, standardize=True)
    fit = fit.cmfm.rotate("varimax")
    print(fit.cmfm.summary())

    figures = {
        "dendrogram": free.cmfm.plot.dendrogram("country", clusters=CLUSTERS),
        "scores": xcmfm.plot.cross_validation(scores),
        "loadings": fit.cmfm.plot.loadings(),
    }
    for name, figure in figures.items():
        figure.savefig(folder / f"macro_{name}.png")
        plt.close(figure)
    print(f"Plots are in {folder}")
    return scores


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else tempfile.mkdtemp(prefix="xcmfm-")))
