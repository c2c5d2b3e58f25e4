"""A whole model's terms, and the maps between its working and its reported coefficients.

B-splines sum to one, so a term f(x) z spans z itself, and is aliased with any ordinary terms X
that do too: z = X A. Each such spline needs an identifiability constraint. It is solved under the
corner constraint f(lower bound) = 0, which drops its first B-spline: c = Z u, for the
`restriction` Z. A "+" term is reported under f(0) = 0 instead. Its intercept b0 = f(0) then
passes to the aliased terms, whose reported coefficients are b + A b0.
"""

import operator
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np
from scipy import linalg, sparse

from ..core.checks import Faults, listing, show, suggest
from ..core.errors import InputError, NotApplicableError
from ..core.limits import MAX_COEFFICIENTS
from ..core.types import Array, Rows
from .factors import Margin, SplineFactor
from .penalty import Penalty
from .pins import baseline, is_shifted, pinned_polynomial
from .points import Points
from .predictors import PREDICTOR
from .space import SplineSpace
from .terms import Term

# Entries of sparse rows that are built at a time.
_BLOCK_ENTRIES = 1 << 17


@dataclass(frozen=True, eq=False)
class Design:
    """The terms of a model. Their working coefficients lie end to end in one vector.

    Two terms share a name where a formula's term needs two codings of its categories.
    """

    terms: tuple[Term, ...]

    @classmethod
    def of_margin(cls, margin: Margin, style: str = "bspline", penalised: bool = False) -> "Design":
        """Return the design of one spline that brings its own constant."""
        spline = SplineFactor.build(margin.key, [margin], style, constant=True)
        return cls((Term(margin.key, (spline,), penalised),))

    @cached_property
    def starts(self) -> list[int]:
        return np.cumsum([0] + [term.size for term in self.terms]).tolist()

    @property
    def size(self) -> int:
        return self.starts[-1]

    def check_size(self, faults: Faults) -> None:
        size = sum(term.size for term in self.terms if not term.is_random)
        faults.require(
            size <= MAX_COEFFICIENTS,
            f"The model has {size:,} coefficients, and the limit is {MAX_COEFFICIENTS:,}; "
            "use fewer knots or levels.",
        )

    @property
    def margins(self) -> list[Margin]:
        return [margin for term in self.terms for margin in term.margins]

    @property
    def keys(self) -> list[str]:
        return list(dict.fromkeys(key for term in self.terms for key in term.keys))

    @property
    def term_names(self) -> list[str]:
        return list(dict.fromkeys(term.name for term in self.terms))

    @property
    def spline_terms(self) -> dict[str, Term]:
        return {term.name: term for term in self.terms if term.splines}

    def named(self, name: str) -> list[Term]:
        return [term for term in self.terms if term.name == name]

    def with_interactions(self, name: str) -> list[Term]:
        """Return a named term and, if it is in one variable, those that change its effect."""
        named = self.named(name)
        if not named or len(set(named[0].keys)) != 1:
            return named
        main_effect = named[0]

        def is_interaction(term: Term) -> bool:
            has_more_variables = set(main_effect.keys) < set(term.keys)
            return has_more_variables and not term.is_random and term.is_tested_with(main_effect)

        return [term for term in self.terms if term in named or is_interaction(term)]

    def _in_variables(self, names: Collection[str]) -> list[str]:
        """Return the names of the terms that have just these variables, bare or in transforms."""

        def has_them(keys: list[str]) -> bool:
            words = [{key, *re.split(r"[^\w.]+", key)} for key in keys]
            return len(keys) == len(names) and all(any(n in w for w in words) for n in names)

        terms = (term for term in self.fixed.terms if not term.is_missing_level)
        return list(dict.fromkeys(term.name for term in terms if has_them(term.keys)))

    def _find_among_predictors(self, name: Any) -> str:
        """A name that has no predictor's label before it is one of the first predictor's."""
        if isinstance(name, str) and name in self.term_names:
            return name
        prefixes = (term.prefix for term in self.terms if str(name).startswith(term.prefix))
        prefix = max(prefixes, key=len, default=self.terms[0].prefix)
        terms = [term for term in self.terms if term.prefix == prefix]
        bare = name.removeprefix(prefix) if isinstance(name, str) else name
        found = Design(tuple(term.plain for term in terms)).find(bare)
        return next(term.name for term in terms if term.plain.name == found)

    def find(self, name: Any) -> str:
        """Return a term's full name, from that name, its start, or its variables."""
        if any(term.predictor for term in self.terms):
            return self._find_among_predictors(name)
        if isinstance(name, tuple | list) and len(matches := self._in_variables(name)) == 1:
            return matches[0]
        wanted = "".join(str(name).split())
        squeezed = {full: "".join(full.split()) for full in self.term_names}
        # The first rule that picks out a single term decides: the whole name, a spline's variables,
        # the start of the name, a smooth's first variable, a variable inside a transform.
        for matches in (
            [full for full, text in squeezed.items() if text == wanted],
            [full for full, term in self.spline_terms.items() if ":".join(term.keys) == wanted],
            [full for full, text in squeezed.items() if text.startswith(wanted)],
            [t.name for t in self.terms if t.penalised and t.keys[:1] == [wanted]],
            [full for full in self._in_variables([wanted]) if full in self.spline_terms],
        ):
            if len(matches) == 1:
                return matches[0]
        raise InputError(f"term {show(name)} names no single term. {suggest(name, squeezed)}")

    def spline_term(self, name: str | None) -> Term:
        """Return the named spline term, or with no name the only one."""
        terms = self.spline_terms
        if not terms:
            raise NotApplicableError("The model has no spline term; add one to the formula.")
        if name is None and len(terms) == 1:
            return next(iter(terms.values()))
        if name is None or self.find(name) not in terms:
            raise InputError(
                f"term is {show(name)}; name one spline term: {listing(map(repr, terms), 12)}."
            )
        return terms[self.find(name)]

    def with_spline(self, name: str, old: SplineFactor, new: SplineFactor) -> "Design":
        """Return the design with one spline of the named term replaced."""
        spaces = [spline.margins[0].space for spline in (old, new)]
        if is_shifted(spaces[1]) and any(pinned_polynomial(space) is None for space in spaces):
            raise NotApplicableError(
                "This changes the knots or the degree, so the points in through must lie on one "
                "polynomial of every degree tried; give fewer points, or fit with fixed knots."
            )

        def changed(term: Term) -> Term:
            factors = tuple(new if factor is old else factor for factor in term.factors)
            return replace(term, factors=factors, penalty=None)

        return Design(tuple(changed(term) if term.name == name else term for term in self.terms))

    def with_space(self, space: SplineSpace) -> "Design":
        """Return the design with its only spline on another space."""
        term = self.spline_term(None)
        return self.with_spline(term.name, term.splines[0], term.splines[0].with_spaces([space]))

    def with_penalties(self, penalties: Iterable[Penalty]) -> "Design":
        pairs = zip(self.terms, penalties, strict=True)
        return Design(
            tuple(replace(term, penalised=True, penalty=penalty) for term, penalty in pairs)
        )

    @property
    def penalised(self) -> bool:
        return any(term.penalised for term in self.terms)

    @property
    def is_smoother(self) -> bool:
        """Whether the whole model is one penalised spline, whose test is then the overall F."""
        return self.penalised and len(self.terms) == 1

    @property
    def additive(self) -> bool:
        """Whether a penalised term is one among others, and not the whole of a smoother."""
        return self.penalised and len(self.terms) > 1

    @property
    def groups(self) -> list[str]:
        """The keys of the random effects' groups."""
        return list(dict.fromkeys(term.keys[0] for term in self.terms if term.is_random))

    @property
    def random(self) -> "Design":
        """The random effects alone."""
        return Design(tuple(term for term in self.terms if term.is_random))

    @property
    def fixed(self) -> "Design":
        """All but the random effects."""
        return Design(tuple(t for t in self.terms if not t.is_random)) if self.groups else self

    @property
    def fixed_keys(self) -> list[str]:
        """The keys of all but those groups."""
        return [key for key in self.keys if key not in self.groups]

    def require_unpenalised(self, what: str) -> None:
        for term in self.terms:
            term.require_unpenalised(what)

    @property
    def penalty(self) -> Penalty:
        """All the terms' penalties, each with its own part of theta."""
        penalised = [(term, term.penalty) for term in self.terms if term.penalty]
        if len(penalised) == len(self.terms) == 1:
            return penalised[0][1]
        root = sparse.vstack([self.place(term, p.root) for term, p in penalised], format="csr")
        return Penalty(root, linalg.block_diag(*(p.log_weights for _, p in penalised)))

    def columns_of(self, term: Term) -> slice:
        """Return where a term lies among the working coefficients."""
        start = self.starts[self.terms.index(term)]
        return slice(start, start + term.size)

    def place(self, term: Term, rows: Rows) -> Rows:
        """Widen rows on one term's coefficients to the whole vector."""
        if len(self.terms) == 1:
            return rows
        indices = rows.indices + self.columns_of(term).start
        return Rows((rows.data, indices, rows.indptr), shape=(rows.shape[0], self.size))

    def rows(self, points: Points) -> Rows:
        parts = [term.rows(points) for term in self.terms]
        return parts[0] if len(parts) == 1 else sparse.hstack(parts, format="csr")

    def known_rows(self, points: Points, name: str | None = None) -> Rows:
        """Return the rows for those terms whose inputs the points have.

        With a name, they are those for the shares of that term and of its interactions.
        """
        terms = self.terms if name is None else self.with_interactions(name)
        known = [term for term in terms if set(term.keys) <= points.inputs.keys()]
        parts = (self.place(term, term.rows(points)) for term in known)
        if name is not None:
            names = dict.fromkeys(term.name for term in known)
            parts = (self.term_rows(term_name, points) for term_name in names)
        return reduce(operator.add, parts) if known else Rows((points.count, self.size))

    def rows_at(self, inputs: Mapping[str, Array], count: int) -> Rows:
        return self.rows(Points(inputs, count))

    @property
    def block_rows(self) -> int:
        """How many rows to evaluate at a time."""
        return max(256, _BLOCK_ENTRIES // sum(term.entries for term in self.terms))

    def blocks(self, points: Points) -> Iterator[Points]:
        for start in range(0, max(points.count, 1), self.block_rows):
            yield points.take(slice(start, start + self.block_rows))

    def all_rows(self, inputs: Mapping[str, Array], count: int) -> Rows:
        return sparse.vstack(list(map(self.rows, self.blocks(Points(inputs, count)))), format="csr")

    def term_rows(self, name: str, points: Points) -> Rows:
        """Return the rows for one term's share: its columns times its reported coefficients."""
        total = Rows((points.count, self.size))
        for term in self.named(name):
            if not term.splines:
                total += term.rows(points) @ self.term_param_rows(term, ordered=False)
                continue
            total += self.place(term, term.rows(points))
            if self.constrained_at_bound(term):
                multipliers = Term("", tuple(term.covariates), predictor=term.predictor)
                total -= multipliers.rows(points) @ self.intercept_rows(term)
        return total

    @cached_property
    def _aliases(self) -> dict[tuple[tuple[str, ...], ...], Array | None]:
        return {}

    def alias(self, term: Term) -> Array | None:
        """Return A, with which the ordinary terms X make this term's multipliers z, if any."""
        key = term.multiplier_key
        if key not in self._aliases:
            self._aliases[key] = self._find_alias(term)
        return self._aliases[key]

    def _find_alias(self, term: Term) -> Array | None:
        def numeric(candidate: Term) -> set[str]:
            return {c.key for c in candidate.covariates if c.coding is None}

        ordinary = (t for t in self.terms if not (t.splines or t.is_random or t.penalised))
        others = [t for t in ordinary if numeric(t) == numeric(term)]
        if term.predictor is not None:
            others = [
                t for t in others if t.predictor and t.predictor.number == term.predictor.number
            ]
        if not others:
            return None
        columns = [self.starts[self.terms.index(t)] + np.arange(t.size) for t in others]
        alias = np.zeros((self.size, term.width))
        for other, other_columns in zip(others, columns, strict=True):
            if other.multiplier_key == term.multiplier_key:
                alias[other_columns] = np.eye(term.width)
                return alias
        # Codings may differ, so try the identity on made-up rows that visit every level.
        rng = np.random.default_rng(0)
        count = 25 * (term.width + sum(map(len, columns)))
        inputs: dict[str, Any] = {}
        for involved in [term, *others]:
            for covariate in involved.covariates:
                if covariate.coding is None:
                    inputs[covariate.key] = rng.normal(size=(count, covariate.size))
                else:
                    levels = rng.integers(len(covariate.coding), size=count)
                    inputs[covariate.key] = levels.astype(float)
        if numbers := [t.predictor.number for t in self.terms if t.predictor]:
            inputs[PREDICTOR] = np.arange(count) % (max(numbers) + 1.0)
            if term.predictor is not None:
                inputs[PREDICTOR][:] = term.predictor.number
        points = Points(inputs, count)
        basis = np.hstack([other.multipliers(points) for other in others])
        target = term.multipliers(points)
        weights = np.linalg.lstsq(basis, target, rcond=None)[0]
        alias[np.concatenate(columns)] = np.where(np.abs(weights) < 1e-12, 0, weights)
        return alias if np.allclose(basis @ weights, target) else None

    @property
    def one_spline(self) -> bool:
        """Whether the only term is a spline that brings the constant with it."""
        splines = self.terms[0].splines if len(self.terms) == 1 else []
        return bool(splines and splines[0].keeps_first)

    @cached_property
    def constant(self) -> Array | None:
        """The coefficients of the constant 1, if the model can make it."""
        if self.one_spline:
            return np.ones(self.size) if self.margins[0].space.holds_constants else None
        alias = self.alias(Term(""))
        return None if alias is None else alias[:, 0]

    @property
    def brings_constant(self) -> bool:
        return self.one_spline and self.constant is not None

    @cached_property
    def baseline(self) -> Array | float:
        """What pins add to the fitted coefficients. Only a model of one spline can have any."""
        shifted = self.one_spline and is_shifted(self.margins[0].space)
        return np.asarray(baseline(self.margins[0].space)) if shifted else 0.0

    def constrained_at_bound(self, term: Term) -> bool:
        """Whether a "+" term is solved under f(lower bound) = 0, and not f(0) = 0."""
        plus = [spline.from_zero and spline.hierarchical for spline in term.splines]
        return plus == [True] and self.alias(term) is not None

    def intercept_rows(self, term: Term) -> Rows:
        """Return the rows for b0, the intercept of a "+" term's polynomial."""
        return self.place(term, term.expand([term.splines[0].param_rows()[[0]]]))

    def term_restriction(self, term: Term) -> Rows:
        return term.restriction(self.constrained_at_bound(term))

    @cached_property
    def restriction(self) -> Rows:
        """Z: a well-conditioned basis of the coefficients that meet the constraints."""
        parts = [self.term_restriction(term) for term in self.terms]
        return parts[0] if len(parts) == 1 else Rows(sparse.block_diag(parts, format="csr"))

    def term_param_rows(self, term: Term, ordered: bool = True) -> Rows:
        """Return the rows for one term's reported coefficients."""
        if term.splines:
            return self.place(term, term.param_rows())
        start = self.starts[self.terms.index(term)]
        rows = self.place(term, term.expand([]))
        for plus in filter(self.constrained_at_bound, self.terms):
            share = np.asarray(self.alias(plus))[start : start + term.size]
            rows = rows + Rows(share) @ self.intercept_rows(plus)
        return rows[term.report_order] if ordered else rows

    @cached_property
    def param_rows(self) -> Rows:
        """The rows for `params`."""
        return sparse.vstack([self.term_param_rows(term) for term in self.terms], format="csr")

    def effect_rows(self, name: str) -> Rows:
        """Return well-conditioned rows that are all zero exactly if a term has no effect."""
        rows = []
        for term in self.named(name):
            if not term.splines:
                rows.append(self.term_param_rows(term))
            elif term.splines[0].keeps_first and self.constant is not None:
                # The constant is no part of the effect, even where the spline brings it.
                free = self.param_rows
                rows.append(free[1:] - free[np.zeros(free.shape[0] - 1, dtype=int)])
            else:
                rows.append(self.place(term, Rows(self.term_restriction(term).T)))
        return sparse.vstack(rows, format="csr")

    @cached_property
    def names(self) -> list[str]:
        seen: Counter[str] = Counter()
        names = []
        for term in self.terms:
            for name in term.names:
                seen[name] += 1
                names.append(name if seen[name] == 1 else f"{name}#{seen[name]}")
        return names

    @cached_property
    def slices(self) -> dict[str, slice]:
        """Where each term lies in `params`."""
        slices: dict[str, slice] = {}
        stop = 0
        for term in self.terms:
            start, stop = stop, stop + term.report_order.size
            if term.name in slices:
                # A second coding of the same term extends the first one's slice.
                start = slices[term.name].start
            slices[term.name] = slice(start, stop)
        return slices

    def columns(self, points: Points) -> Array:
        """Evaluate the dense design whose coefficients are `params`."""
        return np.hstack([term.columns(points) for term in self.terms])
