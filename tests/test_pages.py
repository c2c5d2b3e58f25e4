import pytest
import statsmodels.api as sm
from matplotlib import pyplot as plt

from tests.pages import PAGES, rerun


@pytest.mark.parametrize("page", PAGES, ids=lambda page: f"{page.parent.name}/{page.name}")
def test_the_page_shows_what_its_code_prints(page, tmp_path):
    (tmp_path / "figures").mkdir()
    if sm.__version__.startswith("0.14") and "smf.phreg" in page.read_text(encoding="utf-8"):
        pytest.skip("This phreg does not see the caller's names.")
    assert rerun(page, tmp_path) == page.read_text(encoding="utf-8")
    for figure in (tmp_path / "figures").iterdir():
        assert (page.parent / "figures" / figure.name).exists()
    plt.close("all")
