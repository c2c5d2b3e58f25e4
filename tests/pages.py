"""Runs the Python in Markdown pages. ``python -m tests.pages`` rewrites their output and figures.

A ``text`` block right after a ``python`` block is what that code prints.
"""

import contextlib
import io
import re
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
PAGES = sorted(
    page
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("vignettes/*.md")]
    if "```python" in page.read_text(encoding="utf-8")
)
_EXAMPLE = re.compile(r"```python\n(.*?)```\n(?:\n```text\n.*?```\n)?", re.DOTALL)


def rerun(page, folder):
    """Return the page with fresh output. Files that its code writes go into the folder."""
    names = {}

    def run(match):
        with contextlib.redirect_stdout(io.StringIO()) as printed, contextlib.chdir(folder):
            exec(compile(match[1], str(page), "exec"), names)
        output = "".join(line.rstrip() + "\n" for line in printed.getvalue().splitlines())
        return f"```python\n{match[1]}```\n" + (f"\n```text\n{output}```\n" if output else "")

    return _EXAMPLE.sub(run, page.read_text(encoding="utf-8"))


if __name__ == "__main__":
    import shutil
    import tempfile

    for page in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        with tempfile.TemporaryDirectory() as scratch:
            page.write_text(rerun(page, scratch), encoding="utf-8")
            for figure in Path(scratch).glob("*.png"):
                shutil.copy(figure, page.parent / "figures" / figure.name)
