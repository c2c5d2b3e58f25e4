import re
import shlex

import pytest
import statsmodels.api as sm
from matplotlib import pyplot as plt

from spline_inference.cli import main
from tests.pages import PAGES, ROOT, rerun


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


@pytest.mark.parametrize("name", ["command-line.md", "reading-files.md"])
def test_the_first_command_prints_what_the_page_shows(name, tmp_path, monkeypatch, capsys):
    page = (ROOT / "docs" / name).read_text(encoding="utf-8")
    for file, content in re.findall(r"`(\w+\.csv)`:\n\n```text\n(.*?)```", page, re.DOTALL):
        (tmp_path / file).write_text(content, encoding="utf-8")
    command, shown = re.search(r"```sh\n(.*?)```.*?```text\n(.*?)```", page, re.DOTALL).groups()
    monkeypatch.chdir(tmp_path)
    assert main(shlex.split(command)[1:]) == 0
    assert shown in "".join(capsys.readouterr())
