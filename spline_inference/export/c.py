"""C99, with nothing but its standard library."""

import re
from collections.abc import Sequence
from typing import Any, ClassVar

from ..core.checks import show
from ..core.errors import NotApplicableError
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
    "alignas alignof asm auto bool break case char const constexpr continue default do double else "
    "enum extern false float for goto if inline int long nullptr register restrict return short "
    "signed sizeof static static_assert struct switch thread_local true typedef typeof "
    "typeof_unqual union unsigned void volatile while linux unix i386 errno math_errhandling"
)
# What math.h and string.h declare, and other functions that compilers know. Most have two more
# forms, which end in f and in l.
_LIBRARY = (
    "acos asin atan atan2 cos sin tan acosh asinh atanh cosh sinh tanh exp exp2 exp10 expm1 frexp "
    "ilogb ldexp log log10 log1p log2 logb modf scalb scalbn scalbln cbrt fabs hypot pow sqrt erf "
    "erfc gamma lgamma tgamma ceil floor nearbyint rint lrint llrint round lround llround trunc "
    "fmod remainder remquo copysign nan nextafter nexttoward fdim fmax fmin fma j0 j1 jn y0 y1 yn "
    "drem finite significand signgam signbit fpclassify isnan isinf isfinite isnormal isless "
    "isgreater islessequal isgreaterequal islessgreater isunordered index rindex ffs bcmp bcopy "
    "bzero abs labs exit abort free malloc calloc realloc printf puts main strlen strcmp strncmp "
    "strcpy strncpy strcat strncat strchr strrchr strstr strtok strdup strspn memcpy memmove "
    "memset memcmp memchr size_t float_t double_t"
)
_HELPER = """\
/* Sets the B-splines that are not zero at x, and returns the number of the first.
   This is de Boor's recursion. Beyond the ends they go on as polynomials, or else straight. */
static int {name}(
    const double *knots, int count, int degree, double x, int straight, double *values)
{{
    int span = degree, after = count - degree - 1;
    double nearest = straight ? fmin(fmax(x, knots[span]), knots[after]) : x;
    while (after - span > 1) {{
        int middle = (span + after) / 2;
        if (nearest < knots[middle]) {{
            after = middle;
        }} else {{
            span = middle;
        }}
    }}
    values[0] = 1.0;
    for (int level = 1; level <= degree; level++) {{
        double u = level == degree ? nearest + degree * (x - nearest) : nearest, carried = 0.0;
        for (int k = 0; k < level; k++) {{
            double low = knots[span + 1 + k - level], high = knots[span + 1 + k];
            double share = values[k] / (high - low);
            values[k] = carried + (high - u) * share;
            carried = (u - low) * share;
        }}
        values[level] = carried;
    }}
    return span - degree;
}}
"""


class C(Language):
    reserved = frozenset(
        [*_KEYWORDS.split(), *(name + end for name in _LIBRARY.split() for end in ("", "f", "l"))]
    )
    comment_mark = "/*"
    templates: ClassVar = same_names(f"{ELEMENTARY} floor ceil trunc") | {
        "abs": "fabs({0})",
        "power": "pow({0}, {1})",
        # Unlike fmin and fmax, these pass on a NaN.
        "minimum": "({0} > {1} ? {1} : {0})",
        "maximum": "({0} < {1} ? {1} : {0})",
        "hypot": "hypot({0}, {1})",
        "arctan2": "atan2({0}, {1})",
        "mod": "({0} - {1} * floor({0} / {1}))",
        "where": "({0} ? {1} : {2})",
        "logical_and": "({0} && {1})",
        "logical_or": "({0} || {1})",
        "logical_not": "(!{0})",
        "not_equal": "({0} != {1})",
        "same_text": "(strcmp({0}, {1}) == 0)",
        "as_number": "(double){0}",
    }

    def is_reserved(self, name: str) -> bool:
        """A longer name in capitals may be a macro."""
        return name in self.reserved or bool(
            re.fullmatch(r"[A-Z][A-Z0-9_]+[A-Z0-9]|M_.*[^_]", name)
        )

    def comment(self, text: str) -> Lines:
        # A space breaks up the marks that start and end a comment, and any trigraph.
        apart = re.sub(r"\*(?=/)|/(?=\*)|\?(?=\?)", r"\g<0> ", text)
        return [f"{line} */" for line in super().comment(apart)]

    def text(self, value: str) -> str:
        if "\0" in value:
            raise NotApplicableError(f"No string of C can hold the label {show(value)}; rename it.")
        characters = (
            chr(byte) if 32 <= byte < 127 and chr(byte) not in '"\\?' else f"\\{byte:03o}"
            for byte in value.encode()
        )
        return f'"{"".join(characters)}"'

    def define(self, name: str, value: str) -> str:
        return f"double {name} = {value};"

    def loop(self, index: str, count: int, body: Lines) -> Lines:
        return [f"for (int {index} = 0; {index} < {count}; {index}++) {{", *indented(body), "}"]

    def return_nan_if(self, condition: str) -> Lines:
        return [f"if ({condition}) return NAN;"]

    def find_level(
        self, name: str, value: str, table: str, levels: Sequence[Any], allows_new: bool
    ) -> Lines:
        level = self.entry(table, name)
        differs = (
            f"strcmp({value}, {level})" if isinstance(levels[0], str) else f"{value} != {level}"
        )
        lines = [f"int {name} = 0;", f"while ({name} < {len(levels)} && {differs}) {name}++;"]
        return lines if allows_new else lines + self.return_nan_if(f"{name} == {len(levels)}")

    def bsplines(self, call: SplineCall) -> Lines:
        arguments = f"{call.knots}, {call.n_knots}, {call.degree}, {call.x}, {call.is_straight:d}"
        return [
            f"double {call.values}[{call.degree + 1}];",
            f"int {call.first} = {call.helper}({arguments}, {call.values});",
        ]

    def source(self, function: Function) -> Lines:
        declarations = {
            name: f"static const {'char *const' if isinstance(values[0], str) else 'double'} "
            f"{name}[{len(values)}]"
            for name, values in function.tables.items()
        }
        lines = ["#include <math.h>", "#include <string.h>", ""]
        if declarations:
            lines += self.comment("These tables are filled in at the end of the file.")
            lines += [*(f"{declaration};" for declaration in declarations.values()), ""]
        if function.helper:
            lines.append(_HELPER.format(name=function.helper))
        arguments = ", ".join(
            f"const char *{name}" if is_text else f"double {name}"
            for name, is_text in function.arguments
        )
        lines += [*function.notes, f"double {function.name}({arguments or 'void'})", "{"]
        lines += [*indented([*function.body, f"return {function.result};"]), "}"]
        for name, values in function.tables.items():
            entries = indented(filled([*map(self.literal, values)]))
            lines += ["", f"{declarations[name]} = {{", *entries, "};"]
        return lines
