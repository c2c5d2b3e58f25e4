"""How SplineGAM and SplineGLM read a family that has several predictors."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ..core.provenance import spell_call
from ..fitting.family_options import by_row_options, spelt
from ..fitting.likelihood_options import from_likelihood
from ..fitting.specification import Specification
from ..solve.families.link_functions import link_name
from ..solve.likelihoods import Likelihood


def likelihood_spec(
    kind: type,
    likelihood: Likelihood,
    formula: str,
    data: Any,
    subset: Any,
    scope: Mapping[str, Any],
    missing: str,
    by_row: Mapping[str, Any],
    **options: Any,
) -> Specification:
    """`by_row` has the weights and the offsets. The `options` chose the likelihood."""
    weights, extras = by_row_options(likelihood, **by_row)
    given = formula, data, subset, scope, weights, missing, extras
    spec = from_likelihood(kind, likelihood, *given, options["dispersion"], options["levels"])
    shown = {"subset": subset, **options, "family": spelt(options["family"]), "weights": weights}
    if options["link"] is not None:
        shown["link"] = link_name(likelihood.link).lower()
    shown |= {**extras, "missing": missing if missing == "indicator" else None}
    call = spell_call(f"{kind.__name__}.from_formula", repr(formula), "data", **shown)
    return replace(spec, call=call)
