"""The caller's variables, which a formula may name."""

import re
import sys
from collections.abc import Mapping
from typing import Any

import patsy

from ..core.checks import is_integer, show
from ..core.errors import InputError
from .expression import identifier


def caller_names(depth: int) -> dict[str, Any]:
    """Return the variables of the code that is this many calls above the function that asks."""
    frame = sys._getframe(depth + 1)
    return {**frame.f_globals, **frame.f_locals}


def mentioned(formula: Any) -> set[str]:
    """Return the words of a formula that may be variables, as Python spells them.

    Attributes and the names of arguments are not among them.
    """
    return set(re.findall(r"(?<![\w.])\w+\b(?!\s*=[^=])", identifier(str(formula))))


def scope_of(eval_env: Any) -> Any:
    """Return the names that an `eval_env` stands for, given to the function that asks."""
    if is_integer(eval_env) and eval_env >= 0:
        return caller_names(eval_env + 2)
    if not isinstance(eval_env, Mapping | patsy.EvalEnvironment):
        raise InputError(f"eval_env is {show(eval_env)}; give a number of calls from 0, or a dict.")
    return eval_env if isinstance(eval_env, Mapping) else eval_env.namespace
