"""Telling the formats apart: by content when reading, and by suffix when writing."""

import io

import numpy as np

from sadmm._signal_files.pillow import as_png, read_picture
from sadmm._signal_files.raster import Raster
from sadmm._signal_files.tiff import as_tiff, read_tiff
from sadmm._utils.errors import InputError
from sadmm._utils.typing import Array
from sadmm.files._bytes import parsing

_NPY, _TIFF = b"\x93NUMPY", (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_MARKS = _NPY, *_TIFF, b"\x89PNG", b"\xff\xd8\xff"


def is_raster(content: bytes) -> bool:
    return content.startswith(_MARKS)


def read_raster(content: bytes) -> Raster:
    if content.startswith(_NPY):
        with parsing(".npy"):
            values = np.load(io.BytesIO(content), allow_pickle=False)
            return Raster(values, "Q" * values.ndim)
    with parsing("image"):
        return read_tiff(content) if content.startswith(_TIFF) else read_picture(content)


def require_suffix(raster: Raster, suffix: str) -> None:
    """Refuse a suffix whose format cannot hold the raster."""
    kind, shape = raster.values.dtype, raster.values.shape
    is_grey = not raster.has_colours and raster.alpha is None
    is_bytes = kind.kind == "u" and kind.itemsize <= 1 + is_grey and not raster.is_negative
    is_picture = len(shape) > 1 and shape[2:] == (3,) * raster.has_colours and is_bytes
    fitting = [".png"] * is_picture + [".tif", ".tiff"] * (len(shape) > 1) + [".npy"]
    if suffix not in fitting:
        raise InputError(f"give --out a name that ends in {' or '.join(fitting)}.")


def written(raster: Raster, values: Array, suffix: str) -> bytes:
    """The file with other values. A .npy file gets the floats, and an image keeps its depth."""
    if suffix == ".npy":
        np.save(file := io.BytesIO(), values)
        return file.getvalue()
    return (as_png if suffix == ".png" else as_tiff)(raster, raster.pixels(values))
