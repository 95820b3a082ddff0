"""``sadmm denoise``"""

import io
import sys
import warnings
from contextlib import ExitStack
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import click
import numpy as np
from sklearn.exceptions import ConvergenceWarning

from sadmm._cli import console
from sadmm._container.atomic import replacing, settle
from sadmm._signal_files.images import is_raster, read_raster, require_suffix, written
from sadmm._signal_files.raster import Raster
from sadmm._signal_files.tables import SeriesFile
from sadmm._signals.arrays import real_array
from sadmm._signals.denoise import denoise
from sadmm._signals.fitting import Named
from sadmm._signals.trend_filter import TrendFilter
from sadmm._utils.errors import InputError
from sadmm._utils.typing import Array
from sadmm.files import _bytes
from sadmm.files._layout import Options, key
from sadmm.plots._signals import draw_images, draw_signals
from sadmm.structures import Grid, Trend

_FOR_TABLES, _FOR_ARRAYS = ("column", "along", "date_format"), ("axis", "channel_axis", "isotropic")
_DPI = 130


class _Done(NamedTuple):
    content: bytes
    figure: Any
    """If a picture was asked for."""


def run(options: dict[str, Any]) -> None:
    path, out, picture = options["file"], options["out"], options["picture"]
    with _bytes.naming(path), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ConvergenceWarning)
        content = _bytes.load(path)
        done = (_raster if is_raster(content) else _table)(content, options)
    for warning in caught:
        console.say(f"Warning: {warning.message}")
    outputs = {out: done.content} if out else {}
    if picture:
        done.figure.savefig(drawn := io.BytesIO(), format=picture.suffix[1:].lower(), dpi=_DPI)
        outputs[picture] = drawn.getvalue()
    with ExitStack() as stack:  # Neither file is replaced until both have been written.
        for target, own in outputs.items():
            (file := stack.enter_context(replacing(target))).write(own)
            settle(file)
    if not out:
        sys.stdout.buffer.write(done.content)
    if any(warning.category is ConvergenceWarning for warning in caught):
        raise click.exceptions.Exit(console.NOT_CONVERGED)


def _table(content: bytes, options: dict[str, Any]) -> _Done:
    _refuse(options, _FOR_ARRAYS, "a table")
    if options["along"] and options["penalty"] != "l1":
        raise InputError("--penalty is for rows that are evenly spaced. Leave out --along.")
    named = [*options["column"], *filter(None, [options["along"]])]
    series = SeriesFile(content, Options.among(options | {"columns": named}))
    suffix = _suffix(options["out"])
    if suffix not in (fitting := series.suffixes(_suffix(options["file"]))):
        raise InputError(f"give --out a name that ends in {' or '.join(filter(None, fitting))}.")
    along = series.find(options["along"], "--along") if options["along"] else None
    asked = dict.fromkeys(series.find(name, "--column") for name in options["column"])
    columns = [(series.names[j], series.numbers(j)) for j in asked or [series.only_numbers(along)]]
    x = None if along is None else series.positions(along)
    for note in series.notes:
        console.say(note)
    signals = [(name, y, _column(name, x, y, options)) for name, y in columns]
    added = {_new_name(name, series.names): clean for name, _, clean in signals}
    if x is None or along is None:
        x, label = np.arange(1, columns[0][1].size + 1), "row"
    else:
        label = series.names[along]
    figure = options["picture"] and draw_signals(x, label, signals)
    return _Done(series.extended(added, suffix == ".parquet"), figure)


def _column(name: str, x: Any, y: Array, options: dict[str, Any]) -> Array:
    order = options["order"] or 1
    try:
        if x is None:
            clean, weight = _denoised(y, options, structure=Trend(order))
        else:
            trend = TrendFilter(order, options["weight"], Named(options["loss"]), options["tol"])
            clean, weight = trend.fit(x, y).predict(x), trend.weight_
    except ValueError as error:
        raise InputError(f"column {name!r}: {error}") from None
    _report(name, [weight], options)
    return clean


def _new_name(name: str, taken: list[str]) -> str:
    names = (f"{name}_denoised{f'_{k}' * (k > 1)}" for k in count(1))
    return next(new for new in names if key(new) not in map(key, taken))


def _raster(content: bytes, options: dict[str, Any]) -> _Done:
    _refuse(options, _FOR_TABLES, "an image or an array")
    raster, axis, colours = read_raster(content), options["axis"], options["channel_axis"]
    require_suffix(raster, suffix := _suffix(options["out"]))
    for note in raster.notes:
        console.say(note)
    y = real_array("y", raster.signal())
    is_stated = axis is not None or (colours is not None and not raster.has_colours)
    parts: list[Any] = [...] if is_stated else list(raster.channels())
    clean, weights = y.copy(), []
    for at in [at for at in parts if not np.isnan(y[at]).all()] or [...]:
        joint = -1 if raster.has_colours and y[at].shape[-1] > 1 else colours
        clean[at], weight = _denoised(y[at], options, **_arrangement(raster, joint, options))
        weights.append(weight)
    _report(f"its {len(weights)} channels" if weights[1:] else "the array", weights, options)
    if raster.gaps is not None and raster.gaps.any():
        console.say(f"{raster.gaps.sum():,} value(s) are marked as no data, and stay so.")
        clean[raster.gaps] = np.nan
    before, after = (raster.as_shown(own[parts[0]]) for own in (y, clean))
    figure = options["picture"] and _drawn(before, after, axis, raster, colours)
    return _Done(written(raster, clean, suffix), figure)


def _arrangement(raster: Raster, colours: int | None, options: dict[str, Any]) -> dict[str, Any]:
    """The arguments of ``denoise`` that say along which axes to smooth, and how."""
    shape, axis = raster.values.shape, options["axis"]
    space = [k for k in raster.space if colours not in (k, k - len(shape))]
    structure: Any = Trend(options["order"]) if (options["order"] or 1) > 1 else None
    if options["isotropic"]:
        if structure or axis is not None:
            raise InputError("--isotropic is for whole images. Leave out --order and --axis.")
        structure = Grid([shape[k] for k in space], isotropic=True)
    return {
        "structure": structure,
        "axis": space if axis is None else axis,
        "channel_axis": colours,
    }


def _drawn(y: Array, clean: Array, axis: int | None, raster: Raster, channels: int | None) -> Any:
    channels = -1 if "S" in raster.axes else channels
    if channels is not None and axis is None:
        y, clean = (np.moveaxis(a, channels, -1) for a in (y, clean))
    has_colours = channels is not None
    if axis is None and sum(side > 1 for side in y.shape[: y.ndim - has_colours]) > 1:
        return draw_images(y, clean, has_colours)
    axis = int(np.argmax(y.shape[: y.ndim - has_colours])) if axis is None else axis
    y, clean = (np.moveaxis(a, axis, -1).reshape(-1, a.shape[axis]) for a in (y, clean))
    signals = [(f"signal {k}", *pair) for k, pair in enumerate(zip(y, clean, strict=True))]
    return draw_signals(np.arange(y.shape[1]), "index", signals)


def _denoised(y: Array, options: dict[str, Any], **arrangement: Any) -> tuple[Array, float]:
    settings = {name: options[name] for name in ("weight", "penalty", "tol")}
    settings["loss"] = Named(options["loss"])
    clean, weight = denoise(y, return_weight=True, **settings, **arrangement)
    return np.asarray(clean), weight


def _report(name: str, weights: list[float], options: dict[str, Any]) -> None:
    if options["weight"] is None:
        least, most = f"{min(weights):.4g}", f"{max(weights):.4g}"
        chosen = f"the weight {least}" if least == most else f"weights from {least} to {most}"
        console.say(f"Chose {chosen} for {name}. To smooth more, raise --weight.")


def _suffix(out: Path | None) -> str:
    return out.suffix.lower() if out else ""


def _refuse(options: dict[str, Any], flags: tuple[str, ...], kind: str) -> None:
    for flag in flags:
        if options[flag] is not None and options[flag] is not False and options[flag] != ():
            raise InputError(f"it is {kind}, so leave out --{flag.replace('_', '-')}.")
