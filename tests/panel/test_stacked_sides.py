"""Several dimensions as one side. The expected fit is that of a panel reshaped with numpy."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xcmfm
from tests.support import CountingSource, assert_same_fit, macro, no_computing, with_gaps
from xcmfm import CMFMError, CMFMWarning
from xcmfm.panel.chunks import suitable_chunks

DIMS = ("time", ("lat", "lon"), "level")
BASINS = np.array([["a", "a", "b", "b"], ["a", "c", "c", "b"], ["a", "c", "c", "c"]])


@pytest.fixture
def flat():
    values = macro(cols=5).values
    coords = {"basin": ("cell", BASINS.ravel()), "y": ("cell", np.repeat([30.5, 20.5, 10.5], 4))}
    return xr.DataArray(values, coords, ("time", "cell", "level"))


@pytest.fixture
def field(flat):
    coords = {
        "time": pd.date_range("2001-01-01", periods=60, freq="MS"),
        "lat": ("lat", [30.5, 20.5, 10.5], {"units": "degrees_north"}),
        "lon": [170.0, 180.0, 190.0, 200.0],
        "level": [1000, 850, 700, 500, 250],
        "basin": (("lat", "lon"), BASINS),
        "zone": ("lat", ["north", "south", "south"]),
    }
    values = flat.values.reshape(60, 3, 4, 5)
    field = xr.DataArray(values, coords, ("time", "lat", "lon", "level"), "ta", {"units": "K"})
    return field.transpose("time", "level", "lat", "lon")


@pytest.fixture
def ragged(field):
    """As from a table, without two combinations."""
    return field.stack({"lat+lon": ["lat", "lon"]}).drop_isel({"lat+lon": [1, 6]})


def on_grid(array):
    return array.values.reshape(-1, 3, 4, 5)


@pytest.mark.parametrize("side", [("lat", "lon"), ["lat", "lon"], "lat+lon"])
@pytest.mark.parametrize("key", [("lat", "lon"), "lat+lon", "lon+lat"])
def test_the_fit_is_that_of_the_reshaped_panel(field, flat, side, key):
    fit = field.cmfm.fit({key: "basin"}, rank={key: 2, "level": 3}, dims=("time", side, "level"))
    assert_same_fit(fit, flat.cmfm.fit({"cell": "basin"}, rank=(2, 3)))
    assert fit.row_loadings.dims == ("lat_lon", "row_factor")
    assert "60 time x 12 lat+lon x 5 level" in fit.cmfm.summary()


def test_constraints_come_from_any_coordinate_or_array(field, flat):
    def fitted(spec):
        return field.cmfm.fit({"lat+lon": spec}, rank=2, dims=DIMS)

    assert_same_fit(fitted("basin + lat"), flat.cmfm.fit({"cell": "basin + y"}, rank=2))
    assert_same_fit(fitted(field.basin.T[::-1]), fitted("basin"))
    assert_same_fit(fitted(field.zone[::-1]), fitted("zone"))
    matrix = field.cmfm.constraint_matrix(("lat", "lon"), "basin")
    np.testing.assert_array_equal(matrix.sel(basis="c"), BASINS == "c")
    assert_same_fit(fitted(matrix.sortby("lat")), fitted("basin"))
    with pytest.raises(CMFMError, match=r"coordinate of 'lat\+lon'"):
        field.cmfm.fit({"lat": "zone"}, dims=DIMS)


def test_a_fits_own_arrays_are_matched_by_label(field):
    fit = field.cmfm.fit(rank=2, dims=DIMS)
    turned = field.sortby("lat").assign_coords(lon=(field.lon + 180) % 360 - 180)
    other = turned.cmfm.fit(rank=2, dims=DIMS)
    assert xcmfm.subspace_distance(fit.row_loadings, other.row_loadings) < 1e-9
    held = field.sortby("lat").cmfm.fit({"lat+lon": fit.row_loadings}, rank=2, dims=DIMS)
    assert xcmfm.subspace_distance(fit.row_loadings, held.row_loadings) < 1e-9


def test_a_side_is_named_once(field):
    with pytest.raises(CMFMError, match="one side twice"):
        field.cmfm.fit({"lat+lon": "basin", ("lat", "lon"): "zone"}, dims=DIMS)


def test_categories_keep_their_order(field):
    zones = pd.Categorical(field.zone.values, ["south", "north"])
    fit = field.assign_coords(zone=("lat", zones)).cmfm.fit({"lat+lon": "zone"}, dims=DIMS)
    assert fit.row_basis.values.tolist() == ["south", "north"]


@pytest.mark.parametrize("name", ["fit.nc", "fit.zarr"])
def test_outputs_get_their_dimensions_back(field, flat, tmp_path, name):
    field.cmfm.fit(rank=2, dims=DIMS).cmfm.rotate().cmfm.save(tmp_path / name)
    fit, plain = xcmfm.load(tmp_path / name), flat.cmfm.fit(rank=2)
    signal, ahead = fit.cmfm.reconstruct(), fit.cmfm.forecast(2)
    assert signal.dims == ahead.upper.dims == ("time", "lat", "lon", "level")
    np.testing.assert_allclose(signal, on_grid(plain.cmfm.reconstruct()))
    np.testing.assert_allclose(ahead.upper, on_grid(plain.cmfm.forecast(2).upper))
    xr.testing.assert_equal(signal.coords.to_dataset(), field.coords.to_dataset())
    maps = fit.cmfm.unstack()
    assert maps.row_loadings.dims == ("lat", "lon", "row_factor")
    np.testing.assert_allclose(maps.center.transpose(*field.dims[1:]), field.mean("time"))


@pytest.mark.parametrize("chunks", [None, {"time": 25, "lat": 2, "lon": 3, "level": 2}])
def test_new_data_is_matched_by_label_and_keeps_its_layout(field, chunks):
    fit, gappy = field.cmfm.fit(rank=2, dims=DIMS), with_gaps(field)
    expected = gappy.fillna(fit.cmfm.reconstruct(fit.cmfm.transform(gappy)))

    def moved(array):
        western = array.assign_coords(lon=(array.lon + 180) % 360 - 180)
        return western.sortby(["lat", "lon"]).transpose("lon", "time", "level", "lat")

    with no_computing():
        data = moved(gappy) if chunks is None else moved(gappy).chunk(chunks)
        residuals, signal = fit.cmfm.residuals(data), fit.cmfm.reconstruct(fit.cmfm.transform(data))
    xr.testing.assert_allclose(fit.cmfm.impute(data), moved(expected))
    xr.testing.assert_allclose(residuals, moved(gappy - signal))
    xr.testing.assert_allclose(fit.cmfm.residuals(data.isel(time=3)), residuals.isel(time=3))


def test_dask_gives_the_same_fit_and_reads_no_more(field, flat):
    source, plain = CountingSource(field, (20, 5, 2, 3)), CountingSource(flat, (20, 8, 5))
    fit = source.panel.cmfm.fit({"lat+lon": "basin"}, rank=2, dims=DIMS)
    assert_same_fit(fit, plain.panel.cmfm.fit({"cell": "basin"}, rank=2))
    assert source.reads == plain.reads
    with no_computing():
        signal = fit.cmfm.reconstruct(chunks={"time": 40, "lat": 2})
    assert signal.chunks == ((40, 20), (2, 1), (4,), (5,))


def test_a_files_chunks_need_no_joining():
    dims = ("time", "level", "lat", "lon")
    data = xr.DataArray(np.broadcast_to(np.float32(0), (400, 17, 721, 1440)), dims=dims)
    chunks = suitable_chunks(data, DIMS)
    assert chunks["lon"] == 1440
    assert 4e6 < 4 * np.prod(list(chunks.values())) <= 16e6


def test_the_analyses_take_stacked_sides(field, flat):
    ours, theirs = {"lat+lon": "basin"}, {"cell": "basin"}
    fit, plain = field.cmfm.fit(ours, rank=2, dims=DIMS), flat.cmfm.fit(theirs, rank=2)
    for found, expected in [
        (
            field.cmfm.cross_validate({"m": {"constraints": ours}}, folds=2, dims=DIMS).rss,
            flat.cmfm.cross_validate({"m": {"constraints": theirs}}, folds=2).rss,
        ),
        (
            field.cmfm.constraint_test(ours, draws=9, dims=DIMS).statistic,
            flat.cmfm.constraint_test(theirs, draws=9).statistic,
        ),
        (
            field.cmfm.white_noise_test(draws=9, dims=DIMS).statistic,
            flat.cmfm.white_noise_test(draws=9).statistic,
        ),
        (field.cmfm.lagged_covariance(dims=DIMS), flat.cmfm.lagged_covariance()),
        (
            field.sortby("lat").cmfm.bootstrap(fit, draws=5).row_loadings_stderr,
            flat.cmfm.bootstrap(plain, draws=5).row_loadings_stderr,
        ),
    ]:
        np.testing.assert_allclose(found, expected, atol=1e-9)


def test_clusters_are_a_map_that_can_constrain(field):
    fit = field.cmfm.fit({"lat+lon": "basin"}, rank=2, dims=DIMS)
    clusters = fit.cmfm.cluster({("lat", "lon"): 3})
    assert clusters.lat_lon_cluster.dims == ("lat", "lon")
    again = field.assign_coords(clusters).cmfm.fit(
        {"lat+lon": "lat_lon_cluster"}, rank=2, dims=DIMS
    )
    assert_same_fit(again, fit)


def test_the_plots_take_stacked_sides(field, tmp_path):
    fit = field.cmfm.fit({"lat+lon": "basin"}, rank=2, dims=DIMS)
    assert fit.cmfm.plot.dendrogram(("lat", "lon")).axes
    xcmfm.plot.report(fit, tmp_path / "fit.html")
    assert "lat+lon" in (tmp_path / "fit.html").read_text()


@pytest.mark.parametrize(
    "dims",
    [
        ("time", "level", ("lon", "lat")),
        ("time", ("lon", "level"), "lat"),
        ("time", ("level", "lat", "lon")),
        ("time", ("lat", "lon"), ("level", "member")),
    ],
)
@pytest.mark.parametrize("labelled", [True, False])
def test_any_grouping_comes_back_whole(field, dims, labelled):
    data = field.expand_dims(member=["x"]) if "member" in dims[-1] else field
    data = data if labelled else data.drop_vars(["lat", "lon"])
    sizes = [int(np.prod([data.sizes[d] for d in np.atleast_1d(side)])) for side in dims[1:]]
    fit = data.cmfm.fit(rank=[*sizes, 1][:2], dims=dims, method="pca", center=False)
    xr.testing.assert_allclose(fit.cmfm.reconstruct().transpose(*data.dims), data)
    xr.testing.assert_allclose(fit.cmfm.residuals(data), 0 * data, atol=1e-9)


def test_names_that_a_result_uses_come_back(field):
    data = field.rename(lat="scale", lon="west east")
    fit = data.cmfm.fit(rank=2, dims=("time", ("scale", "west east"), "level"))
    assert fit.cmfm.reconstruct().dims == ("time", "scale", "west east", "level")
    np.testing.assert_allclose(fit.cmfm.transform(data), fit.factors)


def test_a_ragged_side_comes_back_with_gaps(field, flat, ragged):
    fit = ragged.cmfm.fit(rank=2, dims=DIMS)
    assert_same_fit(fit, flat.drop_isel(cell=[1, 6]).cmfm.fit(rank=2))
    assert_same_fit(ragged.cmfm.fit(rank=2, dims=("time", "lat+lon", "level")), fit)
    assert_same_fit(ragged.rename({"lat+lon": "cell"}).cmfm.fit(rank=2, dims=DIMS), fit)
    signal = fit.cmfm.reconstruct()
    assert signal.zone.dims == ("lat",)
    assert int(signal.isnull().sum()) == 2 * 60 * 5
    assert signal.sel(lat=30.5, lon=180).isnull().all()
    dense = ragged.unstack()
    np.testing.assert_allclose(fit.cmfm.residuals(dense), dense - signal)
    assert fit.cmfm.residuals(ragged).dims == ragged.dims
    np.testing.assert_allclose(fit.cmfm.transform(dense), fit.factors)
    with pytest.raises(CMFMError, match=r"values for '30\.5 \| 180\.0'.*align"):
        fit.cmfm.transform(field)
    with pytest.warns(CMFMWarning, match="left out"):
        np.testing.assert_allclose(fit.cmfm.transform(field.chunk()), fit.factors)
    np.testing.assert_allclose(fit.cmfm.transform(fit.cmfm.align(field)), fit.factors)


def test_combinations_that_new_data_lacks_are_gaps(field, ragged):
    fit = field.cmfm.fit(rank=2, dims=DIMS)
    np.testing.assert_allclose(fit.cmfm.transform(ragged), fit.cmfm.transform(ragged.unstack()))
    assert fit.cmfm.residuals(ragged).notnull().all()


def test_a_selection_from_a_fit_is_still_a_map(field):
    fit = field.cmfm.fit(rank=2, dims=DIMS)
    part = fit.isel(lat_lon=(fit.basin == "c").values).cmfm.reconstruct()
    whole = fit.cmfm.reconstruct().where(field.basin == "c").sel(lat=part.lat, lon=part.lon)
    np.testing.assert_allclose(part, whole)


@pytest.mark.parametrize(
    ("dims", "words"),
    [
        (None, r"--select level=1000\).*--dims time,lat\+lon,level"),
        (("time", "lat", "lon"), r"--select level=1000\).*--dims time,lat,lon\+level"),
        (("time", ("lat", "lon"), "lat"), "three different names"),
        (("time", ("lat", "long"), "level"), "no dimension 'long'.*Did you mean 'lon'"),
        ((("time", "level"), "lat", "lon"), "for time; expected one dimension"),
    ],
)
def test_bad_dims_are_refused(field, dims, words):
    with pytest.raises(CMFMError, match=words):
        field.cmfm.fit(dims=dims)


@pytest.mark.parametrize(("order", "count"), [(["member", "time"], 2), (["time", "member"], 179)])
@pytest.mark.parametrize("indexed", [True, False])
def test_time_that_is_stacked_with_members_warns(order, count, indexed):
    runs = xr.concat([macro(seed=n).drop_vars("gdp") for n in range(3)], "member")
    runs = runs.stack(sample=order)
    with pytest.warns(CMFMWarning, match=f"{count} of its 179 pairs.*one member to another"):
        (runs if indexed else runs.reset_index("sample")).cmfm.fit(dims=("sample", *runs.dims[:2]))


def test_years_stacked_with_months_do_not_warn():
    index = pd.MultiIndex.from_product([range(2001, 2006), range(1, 13)], names=["year", "month"])
    panel = macro().drop_vars("time")
    stacked = panel.assign_coords(xr.Coordinates.from_pandas_multiindex(index, "time"))
    assert_same_fit(stacked.cmfm.fit(), panel.cmfm.fit())
