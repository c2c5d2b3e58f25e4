"""Runs the command: checks its flags, fits the model, and writes what was asked for."""

import argparse
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from ..core.files import write_whole
from ..core.progress import progress_bar
from ..fitting.family_options import family_name_of
from ..models.gam import SplineGAM
from ..models.glm import SplineGLM
from ..models.ols import SplineOLS
from ..models.survival import SplinePHReg
from ..noise.model import Correlated
from ..questions.derived import DerivedPrediction
from ..report import page
from . import exports, formulas, indy, likelihoods, loading, printing, survival
from .advice import as_flags
from .methods import METHODS
from .options import number_or_text

_STREAMED_BYTES = 256 << 20
_FOR_ANY_FIT = {"report", "save", "json", "post_selection", "refits", "jobs", "seed", "reference"}
_FOR_ANY_FIT |= {"export", "tolerance"}


class UsageError(Exception):
    """The flags are wrong, or cannot be combined."""


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _given(options: argparse.Namespace, names: Any) -> dict[str, Any]:
    names = names.split() if isinstance(names, str) else names
    return {
        name: getattr(options, name) for name in names if getattr(options, name, None) is not None
    }


def _check_outputs(options: argparse.Namespace) -> None:
    taken = [Path(name) for name in (options.data, options.predict) if name and name != "-"]
    if "-" in (options.data, options.predict):
        taken.append(Path("/dev/stdin"))
    for name, value in _given(options, "report save output export").items():
        path = Path(os.path.expanduser(value))
        too_long = len(os.fsencode(path.name)) > 255
        if too_long or os.path.isdir(path) or not os.path.isdir(path.resolve().parent):
            raise UsageError(
                f"{_flag(name)} {value}: give the name of a file in a folder that exists"
            )
        for other in taken:
            if path.resolve() == other.resolve() or (
                os.path.exists(path) and os.path.exists(other) and path.samefile(other)
            ):
                raise UsageError(
                    f"{_flag(name)} {value} would overwrite {other}; choose another name"
                )
        taken.append(path)
    if options.predict is None and (lone := _given(options, "output derivative")):
        raise UsageError(f"{_flag(next(iter(lone)))} goes with --predict FILE")
    if options.reference and (options.derivative or not (options.report or options.predict)):
        raise UsageError("--reference goes with --report or --predict, and not with --derivative")
    if fault := exports.flag_fault(options):
        raise UsageError(fault)
    if options.data == options.predict == "-":
        raise UsageError("standard input can be read only once; give --predict a file")


def _options_of(method: str) -> list[str]:
    """Return the names of the options that a method accepts."""
    chosen = METHODS[method]
    names = chosen.building + chosen.fitting
    if chosen.takes_noise:
        names += ["noise", "time"]
    if chosen.smooths:
        names.append("shape")
    if getattr(chosen.model, "_keeps_missing", False):
        names.append("keep_missing")
    return names


def _check_method(options: argparse.Namespace, method: str, simple: bool) -> None:
    if method not in METHODS:
        raise UsageError(f"--method: invalid choice: {method!r} (choose from {', '.join(METHODS)})")
    if refused := _given(options, METHODS[method].model._refused_flags):
        raise UsageError(f"{_flag(next(iter(refused)))} does not go with method {method}")
    takes = {name: _options_of(name) for name in METHODS}
    for name in _given(options, (flag for flags in takes.values() for flag in flags)):
        if name not in (*takes[method], "seed"):
            users = [other for other, flags in takes.items() if name in flags]
            raise UsageError(
                f"{_flag(name)} does not go with method {method}; use --method {' or '.join(users)}"
            )
        if name in (*METHODS[method].building, "shape") and not simple:
            remedy = "drop the other terms" if name == "through" else "write it inside the term"
            raise UsageError(f"{_flag(name)} goes with y ~ x; in other formulas {remedy}")


def _default_method(options: argparse.Namespace, needs: formulas.Needs) -> str:
    plain = needs.simple and not _given(options, METHODS["fixed"].building)
    if options.quantiles:
        return "quantile"
    if _given(options, "interactions keep_missing"):
        return "gam"
    if needs.penalised or (plain and (options.family or options.status or options.dispersion)):
        return "gam"
    if family_name_of(options.family) == "box_cox":
        return "gam"
    return "auto" if plain else "fixed"


def _check_family(options: argparse.Namespace, method: str) -> None:
    if fault := likelihoods.flag_fault(options) or survival.flag_fault(options, method):
        raise UsageError(fault)
    if (
        options.family is None
        and options.status is None
        and options.dispersion is None
        and (lone := _given(options, "offset exposure scale"))
    ):
        raise UsageError(f"{_flag(next(iter(lone)))} goes with --family")
    flags = _given(options, "family dispersion")
    if flags and METHODS[method].model not in (SplineOLS, SplineGAM):
        raise UsageError(
            f"{_flag(next(iter(flags)))} goes with method gam, fixed, backward, stepwise, order "
            "or free"
        )
    family_with_noise = "gaussian" if method == "gam" else ""
    if options.family not in (None, family_with_noise) and _noise(options):
        raise UsageError(
            "--family sets the noise; for correlated rows use --cov-type HAC or --groups"
        )


def _noise(options: argparse.Namespace) -> list[Any] | None:
    kinds = options.noise or []
    if options.time is None and "correlated" not in kinds:
        return options.noise
    correlated = Correlated(time=options.time, groups=options.groups)
    return [*(kind for kind in kinds if kind != "correlated"), correlated]


def _streams(options: argparse.Namespace, method: str) -> bool:
    path = Path(options.data)
    possible = (
        method in ("fixed", "backward", "stepwise", "order", "gam") and options.groups is None
    )
    possible = possible and options.status is None and not likelihoods.is_asked_for(options)
    possible = possible and os.path.isfile(path) and _noise(options) in (None, ["independent"])
    if options.stream and not possible:
        raise UsageError(
            "--stream needs a file, no --groups or --noise, and method fixed, backward, stepwise, "
            "order or gam"
        )
    return bool(possible and (options.stream or path.stat().st_size > _STREAMED_BYTES))


def _with_term(formula: str, building: dict[str, Any], method: str) -> str:
    """Return ``y ~ x`` with x as a spline term, which is the form that can be streamed."""
    if not building:
        return formula
    left, _, right = formula.rpartition("~")
    if building.get("knots") is None and method in ("backward", "stepwise"):
        building = {**building, "knots": 19}
    return (
        f"{left}~ bspline({right.strip()}, {', '.join(f'{k}={v!r}' for k, v in building.items())})"
    )


def _fit(options: argparse.Namespace, formula: str, needs: formulas.Needs, method: str) -> Any:
    chosen = METHODS[method]
    if options.status:
        model_class: Any = SplinePHReg
    elif (options.family or options.dispersion) and chosen.model is SplineOLS:
        model_class = SplineGLM
    else:
        model_class = chosen.model
    numbers = _given(options, "weights time offset exposure entry").values()
    wanted = [*needs.response, *needs.explanatory, *numbers, *_given(options, "groups").values()]
    uses = {"categories": [*needs.categories, *_given(options, "groups").values()]}
    wanted += [*survival.status_columns(options.status), *(options.strata or ())]
    uses["categories"] += options.strata or ()
    uses["labels"] = needs.labels
    uses["quantities"] = [*needs.quantities, *numbers]
    building = _given(options, chosen.building)
    if chosen.smooths and needs.simple:
        left, _, right = (part.strip() for part in formula.rpartition("~"))
        shape = f", shape={options.shape}" if options.shape else ""
        formula = f"{left} ~ s({right}{shape})"
    elif model_class._takes_terms and needs.simple and method != "fixed":
        # With no term to say so, x is a spline: its options start from the defaults.
        building = {"knots": 1 if method == "free" else None, **building}
    fitting = _given(options, [*chosen.fitting, "cov_type", "scale"])
    cov_kwds = _given(options, "maxlags")
    reading = loading.reading_options(options)
    shared = {
        "weights": options.weights,
        "eval_env": formulas.SCOPE,
        **_given(options, "family offset exposure status entry strata ties"),
    }
    if options.keep_missing:
        shared["missing"] = "indicator"
    if noise := _noise(options):
        shared["noise"] = noise
    if _streams(options, method):
        file = loading.StreamedFile(options.data, wanted, reading, **uses)
        model = model_class.from_formula(_with_term(formula, building, method), file, **shared)
        file.report(model.nobs)
    else:
        table = loading.read(options.data, wanted, reading, **uses)
        if likelihoods.is_asked_for(options):
            shared |= likelihoods.model_options(options, table.get(needs.response[0]))
        model = model_class.from_formula(formula, table, **shared, **building)
        kept = [name for name in needs.explanatory if name not in needs.groups]
        required = [name for name in wanted if not (options.keep_missing and name in kept)]
        loading.count_dropped(table, required, model.nobs)
        # Under correlated noise the groups are its series, and clusters only if that is asked for.
        series = any(isinstance(part, Correlated) for part in noise or ())
        if options.groups is not None and (not series or options.cov_type == "cluster"):
            cov_kwds["groups"] = loading.column(table, options.groups)
    if cov_kwds:
        fitting["cov_kwds"] = cov_kwds
        fitting.setdefault("cov_type", "cluster" if "groups" in cov_kwds else "HAC")
    return getattr(model, chosen.fit)(**chosen.arguments(fitting))


def _reference(options: argparse.Namespace) -> Any:
    """Return the place of ``--reference 50``, or those of ``--reference age=50``."""
    pairs = [text.rpartition("=")[::2] for text in options.reference or ()]
    places = {name: number_or_text(place) for name, place in pairs}
    if "" in places and len(pairs) > 1:
        raise UsageError("--reference takes one bare place; name each variable, as in age=50")
    return places.get("", places or None)


def _answers(options: argparse.Namespace, fit: Any, new: pd.DataFrame, shifts: dict) -> Any:
    post_selection, derivative = bool(options.post_selection), options.derivative or 0
    if options.reference:
        found = fit.get_contrast(new, _reference(options), post_selection=post_selection)
    else:
        which = "linear" if derivative else "mean"
        found = fit.get_prediction(new, derivative, post_selection, which=which, **shifts)
    if isinstance(found, DerivedPrediction):
        return likelihoods.probabilities(found)
    return found.summary_frame()


def _predict(options: argparse.Namespace, needs: formulas.Needs, fit: Any) -> pd.DataFrame:
    reading = replace(loading.reading_options(options), sheet=None, header_row=None, delimiter=None)
    if options.times:
        return survival.predictions(options, needs, fit, reading)
    # A level needs the new rows' own offset and exposure, which a slope or a contrast cancels.
    shifts = {} if options.reference or options.derivative else _given(options, "offset exposure")
    columns = list(dict.fromkeys([*needs.explanatory, *shifts.values()]))
    needs = replace(needs, explanatory=columns, quantities=[*needs.quantities, *shifts.values()])
    curves = fit._by_heading()
    new = loading.read_like(next(iter(curves.values())), options.predict, needs, reading)
    frames = []
    for heading, curve in curves.items():
        answers = _answers(options, curve, new, shifts)
        frames.append(
            answers.set_axis(answers.columns.str.replace("^mean", heading, regex=True), axis=1)
        )
    frame = pd.concat(frames, axis=1)
    given = new[needs.explanatory].rename(columns={name: f"{name} (given)" for name in frame})
    return pd.concat([given, frame], axis=1)


def run(options: argparse.Namespace) -> None:
    _check_outputs(options)
    if options.report:
        page.check_packages()
    predictions = None
    with progress_bar("Working") as advance:
        if options.data is None:
            if others := _given(options, vars(options).keys() - _FOR_ANY_FIT):
                raise UsageError(f"{_flag(min(others))} needs DATA and FORMULA")
            (search_text, fit), method = indy.analyse(), "backward"
        else:
            formula = formulas.with_names_quoted(options.formula)
            needs = likelihoods.with_dispersion(formulas.Needs.of(formula, options.family), options)
            method = options.method or _default_method(options, needs)
            _check_method(options, method, needs.simple)
            _check_family(options, method)
            fit = _fit(options, formula, needs, method)
            search_text = "" if fit.selection is None else fit.selection.summary().as_text()
        advance(0.4)
        is_asked = options.post_selection or _given(options, "refits jobs")
        if fit.selection is not None and (
            is_asked or (options.report and fit._fit.reports_after_search)
        ):
            fit.resample(options.refits, seed=options.seed, n_jobs=options.jobs or 1)
        advance(0.7)
        if options.predict is not None:
            predictions = _predict(options, needs, fit)
        if options.json:
            text, flags = printing.as_json(fit, method, predictions), ""
        else:
            summary = fit.summary()
            text = f"{search_text}\n\n{summary}".strip("\n")
            flags = "" if options.data is None else as_flags(summary.notes)
        reference = {"reference": _reference(options)} if options.reference else {}
        exported = options.export and exports.text_of(fit, options)
        written = {
            "report": options.report and fit.report(options.report, **reference),
            "fit": options.save and fit.save(options.save),
            "export": exported and write_whole(options.export, exported),
        }
        if predictions is not None and options.output:
            written["predictions"] = write_whole(options.output, printing.as_csv(predictions))
        elif predictions is not None and not options.json:
            text += "\n\n" + printing.as_csv(predictions).rstrip("\n")
    print(text)
    if flags:
        printing.note(flags)
    for what, path in written.items():
        if path:
            line = f"Wrote the {what} to {path.resolve()}"
            if options.json:  # Standard output must hold nothing but the JSON.
                printing.note(line)
            else:
                print(line)
    if options.post_selection and not (options.predict or options.report or options.save):
        printing.note(
            "--post-selection changes --predict, --report and --save, and not the summary."
        )
