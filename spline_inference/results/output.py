"""Plots, reports and saving."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..core.axis import Axis
from ..core.checks import Faults, generator
from ..core.errors import NotApplicableError
from ..core.files import write_whole
from ..core.provenance import versions
from ..core.sample import NoRows, Sample
from ..core.types import Array
from ..inference.contrasts import quantile
from ..inference.spread import Functional, simultaneous_multiplier
from ..report import canvas, findings, page
from ..report.diagnostic_plots import draw_diagnostics
from ..report.plots import Scene
from ..report.tables import Summary
from ..storage.document import write_document
from ..storage.estimates import write_estimate, write_refits
from ..storage.paths import write_path
from ..storage.readers import write_reader
from ..storage.values import write_value
from .curve import CurveResults


class OutputResults(CurveResults):
    """Members that turn a fit into pictures and files."""

    # False where the knots are only a means, and would clutter a plot.
    _knots_matter = True

    def summary(self) -> Summary:
        raise NotImplementedError

    def _settle(self) -> None:
        """Find what the summary needs from the rows, while they are here."""
        self._diagnostics(), self._overall(), self.sure()

    def record_call(self, call: str) -> None:
        self._facts["call"] = call

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    @property
    def _has_rows(self) -> bool:
        return not isinstance(self._source, NoRows)

    def _scene(self, alpha: float, data: bool, post_selection: bool, simultaneous: bool) -> Scene:
        estimate, spread = self._estimate, self._spread(post_selection)
        df = estimate.df_resid if estimate.use_t else None

        def band(functional: Functional, joint: bool) -> tuple[Array, Array]:
            multiplier = quantile(alpha, df)
            if joint:
                multiplier = simultaneous_multiplier(spread, functional, alpha, df, generator(None))
            half = multiplier * np.sqrt(spread.variances(functional))
            return estimate.values(functional(estimate.design)), half

        kind = "simultaneous band" if simultaneous else "interval"
        label = f"{100 * (1 - alpha):g}% {kind}" + ", after selection" * (spread is self.refits)
        sample = self._source if data and isinstance(self._source, Sample) else None
        residuals = (
            None if sample is None or len(estimate.design.keys) == 1 else np.asarray(self.resid)
        )
        inputs = getattr(self.model.reader, "inputs", {})
        levels = {key: own.levels for key, own in inputs.items()}
        return Scene(
            estimate,
            self.model.endog_names,
            band,
            label,
            simultaneous,
            sample,
            residuals,
            levels,
            self._knots_matter,
        )

    def plot(
        self,
        derivative: int = 0,
        *,
        ax: Any = None,
        fig: Any = None,
        term: str | None = None,
        alpha: float = 0.05,
        data: bool = True,
        control_polygon: bool = False,
        post_selection: bool = False,
        simultaneous: bool = False,
    ) -> Any:
        """Draw the data, the curve, its band and its knots.

        Several terms get a panel each, with partial residuals, and nodes get a surface.

        Parameters
        ----------
        derivative : int
            Draw this derivative. For the first, hatching marks where the simultaneous band
            shows a rise or a fall.
        ax, fig : optional
            Axes (one for each panel) or a figure to draw in.
        term : str, optional
            Draw this term alone.
        alpha : float
            The band has confidence ``1 - alpha``.
        data, control_polygon : bool
            Whether to draw those.
        post_selection, simultaneous : bool
            The kind of band, as in `get_prediction`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        with Faults() as faults:
            faults.integer("derivative", derivative, 0, 40)
            faults.probability("alpha", alpha)
            faults.require(
                not control_polygon or (not derivative and len(self._estimate.design.keys) == 1),
                "control_polygon=True goes with the curve of a single x; drop the other options.",
            )
        painters = self._scene(alpha, data, post_selection, simultaneous).painters(term, derivative)
        if not painters:
            raise NotApplicableError(
                "There is no term here that a plot can show; use get_prediction."
            )
        fig, axes = canvas.axes_for(len(painters), ax, fig)
        if control_polygon:
            polygon = self.control_polygon()
            axes[0].plot(
                polygon.x, polygon.y, "s--", color="C1", ms=4, lw=1, label="control polygon"
            )
        for paint, own in zip(painters, axes, strict=True):
            paint(own)
        return fig

    def plot_diagnostics(self, *, ax: Any = None, fig: Any = None) -> Any:
        """Draw six checks of the residuals.

        They are the residuals against x and against the fit, a normal Q-Q plot, scale and location,
        leverage with Cook's distance, and the autocorrelation in row order.

        Parameters
        ----------
        ax, fig : optional
            Six axes, or a figure, to draw in.

        Returns
        -------
        matplotlib.figure.Figure
        """
        sample, influence = self._source.whole(), self.get_influence()
        x, axis, name = np.arange(float(len(sample))), Axis(), "row"
        for margin in self._estimate.design.margins[:1]:
            x, axis, name = sample.inputs[margin.key], margin.axis, margin.key
        fig, axes = canvas.axes_for(6, ax, fig, columns=3)
        draw_diagnostics(axes, influence, x, axis, name, self._fitted)
        return fig

    def _checks(self) -> list[dict[str, Any]]:
        found = self._diagnostics()
        if found is None or not self._estimate.testable:
            return []
        picture = (
            page.picture(self.plot_diagnostics, 10.5, 6.2)
            if isinstance(self._source, Sample)
            else None
        )
        advice = findings.advice(found, self.nobs, self._estimate.cov_type)
        return [{"name": self.model.endog_names, "advice": advice, "picture": picture}]

    def _page(self, **content: Any) -> str:
        if self.selection is not None:
            content["steps"] = self.selection.summary()
            content["steps_picture"] = page.picture(self.selection.plot, 8.5, 3.8)
        made_with = self._facts.get("versions") or versions()
        return page.render(call=self._facts.get("call", ""), versions=made_with, **content)

    def report(
        self, path: Any, *, title: str | None = None, post_selection: bool | None = None
    ) -> Path:
        """Write one self-contained HTML page about the fit.

        Parameters
        ----------
        path : str or Path
            The file, which is written whole or not at all.
        title : str, optional
            The heading.
        post_selection : bool, optional
            Whether the band allows for the search. By default it does, wherever it can.

        Returns
        -------
        Path
        """
        page.check_packages()
        if post_selection is None:
            post_selection = self._can_allow_for_search
        scene = self._scene(0.05, True, post_selection, False)
        panels, keys = len(scene.painters(None, 0)), self._estimate.design.keys
        caption = f"The shaded band is a pointwise {scene.band_label}."
        if self.selection is not None:
            caption += (
                " It allows for the search, unlike the tables below."
                if post_selection
                else " It treats what the search chose as fixed."
            )
        size = (8.5, 4.6) if panels == 1 else (10, 3.6 * -(-panels // 2))
        text = self._page(
            title=title
            or f"{self.model.endog_names} against {', '.join(keys[:4])}"
            + ", ..." * (len(keys) > 4),
            formula=self.model.formula,
            picture=panels
            and page.picture(partial(self.plot, post_selection=post_selection), *size),
            caption=caption,
            findings=findings.findings(self, scene),
            summary=self.summary(),
            diagnostics=self._checks(),
        )
        return write_whole(path, text)

    def _record(self) -> dict[str, Any]:
        self._settle()
        facts = {"versions": versions(), **self._facts}
        return {
            "model": self.model.title,
            "response": self.model.endog_names,
            "formula": self.model.formula,
            "labelled": self.model.labelled,
            "reader": write_reader(self.model.reader),
            "estimate": write_estimate(self._estimate),
            "selection": self.selection and write_path(self.selection.path),
            "facts": {name: write_value(value) for name, value in facts.items()},
            "refits": self.refits and write_refits(self.refits),
        }

    def save(self, path: Any) -> Path:
        """Write the fit as JSON, without its rows. `load` opens it.

        Parameters
        ----------
        path : str or Path
            The file, which is written whole or not at all.

        Returns
        -------
        Path
        """
        return write_document(path, self._record())
