"""The command line. Commands import what they need when they run, so that ``--help`` is instant."""

import os
from pathlib import Path

import click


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
