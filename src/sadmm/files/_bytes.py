"""From a path to bytes, and from bytes to text. Every reader comes through here."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

from sadmm._container.atomic import PathLike
from sadmm._utils.errors import InputError
from sadmm.files._layout import Layout
from sadmm.files._limits import require_unpackable

_PACKERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
#: How the formats begin that are not text.
BINARY = ZIP, MATLAB, PARQUET, OLD_EXCEL = b"PK\x03\x04", b"MATLAB", b"PAR1", b"\xd0\xcf\x11\xe0"
_PATIENCE = 1.0  # Seconds.
_LONGEST_LINE = 2**26
_PIECE = 2**20  # Bytes that are unpacked between two checks, or looked at to guess a code page.
# In UTF-16, every other byte of plain text is zero. Among the first bytes, at least this share of
# all is zero on one side, and at most that on the other.
_UTF16_BYTES, _UTF16_ZEROS, _UTF16_STRAYS = 2000, 1 / 4, 1 / 20
_STRAY_BYTES = 1 / 4  # Of the characters beyond ASCII: with fewer faults, a text is still UTF-8.
_DETECTOR_WORDS = 500  # Enough to tell the script. The detector is slow on more.


@contextmanager
def naming(path: PathLike) -> Iterator[None]:
    """Put the file's name before any complaint about it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror or error}).") from None


@contextmanager
def parsing(kind: str) -> Iterator[None]:
    """Turn whatever another library raises for a damaged file into an ``InputError``."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except BaseException as error:
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":  # Rust's.
            raise
        raise InputError(f"it is not a readable {kind} file ({error}). Save it again.") from None


def load(path: PathLike) -> bytes:
    """The file's content, unpacked if it is gzip, bzip2 or xz."""
    with open(path, "rb") as file:
        if file.seekable():
            require_unpackable(size := file.seek(0, io.SEEK_END), size)
            file.seek(0)
        content = file.read()
    opener = next((o for magic, o in _PACKERS.items() if content.startswith(magic)), None)
    if opener:
        content = _unpack(opener, io.BytesIO(content))
    if not content or content.isspace():
        raise InputError("the file is empty.")
    return content


def blocks(path: PathLike, size: int, quiet: bool = False) -> Generator[bytes, None, None]:
    """As ``load``, in pieces of about this size that end where a line does."""
    with open(path, "rb") as file:
        packed, magic = os.fstat(file.fileno()).st_size, file.peek(8)
        opener = next((o for start, o in _PACKERS.items() if magic.startswith(start)), nullcontext)
        with parsing("text"), opener(file) as stream, progress(None, packed, "B", quiet) as bar:
            while block := stream.read(size):
                block += stream.readline(_LONGEST_LINE)
                require_unpackable(stream.tell(), file.tell())
                bar.update(file.tell() - bar.n)
                yield block


def progress(items: Iterable[Any] | None, total: int, unit: str, quiet: bool = False) -> Any:
    """A bar that shows only on a terminal, and only once the wait is felt."""
    from tqdm import tqdm

    style = {"unit": unit, "unit_scale": True, "leave": False, "delay": _PATIENCE}
    return tqdm(items, "reading", total, disable=quiet or None, **style)


def _unpack(opener: Callable[..., Any], packed: io.BytesIO) -> bytes:
    unpacked = io.BytesIO()
    try:
        with opener(packed) as stream:
            while chunk := stream.read(_PIECE):
                unpacked.write(chunk)
                require_unpackable(unpacked.tell(), packed.tell())
    except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
        raise InputError(
            f"the archive is truncated or damaged ({error}). Fetch it again."
        ) from None
    return unpacked.getvalue()


def zip_members(content: bytes) -> list[str]:
    """The names in a zip file whose sizes are within the limits. Readers stop at those sizes."""
    with parsing("zip"), zipfile.ZipFile(io.BytesIO(content)) as archive:
        require_unpackable(sum(member.file_size for member in archive.infolist()), len(content))
        return archive.namelist()


def decode(
    content: bytes, encoding: str | None, notes: list[str], like: Layout | None = None
) -> tuple[str, str | None]:
    """The text with ``\\n`` line ends, and the code page if it was not Unicode.

    Text that is not valid Unicode is read in the code page of the training file, ``like``, if any.
    """
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    name = marked or encoding or _unmarked_utf16(content) or "utf-8"
    try:
        text, page = content.decode(name), encoding
    except LookupError:
        raise InputError(f"unknown --encoding {encoding!r}. Try utf-8, cp1252 or cp1251.") from None
    except UnicodeError as error:
        if marked or encoding:
            raise InputError(
                f"it is not valid {name} ({error}). Give the right --encoding."
            ) from None
        page = (like.options.get("encoding") if like else None) or _code_page(content)
        text = content.decode(page, "replace")
        notes.append(
            f"The file is not clean UTF-8, and was read as {page}. If names look wrong, "
            "give --encoding."
        )
    if "\0" in text.rstrip("\0"):
        raise InputError(
            "it is neither text nor a known format. sadmm reads LIBSVM, CSV, TSV, Excel, Parquet, "
            ".npz and .mat files. If it is text, give --encoding."
        )
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    return text.replace("\r\n", "\n").replace("\r", "\n"), page


def encode_like(text: str, content: bytes, page: str | None) -> bytes:
    """The inverse of ``decode``: with the encoding, the mark and the line ends of ``content``."""
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    name = {"utf-8": "utf-8-sig"}.get(marked or "", marked) or page or _unmarked_utf16(content)
    has_returns = "\r\n" in content[:_PIECE].decode(name or "utf-8", "ignore")
    return text.replace("\n", "\r\n" if has_returns else "\n").encode(name or "utf-8", "replace")


def _unmarked_utf16(content: bytes) -> str | None:
    head = content[:_UTF16_BYTES]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > _UTF16_ZEROS * len(head) and min(even, odd) < _UTF16_STRAYS * len(head):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _code_page(content: bytes) -> str:
    """Western text has its accents one or two at a time. Other scripts are left to a detector."""
    lenient = content[:_PIECE].decode("utf-8", "replace")
    if lenient.count("\ufffd") < _STRAY_BYTES * len(re.findall("[^\x00-\x7f]", lenient)):
        return "utf-8"
    if not re.search(rb"[\x80-\xff]{3}", content):
        return "cp1252"
    from charset_normalizer import from_bytes

    words = re.findall(rb"[\x40-\x7e]?[\x80-\xff][\x40-\xff ]*", content[:_PIECE])
    sample = b" ".join(words[:_DETECTOR_WORDS])
    best = from_bytes(
        sample, cp_isolation=["cp1252", "cp1250", "cp1251", "cp1253", "cp932", "gb18030", "cp949"]
    ).best()
    return best.encoding if best else "cp1252"
