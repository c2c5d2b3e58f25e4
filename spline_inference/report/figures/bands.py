"""A confidence band, drawn whole, and the share of it that the axes show."""

from typing import Any

import numpy as np

from ...core.types import Array
from . import canvas

# In heights of the view. Nothing is drawn further out, as no backend can draw infinity.
_FAR = 1e4
_LARGEST = 1e100  # Of the values that a view can be made to hold.


def draw_band(
    ax: Any,
    places: Any,
    curve: Array,
    band: Array,
    curve_first: bool = False,
    log_axis: bool = False,
    **style: Any,
) -> None:
    """Shade between the two rows of `band`.

    Where there are hardly any events, a band would dwarf its curve. With `curve_first` the view
    stays near the curve, and the band runs off the axes there.
    """
    in_view = band
    if curve_first and log_axis:
        logs = np.log(np.clip([curve, *band], 1 / _LARGEST, _LARGEST))
        in_view = np.exp(np.clip(logs[1:], *_near_curve(logs[0], logs[1:])))
        band = np.minimum(band, _LARGEST**2)
    elif curve_first:
        low, high = _near_curve(curve, np.clip(band, -_LARGEST, _LARGEST))
        in_view = np.clip(band, low, high)
        band = np.clip(band, low - _FAR * (high - low), high + _FAR * (high - low))
    with canvas.scaled_to(ax, places, in_view):
        ax.fill_between(places, *band, alpha=0.25, lw=0, **style)


def _near_curve(curve: Array, band: Array) -> Array:
    """Return the curve's range, widened by twice itself or twice the band's median width."""
    low, high = np.nanmin(curve), np.nanmax(curve)
    reach = 2 * max(high - low, np.nanmedian(np.abs(band[1] - band[0])))
    return np.array([low - reach, high + reach])
