import itertools
import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xcmfm
from tests.support import GROUPS, MODELS, macro
from xcmfm.core.arrays import ROW
from xcmfm.inference.clustering import cluster, ward_tree
from xcmfm.result.reading import read_result


def lance_williams(points):
    """ward.D by its recurrence on plain distances: the heights, and each partition by size."""
    members = {n: frozenset([n]) for n in range(len(points))}
    distance = {
        frozenset(pair): np.linalg.norm(points[pair[0]] - points[pair[1]])
        for pair in itertools.combinations(members, 2)
    }
    heights, partitions = [], {len(members): set(members.values())}
    for new in range(len(points), 2 * len(points) - 1):
        i, j = min(itertools.combinations(members, 2), key=lambda pair: distance[frozenset(pair)])
        heights.append(distance[frozenset((i, j))])
        a, b = members.pop(i), members.pop(j)
        for k, c in members.items():
            distance[frozenset((new, k))] = (
                (len(a) + len(c)) * distance[frozenset((i, k))]
                + (len(b) + len(c)) * distance[frozenset((j, k))]
                - len(c) * heights[-1]
            ) / (len(a) + len(b) + len(c))
        members[new] = a | b
        partitions[len(members)] = set(members.values())
    return heights, partitions


def partition(labels):
    return {frozenset(np.flatnonzero(labels == n).tolist()) for n in set(labels)}


@pytest.mark.parametrize("seed", range(3))
def test_matches_the_lance_williams_recurrence(seed):
    fit = macro(rows=25, seed=seed).cmfm.fit(rank=(4, 2))
    heights, partitions = lance_williams(fit.row_loadings.values)
    np.testing.assert_allclose(ward_tree(read_result(fit), ROW).linkage[:, 2], heights, rtol=1e-10)
    for count, expected in partitions.items():
        labels = cluster(fit, {"country": count}).country_cluster.values
        assert partition(labels) == expected
        assert list(dict.fromkeys(labels)) == list(range(1, count + 1))


@pytest.mark.parametrize("model", MODELS)
def test_order_and_rotation_change_nothing(panel, model):
    fit, counts = panel.cmfm.fit(**MODELS[model]), {"country": 3, "indicator": 2}
    shuffled = panel.isel(country=np.random.default_rng(0).permutation(12))
    expected = cluster(fit, counts)
    again = cluster(shuffled.cmfm.fit(**MODELS[model]), counts)
    xr.testing.assert_identical(again.sortby("country"), expected)
    xr.testing.assert_identical(cluster(fit.cmfm.rotate(), counts), expected)


def test_order_changes_nothing_without_labels(panel):
    bare, order = panel.drop_vars("country"), np.random.default_rng(0).permutation(12)
    first, second = (cluster(p.cmfm.fit(rank=3), {"row": 4}) for p in (bare, bare[:, order]))
    assert not first.coords
    np.testing.assert_array_equal(first.country_cluster[order], second.country_cluster)


@pytest.mark.parametrize("whole", [True, False])
@pytest.mark.parametrize("kind", ["text", "categorical", "multiindex"])
def test_clusters_align_by_label_and_constrain_a_fit(panel, kind, whole):
    if kind == "categorical":
        panel = panel.assign_coords(country=pd.CategoricalIndex(panel.country.values))
    if kind == "multiindex":
        panel = panel.set_index(country=["gdp", "region"])
    clusters = cluster(panel.cmfm.fit(rank=(3, 2)), {"country": 4})
    reverse = panel[:, ::-1]
    labelled = reverse.assign_coords(
        clusters if whole else {"country_cluster": clusters.country_cluster}
    )
    np.testing.assert_array_equal(labelled.country_cluster, clusters.country_cluster.values[::-1])
    np.testing.assert_array_equal(labelled, reverse)
    fit = labelled.cmfm.fit({"country": "country_cluster"}, rank=2)
    assert fit.row_basis.values.tolist() == ["1", "2", "3", "4"]


def test_assigning_keeps_the_panels_own_coordinates(panel):
    panel.country.attrs["long_name"] = "ISO code"
    clusters = cluster(panel.cmfm.fit(rank=2), {"country": 2})
    changed = panel.assign_coords(gdp=panel.gdp * 2)
    xr.testing.assert_identical(
        changed.assign_coords(clusters).drop_vars("country_cluster"), changed
    )


def test_entries_that_were_not_clustered_are_refused(panel):
    clusters = cluster(panel[:, 1:].cmfm.fit(rank=2), {"country": 3})
    with pytest.raises(xcmfm.CMFMError, match="c000"):
        panel.assign_coords(clusters).cmfm.fit({"country": "country_cluster"})


def test_uses_the_inputs_name_for_a_renamed_dimension(panel):
    fit = panel.rename(country="scale").cmfm.fit(rank=2)
    assert "scale" in json.loads(fit.xcmfm_options)["renamed"].values()
    assert cluster(fit, {"scale": 2}).scale_cluster.dims == ("scale",)


def test_a_constrained_fit_gives_back_its_groups(panel):
    labels = cluster(panel.cmfm.fit(GROUPS, rank=2), {"country": 4}).country_cluster
    assert partition(labels.values) == partition(panel.region.values)


def test_one_entry_is_one_cluster(panel):
    assert cluster(panel[:, :1].cmfm.fit(rank=1), {"row": 1}).country_cluster.values == [1]


@pytest.mark.parametrize(
    ("counts", "message"),
    [
        ({"country": 5}, "12 entries have 4 distinct loadings"),
        ({"country": 0}, "whole number, 1 or more"),
        ({"country": 2.5}, "whole number"),
        ({"country": True}, "whole number"),
        ({"contry": 2}, "Did you mean 'country'"),
        ({"country": 2, "row": 3}, "one side twice"),
        (3, "such as {'country': 3}"),
        ({}, "expected {dim"),
    ],
)
def test_bad_counts(panel, counts, message):
    with pytest.raises(xcmfm.CMFMError, match=message):
        cluster(panel.cmfm.fit(GROUPS, rank=2), counts)


def test_a_side_too_long_for_its_distances(panel):
    fit = panel.cmfm.fit(rank=2).isel(country=np.arange(20_000) % 12)
    with pytest.raises(xcmfm.CMFMError, match=r"20,000 entries of 'country'.*limit is 10,000"):
        cluster(fit, {"country": 2})


def test_clusters_given_directly_as_a_constraint_are_groups(panel):
    clusters = panel.cmfm.fit(rank=2).cmfm.cluster({"country": 3})
    fit = panel.cmfm.fit({"country": clusters.country_cluster}, rank=1)
    assert fit.row_basis.values.tolist() == ["1", "2", "3"]
