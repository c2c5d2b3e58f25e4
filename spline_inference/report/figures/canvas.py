"""What every plot needs: axes, labels that stay text, and clouds of points."""

import re
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ...core.axis import Axis
from ...core.errors import InputError
from ...core.extras import require
from ...core.types import Array

# Beyond this many, points hide each other and are slow to draw, so their density is shown.
MOST_POINTS = 20_000
LINE_STYLES = ("-", "--", "-.", ":")
_UNNAMED = r"(_child\d+|_nolegend_|None)?"
LITERAL = {"parse_math": False, "usetex": False}


def axes_for(count: int, ax: Any, fig: Any, columns: int = 2) -> tuple[Any, list[Any]]:
    """Return the figure and as many axes: the user's, or new ones in the user's figure or style."""
    if ax is not None:
        axes = list(np.ravel(ax))
        if len(axes) < count:
            raise InputError(
                f"This plot has {count} panels; give as many axes, or fig=, or one term=."
            )
        return axes[0].figure, axes[:count]
    columns = min(columns, count)
    rows = -(-count // columns)
    if fig is None:
        fig = require("matplotlib.pyplot", "Plotting").figure(layout="constrained")
        if count > 1:
            fig.set_size_inches(fig.get_size_inches() * 0.68 * [columns, rows])
    return fig, [fig.add_subplot(rows, columns, place + 1) for place in range(count)]


def ink() -> Any:
    """Return the style's colour for text, which suits its background."""
    return require("matplotlib", "Plotting").rcParams["text.color"]


def shortened(text: str) -> str:
    return text if len(text) <= 48 else text[:45] + "..."


def label(ax: Any, x: str = "", y: str = "", title: str = "") -> None:
    for setter, text in ((ax.set_xlabel, x), (ax.set_ylabel, y), (ax.set_title, title)):
        if text:
            setter(shortened(text), **LITERAL)
    ax.title.set_fontsize("medium")


def footnote(ax: Any, text: str) -> None:
    """Put a longer text above a panel, in small type."""
    ax.set_title(textwrap.fill(text, 90, max_lines=3), fontsize="small", **LITERAL)


def legend(ax: Any) -> None:
    """Draw a legend. matplotlib would leave out a name that starts with an underscore."""
    drawn = [
        artist
        for artist in ax.get_children()
        if not re.fullmatch(_UNNAMED, str(artist.get_label()))
    ]
    handles = [artist for artist in drawn if artist in ax.lines or artist in ax.collections]
    place = "best" if len(ax.lines) < 50 else 2
    size = {"fontsize": "small"} if len(handles) < 7 else {"fontsize": "x-small", "ncols": 2}
    box = ax.legend(handles, [" "] * len(handles), framealpha=0.6, loc=place, **size)
    for text, handle in zip(box.get_texts(), handles, strict=True):
        text.update({"text": handle.get_label(), **LITERAL})


def log_scale(ax: Any, which: str = "x") -> None:
    ticker, axis = require("matplotlib.ticker", "Plotting"), getattr(ax, f"{which}axis")
    ax.set(**{f"{which}scale": "log"})
    low, high = axis.get_view_interval()
    # Long labels side by side need more room than three to a decade leave.
    has_room = high < 1e3 * low and (which == "y" or high < 1e4 or high < 30 * low)
    axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if has_room else (1,)))
    if high < 10 * low:
        axis.set_major_locator(ticker.AutoLocator())
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(ticker.NullFormatter())


def shown(axis: Axis, x: Any) -> Any:
    """Return places as matplotlib draws them: durations in days, and zoned times in UTC."""
    if axis.kind != "date":
        return x
    dates = axis.restore(x)
    return (dates if dates.tz is None else dates.tz_convert(None)).to_numpy()


def name_axis(ax: Any, axis: Axis, name: str, which: str = "x") -> None:
    """Label one axis. Times get their ticks in the zone of the data."""
    label(ax, **{which: f"{name} (days)" if axis.kind == "duration" else name})
    if axis.origin is None:
        return
    dates, zone = require("matplotlib.dates", "Plotting"), axis.origin.tz
    ticked = getattr(ax, f"{which}axis")
    if zone is not None:
        # New units make matplotlib find the limits again, from the lines alone.
        with scaled_to(ax, [], np.zeros(0)):
            ticked.set_units(zone)
    if (room := ticked.get_tick_space()) < 10:  # matplotlib gives any axis up to 11 dates.
        ticked.set_major_locator(dates.AutoDateLocator(zone, minticks=2, maxticks=max(room, 6)))
    ticked.set_major_formatter(dates.ConciseDateFormatter(ticked.get_major_locator(), zone))


@contextmanager
def scaled_to(ax: Any, places: Any, heights: Array) -> Iterator[None]:
    """Make the view hold some rows of `heights`, in place of what is drawn in this block.

    So a wide interval can run off the axes, where cutting it short would show a false limit.
    """
    limits = ax.dataLim.frozen()
    yield
    ax.dataLim = limits
    for row in heights:
        ax.update_datalim(np.column_stack([ax.convert_xunits(places), row]))


def cloud(ax: Any, x: Array, y: Array, axis: Axis | None = None, **style: Any) -> None:
    finite, axis = np.isfinite(x) & np.isfinite(y), axis or Axis()
    x, y = x[finite], y[finite]
    if x.size <= MOST_POINTS:
        size, opacity = np.clip(1500 / max(x.size, 1), 2, 16), 0.55 if x.size < 1000 else 0.3
        ax.scatter(
            shown(axis, x), y, **{"s": size, "color": ink(), "alpha": opacity, "lw": 0, **style}
        )
        return
    colors = require("matplotlib.colors", "Plotting")
    counts, x_edges, y_edges = np.histogram2d(x, y, (240, 160))
    shades = colors.LinearSegmentedColormap.from_list(
        "", colors.to_rgba_array([ink()] * 2, [0.1, 0.6])
    )
    counts = np.ma.masked_equal(counts.T, 0)
    ax.pcolormesh(shown(axis, x_edges), y_edges, counts, cmap=shades, norm="log", rasterized=True)


def mark_outliers(ax: Any, x: Array, y: Array, axis: Axis) -> None:
    if x.size:
        name = "_nolegend_" if "outliers" in ax.get_legend_handles_labels()[1] else "outliers"
        ax.scatter(shown(axis, x), y, s=22, color="C3", marker="x", lw=1, label=name)
