"""Smith's backward elimination of knots."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from scipy import sparse

from ..basis.design import Design
from ..core.types import Array, BoolArray, IntArray
from ..inference.cov_type import CovType
from ..solve.covariance import RootCovariance
from ..solve.estimate import Estimate
from ..solve.problem import Problem
from ..solve.reweighting import Reweighted
from ..solve.subspaces import Subspaces, without
from .pool import Pool
from .procedure import Outcome, Procedure, SearchPath, Warm
from .robust import WhitenedRows, removals_at
from .rule import Evidence, Rule, quadratic_forms

# Projecting a knot out shortens its neighbours' vectors and costs digits in proportion. At this
# length the search starts afresh from the B-splines left; a refit needs fewer digits than an F.
_SHORTEST, _SHORTEST_IN_REFITS = 1e-4, 1e-10


@dataclass(frozen=True)
class BackwardElimination(Procedure):
    """Removes the weakest knot until all that are left pass the rule."""

    rule: Rule
    cov_type: CovType
    from_pool = True

    def first_design(self, design: Design) -> Design:
        return Pool(design).without_candidates() if self.rule.familywise else design

    def span(self, design: Design) -> Design | None:
        return None if self.cov_type.robust else design

    def prepare(
        self, problem: Problem, design: Design, path: SearchPath | None = None
    ) -> "Elimination":
        """Return the elimination that starts once the knots without data have removed."""
        search = Elimination(problem, design, self)
        while (inside := search.drop_unsupported(path)) is not None:
            search = Elimination(problem, search.pool.design_for(inside), self)
        return search

    def run(
        self, problem: Problem, design: Design, *, rng: Generator, warm: Warm | None = None
    ) -> Outcome:
        if warm is not None:
            search = warm.keep(lambda: self.prepare(warm.problem, design))
            inside, found = search.run(problem, None, _SHORTEST_IN_REFITS)
            if found is not None:
                return Outcome(found)
            return self.run(problem, search.pool.design_for(inside), rng=rng)
        explanation = f"Each step removes the weakest knot if {self.rule.describe()}."
        path = Pool(design).start_path("backward", "backward elimination", explanation, self.rule)
        path.notes += self.rule.caveats(self.cov_type.robust)
        found = None
        while found is None:
            search = self.prepare(problem, design, path)
            inside, found = search.run(problem, path, _SHORTEST)
            design = search.pool.design_for(inside)
        if len(search.pool) and search.start.df_resid <= 0:
            path.notes.append(
                "No knot could be tested, as the pool fits every row exactly; start from fewer "
                "knots, or use fit_stepwise."
            )
        return Outcome(problem.fit(design), path)


class Projected:
    """A least-squares fit that loses knots, in the coordinates of the pool's orthonormal basis.

    There a jump is an inner product with a fixed vector, and forcing it to zero projects that
    vector out of the fit and of the others. Nothing is refitted, and no row is touched.
    """

    def __init__(self, search: "Elimination", problem: Problem) -> None:
        self.search, self.problem, start = search, problem, search.start
        self.root, self.edf, self.floor = start.root, start.edf, start.totals.floor
        self.vectors, self.removed = search.vectors.copy(), list[Array]()
        self._begin()

    def _begin(self) -> None:
        search, problem = self.search, self.problem
        self.effects, self.deviance = np.asarray(search.start.effects), search.start.deviance
        if problem is not search.problem:
            response, remainder = problem.response(search.layout)
            self.effects = response @ search.basis
            self.deviance = remainder + float(np.sum((response - search.basis @ self.effects) ** 2))
        robust = search.cov_type.robust
        self.rows = WhitenedRows(problem, search.pool.design, search.cov_type) if robust else None
        self.leverage = np.zeros(0) if self.rows is None else self.rows.leverage(self.root)

    def removal_statistics(self, groups: list[IntArray], df: float) -> tuple[Array, Array]:
        """Return what the loss of each group of jumps adds to the deviance, and its chi-square."""
        root, vectors, effects = self.root, self.vectors, self.effects
        gains = quadratic_forms(vectors, effects, groups, None)
        if self.rows is None or self.deviance <= self.floor:
            return gains, gains / self.problem.loss.scale(max(self.deviance, self.floor), df)
        return gains, self.rows.removals(
            root, vectors, effects, groups, root @ effects, self.leverage, self.edf
        )

    def remove(self, group: IntArray, place: int, gain: float) -> None:
        """Drop the group at this place in the last call of `removal_statistics`."""
        basis = self._project(group)
        self.effects = self.effects - (basis @ self.effects) @ basis
        self.deviance = self.deviance + gain
        if self.rows is not None:
            self.leverage = self.leverage - self.rows.leverage(self.root @ basis.T)

    def _project(self, group: IntArray) -> Array:
        leaving = self.vectors[group]
        if len(leaving) == 1:
            basis = leaving / np.linalg.norm(leaving)
        else:
            basis = np.linalg.qr(leaving.T)[0].T
        for direction in basis:
            self.vectors -= np.einsum("ij,j->i", self.vectors, direction)[:, None] * direction
        self.edf -= len(basis)
        self.removed.extend(basis)
        return np.asarray(basis)

    def estimate(self) -> Estimate:
        root, start = self.root, self.search.start
        directions = np.reshape(self.removed, (len(self.removed), self.effects.size))
        bread = RootCovariance(root - (root @ directions.T) @ directions)
        return Estimate(
            start.design, root @ self.effects, bread, self.deviance, self.edf, start.totals
        )


class Refitted(Projected):
    """With a family the projections give only the subspaces, and each candidate is refitted."""

    problem: Reweighted

    def _begin(self) -> None:
        self.subspaces = Subspaces(self.problem, self.search.pool.design)
        self.effects = np.asarray(self.search.start.effects)
        self.fit = self.subspaces.fit_one(self.root, self.search.start.coefficients)
        self.deviance = float(self.fit.deviance)

    def removal_statistics(self, groups: list[IntArray], df: float) -> tuple[Array, Array]:
        search, fit, size = self.search, self.fit, self.root.shape[1]
        inside = without(np.eye(size), np.reshape(self.removed, (len(self.removed), size)))
        basis, vectors = self.root @ inside, self.vectors @ inside
        self.tried = self.subspaces.fit(
            [without(basis, vectors[group]) for group in groups], fit.coefficients
        )
        gains = np.maximum(self.tried.deviance - self.deviance, 0)
        if search.cov_type.robust:
            working = self.problem.at(search.pool.design, fit.coefficients)
            return gains, removals_at(
                working, search.pool.design, search.cov_type, basis, vectors, groups
            )
        scale = self.problem.loss.scale(fit.deviance, df, fit.pearson)
        return gains, gains / np.maximum(scale, self.floor)

    def remove(self, group: IntArray, place: int, gain: float) -> None:
        self._project(group)
        self.fit = self.tried.take(place)
        self.deviance = float(self.fit.deviance)

    def estimate(self) -> Estimate:
        return replace(super().estimate(), coefficients=self.fit.coefficients)


class Elimination:
    """The work on one design that does not depend on the response, and the steps for any."""

    def __init__(self, problem: Problem, design: Design, options: BackwardElimination) -> None:
        self.pool, self.rule, self.cov_type = Pool(design), options.rule, options.cov_type
        self.problem, self.start = problem, problem.at_start.fit(design)
        self.layout, self.basis = problem.at_start.layout, problem.at_start.orthonormal(self.start)
        rows, self.groups = self.pool.jumps()
        if rows.shape[0]:
            rows = sparse.diags_array(1 / abs(rows).max(axis=1).toarray().ravel()) @ rows
        self.rows = rows
        vectors = rows @ self.start.root
        lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
        self.vectors = vectors / np.where(lengths > 0, lengths, 1)

    def drop_unsupported(self, path: SearchPath | None) -> BoolArray | None:
        """Remove a knot whose jump the data do not determine, if there is one."""
        inside = np.ones(len(self.pool), dtype=bool)
        # Between two flat ends, a lone knot can have no jump.
        can_jump = abs(self.rows @ self.pool.design.restriction).sum(axis=1) > 1e-10
        estimable = self.start.null.estimable(self.rows) & can_jump
        if estimable.all():
            return None
        # Such a knot cannot leave while a supported one depends on it.
        members = self.groups.members
        undetermined = [c for c in self.pool.may_leave(inside) if not estimable[members[c]].all()]
        if not undetermined:
            return None
        null = self.start.null
        null_lengths = (
            np.linalg.norm(self.rows @ (null.directions * null.units[:, None]), axis=1) + ~can_jump
        )
        chosen = max(undetermined, key=lambda c: round(np.log(null_lengths[members[c]].max()), 6))
        if path is not None:
            path.add(
                **self.rule.columns(
                    self.problem.fit(self.pool.design).deviance, self.start.edf, self.problem
                ),
                **self.pool.describe(chosen, np.nan, np.nan),
                decision=f"{self._decision(chosen)} (no data)",
            )
            path.tests.append({})
        inside[chosen] = False
        return inside

    def run(
        self, problem: Problem, path: SearchPath | None, shortest: float
    ) -> tuple[BoolArray, Estimate | None]:
        """Return the knots that stay for this response, and their fit in the pool's B-splines.

        There is no fit if it stops early, with a vector shorter than `shortest`.
        """
        fit = (Projected if problem.linear else Refitted)(self, problem)
        inside, vectors, floor = np.ones(len(self.pool), dtype=bool), fit.vectors, fit.floor
        while True:
            deviance, edf = fit.deviance, fit.edf
            live, df = self.groups.given(inside), self.start.totals.nobs - edf
            removable = live.with_columns(self.pool.may_leave(inside))
            model = {} if path is None else self.rule.columns(float(deviance), edf, problem)
            if not removable.size or df <= 0:
                if path is not None:
                    path.add(**model, **self.pool.describe(None, np.nan, np.nan), decision="end")
                break
            lengths = np.einsum("ij,ij->i", vectors, vectors)[live.firsts[removable]]
            if lengths.min() < shortest**2 and not inside.all():
                return inside, None

            groups, sizes = [live.members[chosen] for chosen in removable], live.sizes[removable]
            gains, chi_squares = fit.removal_statistics(groups, df)
            df_denom = self.cov_type.df_inference(problem.loss.df(df))
            statistics = chi_squares / sizes
            evidence = Evidence(statistics, sizes, df_denom, deviance, deviance + gains, edf)
            merit = self.rule.merit(evidence, problem)
            weakest = int(np.argmin(merit))
            chosen, stays = int(removable[weakest]), merit[weakest] >= 0
            if path is not None:
                shown, pvalues = evidence.shown(deviance > floor)
                test = self.pool.describe(chosen, shown[weakest], pvalues[weakest])
                path.add(**model, **test, decision="end" if stays else self._decision(chosen))
                labels = map(self.pool.labels.__getitem__, removable.tolist())
                path.tests.append(dict(zip(labels, shown.tolist(), strict=True)))
            if stays:
                break
            fit.remove(groups[weakest], weakest, gains[weakest])
            inside[chosen] = False
        return inside, fit.estimate()

    def _decision(self, chosen: int) -> str:
        candidate = self.pool.candidates[chosen]
        assert candidate.plus is not None
        (margin, *others), column = candidate.plus.spline.margins, candidate.columns[0]
        power = candidate.plus.powers[column, 0]
        if others or power == margin.space.degree:
            return f"drop {self.pool.labels[chosen]}"
        if len(self.pool.design.spline_terms) > 1:
            return f"drop {candidate.name}"
        return f"raise {margin.knot_labels[candidate.plus.knots[column, 0]]} to C{power}"
