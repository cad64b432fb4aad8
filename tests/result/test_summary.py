import pickle

import numpy as np
import xarray as xr

import xcmfm
from tests.support import GROUPS, MODELS


def test_the_summary_has_the_model_and_the_runners_up(panel):
    fit = panel.cmfm.fit({"country": "region"}, rank=(2, "ratio"), standardize=True, lags=3)
    text = fit.cmfm.summary()
    values = fit.col_eigenvalues.values
    ratios = values[1:6] / values[:5]
    best = ", ".join(f"{n + 1} ({ratios[n]:.2g})" for n in np.argsort(ratios)[:3])
    for expected in (
        "60 time x 12 country x 9 indicator, 2001-01-01 to 2015-10-01",
        "topup, lags 1 to 3",
        "centered, standardized",
        "region (4 columns)",
        f"{float(fit.explained_variance_ratio):.1%}",
        best,
    ):
        assert expected in text
    assert repr(text) == str(text) == pickle.loads(pickle.dumps(text))


def test_users_text_stays_text(panel):
    names = ["<script>x</script>", "\x1b[2J"]
    terms = dict(zip(names, MODELS["multi-term"]["terms"].values(), strict=True))
    text = panel.rename("<b>").cmfm.fit(terms=terms).cmfm.summary()
    assert "\x1b" not in text
    assert "<script>" not in text._repr_html_()
    assert "&lt;script&gt;" in text._repr_html_()
    assert "of &lt;b&gt;" in text._repr_html_()


def test_the_result_is_what_xarrays_own_constructor_makes(panel):
    fit = xcmfm.fit(panel, GROUPS, rank=2, remainder=(1, 1))
    public = xr.Dataset({n: (v.dims, v.values, v.attrs) for n, v in fit.variables.items()})
    public = public.set_coords(list(fit.coords)).assign_attrs(fit.attrs)
    xr.testing.assert_identical(fit, public)
    assert dict(fit.sizes) == dict(public.sizes)
    fit.row_factor.attrs["changed"] = fit.factors.attrs["changed"] = 1
    xr.testing.assert_identical(xcmfm.fit(panel, GROUPS, rank=2, remainder=(1, 1)), public)


def test_the_schema(panel):
    fit = xcmfm.fit(panel, GROUPS, rank=2, remainder=(1, 1))
    assert fit.row_term.values.tolist() == ["constrained", "constrained", "remainder"]
    assert fit.row_factor.values.tolist() == [1, 2, 3]
    assert fit.row_basis.values.tolist() == ["east", "north", "south", "west"]
    assert fit.row_mode_term.values.tolist() == ["constrained"] * 4 + ["remainder"] * 8
    assert all("long_name" in variable.attrs for variable in fit.data_vars.values())
    assert all(isinstance(value, str | int) for value in fit.attrs.values())
    assert fit.attrs["xcmfm_format"] == 1
    north = fit.row_loadings.sel(country="c000", row_factor=[1, 2])
    np.testing.assert_allclose(fit.row_coefficients.sel(row_basis="north"), [*north.values, 0])


def test_a_trend_is_pointed_out(panel):
    assert "Caution" not in panel.cmfm.fit().cmfm.summary()
    trending = panel + xr.DataArray(np.arange(60.0), dims="time")
    assert "--prepare diff" in trending.cmfm.fit().cmfm.summary()
