"""One line of progress for long work, on a terminal or in a notebook.

The outermost piece of work owns the line, and work inside it only changes what the line says.
A thread redraws it, so that the clock keeps running through a long step. A fit starts that thread
at its first `report` after a tenth of a second, or at once if it is large. So a short fit has
no thread.
"""

import functools
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import ParamSpec, TypeVar

from .errors import enough_memory

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

# In seconds: before a fit starts its thread, before the line shows, and between two drawings.
_SHORT, _DELAY, _INTERVAL = 0.1, 1.0, 0.25
_BAR_WIDTH = 20
# From so many rows or coefficients, a single step may be long.
_MANY_ROWS, _MANY_COEFFICIENTS = 100_000, 500
_MEMORY_REMEDY = "use fewer terms, knots, levels or rows"
# Held by the display that is drawing, since work in other threads would write on the same line.
_LINE = threading.Lock()


@dataclass(eq=False)
class _Task:
    """A fit takes its `stage` and `share` from `report`. Other work counts its own steps."""

    label: str
    is_fit: bool
    stage: str = ""
    share: float | None = None
    start: float = field(default_factory=time.monotonic)

    def describe(self, elapsed: float) -> tuple[str, str]:
        """Return the words of the line, and its figures."""
        minutes, seconds = divmod(int(elapsed), 60)
        figures, share = f" {minutes}:{seconds:02d}", self.share
        if share is not None and share >= 0:
            share = min(share, 1.0)
            bar = "#" * round(share * _BAR_WIDTH)
            figures = f" {share:4.0%} |{bar:<{_BAR_WIDTH}}|{figures}"
        return f"{self.label}: {self.stage}" if self.stage else self.label, figures


class _Display:
    """The tasks under way, from the outermost inwards, and the line that shows one of them."""

    def __init__(self) -> None:
        self.tasks: list[_Task] = []
        self.start = time.monotonic()
        self._clock: tuple[threading.Thread, threading.Event] | None = None

    def start_clock(self) -> None:
        if self._clock is None:
            finished = threading.Event()
            thread = threading.Thread(target=self._run, args=(finished,), daemon=True)
            self._clock = thread, finished
            with suppress(RuntimeError):  # The work matters more than its bar.
                thread.start()

    def close(self) -> None:
        if self._clock is not None:
            thread, finished = self._clock
            finished.set()
            if thread.is_alive():
                thread.join()

    def _run(self, finished: threading.Event) -> None:
        while not finished.wait(_INTERVAL):
            if time.monotonic() - self.start >= _DELAY and _LINE.acquire(blocking=False):
                try:
                    with suppress(OSError, ValueError):  # The stream may have been closed.
                        self._draw_until(finished)
                finally:
                    _LINE.release()

    def _draw_until(self, finished: threading.Event) -> None:
        width = 0
        while not finished.is_set():
            line = self._line().ljust(width)
            width = len(line)
            _write(line)
            finished.wait(_INTERVAL)
        _write(" " * width)

    def _line(self) -> str:
        now, tasks = time.monotonic(), self.tasks[:]
        # Brief inner tasks would only flicker.
        lasting = tasks[:1] + [task for task in tasks if now - task.start >= _DELAY]
        if not lasting:
            return ""
        words, figures = lasting[-1].describe(now - self.start)
        # A line that wrapped could not be drawn over.
        room = _columns() - 1
        return (" ".join(words.split())[: max(room - len(figures), 0)] + figures)[:room]


# False where the user asked for no bar.
_DISPLAY: ContextVar[_Display | bool | None] = ContextVar("display", default=None)


def _write(line: str) -> None:
    """Leave the cursor at the start, so that a warning replaces the line and does not follow it."""
    sys.stderr.write(f"\r{line}\r")
    sys.stderr.flush()


def _columns() -> int:
    with suppress(AttributeError, OSError, ValueError):
        return os.get_terminal_size(sys.stderr.fileno()).columns or 80
    return 80


def _is_watched() -> bool:
    """Whether output goes to a terminal or a notebook. Only the main process draws the line."""
    processes = sys.modules.get("multiprocessing")
    if processes and processes.current_process().name != "MainProcess":
        return False
    with suppress(AttributeError, ValueError):  # There may be no stream, or a closed one.
        if sys.stderr.isatty():
            return True
    return "ipykernel" in sys.modules


@contextmanager
def _showing(task: _Task, wanted: bool | None) -> Iterator[_Display | None]:
    """Add a task to the open display, or open one. Yield that display only if it is new."""
    outer = _DISPLAY.get()
    if isinstance(outer, _Display) and wanted is not False:
        outer.tasks.append(task)
        try:
            yield None
        finally:
            outer.tasks.remove(task)
        return
    if wanted is None and (outer is False or not _is_watched()):
        yield None
        return
    display = None if wanted is False else _Display()
    token = _DISPLAY.set(display or False)
    try:
        if display:
            display.tasks.append(task)
        yield display
    finally:
        if display:
            display.close()
        _DISPLAY.reset(token)


def report(stage: str | None = None, share: float | None = None) -> None:
    """Say what the running fit is doing, and what share of that, from 0 to 1, is done.

    With no arguments it only says that work goes on. It does nothing unless a bar is open, and
    inside refits it leaves their count alone.
    """
    display = _DISPLAY.get()
    if not isinstance(display, _Display):
        return
    for task in display.tasks[-1:]:
        if task.is_fit and (stage is not None or share is not None):
            if stage is not None:
                task.stage = stage
            task.share = share
    if time.monotonic() - display.start >= _SHORT:
        display.start_clock()


def report_size(rows: float, coefficients: int) -> None:
    """Start the clock at once for a large model, which may not report until it is done."""
    display = _DISPLAY.get()
    if isinstance(display, _Display) and (rows >= _MANY_ROWS or coefficients >= _MANY_COEFFICIENTS):
        display.start_clock()


@contextmanager
def progress_bar(label: str, wanted: bool | None = None) -> Iterator[Callable[[float], None]]:
    """Yield a function to call with the share that is done. Short work shows nothing."""
    task = _Task(label, is_fit=False)
    with _showing(task, wanted if wanted is None else bool(wanted)) as opened:
        if opened:
            opened.start_clock()

        def advance(share: float) -> None:
            task.share = share
            report()

        yield advance


@contextmanager
def fitting(label: str) -> Iterator[None]:
    """Show progress if the work inside proves long, and give our own error if memory runs out."""
    with _showing(_Task(label, is_fit=True), None), enough_memory("This model", _MEMORY_REMEDY):
        yield


def monitored(
    label: str,
) -> Callable[[Callable[_Arguments, _Result]], Callable[_Arguments, _Result]]:
    """Run a function under `fitting`, with no frame of contextlib for a warning to point at."""

    def decorate(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
        @functools.wraps(function)
        def run(*args: _Arguments.args, **options: _Arguments.kwargs) -> _Result:
            with fitting(label):
                return function(*args, **options)

        return run

    return decorate
