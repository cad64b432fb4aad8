"""A dask array that reads its chunks anew, since dask holds shared ones until their last use."""

from __future__ import annotations

import uuid
from typing import Any


def reread(array: Any, *after: Any) -> Any:
    """A copy that shares no task with the array, and starts only once the `after` are computed.

    Dask's own `clone` and `bind` lose the dependencies of an array that has been sliced.
    """
    import dask
    import dask.array as da
    from dask.core import flatten
    from dask.graph_manipulation import checkpoint
    from dask.highlevelgraph import HighLevelGraph
    from dask.task_spec import Task, TaskRef

    name = f"reread-{uuid.uuid4().hex}"
    # Only this form of the graph has task objects throughout.
    with dask.config.set({"optimization.fuse.active": True}):
        graph = dict(array.__dask_optimize__(array.__dask_graph__(), array.__dask_keys__()))
    keys: dict[Any, Any] = {key: (f"input-{name}", n) for n, key in enumerate(graph)}
    keys |= {key: (name, *key[1:]) for key in flatten(array.__dask_keys__())}
    gates: list[Any] = [checkpoint(*after)] if after else []
    layer = {}
    for key, task in graph.items():
        inputs = {old: keys[old] for old in task.dependencies if old in graph}
        layer[keys[key]] = task.substitute(inputs, key=keys[key])
        if gates and not inputs:
            layer[keys[key]] = Task(keys[key], _first, layer[keys[key]], TaskRef(gates[0].key))
    return da.Array(
        HighLevelGraph.from_collections(name, layer, gates), name, array.chunks, array.dtype
    )


def _first(value: Any, _: Any) -> Any:
    return value
