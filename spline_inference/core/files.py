"""Writing a file whole or not at all."""

import os
import uuid
from pathlib import Path
from typing import Any

from .checks import show
from .errors import InputError


def as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike) or not os.fspath(path) or "\0" in str(path):
        raise InputError(f"path is {show(path)}; give the name of a file.")
    return Path(os.path.expanduser(path))


def write_whole(path: Any, text: str | bytes) -> Path:
    """Write beside the target and then rename, so that a failure leaves the old file as it was."""
    given = as_path(path)
    target = given.resolve()
    if os.path.exists(target) and not target.is_file():
        raise InputError(f"{given} is a folder or a device; give the name of a file.")
    partial = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("xb") as file:
            file.write(text if isinstance(text, bytes) else text.encode(errors="replace"))
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            partial.chmod(target.stat().st_mode)
        os.replace(partial, target)
    except OSError as error:
        raise InputError(
            f"{given} cannot be written ({error.strerror}); check its folder and the free space."
        ) from error
    finally:
        if os.path.isdir(partial.parent):
            partial.unlink(missing_ok=True)
    return given
