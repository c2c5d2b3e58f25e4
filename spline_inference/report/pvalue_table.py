"""A report's table of tests: for each term, of no effect and of a straight line."""

from ..fitting.effect_tests import available_tests, named_terms
from ..fitting.fit import Fit
from .additive import by_group_note
from .figures.panels import tested_label
from .numbers import pvalue_text
from .tables import Table


def pvalue_table(fit: Fit) -> Table | None:
    rows = []
    effects, lines = available_tests(fit), fit.linearity.of_every_term()
    for name, term in named_terms(fit).items():
        effect, line = effects.get(name), lines.get(name)
        if not (effect or line):
            continue
        if line and line.null.endswith("level"):
            line = None  # A line that is periodic, or flat at an end, is a constant.
        label = tested_label(term) if term.splines or term.penalised else name
        row = [label, *(pvalue_text(test.pvalue) if test else "" for test in (effect, line))]
        # The levels of an outcome share one test.
        if not (term.predictor and row in rows):
            rows.append(row)
    if not (rows and fit.estimate.testable):
        return None
    return Table("", ["Term", "p: no effect", "p: a straight line would do"], rows).shortened(30)


def pvalue_note(fit: Fit) -> str:
    if not fit.outcome.details.terms:
        return (
            "These tests use the fit's noise and covariance. Each includes the term's "
            "interactions. Those of a curve do not depend on any search."
        )
    sentences = [
        "Each term is tested with its interactions, given the others. The test of a smooth does "
        "not depend on the smoothness that the fit chose, so it can detect detail that the curve "
        "leaves out."
    ]
    if fit.cov_type.robust:
        sentences.append(f"The tests of penalised terms have no {fit.cov_type.name} form.")
    return " ".join([*sentences, by_group_note(fit)]).rstrip()
