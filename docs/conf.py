"""Build the manual from the repository's root: ``sphinx-build -W -q -c docs . build/manual``."""

import inspect
import re
import shutil
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

import spline_inference as si
from docs import catalogue

project, release = "spline_inference", si.__version__
extensions = ["sphinx.ext.autodoc", "myst_parser", "numpydoc"]
root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/**", "vignettes/**"]
exclude_patterns = [".*", "build"]

myst_heading_anchors = 3
myst_fence_as_directive = ["math"]
default_role = "py:obj"
smartquotes = False  # They would curl the primes of the mathematics.
add_module_names = False
toc_object_entries_show_parents = "hide"
autodoc_member_order = "groupwise"
autodoc_typehints = "none"
numpydoc_show_class_members = False

html_theme, html_title = "furo", f"{project} {release}"
html_static_path, html_css_files = ["static"], ["tables.css"]
html_show_copyright = html_copy_source = False


def entry(path, value, section):
    if not inspect.isclass(value):
        return f".. autofunction:: {path}\n"
    if issubclass(value, Exception):
        return f".. autoexception:: {path}\n   :show-inheritance:\n"
    # Users build models, and never results.
    _, *parameters = inspect.signature(value.__init__).parameters.values()
    signature = inspect.Signature(
        [parameter.replace(annotation=parameter.empty) for parameter in parameters]
    )
    text = f".. autoclass:: {path}{'()' if section in ('results', 'answers') else signature}\n"
    if names := catalogue.members(value):
        text += f"   :members: {', '.join(names)}\n"
    return text


def sidebar(readme):
    """Return a hidden table of contents for each row of the README's table of pages."""
    rows = re.findall(r"^\| (.+?) \| (\[.+) \|$", readme.partition("## Manual")[2], re.MULTILINE)
    lines = []
    for subject, links in rows:
        pages = re.findall(r"\]\((\S+?)\.(?:md|rst)\)", links)
        lines += ["", "```{toctree}", ":hidden:", f":caption: {subject}", "", *pages, "```"]
    return "\n".join(lines)


def fill(app, page, source):
    """Give the README its sidebar, and each page of the API reference its entries."""
    if page == root_doc:
        source[0] += sidebar(source[0])
    elif page.startswith("docs/api/"):
        section = page.rpartition("/")[2]
        for path, value in catalogue.sections()[section].items():
            source[0] += "\n" + entry(path, value, section)


def add_front_page(app, error):
    if error is None:
        shutil.copy(app.outdir / f"{root_doc}.html", app.outdir / "index.html")


def setup(app):
    app.connect("source-read", fill)
    app.connect("build-finished", add_front_page)
