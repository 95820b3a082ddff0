"""Text with a delimiter (CSV, TSV), as rows of cells."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator

from sadmm._utils.errors import InputError
from sadmm.files._bytes import progress
from sadmm.files._grids import Table, as_table
from sadmm.files._headers import COMMENT, HEAD, Row
from sadmm.files._layout import Layout, Options

USUAL_DELIMITERS = "\t;|, "
_HEAD_LETTERS = 2**22  # Enough for the first rows of a very wide table.
_MOST_LINES = 20  # In one quoted cell: a longer one has lost its closing quote.
_OTHER_MARK = re.compile(r"^\s*(%|//|!)")
_PREAMBLE = re.compile(rf"\s*$|{COMMENT.pattern}|{_OTHER_MARK.pattern}")
_FEWEST_COMMENTS = 3
_MOST_ROWS = 0.7  # The share that must agree on a width. The rest may be titles and footnotes.


def delimited_table(
    text: str, page: str | None, options: Options, like: Layout | None, notes: list[str]
) -> Table:
    rows, delimiter = delimited_rows(text, options.delimiter, options.skip_rows or 0)
    table = as_table(progress(rows, text.count("\n"), " rows"), options, like, notes)
    mark_dialect(table, page, delimiter)
    return table


def mark_dialect(table: Table, page: str | None, delimiter: str) -> None:
    table.options = {"encoding": page, "delimiter": delimiter}
    table.presumed_decimal = None if delimiter == ";" else "."


def delimited_rows(text: str, delimiter: str | None, above: int = 0) -> tuple[Iterator[Row], str]:
    """The rows and the delimiter. The first ``above`` lines are no part of the table."""
    first, _, rest = text.partition("\n")
    if len(first := first.strip('" ')) == 5 and first.lower().startswith("sep="):  # Excel's hint.
        text, delimiter = "\n" + rest, delimiter or first[4]
    delimiter = {"tab": "\t", "\\t": "\t", "space": " "}.get(delimiter or "", delimiter)
    if delimiter and len(delimiter) != 1:
        raise InputError(f'--delimiter must be one character, "tab" or "space"; got {delimiter!r}.')
    preamble = _preamble(text[:_HEAD_LETTERS], above)
    body = text[sum(map(len, preamble)) :]
    delimiter = delimiter or _delimiter((body if body.strip() else text)[:_HEAD_LETTERS])
    lines = itertools.chain(_as_comments(preamble), io.StringIO(body))
    return _rows(lines, delimiter), delimiter


def _preamble(text: str, above: int) -> list[str]:
    """The leading lines that are skipped, blank or comments.

    A name may begin with %, // or !, so those mark a comment only if several lines begin alike.
    """
    lines = io.StringIO(text)
    skipped = list(itertools.islice(lines, above))
    leading = list(itertools.takewhile(_PREAMBLE.match, lines))
    if sum(bool(_OTHER_MARK.match(line)) for line in leading) < _FEWEST_COMMENTS:
        leading = list(itertools.takewhile(lambda line: not _OTHER_MARK.match(line), leading))
    return skipped + leading


def _as_comments(preamble: list[str]) -> Iterator[str]:
    """Give the comments one mark, and drop any quotes that would reach into the next line."""
    for line in preamble:
        yield _OTHER_MARK.sub("#", line.replace('"', "") if line.count('"') % 2 else line)


def _rows(lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    if delimiter == " ":
        lines = (line.strip().replace("\t", " ") for line in lines)
    reader, line = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 0
    try:
        for cells in reader:
            if reader.line_num > line + _MOST_LINES:
                raise csv.Error("a quote is opened and not closed")
            yield line + 1, cells
            line = reader.line_num
    except csv.Error as error:
        raise InputError(f"row {line + 1} cannot be read: {error}. Check its quotes.") from None


def _delimiter(text: str) -> str:
    """The one that gives most rows the same number of cells. Commas may be decimal, so go late."""

    def agreement(delimiter: str) -> float:
        rows = _rows(io.StringIO(text), delimiter)
        said = ((cells, "".join(cells).strip(",;\t ")) for _, cells in rows)
        filled = (cells for cells, letters in said if letters and letters[:2] != "# ")
        try:
            widths = [len(cells) for cells in itertools.islice(filled, HEAD)]
        except InputError:
            return 0
        width, count = Counter(reversed(widths)).most_common(1)[0] if widths else (0, 0)
        return count / len(widths) if width > 1 else 0

    scores = {delimiter: agreement(delimiter) for delimiter in USUAL_DELIMITERS[:-1]}
    if best := max(scores.values()):
        return next(delimiter for delimiter, score in scores.items() if score >= _MOST_ROWS * best)
    return " " if agreement(" ") > _MOST_ROWS else ","
