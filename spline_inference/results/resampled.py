"""Intervals that allow for the search behind a fit."""

from typing import Any, Self

from ..core.checks import Faults, generator, is_integer, show
from ..core.errors import RowsUnavailableError
from ..inference.refits import Refits
from ..inference.spread import Spread
from ..resampling.refits import repeat_search
from ..resampling.searches import Search
from .base import FitStatistics


class ResampledResults(FitStatistics):
    """Keeps the refits, which values, derivatives and integrals share."""

    search: Search | None = None
    refits: Refits | None = None

    def resample(
        self,
        refits: int | None = None,
        *,
        seed: Any = None,
        n_jobs: int = 1,
        progress: bool | None = None,
    ) -> Self:
        """Repeat the search on simulated responses, for ``post_selection=True``.

        That option calls this with its defaults when first used, so call it only to change them.
        A fit with no search has nothing to repeat.

        Parameters
        ----------
        refits : int, optional
            How many times: by default 200, or 60 for the dearer searches of `AutoSpline`.
        seed : int or Generator, optional
            The result repeats without one, and does not depend on `n_jobs`.
        n_jobs : int
            How many cores to use, or -1 for all.
        progress : bool, optional
            Whether to show a bar. By default, only on a terminal or in a notebook.

        Returns
        -------
        self
        """
        refits = getattr(self.search, "usual_refits", 200) if refits is None else refits
        with Faults() as faults:
            faults.integer("refits", refits, 20, 100_000)
            faults.require(
                is_integer(n_jobs) and (n_jobs > 0 or n_jobs == -1),
                f"n_jobs is {show(n_jobs)}; give a number of cores, or -1 for all.",
            )
        if self.selection is None:
            return self
        if self.search is None:
            raise RowsUnavailableError(
                "Intervals after selection need the data rows, and this fit has none; call "
                "resample() before save() or remove_data(), and they are kept."
            )
        rng = generator(seed)
        self.refits = repeat_search(
            self.search, self._estimate, self._errors, refits, rng, n_jobs, progress
        )
        return self

    @property
    def _can_allow_for_search(self) -> bool:
        return self.refits is not None or (self.search is not None and self._estimate.testable)

    def _spread(self, post_selection: bool) -> Spread:
        with Faults() as faults:
            faults.flag("post_selection", post_selection)
        if post_selection and self.refits is None:
            self.resample()
        return self.refits if post_selection and self.refits else self._estimate.spread
