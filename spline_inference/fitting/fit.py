"""An outcome with its specification: what results, reports and saved files all draw on."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np
import pandas as pd

from ..basis.design import Design
from ..basis.factors import Margin
from ..basis.functionals import EXTRAPOLATIONS
from ..basis.points import Points
from ..core.checks import Faults, generator, is_integer, show
from ..core.errors import (
    AssumptionWarning,
    InputError,
    RowsUnavailableError,
    warn,
)
from ..core.response import check_size
from ..core.sample import NoRows
from ..core.totals import Totals
from ..core.types import Array, BoolArray, Rows
from ..inference.cov_type import CovType
from ..inference.diagnostics import press, residual_diagnostics
from ..inference.extent import Extent
from ..inference.nested import overall_test
from ..inference.prediction import check_reach
from ..inference.satterthwaite import degrees_of_freedom
from ..inference.separation import with_cautions
from ..inference.shares import term_variances
from ..inference.support import warn_of_limits
from ..inference.uncertainty import AfterSelection, Refits, Uncertainty, Wald
from ..noise.checks import MOST_ROWS, residual_checks
from ..noise.fitted import FittedNoise, NoisyRows, cautions
from ..noise.joint import Joint
from ..noise.rounds import fixed_noise
from ..noise.symptoms import noise_symptoms
from ..resampling.refits import repeat_search
from ..selection.procedure import Outcome, Procedure, Warm
from ..selection.profile import jump_limits, knot_intervals, profile_limits
from ..solve.condensed import predictor
from ..solve.estimate import Estimate
from ..solve.families import Binomial, Family
from ..solve.problem import Problem
from ..solve.reweighting import Reweighted
from .digest import Digest, landmarks_of, typical_values
from .goodness import family_statistics, normalised, scale_warnings
from .linearity import AdditiveLinearity, Linearity
from .specification import Specification

# A fit that loses its rows keeps the default intervals of up to this many free knots.
_PROFILED_KNOTS = 12


@dataclass(eq=False)
class Fit:
    """`procedure` made the outcome from the design `start`. Both go when the rows do.

    Where knots were searched for beside random effects, `marginal` is the fit of that search.
    """

    spec: Specification
    outcome: Outcome
    cov_type: CovType
    procedure: Procedure | None = None
    start: Design | None = None
    call: str = ""
    versions: dict[str, str] | None = None
    digest: Digest = field(default_factory=Digest)
    refits: Refits | None = None
    noise: FittedNoise = field(default_factory=FittedNoise)
    marginal: "Fit | None" = None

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
        """`joint` has the noise under which the outcome was found, if there is a model of it."""
        totals = outcome.estimate.totals
        # The squares of a tiny response vanish, but its mean does not.
        mean_size = abs(totals.mean) * np.sqrt(totals.weight)
        check_size(spec.response, min(max(mean_size, np.sqrt(totals.centered_tss)), 1))
        noise = FittedNoise.of(joint, outcome.estimate) if joint else FittedNoise()
        if joint is not None:
            noise = noise.with_choice(spec.noise, joint) if spec.noise else noise
            notes = cautions(joint, noise, outcome.estimate)
            outcome = replace(outcome, warnings=(*outcome.warnings, *map(AssumptionWarning, notes)))
            noise, spec = (
                replace(noise, cautions=tuple(notes)),
                replace(spec, noisy=NoisyRows.of(joint)),
            )
        if isinstance(spec.problem, Reweighted):
            estimate, found = with_cautions(outcome.estimate, spec.problem)
            found += scale_warnings(estimate, spec.problem)
            outcome = replace(outcome, estimate=estimate, warnings=(*outcome.warnings, *found))
            outcome = outcome.with_details(cautions=[*outcome.details.cautions, *map(str, found)])
        for warning in outcome.warnings:
            warn(str(warning), type(warning))
        warn_of_limits(outcome.estimate)
        spec = spec.with_design(outcome.estimate.design, start)
        return cls(spec, outcome, cov_type, procedure, start, noise=noise).with_cov_type(cov_type)

    @property
    def estimate(self) -> Estimate:
        return self.outcome.estimate

    @property
    def problem(self) -> Problem:
        """The rows that were fitted, which under a model of the noise are its working rows."""
        return self.spec.working

    @cached_property
    def whitened(self) -> Problem:
        """Rows whose residuals should be independent and normal.

        They are those observed, under any correlation and variance found, or with a family the
        quantile residuals round the fit.
        """
        if isinstance(self.problem, Reweighted):
            return normalised(self.estimate, self.problem)
        return self.spec.problem if self.spec.noisy is None else self.spec.noisy.whitened

    @property
    def family(self) -> Family | None:
        return self.problem.loss if isinstance(self.problem.loss, Family) else None

    def family_statistics(self) -> dict[str, float]:
        if self.digest.family is None and isinstance(self.problem, Reweighted):
            self.digest.family = family_statistics(self.estimate, self.problem)
        return self.digest.family or {}

    @property
    def observation_counts(self) -> Any:
        """How many observations each row stands for: its frequency times its binomial trials."""
        sample = self.spec.problem.sample
        if isinstance(self.family, Binomial):
            return sample.full_weights  # The trials behind a share are its variance weight.
        return sample.frequencies * sample.extras.get("trials", 1.0)

    @property
    def outliers(self) -> BoolArray:
        noisy = self.spec.noisy
        return np.zeros(len(self.problem.sample), dtype=bool) if noisy is None else noisy.outliers

    @property
    def has_rows(self) -> bool:
        return not isinstance(self.problem.source, NoRows)

    @cached_property
    def predictor(self) -> Array:
        """The linear predictor at the rows, without their offsets."""
        design = self.estimate.design
        coefficients = self.estimate.coefficients + design.baseline
        return np.concatenate(
            [predictor(design, coefficients, block) for block in self.problem.source.blocks()]
        )

    @cached_property
    def fitted(self) -> Array:
        return (
            self.predictor
            if self.family is None
            else self.family.mean(self.spec.observed, self.predictor)
        )

    @property
    def residuals(self) -> Array:
        return self.spec.observed.endog - self.fitted

    @cached_property
    def press(self) -> float:
        return press(self.estimate, self.problem)

    @cached_property
    def params(self) -> Array:
        return self.estimate.values(self.estimate.design.param_rows)

    @cached_property
    def bse(self) -> Array:
        return self.estimate.se(self.estimate.design.param_rows)

    def with_cov_type(self, cov_type: CovType) -> "Fit":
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

    def diagnostics(self) -> dict[str, float] | None:
        if self.digest.diagnostics is None and self.has_rows:
            estimate = self.estimate
            if self.family and estimate.testable:
                totals = reduce(Totals.merge, map(Totals.of, self.whitened.source.blocks()))
                estimate = replace(estimate, totals=totals, deviance=float(totals.nobs))
            self.digest.diagnostics = residual_diagnostics(estimate, self.whitened)
        return self.digest.diagnostics

    def checks(self) -> dict[str, Any] | None:
        if self.digest.checks is None and self.problem.in_memory and self.estimate.testable:
            in_time = self.cov_type.lag_weights is not None or self.whitened.noise.correlated
            observed = self.spec.observed.endog, self.outliers
            self.digest.checks = residual_checks(self.estimate, self.whitened, *observed, in_time)
        return self.digest.checks

    def noise_symptoms(self) -> list[str]:
        """Return the kinds of noise that the residuals show, if the fit has none."""
        if (
            self.digest.doubts is None
            and self.has_rows
            and not (self.noise.kinds or self.noise.tails)
        ):
            self.digest.doubts = noise_symptoms(
                self.estimate, self.whitened, self.diagnostics() or {}, self.checks()
            )
        return self.digest.doubts or []

    def overall(self) -> list[float]:
        """Return the F of the whole fit and its p-value, with its df if they are not the fit's."""
        smoother = self.estimate.design.is_smoother
        if self.digest.overall is None and smoother and self.cov_type.robust:
            self.digest.overall = self.linearity.test(None, against_none=True).numbers
        elif self.digest.overall is None:
            test = overall_test(self.estimate, self.problem, self.cov_type)
            self.digest.overall = [test.statistic, test.pvalue]
        return self.digest.overall

    def has_constant(self) -> bool:
        if self.digest.has_constant is None:
            design = self.estimate.design
            constant = self.problem.constant(design) if self.has_rows else design.constant
            self.digest.has_constant = constant is not None
        return self.digest.has_constant

    def sigma2(self) -> float:
        if self.digest.sigma2 is None:
            largest = self.spec.searched or self.spec.design
            # Correlated neighbours say too little, and a smoother has no largest design.
            by_differences = largest.is_smoother and not self.problem.noise.correlated
            if largest.penalised and not by_differences:
                self.digest.sigma2 = self.estimate.scale
            else:
                self.digest.sigma2 = self.problem.rough_scale(largest)
        return self.digest.sigma2

    def term_variances(self) -> dict[str, float]:
        return term_variances(self.estimate.design, self.estimate.coefficients, self.spec.problem)

    def typical(self) -> dict[str, list[float]]:
        if self.digest.typical is None and self.problem.in_memory:
            rows, counts = self.problem.sample, self.observation_counts
            self.digest.typical = typical_values(self.estimate.design, rows, counts)
        return self.digest.typical or {}

    def landmarks(self) -> dict[str, list[float]]:
        if self.digest.landmarks is None and self.has_rows:
            rows, keys = self.spec.problem.thinned(MOST_ROWS), self.estimate.design.fixed_keys
            self.digest.landmarks = {
                key: landmarks_of(rows, key, bool(self.spec.levels(key)))
                for key in keys
                if rows.inputs[key].ndim == 1
            }
        return self.digest.landmarks or {}

    def extent(self, key: str) -> Extent | None:
        known = self.digest.extents
        if key not in known and self.problem.in_memory:
            known[key] = np.vstack(Extent.of(self.problem.sample.inputs[key]))
        return Extent(known[key][0], known[key][1], known[key][2:]) if key in known else None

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
        return degrees_of_freedom(self.estimate, self.group_covariances, rows)

    def least_df(self, rows: Rows) -> float | None:
        """Return the df of intervals for some rows, which few groups of a random effect reduce."""
        if not (self.estimate.use_t and self.estimate.design.groups and rows.shape[0]):
            return self.estimate.df_student
        return float(np.nanmin(self.df_of(rows), initial=self.estimate.df_inference))

    def knot_intervals(self, alpha: float, method: str | None) -> pd.DataFrame:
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

    @property
    def linearity(self) -> Linearity:
        path, known = self.outcome.path, self.digest.linearity
        fit = self.marginal or self
        fitted = fit.estimate, fit.problem, self.cov_type, self.noise
        search = bool(path and path.chose), fit.start, known, fit._noise_round
        if (term_fits := self.outcome.details.terms) and path is None:
            return AdditiveLinearity(*fitted, *search, term_fits)
        return Linearity(*fitted, *search)

    def refit(self, design: Design) -> Estimate:
        """Fit other splines under the same noise and covariance. Any smooths are chosen afresh."""
        if not (design.penalised and self.procedure and self.start):
            return self.cov_type.apply(self.problem.fit(design), self.problem)
        plain = (term for term in design.terms if not term.penalised)
        names = {term.name for term in design.terms if term.penalised}
        design = Design((*plain, *(term for term in self.start.terms if term.name in names)))
        found = self.procedure.run(self.problem, design, rng=generator(None))
        return self.cov_type.apply(found.estimate, self.problem)

    def _noise_round(self, design: Design) -> Problem:
        """Return the working rows round another design, if that leaves less correlation."""
        if not self.spec.noise or self.spec.noise.rho is not None or self.noise.tails:
            return self.problem
        model = replace(self.spec.noise, required=self.noise.kinds, optional=())
        with suppress(InputError):  # It may leave too few degrees of freedom.
            joint = fixed_noise(model, self.spec.problem, design)
            if joint.whitening.rho.sum() < self.noise.rho.sum():
                return joint.working
        return self.problem

    def full_digest(self) -> Digest:
        """Find all that a summary needs from the rows, while they are here."""
        self.diagnostics(), self.noise_symptoms(), self.has_constant()
        self.family_statistics() if self.family else (self.overall(), self.sigma2())
        self.checks(), self.typical(), self.linearity.of_every_term()
        design = self.estimate.design
        slopes = (key for term in design.random.terms for key in term.keys[1:])
        for key in (*(margin.key for margin in design.margins), *slopes):
            self.extent(key)
        moves = self.estimate.knot_moves
        if moves is not None and moves.shape[0] <= _PROFILED_KNOTS and self.has_rows:
            self.knot_intervals(0.05, None), self.knot_intervals(0.05, "delta")
        return self.digest

    def resample(
        self, count: Any = None, seed: Any = None, n_jobs: Any = 1, progress: Any = None
    ) -> None:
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
        """Return how the curve errs, given these inputs: by default the fit's own."""
        with Faults() as faults:
            faults.flag("post_selection", post_selection)
        if post_selection and self.refits is None:
            self.resample()
        drifts = self.outcome.details.drift
        if post_selection and self.refits:
            keys = self.estimate.design.keys if keys is None else keys
            return AfterSelection(self.estimate, self.refits.given(keys), drifts)
        return Wald(self.estimate, drifts)

    def points(
        self, exog: Any, derivative: Any, extrapolate: str, term: str | None
    ) -> tuple[Points, pd.Index | None, str | None]:
        """Return the points of a prediction, their labels, and the term's full name."""
        with Faults() as faults:
            faults.choice("extrapolate", extrapolate, EXTRAPOLATIONS)
        design = self.estimate.design
        term = None if term is None else design.find(term)
        scope = design if term is None else Design(tuple(design.named(term)))
        points, index = self.spec.points(exog, derivative, scope)
        check_reach(scope.margins, points.inputs, extrapolate)
        return replace(points, extrapolate=extrapolate), index, term
