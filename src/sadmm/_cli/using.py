"""``sadmm predict`` and ``sadmm show``"""

import json
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import click
import numpy as np

from sadmm import files
from sadmm._cli import console
from sadmm._cli.samples import offset_of
from sadmm._container.atomic import require_writable
from sadmm._estimators.base import LinearModel
from sadmm._model_file import load
from sadmm._report import summary
from sadmm._signals.trend_filter import TrendFilter
from sadmm._utils.errors import InputError, RowError
from sadmm.files._large import in_parts
from sadmm.files._layout import Options
from sadmm.files._read import opened


def predict(
    model_path: Path, path: Path, proba: bool, out: Path | None, reading: dict[str, Any]
) -> None:
    _check_output(out, model_path, path)
    model = _load(model_path)
    if proba and not hasattr(model, "predict_proba"):
        raise InputError(f"The loss {model.loss!r} gives no probabilities. Leave --proba out.")
    data = opened(path, Options(**reading), model)
    targets = summary.targets(model)
    vars(model).pop("feature_names_in_", None)  # The reader has matched them.
    header = ["prediction"] if len(targets) == 1 else [f"prediction_{name}" for name in targets]
    header += [f"probability_{label}" for label in model.classes_] if proba else []
    parts = (_lines(model, part, proba, len(header)) for part in in_parts(data))
    first = next(parts)  # Most errors come now, before anything is written.
    for note in data.notes:
        console.say(note)
    named = [] if data.ids is None else [reading["id"] or data.layout.roles["id"]]
    console.write_csv(chain([named + header], first, chain.from_iterable(parts)), out)


def _lines(model: LinearModel, data: files.Dataset, proba: bool, width: int) -> Iterator[list[Any]]:
    offset = {} if (known := offset_of(data)) is None else {"offset": known}
    try:
        columns = [model.predict(data.X, **offset)]
        if proba:
            columns.append(model.predict_proba(data.X))
    except RowError as error:
        raise error.shifted(0 if data.lines is None else int(data.lines[0]) - 1) from None
    cells = zip(*(np.asarray(own).reshape(len(own), -1) for own in columns), strict=True)
    rows: Iterator[list[Any]] = ([v for part in row for v in part.tolist()] for row in cells)
    if data.kept:  # A dropped row keeps its line, so that lines still match.
        present = np.isin(np.arange(data.kept[1]), data.kept[0])
        made, blank = rows, [""] * width
        rows = (next(made) if there else blank for there in present)
    if data.ids is not None:
        rows = ([name, *row] for name, row in zip(data.ids.tolist(), rows, strict=True))
    return rows


def show(model_path: Path, out: Path | None, as_json: bool) -> None:
    _check_output(out, model_path)
    model = _load(model_path)
    facts = summary.facts(model)
    if as_json:
        click.echo(json.dumps(facts, indent=2))
    else:
        console.print_table((summary.words(*fact) for fact in facts.items()), stderr=out is None)
    if out or not as_json:
        rows = summary.levels(model) if hasattr(model, "table_") else _coefficients(model)
        console.write_csv(rows, out)


def _load(path: Path) -> Any:
    if isinstance(model := load(path), TrendFilter):
        raise InputError(f"{path} holds a TrendFilter. Open it in Python, with sadmm.load.")
    return model


def _coefficients(model: LinearModel) -> Iterator[list[Any]]:
    outputs, names = summary.outputs(model), summary.feature_names(model)
    several = len(outputs) > 1
    kind = "class" if hasattr(model, "classes_") else "target"
    yield [kind] * several + ["feature", "coefficient", "region"]
    coef, regions = np.atleast_2d(model.coef_, model.regions_)
    for output, w, labels in zip(outputs, coef, regions, strict=True):
        for row in zip(names, w.tolist(), labels.tolist(), strict=True):
            yield [output] * several + list(row)


def _check_output(out: Path | None, *inputs: Path) -> None:
    if out:
        console.require_distinct([out], inputs)
        require_writable(out)
