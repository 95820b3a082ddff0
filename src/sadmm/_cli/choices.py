"""From flags and data to an estimator's settings: the structure, its terms, and the loss."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sadmm import files, losses, structures
from sadmm._estimators.classifier import CLASSIFICATION_LOSSES
from sadmm._rows.cluster.distinct import distinct
from sadmm._rows.cluster.values import each
from sadmm._utils.errors import InputError
from sadmm._utils.typing import Mask
from sadmm.files._cells import is_number
from sadmm.files._layout import key, listing
from sadmm.files._structures import read_borders

_MOST_ORDER = 10  # Higher differences are all rounding.
# A target of whole numbers is guessed to be classes up to the first count; none may have more
# classes than the second.
_MOST_GUESSED_CLASSES, _MOST_CLASSES = 20, 1000
_FREE_CLASSES = 50  # The work for a row grows as their square, so more need as many rows each.
_FREE_WIDTH, _COLUMNS_PER_ENTRY = 50_000, 10  # A search over the first takes seconds.
_STRAYS = 0.2  # So few names among numbers are not part of their spectrum.
_WITH_A_PARAMETER: dict[str, Callable[[float], losses.Loss]] = {
    "huber": losses.Huber,
    "tukey": losses.Tukey,
    "tweedie": losses.Tweedie,
    "negative_binomial": losses.NegativeBinomial,
}
_ON_ALL_FEATURES: dict[str, Callable[[], structures.Structure]] = {
    "lasso": structures.Lasso,
    "elastic_net": structures.ElasticNet,
    "learn": structures.LearnedGraph,
}
_LOG_LINKS = "poisson", "gamma", "tweedie", "negative_binomial"
_ROWS_PER_CLASS = 5  # Whole numbers that recur less often than this are a quantity too.

_FORMS = (
    "nominal, linear, ordinal, ordinal:20, ordinal:18,25,65, ordinal:low,mid,high, "
    "ordinal:increasing, adjacent:BORDERS.csv or surface:20"
)


def shape(options: dict[str, Any], data: files.Dataset, notes: list[str]) -> dict[str, Any]:
    """The settings ``structure`` and ``monotone``."""
    if options["factors"]:
        if options["monotone"]:
            raise InputError("with factors, give --term COLUMN=ordinal:increasing for --monotone.")
        return {"structure": _factors(options, data)}
    _require_filled(data.X)
    spec, in_line = options["structure"], _in_line(data.layout, options, notes)
    if options["monotone"] and not in_line.all():
        raise InputError(
            "--monotone orders all the features, but some are categories or stand apart. Choose "
            "the others with --columns."
        )
    return {"structure": _structure(spec, data, in_line, options), "monotone": options["monotone"]}


def _require_filled(X: Any) -> None:
    """Refuse a matrix that is nearly all empty columns, since each column costs a fit time."""
    if (width := X.shape[1]) > max(_FREE_WIDTH, _COLUMNS_PER_ENTRY * getattr(X, "nnz", width)):
        raise InputError(
            f"there are {width:,} features but only {X.nnz:,} entries, and each feature takes time "
            f"and memory. The limit is {_FREE_WIDTH:,}, or {_COLUMNS_PER_ENTRY} for each entry. "
            "Number the features consecutively."
        )


def _in_line(layout: files.Layout, options: dict[str, Any], notes: list[str]) -> Mask:
    """Which features lie on the chain or grid: not categories, nor words among wavelengths."""
    if not (columns := layout.columns):
        return np.ones(layout.width, bool)
    chosen = [column.levels is None for column in columns]
    words = [c.name for c in columns if c.levels is None and not is_number(c.name)]
    is_line = options["structure"].lower().startswith(("chain", "trend"))
    if is_line and 0 < len(words) <= _STRAYS * sum(chosen):
        notes.append(f"Beside the numbered columns, {listing(words)} got no penalty.")
        chosen = [c.levels is None and is_number(c.name) for c in columns]
    return np.repeat(chosen, [len(column.features) for column in columns])


def _structure(spec: str, data: files.Dataset, in_line: Mask, options: dict[str, Any]) -> Any:
    width = data.layout.width
    if named := _ON_ALL_FEATURES.get(spec.lower().replace("-", "_")):
        return named()
    chosen = _lattice(spec.lower().replace(" ", ""))
    if spec.lower() == "none" or (chosen and not in_line.any()):
        return structures.Graph([])
    if not chosen:
        if not Path(spec).is_file():
            raise InputError(
                f"--structure {spec!r} is neither a file nor one of chain, trend:2, grid:16x16, "
                "lasso, elastic_net, learn, factors, none."
            )
        if ".mtx" not in Path(spec).name.lower():
            reading = {"base": options["edge_base"], "encoding": options["encoding"]}
            return files.read_edges(spec, data.feature_names, **reading)
        if (chosen := files.read_matrix(spec)).shape[1] == width:
            return chosen
    whole = structures.Subset(chosen, np.flatnonzero(in_line)) if not in_line.all() else chosen
    if isinstance(whole, structures.Structure):
        whole.matrix(width)  # A wrong size fails now.
    return whole


def _lattice(spec: str) -> Any:
    if spec == "chain":
        return structures.Chain()
    if trend := re.fullmatch(r"trend(?::(\d{1,30}))?", spec):
        if int(trend[1] or 2) > _MOST_ORDER:
            raise InputError(f"--structure {spec}: the order may be at most {_MOST_ORDER}.")
        return structures.Trend(int(trend[1] or 2))
    if grid := re.fullmatch(r"grid:(\d{1,30}(?:x\d{1,30}){0,15})(:isotropic)?", spec):
        return structures.Grid([int(side) for side in grid[1].split("x")], isotropic=bool(grid[2]))
    return None


def loss(given: str | None, data: files.Dataset, notes: list[str]) -> str:
    y, values = data.y, distinct(data.y)
    given = _with_offset(given, data, notes)
    if y.dtype != object and not np.isfinite(values).all():
        raise InputError("the target has values that are NaN or infinite. Remove those rows.")
    if len(values) < 2 and given is None:
        raise InputError(
            "the target has one value only, so there is nothing to learn. Check --target."
        )
    if given is None:
        whole = y.dtype == object or not (values % 1).any()
        few = whole and len(values) <= min(_MOST_GUESSED_CLASSES, len(y) / _ROWS_PER_CLASS)
        classify = y.ndim == 1 and (y.dtype == object or len(values) <= 2 or few)
        given = "squared" if not classify else "logistic" if len(values) <= 2 else "multinomial"
        why = f"has {len(values)} classes" if classify else "is numeric"
        notes.append(f"The target {why}, so the loss is {given}. To choose another, give --loss.")
    if given not in CLASSIFICATION_LOSSES and y.dtype == object:
        raise InputError(f"--loss {given} needs numbers, but the target is text. Leave --loss out.")
    most = min(_MOST_CLASSES, max(len(y) / 2, 2), max(len(y) ** 0.5, _FREE_CLASSES))
    if given in CLASSIFICATION_LOSSES and (y.ndim > 1 or len(values) > most):
        raise InputError(
            f"the target has {len(values)} different values, too many to be classes in "
            f"{len(y)} rows. Check --target, or give --loss squared."
        )
    return given


def _with_offset(given: str | None, data: files.Dataset, notes: list[str]) -> str | None:
    if given is None and data.exposure is not None:
        given = "poisson"
        notes.append(
            "There is an exposure, so the loss is poisson. To choose another, give --loss."
        )
    elif given is None and data.offset is not None:
        raise InputError("with --offset, give --loss too, such as poisson or squared.")
    if data.exposure is not None and not str(given).startswith(_LOG_LINKS):
        raise InputError(f"--exposure is for the losses {', '.join(_LOG_LINKS)}. Give --offset.")
    if data.offset is not None and given in CLASSIFICATION_LOSSES:
        raise InputError("classes take no offset. Leave --offset out.")
    return given


def loss_object(spec: str) -> Any:
    """The estimator's ``loss``: an object if ``spec`` is like ``huber:2``, and else the name."""
    name, _, value = spec.partition(":")
    return _WITH_A_PARAMETER[name](float(value)) if value else name


def labels(y: Any) -> Any:
    """Class labels: whole numbers as integers, and other numbers as text."""
    if y.dtype == object:
        return y
    values = distinct(y)
    if not (values % 1).any() and np.abs(values).max() < 2**53:
        return each(np.asarray, y, np.int64, dtype=np.int64)
    return each(_as_text, y, dtype=object)


def _as_text(y: Any) -> Any:
    return np.array([f"{v:.15g}" for v in y], object)


def named_columns(specs: Sequence[str]) -> list[str]:
    return [name for spec in specs for name in _parsed(spec)[0]]


def labelled_columns(specs: Sequence[str]) -> list[str]:
    """The columns whose terms are for named levels, and not for numbers or dates."""
    return [
        names[0]
        for names, kind, rest in map(_parsed, specs)
        if kind in ("nominal", "adjacent") or "," in rest
    ]


def border_files(specs: Sequence[str]) -> list[Path]:
    return [Path(rest) for _, kind, rest in map(_parsed, specs) if kind == "adjacent"]


def _factors(options: dict[str, Any], data: files.Dataset) -> structures.Factors:
    """Build ``Factors`` from the flags ``--term COLUMNS=KIND``.

    Columns from ``--keep`` and ``--categorical`` get a term too, so that none is refused as an id.
    """
    columns = {key(column.name): column for column in data.layout.columns or ()}
    terms: dict[Any, Any] = {}
    for spec in options["term"]:
        names, kind, rest = _parsed(spec)
        if absent := [name for name in names if key(name) not in columns]:
            raise InputError(
                f"--term {spec}: {absent[0]!r} is no feature. Name one of "
                f"{listing(column.name for column in columns.values())}."
            )
        names = [columns[key(name)].name for name in names]
        try:
            terms[tuple(names) if len(names) > 1 else names[0]] = _term(kind, rest, options)
        except (TypeError, ValueError) as error:
            raise InputError(f"--term {spec}: {error}") from None
    taken = {key(name) for name in named_columns(options["term"])}
    for name in map(key, (*options["keep"], *options["categorical"])):
        if name in columns and name not in taken:
            is_text = columns[name].levels is not None
            terms[columns[name].name] = structures.Nominal() if is_text else structures.Ordinal()
    return structures.Factors(terms)


def _parsed(spec: str) -> tuple[list[str], str, str]:
    names, _, term = spec.partition("=")
    kind, _, rest = term.strip().partition(":")
    if (kind := kind.lower()) not in ("nominal", "linear", "ordinal", "adjacent", "surface"):
        raise InputError(f"--term {spec}: write COLUMN=KIND, where KIND is like {_FORMS}.")
    if kind == "surface" and names.count(",") != 1:
        raise InputError(f"--term {spec}: a surface takes two columns, as in long,lat=surface.")
    return names.split(",") if kind == "surface" else [names], kind, rest


def _term(kind: str, rest: str, options: dict[str, Any]) -> Any:
    if kind == "adjacent":
        if not Path(rest).is_file():
            raise InputError("give a file with two neighbouring levels on each row.")
        return structures.Adjacent(read_borders(rest, options["encoding"]))
    if kind == "ordinal":
        return structures.Ordinal(**dict(map(_ordinal_setting, filter(None, rest.split(":")))))
    if kind == "surface" and rest.isdecimal():
        return structures.Surface(int(rest))
    if rest:
        raise InputError(f"{rest!r} is not understood. Write the kind like {_FORMS}.")
    return getattr(structures, kind.title())()


def _ordinal_setting(text: str) -> tuple[str, Any]:
    if text.isdecimal():
        return "bins", int(text)
    if "," not in text:
        return "monotone", text.lower()
    items = [item.strip() for item in text.split(",") if item.strip()]
    try:
        return "bins", list(map(float, items))
    except ValueError:
        return "levels", items
