"""Finding the panel in netCDF files and Zarr stores, and opening it without reading it."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from pathlib import Path, PurePosixPath
from typing import Any

import xarray as xr

from xcmfm.errors import CMFMError, listing, suggestion
from xcmfm.io.datasets import engine_of, open_dataset
from xcmfm.panel.chunks import suitable_chunks
from xcmfm.panel.dims import find_dims, time_candidates
from xcmfm.result.schema import FORMAT_ATTRIBUTE

# Attributes by which a variable names others that only describe it.
_POINTING_ATTRIBUTES = ("bounds", "climatology", "grid_mapping", "formula_terms", "cell_measures")


def open_variable(
    path: Path, name: str | None, group: str | None, usual: str | None = None
) -> xr.DataArray:
    """The named variable, which may be "group/name"; else the `usual` or only possible one."""
    if name is not None and "/" in name:
        group, _, name = name.rpartition("/")
    if group is not None and (group := group.strip("/")) not in ("", *_groups(path)):
        raise CMFMError(f"{str(path)!r} has no group {group!r}; it has {listing(_groups(path))}.")
    datasets = {group or "": _with_inherited(path, group or "")}
    if name is None and FORMAT_ATTRIBUTE in datasets[group or ""].attrs:
        raise CMFMError(f"{str(path)!r} is a fit, not data. Name the panel's file, or use --var.")
    if group is None and not _choices(datasets, name):
        datasets |= {inner: _with_inherited(path, inner) for inner in _groups(path)}
    choices = _choices(datasets, name)
    if usual in choices:
        return _with_labels(*choices[usual])
    if len(choices) == 1:
        return _with_labels(*next(iter(choices.values())))
    everything = {
        f"{g}/{n}".lstrip("/"): v.dims for g, d in datasets.items() for n, v in d.data_vars.items()
    }
    if choices:
        cause = f"could be fitted on any of {listing(choices)}. Choose one with --var NAME."
    elif name is not None:
        cause = f"has no variable {name!r}; it has {listing(everything)}."
        cause += suggestion(name, everything)
    else:
        shapes = listing(f"{n}({', '.join(map(str, dims))})" for n, dims in everything.items())
        cause = f"has no numeric variable on three dimensions (time, row, col); it has {shapes}."
    raise CMFMError(f"{str(path)!r} {cause}")


def _groups(path: Path) -> list[str]:
    if engine_of(path) == "zarr":
        import zarr

        members = zarr.open_group(path, mode="r").members(max_depth=None)
        return sorted(name for name, member in members if isinstance(member, zarr.Group))
    import netCDF4

    def below(node: Any) -> Iterator[str]:
        for child in node.groups.values():
            yield child.path.lstrip("/")
            yield from below(child)

    with netCDF4.Dataset(path) as root:
        return list(below(root))


def _with_inherited(path: Path, group: str) -> xr.Dataset:
    """A group with the coordinates that it shares with the groups above it."""
    dataset = open_dataset(path, group or None, cache=False)
    for parent in PurePosixPath(group).parents:
        above = open_dataset(path, None if parent.name == "" else str(parent), cache=False)
        shared = {
            name: coord
            for name, coord in above.coords.variables.items()
            if name not in dataset.variables and coord.sizes.items() <= dataset.sizes.items()
        }
        dataset = dataset.assign_coords(shared)
    return dataset


def _choices(
    datasets: Mapping[str, xr.Dataset], name: str | None
) -> dict[str, tuple[xr.Dataset, Hashable]]:
    return {
        f"{group}/{found}".lstrip("/"): (dataset, found)
        for group, dataset in datasets.items()
        for found in (
            _possible_panels(dataset) if name is None else {name} & set(dataset.data_vars)
        )
    }


def _possible_panels(dataset: xr.Dataset) -> list[Hashable]:
    describing = {
        word
        for variable in dataset.variables.values()
        for key in _POINTING_ATTRIBUTES
        for word in str(variable.attrs.get(key, "")).split()
    }
    numeric = [
        variable
        for name, variable in dataset.data_vars.items()
        if variable.dtype.kind in "fiub" and name not in describing
    ]
    cubes = [variable for variable in numeric if variable.ndim >= 3]
    # A variable with more than three real dimensions is offered only for the error that it gives.
    fitting = [cube for cube in cubes if sum(size > 1 for size in cube.shape) <= 3]
    steps = [v for v in numeric if v.ndim == 2 and _scalar_times(v)]
    return [variable.name for variable in fitting or cubes or steps]


def _scalar_times(data: xr.DataArray) -> list[Hashable]:
    scalars = [name for name, coord in data.coords.items() if not coord.ndim]
    times = time_candidates(data, scalars)
    return [name for name in times if name == "time"] or times


def _with_labels(dataset: xr.Dataset, name: Hashable) -> xr.DataArray:
    """The variable, with labels that the file keeps as variables of their own."""
    data = dataset[name]
    if data.ndim == 2 and len(times := _scalar_times(data)) == 1:
        return data.chunk().expand_dims(times)  # A file of one step, among many.
    sides = [(dim,) for dim in set(data.dims) - set(time_candidates(data, data.dims))]
    labels = {n: v.variable for n, v in dataset.data_vars.items() if v.dims in sides and n != name}
    return data.assign_coords(labels)


def chunked(
    data: xr.DataArray, dims: Sequence[Hashable] | None, chunks: Mapping[str, int], size: int
) -> xr.DataArray:
    """The values as a dask array: in the user's chunks, or in ones of about `size` bytes."""
    if unknown := [dim for dim in chunks if dim not in data.dims]:
        raise CMFMError(
            f"--chunks names {listing(unknown)}; the dimensions are {listing(data.dims)}."
        )
    sizes: Mapping[Any, int] = chunks or suitable_chunks(data, find_dims(data, dims), size)
    return data.copy(deep=False, data=data.variable.chunk(sizes).data)
