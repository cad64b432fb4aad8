"""Expected spans are literal matrices, formulas written out, or scipy's B-splines."""

import numpy as np
import pandas as pd
import pytest
from formulaic import model_matrix
from scipy.interpolate import BSpline

from xcmfm import CMFMWarning

# The 8 companies and the matrices H1, H2 and H3 of Chen, Tsay and Chen's examples.
COMPANIES = {
    "industry": ["Tech"] * 4 + ["Retail"] * 4,
    "size": ["Large", "Large", "Medium", "Medium"] * 2,
}
H1 = [[1, 1, 1, 1, 0, 0, 0, 0], [0, 0, 0, 0, 1, 1, 1, 1]]
H2 = [*H1, [1, 1, 0, 0, 1, 1, 0, 0], [0, 0, 1, 1, 0, 0, 1, 1]]
H3 = [*H2, [1, 1, -1, -1, -1, -1, 1, 1]]

X = np.array([0.25, 0.5, 1, 2, 3, 5, 7, 10, 15, 20, 25, 30])
ONE = np.ones(X.size)
REGION = np.array(["Asia", "Europe"] * 6)
ASIA, EUROPE = REGION == "Asia", REGION == "Europe"


@pytest.mark.parametrize(
    ("formula", "columns"),
    [
        ("industry", H1),
        ("0 + industry", H1),
        ("industry + size", H2),
        ("size + industry - 1", H2),
        ("industry * size - industry:size", H2),
        ("industry * size", H3),
        ("industry:size", H3),
        ("industry / size", H3),
        ("(industry + size)**2", H3),
        ("1", [np.ones(8)]),
    ],
)
def test_the_papers_matrices(build, assert_span, formula, columns):
    basis = build(formula, **COMPANIES)
    assert_span(basis, columns)
    assert basis.description == formula


def test_names_and_codes(build):
    both = build("industry * size", **COMPANIES)
    assert both.names.tolist() == [
        "industry=Retail",
        "industry=Tech",
        "size=Large",
        "industry=Retail:size=Large",
    ]
    assert both.matrix[:, 3].tolist() == [0, 0, 0, 0, 1, 1, 0, 0]
    assert both.codes is None
    cells = build("industry:size", **COMPANIES)
    assert cells.codes.tolist() == [2, 2, 3, 3, 0, 0, 1, 1]
    assert cells.names[2] == "industry=Tech:size=Large"


def test_a_coarser_grouping_adds_nothing(build):
    basis = build("fine + coarse", fine=list("abcc"), coarse=list("xxyy"))
    assert basis.names.tolist() == ["fine=a", "fine=b", "fine=c"]
    assert basis.codes.tolist() == [0, 1, 2, 2]


def test_awkward_names_in_formulas(build, assert_span):
    coords = {"market cap": X, "class": REGION, "poly": X, "in": REGION, "C": REGION, "x0": X}
    for formula in ["class + `market cap`", "in + poly", "C(C) + poly(poly, 1)", "x0 + C"]:
        assert_span(build(formula, **coords), [ASIA, EUROPE, X])


@pytest.mark.parametrize(
    ("formula", "columns"),
    [
        ("0 + x", [X]),
        ("x - 1", [X]),
        ("poly(x, 3)", [ONE, X, X**2, X**3]),
        ("x + poly(x, degree=2)", [ONE, X, X**2]),
        ("0 + poly(x, 2)", [X - X.mean(), X**2 - np.mean(X**2)]),
        ("region + poly(x, 2)", [ASIA, EUROPE, X, X**2]),
        ("region:x", [ONE, ASIA * X, EUROPE * X]),
        ("region * x", [ASIA, EUROPE, ASIA * X, EUROPE * X]),
        ("region:poly(x, 2)", [g * X**k for g in (ASIA, EUROPE) for k in range(3)]),
        ("region * poly(x, 2)", [g * X**k for g in (ASIA, EUROPE) for k in range(3)]),
        ("0 + region:poly(x, 1)", [g * (X - X.mean()) for g in (ASIA, EUROPE)]),
        ("bins(x, [4]):poly(x, 1)", [X < 4, X > 4, (X < 4) * X, (X > 4) * X]),
    ],
)
def test_polynomial_spans(build, assert_span, formula, columns):
    assert_span(build(formula, x=X, region=REGION), columns)


def test_poly_columns(build):
    basis = build("poly(x, 2)", x=[3, 2, 1])
    assert basis.names.tolist() == ["constant", "poly(x)[1]", "poly(x)[2]"]
    expected = np.array([[1, 1, 1], [1, 0, -2], [1, -1, 1]]) / np.sqrt([1, 2 / 3, 2])
    np.testing.assert_allclose(basis.matrix, expected, atol=1e-15)


def test_nested_names(build):
    assert build("region:poly(x, 1)", x=X, region=REGION).names.tolist() == [
        "region=Asia",
        "region=Asia:poly(x)[1]",
        "region=Europe",
        "region=Europe:poly(x)[1]",
    ]


def test_smooth_times_smooth_is_the_tensor_product(build, assert_span):
    x, y = (a.ravel() for a in np.meshgrid(np.arange(4), np.arange(3)))
    expected = [x**i * y**j for i in range(3) for j in range(2)]
    assert_span(build("poly(x, 2):poly(y, 1)", x=x, y=y), expected)


def test_small_groups_keep_what_they_can_fit(build):
    basis = build("g:poly(x, 2)", g=list("aaaabbc"), x=[1, 2, 3, 4, 1, 2, 2])
    assert [name[:3] for name in basis.names] == ["g=a"] * 3 + ["g=b"] * 2 + ["g=c"]


@pytest.mark.parametrize("formula", ["poly(x, 6)", "bs(x, df=6, degree=6)"])
@pytest.mark.parametrize(
    "x",
    [
        np.arange(2019, 1999, -1).astype(np.float32),
        1_700_000_000 + np.arange(20),
        np.arange(20) * 1e-200,
        np.datetime64("2020-01-01", "ns") + np.arange(20) * np.timedelta64(1, "D"),
        np.arange(20) * np.timedelta64(6, "h").astype("m8[ns]"),
    ],
)
def test_offsets_units_and_direction_do_not_matter(build, assert_span, formula, x):
    assert_span(build(formula, x=x), [np.linspace(-1, 1, 20) ** k for k in range(7)])


def test_a_line_with_a_large_offset(build):
    x = 1.7e9 + np.arange(10) + 0.5
    assert build("x + poly(x, 2)", x=x).names.tolist() == ["constant", "x", "poly(x)[2]"]


def test_a_float32_total_is_dependent(build):
    a, b = np.random.default_rng(0).random((2, 30), dtype=np.float32)
    assert build("a + b + total", a=a, b=b, total=a + b).names.tolist() == ["constant", "a", "b"]


@pytest.mark.parametrize(
    ("formula", "inner", "degree", "first"),
    [
        ("0 + bs(x, df=6)", np.quantile(X, [0.25, 0.5, 0.75]), 3, 1),
        ("bs(x, 6, include_intercept=True)", np.quantile(X, [1 / 3, 2 / 3]), 3, 0),
        ("0 + bs(x, knots=[2, 10], degree=2)", [2, 10], 2, 1),
        ("0 + bs(x, knots=(4,), degree=0)", [4], 0, 1),
    ],
)
def test_splines_match_scipy(build, formula, inner, degree, first):
    knots = np.r_[[X[0]] * (degree + 1), inner, [X[-1]] * (degree + 1)]
    expected = BSpline.design_matrix(X, knots, degree).toarray()[:, first:]
    np.testing.assert_allclose(build(formula, x=X[::-1]).matrix, expected[::-1], atol=1e-14)


def test_splines_are_those_of_formulaic_while_ties_leave_knots_apart(build, assert_span):
    x = np.repeat(np.arange(12.0), [1, 4, 2, 1, 1, 5, 3, 1, 1, 2, 6, 1])
    expected = model_matrix("bs(x, df=6)", pd.DataFrame({"x": x}))
    assert_span(build("bs(x, df=6)", x=x), expected.to_numpy().T)


def test_splines_survive_ties(build):
    basis = build("bs(x, df=6)", x=np.r_[np.arange(12), [11] * 30])
    knots = np.r_[[0] * 4, 2.75, 5.5, 8.25, [11] * 4]
    expected = BSpline.design_matrix(np.arange(12), knots, 3).toarray()
    np.testing.assert_allclose(basis.matrix[:12, 1:], expected[:, 1:], atol=1e-14)


def test_splines_lost_to_rounding_get_a_warning(build):
    x = np.arange(300)
    with pytest.warns(CMFMWarning, match=r"df=298\) has more splines than the 300 different"):
        assert build("bs(x, df=298)", x=x).names.size < 299
    for df in (290, 299):
        assert build(f"bs(x, df={df})", x=x).names.size == df + 1


@pytest.mark.parametrize("formula", ["poly(x, 90)", "bs(x, df=90)", "harmonics(x, 90, 60)"])
@pytest.mark.parametrize("distinct", [1, 60])
def test_more_curves_than_values(build, assert_span, formula, distinct):
    x = np.tile(np.arange(distinct), 2)
    assert_span(build(formula, x=x), [x == value for value in range(distinct)])


def test_harmonics(build):
    lon = np.arange(-180, 180, 30)
    basis = build("harmonics(lon, 2)", lon=lon)
    angle = np.deg2rad(lon)
    waves = [np.ones(12), np.cos(angle), np.sin(angle), np.cos(2 * angle), np.sin(2 * angle)]
    assert basis.names.tolist() == ["constant", "cos(lon)", "sin(lon)", "cos(2*lon)", "sin(2*lon)"]
    np.testing.assert_allclose(basis.matrix.T, waves, atol=1e-14)
    monthly = build("harmonics(month, 2, period=12)", month=lon // 30)
    np.testing.assert_allclose(monthly.matrix.T, waves, atol=1e-14)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_aliased_harmonics_are_dropped(build, dtype):
    lon = np.tile(np.arange(14) * 360 / 14, 2).astype(dtype)
    lon[14:] -= 360
    names = build("harmonics(lon, 10)", lon=lon).names
    assert (names.size, names[-1]) == (14, "cos(7*lon)")


@pytest.mark.parametrize("prefix", ["", "1 + ", "0 + "])
def test_nelson_siegel(build, prefix):
    basis = build(prefix + "nelson_siegel(m, decay=0.73)", m=np.r_[0, 1e-20, X])
    slope = (1 - np.exp(-0.73 * X)) / (0.73 * X)
    assert basis.names.tolist() == ["level", "slope", "curvature"]
    np.testing.assert_allclose(basis.matrix[:2], [[1, 1, 0]] * 2, atol=1e-15)
    np.testing.assert_allclose(basis.matrix[2:].T, [ONE, slope, slope - np.exp(-0.73 * X)])


def test_a_yield_curve_for_each_region(build):
    names = build("region:nelson_siegel(m, 0.73)", m=X, region=REGION).names
    parts = ["level", "slope", "curvature"]
    assert names.tolist() == [f"region={r}:{part}" for r in ("Asia", "Europe") for part in parts]
