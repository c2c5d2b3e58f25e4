"""Cox's partial likelihood as a family.

It is Poisson's likelihood for the status, with a free baseline hazard at each event time. Once that
is profiled out, the score in the predictor is still the status less the expected events. But the
information is no longer diagonal, so this family must be given all its rows at once.
"""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from statsmodels.genmod.families import links

from ...core.errors import NotApplicableError
from ...core.sample import Sample
from ...core.types import Array
from ..families import Family, Linearised, Poisson
from ..families.law import Law
from .risk_sets import Hazards, RiskSets

TIES = ("efron", "breslow")
POISSON = Poisson(1.0, links.Log())


class FollowUp(NamedTuple):
    """What new rows need for an absolute risk.

    They may have the `strata_columns`, whose values are one of the `strata`, and the column of an
    `offset`; that is "" if it had no name. Where an effect varies with time, the input `time_key`
    stands at one of the `nodes` in each episode.
    """

    strata_columns: tuple[str, ...] = ()
    strata: tuple[Any, ...] = ()
    offset: str | None = None
    time_key: str | None = None
    nodes: tuple[float, ...] = ()


def _between_risk_sets(hazards: Hazards, table: Array) -> Array:
    """Return the information that the baseline takes from a stack of tables (fit, column, row).

    The constant keeps its own, since no score moves it.
    """
    weights, means = hazards.sets.event_weights, hazards.means(table.transpose(2, 0, 1))
    means -= np.tensordot(weights / weights.sum(), means, 1)
    return np.asarray(means.transpose(1, 2, 0) * weights @ means.transpose(1, 0, 2))


@dataclass(frozen=True)
class Cox(Family):
    """`sets` are those of the rows that it serves. A saved fit has none."""

    fixed_scale: float | None = 1.0
    link: links.Link = field(default_factory=links.Log)
    ties: str = "efron"
    follow_up: FollowUp = field(default_factory=FollowUp)
    sets: RiskSets | None = None

    name = "cox"
    is_hazard = is_coupled = True

    def on(self, rows: Sample | None) -> "Cox":
        return replace(self, sets=None if rows is None else RiskSets.of(rows, self.ties))

    @property
    def edges(self) -> tuple[float, ...]:
        return (0,)

    def variance(self, mu: Any) -> Any:
        return POISSON.variance(mu)

    def variance_derivative(self, mu: Array) -> Any:
        return POISSON.variance_derivative(mu)

    def unit_deviance(self, y: Array, mu: Array) -> Array:
        return POISSON.unit_deviance(y, mu)

    def law(self, rows: Sample, mu: Array, scale: float) -> Law:
        raise NotApplicableError(
            "A Cox model has no distribution for its times; use survival_function."
        )

    def check(self, rows: Sample, name: str) -> None:
        """The times and the status are checked as they are read."""

    def hazards(self, rows: Sample, eta: Array) -> Hazards:
        assert self.sets is not None and len(rows) == self.sets.last.size
        return Hazards.at(self.sets, (eta + rows.offset).T)

    def mean(self, rows: Sample, eta: Array) -> Array:
        """Return each row's expected number of events."""
        return np.asarray(self.hazards(rows, eta).expected.T / rows.full_weights)

    def linearised(self, rows: Sample, eta: Array) -> Linearised:
        hazards = self.hazards(rows, eta)
        weights, residuals = hazards.expected.T, (hazards.scores / hazards.expected).T
        return Linearised(
            weights, residuals, hazards.deviance, partial(_between_risk_sets, hazards)
        )
