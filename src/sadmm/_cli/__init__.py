"""The command line. Commands import what they need when they run, so that ``--help`` is instant."""

import re
from collections.abc import Callable
from functools import partial, reduce
from pathlib import Path
from typing import Any, TypeVar

import click

from sadmm._cli.console import COMMAND, Program, require_distinct
from sadmm._container.atomic import require_writable

F = TypeVar("F", bound=Callable[..., Any])

_INPUT = click.Path(exists=True, path_type=Path)
_STRENGTH = click.FloatRange(min=0)
_LOSSES = (
    "squared", "huber", "tukey", "poisson", "gamma", "huber:DELTA", "tukey:C", "tweedie:POWER",
    "negative_binomial:THETA", "logistic", "multinomial", "squared_hinge", "sigmoid",
)  # fmt: skip
_PENALTIES = "l1", "mcp", "scad", "capped_l1", "log_sum", "l_half", "l0"

# The kinds of option that recur.
_flag = partial(click.option, is_flag=True)
_column = partial(click.option, metavar="COLUMN")
_columns = partial(_column, multiple=True)
_output = partial(click.option, type=click.Path(path_type=Path))
_rows = partial(click.option, type=click.IntRange(min=0), metavar="N")
_base = partial(click.option, type=click.IntRange(0, 1), metavar="0|1")


def _options(*options: Callable[[Any], Any]) -> Callable[[F], F]:
    return lambda command: reduce(lambda inner, option: option(inner), options[::-1], command)


def _penalty(*names: str) -> Callable[[F], F]:
    text = f"{', '.join(names)}. Default: l1."
    return click.option(
        "--penalty", type=click.Choice(names), default="l1", metavar="NAME", help=text
    )


def _ratios(context: click.Context, option: click.Parameter, text: str | None) -> Any:
    """One ratio, or a list of several."""
    share: Any = click.FloatRange(0, 1)
    ratios = [share.convert(part, option, context) for part in text.split(",")] if text else [None]
    return ratios if len(ratios) > 1 else ratios[0]


_table = _options(
    click.option("--header/--no-header", default=None, help="Whether the first row is names."),
    _rows("--skip-rows", help="Rows above the table."),
    _rows("--skip-last", help="Rows below it. 0 keeps totals."),
    click.option("--delimiter", metavar="CHAR", help='Between cells; also "tab" or "space".'),
    click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark."),
    click.option("--date-format", metavar="FORM", help="How dates are written, such as %d/%m/%Y."),
    click.option("--encoding", metavar="NAME", help="The code page, such as cp1252."),
    click.option("--sheet", metavar="NAME", help="The sheet of an Excel file."),
)
"""The options that say how a file is written. Each is detected when it is not given."""
_reading = _options(
    click.option(
        "--missing",
        type=click.Choice(["fill", "drop"]),
        help="Fill empty cells with the column's median, or drop their rows.",
    ),
    _flag("--match-case", help="Keep apart categories like a and A, or 01 and 1."),
    _table,
    click.option(
        "--features", metavar="ARRAY", help="The array that holds X in a .npz or .mat file."
    ),
    _base("--index-base", help="The first feature's number in a LIBSVM file."),
)
_tol = click.option(
    "--tol",
    type=click.FloatRange(min=0, min_open=True),
    default=1e-6,
    metavar="T",
    help="The relative distance from the optimum to stop at.",
)


def _loss(_: click.Context, __: click.Parameter, spec: str | None) -> str | None:
    forms = (re.sub(":.*", r":(\\d+\\.?\\d*|\\.\\d+)", name) for name in _LOSSES)
    if spec is not None and not re.fullmatch("|".join(forms), spec):
        raise click.BadParameter(f"{spec!r} is not one of {', '.join(_LOSSES)}.")
    return spec


def _require_picture(path: Path, flag: str) -> None:
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise click.BadParameter("the name must end in .png, .svg or .pdf.", param_hint=flag)
    require_writable(path)


@click.group(
    cls=Program, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100}
)
@click.version_option(package_name="sadmm")
def main() -> None:
    """Fit models with structured coefficients by stochastic ADMM.

    \b
    Examples:
      sadmm demo
      sadmm fit spectra.csv --target octane --out model.sadmm --report page.html
      sadmm predict model.sadmm new.csv
      sadmm show model.sadmm
      sadmm denoise photo.png --out clean.png

    Exit codes: 0 success, 2 bad input, 3 the fit did not converge, 130 interrupted.
    """


@main.command()
@click.argument("data", type=_INPUT)
@_output("--out", required=True, metavar="MODEL", help="Where to save the model.")
@_columns("--target", help="What to predict: a name, or a place from 1. Repeatable.")
@click.option(
    "--columns",
    multiple=True,
    metavar="SPEC",
    help="The features: a name, a range like 900:1700, or a pattern like 'nm*'. Repeatable.",
)
@_column("--exposure", help="What the counts are in proportion to, such as years.")
@_column("--offset", help="A known part of each prediction, before any link.")
@_column("--weights", help="How much each row counts.")
@_column("--groups", help="Rows with one value of it stay in one fold.")
@_column("--id", help="Not a feature: predict writes it beside each row.")
@click.option(
    "--structure",
    default="chain",
    metavar="SPEC",
    help="chain (the default), trend:2, grid:16x16, grid:16x16:isotropic, lasso, "
    "elastic_net, learn, factors, none, EDGES.csv or D.mtx.",
)
@click.option(
    "--term",
    multiple=True,
    metavar="COLUMN=KIND",
    help="With factors: nominal, linear, ordinal[:BINS][:increasing], adjacent:BORDERS.csv, or "
    "X,Y=surface[:BINS]. Repeatable.",
)
@click.option(
    "--loss",
    callback=_loss,
    metavar="NAME",
    help=f"{', '.join(_LOSSES)}. Default: chosen from the target.",
)
@_penalty(*_PENALTIES, "squared_l2")
@click.option(
    "--alpha",
    type=_STRENGTH,
    metavar="A",
    help="The structure's strength. Default: cross-validated.",
)
@click.option(
    "--criterion",
    type=click.Choice(["cv", "aic", "bic"]),
    default="cv",
    help="What chooses alpha. Default: cv.",
)
@click.option("--folds", type=click.IntRange(min=2), metavar="K", help="Default: 5.")
@_flag("--standardize", help="Penalise as if each feature had the deviation 1.")
@_flag("--positive", help="Keep the coefficients at 0 or above.")
@click.option(
    "--monotone",
    type=click.Choice(["increasing", "decreasing"]),
    help="Keep the coefficients in order.",
)
@_flag("--adaptive", help="Fit again, sparing the large differences.")
@_flag("--relax", help="Fit the regions again, with no penalty.")
@click.option(
    "--l1-ratio",
    callback=_ratios,
    metavar="R[,R...]",
    help="The share of a lasso in the penalty, or several to choose from.",
)
@click.option(
    "--l1", type=_STRENGTH, default=0.0, metavar="A", help="The strength of a plain lasso."
)
@click.option("--l2", type=_STRENGTH, default=0.0, metavar="A", help="The strength of a ridge.")
@click.option("--test", type=_INPUT, metavar="DATA", help="Held-out data to score the model on.")
@click.option("--test-sheet", metavar="NAME", help="Its sheet. Without --test, a sheet of DATA.")
@click.option(
    "--seed",
    type=click.IntRange(0, 2**32 - 1),
    default=0,
    metavar="N",
    help="For the folds and the batches.",
)
@_output("--report", metavar="PAGE.html", help="Write a page about the fit.")
@_flag("--json", "as_json", help="Print the summary as JSON.")
@_tol
@click.option(
    "--max-iter", type=click.IntRange(min=1), metavar="N", help="A limit on each fit's iterations."
)
@_output("--checkpoint", metavar="FILE", help="Save progress here, and go on from it if it exists.")
@click.option("--scheduler", metavar="ADDRESS", help="Fit on this Dask cluster.")
@_columns("--ignore", help="Leave a column out. Repeatable.")
@_columns("--keep", help="Use a column that looks like an id.")
@_columns("--categorical", help="Treat a column as categories.")
@_base("--edge-base", help="The first feature's number in EDGES.csv.")
@_reading
def fit(**options: Any) -> None:
    """Fit a model to DATA and save it.

    DATA is LIBSVM, CSV or TSV (also .gz, .bz2, .xz), Excel, Parquet, .npz or .mat. A folder of
    Parquet files, a Zarr store or a .npy file is read from disk as needed, and may exceed memory.

    \b
    Examples:
      sadmm fit a9a --test a9a.t --out a9a.sadmm
      sadmm fit spectra.xlsx --target fat --structure trend:2 --out fat.sadmm --report fat.html
      sadmm fit digits.npz --structure grid:16x16 --alpha 0.001 --out digits.sadmm
      sadmm fit rent.csv --target rent --structure factors --term area=nominal --out rent.sadmm
    """
    for path in (options["out"], options["report"], options["checkpoint"]):
        if path:
            require_writable(path)
    from sadmm._cli import fitting

    fitting.run(options, click.get_current_context().meta[COMMAND])


@main.command()
@click.argument("model", type=_INPUT)
@click.argument("data", type=_INPUT)
@_flag("--proba", help="Add each class's probability.")
@_output("--out", metavar="FILE", help="Write here, not to standard output.")
@_column("--id", help="Write this column beside the predictions.")
@_reading
def predict(model: Path, data: Path, proba: bool, out: Path | None, **reading: Any) -> None:
    """Predict each row of DATA, as CSV. DATA is read as the training file was.

    \b
    Example:
      sadmm predict a9a.sadmm a9a.t --proba --out predictions.csv
    """
    from sadmm._cli import using

    using.predict(model, data, proba, out, reading)


@main.command()
@click.argument("model", type=_INPUT)
@_output("--out", metavar="FILE", help="Write the CSV here.")
@_flag("--json", "as_json", help="Print the summary alone, as JSON.")
def show(model: Path, out: Path | None, as_json: bool) -> None:
    """Summarise MODEL, and list its coefficients and their regions as CSV.

    For factors, that is a row for each level. The summary goes to standard error,
    so that the CSV can be piped.

    \b
    Example:
      sadmm show a9a.sadmm > coefficients.csv
    """
    from sadmm._cli import using

    using.show(model, out, as_json)


@main.command()
@click.argument("file", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@_columns("--column", help="What to smooth. Repeatable.")
@_column("--along", help="Its positions or dates. Default: the rows' order.")
@click.option(
    "--order",
    type=click.IntRange(1, 10),
    metavar="K",
    help="1 gives steps (the default), 2 lines, 3 parabolas.",
)
@click.option("--weight", type=_STRENGTH, metavar="W", help="How much to smooth. Default: chosen.")
@_output("--out", metavar="FILE", help="Where to write. A table may go to standard output.")
@_output("--picture", metavar="FILE.png", help="Draw it before and after.")
@click.option(
    "--loss",
    type=click.Choice(_LOSSES[:4]),
    default="squared",
    metavar="NAME",
    help="squared (the default); huber or tukey for outliers; poisson for counts.",
)
@_penalty(*_PENALTIES)
@_flag("--isotropic", help="Let an image's edges cost alike in all directions.")
@click.option("--axis", type=int, metavar="N", help="Smooth an array along this axis alone.")
@click.option("--channel-axis", type=int, metavar="N", help="The axis of an array's colours.")
@_tol
@_table
def denoise(**options: Any) -> None:
    """Smooth a column of a table, an image or a .npy array, and keep its edges.

    A table (CSV, TSV, Excel, Parquet) comes back with one more column, NAME_denoised, in which
    empty cells are filled. An image is PNG, TIFF or JPEG. FILE itself is never changed.

    \b
    Examples:
      sadmm denoise photo.png --out clean.png --picture both.png
      sadmm denoise co2.csv --column co2 --along date --order 2 --out trend.csv
      sadmm denoise sales.csv --column units --penalty l0 > steps.csv
    """
    require_distinct([options["out"], options["picture"]], [options["file"]])
    if options["out"]:
        require_writable(options["out"])
    if options["picture"]:
        _require_picture(options["picture"], "--picture")
    from sadmm._cli import denoising

    denoising.run(options)


@main.command()
@_output(
    "--out",
    default="sadmm-demo.png",
    show_default=True,
    help="Where to write the picture (.png, .svg or .pdf).",
)
def demo(out: Path) -> None:
    """Tell even digits from odd ones with a total-variation classifier. Needs no network."""
    _require_picture(out, "--out")
    from sadmm._cli import demonstration

    click.echo(demonstration.run(out))


@main.command()
@click.option(
    "--data-dir",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="A folder with the LIBSVM files a9a, w8a, ijcnn1 and phishing (plain or .bz2). "
    "Without it they are downloaded once.",
)
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    default="sadmm-reproduce",
    show_default=True,
    help="The folder for the figures and the CSV files.",
)
@_flag("--quick", help="Two seeds and 5 passes, not five and 30.")
@click.option("--seeds", type=click.IntRange(min=1), metavar="N", help="Runs of each method.")
@click.option("--passes", type=click.FloatRange(min=0.1), metavar="N", help="For each run.")
@click.option(
    "--split-seed", type=click.IntRange(min=0), default=0, metavar="N", help="For the test rows."
)
@click.option(
    "--metric",
    type=click.Choice(["linearized", "identity", "curvature"]),
    default="linearized",
    help="The matrix G of the x-step. Default: linearized.",
)
@click.option(
    "--sigma2",
    type=click.FloatRange(min=0),
    default=1.0,
    metavar="S",
    help="The variance in the batch rules. 0 has it estimated. Default: 1.",
)
@click.option(
    "--variants/--no-variants",
    default=True,
    help="Whether to try other batch rules, c_tau, acceleration and readings too.",
)
@click.option("--only", multiple=True, metavar="NAME", help="Such as fused-w8a, or 'graph-*'.")
@click.option(
    "--method",
    multiple=True,
    metavar="FILE.py:NAME",
    help="A method of your own, or a function that makes one from each adaptive method.",
)
@click.option(
    "--format",
    "formats",
    multiple=True,
    type=click.Choice(["png", "pdf", "svg"]),
    default=("png", "pdf"),
    help="Of the figures. Repeatable. Default: png and pdf.",
)
@click.option("--mirror", metavar="URL", help="Download from here, not from the LIBSVM site.")
def reproduce(
    data_dir: Path | None, out: Path, quick: bool, mirror: str | None, **given: Any
) -> None:
    """Run both experiments of the paper: static batches beside adaptive ones.

    \b
    Examples:
      sadmm reproduce --data-dir libsvm --out results --quick
      sadmm reproduce --only 'fused-*' --metric identity --method mine.py:method
    """
    from sadmm._experiments import reproduce, settings

    own = list(map(settings.own_method, given.pop("method")))
    usual = settings.RunChoices(seeds=2, passes=5) if quick else settings.RunChoices()
    stated = {name: value for name, value in given.items() if value is not None}
    stated |= {"own": own, "sigma2": stated.get("sigma2", usual.sigma2) or None}
    options = usual._replace(**stated)
    click.echo(reproduce(data_dir, out, options, mirror))
