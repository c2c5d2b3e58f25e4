"""What each term of a fit does: its row in a report's first table, and its sentences."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..basis.group_functions import GroupSplines
from ..basis.null_hypotheses import containing
from ..basis.terms import Term
from ..core.checks import listing
from ..core.errors import RowsUnavailableError
from ..fitting.additive import variance_components
from ..fitting.effect_tests import available_tests, term_tests
from ..fitting.fit import Fit
from ..fitting.interactions import admitted_terms, importance
from ..questions.groups import by_group, leading_terms
from ..questions.section import Section, averages_out, variables
from ..selection.details import differences_name
from ..solve.families import Binomial
from .captions import curve_paragraph, has_one_curve, is_idle, time_key_of
from .course import Course, ratio_name
from .figures.directions import Direction
from .figures.panels import term_label
from .interaction_effects import changing_effects, extremes
from .numbers import p_equals, rounded
from .ordinary_effects import clause, comparisons, known_landmarks, measure_of, table_line
from .tables import Table

_ALPHA = 0.05
# Curves that are put into words, and levels of one category that are listed.
_MOST_CURVES, _MOST_LEVELS = 12, 6
_MOST_GROUPS = 3


class Effect(NamedTuple):
    """What one term does, in a few `lines`. It `is_clear` if an interval leaves out no effect."""

    lines: list[str]
    is_clear: bool = False
    # That of a curve, without its size.
    shape: str = ""
    # The lines of any other term, in full.
    sentences: Sequence[str] = ()


def _is_line(term: Term) -> bool:
    return len(term.keys) == 1 and not (term.splines or term.penalised)


@dataclass(frozen=True, eq=False)
class Overview:
    """The terms of one predictor in words. `shape` is as in `Presentation`."""

    fit: Fit
    shape: str | None
    post_selection: bool
    is_one_of_several: bool = False

    @cached_property
    def shares(self) -> pd.Series:
        """Each term's share of the variance, the largest first. Without the rows they are NaN."""
        names = [term.name for term in self.fit.estimate.design.terms if term.factors]
        shares = pd.Series(np.nan, list(dict.fromkeys(names)))
        if shares.size > 1 and (self.fit.digest.variances or self.fit.problem.in_memory):
            with suppress(RowsUnavailableError):
                shares = importance(self.fit).reindex(shares.index)
        # A line in a variable that also has a curve is reported as part of that curve.
        for term in self.fit.estimate.design.terms:
            if _is_line(term) and (curve := self._curve_with_a_line(term.keys[0])):
                shares[curve.name] += shares.pop(term.name)
        return shares.sort_values(ascending=False, kind="stable")

    @cached_property
    def courses(self) -> dict[str, dict[str, Course]]:
        """By term, the curve of each group."""
        fit = self.fit
        if has_one_curve(fit):
            section = Section.of(fit, None, None, self.post_selection)
            return {next(iter(fit.estimate.design.spline_terms)): {"": Course(section)}}
        found, room = {}, _MOST_CURVES
        leading = {term.name: term for term in leading_terms(fit)}
        for term in (leading[name] for name in self.shares.index if name in leading):
            if room > 0 and not is_idle(fit, term.name) and term.keys[0] != time_key_of(fit):
                sections = list(self._sections(term).items())[:room]
                found[term.name] = {label: Course(section) for label, section in sections}
                room -= len(sections)
        return found

    def _curve_with_a_line(self, key: str) -> Term | None:
        """Return the curve in an input that is an ordinary term as well, if there is one."""
        alone = [term for term in self.fit.estimate.design.terms if term.keys == [key]]
        curves = (term for term in alone if term.splines and not is_idle(self.fit, term.name))
        return next(curves, None) if any(map(_is_line, alone)) else None

    def _sections(self, term: Term) -> dict[str, Section]:
        """Return the curve of each group, or else the whole curve with its partners held."""
        fit, (margin,), partners = self.fit, term.margins, self.partners(term)
        has_a_line = self._curve_with_a_line(margin.key) is not None
        if not (partners or has_a_line or term.covariates):
            return {"": Section(fit, margin, term.name, {}, self.post_selection)}
        if not has_a_line and (sections := by_group(fit, term, {}, self.post_selection)):
            return sections
        sections = {}
        for label, values in (self._settings(partners) if partners else {"": {}}).items():
            held = {key: np.array([value]) for key, value in values.items()}
            sections[label] = Section(fit, margin, None, held, self.post_selection)
        return sections

    def whole_curves(self, term: Term) -> dict[str, Section]:
        """Return the curves that a term's caption describes, if other terms have a part in them."""
        courses = self.courses.get(term.name, {})
        if term.covariates or not courses or not self.is_told_elsewhere(term):
            return {}
        return {label: course.section for label, course in courses.items()}

    def paragraphs(self, name: str) -> list[str]:
        """Return the sentences that go under a term's panel."""
        term, courses = self.fit.estimate.design.named(name)[0], self.courses.get(name, {})
        if courses:
            return [curve_paragraph(self.fit, term, *pair, self.shape) for pair in courses.items()]
        effect = self.effects[name]
        return [" ".join(effect.sentences) or f"{self.label(term)}: {'; '.join(effect.lines)}."]

    @cached_property
    def effects(self) -> dict[str, Effect]:
        design = self.fit.estimate.design
        return {name: self._effect(design.named(name)[0]) for name in self.shares.index}

    def _effect(self, term: Term) -> Effect:
        fit, partners = self.fit, self.partners(term)
        if is_idle(fit, term.name):
            return Effect(["shrunk to zero, which does not rule out an effect"])
        if term.is_random:
            return Effect(self._variation(term))
        if term.is_missing_level:
            return Effect(["the rows that lack it have their own level"])
        if courses := self.courses.get(term.name):
            return self._curves(courses)
        if len(set(term.keys)) > 1:
            return self._interaction(term)
        if term.splines or term.covariates[0].input_columns > 1:
            return Effect(["a curve, as drawn"])
        settings = self._settings(partners) if partners else {"": {}}
        if not settings:
            return Effect([f"its effect depends on {listing(partners)}"])
        return self._ordinary(term.keys[0], settings)

    def _interaction(self, term: Term) -> Effect:
        fit, (first, *rest) = self.fit, dict.fromkeys(term.keys)
        is_chosen = term.name in admitted_terms(fit)
        if first == time_key_of(fit):
            first, rest = rest[0], ["time"]
        verb = "changes" if is_chosen else "may change"
        effects = changing_effects(fit, term) if term.splines or term.penalised else {}
        # One direction shows an interaction. A surface with no curves beside it needs both.
        has_curves = self.has_main_effects(term)
        steps = list(effects)[:1] if has_curves else list(effects)
        lines, sentences = [], []
        if span := extremes(fit, term):
            lines, sentences = [span], [f"Among the rows, {self._subject} is {span}."]
        if not (lines or steps):
            return Effect([f"the effect of {first} {verb} with {listing(rest)}"], is_chosen)
        for step in steps:
            sizes = ", and ".join(f"{found.size} where {found.level}" for found in effects[step])
            lines.append(f"{step}: {ratio_name(fit) or 'difference'} {sizes}")
            sentences.append(f"For {step}, {self._measure} is {sizes}.")
        test = available_tests(fit).get(term.name)
        is_clear = is_chosen or (test is not None and test.pvalue < _ALPHA)
        return Effect(lines, is_clear, sentences=sentences)

    def has_main_effects(self, term: Term) -> bool:
        """Whether any variable of a term also has a term of its own."""
        alone = {other.keys[0] for other in self.fit.estimate.design.terms if len(other.keys) == 1}
        return not alone.isdisjoint(term.keys)

    def is_told_elsewhere(self, term: Term) -> bool:
        """Whether a term means little alone, beside an interaction or another term in its input."""
        return bool(self.partners(term) or self._curve_with_a_line(term.keys[0]))

    def partners(self, term: Term) -> list[str]:
        """Return the inputs with which a term interacts, but for those that it averages over."""
        others = containing(self.fit.estimate.design, term.name)
        others = [t for t in others if not (t.is_random or averages_out(t, term.keys))]
        others = [t for t in others if not is_idle(self.fit, t.name)]
        keys = {key for other in others for key in other.keys}
        return sorted(keys - set(term.keys))

    def _settings(self, keys: list[str]) -> dict[str, dict[str, float]]:
        """Return some inputs at each level of a lone small category, or else at typical values."""
        fit, (first, *others) = self.fit, keys
        if not others and 0 < len(fit.spec.levels(first)) <= _MOST_GROUPS:
            levels = enumerate(fit.spec.level_labels(first))
            return {f"{first} = {level}": {first: float(code)} for code, level in levels}
        if not set(keys) <= known_landmarks(fit).keys():
            return {}
        directions = [Direction.of(fit, key) for key in keys]
        label = ", ".join(direction.label(direction.typical) for direction in directions)
        return {label: {direction.key: direction.typical for direction in directions}}

    def _variation(self, term: Term) -> list[str]:
        table = variance_components(self.fit)
        rows = table[table.index.str.startswith(term.name)]
        parts = (str(name).removeprefix(term.name).removeprefix(": ") for name in rows.index)
        whole = f"slopes in {term.keys[1]}" if term.keys[1:] else "levels"
        whole = "curves" if isinstance(term.factors[-1], GroupSplines) else whole
        names = {"Intercept": "levels"}
        return [
            f"the groups' {names.get(part, whole)} have a standard deviation of "
            f"{rounded(sd, sd / 3)}"
            for part, sd in zip(parts, rows.sd, strict=True)
        ]

    def _curves(self, courses: dict[str, Course]) -> Effect:
        shapes = {label: course.in_a_few_words() for label, course in courses.items()}
        is_clear = any(shape.is_clear for shape in shapes.values())
        if len(shapes) > _MOST_GROUPS:
            (commonest, count), *_ = Counter(s.text for s in shapes.values()).most_common(1)
            if count <= len(shapes) / 2:
                return Effect([f"a curve for each of {len(shapes)} groups"])
            phrase = f"{commonest} (in {count} of {len(shapes)} groups)"
            is_clear = any(s.is_clear for s in shapes.values() if s.text == commonest)
            return Effect([phrase], is_clear, phrase)
        phrases = [
            f"{shape.text} (where {at})" if at else shape.text for at, shape in shapes.items()
        ]
        sizes = (shape.size for shape in shapes.values())
        lines = ["; ".join(filter(None, parts)) for parts in zip(phrases, sizes, strict=True)]
        if len(shapes) > 1 and len(texts := {shape.text for shape in shapes.values()}) == 1:
            return Effect(lines, is_clear, f"{texts.pop()} in each group")
        return Effect(lines, is_clear, "; it ".join(phrases))

    def _ordinary(self, key: str, settings: dict[str, dict[str, float]]) -> Effect:
        """Return an input's effects at each setting of the inputs that change them."""
        fit, lines, sentences, is_clear = self.fit, [], [], False
        column = min(variables(fit, key), default=key) if fit.spec.levels(key) else key
        for label, held in settings.items():
            found = comparisons(fit, key, held)
            where = f", where {label}" if label else ""
            lines += [table_line(fit, comparison) + where for comparison in found]
            text = clause(column, found, self._measure) + where
            sentences.append(f"{text[0].upper()}{text[1:]}.")
            is_clear |= any(comparison.is_clear for comparison in found)
        if len(lines) > _MOST_LEVELS:
            lines[_MOST_LEVELS - 1 :] = [f"and {len(lines) - _MOST_LEVELS + 1} more"]
        return Effect(lines, is_clear, sentences=sentences)

    def table(self, title: str = "") -> Table:
        design, rows = self.fit.estimate.design, []
        for name, share in self.shares.items():
            first, *further = self.effects[name].lines or [""]
            percent = "" if np.isnan(share) else f"{share:.0%}" if share >= 0.005 else "< 1%"
            rows += [[self.label(design.named(name)[0]), percent, first]]
            rows += [["", "", line] for line in further]
        header = ["Term", "Share", "Effect, with its 95% interval"]
        if self.shares.isna().all():
            header[1] = ""
        return Table(title, header, rows, words=(0, 2))

    def label(self, term: Term) -> str:
        if time_key_of(self.fit) in term.keys:
            return term.name
        is_plain_curve = term.is_curve and not term.covariates
        if is_plain_curve and (courses := self.courses.get(term.name)):
            return next(iter(courses.values())).name
        return term.keys[0] if is_plain_curve else term_label(term)

    @property
    def _subject(self) -> str:
        if self.fit.estimate.loss.is_hazard:
            return "the hazard"
        response = self.fit.spec.response.partition(" + ")[0]
        if not np.isnan(q := self.fit.outcome.details.q):
            return f"the median of {response}" if q == 0.5 else f"the {q:g} quantile of {response}"
        return f"the chance of {response}" if isinstance(self.fit.family, Binomial) else response

    @property
    def _measure(self) -> str:
        if self.is_one_of_several and ratio_name(self.fit):
            return f"the {ratio_name(self.fit)} for {self.fit.spec.response}"
        return measure_of(self.fit, self._subject)

    def _groups_differ(self, name: str) -> str:
        """Return a further sentence if the curves of a smooth by group plainly differ in shape."""
        smooth, row = self.fit.outcome.details.terms.get(name), differences_name(name)
        if smooth is None or row not in smooth.joint:
            return ""
        pvalue = term_tests(self.fit).pvalue[row]
        return (
            f" The groups' curves differ in shape ({p_equals(pvalue)})." if pvalue < _ALPHA else ""
        )

    def headlines(self) -> Iterator[str]:
        """Yield a sentence for each clear effect: the largest, and then the ordinary ones first."""
        clear = [name for name, effect in self.effects.items() if effect.is_clear]
        chosen = admitted_terms(self.fit)
        first, *rest = [name for name in clear if name not in chosen] or [""]
        follows_a_curve = False
        for name in filter(None, [first, *sorted(rest, key=self.courses.__contains__)]):
            effect = self.effects[name]
            if name in self.courses:
                column = next(iter(self.courses[name].values())).name
                subject = "it" if follows_a_curve and not self.is_one_of_several else self._subject
                yield f"As {column} grows, {subject} {effect.shape}.{self._groups_differ(name)}"
            else:
                yield from effect.sentences
            follows_a_curve = name in self.courses

    def chosen_interactions(self) -> list[str]:
        """Return the user's columns of each interaction that the data chose, as a product."""
        terms = (self.fit.estimate.design.named(name)[0] for name in admitted_terms(self.fit))
        columns = (sorted(variables(self.fit, *term.keys)) for term in terms)
        return [" \N{MULTIPLICATION SIGN} ".join(names) for names in columns]

    def features(self) -> list[list[str]]:
        """Return a row for each peak, trough, kink and jump."""
        return [
            [course.name + (f", where {group}" if group else ""), *feature]
            for courses in self.courses.values()
            for group, course in courses.items()
            for feature in course.features()
        ]
