"""An outcome with its specification: what results, reports and saved files all draw on.

`Fit` has its fields and its values at the rows from `fit_state.py`, and the statistics that it
keeps without its rows from `fit_digest.py`.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..basis.design import Design
from ..basis.factors import Margin
from ..core.checks import Faults, generator, is_integer, show
from ..core.errors import (
    AssumptionWarning,
    RowsUnavailableError,
    warn,
)
from ..core.response import check_size
from ..core.types import Array, Rows
from ..inference.cov_type import CovType
from ..inference.satterthwaite import degrees_of_freedom
from ..inference.separation import with_cautions
from ..inference.support import warn_of_limits
from ..inference.uncertainty import AfterSelection, Uncertainty, Wald
from ..noise.fitted import FittedNoise, NoisyRows, cautions
from ..noise.joint import Joint
from ..resampling.refits import repeat_search
from ..selection.procedure import Outcome, Procedure, Warm
from ..selection.profile import jump_limits, knot_intervals, profile_limits
from ..solve.estimate import Estimate
from ..solve.reweighting import Reweighted
from .digest import Digest
from .fit_digest import DigestedFit
from .goodness_of_fit import scale_warnings
from .specification import Specification

# A fit that loses its rows keeps the default intervals of up to this many free knots.
_PROFILED_KNOTS = 12


@dataclass(eq=False)
class Fit(DigestedFit):
    """A finished fit, with its intervals for knots and its allowance for the search."""

    @classmethod
    def of(
        cls,
        spec: Specification,
        procedure: Procedure,
        start: Design,
        outcome: Outcome,
        cov_type: CovType,
        joint: Joint | None = None,
    ) -> "Fit":
        """Finish an outcome: give its warnings, and apply the covariance.

        `joint` has the noise under which the outcome was found, if there is a model of it.
        """
        totals = outcome.estimate.totals
        # The squares of a tiny response underflow to zero, but its mean does not.
        mean_size = abs(totals.mean) * np.sqrt(totals.weight)
        check_size(spec.response, min(max(mean_size, np.sqrt(totals.centered_tss)), 1))
        noise = FittedNoise()
        if joint is not None:
            noise = _fitted_noise(spec, joint, outcome.estimate)
            noise_warnings = map(AssumptionWarning, noise.cautions)
            outcome = replace(outcome, warnings=(*outcome.warnings, *noise_warnings))
            spec = replace(spec, noisy=NoisyRows.of(joint))
        if isinstance(spec.problem, Reweighted):
            outcome = _with_family_warnings(outcome, spec.problem)
        for warning in outcome.warnings:
            warn(str(warning), type(warning))
        warn_of_limits(outcome.estimate)
        spec = spec.with_design(outcome.estimate.design, start)
        return cls(spec, outcome, cov_type, procedure, start, noise=noise).with_cov_type(cov_type)

    def with_cov_type(self, cov_type: CovType) -> "Fit":
        """Return the fit with another covariance, without the statistics that depend on it."""
        outcome = replace(self.outcome, estimate=cov_type.apply(self.estimate, self.problem))
        digest = replace(
            self.digest, overall=None, checks=None, doubts=None, jump_profiles={}, linearity={}
        )
        marginal = self.marginal and self.marginal.with_cov_type(cov_type)
        return replace(
            self, outcome=outcome, cov_type=cov_type, digest=digest, marginal=marginal, refits=None
        )

    def without_rows(self, reason: str) -> "Fit":
        self.full_digest()
        spec, outcome = self.spec.without_rows(reason), replace(self.outcome, state=None)
        cov_type = CovType(self.cov_type.name, self.cov_type.use_t, self.cov_type.description)
        fit = replace(self, spec=spec, outcome=outcome, cov_type=cov_type)
        return replace(fit, procedure=None, start=None, marginal=None)

    @property
    def group_covariances(self) -> dict[str, Array]:
        """For each random effect by name, that of one group's coefficients."""
        terms = self.outcome.details.terms.items()
        return {
            name: np.atleast_2d(term.covariance or term.variance)
            for name, term in terms
            if term.variance is not None
        }

    def df_of(self, rows: Rows) -> Array:
        """Return Satterthwaite's degrees of freedom for each of some functionals."""
        return degrees_of_freedom(self.estimate, self.group_covariances, rows)

    def least_df(self, rows: Rows) -> float | None:
        """Return the df of intervals for some rows, which few groups of a random effect reduce."""
        if not (self.estimate.use_t and self.estimate.design.groups and rows.shape[0]):
            return self.estimate.df_student
        return float(np.nanmin(self.df_of(rows), initial=self.estimate.df_inference))

    def knot_intervals(self, alpha: float, method: str | None) -> pd.DataFrame:
        """Return the intervals of free knots, by the profile likelihood or the delta method."""
        method = method or ("delta" if self.cov_type.robust else "profile")
        profiles, search = self.digest.knot_profiles, self.marginal or self
        with Faults() as faults:
            faults.probability("alpha", alpha)
            faults.choice("method", method, ("profile", "delta"))
        if self.estimate.tangent is None and self.outcome.path and self.outcome.path.kind == "free":
            # The criterion chose no knot.
            return pd.DataFrame(columns=["term", "knot", "se", "lower", "upper"])
        if not self.estimate.testable:
            return knot_intervals(self.estimate, alpha)
        if method == "delta":
            jumps = self.digest.jump_profiles
            if alpha not in jumps and self.has_rows and self.estimate.tangent:
                jumps[alpha] = jump_limits(search.estimate, search.problem, alpha)
            return knot_intervals(self.estimate, alpha, jumps.get(alpha))
        if alpha not in profiles:
            profiles[alpha] = profile_limits(search.estimate, search.problem, alpha)
        return knot_intervals(self.estimate, alpha, profiles[alpha])

    def break_intervals(self, margin: Margin, alpha: float) -> Array:
        """Return the place and the limits of each knot or feature that was estimated, as floats."""
        if self.estimate.tangent is None:
            terms = self.estimate.design.spline_terms
            intervals = [
                (found.place, found.lower, found.upper)
                for found in self.outcome.details.breaks or ()
                if terms[found.term].keys[0] == margin.key and not np.isnan(found.lower)
            ]
            return np.reshape(intervals, (-1, 3))
        at_hand = self.has_rows or alpha in self.digest.knot_profiles
        table = self.knot_intervals(alpha, None if at_hand else "delta")
        names = [term.name for term in self.estimate.design.terms if margin.key in term.keys]
        table = table.loc[table.term.isin(names), ["knot", "lower", "upper"]]
        return np.transpose([margin.axis.to_floats(column, "knot") for _, column in table.items()])

    def refit(self, design: Design) -> Estimate:
        """Fit other splines under the same noise and covariance. Any smooths are chosen afresh."""
        if not (design.penalised and self.procedure and self.start):
            return self.cov_type.apply(self.problem.fit(design), self.problem)
        plain = (term for term in design.terms if not term.penalised)
        names = {term.name for term in design.terms if term.penalised}
        design = Design((*plain, *(term for term in self.start.terms if term.name in names)))
        found = self.procedure.run(self.problem, design, rng=generator(None))
        return self.cov_type.apply(found.estimate, self.problem)

    def full_digest(self) -> Digest:
        """Compute all that a summary needs from the rows. Each call stores its result."""
        self.diagnostics()
        self.noise_symptoms()
        self.has_constant()
        if self.family:
            self.family_statistics()
        else:
            self.overall()
            self.sigma2()
        self.checks()
        self.typical()
        self.linearity.of_every_term()
        design = self.estimate.design
        slopes = (key for term in design.random.terms for key in term.keys[1:])
        for key in (*(margin.key for margin in design.margins), *slopes):
            self.extent(key)
        moves = self.estimate.knot_moves
        if moves is not None and moves.shape[0] <= _PROFILED_KNOTS and self.has_rows:
            self.knot_intervals(0.05, None)
            self.knot_intervals(0.05, "delta")
        return self.digest

    def resample(
        self, count: Any = None, seed: Any = None, n_jobs: Any = 1, progress: Any = None
    ) -> None:
        """Repeat the search on simulated responses, and keep the results as `refits`."""
        procedure = (self.marginal or self).procedure or Procedure
        count = procedure.usual_refits if count is None else count
        with Faults() as faults:
            faults.integer("refits", count, 20, 100_000)
            faults.require(
                is_integer(n_jobs) and (n_jobs > 0 or n_jobs == -1),
                f"n_jobs is {show(n_jobs)}; give a number of cores, or -1 for all.",
            )
        if self.outcome.path is None:
            return
        if self.marginal is not None:
            self.marginal.resample(count, seed, n_jobs, progress)
            self.refits = self.marginal.refits
            return
        if self.procedure is None or self.start is None:
            raise RowsUnavailableError(
                "Intervals after selection need the data rows, and this fit has none; call "
                "resample() before save() or remove_data(), and they are kept."
            )
        warm, rng = Warm(self.problem, self.outcome), generator(seed)
        self.refits = repeat_search(
            self.procedure,
            self.start,
            warm,
            self.cov_type,
            bool(self.spec.noise) or self.problem.noise.correlated,
            count,
            rng,
            n_jobs,
            progress,
        )

    @property
    def can_allow_for_search(self) -> bool:
        repeatable = self.procedure and self.outcome.path and self.estimate.testable
        return bool(self.refits or repeatable)

    @property
    def averages_its_forms(self) -> bool:
        """Whether its usual intervals allow for the choice already, as AutoSpline's do."""
        return self.estimate.design.penalised and self.outcome.details.breaks is not None

    @property
    def reports_after_search(self) -> bool:
        """Whether a report repeats the search for its intervals, unless it is told otherwise."""
        return self.can_allow_for_search and bool(self.refits or not self.averages_its_forms)

    def uncertainty(self, post_selection: bool, keys: Any = None) -> Uncertainty:
        """Return the source of standard errors: Wald's, or the refits' after selection.

        `keys` names the inputs that the new rows have. By default they are those of the fit.
        """
        with Faults() as faults:
            faults.flag("post_selection", post_selection)
        if post_selection and self.refits is None:
            self.resample()
        drifts = self.outcome.details.drift
        if post_selection and self.refits:
            keys = self.estimate.design.keys if keys is None else keys
            return AfterSelection(self.estimate, self.refits.given(keys), drifts)
        return Wald(self.estimate, drifts)


def _fitted_noise(spec: Specification, joint: Joint, estimate: Estimate) -> FittedNoise:
    """Return the noise that was found, with any cautions about it."""
    noise = FittedNoise.of(joint, estimate)
    if spec.noise:
        noise = noise.with_choice(spec.noise, joint)
    return replace(noise, cautions=tuple(cautions(joint, noise, estimate)))


def _with_family_warnings(outcome: Outcome, problem: Reweighted) -> Outcome:
    """Add any warnings of a family's fit, such as those of separation or of an unreliable scale."""
    estimate, warnings = with_cautions(outcome.estimate, problem)
    warnings += scale_warnings(estimate, problem)
    outcome = replace(outcome, estimate=estimate, warnings=(*outcome.warnings, *warnings))
    return outcome.with_details(cautions=[*outcome.details.cautions, *map(str, warnings)])
