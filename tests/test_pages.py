import pytest
import statsmodels.api as sm
from matplotlib import pyplot as plt

from tests.pages import PAGES, rerun


def marked(page):
    marks = [pytest.mark.slow] * (page.parent.name == "vignettes")
    return pytest.param(page, marks=marks, id=f"{page.parent.name}/{page.name}")


@pytest.mark.parametrize("page", [marked(page) for page in PAGES])
def test_the_page_shows_what_its_code_prints(page, tmp_path):
    if sm.__version__.startswith("0.14") and "smf.phreg" in page.read_text(encoding="utf-8"):
        pytest.skip("This phreg does not see the caller's names.")
    assert rerun(page, tmp_path) == page.read_text(encoding="utf-8")
    for figure in tmp_path.glob("*.png"):
        assert (page.parent / "figures" / figure.name).exists()
    plt.close("all")
