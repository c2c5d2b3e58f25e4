"""The options of the command. Nothing heavy is imported here, so that help is instant."""

import argparse
from typing import Any

# For each method: the model, its fit method, and the flags that go to that method.
METHODS = {
    "fixed": ("SplineOLS", "fit", ""),
    "backward": ("SplineOLS", "fit_backward", "f_remove alpha criterion familywise seed"),
    "stepwise": (
        "SplineOLS",
        "fit_stepwise",
        "f_enter f_remove alpha criterion candidates keep familywise seed",
    ),
    "order": ("SplineOLS", "fit_reduced_order", "f_remove alpha"),
    "free": ("SplineOLS", "fit_free_knots", "restarts seed"),
    "geds": ("GeDS", "fit", "alpha_exit beta q stop degree refine knot_rule"),
    "smooth": ("SmoothingSpline", "fit", "lam edf rho criterion"),
    "dierckx": ("DierckxSpline", "fit", "s knot_rule"),
    "ichida": ("IchidaSpline", "fit", "intervals"),
    "auto": ("AutoSpline", "fit", ""),
}
MODEL_FLAGS = {"SplineOLS": "knots degree continuity natural periodic", "DierckxSpline": "degree"}
READING_FLAGS = ("encoding", "delimiter", "decimal", "date_order", "sheet", "header_row")

_EXAMPLES = """examples:
  spline-inference
      Smith's analysis of the Indy 500 data
  spline-inference titanium "heat ~ temperature" --report heat.html
  spline-inference naca0012 "cl ~ bs_plus(alpha, knots=12, degree=1)" --method backward
  spline-inference sales.xlsx "units ~ date" --method free --knots 2 --degree 1
  spline-inference data.csv "y ~ bspline(x, 5) + C(site)" --predict new.csv --json

exit status: 0, 1 for input that cannot be fitted, 2 for a wrong call"""


def _number_or_text(text: str) -> Any:
    try:
        return float(text)
    except ValueError:
        return text


def _knots(text: str) -> Any:
    return (
        int(text)
        if text.isdecimal()
        else [_number_or_text(part) for part in text.split(",") if part]
    )


def build_parser(version: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "spline-inference",
        usage="%(prog)s [DATA FORMULA] [options]",
        description="Fit a spline, test it, and report on it.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    add: Any = parser.add_argument
    switch = {"action": "store_true", "default": None}
    add(
        "data",
        nargs="?",
        metavar="DATA",
        help="a table file, - for standard input, or a built-in data set",
    )
    add("formula", nargs="?", metavar="FORMULA", help='such as "y ~ x" or "y ~ bspline(x, 4) + z"')
    add(
        "--method",
        choices=METHODS,
        metavar="NAME",
        help=f"{', '.join(METHODS)}; by default auto for y ~ x, else fixed",
    )
    add("--weights", metavar="COLUMN", help="inverse variances")
    add(
        "--stream",
        **switch,
        help="read the file in chunks; automatic above 256 MB where the method allows",
    )
    add("--version", action="version", version=f"%(prog)s {version}")

    add = parser.add_argument_group("output").add_argument
    add("--report", metavar="OUT.html", help="write a page with plots")
    add("--save", metavar="OUT.json", help="save the fit")
    add("--json", **switch, help="print one JSON object instead of the summary")
    add(
        "--predict",
        metavar="FILE",
        help="predict at the rows of this table, and print CSV after the summary",
    )
    add("--output", metavar="OUT.csv", help="write those predictions here instead")
    add("--derivative", type=int, metavar="K", help="predict this derivative")

    add = parser.add_argument_group("standard errors").add_argument
    add(
        "--cov-type", metavar="NAME", help="HC0 to HC3, HAC, cluster, or for a smoother frequentist"
    )
    add("--maxlags", type=int, metavar="N", help="for HAC")
    add("--groups", metavar="COLUMN", help="for cluster")
    add(
        "--post-selection", **switch, help="make predictions and the saved fit allow for the search"
    )
    add("--refits", type=int, metavar="N", help="how often to repeat the search for that")
    add("--jobs", type=int, metavar="N", help="cores for those refits")
    add("--seed", type=int, metavar="N", help="for anything random")

    add = parser.add_argument_group("fixed, backward, stepwise, order and free").add_argument
    add("--knots", type=_knots, metavar="K", help="for y ~ x: a count, or places such as 2.5,7")
    add("--degree", type=int, metavar="D", help="for y ~ x; also for geds and dierckx")
    add("--continuity", type=int, metavar="C", help="for y ~ x")
    add("--natural", **switch, help="for y ~ x")
    add("--periodic", **switch, help="for y ~ x")
    add("--f-remove", type=float, metavar="F", help="the F that a knot needs to stay (8)")
    add("--f-enter", type=float, metavar="F", help="the F that it needs to enter (8)")
    add("--alpha", type=float, metavar="P", help="decide by p-value instead")
    add("--familywise", **switch, help="make alpha the chance of keeping any false knot")
    add(
        "--criterion",
        metavar="NAME",
        help="aic, aicc, bic, gcv or sure; for smooth gcv, loocv, reml or sure",
    )
    add("--candidates", choices=("knots", "all"), help="what stepwise may choose among")
    add(
        "--keep",
        action="append",
        type=_number_or_text,
        metavar="NAME",
        help="a knot or term that stays",
    )
    add("--restarts", type=int, metavar="N", help="for free (20)")

    add = parser.add_argument_group("smooth, dierckx, ichida and geds").add_argument
    add("--lam", type=float, help="smooth: the multiplier of the penalty")
    add("--edf", type=float, help="smooth: the degrees of freedom")
    add("--rho", type=float, help="smooth: the parameter of G10ABF")
    add("--s", type=float, help="dierckx: the target for the residual sum")
    add(
        "--knot-rule",
        metavar="NAME",
        help="dierckx: adaptive or even; geds: averaging, uniform, chord or centripetal",
    )
    add("--intervals", type=int, metavar="N", help="ichida: how many")
    add("--alpha-exit", type=float, metavar="A", help="geds: the stopping ratio (0.9)")
    add("--beta", type=float, help="geds: the weight of a cluster's mean (0.5)")
    add("--q", type=int, help="geds: steps to look back (2)")
    add("--stop", choices=("ratio", "gcv", "sure"), help="geds: the stopping rule")
    add("--refine", **switch, help="geds: optimise the knots")

    add = parser.add_argument_group("reading files, where they are ambiguous").add_argument
    add("--encoding", metavar="NAME", help="such as utf-8 or cp1252")
    add("--delimiter", metavar="SIGN", help="a character, tab or whitespace")
    add("--decimal", choices=(".", ","), metavar="SIGN", help=". or ,")
    add("--date-order", choices=("dmy", "mdy", "ymd"))
    add("--sheet", metavar="NAME", help="of a workbook")
    add("--header-row", type=int, metavar="N", help="counted from 1")
    add("--missing", action="append", metavar="WORD", help="another word for a missing value")
    return parser
