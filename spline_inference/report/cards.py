"""A report's panels, each with its own sentences, and on a common scale where that helps."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..basis.products import ProductTerm
from ..basis.terms import Term
from .course import ratio_name
from .figures.canvas import LITERAL
from .figures.contrast_plots import draw_contrasts
from .figures.directions import Direction
from .figures.fit_plots import Panels
from .figures.images import as_address, new_figure, plain_style
from .overview import Overview

_MOST_CARDS = 24
_MOST_INSIDE = 3  # Entries of a legend that stays within its panel.
_WHOLE, _HALF = (8.5, 4.6), (5.0, 3.6)
# A common scale may be this many times as long as that of a typical panel.
_MOST_STRETCH = 5
_ONLY_THE_INTERACTION = "The panel shows only what the interaction adds to the main effects."


class Card(NamedTuple):
    picture: str
    paragraphs: list[str]
    is_wide: bool


class Panel(NamedTuple):
    """What a card is made from."""

    paint: Callable[[Any], None]
    paragraphs: list[str]
    may_share_scale: bool


def _shows_a_share(term: Term) -> bool:
    """Whether its panel's heights are a part of the predictor, and so compare with others."""
    has_numbers = any(covariate.coding is None for covariate in term.covariates)
    return not term.is_random and len(term.margins) < 2 and not (term.splines and has_numbers)


def _painters(
    scene: Panels, overview: Overview, term: Term
) -> tuple[list[Callable[[Any], None]], list[str]]:
    """Return a term's painters and its caption, which must be about the same curves."""
    fit, paragraphs = scene.fit, overview.paragraphs(term.name)
    if curves := overview.whole_curves(term):
        median = np.array([Direction.of(fit, term.keys[0]).typical])
        return [
            partial(draw_contrasts, scene, curves, median, {}, ratio_name(fit), 1.0)
        ], paragraphs
    is_pure = isinstance(term, ProductTerm) and term.is_pure
    has_groups = len(term.keys) == 2 and len(term.margins) == 1
    if is_pure and has_groups:
        # The last of the detailed panels has the curve of each group, with the main effects.
        return scene.painters(term.name, 0, in_detail=True)[-1:], paragraphs
    if (is_pure or len(term.splines) > 1) and overview.has_main_effects(term):
        lead = _ONLY_THE_INTERACTION
        if overview.effects[term.name].sentences:
            lead += " The numbers below are for the two together."
        paragraphs = [lead, *paragraphs]
    return scene.painters(term.name, 0), paragraphs


def _panels(scene: Panels, overview: Overview) -> Iterator[Panel]:
    design = scene.estimate.design
    whole = scene.painters(None, 0)
    if len(whole) == 1 and len(design.keys) == 1:
        names = [name for name in overview.shares.index if design.named(name)[0].splines]
        yield Panel(whole[0], overview.paragraphs(names[0]) if names else [], False)
        return
    # A Cox model's panels are of ratios, and those of its ordinary terms run sideways.
    has_one_scale = not scene.estimate.loss.is_hazard
    for name in overview.shares.index:
        term = design.named(name)[0]
        if not (term.splines or term.penalised) and overview.is_told_elsewhere(term):
            continue
        painters, paragraphs = _painters(scene, overview, term)
        may_share = has_one_scale and _shows_a_share(term) and not overview.whole_curves(term)
        yield from (Panel(painter, [], may_share) for painter in painters[:-1])
        yield from (Panel(painter, paragraphs, may_share) for painter in painters[-1:])


def _share_scale(axes: list[Any]) -> None:
    axes = [ax for ax in axes if ax.get_yscale() == "linear"]
    if len(axes) < 2:
        return
    limits = np.array([ax.get_ylim() for ax in axes])
    if np.ptp(limits) <= _MOST_STRETCH * np.median(np.ptp(limits, axis=1)):
        for ax in axes:
            ax.set_ylim(limits.min(), limits.max())


def _move_long_legend(ax: Any) -> None:
    """Put a legend of many entries below its panel, where it can cover no curve."""
    legend = ax.get_legend()
    if legend is None or len(legend.get_texts()) <= _MOST_INSIDE:
        return
    names = [text.get_text() for text in legend.get_texts()]
    # About 66 characters of a small font fit across a card, and a line of it is 0.2 inches high.
    columns = int(np.clip(66 // (max(map(len, names)) + 6), 1, 4))
    place = {"loc": "outside lower center", "ncols": columns, "fontsize": "small"}
    moved = ax.figure.legend(legend.legend_handles, [" "] * len(names), frameon=False, **place)
    for text, name in zip(moved.get_texts(), names, strict=True):
        text.update({"text": name, **LITERAL})
    legend.remove()
    ax.figure.set_figheight(ax.figure.get_figheight() + 0.2 * np.ceil(len(names) / columns))


def drawn_cards(panels: list[Panel], may_be_wide: bool = True) -> list[Card]:
    panels = panels[:_MOST_CARDS]
    is_wide = may_be_wide and len(panels) == 1
    with plain_style():
        axes = [new_figure(*(_WHOLE if is_wide else _HALF)).add_subplot() for _ in panels]
        pairs = list(zip(panels, axes, strict=True))
        for panel, ax in pairs:
            panel.paint(ax)
            _move_long_legend(ax)
        _share_scale([ax for panel, ax in pairs if panel.may_share_scale])
        return [Card(as_address(ax.figure), panel.paragraphs, is_wide) for panel, ax in pairs]


def cards(scene: Panels, overview: Overview, may_be_wide: bool = True) -> list[Card]:
    """Return those of one predictor's terms, the most important first."""
    return drawn_cards(list(_panels(scene, overview)), may_be_wide)
