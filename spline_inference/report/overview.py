"""What a report opens with: a few sentences, and one table of the terms by importance."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..basis.group_functions import GroupSplines
from ..basis.null_hypotheses import containing
from ..basis.points import Points
from ..basis.terms import Term
from ..core.checks import listing
from ..core.errors import RowsUnavailableError
from ..core.types import Array
from ..fitting.additive import variance_components
from ..fitting.fit import Fit
from ..fitting.interactions import admitted_terms, importance
from ..inference.answers import Answers
from ..questions.groups import by_group, leading_terms
from ..questions.section import Section, variables
from ..solve.families import Binomial
from .course import Course, estimate_text, ratio_name
from .figures.directions import Direction
from .figures.panels import term_label
from .findings import curve_paragraph, has_one_curve, is_idle, time_key_of
from .numbers import rounded
from .tables import Table

MOST_WORDS = 120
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


@dataclass(frozen=True, eq=False)
class Overview:
    """The terms of one predictor in words. `shape` is as in `Presentation`."""

    fit: Fit
    shape: str | None
    post_selection: bool

    @cached_property
    def shares(self) -> pd.Series:
        """Each term's share of the variance, the largest first. Without the rows they are NaN."""
        names = [term.name for term in self.fit.estimate.design.terms if term.factors]
        shares = pd.Series(np.nan, list(dict.fromkeys(names)))
        if shares.size > 1 and (self.fit.digest.variances or self.fit.problem.in_memory):
            with suppress(RowsUnavailableError):
                shares = importance(self.fit).reindex(shares.index)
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

    def _has_a_line_too(self, key: str) -> bool:
        """Whether an input is an ordinary term as well as a curve."""
        alone = [term for term in self.fit.estimate.design.terms if term.keys == [key]]
        return any(t.splines for t in alone) and any(not (t.splines or t.penalised) for t in alone)

    def _sections(self, term: Term) -> dict[str, Section]:
        """Return the curve of each group, or else the whole curve with its partners held."""
        fit, partners = self.fit, self.partners(term)
        sections = by_group(fit, term, {}, self.post_selection)
        if sections and not self._has_a_line_too(term.keys[0]):
            return sections
        settings = self._settings(partners) if partners else {"": {}}
        for label, values in settings.items():
            held = {key: np.array([value]) for key, value in values.items()}
            sections[label] = Section(fit, term.margins[0], None, held, self.post_selection)
        return {label: sections[label] for label in settings}

    def paragraphs(self, name: str) -> list[str]:
        """Return the sentences that go under a term's panel."""
        term, courses = self.fit.estimate.design.named(name)[0], self.courses.get(name, {})
        if courses:
            return [curve_paragraph(self.fit, term, *pair, self.shape) for pair in courses.items()]
        return [f"{term_label(term)}: {'; '.join(self.effects[name].lines)}."]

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
        if time_key_of(fit) in term.keys:
            return Effect([f"the hazard ratio of {term.keys[-1]} changes with time"])
        if len(set(term.keys)) > 1:
            first, *rest = dict.fromkeys(term.keys)
            if term.name in admitted_terms(fit):
                return Effect([f"the effect of {first} changes with {listing(rest)}"], True)
            return Effect([f"the effect of {first} may change with {listing(rest)}"])
        if term.splines or term.covariates[0].input_columns > 1:
            return Effect(["a curve"])
        if self._has_a_line_too(term.keys[0]):
            return Effect(["a straight part of its curve, and told with that"])
        if not partners:
            return self._ordinary(term, {})
        settings = self._settings(partners)
        if not settings:
            return Effect([f"its effect depends on {listing(partners)}"])
        effects = {label: self._ordinary(term, held) for label, held in settings.items()}
        lines = [f"{line}, where {at}" for at, effect in effects.items() for line in effect.lines]
        return Effect(lines[:_MOST_LEVELS], any(effect.is_clear for effect in effects.values()))

    def is_told_elsewhere(self, term: Term) -> bool:
        """Whether an ordinary term means little alone, beside an interaction or its own curve."""
        return bool(self.partners(term)) or self._has_a_line_too(term.keys[0])

    def partners(self, term: Term) -> list[str]:
        """Return the inputs with which a term interacts."""
        others = containing(self.fit.estimate.design, term.name)
        keys = {key for other in others if not other.is_random for key in other.keys}
        return sorted(keys - set(term.keys))

    def _settings(self, keys: list[str]) -> dict[str, dict[str, float]]:
        """Return some inputs at each level of a lone small category, or else at typical values."""
        fit, (first, *others) = self.fit, keys
        if not others and 0 < len(fit.spec.levels(first)) <= _MOST_GROUPS:
            levels = enumerate(fit.spec.level_labels(first))
            return {f"{first} = {level}": {first: float(code)} for code, level in levels}
        if not set(keys) <= self._known_landmarks.keys():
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
            f"standard deviation {rounded(sd, sd / 3)}, of the groups' {names.get(part, whole)}"
            for part, sd in zip(parts, rows.sd, strict=True)
        ]

    def _curves(self, courses: dict[str, Course]) -> Effect:
        shapes = {label: course.in_a_few_words() for label, course in courses.items()}
        is_clear = any(shape.is_clear for shape in shapes.values())
        if len(shapes) > _MOST_GROUPS:
            return Effect([f"a curve for each of {len(shapes)} groups"])
        phrases = [f"{shape.text} where {at}" if at else shape.text for at, shape in shapes.items()]
        sizes = (shape.size for shape in shapes.values())
        lines = ["; ".join(filter(None, parts)) for parts in zip(phrases, sizes, strict=True)]
        return Effect(lines, is_clear, "; it ".join(phrases))

    def _comparisons(self, term: Term) -> tuple[Array, Array, list[str]]:
        """Return values of an ordinary term's input, those they are set against, and the words."""
        (key,), spec = term.keys, self.fit.spec
        if levels := spec.level_labels(key) if spec.levels(key) else []:
            texts = [f"{level} against {levels[0]}" for level in levels[1:]]
            return np.arange(1.0, len(levels)), np.zeros(len(texts)), texts
        low, lower, _, upper, high = self._known_landmarks.get(key, [0.0] * 5)
        if spec.inputs[key].axis.kind != "number":
            return np.array([365.25]), np.zeros(1), ["for each year"]
        if self._has_two_values(key):
            return np.array([high]), np.array([low]), [f"{high:g} against {low:g}"]
        # A round step within the spread of the rows, since one unit may be far too little or much.
        step = 10 ** np.floor(np.log10((upper - lower) or (high - low) or 1))
        return np.array([step]), np.zeros(1), ["for each " + (f"{step:g}" if step != 1 else "unit")]

    @cached_property
    def _known_landmarks(self) -> dict[str, list[float]]:
        has_them = self.fit.digest.landmarks or self.fit.problem.in_memory
        return self.fit.landmarks() if has_them else {}

    def _has_two_values(self, key: str) -> bool:
        if not self.fit.problem.in_memory:
            return set(self._known_landmarks.get(key, ())) == {0, 1}
        return np.unique(self.fit.problem.sample.inputs[key]).size == 2

    def _ordinary(self, term: Term, held: dict[str, float]) -> Effect:
        """Return a term's effects, with the inputs that change them `held`."""
        fit, (values, references, texts) = self.fit, self._comparisons(term)
        design = fit.estimate.design
        inputs = {key: np.full(values.size, value) for key, value in held.items()}
        first, second = (
            design.known_rows(Points(inputs | {term.keys[0]: x}, x.size))
            for x in (values, references)
        )
        rows = first - second
        estimates, se = fit.estimate.values(rows), fit.estimate.se(rows)
        df = fit.least_df(rows) if design.groups else fit.estimate.df_student
        table = np.array([estimates, *Answers(estimates, se, 0 * se, df).limits(_ALPHA)])
        is_clear, measure = bool((table[1] * table[2] > 0).any()), "difference"
        if ratio := ratio_name(fit):
            with np.errstate(over="ignore"):
                table, measure = np.exp(table), ratio
        lines = [
            f"{measure} {estimate_text(*numbers)}{',' if 'against' in text else ''} {text}"
            if np.isfinite(numbers).all()
            else f"not fixed by the rows, {text}"
            for numbers, text in zip(table.T, texts, strict=True)
        ]
        if len(lines) > _MOST_LEVELS:
            lines[_MOST_LEVELS - 1 :] = [f"and {len(lines) - _MOST_LEVELS + 1} more levels"]
        return Effect(lines, is_clear)

    def table(self, title: str = "") -> Table:
        design, rows = self.fit.estimate.design, []
        for name, share in self.shares.items():
            first, *further = self.effects[name].lines or [""]
            percent = "" if np.isnan(share) else f"{share:.0%}" if share >= 0.005 else "< 1%"
            rows += [[self._label(design.named(name)[0]), percent, first]]
            rows += [["", "", line] for line in further]
        header = ["Term", "Share", "Effect, with its 95% interval"]
        if self.shares.isna().all():
            header[1] = ""
        return Table(title, header, rows, words=(0, 2))

    def _label(self, term: Term) -> str:
        is_plain_curve = term.is_curve and not term.covariates
        return term.keys[0] if is_plain_curve else term_label(term)

    @property
    def _subject(self) -> str:
        if self.fit.estimate.loss.is_hazard:
            return "the hazard"
        response = self.fit.spec.response.partition(" + ")[0]
        return f"the chance of {response}" if isinstance(self.fit.family, Binomial) else response

    def headlines(self) -> Iterator[str]:
        """Yield a sentence for each clear effect: the largest, and then the ordinary ones first."""
        design = self.fit.estimate.design
        clear = [name for name, effect in self.effects.items() if effect.is_clear]
        chosen = admitted_terms(self.fit)
        first, *rest = [name for name in clear if name not in chosen] or [""]
        follows_a_curve = False
        for name in filter(None, [first, *sorted(rest, key=self.courses.__contains__)]):
            effect = self.effects[name]
            if name in self.courses:
                column = next(iter(self.courses[name].values())).name
                subject = "it" if follows_a_curve else self._subject
                yield f"As {column} grows, {subject} {effect.shape}."
            else:
                column = min(variables(self.fit, *design.named(name)[0].keys), default=name)
                target = f" on {self._subject}" if name == first else ""
                yield f"The effect of {column}{target}: {'; '.join(effect.lines)}."
            follows_a_curve = name in self.courses
        columns = (sorted(variables(self.fit, *design.named(name)[0].keys)) for name in chosen)
        if pairs := [" with ".join(names) for names in columns]:
            yield f"The data show interactions of {listing(pairs, 3)}."

    def features(self) -> list[list[str]]:
        """Return a row for each peak, trough, kink and jump."""
        return [
            [course.name + (f", where {group}" if group else ""), *feature]
            for courses in self.courses.values()
            for group, course in courses.items()
            for feature in course.features()
        ]


def opening(first: str, overviews: list[Overview], last: str) -> str:
    """Return as many of the headlines as fit between a first sentence and a last."""
    sentences, room = [first], MOST_WORDS - len(f"{first} {last}".split())
    for headline in (text for overview in overviews[:1] for text in overview.headlines()):
        if len(headline.split()) <= room:
            sentences.append(headline)
            room -= len(headline.split())
    return " ".join([*sentences, last]).strip()
