"""The LIBSVM format: ``label index:value index:value ...``."""

import re
from array import array
from typing import Any

import numpy as np
import scipy.sparse as sp

from sadmm._rows.arrow import doubles
from sadmm._utils.errors import InputError
from sadmm._utils.typing import Matrix
from sadmm.files._bytes import progress
from sadmm.files._cells import labels
from sadmm.files._layout import Dataset, Layout, Options, listing, quoted
from sadmm.files._limits import require_width

_HEAD = 2**20  # Characters in which a first row must begin, after any comments.
_LOOKS = re.compile(r"([^\s:;]+\s+)?(qid:\S+\s+)?(\d+:[^\s,;:]+(\s+|$)){1,3}")
_ASIDE = re.compile(r"#.*|\bqid:\S*")
_ONE_A_LINE = bytes.maketrans(b" \t:", b"\n\n\n")
_BLOCK = 2**20  # Characters, whose masks stay in the cache.

_Parsed = tuple[Any, Any, Any, list[str], list[int]]
"""Values, feature numbers, where each row's begin, the labels, and their line numbers."""


def looks_like_libsvm(text: str) -> bool:
    """Whether the first line that has more than a label is in this format."""
    for line in text[:_HEAD].split("\n"):
        line = line.partition("#")[0].strip()
        if ":" in line or len(line.replace(",", " ").replace(";", " ").split()) > 1:
            return bool(_LOOKS.match(line)) or " qid:" in line
    return False


def read_libsvm(text: str, options: Options, like: Layout | None, notes: list[str]) -> Dataset:
    if options.target or options.ignore or options.categorical:
        raise InputError("a LIBSVM file has no named columns. Leave out --target and the like.")
    options.refuse_names("a LIBSVM file")
    options.note_unused("a LIBSVM file", notes)
    X, texts, numbers = _parse(text)
    is_labelled = any(texts) or like is None
    if is_labelled and not all(texts):
        raise InputError(f"line {numbers[texts.index('')]} has no label. Begin each row with one.")
    y = labels(texts, numbers, notes) if is_labelled else None
    has_zero = bool((X.indices == 0).any())
    base = options.index_base
    if base is None:
        base = like.options.get("index_base", 1 - has_zero) if like else 1 - has_zero
    if has_zero and base and not (like and options.index_base):
        raise InputError(
            "it has a feature 0, but features are counted from 1 here. Give --index-base 0 if "
            "this file counts from 0"
            + (", or --index-base 1 to ignore feature 0." if like else ".")
        )
    width = like.width if like else X.shape[1] - base
    if width < 1:
        raise InputError("no row has a feature.")
    unseen = np.unique(X.indices[(X.indices < base) | (X.indices >= base + width)])
    if unseen.size:
        notes.append(
            f"Ignored {unseen.size} feature(s) that the model never saw: {listing(unseen)}."
        )
    X.resize(X.shape[0], base + width)
    layout = like or Layout("libsvm", width, options={"index_base": base})
    return Dataset(X[:, base:], y, layout, notes)


def _at_once(text: str) -> _Parsed | None:
    """Parse in blocks. Return None unless each line is a label and pairs, all plain numbers."""
    parts, first, at = [], 1, 0
    with progress(None, len(text), "B") as bar:
        while at < len(text):
            end = text.find("\n", at + _BLOCK) + 1 or len(text)
            block = text[at:end]
            if "#" in block or "q" in block:
                block = _ASIDE.sub("", block)
            if not (part := _block(block.encode(), first)):
                return None
            parts.append(part)
            first, at = first + block.count("\n"), end
            bar.update(end - bar.n)
    values, indices, lengths, labels_, lines = map(np.concatenate, zip(*parts, strict=True))
    spelled, codes = np.unique(labels_, return_inverse=True)
    texts = np.array(list(map(repr, spelled.tolist())), object)[codes].tolist()
    return values, indices, np.append(0, lengths.cumsum()), texts, lines.tolist()


def _block(content: bytes, first: int) -> tuple[Any, ...] | None:
    """Arrow reads every word as a number, and the colons say what each is."""
    import pyarrow as pa
    from pyarrow import csv

    letters = np.frombuffer(b"\n" + content + b"\n", np.uint8)
    is_colon = letters == ord(":")
    is_word = (letters > ord(" ")) & ~is_colon
    starts = np.flatnonzero(is_word[1:] > is_word[:-1])  # The letter before each word.
    is_value = is_colon[starts]
    firsts = np.searchsorted(starts, np.flatnonzero(letters == ord("\n")))
    lines = np.flatnonzero(sizes := np.diff(firsts))
    labels_, at = firsts[lines], np.flatnonzero(is_value)
    is_pair = np.zeros(starts.size, bool)
    is_pair[at] = is_pair[at - 1] = True
    is_regular = (
        lines.size and np.count_nonzero(is_colon) == at.size and is_word[starts[at] - 1].all()
        and not is_pair[labels_].any() and is_pair.sum() == 2 * at.size == starts.size - lines.size
    )  # fmt: skip
    if not is_regular:
        return None
    try:
        words = csv.read_csv(
            pa.BufferReader(content.translate(_ONE_A_LINE)),
            csv.ReadOptions(column_names=["n"], use_threads=False),
            csv.ParseOptions(quote_char=False),
            csv.ConvertOptions(column_types={"n": pa.float64()}, null_values=[]),
        )
    except pa.ArrowInvalid:
        return None
    words = doubles(words)[:, 0]
    indices = words[at - 1] if words.size == starts.size else np.array([np.nan])
    fits = (np.abs(indices) < 2**31).all()
    if not fits or (indices != (whole := indices.astype(np.int32))).any():
        return None
    return words[at], whole, sizes[lines] // 2, words[labels_], lines + first


def _by_line(text: str) -> _Parsed:
    indices, values, indptr = array("q"), array("d"), array("q", [0])
    texts, numbers = [], []
    for number, line in enumerate(text.split("\n"), 1):
        if not (tokens := line.partition("#")[0].replace("\ufeff", "").split()):
            continue
        texts.append("" if ":" in tokens[0] else tokens.pop(0))
        numbers.append(number)
        if "," in texts[-1]:
            raise InputError(
                f"line {number} has several labels ({quoted(texts[-1])}). Give each row one."
            )
        for token in tokens:
            index, _, value = token.partition(":")
            if index != "qid":
                try:
                    indices.append(int(index))
                    values.append(float(value))
                except ValueError:
                    raise InputError(
                        f"line {number}: {quoted(token)} is not index:value, like 3:0.5."
                    ) from None
                except OverflowError:
                    require_width(abs(int(index)), 0)
        indptr.append(len(indices))
    if not texts:
        raise InputError("it has no rows.")
    return np.array(values), np.array(indices), np.array(indptr), texts, numbers


def _parse(text: str) -> tuple[Matrix, list[str], list[int]]:
    """The matrix with the file's own feature numbers, the labels, and their line numbers."""
    values, indices, indptr, texts, numbers = _at_once(text) or _by_line(text)

    def refuse(faults: Matrix, what: str) -> None:
        if faults.any():
            row = np.searchsorted(indptr, faults.argmax(), side="right") - 1
            raise InputError(f"line {numbers[row]} has {what}. Correct that line.")

    refuse(indices < 0, "a negative feature number")
    refuse(~np.isfinite(values), "a value that is NaN or infinite")
    width = int(indices.max(initial=0)) + 1
    require_width(width - 1, len(indices))
    index = np.int32 if len(indices) < 2**31 else np.int64
    X = sp.csr_array((values, indices.astype(index), indptr.astype(index)), (len(numbers), width))
    X.sort_indices()
    repeats = np.append(False, np.diff(X.indices) == 0)[: len(indices)]
    repeats[indptr[indptr < len(indices)]] = False
    refuse(repeats, "the same feature twice")
    return X, texts, numbers
