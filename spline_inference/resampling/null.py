"""What the searches find when there is no knot."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..basis.design import Design
from ..core.checks import Faults, generator
from ..core.errors import NotApplicableError
from ..core.progress import progress_bar
from ..core.types import Array
from ..inference.contrasts import HypothesisTest
from ..inference.cov_type import CovType
from ..inference.working import Serial, has_few_df, least_scales
from ..selection.backward import BackwardElimination, Elimination
from ..selection.procedure import SearchPath
from ..selection.robust import WhitenedRows
from ..selection.rule import Rule
from ..selection.stepwise import RefittedStep, Stepwise
from ..solve.problem import Problem
from ..solve.subspaces import without
from .family_draws import FamilyNull, NullDraws, draws_from_family

_ENTRIES = 1 << 18
# Knots that test_any_knot places: a finer grid would hardly raise the largest F.
FINE_POOL = 50
# A threshold that nothing reaches, so that elimination runs to its end.
NEVER = Rule("F", np.inf)


@dataclass(frozen=True)
class AnyKnotTest(HypothesisTest):
    """The largest F among the candidates, with a p-value that allows for taking the largest.

    Attributes
    ----------
    knot : float, date or pair
        Where that F is.
    candidates, draws : int
        How many were searched, and how many samples were simulated under the null.
    """

    knot: object
    candidates: int
    draws: int

    def __str__(self) -> str:
        return (
            f"Null: {self.null}\nLargest F of {self.candidates} = {self.statistic:.6g} at "
            f"{self.knot}, p = {self.pvalue:.4g} from {self.draws} simulations"
        )


def _batches(draws: int, entries: int, statistics: Callable[[int], Array]) -> Array:
    step, found = max(1, _ENTRIES // max(entries, 1)), []
    with progress_bar("Simulating the null") as advance:
        for start in range(0, draws, step):
            found.append(statistics(min(step, draws - start)))
            advance(start / draws)
    return np.concatenate(found)


class _WildNull:
    """Residuals of the model without the candidates, with random signs, on whitened rows.

    HAC's multipliers would keep only part of a correlation, so an AR(1) is taken out first, and
    put back after.
    """

    def __init__(self, problem: Problem, design: Design, base: Array, cov_type: CovType) -> None:
        self.problem, self.cov_type = problem, cov_type
        self.rows = WhitenedRows(problem, design, cov_type)
        self.base = self.rows.rows @ base
        self.leverage = np.sum(self.base**2, axis=1)
        residuals = self.rows.response - self.base @ (self.rows.response @ self.base)
        # Divide by sqrt(1 - leverage) to restore the variance, or by 1 - leverage under HC3.
        power = 1 if cov_type.name == "HC3" and cov_type.needs_leverage else 0.5
        self.residuals = residuals / np.maximum(1 - self.leverage, 1e-10) ** power
        self.rho = 0.0
        if cov_type.lag_weights is not None:
            self.rho = Serial().bias_corrected_rho(residuals, self.base.shape[1])
            self.residuals = Serial().whitened(self.residuals, self.rho)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        drawn = self.residuals * self.cov_type.multipliers(count, self.residuals.size, rng)
        drawn = Serial().coloured(drawn[None], self.rho) if self.rho else drawn
        return np.asarray(drawn - (drawn @ self.base) @ self.base.T)

    def problems(self, count: int, rng: np.random.Generator) -> Iterator[Problem]:
        return map(self.problem.with_endog, map(self.problem.colour, self.draw(count, rng)))


class LargestF:
    """The first step of stepwise selection: each candidate added alone."""

    def __init__(self, search: Stepwise, problem: Problem) -> None:
        self.search, self.problem, self.cov_type = search, problem, search.cov_type
        self.step = search.first_step(problem)
        self.free, self.evidence = self.step.entries(self.step.may_enter)
        if not self.free.size:
            raise NotApplicableError(
                "No candidate knot can be tested on these data; give a spline term, as in "
                "bspline(x, degree=1), with knots among the x and more rows than coefficients."
            )

    def test(self, draws: int, rng: np.random.Generator) -> AnyKnotTest:
        best = int(np.argmax(self.evidence.statistic))
        statistic = exceeded = np.nan
        if self.step.deviance > self.step.floor:
            statistic = self.evidence.statistic[best]
        if np.isfinite(statistic):
            exceeded = float(np.sum(self.simulate(draws, rng) >= statistic))
        terms = dict.fromkeys(self.search.pool.candidates[number].term for number in self.free)
        has_several_splines = len(self.search.pool.design.spline_terms) > 1
        where = f" in {' or '.join(terms)}" if has_several_splines else ""
        return AnyKnotTest(
            float(statistic),
            float((1 + exceeded) / (1 + draws)),
            float(self.evidence.df_num[best]),
            float(self.evidence.df_denom[best]),
            "there is no knot" + where,
            self.search.pool.candidates[self.free[best]].knot,
            self.free.size,
            draws,
        )

    def simulate(self, draws: int, rng: np.random.Generator) -> Array:
        if not isinstance(step := self.step, RefittedStep):
            return self._wild(draws, rng) if self.cov_type.robust else self._normal(draws, rng)
        if not draws_from_family(self.problem, self.cov_type):
            linear = step.on_working_rows()
            return LargestF(linear.search, linear.problem).simulate(draws, rng)
        return self._from_family(step, draws, rng)

    def _from_family(self, step: RefittedStep, draws: int, rng: np.random.Generator) -> Array:
        null = FamilyNull(self.problem, self.search.pool.design, step.basis)
        bases, sizes = step.bases_with(self.free), self.evidence.df_num

        def largest(count: int) -> Array:
            before, tried = NullDraws(null, count, rng).fits(bases)
            statistics = map(partial(step.entry_statistics, before.deviance), tried, sizes)
            return np.asarray(np.max(list(statistics), axis=0))

        return _batches(draws, self.problem.totals.nobs * (step.edf + 4), largest)

    def _normal(self, draws: int, rng: np.random.Generator) -> Array:
        """Exact for normal errors: only their coordinates along the candidates matter."""
        rest, df, sizes = self.step.state.residuals, self.step.df, self.evidence.df_num
        members = self.step.groups.members
        bases = np.hstack([np.linalg.qr(rest[:, members[c]])[0] for c in self.free])
        _, singular_values, directions = np.linalg.svd(bases, full_matrices=False)
        loadings = (singular_values[:, None] * directions)[:df]

        def largest(count: int) -> Array:
            normals = rng.standard_normal((count, len(loadings)))
            total = np.sum(normals**2, axis=1) + rng.gamma((df - len(loadings)) / 2, 2, count)
            gains = np.add.reduceat((normals @ loadings) ** 2, np.cumsum(sizes) - sizes, axis=1)
            scales = 1 if self.problem.loss.fixed_scale else (total[:, None] - gains) / (df - sizes)
            return np.asarray(np.max(gains / sizes / scales, axis=1))

        return _batches(draws, loadings.shape[1], largest)

    def _wild(self, draws: int, rng: np.random.Generator) -> Array:
        search, step, cov_type = self.search, self.step, self.cov_type
        null = _WildNull(
            self.problem, search.pool.design, np.hstack([search.base, step.root]), cov_type
        )
        if (self.evidence.df_num > 1).any():

            def refitted(count: int) -> Array:
                steps = map(search.first_step, null.problems(count, rng))
                return np.array(
                    [first_step.entries(self.free)[1].statistic.max() for first_step in steps]
                )

            return _batches(draws, _ENTRIES // 20, refitted)

        columns = (null.rows.rows @ step.outside[:, step.groups.firsts[self.free]]).T
        columns /= np.linalg.norm(columns, axis=1, keepdims=True)
        scaled = cov_type.inflate(columns, null.leverage + columns**2)
        few_df, df = has_few_df(cov_type, columns), step.df - 1

        def largest(count: int) -> Array:
            drawn = null.draw(count, rng)
            effects = drawn @ columns.T
            if cov_type.correlated:
                left = drawn[:, None] - effects[:, :, None] * columns
                variances = cov_type.variances(scaled * left, df)
                least = least_scales(cov_type, columns, left, df)
            else:
                # The same sum of squared scores, expanded so that it is three matrix products.
                variances = drawn**2 @ (scaled**2).T - 2 * effects * (
                    drawn @ (scaled**2 * columns).T
                )
                variances += effects**2 * np.sum((scaled * columns) ** 2, axis=1)
                variances *= cov_type.correction_factor(drawn.shape[1], df)
                least = few_df * (np.sum(drawn**2, axis=1, keepdims=True) - effects**2) / df
            return np.asarray(np.max(effects**2 / np.maximum(variances, least + 1e-300), axis=1))

        return _batches(draws, columns.size if cov_type.correlated else columns.shape[1], largest)


def elimination_peaks(
    search: Elimination, problem: Problem, draws: int, rng: np.random.Generator
) -> Array:
    """Return, for samples with no knot, the largest F at which a knot leaves.

    The order of leaving does not depend on the threshold, so elimination keeps a knot exactly
    when this peak reaches the threshold.
    """
    start, cov_type, df = search.start, search.cov_type, int(search.start.df_resid)
    if df <= 0 or not len(search.pool):
        return np.zeros(draws)
    without_knots = without(start.root, search.vectors)
    null: _WildNull | FamilyNull | None = None
    if not problem.linear:
        null = FamilyNull(problem, start.design, without_knots)
        if not draws_from_family(problem, cov_type):
            problem = problem.at(start.design, null.coefficients)
            options = BackwardElimination(NEVER, cov_type)
            return elimination_peaks(options.prepare(problem, start.design), problem, draws, rng)
    elif cov_type.robust:
        null = _WildNull(problem, start.design, without_knots, cov_type)
    if (search.groups.sizes == 1).all() and not isinstance(null, FamilyNull):
        entries = len(search.pool) * (problem.totals.nobs if null else int(start.edf))
        return _batches(
            draws, entries, lambda count: _vectorised_peaks(search, null, df, count, rng)
        )

    def peak(drawn: Problem) -> float:
        path = SearchPath("", "", "", "")
        search.run(drawn, path, 0)
        return float(np.nanmax([step["F"] for step in path.steps]))

    def normal(count: int) -> Iterator[Problem]:
        for effects in rng.standard_normal((count, int(start.edf))):
            unit = np.sqrt(problem.loss.fixed_scale or 1)
            yield problem.with_compressed(unit * search.basis @ effects, rng.chisquare(df))

    def one_by_one(count: int) -> Array:
        return np.array(
            [peak(drawn) for drawn in (null.problems(count, rng) if null else normal(count))]
        )

    return _batches(draws, _ENTRIES // 20, one_by_one)


def _vectorised_peaks(
    search: Elimination, null: _WildNull | None, df: int, count: int, rng: np.random.Generator
) -> Array:
    """Run many eliminations to the end at once, as `Elimination.run` does one."""
    vectors, each = search.vectors[search.groups.firsts], np.arange(count)
    if null is None:
        response, ssr = rng.standard_normal((count, vectors.shape[1])), rng.chisquare(df, count)
    else:
        basis, drawn = (null.rows.rows @ search.start.root).T.copy(), null.draw(count, rng)
        response = drawn @ basis.T
        residuals, leverage = drawn - response @ basis, np.sum(basis**2, axis=0)
    stack = np.repeat(vectors[None], count, axis=0)
    numbers, needs = np.tile(np.arange(len(vectors)), (count, 1)), search.pool.needs
    peaks, held = np.zeros(count), np.tile(needs.sum(axis=0), (count, 1))
    for left in range(len(vectors), 0, -1):
        values = (stack @ response[:, :, None])[:, :, 0]
        lengths = np.einsum("bij,bij->bi", stack, stack)
        if null is None:
            variances = lengths * (1 if search.problem.loss.fixed_scale else (ssr / df)[:, None])
        else:
            columns = (stack.reshape(count * left, -1) @ basis).reshape(count, left, -1)
            least = lengths * least_scales(null.cov_type, columns, residuals[:, None], df)
            columns *= null.cov_type.inflate(residuals, leverage)[:, None]
            variances = np.maximum(null.cov_type.variances(columns, df), least)
        statistics = values**2 / np.maximum(variances, 1e-300)
        statistics[np.take_along_axis(held, numbers, axis=1) > 0] = np.inf
        weakest = statistics.argmin(axis=1)
        peaks = np.maximum(peaks, statistics[each, weakest])
        direction = stack[each, weakest]
        direction /= np.linalg.norm(direction, axis=1, keepdims=True)
        effect, df = np.sum(direction * response, axis=1), df + 1
        if null is None:
            ssr = ssr + effect**2
        else:
            freed = direction @ basis
            residuals, leverage = residuals + effect[:, None] * freed, leverage - freed**2
        held -= needs[numbers[each, weakest]]
        stack[each, weakest], numbers[each, weakest] = stack[:, -1], numbers[:, -1]
        stack, numbers = stack[:, : left - 1], numbers[:, : left - 1]
        stack -= (stack @ direction[:, :, None]) * direction[:, None]
    return peaks


def usual_draws(is_costly: bool) -> int:
    """Return enough draws for a p-value of 0.05 to have a 5% error, or 14% if they are costly."""
    return 999 if is_costly else 9_999


def critical_value(null_statistics: Array, alpha: float) -> float:
    """Return the value that one more statistic from the null exceeds with chance at most alpha."""
    rank = int(np.ceil((1 - alpha) * (null_statistics.size + 1) - 1e-9))
    return float(np.sort(null_statistics)[rank - 1])


def familywise_rule(
    simulate: Callable[[int, np.random.Generator], Array],
    alpha: Any,
    draws: Any,
    seed: Any,
    is_costly: bool,
) -> Rule:
    """Return the rule whose F threshold keeps a false knot with chance alpha."""
    alpha = 0.05 if alpha is None else alpha
    # This many draws beyond the threshold fix that chance to a tenth of itself, or a fifth.
    draws = int(np.ceil((25 if is_costly else 100) / alpha)) - 1 if draws is None else draws
    with Faults() as faults:
        faults.integer("draws", draws, int(np.ceil(1 / alpha)) - 1, 10**7)
    threshold = critical_value(simulate(draws, generator(seed)), alpha)
    note = (
        f"The familywise threshold is F = {threshold:.4g}: with no true knot, it keeps one with "
        f"chance {alpha:g} (from {draws:,} simulations)."
    )
    return Rule("F", threshold, notes=(note,), familywise=True)
