"""The names of coefficients as tables print them."""

from dataclasses import replace

from ..basis.design import Design
from ..basis.factors import Covariate
from ..fitting.specification import Specification


def printed(spec: Specification, covariate: Covariate) -> Covariate:
    """Return a covariate whose names have each level as its label, such as 2 for 2.0."""
    pairs = zip(spec.levels(covariate.key), spec.level_labels(covariate.key), strict=True)
    labels = {str(level): label for level, label in pairs}

    def name_of(column: str) -> str:
        # A category's column is named as in g[2.0] or g[T.2.0].
        start, bracket, inside = column.rpartition("[")
        level = inside.removesuffix("]")
        coding = "" if level in labels else level[: level.find(".") + 1]
        label = labels.get(level.removeprefix(coding))
        return column if label is None else f"{start}{bracket}{coding}{label}]"

    return replace(covariate, names=tuple(map(name_of, covariate.names)))


def printed_names(spec: Specification, design: Design) -> list[str]:
    """Return the design's names with such labels. Those of `params` stay as patsy gives them."""
    terms = []
    for term in design.terms:
        factors = (
            printed(spec, factor) if isinstance(factor, Covariate) else factor
            for factor in term.factors
        )
        terms.append(term if term.is_random else replace(term, factors=tuple(factors)))
    return Design(tuple(terms)).names
