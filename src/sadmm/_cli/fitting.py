"""``sadmm fit``"""

import json
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

import click

from sadmm import files
from sadmm._cli import choices, console, samples, searching
from sadmm._cli.samples import Sample, placed
from sadmm._cli.searching import Fitter
from sadmm._container.atomic import replacing, settle
from sadmm._estimators.base import LinearModel
from sadmm._estimators.classifier import CLASSIFICATION_LOSSES
from sadmm._model_file import save
from sadmm._report import summary
from sadmm._report.scores import scores_of
from sadmm._rows.cluster.distinct import distinct
from sadmm._utils.errors import InputError
from sadmm.files._layout import Options
from sadmm.files._read import opened
from sadmm.losses._base import TargetError

_SETTINGS = (
    "penalty", "l1_ratio", "l1", "l2", "tol", "max_iter", "adaptive", "relax", "standardize",
    "positive",
)  # fmt: skip


def run(options: dict[str, Any], command: str) -> None:
    with placed(_read(options), options["scheduler"]) as data:
        _run(data, options, command)


def _run(data: files.Dataset, options: dict[str, Any], command: str) -> None:
    notes, out, report = data.notes, options["out"], options["report"]
    loss = choices.loss(options["loss"], data, notes)
    classify = loss in CLASSIFICATION_LOSSES
    sample = Sample.of(data, choices.labels(data.y) if classify else data.y)
    settings = {name: options[name] for name in _SETTINGS} | choices.shape(options, data, notes)
    settings |= {"loss": choices.loss_object(loss), "random_state": options["seed"]}
    if options["structure"].lower() == "none":
        if options["alpha"] or not (options["l1"] or options["l2"]):
            notes.append(
                "With no structure, alpha has no effect. For a penalty, give --structure lasso."
            )
        options["alpha"] = options["alpha"] or 0.0
    classes = distinct(sample.y) if classify else None
    test = options["test"] and samples.read_test(options, data, classes, notes)
    for note in notes:
        console.say(note)

    fitter = Fitter(classify, settings)
    folds = searching.folds_for(sample, classify, options["folds"], options["seed"])
    model = _fit(fitter, data, sample, folds, options)
    if model.result_.status == "interrupted":
        save(model, spare := _beside(out, "unconverged"))
        console.say(f"The point reached so far is saved as {spare}.")
        raise KeyboardInterrupt
    if not model.result_.converged and out.is_file():
        out = _beside(out, "unconverged")  # The old model may well be the better one.

    facts = {"rows": len(sample.y), **summary.facts(model)}
    with _keeping(model, out):
        held = searching.held_out(model, sample.at_hand(), test, model) if test else None
        facts |= {f"test_{name}": score for name, score in scores_of(model, held).items()}
        page = None
        if report:
            from sadmm._report.page import render

            held = held or fitter.cross_validated(model, facts["alpha"], sample, folds, notes)
            source = options["data"].name
            page = render(model, source, len(sample.y), held, bool(test), notes, command)
        _write(model, out, report, page)
    written = {"model": str(out)} | ({"report": str(report)} if report else {})
    _announce(facts | written, notes, options)
    if not model.result_.converged:
        console.say(f"The fit did not converge. What it reached is saved as {out}.")
        raise click.exceptions.Exit(console.NOT_CONVERGED)


def _read(options: dict[str, Any]) -> files.Dataset:
    options["factors"] = options["structure"].lower() == "factors"
    if options["term"] and not options["factors"]:
        raise InputError("--term is for --structure factors. Give that too.")
    if isinstance(options["l1_ratio"], list) and options["alpha"] is not None:
        raise InputError("several ratios need a search. Leave --alpha out, or give one --l1-ratio.")
    if options["l1_ratio"] is not None and options["structure"].lower() in ("none", "lasso"):
        raise InputError("--l1-ratio needs another penalty to mix. Give --structure elastic_net.")
    if options["test_sheet"] and not options["test"]:
        options["test"] = options["data"]
    given = options["data"], options["test"], Path(options["structure"])
    outputs = [options[name] for name in ("out", "report", "checkpoint")]
    console.require_distinct(outputs, [*given, *choices.border_files(options["term"])])
    keep = *options["keep"], *choices.named_columns(options["term"])
    named = {"keep": keep, "labelled": choices.labelled_columns(options["term"])}
    return opened(options["data"], Options.among(options | named))


def _fit(
    fitter: Fitter, data: files.Dataset, sample: Sample, folds: Any, options: dict[str, Any]
) -> Any:
    try:
        if options["alpha"] is None:
            model = fitter.search(sample, folds, options["criterion"], options["checkpoint"])
        else:
            model = fitter.at(options["alpha"], sample, options["checkpoint"])
    except TargetError as error:
        needs, value, row, _ = error.args
        raise InputError(
            f"{needs}, but {samples.row_name(data, row)} has the target {value:g}. Remove that "
            "row, or give another --loss."
        ) from None
    model.set_params(checkpoint=None).layout_ = data.layout
    return model


@contextmanager
def _keeping(model: LinearModel, out: Path) -> Iterator[None]:
    """If the block fails, the fit is saved under a name that nothing has yet."""
    try:
        yield
    except (ValueError, OSError, MemoryError, KeyboardInterrupt):
        spare = next(path for k in count() if not (path := _beside(out, f"new{k or ''}")).exists())
        with suppress(OSError):
            save(model, spare)
            console.say(f"{out} is as it was. The new fit is saved as {spare}.")
        raise


def _write(model: LinearModel, out: Path, report: Path | None, page: str | None) -> None:
    """Neither file is replaced until both are on disk."""
    with ExitStack() as stack:
        if report and page:
            (file := stack.enter_context(replacing(report))).write(page.encode())
            settle(file)
        save(model, out)


def _announce(facts: dict[str, Any], notes: list[str], options: dict[str, Any]) -> None:
    try:
        if options["as_json"]:
            click.echo(json.dumps(facts | {"notes": notes}, indent=2))
        else:
            console.print_table(summary.words(*fact) for fact in facts.items())
    except BrokenPipeError:
        raise
    except OSError as error:
        console.say(f"The model is saved, but its summary could not be printed: {error}")
        raise click.exceptions.Exit(1) from None


def _beside(path: Path, suffix: str) -> Path:
    return path.with_name(f"{path.name}.{suffix}")
