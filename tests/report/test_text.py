"""Users' text stays text."""

import pytest
from matplotlib.figure import Figure

import spline_inference as si
from tests.samples import mixed

DATA = mixed()
VIEWS = {
    "summary": lambda fit: fit.summary(),
    "summary2": lambda fit: fit.summary2(),
    "table": lambda fit: fit.summary().tables[1],
}


@pytest.fixture
def fit():
    levels = DATA.g.map({"a": "0", "b": "<script>", "c": r"\input{x}&50%"})
    return si.SplineOLS.from_formula("y ~ g + bs_plus(x, [4], 1)", DATA.assign(g=levels)).fit()


@pytest.mark.parametrize("view", VIEWS.values(), ids=VIEWS)
def test_html(fit, view):
    for page in (view(fit).as_html(), view(fit)._repr_html_()):
        assert "<script>" not in page and "&lt;script&gt;" in page


def test_latex(fit):
    table = fit.summary().tables[1]
    for page in (fit.summary().as_latex(), fit.summary2().as_latex(), table.as_latex_tabular()):
        assert r"\input{" not in page and "x[4]^1" not in page and r"\&50\%" in page


@pytest.mark.parametrize("name", ["_g", "g"])
def test_a_legend_has_every_level(name):
    fit = si.SplineOLS.from_formula(f"y ~ {name} * bspline(x, 2)", DATA.rename(columns={"g": name}))
    legends = [axes.get_legend() for axes in fit.fit().plot(fig=Figure()).axes]
    texts = [text.get_text() for legend in legends if legend for text in legend.get_texts()]
    assert {f"{name}[T.b]", f"{name}[T.c]"} <= {text.strip() for text in texts}
