"""Compare a field's first mode with its first EOF, and all its modes with an SVD of the signal.

python examples/calibration/modes.py FIELD.nc [--rank N]
"""

import argparse

import numpy as np
import xarray as xr

import xcmfm


def eofs(field: xr.DataArray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Maps for one standard deviation, on the observed cells; amplitudes; and shares."""
    lines = field.values.reshape(len(field), -1)
    lines = lines[:, ~np.isnan(lines).any(axis=0)]
    left, sizes, right = np.linalg.svd(lines - lines.mean(axis=0), full_matrices=False)
    signs, root = np.sign(right.sum(axis=1)), len(lines) ** 0.5
    return (signs * sizes / root)[:, None] * right, left * signs * root, sizes**2 / sum(sizes**2)


def main(path: str, rank: int = 4) -> None:
    field = xcmfm.open_panel(path).compute().astype(float)
    fit = field.cmfm.fit(rank=rank)
    found = fit.cmfm.modes()
    count = found.sizes["mode"]
    patterns = found.pattern.values[:, field.notnull().values.all(axis=0)]
    maps, amplitudes, shares = eofs(field)
    print(f"Correlation with EOF 1, as a map: {np.corrcoef(patterns[0], maps[0])[0, 1]:.3f}")
    print(f"In time: {np.corrcoef(found.amplitude[:, 0], amplitudes[:, 0])[0, 1]:.3f}")
    print(f"Share of the variance: {float(found.variance_ratio[0]):.3f}, against {shares[0]:.3f}")
    maps, amplitudes, _ = eofs(fit.cmfm.reconstruct())
    apart = abs(patterns - maps[:count]).max(), abs(found.amplitude - amplitudes[:, :count]).max()
    print(f"Largest difference from an SVD of the signal: {float(max(apart)):.0e}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("path", help="a (time, row, col) field whose only gaps are land")
    parser.add_argument("--rank", type=int, default=4)
    main(**vars(parser.parse_args()))
