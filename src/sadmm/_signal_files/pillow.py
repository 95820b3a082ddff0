"""PNG and JPEG, and the pixels of a TIFF that tifffile cannot decode, through Pillow."""

import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from PIL import Image, ImageOps, UnidentifiedImageError

from sadmm._signal_files.raster import Raster, split
from sadmm._utils.errors import InputError
from sadmm.files._limits import require_cells


def read_picture(content: bytes) -> Raster:
    image, notes = _opened(content), []
    require_cells(image.width * image.height)
    if (frames := getattr(image, "n_frames", 1)) > 1:
        notes.append(f"Only the first of its {frames} frames was read.")
    if image.mode.startswith(("RGB", "LA")) and ";16" in str(image.tile[0][3]):
        notes.append("Its colours were read with 8 of their 16 bits. A TIFF keeps all.")
    values = np.array(image := _plain(image))
    return Raster(
        **split(values, "YXS"[: values.ndim], image.mode.endswith("A")),
        has_colours=image.mode.startswith("RGB"),
        dpi=image.info.get("dpi"),
        profile=image.info.get("icc_profile"),
        notes=notes,
    )


def read_pages(content: bytes, numbers: Sequence[int], indices: bool) -> tuple[Any, str]:
    """These pages as they are shown, and their mode. With ``indices``, a palette is not applied."""
    image, pages = _opened(content), []
    for number in numbers:
        image.seek(number)
        pages.append(ImageOps.exif_transpose(image) if indices else _plain(image))
    return np.array(pages), pages[0].mode


def as_png(raster: Raster, pixels: Any) -> bytes:
    image, file = Image.fromarray(raster.as_shown(pixels)), io.BytesIO()
    if raster.lookup is not None and image.mode == "L":
        image.putpalette((raster.lookup.T >> 8).astype(np.uint8).tobytes())
    image.save(file, "PNG", dpi=raster.dpi, icc_profile=raster.profile)
    return file.getvalue()


def _opened(content: bytes) -> Any:
    try:
        return Image.open(io.BytesIO(content))
    except UnidentifiedImageError:
        raise InputError("it is not a readable image file. Save it again.") from None


def _plain(page: Any) -> Any:
    """Apply the page's EXIF orientation, and convert any palette to intensities."""
    page = ImageOps.exif_transpose(page)
    if page.mode.startswith(("I", "F")):
        return page
    colours = "L" if page.mode in ("1", "L", "LA") else "RGB"
    plain = page.convert(colours + "A" * page.has_transparency_data)
    if page.mode == "CMYK":
        plain.info.pop("icc_profile", None)
    return plain
