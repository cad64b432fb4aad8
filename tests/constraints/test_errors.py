"""The allowlist, the size limits, and what errors say."""

import formulaic
import numpy as np
import pytest

from xcmfm import CMFMError
from xcmfm.constraints import formula as formula_module

COORDS = {
    **dict.fromkeys("abcd", np.array(list("xxyy"))),
    "industry": list("ppqq"),
    "market cap": [1.5, 2, 3, 4],
    "x": [0.5, 1, 2, 4],
}


@pytest.mark.parametrize(
    ("formula", "token", "message"),
    [
        ("a + industy", "industy", "are 'a', 'b', .*Did you mean 'industry'"),
        ("market_cap", "market_cap", "Did you mean 'market cap'"),
        ("a + market cap", "market", "backticks"),
        ("a + COORDS", "COORDS", "no coordinate"),
        ("x.real", "x.real", "no coordinate"),
        ("np.log(x)", "np.log", "not a function"),
        ("print(x)", "print", "not a function"),
        ("I(x**2)", "I", "not a function"),
        ("polly(x, 2)", "polly", "Did you mean 'poly'"),
        ("{x + 1}", "{", "expected a coordinate's name"),
        ("x[0]", "[", "expected an operator"),
        ("poly(x, 2).T", ".", "expected an operator"),
        ("poly(abs(x), 2)", "abs", "do not nest"),
        ("poly(x, len(a))", "len", "plain numbers"),
        ("poly(x, 10**9)", "**", "no arithmetic"),
        ("bins(x, [1 for i in a])", "for", "plain numbers"),
        ("C('a')", "'", "backticks"),
        ("`a", "`", "pairs"),
        ("a ~ b", "~", "left-hand side"),
        ("a | b", "|", "expected an operator"),
        ("a, b", ",", "Join terms"),
        ("a + 2", "2", "expected a coordinate's name"),
        ("1:a", ":", "after 1"),
        ("x**2", "**", r"poly\(x, 2\)"),
        ("(a + b)**0.5", "0.5", "whole number"),
        ("(a+b+c+d)**20", "20", "from 1 to 10"),
        ("(a+b+c+d)**10", "**", "1,048,576 terms"),
        ("a*b*c*d*a*b*c*d*a*b", "*", "1,023 terms"),
        ("(" * 11 + "a" + ")" * 11, "(", "nest 10 deep"),
        ("poly(x, 1000000000)", "1000000000", "from 1 to 100,"),
        ("poly(x, 2.5)", "2.5", "whole number"),
        ("poly(x, True)", "True", "whole number"),
        ("poly(x, -1)", "-1", "whole number"),
        ("poly(x, degre=2)", "degre", "Did you mean 'degree'"),
        ("poly(x, 2, 3)", "3", "Unexpected argument"),
        ("poly(x, 2, degree=3)", "degree", "each once"),
        ("bs(x, degree=1, 4)", "4", "named ones last"),
        ("bs(x)", "bs", "either df or knots"),
        ("bs(x, df=4, knots=[1])", "bs", "either df or knots"),
        ("bs(x, df=2)", "bs", "Raise df to 3"),
        ("bins(x, [2, 1])", "[2, 1]", "increasing edges"),
        ("bins(x, [])", "[]", "increasing edges"),
        ("bins(x)", "bins", "needs bins"),
        ("harmonics(x, 2, period=0)", "0", "positive"),
        ("nelson_siegel(x)", "nelson_siegel", "0.73 for years"),
        ("nelson_siegel(x, 1e999)", "1e999", "finite"),
        ("a +", "", "found the end"),
        ("(a + b", "", "found the end"),
        ("", "", "found the end"),
    ],
)
def test_refused_before_expansion(build, monkeypatch, formula, token, message):
    monkeypatch.delattr(formulaic, "Formula")
    with pytest.raises(CMFMError, match=message) as caught:
        build(formula, **COORDS)
    *_, shown, underline = str(caught.value).split("\n")
    assert shown[underline.index("^") : len(underline)] == token


def test_length_limit(build):
    assert build("a" + "+a" * 499, **COORDS).names.tolist() == ["x", "y"]
    with pytest.raises(CMFMError, match="1,001 characters"):
        build("a" + "+a" * 500, **COORDS)


@pytest.mark.parametrize(
    ("formula", "size", "message"),
    [
        ("a * b", 5_000, "columns at its term in 'a' and 'b'; the limit is 2,000"),
        ("a:poly(i, 100)", 5_000, "10,100 columns"),
        ("bs(i, df=1000):harmonics(i, 500)", 10, "1,002,001 columns"),
        ("harmonics(i, 500)", 300_000, "300,000 by 1,001"),
        ("a:b", 50_000, "50,000 by 50,000"),
        ("i", 50_000, "50,000 by 50,000"),
    ],
)
def test_too_many_columns(build, monkeypatch, formula, size, message):
    monkeypatch.delattr(formula_module, "_curves")
    i = np.arange(size)
    with pytest.raises(CMFMError, match=message):
        build(formula, i=i, a=i % 100, b=i // 100)


@pytest.mark.parametrize(
    ("formula", "x", "message"),
    [
        ("0", [1, 2], "no terms"),
        ("0 + x - x", [1, 2], "no terms"),
        ("(x - x) / x", [1, 2], "left of a '/'"),
        ("poly(x, 2)", ["1Y", "2Y"], "'1Y', '2Y', but real numbers"),
        ("poly(x, 2)", ["109", "110+"], r"holds '110\+', but real numbers"),
        ("poly(x, 2)", [1, np.inf], "infinite for firm at position 1"),
        ("bins(x, 2)", [1, np.nan], "infinite for firm at position 1"),
        ("bs(x, knots=[1, 2, 9])", [1, 3], r"Remove 1\.0, 9\.0"),
        ("nelson_siegel(x, 0.73)", [-1, 2], r"has -1\.0"),
        ("nelson_siegel(x, 0.73)", [90, 360, 720], "per unit of the coordinate"),
        ("nelson_siegel(x, 0.73)", np.array([1, 2], "m8[ns]"), "dates or durations"),
        ("0 + poly(x, 2)", [1, 1], "zero everywhere"),
        ("x:y", [0.5, 1e200], "overflow"),
    ],
)
def test_unusable_values(build, formula, x, message):
    with pytest.raises(CMFMError, match=message):
        build(formula, x=x, y=x)


def test_names_and_labels_are_never_evaluated(build, capsys):
    code = "print('evaluated')"
    basis = build(f"`{code}`:a", **{code: [code, "1/0"], "a": list("xx")})
    assert basis.names.tolist() == [f"{code}=1/0:a=x", f"{code}={code}:a=x"]
    assert capsys.readouterr().out == ""
