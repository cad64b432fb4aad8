import os
from concurrent.futures import ThreadPoolExecutor

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr

import xcmfm
from tests.support import assert_same_fit
from xcmfm.chunked import machine

JOB = "slurm/uid_1/job_2"
# What /proc/self/cgroup says, the files under /sys/fs/cgroup, and the memory and cores meant.
LAYOUTS = {
    "container, v2": ("0::/", {"memory.max": "1000", "cpu.max": "250000 100000"}, (1000, 3)),
    "container, v1": (
        "4:memory:/docker/a\n3:cpu,cpuacct:/docker/a",
        {
            "memory/memory.limit_in_bytes": "1000",
            "cpu,cpuacct/cpu.cfs_quota_us": "50000",
            "cpu,cpuacct/cpu.cfs_period_us": "100000",
        },
        (1000, 1),
    ),
    "job, v2": (
        f"0::/{JOB}/step_0",
        {
            f"{JOB}/memory.max": "2000",
            f"{JOB}/step_0/memory.max": "max",
            "slurm/memory.max": "9000",
            "slurm/other/memory.max": "5",
            f"{JOB}/cpu.max": "400000 100000",
            f"{JOB}/step_0/cpu.max": "max 100000",
        },
        (2000, 4),
    ),
    "job, v1": (
        f"4:memory:/{JOB}/step_0\n3:cpu:/{JOB}\n2:pids:/other",
        {
            f"memory/{JOB}/memory.limit_in_bytes": "3000",
            f"memory/{JOB}/step_0/memory.limit_in_bytes": "9223372036854771712",
            f"cpu/{JOB}/cpu.cfs_quota_us": "-1",
            f"cpu/{JOB}/cpu.cfs_period_us": "100000",
        },
        (3000, 64),
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_tightest_limit_of_any_control_group(tmp_path, monkeypatch, layout):
    memberships, files, expected = LAYOUTS[layout]
    for name, text in (files | {"memberships": memberships}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(machine, "_MOUNT", tmp_path)
    monkeypatch.setattr(machine, "_MEMBERSHIPS", tmp_path / "memberships")
    monkeypatch.setattr(machine, "_cpu_quotas", machine._cpu_quotas.__wrapped__)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert (machine.machine_memory.__wrapped__(), machine.cores()) == expected


def test_an_executor_as_the_scheduler(panel):
    with ThreadPoolExecutor(2) as pool, dask.config.set(scheduler=pool):
        assert_same_fit(panel.chunk(time=7).cmfm.fit(rank=2), panel.cmfm.fit(rank=2))


def test_chunks_of_unknown_size_are_refused(panel):
    values = da.from_array(panel.values, 20)[da.from_array(np.arange(60) > 2, 20)]
    with pytest.raises(xcmfm.CMFMError, match="compute_chunk_sizes"):
        xr.DataArray(values, dims=panel.dims).cmfm.fit()
    assert (
        xr.DataArray(values.compute_chunk_sizes(), dims=panel.dims).cmfm.fit().sizes["time"] == 57
    )
