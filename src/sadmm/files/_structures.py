"""Structures from files: an edge list, or the matrix ``D``."""

import io
import re
from collections.abc import Sequence

import numpy as np
import scipy.io
import scipy.sparse as sp

from sadmm._container.atomic import PathLike
from sadmm._utils.errors import InputError
from sadmm._utils.labelling import as_text
from sadmm._utils.typing import Matrix
from sadmm.files import _bytes, _cells, _columns, _headers
from sadmm.files._delimited import delimited_rows
from sadmm.files._layout import key, listing, quoted
from sadmm.files._limits import require_width
from sadmm.files._names import Names
from sadmm.structures import Graph

_HEADER = re.compile(r"from to|source target|.* neighbou?r|(.+?)[ _]?[1a] \1[ _]?[2b]")
_NO_NUMBER = re.compile(r"(?<!\S)(?![-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s)\S+")
_EXACT = 1e15  # Every whole number below this is exact as a float.


def read_matrix(path: PathLike) -> Matrix:
    """Read a penalty matrix from a Matrix Market file.

    Parameters
    ----------
    path : str or path-like
        The file, which may be compressed.

    Returns
    -------
    scipy.sparse.csr_array
        The matrix, in float64.

    Raises
    ------
    InputError
        If the file does not hold a real matrix in that format.
    """
    with _bytes.naming(path):
        text = _bytes.decode(_bytes.load(path), None, [])[0]
        lines = [" ".join(line.split()) for line in text.split("\n")]
        body = _cells.without_fortran("".join(f"{line}\n" for line in lines if line[:1] not in "%"))
        banner = next(filter(None, lines), "")
        content = f"{re.sub('(?i)integer', 'real', banner)}\n{body}".encode()
        with _bytes.parsing("Matrix Market"):
            rows, columns, entries, _, field, _ = scipy.io.mminfo(io.BytesIO(content))
            if field == "complex":
                raise ValueError("it is complex")
            if entries > 2 * len(content):
                raise ValueError(f"it cannot hold {entries:,} entries")
            require_width(max(rows, columns), entries, "row or column")
            if wrong := _NO_NUMBER.search(body):  # SciPy would read its first digits, and go on.
                raise ValueError(f"{quoted(wrong[0])} is not a plain number, without commas")
            matrix = scipy.io.mmread(io.BytesIO(content), spmatrix=False)
            return sp.csr_array(matrix, dtype=np.float64)


def read_edges(
    path: PathLike,
    feature_names: Sequence[str] | None = None,
    *,
    base: int | None = None,
    encoding: str | None = None,
) -> Graph:
    """Read a graph on the features from a delimited list of edges.

    Each row holds two features, and optionally a weight and a sign. A header may name the columns
    ``weight`` and ``sign``; without a header they come in that order. A negative weight stands for
    its magnitude with the sign -1.

    Parameters
    ----------
    path : str or path-like
        The file.
    feature_names : sequence of str, default=None
        The names of the data's features. The ends of the edges are read as names if all of them are
        among these, and otherwise as numbers.
    base : int, default=None
        The number of the first feature. By default 0, but it must be given if ``feature_names`` is
        given and no edge has the end 0, since the file could then count from 1.
    encoding : str, default=None
        The encoding of the file. By default it is detected.

    Returns
    -------
    Graph
        The edges, with their weights and signs.

    Raises
    ------
    InputError
        If a row is malformed or names an unknown feature, or if the numbering is ambiguous.

    Examples
    --------
    >>> from pathlib import Path
    >>> from sadmm import files
    >>> _ = Path("edges.csv").write_text("from,to,weight\\nage,height,2\\nheight,pulse,-1\\n")
    >>> graph = files.read_edges("edges.csv", ["age", "height", "pulse"])
    >>> graph.edges.tolist()
    [[0, 1], [1, 2]]
    """
    with _bytes.naming(path):
        rows = _rows(path, encoding)
        while rows and len(rows[0][1]) < 2:  # A title.
            del rows[0]
        names = Names([] if feature_names is None else as_text(feature_names))
        header = ["from", "to", "weight", "sign"]
        if rows and not any(_cells.is_number(c) or names.find(c) is not None for c in rows[0][1]):
            header = [key(cell).removesuffix("s") for cell in rows.pop(0)[1]]
            rows = [(n, cells + [""] * (len(header) - len(cells))) for n, cells in rows]
        if not rows:
            raise InputError("it has no edges. Write one pair of features on each row.")
        for number, cells in rows:
            if not 2 <= len(cells) <= len(header) or len(cells) != len(rows[0][1]):
                raise InputError(
                    f"row {number} has {len(cells)} cell(s). Each needs two features, "
                    "then any weight and sign."
                )
        signed = _strengths(rows, header)
        first, second = _end_columns(header)
        pairs = [(number, [cells[first], cells[second]]) for number, cells in rows]
        ends = _ends(pairs, names, None if feature_names is None else len(feature_names), base)
        return Graph(ends, np.abs(signed), np.where(signed < 0, -1, 1))


def read_borders(path: PathLike, encoding: str | None) -> list[list[str]]:
    """Read the pairs of levels that share a border.

    The first row is a header if its cells never recur, and if it is either the only text among
    numbers or has usual names such as "from" and "to".
    """
    with _bytes.naming(path):
        rows = _rows(path, encoding)
        if wrong := [number for number, cells in rows if len(cells) != 2]:
            raise InputError(f"row {wrong[0]} is not two levels. Write one border on each row.")
        pairs = [[_columns.spelling(cell, ".") for cell in cells] for _, cells in rows]
        later = {level for pair in pairs[1:] for level in pair}
        if later and later.isdisjoint(first := pairs[0]):
            is_text = not any(map(_cells.is_number, first))
            above_numbers = is_text and all(map(_cells.is_number, later))
            if above_numbers or _HEADER.fullmatch(key(" ".join(first))):
                del pairs[0]
        return pairs


def _rows(path: PathLike, encoding: str | None) -> list[_headers.Row]:
    """The rows that are neither blank nor comments, each with its number."""
    text = _bytes.decode(_bytes.load(path), encoding, [])[0]
    return [(n, cells) for n, row in delimited_rows(text, None)[0] if (cells := _trimmed(row))]


def _trimmed(row: list[str]) -> list[str]:
    cells = [cell.strip() for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return [] if cells and cells[0].startswith("#") else cells


def _end_columns(header: list[str]) -> list[int]:
    others = [j for j, name in enumerate(header) if name not in ("weight", "sign")]
    if len(others) < 2:
        raise InputError("it needs two columns of features, beside any weight and sign.")
    return [j for j in others if header[j]][:2] if len(others) > 2 else others


def _strengths(rows: list[_headers.Row], header: list[str]) -> Matrix:
    signed = np.ones(len(rows))
    for j in range(len(rows[0][1])):
        if header[j] not in ("weight", "sign"):
            if j not in _end_columns(header) and _cells.is_number(rows[0][1][j]):
                raise InputError(
                    f"the column {header[j]!r} is neither weight nor sign. Rename or remove it."
                )
            continue
        mark = _columns.decimal_mark((cells[j] for _, cells in rows), ".")
        for k, (number, cells) in enumerate(rows):
            value = _cells.number(cells[j] + "1" * (cells[j] in ("+", "-")), mark)
            if value is None or not np.isfinite(value) or (header[j][0] == "s" and abs(value) != 1):
                raise InputError(f"row {number}: {cells[j]!r} is not a {header[j]}.")
            signed[k] *= value
    return signed


def _ends(rows: list[_headers.Row], names: Names, width: int | None, base: int | None) -> Matrix:
    ends = [(number, cell) for number, cells in rows for cell in cells[:2]]
    found = [names.find(cell) for _, cell in ends]
    values = [_cells.number(cell, ".") for _, cell in ends]
    whole = all(v is not None and abs(v) < _EXACT and v.is_integer() for v in values)
    if None not in found and not (whole and base is not None):
        return np.reshape(np.array(found, int), (-1, 2))
    if not whole:
        unknown = [(n, cell) for (n, cell), j in zip(ends, found, strict=True) if j is None]
        number, cell = next((pair for pair in unknown if not pair[1].isdecimal()), unknown[0])
        raise InputError(
            f"row {number}: {listing([cell])} is not a feature of the data. Check its spelling."
        )
    places = np.array(values).astype(int) - (base or 0)
    outside = (places < 0) | (places >= (width or np.inf))
    if outside.any():
        number, cell = ends[outside.argmax()]
        raise InputError(
            f"row {number}: there is no feature {cell}. They are counted from {base or 0}, and the "
            f"data has {width or 'fewer'}. If the file counts from 1, give --edge-base 1."
        )
    if base is None and width and places.min() > 0:
        raise InputError(
            "its feature numbers could be counted from 0 or from 1. "
            "Give --edge-base 0 or --edge-base 1."
        )
    return places.reshape(-1, 2)
