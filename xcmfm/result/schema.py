"""The names in a result Dataset, format 1."""

from __future__ import annotations

from xcmfm.core.arrays import COL, ROW

FORMAT = 1
FORMAT_ATTRIBUTE = "xcmfm_format"
OPTIONS_ATTRIBUTE = "xcmfm_options"
PREFIX = {ROW: "row", COL: "col"}
FACTOR_DIMS = ("row_factor", "col_factor")

# Each of these is there twice, after "row_" and after "col_".
_SIDE_NAMES = {
    "loadings": "loadings",
    "factor": "factor number",
    "term": "term of each factor",
    "constraint": "constraint matrix",
    "coefficients": "loadings as coefficients on the constraint",
    "basis": "constraint column",
    "basis_term": "term of each constraint column",
    "eigenvalues": "eigenvalues of the moment",
    "ratios": "next eigenvalue over this one, where the ratio rule looks",
    "mode": "eigenvalue number",
    "mode_term": "term of each eigenvalue",
    "weights": "weights",
}
LONG_NAMES = {
    **{
        f"{prefix}_{name}": f"{word} {meaning}"
        for prefix, word in (("row", "row"), ("col", "column"))
        for name, meaning in _SIDE_NAMES.items()
    },
    "factors": "latent factors",
    "factor_mask": "whether the model has this factor",
    "center": "value taken off each series",
    "scale": "divisor of each series",
    "constant": "whether the series is constant",
    "residual_variance": "mean squared residual of each series",
    "explained_variance_ratio": "1 - RSS/TSS on the prepared data",
    "n_parameters": "number of loading parameters",
    "missing_fraction": "share of values that were missing",
    "n_iterations": "rounds of gap filling or iteration",
    "converged": "whether the loadings stopped moving",
}

_CONSTRAINT_NAMES = ("constraint", "coefficients", "basis", "basis_term")
REQUIRED = tuple(name for name in LONG_NAMES if name[4:] not in (*_CONSTRAINT_NAMES, "weights"))


def constraint_names(side: int) -> list[str]:
    return [f"{PREFIX[side]}_{name}" for name in _CONSTRAINT_NAMES]
