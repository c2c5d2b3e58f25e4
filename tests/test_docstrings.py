"""The docstrings of what is public are whole. Their examples run as doctests."""

import inspect
import re
from typing import NoReturn

import pytest

from docs import catalogue
from tests.pages import ROOT

SECTIONS = catalogue.sections()


def public(*sections):
    """Yield the name, the object and any class of each call that does not just refuse."""
    for value in (entry for name in sections for entry in SECTIONS[name].values()):
        yield value.__name__, value, None
        for name in catalogue.members(value) if inspect.isclass(value) else ():
            member = getattr(value, name)
            if callable(member) and inspect.signature(member).return_annotation is not NoReturn:
                yield f"{value.__name__}.{name}", member, value


def section(value, title):
    text = inspect.cleandoc(value.__doc__ or "")
    found = re.search(rf"^{title}\n-+\n(.*?)(?=^[\w ]+\n-+$|\Z)", text, re.MULTILINE | re.DOTALL)
    return found[1] if found else ""


def test_every_argument_is_described():
    returned = [*SECTIONS["results"].values(), *SECTIONS["answers"].values()]
    for name, call, _ in public("models", "functions", "sklearn", "results", "answers"):
        heads = re.findall(r"^\S[^:\n]*", section(call, "Parameters"), re.MULTILINE)
        described = set(re.findall(r"\w+", " ".join(heads)))
        if call not in returned:
            assert described == set(inspect.signature(call).parameters) - {"self"}, name


def test_every_call_has_an_example_and_says_what_it_returns():
    for name, call, kind in public("models", "functions", "sklearn", "results"):
        if call not in SECTIONS["results"].values():
            shown = kind and f".{call.__name__}(" in section(kind, "Examples")
            assert shown or section(call, "Examples"), name
        if kind and inspect.signature(call).return_annotation is not None:
            assert section(call, "Returns"), name


@pytest.mark.parametrize("model", SECTIONS["models"].values())
def test_every_model_has_notes_on_its_method(model):
    assert ":doc:" in section(model, "Notes")


def test_every_reference_is_in_the_bibliography():
    listed = " ".join((ROOT / "docs/bibliography.md").read_text("utf-8").replace("*", "").split())
    cited = {
        " ".join(reference.split())
        for _, call, _ in public("models", "functions", "results")
        for reference in filter(str.strip, section(call, "References").split("\n\n"))
    }
    assert len(cited) > 10 and [reference for reference in cited if reference not in listed] == []
