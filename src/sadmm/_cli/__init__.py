"""The command line. Commands import what they need when they run, so that ``--help`` is instant."""

import os
from pathlib import Path

import click

from sadmm._errors import InputError


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="sadmm")
def main() -> None:
    """Fit models with structured coefficients by stochastic ADMM."""


@main.command()
@click.option(
    "--out",
    type=click.Path(dir_okay=False, writable=True, path_type=Path),
    default="sadmm-demo.png",
    show_default=True,
    help="Where to write the picture (.png, .svg or .pdf).",
)
def demo(out: Path) -> None:
    """Tell even digits from odd ones with a total-variation classifier. Needs no network."""
    if out.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise click.BadParameter("the name must end in .png, .svg or .pdf.", param_hint="--out")
    if not os.access(out.parent, os.W_OK):
        message = f"cannot write in {out.parent.resolve()}. Name a file in a writable folder."
        raise click.BadParameter(message, param_hint="--out")
    from sadmm import _demo

    click.echo(_demo.run(out))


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
@click.option("--quick", is_flag=True, help="Two seeds and 5 passes, not five and 30.")
@click.option("--mirror", metavar="URL", help="Download from here, not from the LIBSVM site.")
def reproduce(data_dir: Path | None, out: Path, quick: bool, mirror: str | None) -> None:
    """Run both experiments of the paper: static batches beside adaptive ones."""
    from sadmm._experiments import reproduce

    try:
        click.echo(reproduce(data_dir, out, quick, mirror))
    except (InputError, OSError) as error:
        raise click.UsageError(str(error)) from None
