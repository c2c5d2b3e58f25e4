"""The ``spline-inference`` command."""

import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from .. import __version__
from ..core.errors import SplineError
from .options import build_parser


def _show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    parser = build_parser(__version__)
    options = parser.parse_args(arguments)
    if options.data is not None and options.formula is None:
        parser.error(f'{options.data} needs a formula after it, such as "y ~ x"')
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        from .run import UsageError, run

        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            # openpyxl warns of styles and extensions, which have no bearing on the values.
            warnings.filterwarnings("ignore", module="openpyxl")
            try:
                run(options)
            except UsageError as error:
                parser.error(str(error))
        sys.stdout.flush()
    except SplineError as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    except MemoryError:
        print("error: there is not enough memory; use fewer rows or knots.", file=sys.stderr)
        return 1
    except BrokenPipeError:
        # The reader has gone, as after `| head`. Python would complain again on leaving.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except KeyboardInterrupt:
        return 130
    return 0
