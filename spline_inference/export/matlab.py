"""MATLAB and Octave, with no toolbox."""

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

_KEYWORDS = (
    "arguments break case catch classdef continue do else elseif end end_try_catch "
    "end_unwind_protect endarguments endclassdef endenumeration endevents endfor endfunction endif "
    "endmethods endparfor endproperties endspmd endswitch endwhile enumeration events for function "
    "global if methods otherwise parfor persistent properties return spmd switch try until "
    "unwind_protect unwind_protect_cleanup while varargin varargout nargin nargout"
)
# A variable of one of these names would hide a function that the code calls.
_CALLED = (
    f"{ELEMENTARY.replace('arc', 'a')} floor ceil fix abs reallog realsqrt realpow min max hypot "
    "atan2 mod strcmp double find isempty error char NaN numel sum zeros true false feval "
    "subsref substruct"
)
_RESULT = "fitted_mean"
_HELPER = """\
function [first, values] = {name}(knots, degree, x, straight)
    % The B-splines that are not zero at x, and the number of the first, counted from zero.
    % This is de Boor's recursion. Beyond the ends they go on as polynomials, or else straight.
    last = numel(knots) - degree;
    nearest = x;
    if straight
        nearest = min(max(x, knots(degree + 1)), knots(last));
    end
    first = sum(knots(degree + 2:last - 1) <= nearest);
    span = first + degree + 1;
    values = [1, zeros(1, degree)];
    for level = 1:degree
        u = nearest + (level == degree) * degree * (x - nearest);
        low = knots(span + 1 - level:span);
        high = knots(span + 1:span + level);
        shares = values(1:level) ./ (high - low);
        values(1:level + 1) = [(high - u) .* shares, 0] + [0, (u - low) .* shares];
    end
end"""


class Matlab(Language):
    reserved = frozenset([*_KEYWORDS.split(), *_CALLED.split(), _RESULT])
    comment_mark = "%"
    templates: ClassVar = same_names(f"{ELEMENTARY} floor ceil abs") | {
        # These raise an error, where the plain ones would go on with a complex number.
        "log": "reallog({0})",
        "log2": "(reallog({0}) / log(2))",
        "log10": "(reallog({0}) / log(10))",
        "sqrt": "realsqrt({0})",
        "power": "realpow({0}, {1})",
        "trunc": "fix({0})",
        # The last part passes on a NaN, which min and max drop.
        "minimum": "(min({0}, {1}) + 0 * {0})",
        "maximum": "(max({0}, {1}) + 0 * {0})",
        "hypot": "hypot({0}, {1})",
        "arctan2": "atan2({0}, {1})",
        "mod": "mod({0}, {1})",
        # Only the side that is chosen is evaluated.
        "where": "feval(subsref({{@() {2}, @() {1}}}, substruct('{{}}', {{{0} + 1}})))",
        "logical_and": "({0} && {1})",
        "logical_or": "({0} || {1})",
        "logical_not": "(~{0})",
        "not_equal": "({0} ~= {1})",
        "same_text": "strcmp({0}, {1})",
        "as_number": "double({0})",
    }

    def text(self, value: str) -> str:
        if value.isprintable():
            return "'" + value.replace("'", "''") + "'"
        parts = (
            f"char({ord(c)})" if ord(c) < 32 else "'" + c.replace("'", "''") + "'" for c in value
        )
        return f"[{', '.join(parts)}]"

    def entry(self, table: str, index: str) -> str:
        return f"{table}({index} + 1)"

    def add(self, name: str, value: str) -> str:
        return f"{name} = {name} + {value};"

    def loop(self, index: str, count: int, body: Lines) -> Lines:
        return [f"for {index} = 0:{count - 1}", *indented(body), "end"]

    def return_nan_if(self, condition: str) -> Lines:
        return [f"if {condition}", f"    {_RESULT} = NaN;", "    return", "end"]

    def find_level(
        self, name: str, value: str, table: str, levels: Sequence[Any], allows_new: bool
    ) -> Lines:
        matches = (
            f"strcmp({value}, {table})" if isinstance(levels[0], str) else f"{value} == {table}"
        )
        if allows_new:
            otherwise = self.define(name, str(len(levels)))
        else:
            otherwise = f"error('{value} is none of the levels that were fitted.');"
        return [
            f"{name} = find({matches}, 1) - 1;",
            f"if isempty({name})",
            f"    {otherwise}",
            "end",
        ]

    def bsplines(self, call: SplineCall) -> Lines:
        arguments = f"{call.knots}, {call.degree}, {call.x}, {str(call.is_straight).lower()}"
        return [f"[{call.first}, {call.values}] = {call.helper}({arguments});"]

    def source(self, function: Function) -> Lines:
        arguments = ", ".join(argument.name for argument in function.arguments)
        lines = [f"function {_RESULT} = {function.name}({arguments})", *indented(function.notes)]
        # The tables have a function of their own, whose name no argument can have.
        tables = f"[{', '.join(function.tables)}] = tables__()"
        body = [f"{tables};", *function.body] if function.tables else function.body
        lines += [*indented([*body, self.define(_RESULT, function.result)]), "end"]
        if function.helper:
            lines += ["", _HELPER.format(name=function.helper)]
        definitions = []
        for name, values in function.tables.items():
            opening, closing = "{}" if isinstance(values[0], str) else "[]"
            *rows, last = filled([*map(self.literal, values)])
            entries = indented([*(f"{row} ..." for row in rows), f"{last[:-1]}{closing};"])
            definitions += [f"{name} = {opening} ...", *entries]
        if definitions:
            lines += ["", f"function {tables}", *indented(definitions), "end"]
        return lines
