"""The errors and warnings that the package raises."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from types import FrameType

_PACKAGE_FOLDER = str(Path(__file__).parents[1])
# Each thread has its value of this, whereas the filters of `warnings` belong to the whole process.
_SILENCED: ContextVar[tuple[type, ...]] = ContextVar("silenced", default=())


class SplineError(ValueError):
    """Base class of the errors that this package raises."""


class InputError(SplineError):
    """Data or options that cannot be used.

    Attributes
    ----------
    faults : tuple of str
        Every fault found, each with the offending value and the remedy.
    """

    def __init__(self, *faults: str) -> None:
        super().__init__(*faults)
        self.faults = faults

    def __str__(self) -> str:
        if len(self.faults) == 1:
            return self.faults[0]
        listed = "".join(f"\n- {fault}" for fault in self.faults)
        return f"The input has {len(self.faults)} faults:{listed}"


class NotNestedError(InputError):
    """Two models were compared, and neither is nested in the other."""


class NotApplicableError(SplineError):
    """The call has no meaning for this kind of fit."""


class RowsUnavailableError(SplineError):
    """The call needs the data rows, which this object does not hold."""


class SavedFitError(SplineError):
    """A file is not a saved fit that can be opened."""


class MissingExtraError(SplineError, ImportError):
    """An optional package is needed, and is not installed."""


class SplineWarning(UserWarning):
    """Base class of the warnings that this package gives."""


class ExtrapolationWarning(SplineWarning):
    """A curve was evaluated outside its bounds."""


class RankWarning(SplineWarning):
    """The data do not determine every coefficient."""


class PerfectFitWarning(SplineWarning):
    """No residual variation is left, so tests are undefined."""


class BoundaryWarning(SplineWarning):
    """A search ended at the edge of its range."""


class ConvergenceWarning(SplineWarning):
    """A search stopped before it had converged."""


class SeparationWarning(SplineWarning):
    """Part of the data has no events, or nothing else, so the fit there is barely determined."""


class AssumptionWarning(SplineWarning):
    """A result rests on an assumption that the fit's options call into doubt."""


__all__ = [name for name in dir() if name.endswith(("Error", "Warning"))]


@contextmanager
def enough_memory(what: str, remedy: str) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise NotApplicableError(
            f"{what} is within the limits, but needs more memory than is free; {remedy}."
        ) from None


@contextmanager
def silenced(category: type[SplineWarning] = SplineWarning) -> Iterator[None]:
    """Hold back the package's warnings of one class, in this thread alone."""
    token = _SILENCED.set((*_SILENCED.get(), category))
    try:
        yield
    finally:
        _SILENCED.reset(token)


def warn(message: str, category: type[SplineWarning]) -> None:
    """Warn at the user's line, however deep in the package the cause was found."""
    if issubclass(category, _SILENCED.get()):
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and (
        frame.f_code.co_filename.startswith(_PACKAGE_FOLDER)
        or frame.f_globals.get("__name__") == "functools"
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
