"""The estimators as literal loops of their equations. Nothing here comes from the package."""

import numpy as np
from scipy.linalg import null_space, orth


def topup(series, lags):
    steps, rows, cols = series.shape
    moment = np.zeros((rows, rows))
    for h in lags:
        for i in range(cols):
            for j in range(cols):
                omega = series[:-h, :, i].T @ series[h:, :, j] / (steps - h)
                moment += omega @ omega.T
    return moment


def symmetric(series, lags):
    moment = np.zeros((series.shape[1],) * 2)
    for x in (series, series[::-1]):
        for h in lags:
            pairs = len(x) - h
            for s in range(pairs):
                for t in range(pairs):
                    if s != t:
                        moment += np.vdot(x[s + h], x[t + h]) * x[s] @ x[t].T / pairs**2
    return moment


def tipup(series, lags):
    moment = 0
    for h in lags:
        mean = sum(series[t] @ series[t + h].T for t in range(len(series) - h)) / (len(series) - h)
        moment = moment + mean @ mean.T
    return moment


def pca(series, lags):
    return sum(x @ x.T for x in series) / len(series)


MOMENTS = {"topup": topup, "symmetric": symmetric, "tipup": tipup, "pca": pca}


def side_moment(data, own, others, side, lags=(1,), method="topup"):
    """The moment of one side's basis, summed over bases of the other side."""
    data = data if side == "row" else data.transpose(0, 2, 1)
    return sum(MOMENTS[method](own.T @ data @ other, lags) for other in others)


def leading(moment, basis, rank):
    return basis @ np.linalg.eigh(moment)[1][:, ::-1][:, :rank]


def loadings(data, own, others, side, rank, lags=(1,), method="topup"):
    return leading(side_moment(data, own, others, side, lags, method), own, rank)


def constrained(data, row_basis, col_basis, ranks, lags=(1,), method="topup"):
    rows, cols = orth(row_basis), orth(col_basis)
    return (
        loadings(data, rows, [cols], "row", ranks[0], lags, method),
        loadings(data, cols, [rows], "col", ranks[1], lags, method),
    )


def partial(data, bases, ranks, remainders, interactions=True, anchored=False, **options):
    """Row and column loadings, constrained ones first. A basis of None is a free side."""
    spaces = []
    for basis, size in zip(bases, data.shape[1:], strict=True):
        if basis is not None:
            spaces.append([orth(basis), null_space(basis.T)])
        else:
            spaces.append([np.eye(size)] * (1 if interactions else 2))
    result = []
    for n, side in enumerate(("row", "col")):
        blocks = []
        for k, own in enumerate(spaces[n]):
            others = spaces[1 - n]
            others = others[:1] if anchored else others if interactions else [others[k]]
            blocks.append(loadings(data, own, others, side, (ranks, remainders)[k][n], **options))
        result.append(np.hstack(blocks))
    return result


def factors(data, rows, cols, active=None):
    """Least squares on each step's observed cells, with the full Kronecker design."""
    active = np.ones((rows.shape[1], cols.shape[1]), bool) if active is None else active
    design = np.kron(rows, cols)[:, active.ravel()]
    result = np.zeros((len(data), *active.shape))
    for t, step in enumerate(data.reshape(len(data), -1)):
        seen = ~np.isnan(step)
        fitted, _, rank, _ = np.linalg.lstsq(design[seen], step[seen], rcond=1e-7)
        result[t][active] = fitted
        if rank < design.shape[1]:
            result[t] = np.nan
    return result


def indicator(labels):
    labels = np.asarray(labels)
    return (labels[:, None] == np.unique(labels)).astype(float)


def assert_same_columns(actual, expected, atol=1e-9):
    """Equal but for each column's sign."""
    actual = np.asarray(actual)
    assert actual.shape == expected.shape
    signs = np.sign((actual * expected).sum(axis=0))
    np.testing.assert_allclose(actual, expected * signs, atol=atol, rtol=0)


def sketched(series, lags, signs, method="topup"):
    """The row moment with the Gram matrix of the later steps replaced by Z Z' + diag(d)."""
    steps = len(series)
    lines = series.reshape(steps, -1)
    emphasis = np.diag([sum((t >= h) + (t < steps - h) for h in lags) for t in range(steps)])
    directions = orth(lines.T @ emphasis**2 @ lines @ lines.T @ emphasis @ signs)
    scores = lines @ directions
    gram = scores @ scores.T
    np.fill_diagonal(gram, (lines**2).sum(axis=1) if method == "topup" else 0)
    moment = 0
    for x, g in [(series, gram), (series[::-1], gram[::-1, ::-1])][: 1 + (method != "topup")]:
        for h in lags:
            for t in range(steps - h):
                mixed = np.tensordot(g[t + h, h:], x[:-h], 1)
                moment = moment + x[t] @ mixed.T / (steps - h) ** 2
    return moment
