"""Leave-one-out measures in closed form, with no refit."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ..core.errors import NotApplicableError, enough_memory
from ..core.extras import require
from ..core.limits import MAX_DENSE_ENTRIES
from ..core.types import Array
from ..solve.covariance import one_minus_leverage
from ..solve.estimate import Estimate
from ..solve.problem import Problem

_BLOCK_ENTRIES = 1 << 21
_REMEDY = "use dffits, or summary_frame(dfbetas=False)"


class Influence:
    """Influence of each row, under the names of statsmodels' ``OLSInfluence``.

    Weighted fits are measured on their whitened rows. Studentised measures are NaN at a row of
    leverage one, which the fit cannot do without. Under heavy tails an outlier has a large
    residual, and little influence. A family's fit is measured on its working rows, so the residuals
    are Pearson's, and the effect of deleting a row is a one-step approximation.

    Attributes
    ----------
    hat_matrix_diag : ndarray
        Leverages.
    resid : ndarray
        The whitened residuals.
    """

    def __init__(
        self, results: Any, estimate: Estimate, problem: Problem, resid: Array | None
    ) -> None:
        self.results, self._estimate = results, estimate
        self._sample, self._problem = problem.sample, problem
        _, residuals, leverage = problem.at_rows(estimate, True)
        # A row that stands for several is measured as one of them.
        copies = self._sample.frequencies
        self._working = residuals / np.sqrt(copies)
        self.resid = self._working if resid is None else resid
        self.hat_matrix_diag: Array = leverage / copies
        self._one_minus_leverage = one_minus_leverage(self.hat_matrix_diag, np.nan)
        self._scale = estimate.scale if estimate.testable else np.nan

    @property
    def resid_press(self) -> Array:
        """Errors in predicting each row from the others."""
        return self.resid / self._one_minus_leverage

    @property
    def ess_press(self) -> float:
        """Sum of the squares of `resid_press`."""
        return float(np.sum(self.resid_press**2))

    @property
    def resid_studentized_internal(self) -> Array:
        """Residuals over their standard errors."""
        return self.resid / np.sqrt(self._scale * self._one_minus_leverage)

    resid_studentized = resid_studentized_internal

    @cached_property
    def sigma2_not_obsi(self) -> Array:
        """The residual variance with each row left out."""
        df = self._estimate.df_resid
        if self._estimate.loss.fixed_scale:
            return np.full(self.resid.size, self._scale)
        # Leaving out row i lowers the residual sum by e_i^2 / (1 - h_i).
        ssr_without = np.maximum(self._scale * df - self._working**2 / self._one_minus_leverage, 0)
        return np.asarray(ssr_without / (df - 1 if df > 1 else np.nan))

    @property
    def resid_studentized_external(self) -> Array:
        """Residuals over standard errors that leave their own row out."""
        with np.errstate(divide="ignore"):
            return np.asarray(self.resid / np.sqrt(self.sigma2_not_obsi * self._one_minus_leverage))

    @property
    def cooks_distance(self) -> tuple[Array, Array]:
        """Cook's distances, and their upper tails on the F distribution."""
        edf = self._estimate.edf
        distances = self.dffits_internal[0] ** 2 / edf
        return distances, stats.f.sf(distances, edf, self._estimate.df_resid)

    @property
    def dffits_internal(self) -> tuple[Array, float]:
        """DFFITS from the internal residuals, and the usual threshold."""
        return self._dffits(self._scale)

    @property
    def dffits(self) -> tuple[Array, float]:
        """DFFITS, and the usual threshold."""
        return self._dffits(self.sigma2_not_obsi)

    @property
    def cov_ratio(self) -> Array:
        """The determinant of the covariance without each row, over that with it."""
        return np.asarray(
            (self.sigma2_not_obsi / self._scale) ** self._estimate.edf / self._one_minus_leverage
        )

    def plot_influence(
        self,
        external: bool | None = None,
        alpha: float = 0.05,
        criterion: str = "cooks",
        size: float = 48,
        plot_alpha: float = 0.75,
        ax: Any = None,
    ) -> Any:
        """Draw studentised residuals against leverages, by statsmodels' ``influence_plot``.

        Parameters
        ----------
        external : bool, optional
            Use the external residuals, and not the internal.
        alpha : float
            Rows whose residuals pass Student's quantile at this level are labelled.
        criterion : {"cooks", "DFFITS"}
            What the size of a point shows.
        size, plot_alpha : float
            The largest size, and the opacity.
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure
        """
        require("matplotlib", "Plotting")
        from statsmodels.graphics.regressionplots import influence_plot

        return influence_plot(self.results, bool(external), alpha, criterion, size, plot_alpha, ax)

    def _dffits(self, scale: Any) -> tuple[Array, float]:
        threshold = 2 * float(np.sqrt(self._estimate.edf / self.resid.size))
        with np.errstate(divide="ignore"):
            return self._working / self._one_minus_leverage * np.sqrt(
                self.hat_matrix_diag / scale
            ), threshold

    @cached_property
    def dfbeta(self) -> Array:
        """The change in each parameter that each row makes: a dense table."""
        return self._changes()

    def _changes(self) -> Array:
        design, null, sample = self._estimate.design, self._estimate.null, self._sample
        entries = len(sample) * design.param_rows.shape[0]
        if entries > MAX_DENSE_ENTRIES:
            raise NotApplicableError(
                f"DFBETAS would have {entries:,} entries, over the limit of "
                f"{MAX_DENSE_ENTRIES:,}; {_REMEDY}."
            )
        with enough_memory(f"DFBETAS, of {entries:,} entries,", _REMEDY):
            changes = np.empty((len(sample), len(design.names)))
            not_estimable = ~null.estimable(design.param_rows)
            step = max(_BLOCK_ENTRIES // design.size, 1)
            working = self._problem.at(design, self._estimate.coefficients)
            for number, block in enumerate(working.blocks(step)):
                rows = block.whiten(design.rows_at(block.sample.inputs, len(block.sample)))
                changes[number * step :][:step] = self._estimate.bread.between(
                    rows, design.param_rows
                )
        changes[:, not_estimable] = np.nan
        changes *= (self._working / self._one_minus_leverage / np.sqrt(self._sample.frequencies))[
            :, None
        ]
        return changes

    @property
    def d_params(self) -> Array:
        """`dfbeta`, under the name that statsmodels gives it for a GLM."""
        return self.dfbeta

    @property
    def dfbetas(self) -> Array:
        """`dfbeta` in standard errors that leave the row out."""
        unit = self._estimate.bread.variances(self._estimate.design.param_rows)
        table = self._changes()
        table /= np.sqrt(self.sigma2_not_obsi)[:, None]
        table /= np.sqrt(unit)
        return table

    def summary_frame(self, dfbetas: bool = True) -> pd.DataFrame:
        """Return every measure, with a row for each observation.

        Parameters
        ----------
        dfbetas : bool
            Whether to include a column for each parameter.
        """
        columns = {
            "cooks_d": self.cooks_distance[0],
            "standard_resid": self.resid_studentized_internal,
            "hat_diag": self.hat_matrix_diag,
            "dffits_internal": self.dffits_internal[0],
            "student_resid": self.resid_studentized_external,
            "dffits": self.dffits[0],
        }
        names = [f"dfb_{name}" for name in self._estimate.design.names] if dfbetas else []
        table = self.dfbetas if dfbetas else np.zeros((self.resid.size, 0))
        frame = pd.DataFrame(table, self._sample.index, names, copy=False)
        for name, values in columns.items():
            frame[name] = values
        return frame
