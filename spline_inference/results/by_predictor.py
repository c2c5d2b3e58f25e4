"""Routes a question about one curve to the right predictor of a model that has several."""

from functools import wraps
from typing import Any

import pandas as pd

from ..core.errors import NotApplicableError
from ..fitting.stacked import StackedFit
from ..solve.likelihoods import Categorical, Multinomial
from .distribution import DistributionResults
from .gam import AdditiveResults
from .predictor import PredictorResults


def _of_the_main_predictor(name: str) -> Any:
    """Return a member that asks the main predictor, since the question is about one curve."""

    @wraps(getattr(PredictorResults, name))
    def member(self: "ByPredictorResults", *arguments: Any, **options: Any) -> Any:
        return getattr(self._main(name), name)(*arguments, **options)

    return member


class ByPredictorResults(AdditiveResults, DistributionResults):
    """The members of `LikelihoodResults` that one of its predictors answers."""

    _fit: StackedFit

    @property
    def levels(self) -> tuple[Any, ...] | None:
        """The levels of an ordinal or a multinomial response, in order, and else None."""
        likelihood = self._fit.likelihood
        return likelihood.levels if isinstance(likelihood, Categorical) else None

    @property
    def by_predictor(self) -> dict[str, PredictorResults]:
        """Each predictor as a fit of its own, with its tests, questions and plots.

        They are ``"mean"`` and ``"dispersion"``; for ``box_cox``, ``"median"``, ``"dispersion"``
        and ``"power"``. A multinomial fit has the log odds of each level against the first, under
        that level's name. An ordinal fit has the chance of being above each, as ``"> low"``.
        """
        fits = self._fit.by_predictor.items()
        return {label: PredictorResults(self.model, fit) for label, fit in fits}

    def _main(self, question: str) -> PredictorResults:
        if isinstance(self._fit.likelihood, Multinomial) and len(self._fit.by_predictor) > 1:
            raise NotApplicableError(
                f"{question} is about one curve, and each level has its own; ask "
                f"by_predictor[{next(iter(self._fit.by_predictor))!r}], which is that level's."
            )
        return PredictorResults(self.model, self._fit.main)

    pieces = _of_the_main_predictor("pieces")
    plus_params = _of_the_main_predictor("plus_params")
    to_bspline = _of_the_main_predictor("to_bspline")
    control_polygon = _of_the_main_predictor("control_polygon")
    integral = _of_the_main_predictor("integral")
    get_contrast = _of_the_main_predictor("get_contrast")
    slopes = _of_the_main_predictor("slopes")
    average_slope = _of_the_main_predictor("average_slope")
    extrema = _of_the_main_predictor("extrema")
    crossings = _of_the_main_predictor("crossings")
    get_margeff = _of_the_main_predictor("get_margeff")
    test_shape = _of_the_main_predictor("test_shape")
    significant_regions = _of_the_main_predictor("significant_regions")

    def _numeric_main(self, question: str) -> PredictorResults:
        if self.levels:
            raise NotApplicableError(
                f"{question} gives one number, and each level has its own; ask one of "
                f"by_predictor, such as by_predictor[{next(iter(self._fit.by_predictor))!r}]."
            )
        return self._main(question)

    @wraps(PredictorResults.to_table)
    def to_table(self, tolerance: float) -> pd.DataFrame:
        return self._numeric_main("to_table").to_table(tolerance)

    @wraps(PredictorResults.to_code)
    def to_code(self, *arguments: Any, **options: Any) -> str:
        return self._numeric_main("to_code").to_code(*arguments, **options)

    @wraps(PredictorResults.equation)
    def equation(self, latex: bool = False) -> str:
        return "\n\n".join(results.equation(latex) for results in self.by_predictor.values())

    def _predictor_with(
        self, term: str | None, question: str
    ) -> tuple[PredictorResults, str | None]:
        """Return the predictor that has a term, and its own name for that."""
        name = None if term is None else self._estimate.design.find(term)
        if name is not None and not self.levels:
            for results in self.by_predictor.values():
                if name in results._fit.view.names:
                    return results, results._fit.view.names[name]
        return self._main(question), term

    @wraps(AdditiveResults.t_test_pairwise)
    def t_test_pairwise(self, *arguments: Any, **options: Any) -> Any:
        self._main("A comparison of pairs")
        return super().t_test_pairwise(*arguments, **options)

    def _main_curve(self, term: str | None) -> str | None:
        """Return the term, which by default is the one spline of the main predictor."""
        main = self._fit.main
        if term is None and len(splines := main.estimate.design.spline_terms) == 1:
            return main.whole_name(*splines)
        return term

    @wraps(AdditiveResults.test_linear)
    def test_linear(self, term: str | None = None, **options: Any) -> Any:
        return super().test_linear(self._main_curve(term), **options)

    @wraps(AdditiveResults.test_order)
    def test_order(self, term: str | None = None) -> Any:
        return super().test_order(self._main_curve(term))
