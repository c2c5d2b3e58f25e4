"""The fit of a search for knots, in a model that has random effects."""

from dataclasses import replace

from numpy.random import Generator

from ..basis.design import Design
from ..core.errors import InputError
from ..inference.cov_type import CovType
from ..inference.links import Link
from ..selection.additive import Additivity
from ..selection.mixed import MixedSearch
from ..selection.procedure import Procedure
from .fit import Fit
from .specification import Specification


def searched_fit(
    spec: Specification, procedure: Procedure, design: Design, cov_type: CovType, rng: Generator
) -> Fit:
    """Return the mixed model's fit, which keeps that of the search as its `marginal`."""
    if spec.noise:
        raise InputError(
            "A search for knots takes random effects or noise=, but not both; drop one, or give "
            "the knots and call fit()."
        )
    search = MixedSearch.run(procedure, spec.problem, design.fixed, spec.design.random, rng)
    outcome, problem = search.mixed()
    found = outcome.estimate.design
    fit = Fit.of(replace(spec, problem=problem), Additivity(), found, outcome, cov_type)
    fit.spec = replace(fit.spec, design=found, open_splines={}, searched=spec.searched or design)
    search_spec = replace(spec, design=found.fixed, problem=search.searched, link=Link())
    marginal = Fit(search_spec, search.outcome, cov_type, procedure, design.fixed)
    fit.marginal = marginal.with_cov_type(cov_type)
    return fit
