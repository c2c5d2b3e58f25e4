"""The options that ask for a likelihood of several predictors, and the rows that it reads."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from statsmodels.genmod.families import links

from ..basis.design import Design
from ..basis.placement import SpaceOptions
from ..basis.terms import Term
from ..core.axis import as_numbers
from ..core.checks import Faults, show
from ..core.errors import AssumptionWarning, InputError, warn
from ..core.progress import monitored
from ..core.sample import Sample
from ..formula.missing import with_missing_levels
from ..formula.partitions import as_partitions
from ..formula.predictors import PredictorsBuilder, for_each_level, with_spread, with_thresholds
from ..formula.random_effects import check_groups
from ..formula.smooths import check_dialect
from ..formula.syntax import describe
from ..inference.links import Link
from ..solve.families.link_functions import link_name, read_link
from ..solve.families.negative_binomial import NegativeBinomial
from ..solve.likelihoods import LIKELIHOODS, Categorical, Likelihood, Multinomial, Ordinal
from ..solve.likelihoods.likelihood import LocationScale
from ..solve.stacked.problem import StackedProblem
from .family_options import STACKED_FAMILIES, family_name_of, read_family
from .sources import check_penalised, kept_note, missing_rules, open_splines_of, with_formula
from .specification import Specification

LINKS: dict[str, type] = {
    "identity": links.Identity,
    "log": links.Log,
    "logit": links.Logit,
    "probit": links.Probit,
    "cloglog": links.CLogLog,
}


def _with_spread_predictor(family: Any, dispersion: Any) -> Likelihood:
    """Return the likelihood that gives an exponential family a predictor for its spread."""
    plain = read_family(family)
    if plain.name not in LIKELIHOODS:
        raise InputError(
            f"dispersion is {show(dispersion)}, and the {plain.name} family has no spread of its "
            'own; for counts use family="negative_binomial", and else "gaussian", "gamma", "beta" '
            'or "box_cox".'
        )
    if isinstance(plain, NegativeBinomial) and not plain.estimates_alpha:
        raise InputError(
            'This family fixes alpha; with dispersion give family="negative_binomial".'
        )
    return LIKELIHOODS[plain.name](plain.link)


def read_likelihood(
    family: Any, link: Any = None, dispersion: Any = None, levels: Any = None
) -> Likelihood | None:
    """Return the likelihood that some options ask for, or None if they ask for a plain family."""
    name = family_name_of(family)
    kind = LIKELIHOODS[name] if name in STACKED_FAMILIES else None
    has_levels = kind is not None and issubclass(kind, Categorical)
    with Faults() as faults:
        faults.require(
            levels is None or has_levels, 'levels goes with family="ordinal" or "multinomial".'
        )
        faults.require(
            dispersion is None or not has_levels,
            f"The {name} family has no spread; drop dispersion.",
        )
        faults.require(
            link is None or kind is not None,
            f"link is {show(link)}; give this family's inside it, as in "
            "sm.families.Gamma(sm.families.links.Identity()).",
        )
        if kind is not None and link is not None:
            link = link_name(link).lower() if isinstance(link, links.Link) else link
            faults.choice("link", link, (kind.usual_link.__name__.lower(), *kind.other_links))
    if kind is None:
        return None if dispersion is None else _with_spread_predictor(family, dispersion)
    return kind(read_link(LINKS[link]() if link else kind.usual_link()))


def _design(
    builder: PredictorsBuilder, likelihood: Likelihood, rows: Sample, missing: str
) -> tuple[Design, dict[str, int]]:
    """Return the terms of all the predictors, and how many rows lack each input."""
    designs, lacking = [], dict[str, int]()
    for part in filter(None, [builder, builder.spread]):
        design = part.design(rows.inputs, rows.frequencies)
        if missing == "indicator":
            design, counts = with_missing_levels(design, lambda function: function(rows))
            lacking |= counts
        designs.append(design)
    if isinstance(likelihood, LocationScale):
        spread = designs[1] if builder.spread else Design((Term("Intercept"),))
        return with_spread(designs[0], spread, likelihood.labels), lacking
    labels = list(map(str, builder.response.levels or ()))
    if isinstance(likelihood, Ordinal):
        return with_thresholds(designs[0], labels), lacking
    return for_each_level(designs[0], labels, rows.endog), lacking


def _check_options(
    kind: type, likelihood: Likelihood, data: Any, missing: str, extras: Mapping[str, Any]
) -> None:
    name = likelihood.name
    with Faults() as faults:
        faults.choice("missing", missing, missing_rules(kind, missing))
        faults.require(
            as_partitions(data) is None,
            "A model of several predictors needs all its rows at once, and these come in parts; "
            "load them first.",
        )
        faults.require(
            not isinstance(likelihood, Multinomial) or "offset" not in extras,
            "An offset would add to every level alike, and so cancel; drop it.",
        )
        faults.require(
            name != "box_cox" or getattr(kind, "_takes_smooths", False),
            'family="box_cox" belongs to SplineGAM, which takes splines with given knots too.',
        )


@monitored("Reading the data")
def from_likelihood(
    kind: type,
    likelihood: Likelihood,
    formula: str,
    data: Any,
    subset: Any,
    scope: Mapping[str, Any],
    weights: Any,
    missing: str,
    extras: Mapping[str, Any],
    dispersion: Any = None,
    levels: Any = None,
) -> Specification:
    _check_options(kind, likelihood, data, missing, extras)
    check_dialect(describe(formula, True).rhs_termlist)
    builder = PredictorsBuilder(formula, data, scope, subset, extras=extras)
    builder.needs_intercept = isinstance(likelihood, Ordinal)
    name = builder.response.key
    if dispersion is not None:
        builder.read_spread(dispersion, data, subset)
    if isinstance(likelihood, Categorical):
        builder.read_outcome(likelihood.name, levels)
    else:
        builder.endog = as_numbers(builder.endog, name)
    splines: dict[str, SpaceOptions] = {}
    for part in filter(None, [builder.spread, builder]):
        check_penalised(kind, part)
        splines |= open_splines_of(part)

    rows, notes = builder.sample(weights, missing), tuple[str, ...]()
    if isinstance(likelihood, Categorical):
        rows, notes = builder.without_empty_levels(rows)
        likelihood = replace(likelihood, levels=builder.response.levels or ())
    for note in notes:
        warn(note, AssumptionWarning)
    problem = StackedProblem.of(likelihood, rows, name)
    design, lacking = _design(builder, likelihood, rows, missing)
    with Faults() as faults:
        design.check_size(faults)
    spec = Specification(kind.__name__, name, design, problem, builder.reader(rows.used), True)
    link = Link(likelihood.link, known_noise=False)
    spec = with_formula(replace(spec, open_splines=splines, link=link), builder)
    for tag in dict.fromkeys(term.predictor for term in design.random.terms):
        terms = tuple(term for term in design.terms if term.predictor == tag)
        check_groups(Design(terms), spec.inputs, np.inf)
    if dispersion is not None:
        notes += (f"The formula of the dispersion is {dispersion.strip()}.",)
    return replace(spec, notes=spec.notes + notes + kept_note(lacking))
