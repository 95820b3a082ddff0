"""What reaches the terminal and exported CSV. Text from a user's file stays text in both."""

import csv
import io
import os
import re
import shlex
import shutil
import sys
import textwrap
import warnings
from collections.abc import Iterable, Sequence
from contextlib import nullcontext
from itertools import islice
from pathlib import Path
from typing import Any

import click

from sadmm._container.atomic import replacing
from sadmm._utils.errors import InputError

BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 2, 3, 130
COMMAND = "sadmm.command"  # Where a context keeps the command as it was typed.
_ROWS_PER_WRITE = 10_000  # Few calls, and little memory.
_LEAST_ROOM = 20  # Characters for a value, however long the labels are.

_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_NUMBER = re.compile(r"[-+](\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?")


class Program(click.Group):
    """Turns what goes wrong into one message and an exit code."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta[COMMAND] = shlex.join(["sadmm", *map(str, args)])
        return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("default", UserWarning)
                warnings.showwarning = lambda message, *_, **__: say(f"Warning: {message}")
                return super().invoke(ctx)
        except BrokenPipeError:  # Such as "| head".
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except KeyboardInterrupt:
            say("Interrupted.")
            ctx.exit(INTERRUPTED)
        except MemoryError:
            say("Error: out of memory. Use a smaller file or fewer features, or fit from disk.")
            ctx.exit(BAD_INPUT)
        except (ValueError, OSError, ImportError) as error:
            say(f"Error: {error}")
            ctx.exit(BAD_INPUT)


def say(message: str) -> None:
    click.echo(_visible(message), err=True)


def _visible(text: str) -> str:
    """Spell out control characters, which a terminal would obey."""
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], text)


def print_table(rows: Iterable[Sequence[str]], stderr: bool = False) -> None:
    """Labels, and beside them values that wrap at the terminal's edge."""
    pairs = [(_visible(label), _visible(value)) for label, value in rows]
    indent = 2 + max((len(label) for label, _ in pairs), default=0)
    room = max(shutil.get_terminal_size().columns - indent, _LEAST_ROOM)
    for label, value in pairs:
        wrapped = f"\n{' ' * indent}".join(textwrap.wrap(value, room, break_on_hyphens=False))
        click.echo(click.style(label.ljust(indent), bold=True) + wrapped, err=stderr)


def write_csv(rows: Iterable[Sequence[Any]], path: Path | None) -> None:
    rows = iter(rows)
    with replacing(path) if path else nullcontext(sys.stdout.buffer) as file:
        while chunk := list(islice(rows, _ROWS_PER_WRITE)):
            text = io.StringIO()
            csv.writer(text, lineterminator="\n").writerows([map(_inert, row) for row in chunk])
            file.write(text.getvalue().encode())
        file.flush()


def _inert(cell: Any) -> Any:
    """An apostrophe keeps a spreadsheet from running a cell as a formula."""
    if not isinstance(cell, str):
        return cell
    formula = cell.lstrip()[:1] in ("=", "+", "-", "@") and not _NUMBER.fullmatch(cell)
    return "'" * formula + _visible(cell)


def require_distinct(outputs: Iterable[Path | None], inputs: Iterable[Path | None]) -> None:
    taken = {path.resolve() for path in inputs if path}
    for path in filter(None, outputs):
        if path.resolve() in taken:
            raise InputError(f"{path} would be overwritten, but is needed. Choose another name.")
        taken.add(path.resolve())
