"""Intervals for knots that were free to move."""

import numpy as np
import pandas as pd

from ..core.checks import Faults
from ..core.errors import NotApplicableError
from ..inference.contrasts import quantile
from ..selection.profile import profile_limits
from ..solve.moving import movable_terms
from .base import FitStatistics


class FreeKnotResults(FitStatistics):
    """Members for a fit whose knots are parameters."""

    @property
    def converged(self) -> bool:
        """Whether the search for free knots converged; True for a fit that needed none."""
        return bool(self._facts.get("converged", True))

    def knot_conf_int(self, alpha: float = 0.05, method: str | None = None) -> pd.DataFrame:
        """Return each free knot with its standard error and confidence interval.

        Parameters
        ----------
        alpha : float
            The confidence is ``1 - alpha``.
        method : {"profile", "delta"}, optional
            Invert the likelihood-ratio test, or take the estimate plus or minus a multiple of its
            standard error. The profile covers better and is the default, unless the covariance
            is robust, which only the delta method can follow.

        Returns
        -------
        DataFrame
            Columns ``term``, ``knot``, ``se``, ``lower`` and ``upper``. A knot with a jump has
            no standard error, and so only a profile interval.
        """
        estimate = self._estimate
        if estimate.tangent is None or estimate.knot_moves is None:
            raise NotApplicableError(
                "These knots were not estimated; call fit_free_knots(), or GeDS with refine=True."
            )
        method = method or ("delta" if self._errors.robust else "profile")
        with Faults() as faults:
            faults.probability("alpha", alpha)
            faults.choice("method", method, ("profile", "delta"))
        terms = movable_terms(estimate.design)
        spaces = [term.margins[0].space for term in terms]
        knots = np.concatenate([space.knots for space in spaces])
        jumps = np.concatenate([space.continuity < 0 for space in spaces])
        errors = np.where(jumps, np.nan, estimate.tangent.errors(estimate.knot_moves))
        half = quantile(alpha, estimate.df_inference if estimate.use_t else None) * errors
        limits = np.column_stack([knots - half, knots + half])
        if method == "profile" and estimate.testable:
            limits = np.array(
                self._fact(
                    f"knot profile {alpha!r}",
                    lambda: profile_limits(estimate, self._source.whole(), errors, alpha).tolist(),
                )
            )
        tables, start = [], 0
        for term, space in zip(terms, spaces, strict=True):
            own, axis = slice(start, start + space.knots.size), term.margins[0].axis
            columns = {
                "term": term.name,
                "knot": axis.restore(space.breaks)[1:-1],
                "se": errors[own],
            }
            columns |= {
                "lower": axis.restore(limits[own, 0]),
                "upper": axis.restore(limits[own, 1]),
            }
            tables.append(pd.DataFrame(columns))
            start = own.stop
        return pd.concat(tables, ignore_index=True)
