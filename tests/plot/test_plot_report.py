import base64
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest

import xcmfm
from xcmfm import plot


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.words = [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.words.append(data)


def test_the_page_is_whole_and_labels_are_escaped(panel, tmp_path, plt, recwarn):
    odd = '<b class="x">&東$^$'
    panel = panel.assign_coords(region=panel.region.str.cat(odd)).rename(odd)
    fit = panel.cmfm.fit({"country": "region"}, rank=(2, 1))
    before = dict(plt.rcParams)
    plot.report(fit, tmp_path / "fit.html")
    assert (plt.get_fignums(), dict(plt.rcParams)) == ([], before)
    assert not [warning for warning in recwarn if warning.category is UserWarning]

    page = Page(tmp_path / "fit.html")
    assert not {tag for tag, _ in page.tags} & {"b", "script", "link", "a"}
    assert f"Constrained matrix factor model of {odd}" in page.words
    assert f"{float(fit.explained_variance_ratio):.1%}" in page.words
    for name, expected in zip(fit.row_basis.values, fit.row_coefficients.values, strict=True):
        cells = page.words[page.words.index(name) + 1 :][:2]
        assert [float(c.replace("−", "-")) for c in cells] == pytest.approx(expected, abs=5e-4)

    sources = [attrs["src"].split(",") for _, attrs in page.tags if "src" in attrs]
    assert [kind for kind, _ in sources] == ["data:image/svg+xml;base64"] * 5
    drawings = [ElementTree.fromstring(base64.b64decode(data)) for _, data in sources]
    assert f"north{odd}" in drawings[0].itertext()
    assert "indicator clusters" in drawings[-1].itertext()


def test_a_failure_leaves_the_old_page(fit, tmp_path):
    path = tmp_path / "fit.html"
    path.write_text("old")
    with pytest.raises(xcmfm.CMFMError, match="row_loadings_lower"):
        plot.report(fit.assign(row_loadings_lower=0, row_loadings_upper=1), path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
    with pytest.raises(xcmfm.CMFMError, match="folder does not exist"):
        plot.report(fit, tmp_path / "absent" / "fit.html")
