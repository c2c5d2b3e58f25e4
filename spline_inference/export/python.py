"""Python, with nothing but its standard library."""

import keyword
from collections.abc import Sequence
from typing import Any, ClassVar

from .language import (
    ELEMENTARY,
    Function,
    Language,
    Lines,
    SplineCall,
    filled,
    indented,
    same_names,
)

_HELPER = '''\
def {name}(knots, degree, x, straight):
    """Return the number of the first B-spline that is not zero at x, and those that are not.

    This is de Boor's recursion. Beyond the ends they go on as polynomials, or else straight.
    """
    last = len(knots) - degree - 1
    nearest = min(max(x, knots[degree]), knots[last]) if straight else x
    span = bisect.bisect_right(knots, nearest, degree + 1, last) - 1
    values = [1.0] + [0.0] * degree
    for level in range(1, degree + 1):
        u = nearest + degree * (x - nearest) if level == degree else nearest
        carried = 0.0
        for k in range(level):
            low, high = knots[span + 1 + k - level], knots[span + 1 + k]
            share = values[k] / (high - low)
            values[k], carried = carried + (high - u) * share, (u - low) * share
        values[level] = carried
    return span - degree, values'''


class Python(Language):
    reserved = frozenset(
        [*keyword.kwlist, *["math", "bisect", "abs", "min", "max", "len", "range", "float"]]
    )
    comment_mark, end = "#", ""
    templates: ClassVar = same_names(f"{ELEMENTARY} floor ceil trunc", "math.") | {
        "abs": "abs({0})",
        "power": "math.pow({0}, {1})",
        "minimum": "min({0}, {1})",
        "maximum": "max({0}, {1})",
        "hypot": "math.hypot({0}, {1})",
        "arctan2": "math.atan2({0}, {1})",
        "mod": "({0} % {1})",
        "where": "({1} if {0} else {2})",
        "logical_and": "({0} and {1})",
        "logical_or": "({0} or {1})",
        "logical_not": "(not {0})",
        "not_equal": "({0} != {1})",
        "same_text": "({0} == {1})",
        "as_number": "float({0})",
    }

    def text(self, value: str) -> str:
        return repr(str(value))

    def loop(self, index: str, count: int, body: Lines) -> Lines:
        return [f"for {index} in range({count}):", *indented(body)]

    def return_nan_if(self, condition: str) -> Lines:
        return [f"if {condition}:", "    return math.nan"]

    def find_level(
        self, name: str, value: str, table: str, levels: Sequence[Any], allows_new: bool
    ) -> Lines:
        if allows_new:
            return [f"{name} = {table}.index({value}) if {value} in {table} else {len(levels)}"]
        return [
            f"if {value} not in {table}:",
            f'    raise ValueError(f"{{{value}!r}} is none of the levels {{{table}}}.")',
            f"{name} = {table}.index({value})",
        ]

    def bsplines(self, call: SplineCall) -> Lines:
        arguments = f"{call.knots}, {call.degree}, {call.x}, {call.is_straight}"
        return [f"{call.first}, {call.values} = {call.helper}({arguments})"]

    def source(self, function: Function) -> Lines:
        # The imports come first, as a comment in the first two lines could name an encoding.
        lines = ["import bisect"] if function.helper else []
        lines += ["import math", "", ""]
        arguments = ", ".join(argument.name for argument in function.arguments)
        lines += [*function.notes, f"def {function.name}({arguments}):"]
        lines += indented([*function.body, f"return {function.result}"])
        if function.helper:
            lines += ["", "", _HELPER.format(name=function.helper)]
        for name, values in function.tables.items():
            lines += ["", "", f"{name} = (", *indented(filled([*map(self.literal, values)])), ")"]
        return lines
