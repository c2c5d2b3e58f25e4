"""What sets the summary and the report of quantile curves apart."""

from pathlib import Path
from typing import Any

import numpy as np

from ..core.checks import listing
from ..fitting.fit import Fit
from .additive import confounding_notes
from .cards import Panel, drawn_cards
from .figures.quantile_curves import painters_by_key
from .numbers import number
from .opening import opening
from .overview import Overview
from .page import against, check_packages, features_table, write
from .summary import Presentation
from .tables import Table


def _statistics(results: Any, fit: Fit) -> list[list[str]]:
    return [
        ["Quantile", f"{results.q:g}"],
        ["Check loss", number(results.check_loss)],
        ["Pseudo R-squared", f"{results.prsquared:.4f}"],
        ["Share below", f"{fit.outcome.details.below:.4f}"],
    ]


def presentation(fit: Fit, tables: list[Table]) -> Presentation:
    knots = not fit.estimate.design.penalised
    return Presentation(
        "Quantile Regression Results",
        tables=tables,
        shows_knots=knots,
        statistics=_statistics,
        notes=confounding_notes(fit),
    )


def _overviews(fits: list[Fit]) -> dict[float, Overview]:
    """Return those of the lowest level, the one nearest the median, and the highest."""
    levels = np.array([fit.outcome.details.q for fit in fits])
    chosen = dict.fromkeys([levels.argmin(), np.abs(levels - 0.5).argmin(), levels.argmax()])
    return {float(levels[place]): Overview(fits[place], "", False) for place in chosen}


def _effects_table(overviews: dict[float, Overview], central: Overview) -> Table:
    """Return each term's effect at each level, by the terms' importance at the central one."""
    rows = []
    for name in central.shares.index:
        label = central.label(central.fit.estimate.design.named(name)[0])
        for q, overview in overviews.items():
            quantile = f"{q:g}"
            for line in overview.effects[name].lines if name in overview.effects else ():
                rows.append([label, quantile, line])
                label = quantile = ""
    return Table("", ["Term", "Quantile", "Effect, with its 95% interval"], rows, words=(0, 2))


def _caption(overviews: dict[float, Overview], key: str) -> list[str]:
    """Describe the terms of one variable alone, at each level."""
    paragraphs = []
    for q, overview in overviews.items():
        design = overview.fit.estimate.design
        names = [name for name in overview.shares.index if design.named(name)[0].keys[0] == key]
        names = [name for name in names if name in overview.courses] or names[:1]
        paragraphs += [f"Quantile {q:g}. {text}" for n in names for text in overview.paragraphs(n)]
    return paragraphs


def _shares_below(fits: list[Fit]) -> str:
    levels = (fit.outcome.details for fit in fits)
    shares = ", ".join(f"{level.below:.1%} at {level.q:g}" for level in levels)
    return f"The share of the rows below the fit is {shares}. They are taken to be independent."


def report_quantiles(path: Any, results: Any, fits: list[Fit], title: str | None) -> Path:
    """Write the page of a fit of several quantiles."""
    check_packages()
    overviews, spec = _overviews(fits), fits[0].spec
    central = overviews[min(overviews, key=lambda q: abs(q - 0.5))]
    panels = []
    for key, painters in painters_by_key(fits, 0.05, True).items():
        panels += [Panel(paint, [], True) for paint in painters[:-1]]
        panels.append(Panel(painters[-1], _caption(overviews, key), True))
    levels = listing((f"{fit.outcome.details.q:g}" for fit in fits), 9)
    first = f"This model fits quantiles of {spec.response} ({levels}), in {spec.nobs:,} rows."
    cautions = [text for fit in fits for text in fit.outcome.details.cautions]
    return write(
        path,
        results,
        fits[0],
        title=title or f"Quantiles of {spec.response} against {against(fits[0])}",
        formula=spec.formula,
        findings=[opening(first, [central], "See the warnings below." if cautions else "")],
        effects=[_effects_table(overviews, central)],
        warnings=list(dict.fromkeys([*cautions, *spec.notes])),
        cards=drawn_cards(panels),
        caption="Each band is a pointwise 95% interval for its quantile.",
        features=features_table({f"Quantile {q:g}": part for q, part in overviews.items()}),
        noise=[_shares_below(fits)],
        summary=results.summary(),
    )
