"""Progress bars, shown for long work on a terminal if tqdm is installed."""

import importlib.util
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bar(label: str, wanted: bool | None = None) -> Iterator[Callable[[float], None]]:
    """Yield a function to call with the share that is done. Short work shows nothing."""
    if wanted is None:
        wanted = bool(sys.stderr and sys.stderr.isatty()) or "ipykernel" in sys.modules
    if not wanted or importlib.util.find_spec("tqdm") is None:
        yield lambda share: None
        return
    from tqdm import tqdm

    layout, finished = "{desc} {percentage:3.0f}% |{bar}| {elapsed}", threading.Event()
    with tqdm(desc=label, total=1, delay=1, leave=False, miniters=0, bar_format=layout) as bar:

        def tick() -> None:
            # The clock keeps running through a long step, so that it does not look like a hang.
            while not finished.wait(0.5):
                bar.update(0)

        def advance(share: float) -> None:
            bar.update(min(share, 1) - bar.n)

        clock = threading.Thread(target=tick, daemon=True)
        clock.start()
        try:
            yield advance
        finally:
            finished.set()
            clock.join()
