"""Stepwise selection: candidates enter and leave, and a QR factorisation is updated."""

from typing import Any

import numpy as np
from scipy import linalg

from ..basis.design import Design
from ..core.types import Array, BoolArray, IntArray
from ..inference.contrasts import Contrasts
from ..inference.covariance import matrix_root
from ..inference.sandwich import ErrorModel
from ..solve.compression import embed
from ..solve.least_squares import column_units
from ..solve.problem import Problem
from .path import SearchPath
from .pool import Outcome, Pool, record_step
from .robust import WhitenedRows
from .rule import Evidence, Rule, noise_floor, quadratic_forms

# A column with less than this share of its size outside the model adds only rounding error.
_SUPPORT = 1e-11
_CANDIDATES_AT_ONCE = 32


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
    def ssr(self) -> float:
        return self.remainder + float(self.residuals[:, -1] @ self.residuals[:, -1])

    @property
    def effects(self) -> Array:
        return self.table[: len(self.active), -1]

    def inverse(self) -> Array:
        size = len(self.active)
        return np.asarray(linalg.solve_triangular(self.table[:size, self.active], np.eye(size)))

    def enter(self, column: int) -> None:
        below = self.residuals
        mirror = below[:, column].copy()
        mirror[0] += np.copysign(np.linalg.norm(mirror), mirror[0])
        below -= np.outer(mirror, np.einsum("i,ij->j", mirror, below) * (2 / (mirror @ mirror)))
        below[1:, column] = 0
        self.active.append(column)

    def remove(self, column: int) -> None:
        start, stop = self.active.index(column), len(self.active)
        self.active.remove(column)
        if start < stop - 1:
            rotation = np.linalg.qr(self.table[start:stop, self.active[start:]], "complete")[0]
            self.table[start:stop] = rotation.T @ self.table[start:stop]


class Stepwise:
    """A search that starts from the terms that must stay, with the candidates in `keep`."""

    def __init__(
        self,
        problem: Problem,
        pool: Pool,
        keep: BoolArray,
        rules: tuple[Rule, Rule],
        errors: ErrorModel,
    ) -> None:
        self.pool, self.keep, self.errors = pool, keep, errors
        self.entry, self.removal = rules
        rows, self.totals = problem.reduced(pool.design).rows, problem.totals
        base = pool.design_for(np.zeros(len(pool), dtype=bool))
        self.base = np.zeros((pool.design.size, 0))
        if base.names:
            self.base = embed(base, pool.design) @ problem.solve(base).root
        self.base_basis = rows @ self.base
        columns, self.members = pool.columns()
        columns /= np.abs(columns).max(axis=0, initial=np.finfo(float).tiny)
        columns /= np.linalg.norm(columns / column_units(pool.design, rows)[:, None], axis=0)
        # Once leaves a trace of the base as large as rounding, which matters beside a small rest.
        for _ in range(2):
            columns = columns - self.base @ (self.base_basis.T @ (rows @ columns))
        self.columns = columns
        self.basis, self.triangle = np.linalg.qr(rows @ columns)
        self.sizes = np.array([members.size for members in self.members], dtype=int)
        self.firsts = np.array([members[0] for members in self.members], dtype=int)

    def first_step(self, problem: Problem) -> "Step":
        """Return the model with just the candidates in `keep`, for this problem's response."""
        response, remainder = problem.response(self.pool.design)
        base_effects = response @ self.base_basis
        response = response - self.base_basis @ base_effects
        effects = response @ self.basis
        remainder += float(np.sum((response - self.basis @ effects) ** 2))
        state = Factorisation(np.column_stack([self.triangle, effects]), remainder)
        for chosen in np.flatnonzero(self.keep):
            for column in self.members[chosen].tolist():
                if np.linalg.norm(state.residuals[:, column]) > _SUPPORT:
                    state.enter(column)
        robust = self.errors.robust
        rows = (
            WhitenedRows(self.pool.design, problem.source.whole(), self.errors) if robust else None
        )
        return Step(self, state, base_effects, rows)

    def run(self, problem: Problem, path: SearchPath | None) -> Outcome:
        step, inside = self.first_step(problem), self.keep.copy()
        state, rows, visited = step.state, step.rows, {inside.tobytes()}
        while (chosen := step.decide(inside, visited, path)) is not None:
            for column in self.members[chosen].tolist():
                (state.remove if inside[chosen] else state.enter)(column)
            inside[chosen] = not inside[chosen]
            visited.add(inside.tobytes())
            step = Step(self, state, step.base_effects, rows)
        return Outcome(inside, step.coefficients, finished=True)


class Step:
    """The tests of every candidate against one model."""

    def __init__(
        self, search: Stepwise, state: Factorisation, base_effects: Array, rows: WhitenedRows | None
    ) -> None:
        self.search, self.state, self.base_effects = search, state, base_effects
        self.ssr, self.floor = state.ssr, noise_floor(search.totals)
        self.edf = search.base.shape[1] + len(state.active)
        self.df = search.totals.nobs - self.edf
        self.inverse = state.inverse()
        self.root = search.columns[:, state.active] @ self.inverse
        self.coefficients = search.base @ base_effects + self.root @ state.effects
        self.rows = rows if self.ssr > self.floor else None
        if self.rows is not None:
            self.leverage = self.rows.leverage(np.hstack([search.base, self.root]))

    @property
    def outside(self) -> Array:
        """Each column less its fit in this model, as a coefficient vector."""
        return self.search.columns - self.root @ self.state.table[: len(self.state.active), :-1]

    def decide(self, inside: BoolArray, visited: set[bytes], path: SearchPath | None) -> int | None:
        """Return the candidate that leaves or, failing that, the one that enters."""
        search, pool = self.search, self.search.pool
        tests: dict[str, float] = {}
        shown: tuple[Any, Any, Any] = None, np.nan, np.nan
        chosen = None
        leaving = pool.may_leave(inside)
        for sign, rule, free, weigh in (
            (-1, search.removal, leaving[~search.keep[leaving]], self._removals),
            (1, search.entry, pool.may_enter(inside), self.entries),
        ):
            if chosen is not None or not free.size or self.df <= 0:
                continue
            free, evidence = weigh(free)
            merit = sign * rule.merit(evidence, search.totals)
            statistic = evidence.statistic * (1 if self.ssr > self.floor else np.nan)
            if path is not None:
                tests |= dict(
                    zip(map(pool.labels.__getitem__, free), statistic.tolist(), strict=True)
                )
            # No model is entered twice, so the search ends whatever the covariance or the rules.
            for place in np.argsort(-merit, kind="stable"):
                after = inside.copy()
                after[free[place]] ^= True
                if after.tobytes() not in visited:
                    if path is not None:
                        pvalue = evidence.pvalue[place] + 0 * statistic[place]
                        shown = pool.candidates[free[place]], statistic[place], pvalue
                    chosen = int(free[place]) if merit[place] > 0 else None
                    break
        if path is not None:
            decision = "end"
            if chosen is not None:
                decision = f"{'drop' if inside[chosen] else 'add'} {pool.labels[chosen]}"
            columns = search.entry.columns(self.ssr, self.edf, search.totals)
            record_step(path, columns, *shown, decision)
            path.tests.append(tests)
        return chosen

    def _removals(self, free: IntArray) -> tuple[IntArray, Evidence]:
        search, state = self.search, self.state
        position = np.zeros(search.columns.shape[1], dtype=int)
        position[state.active] = np.arange(len(state.active))
        groups = [position[search.members[chosen]] for chosen in free]
        gains = quadratic_forms(self.inverse, state.effects, groups, None)
        statistic = gains / (max(self.ssr, self.floor) / self.df)
        if self.rows is not None:
            covariance = self.rows.covariance(self.root, self.coefficients, self.leverage, self.edf)
            statistic = quadratic_forms(self.inverse, state.effects, groups, covariance)
        sizes, df_denom = search.sizes[free], search.errors.df_inference(self.df)
        return free, Evidence(
            statistic / sizes, sizes, df_denom, self.ssr, self.ssr + gains, self.edf
        )

    def entries(self, free: IntArray) -> tuple[IntArray, Evidence]:
        search, rest = self.search, self.state.residuals
        columns = rest[:, search.firsts[free]]
        weakest = np.linalg.norm(columns, axis=0)
        gains = (rest[:, -1] @ columns / np.maximum(weakest, _SUPPORT)) ** 2
        for place in np.flatnonzero(search.sizes[free] > 1):
            group = rest[:, search.members[free[place]]]
            basis, strengths, _ = np.linalg.svd(group, full_matrices=False)
            weakest[place] = strengths[-1] if strengths.size == group.shape[1] else 0
            gains[place] = np.sum((rest[:, -1] @ basis) ** 2)
        supported = (weakest > _SUPPORT) & (search.sizes[free] < self.df)
        free, gains = free[supported], gains[supported]
        sizes, after = search.sizes[free], np.maximum(self.ssr - gains, 0)
        statistic = gains / sizes / (np.maximum(after, self.floor) / (self.df - sizes))
        if self.rows is not None:
            statistic = self._robust_entries(free, self.rows)
        df_denom = np.array([search.errors.df_inference(df) for df in self.df - sizes])
        return free, Evidence(statistic, sizes, df_denom, after, self.ssr, self.edf + sizes)

    def _robust_entries(self, free: IntArray, rows: WhitenedRows) -> Array:
        """Return each candidate's Wald F from the residuals of the model that it would make."""
        search, errors, outside = self.search, self.search.errors, self.outside
        residuals = (rows.response - rows.rows @ self.coefficients)[:, None]
        statistic = np.empty(free.size)
        singles = np.flatnonzero(search.sizes[free] == 1)
        step = max(1, min(_CANDIDATES_AT_ONCE, (1 << 22) // rows.nobs))
        for start in range(0, singles.size, step):
            places = singles[start : start + step]
            basis = rows.rows @ outside[:, search.firsts[free[places]]]
            basis /= np.linalg.norm(basis, axis=0)
            effects = np.sum(basis * residuals, axis=0)
            left = errors.inflate(residuals - basis * effects, self.leverage[:, None] + basis**2)
            variances = errors.variances((basis * left).T, self.df - 1)
            statistic[places] = effects**2 / np.maximum(variances, self.floor / self.df)
        for place in np.flatnonzero(search.sizes[free] > 1):
            basis = np.linalg.qr(rows.rows @ outside[:, search.members[free[place]]])[0]
            effects = basis.T @ residuals
            leverage = self.leverage + np.sum(basis**2, axis=1)
            left = errors.inflate(residuals - basis @ effects, leverage[:, None])
            meat = errors.meat([basis * left], rows.nobs, self.df - basis.shape[1])
            statistic[place] = np.nan_to_num(Contrasts(effects[:, 0], matrix_root(meat)).wald()[0])
        return statistic


def select_stepwise(
    problem: Problem, pool: Pool, keep: BoolArray, rules: tuple[Rule, Rule], errors: ErrorModel
) -> tuple[Design, SearchPath]:
    entry, removal = rules
    path = SearchPath(
        "stepwise",
        "Stepwise selection",
        "terms" if pool.everything else "knots",
        f"Each step drops the weakest candidate if {removal.describe()}, or else adds the "
        f"strongest if {entry.describe(passing=True)}. SSE and MSE are those before the step.",
        threshold=entry.threshold,
    )
    return pool.design_for(
        Stepwise(problem, pool, keep, rules, errors).run(problem, path).inside
    ), path
