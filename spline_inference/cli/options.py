"""The options of the command. Nothing heavy is imported here, so that help is instant."""

import argparse
from functools import partial
from typing import Any

READING_FLAGS = ("encoding", "delimiter", "decimal", "date_order", "sheet", "header_row")

_EXAMPLES = """examples:
  spline-inference
      Smith's analysis of the Indy 500 data
  spline-inference titanium "heat ~ temperature" --report heat.html
  spline-inference naca0012 "cl ~ bs_plus(alpha, knots=12, degree=1)" --method backward
  spline-inference sales.xlsx "units ~ date" --method free --knots 2 --degree 1
  spline-inference visits.csv "falls ~ s(age) + random_effect(ward)" --family poisson
  spline-inference data.csv "y ~ bspline(x, 5) + C(site)" --predict new.csv --json

exit status: 0, 1 for input that cannot be fitted, 2 for a wrong call"""


def number_or_text(text: str) -> Any:
    try:
        return float(text)
    except ValueError:
        return text


def _knots(text: str) -> Any:
    places = [number_or_text(part) for part in text.split(",") if part]
    return int(text) if text.isdecimal() else places


def _count_or_auto(text: str) -> Any:
    if not (text.isdecimal() or text == "auto"):
        raise argparse.ArgumentTypeError(
            f"{text!r} is neither auto nor a count; put the option after DATA and FORMULA"
        )
    return text if text == "auto" else int(text)


def _point(text: str) -> list[Any]:
    return [number_or_text(part) for part in text.split(",")]


def _levels(text: str) -> list[float]:
    return [float(part) for part in text.split(",")]


def _names(text: str) -> list[str]:
    return [part.strip() for part in text.split(",")]


def _derivative(text: str) -> int | dict[str, int]:
    """Return an order, or the orders by variable for ``alpha`` or ``alpha,beta``."""
    if text.strip().lstrip("+-").isdecimal():
        return int(text)
    names = [name.strip() for name in text.split(",")]
    return {name: names.count(name) for name in names}


def _kinds(text: str) -> list[str]:
    return [part.strip().lower() for part in text.split(",")]


def _add(group: Any, usage: str, text: str | None, kind: Any = None, **more: Any) -> None:
    flag, *metavar = usage.split()
    more |= {"metavar": metavar[0]} if metavar else {}
    group.add_argument(flag, help=text, **more | ({"type": kind} if kind else {}))


def build_parser(version: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "spline-inference",
        usage="%(prog)s [DATA FORMULA] [options]",
        description="Fit a spline, test it, and report on it.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    add = partial(_add, parser)
    switch: dict[str, Any] = {"action": "store_true", "default": None}
    add("data DATA", "a table file, - for standard input, or a built-in data set", nargs="?")
    add("formula FORMULA", 'such as "y ~ x" or "y ~ bspline(x, 4) + z"', nargs="?")
    add(
        "--method NAME",
        "auto, gam or one below; by default auto for y ~ x, gam with s(), else fixed",
    )
    add("--weights COLUMN", "inverse variances")
    add(
        "--stream",
        "read the file in chunks; automatic above 256 MB where the method allows",
        **switch,
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {version}")

    add = partial(_add, parser.add_argument_group("output"))
    add("--report OUT.html", "write a page with plots")
    add("--save OUT.json", "save the fit")
    add("--json", "print one JSON object instead of the summary", **switch)
    add("--predict FILE", "predict at the rows of this table, and print CSV after the summary")
    add("--output OUT.csv", "write those predictions here instead")
    add("--derivative K", "predict this derivative, or the slope in the column NAME", _derivative)
    add("--export FILE", "write the fit as .py, .c, .m, .tex, or as a look-up table in .csv")
    add("--tolerance ERROR", "of that table; by default a thousandth of its range", float)
    add(
        "--reference X",
        "draw and predict the difference from this x, or NAME=VALUE",
        action="append",
    )

    add = partial(
        _add, parser.add_argument_group("noise, for auto, gam, smooth and those from fixed to free")
    )
    add("--noise KINDS", "independent, auto, or any of correlated,unequal,heavy", _kinds)
    add("--time COLUMN", "what correlated noise runs along, which it implies")

    add = partial(
        _add, parser.add_argument_group("other responses, for gam and those from fixed to free")
    )
    families = "binomial, poisson, negative_binomial, gamma, tweedie, gaussian, beta, ordinal"
    add("--family NAME", f"{families}, multinomial or box_cox")
    add("--dispersion TERMS", 'those of the log of the spread, such as "s(x) + g"')
    add("--link NAME", "for ordinal or beta: logit or probit; for beta also cloglog")
    add("--levels A,B,C", "of the response: from the lowest, or with the baseline first", _names)
    add("--offset COLUMN", "a known part of the linear predictor")
    add("--exposure COLUMN", "time or population at risk")
    add("--scale X2", "estimate the dispersion (X2 or dev), or give it", number_or_text)

    add = partial(_add, parser.add_argument_group("several variables, for gam"))
    text = "add those that the data show; a number allows at most so many"
    add("--interactions N", text, _count_or_auto, nargs="?", const="auto")
    add("--keep-missing", "keep rows that lack a predictor, with a level of their own", **switch)

    add = partial(
        _add, parser.add_argument_group("survival times, for gam and those from fixed to free")
    )
    add("--status COLUMN", 'fit a Cox model: 1 for an event, or a comparison such as "code == 2"')
    add("--entry COLUMN", "the time after which a row is at risk")
    add(
        "--strata COLUMN", "groups with their own baseline hazard; may be repeated", action="append"
    )
    add("--ties NAME", "efron or breslow")
    add("--times TIMES", "with --predict, give the survival at these, such as 1,5", _levels)

    add = partial(_add, parser.add_argument_group("shapes and quantiles"))
    add("--shape NAMES", "for y ~ x: increasing, decreasing, convex, concave, or a pair", _kinds)
    add("--quantiles LEVELS", "fit these, such as 0.1,0.5,0.9, and not the mean", _levels)

    add = partial(_add, parser.add_argument_group("standard errors"))
    add("--cov-type NAME", "HC0 to HC3, HAC, cluster, or for a smoother frequentist")
    add("--maxlags N", "for HAC", int)
    add("--groups COLUMN", "for cluster; with correlated noise, its separate series")
    add("--post-selection", "make predictions and the saved fit allow for the search", **switch)
    add("--refits N", "how often to repeat the search for that", int)
    add("--jobs N", "cores for those refits", int)
    add("--seed N", "for anything random", int)

    add = partial(_add, parser.add_argument_group("fixed, backward, stepwise, order and free"))
    add("--knots K", "for y ~ x: a count, or places such as 2.5,7", _knots)
    add("--degree D", "for y ~ x; also for geds and dierckx", int)
    add("--continuity C", "for y ~ x", int)
    add("--natural", "for y ~ x", **switch)
    add("--periodic", "for y ~ x", **switch)
    add("--flat", "for y ~ x: the end of slope zero", choices=("left", "right", "both"))
    add("--through X,Y", "for y ~ x: a point that the curve must pass", _point, action="append")
    add("--f-remove F", "the F that a knot needs to stay (8)", float)
    add("--f-enter F", "the F that it needs to enter (8)", float)
    add("--alpha P", "decide by p-value instead", float)
    add("--familywise", "make alpha the chance of keeping any false knot", **switch)
    add(
        "--criterion NAME",
        "aic, aicc, bic, gcv or sure; for smooth also loocv or reml; for free, of the count",
    )
    add("--candidates", "what stepwise may choose among", choices=("knots", "all"))
    add("--keep NAME", "a knot or term that stays", number_or_text, action="append")
    add("--restarts N", "for free (20)", int)

    add = partial(_add, parser.add_argument_group("smooth, dierckx, ichida and geds"))
    add("--lam", "smooth: the multiplier of the penalty", float)
    add("--edf", "smooth: the degrees of freedom", float)
    add("--rho", "smooth: the parameter of G10ABF", float)
    add("--s", "dierckx: the target for the residual sum", float)
    add(
        "--knot-rule NAME",
        "dierckx: adaptive or even; geds: averaging, uniform, chord or centripetal",
    )
    add("--intervals N", "ichida: how many", int)
    add("--alpha-exit A", "geds: the stopping ratio (0.9)", float)
    add("--beta", "geds: the weight of a cluster's mean (0.5)", float)
    add("--q", "geds: steps to look back (2)", int)
    add("--stop", "geds: the stopping rule", choices=("ratio", "gcv", "sure"))
    add("--refine", "geds: optimise the knots", **switch)

    add = partial(_add, parser.add_argument_group("reading files, where they are ambiguous"))
    add("--encoding NAME", "such as utf-8 or cp1252")
    add("--delimiter SIGN", "a character, tab or whitespace")
    add("--decimal SIGN", ". or ,", choices=(".", ","))
    add("--date-order", None, choices=("dmy", "mdy", "ymd"))
    add("--sheet NAME", "of a workbook")
    add("--header-row N", "counted from 1", int)
    add("--missing WORD", "another word for a missing value", action="append")
    return parser
