import dask
import dask.array as da
import numpy as np
import pytest

import xcmfm
from tests.support import CountingSource, with_gaps
from xcmfm.chunked.rereading import reread

UPSTREAM = {
    "plain": lambda a: a,
    "sliced": lambda a: (a + 0)[5:, ::-1],
    "taken": lambda a: (a + 0)[:, [3, 1, 2]],
    "joined": lambda a: da.concatenate([a[:30] + 0, a[30:]]).rechunk({0: 25}),
}


@pytest.mark.parametrize("name", UPSTREAM)
@pytest.mark.parametrize("waits", [False, True])
def test_a_copy_reads_again_whatever_came_before(panel, name, waits):
    source = CountingSource(panel, (20, 12, 9))
    array = UPSTREAM[name](source.panel.data)
    expected = array.compute()
    once, mean = source.reads, array.mean(axis=0)
    np.testing.assert_allclose(reread(array, *[mean] * waits) - mean, expected - expected.mean(0))
    assert source.reads == pytest.approx(3 * once)


def test_nothing_is_read_before_what_it_waits_for():
    order = []
    chunk = dask.delayed(lambda: order.append("read") or np.ones(3))()
    summary = da.from_delayed(
        dask.delayed(lambda: order.append("summary") or np.ones(1))(), (1,), float
    )
    reread(da.from_delayed(chunk, (3,), float), summary).compute(scheduler="synchronous")
    assert order == ["summary", "read"]


def test_every_lazy_output_takes_a_selection(panel, monkeypatch):
    monkeypatch.setattr("xcmfm.result.apply._WAITING_BYTES", 1)
    gappy = with_gaps(panel, 0.03)[4:]
    lazy = (with_gaps(panel, 0.03).chunk(time=17, country=5) + 0)[4:]
    fit, prepared = (gappy.cmfm.fit(rank=(2, 1), prepare=steps) for steps in (None, "diff"))
    for call in (
        fit.cmfm.residuals,
        prepared.cmfm.impute,
        xcmfm.lagged_covariance,
        lambda data: fit.cmfm.predict(data, 1, memory="200kB" if data.chunks else None).upper,
    ):
        np.testing.assert_allclose(call(lazy), call(gappy), atol=1e-8)
