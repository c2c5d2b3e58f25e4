"""Smith's backward elimination of knots."""

import numpy as np
from scipy import sparse

from ..basis.design import Design
from ..core.types import BoolArray
from ..inference.sandwich import ErrorModel
from ..solve.least_squares import Solution
from ..solve.problem import Problem
from .path import SearchPath
from .pool import Outcome, Pool, record_step
from .robust import WhitenedRows
from .rule import Evidence, Rule, noise_floor, quadratic_forms

# Projecting a knot out shortens its neighbours' vectors and costs digits in proportion. At this
# loss the search starts afresh from the B-splines of the knots that are left.
_DIGITS_KEPT = 1e-4


def eliminate(
    problem: Problem, design: Design, rule: Rule, errors: ErrorModel
) -> tuple[Design, SearchPath]:
    """Remove the weakest knot until all that are left pass the rule."""
    path = SearchPath(
        "backward",
        "Backward elimination",
        "knots",
        f"Each step removes the weakest knot if {rule.describe()}.",
        threshold=rule.threshold,
    )
    while True:
        search = supported_part(problem, design, rule, errors, path)
        outcome = search.run(problem, path, _DIGITS_KEPT)
        design = search.pool.design_for(outcome.inside)
        if outcome.finished:
            if len(search.pool) and search.solution.rank >= problem.totals.nobs:
                path.notes.append(
                    "No knot could be tested, as the pool fits every row exactly; "
                    "start from fewer knots, or use fit_stepwise."
                )
            return design, path


def supported_part(
    problem: Problem, design: Design, rule: Rule, errors: ErrorModel, path: SearchPath | None
) -> "Elimination":
    """Return the elimination that starts once the knots without data have gone."""
    search = Elimination(problem, design, rule, errors)
    while (inside := search.drop_unsupported(path)) is not None:
        search = Elimination(problem, search.pool.design_for(inside), rule, errors)
    return search


class Elimination:
    """Elimination from one design, in the coordinates of its orthonormal basis.

    There a jump is an inner product with a fixed vector, and forcing it to zero projects that
    vector out of the fit and of the others. Nothing is refitted, and no row is touched.
    """

    def __init__(self, problem: Problem, design: Design, rule: Rule, errors: ErrorModel) -> None:
        self.pool, self.rule, self.errors = Pool(design), rule, errors
        self.solution: Solution = problem.solve(design)
        self.totals = problem.totals
        parts, self.members = [sparse.csr_array((0, design.size))], []
        for plus in self.pool.splines:
            rows, members = plus.rows(plus.knotted, local=design.lends_constant(plus.terms[0]))
            self.members += list(members + sum(part.shape[0] for part in parts))
            parts.append(rows)
        rows = sparse.vstack(parts, format="csr")
        if rows.shape[0]:
            rows = sparse.diags_array(1 / abs(rows).max(axis=1).toarray().ravel()) @ rows
        self.rows = rows
        self.sizes = np.array([members.size for members in self.members], dtype=int)
        self.firsts = np.array([members[0] for members in self.members], dtype=int)
        vectors = rows @ self.solution.root
        lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
        self.vectors = vectors / np.where(lengths > 0, lengths, 1)

    def drop_unsupported(self, path: SearchPath | None) -> BoolArray | None:
        """Remove a knot whose jump the data do not determine, if there is one."""
        inside = np.ones(len(self.pool), dtype=bool)
        estimable = self.solution.null.estimable(self.rows)
        if estimable.all():
            return None
        # Such a knot may be held in by a supported one, which must then wait its turn.
        loose = [c for c in self.pool.may_leave(inside) if not estimable[self.members[c]].all()]
        if not loose:
            return None
        null = self.solution.null
        reach = np.linalg.norm(self.rows @ (null.directions * null.units[:, None]), axis=1)
        chosen = max(loose, key=lambda c: round(np.log(reach[self.members[c]].max()), 6))
        decision = f"{self._verb(chosen)} (no data)"
        self._record(path, chosen, self.solution.ssr, self.solution.rank, decision)
        if path is not None:
            path.tests.append({})
        inside[chosen] = False
        return inside

    def run(self, problem: Problem, path: SearchPath | None, digits: float) -> Outcome:
        """Eliminate for this problem's response, until the end or until `digits` are lost."""
        root, design = self.solution.root, self.pool.design
        effects, ssr = self.solution.effects_of(*problem.response(design))
        inside, vectors = np.ones(len(self.pool), dtype=bool), self.vectors.copy()
        edf, floor = self.solution.rank, noise_floor(self.totals)
        rows = (
            WhitenedRows(design, problem.source.whole(), self.errors)
            if self.errors.robust
            else None
        )
        leverage = np.zeros(0) if rows is None else rows.leverage(root)
        while True:
            free, df = self.pool.may_leave(inside), self.totals.nobs - edf
            if not free.size or df <= 0:
                self._record(path, None, ssr, edf, "end")
                return Outcome(inside, root @ effects, finished=True)
            lengths = np.einsum("ij,ij->i", vectors, vectors)[self.firsts[free]]
            if lengths.min() < digits**2 and not inside.all():
                return Outcome(inside, root @ effects, finished=False)

            groups = [self.members[chosen] for chosen in free]
            gains = quadratic_forms(vectors, effects, groups, None)
            statistic = gains / self.sizes[free] / (max(ssr, floor) / df)
            if rows is not None and ssr > floor:
                covariance = rows.covariance(root, root @ effects, leverage, edf)
                statistic = quadratic_forms(vectors, effects, groups, covariance) / self.sizes[free]
            df_denom = self.errors.df_inference(df)
            evidence = Evidence(statistic, self.sizes[free], df_denom, ssr, ssr + gains, edf)
            merit = self.rule.merit(evidence, self.totals)
            weakest = int(np.argmin(merit))
            chosen, stays = int(free[weakest]), merit[weakest] >= 0
            if path is not None:
                shown = statistic if ssr > floor else np.full(free.size, np.nan)
                pvalue = evidence.pvalue[weakest] if ssr > floor else np.nan
                decision = "end" if stays else self._verb(chosen)
                self._record(path, chosen, ssr, edf, decision, shown[weakest], pvalue)
                labels = map(self.pool.labels.__getitem__, free.tolist())
                path.tests.append(dict(zip(labels, shown.tolist(), strict=True)))
            if stays:
                return Outcome(inside, root @ effects, finished=True)

            leaving = vectors[self.members[chosen]]
            basis = (
                leaving / np.linalg.norm(leaving)
                if len(leaving) == 1
                else np.linalg.qr(leaving.T)[0].T
            )
            for direction in basis:
                vectors -= np.einsum("ij,j->i", vectors, direction)[:, None] * direction
                effects = effects - (effects @ direction) * direction
            if rows is not None:
                leverage = leverage - rows.leverage(root @ basis.T)
            inside[chosen], ssr, edf = False, ssr + gains[weakest], edf - len(basis)

    def _verb(self, chosen: int) -> str:
        candidate = self.pool.candidates[chosen]
        assert candidate.plus is not None
        (margin, *others), column = candidate.plus.spline.margins, candidate.columns[0]
        power = candidate.plus.powers[column, 0]
        if others or power == margin.space.degree:
            return f"drop {self.pool.labels[chosen]}"
        if len(self.pool.design.spline_terms) > 1:
            return f"drop {candidate.name}"
        return f"raise {margin.knot_labels[candidate.plus.knots[column, 0]]} to C{power}"

    def _record(
        self,
        path: SearchPath | None,
        chosen: int | None,
        ssr: float,
        edf: int,
        decision: str,
        statistic: float = np.nan,
        pvalue: float = np.nan,
    ) -> None:
        if path is not None:
            model = self.rule.columns(float(ssr), edf, self.totals)
            candidate = None if chosen is None else self.pool.candidates[chosen]
            record_step(path, model, candidate, statistic, pvalue, decision)
