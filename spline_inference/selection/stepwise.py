"""Stepwise selection: candidates enter and leave, and a QR factorisation is updated."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.linalg import lapack

from ..basis.design import Design
from ..core.types import Array, BoolArray, IntArray
from ..inference.contrasts import Contrasts
from ..inference.cov_type import CovType
from ..inference.working import least_scales
from ..solve.covariance import RootCovariance, matrix_root
from ..solve.embedding import embed
from ..solve.estimate import Estimate
from ..solve.least_squares import RANK_TOLERANCE, added_gains, column_units
from ..solve.problem import Problem
from ..solve.reweighting import Reweighted
from ..solve.scoring import Fits
from ..solve.subspaces import Subspaces, without
from .pool import Pool
from .procedure import Outcome, Procedure, SearchPath, Warm
from .robust import WhitenedRows, removals_at
from .rule import Evidence, Rule, quadratic_forms


@dataclass(frozen=True)
class StepwiseSelection(Procedure):
    """Starts from the candidates that `keep` names. `everything` is as in `Pool`."""

    entry: Rule
    removal: Rule
    cov_type: CovType
    everything: bool = False
    keep: tuple[Any, ...] = ()
    from_pool = True

    def first_design(self, design: Design) -> Design:
        return Pool(design).without_candidates() if self.entry.familywise else design

    def span(self, design: Design) -> Design | None:
        return None if self.cov_type.robust else design

    def run(
        self, problem: Problem, design: Design, *, rng: Generator, warm: Warm | None = None
    ) -> Outcome:
        if warm is not None:
            search = warm.keep(lambda: Stepwise(warm.problem, design, self))
            return Outcome(search.run(problem, None)[1])
        shown = "SSE and MSE are those" if problem.linear else "The deviance is that"
        explanation = (
            f"Each step drops the weakest candidate if {self.removal.describe()}, or else adds the "
            f"strongest if {self.entry.describe(passing=True)}. {shown} before the step."
        )
        search = Stepwise(problem, design, self)
        path = search.pool.start_path("stepwise", "stepwise selection", explanation, self.entry)
        path.notes += self.entry.caveats(self.cov_type.robust)
        return Outcome(problem.fit(search.pool.design_for(search.run(problem, path)[0])), path)


class Factorisation:
    """The candidates' columns and y, rotated so that those in the model form a triangle."""

    def __init__(self, table: Array, remainder: float) -> None:
        self.table, self.remainder = table, remainder
        self.active: list[int] = []

    @property
    def residuals(self) -> Array:
        """What is left of each column, and last of y, outside the model."""
        return self.table[len(self.active) :]

    @property
    def deviance(self) -> float:
        return self.remainder + float(self.residuals[:, -1] @ self.residuals[:, -1])

    @property
    def effects(self) -> Array:
        return self.table[: len(self.active), -1]

    def inverse(self) -> Array:
        # No pivot is zero, as a column enters only if enough of it lies outside the others.
        upper = np.triu(self.table[: len(self.active), self.active])
        return np.asarray(lapack.dtrtri(upper)[0]) if self.active else upper

    def enter(self, column: int) -> None:
        """Add a column to the triangle, by a Householder reflection."""
        below = self.residuals
        reflector = below[:, column].copy()
        reflector[0] += np.copysign(np.linalg.norm(reflector), reflector[0])
        below -= np.outer(
            reflector, np.einsum("i,ij->j", reflector, below) * (2 / (reflector @ reflector))
        )
        below[1:, column] = 0
        self.active.append(column)

    def remove(self, column: int) -> None:
        start, stop = self.active.index(column), len(self.active)
        self.active.remove(column)
        if start < stop - 1:
            rotation = np.linalg.qr(self.table[start:stop, self.active[start:]], "complete")[0]
            self.table[start:stop] = rotation.T @ self.table[start:stop]


class Stepwise:
    """The work on one design that does not depend on the response."""

    def __init__(self, problem: Problem, design: Design, options: StepwiseSelection) -> None:
        self.pool = pool = Pool(design, options.everything)
        self.keep, self.cov_type = pool.chosen_by(options.keep), options.cov_type
        self.entry, self.removal, self.options = options.entry, options.removal, options
        self.at_start = problem = problem.at_start
        rows, self.layout = problem.reduced(design).rows, problem.layout
        base = pool.without_candidates()
        self.base = np.zeros((pool.design.size, 0))
        if base.names or (base.terms and base.constant is not None):
            self.base = embed(base, pool.design) @ problem.fit(base).root
        self.base_basis = rows @ self.base
        columns, self.groups = pool.columns()
        columns /= np.abs(columns).max(axis=0, initial=np.finfo(float).tiny)
        columns /= np.linalg.norm(columns / column_units(pool.design, rows)[:, None], axis=0)
        # Orthogonalise twice, since the rounding error of one pass matters in a small remainder.
        for _ in range(2):
            columns = columns - self.base @ (self.base_basis.T @ (rows @ columns))
        self.columns = columns
        self.basis, self.triangle = np.linalg.qr(rows @ columns)

    def first_step(self, problem: Problem) -> "Step":
        """Return the model with just the candidates in `keep`, for this problem's response."""
        response, remainder = (problem if problem.linear else self.at_start).response(self.layout)
        base_effects = response @ self.base_basis
        response = response - self.base_basis @ base_effects
        effects = response @ self.basis
        remainder += float(np.sum((response - self.basis @ effects) ** 2))
        state = Factorisation(np.column_stack([self.triangle, effects]), remainder)
        inside = np.zeros(len(self.pool), dtype=bool)
        for chosen in np.flatnonzero(self.keep).tolist():
            inside[chosen] = True
            for column in self.groups.given(inside).members[chosen].tolist():
                if np.linalg.norm(state.residuals[:, column]) > RANK_TOLERANCE:
                    state.enter(column)
        if isinstance(problem, Reweighted):
            subspaces = Subspaces(problem, self.pool.design)
            return RefittedStep(self, problem, state, inside, base_effects, subspaces)
        robust = self.cov_type.robust
        rows = WhitenedRows(problem, self.pool.design, self.cov_type) if robust else None
        return Step(self, problem, state, inside, base_effects, rows)

    def run(self, problem: Problem, path: SearchPath | None) -> tuple[BoolArray, Estimate]:
        """Return the candidates chosen for this response, and their fit in the pool's B-splines."""
        step = self.first_step(problem)
        state, inside, visited = step.state, step.inside, {step.inside.tobytes()}
        while (chosen := step.decide(visited, path)) is not None:
            for column in step.groups.members[chosen].tolist():
                if inside[chosen]:
                    state.remove(column)
                else:
                    state.enter(column)
            inside[chosen] = not inside[chosen]
            visited.add(inside.tobytes())
            step = step.next()
        design, bread = self.pool.design, RootCovariance(step.basis)
        return inside, Estimate(
            design, step.coefficients, bread, step.deviance, step.edf, problem.totals
        )


class Step:
    """The tests of every candidate against one model."""

    def __init__(
        self,
        search: Stepwise,
        problem: Problem,
        state: Factorisation,
        inside: BoolArray,
        base_effects: Array,
        rows: WhitenedRows | None,
    ) -> None:
        self.inside, self.groups = inside, search.groups.given(inside)
        self.search, self.problem = search, problem
        self.state, self.base_effects = state, base_effects
        self.deviance, self.floor = state.deviance, problem.totals.floor
        self.edf = search.base.shape[1] + len(state.active)
        self.df = problem.totals.nobs - self.edf
        self.inverse = state.inverse()
        self.root = search.columns[:, state.active] @ self.inverse
        self.coefficients = search.base @ base_effects + self.root @ state.effects
        self._rows = rows
        self.rows = rows if self.deviance > self.floor else None
        if self.rows is not None:
            self.leverage = self.rows.leverage(self.basis)

    def next(self) -> "Step":
        """Return the step for the model that the factorisation now has."""
        same = self.search, self.problem, self.state, self.inside, self.base_effects
        return Step(*same, self._rows)

    @property
    def basis(self) -> Array:
        return np.hstack([self.search.base, self.root])

    @property
    def outside(self) -> Array:
        """Each column less its fit in this model, as a coefficient vector."""
        return self.search.columns - self.root @ self.state.table[: len(self.state.active), :-1]

    @property
    def may_enter(self) -> IntArray:
        return self.groups.with_columns(self.search.pool.may_enter(self.inside))

    def decide(self, visited: set[bytes], path: SearchPath | None) -> int | None:
        """Return the candidate that leaves or, failing that, the one that enters."""
        search, pool, inside = self.search, self.search.pool, self.inside
        tests: dict[str, float] = {}
        shown, chosen = pool.describe(None, np.nan, np.nan), None
        leaving = self.groups.with_columns(pool.may_leave(inside))
        for sign, rule, free, test_each in (
            (-1, search.removal, leaving[~search.keep[leaving]], self._removals),
            (1, search.entry, self.may_enter, self.entries),
        ):
            if chosen is not None or not free.size or self.df <= 0:
                continue
            free, evidence = test_each(free)
            merit = sign * rule.merit(evidence, self.problem)
            if path is not None:
                statistic, pvalue = evidence.shown(self.deviance > self.floor)
                labels = map(pool.labels.__getitem__, free)
                tests |= dict(zip(labels, statistic.tolist(), strict=True))
            # No model is entered twice, so the search ends whatever the covariance or the rules.
            for place in np.argsort(-merit, kind="stable"):
                after = inside.copy()
                after[free[place]] ^= True
                if after.tobytes() not in visited:
                    if path is not None:
                        shown = pool.describe(free[place], statistic[place], pvalue[place])
                    chosen = int(free[place]) if merit[place] > 0 else None
                    break
        if path is not None:
            decision = "end"
            if chosen is not None:
                decision = f"{'drop' if inside[chosen] else 'add'} {pool.labels[chosen]}"
            columns = search.entry.columns(self.deviance, self.edf, self.problem)
            path.add(**columns, **shown, decision=decision)
            path.tests.append(tests)
        return chosen

    def _df_denom(self, df: Any) -> Any:
        return self.search.cov_type.df_inference(self.problem.loss.df(df))

    def _removals(self, free: IntArray) -> tuple[IntArray, Evidence]:
        search, state = self.search, self.state
        position = np.zeros(search.columns.shape[1], dtype=int)
        position[state.active] = np.arange(len(state.active))
        gains, chi_squares = self._removal_statistics(
            [position[self.groups.members[chosen]] for chosen in free]
        )
        sizes, df_denom = self.groups.sizes[free], self._df_denom(self.df)
        return free, Evidence(
            chi_squares / sizes, sizes, df_denom, self.deviance, self.deviance + gains, self.edf
        )

    def _removal_statistics(self, groups: list[IntArray]) -> tuple[Array, Array]:
        """Return what the loss of each group adds to the deviance, and its chi-square."""
        tested = self.inverse, self.state.effects, groups
        gains = quadratic_forms(*tested, None)
        if self.rows is None:
            return gains, gains / self.problem.loss.scale(max(self.deviance, self.floor), self.df)
        return gains, self.rows.removals(
            self.root, *tested, self.coefficients, self.leverage, self.edf
        )

    def entries(self, free: IntArray) -> tuple[IntArray, Evidence]:
        rest = self.state.residuals
        gains = np.empty(free.size)
        for size in np.unique(self.groups.sizes[free]):
            alike = self.groups.sizes[free] == size
            groups = rest.T[np.transpose([self.groups.members[chosen] for chosen in free[alike]])]
            gains[alike] = added_gains(groups, rest[:, -1], RANK_TOLERANCE).sum(axis=0)
        supported = np.isfinite(gains) & (self.groups.sizes[free] < self.df)
        free, sizes = free[supported], self.groups.sizes[free[supported]]
        after, statistic = self._entered(free, gains[supported])
        df_denom = np.broadcast_to(self._df_denom(self.df - sizes), sizes.shape)
        return free, Evidence(statistic, sizes, df_denom, after, self.deviance, self.edf + sizes)

    def _entered(self, free: IntArray, gains: Array) -> tuple[Array, Array]:
        """Return the deviance with each candidate, and its F."""
        sizes, after = self.groups.sizes[free], np.maximum(self.deviance - gains, 0)
        if self.rows is not None:
            return after, self._robust_entries(free, self.rows)
        scale = self.problem.loss.scale(np.maximum(after, self.floor), self.df - sizes)
        return after, gains / sizes / scale

    def _robust_entries(self, free: IntArray, rows: WhitenedRows) -> Array:
        """Return each candidate's Wald F from the residuals of the model that it would make."""
        cov_type, outside = self.search.cov_type, self.outside
        residuals = (rows.response - rows.rows @ self.coefficients)[:, None]
        statistic = np.empty(free.size)
        singles = np.flatnonzero(self.groups.sizes[free] == 1)
        for places in (singles[batch] for batch in rows.batches(singles.size) if batch.size):
            basis = rows.rows @ outside[:, self.groups.firsts[free[places]]]
            basis /= np.linalg.norm(basis, axis=0)
            effects = np.sum(basis * residuals, axis=0)
            left = residuals - basis * effects
            scores = basis * cov_type.inflate(left, self.leverage[:, None] + basis**2)
            least = least_scales(cov_type, basis.T, left.T, self.df - 1)
            variances = np.maximum(cov_type.variances(scores.T, self.df - 1), least)
            statistic[places] = effects**2 / np.maximum(variances, self.floor / self.df)
        for place in np.flatnonzero(self.groups.sizes[free] > 1):
            basis = np.linalg.qr(rows.rows @ outside[:, self.groups.members[free[place]]])[0]
            effects = basis.T @ residuals
            leverage = self.leverage + np.sum(basis**2, axis=1)
            left, df = residuals - basis @ effects, self.df - basis.shape[1]
            meat = cov_type.meat([basis * cov_type.inflate(left, leverage[:, None])], rows.nobs, df)
            statistic[place] = np.nan_to_num(Contrasts(effects[:, 0], matrix_root(meat)).wald()[0])
            if least := least_scales(cov_type, basis.T, left.T, df).max():
                statistic[place] = min(statistic[place], np.mean(effects**2) / least)
        return statistic


class RefittedStep(Step):
    """With a family the factorisation gives only the subspaces, and each candidate is refitted."""

    def __init__(
        self,
        search: Stepwise,
        problem: Problem,
        state: Factorisation,
        inside: BoolArray,
        base_effects: Array,
        subspaces: Subspaces,
        near: Array | None = None,
    ) -> None:
        super().__init__(search, problem, state, inside, base_effects, None)
        self.subspaces, self.fit = subspaces, subspaces.fit_one(self.basis, near)
        self.coefficients, self.deviance = self.fit.coefficients, float(self.fit.deviance)

    def next(self) -> Step:
        same = self.search, self.problem, self.state, self.inside, self.base_effects
        return RefittedStep(*same, self.subspaces, self.coefficients)

    def on_working_rows(self) -> Step:
        """Return this step as least squares has it, on the working rows at this fit."""
        design = self.search.pool.design
        working = self.problem.at(design, self.coefficients)
        search = Stepwise(working, design, self.search.options)
        search.keep = self.inside
        return search.first_step(working)

    def _removal_statistics(self, groups: list[IntArray]) -> tuple[Array, Array]:
        search, fit, basis = self.search, self.fit, self.basis
        vectors = np.hstack([np.zeros((len(self.inverse), search.base.shape[1])), self.inverse])
        tried = self.subspaces.fit(
            [without(basis, vectors[group]) for group in groups], fit.coefficients
        )
        gains, design = np.maximum(tried.deviance - self.deviance, 0), search.pool.design
        if search.cov_type.robust:
            working = self.problem.at(design, fit.coefficients)
            return gains, removals_at(working, design, search.cov_type, basis, vectors, groups)
        scale = self.problem.loss.scale(fit.deviance, self.df, fit.pearson)
        return gains, gains / np.maximum(scale, self.floor)

    def bases_with(self, free: IntArray) -> list[Array]:
        """Return the subspace that each candidate would make."""
        basis, outside = self.basis, self.outside
        return [np.hstack([basis, outside[:, self.groups.members[chosen]]]) for chosen in free]

    def entry_statistics(self, before: Any, tried: Fits, sizes: Any) -> Array:
        """Return the F of each fit with a candidate, from the deviance before."""
        after = np.minimum(tried.deviance, before)
        scales = self.problem.loss.scale(after, self.df - sizes, tried.pearson)
        return np.asarray((before - after) / sizes / np.maximum(scales, self.floor))

    def _entered(self, free: IntArray, gains: Array) -> tuple[Array, Array]:
        tried = self.subspaces.fit(self.bases_with(free), self.coefficients)
        after = np.minimum(tried.deviance, self.deviance)
        if self.search.cov_type.robust:
            return after, self.on_working_rows()._entered(free, 0 * gains)[1]
        return after, self.entry_statistics(self.deviance, tried, self.groups.sizes[free])
