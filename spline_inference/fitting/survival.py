"""The fit of a Cox model, and what it keeps of its rows."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..basis.points import Points
from ..core.sample import Sample
from ..core.types import Array
from ..inference.baseline import Baseline
from ..inference.concordance import concordance
from ..inference.proportional import fitted_term, proportional_tests
from ..solve.survival.cox import Cox
from ..solve.survival.problem import CoxProblem
from ..solve.survival.risk_sets import Hazards
from .digest import Digest
from .fit import Fit


@dataclass(eq=False)
class SurvivalFit(Fit):
    """A Cox fit. Its martingale residuals are not normal, so the usual checks are left out."""

    @property
    def problem(self) -> CoxProblem:
        assert isinstance(self.spec.problem, CoxProblem)
        return self.spec.problem

    @property
    def family(self) -> Cox:
        return self.problem.loss

    @cached_property
    def hazards(self) -> Hazards:
        return self.problem.hazards(self.estimate.design, self.estimate.coefficients)

    def _kept(self, name: str, find: Callable[[], Any]) -> Any:
        if name not in self.digest.survival:
            self.digest.survival[name] = find()
        return self.digest.survival[name]

    def values_of(self, key: str) -> Array:
        """Return an input for each row, and not each episode. Time is that of the events."""
        rows, follow_up = self.problem.given_rows, self.family.follow_up
        if key != follow_up.time_key:
            return rows.inputs[key]
        return np.clip(rows.extras["time"][rows.endog > 0], follow_up.nodes[0], follow_up.nodes[-1])

    def _landmarks_among(self, rows: Sample) -> dict[str, list[float]]:
        if (time_key := self.family.follow_up.time_key) is None:
            return super()._landmarks_among(rows)
        # Episodes would count a long life many times.
        given = self.problem.given_rows
        inputs = {**given.inputs, time_key: given.extras["time"]}
        landmarks = super()._landmarks_among(replace(given, inputs=inputs))
        times = np.quantile(self.values_of(time_key), [0, 0.1, 0.5, 0.9, 1])
        return landmarks | {time_key: times.tolist()}

    def _statistics(self) -> dict[str, float]:
        design, problem = self.estimate.design, self.problem
        return {
            "llnull": -problem.deviance_of(design, np.zeros(design.size)) / 2,
            "events": problem.event_count,
            "concordance": concordance(self.hazards),
        }

    def family_statistics(self) -> dict[str, float]:
        return dict(self._kept("statistics", self._statistics))

    @property
    def baseline(self) -> Baseline:
        """With free knots, its gradient is in the coefficients of the linearised fit."""
        estimate = self.estimate.tangent or self.estimate
        record = self._kept("baseline", lambda: Baseline.of(estimate, self.problem).record())
        return Baseline.from_record(record)

    def proportional_tests(self) -> pd.DataFrame:
        tests = self._kept("proportional", lambda: proportional_tests(self.estimate, self.problem))
        columns = ["statistic", "df", "pvalue"]
        return pd.DataFrame(list(tests.values()), list(tests), columns, dtype=float)

    @cached_property
    def fitted(self) -> Array:
        """The expected events of each of the user's rows."""
        return np.asarray(
            self.problem.by_given_row(self.hazards.expected / self.hazards.sets.weights)
        )

    @property
    def residuals(self) -> Array:
        return self.problem.given_rows.endog - self.fitted

    @property
    def deviance_residuals(self) -> Array:
        squares = self.family.unit_deviance(self.problem.given_rows.endog, self.fitted)
        return np.copysign(np.sqrt(np.maximum(squares, 0)), self.residuals)

    def from_risk_sets(self, table: Array) -> Array:
        """Return each event's values of some columns, less their mean over those at risk."""
        sets = self.hazards.sets
        means = sets.by_time(self.hazards.means(table)) / np.bincount(sets.slots)[:, None]
        return np.asarray(table[sets.events] - means[sets.slots])

    def schoenfeld_residuals(self) -> pd.DataFrame:
        rows, columns = self.problem.sample, {}
        for term in self.estimate.design.fixed.terms:
            if term.penalised:
                columns[term.name] = fitted_term(self.estimate, term, rows)
            else:
                table = term.columns(Points(rows.inputs, len(rows)))
                columns |= dict(zip(term.names, table.T, strict=True))
        events, origins = self.hazards.sets.events, self.problem.origins
        table = np.reshape(list(columns.values()), (len(columns), len(rows))).T
        residuals = pd.DataFrame(self.from_risk_sets(table), events, list(columns)).sort_index()
        given = residuals.index if origins is None else origins[residuals.index]
        return residuals.set_axis(given if self.spec.index is None else self.spec.index[given])

    def diagnostics(self) -> None:
        return None

    def checks(self) -> None:
        return None

    def noise_symptoms(self) -> list[str]:
        return []

    def full_digest(self) -> Digest:
        _ = self.baseline  # Reading it stores it in the digest.
        self.proportional_tests()
        self.landmarks()
        return super().full_digest()
