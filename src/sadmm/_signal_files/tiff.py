"""TIFF, with what ImageJ, OME and GeoTIFF add to it. What is read is also written back."""

import io
import itertools
import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import tifffile
from tifffile import EXTRASAMPLE, FILETYPE, PHOTOMETRIC, PLANARCONFIG, RESUNIT

from sadmm._signal_files import pillow
from sadmm._signal_files.raster import Raster, split, turned
from sadmm._utils.errors import InputError
from sadmm.files._limits import require_cells

_COPIED = (
    "Orientation", "DocumentName", "DateTime", "Make", "Model", "Artist", "Copyright",
    "XPosition", "YPosition",
    "ModelPixelScaleTag", "ModelTiepointTag", "ModelTransformationTag", "GeoKeyDirectoryTag",
    "GeoDoubleParamsTag", "GeoAsciiParamsTag", "GDAL_METADATA", "RPCCoefficientTag",
    "IJMetadataByteCounts", "IJMetadata",
)  # fmt: skip
_INTENSITIES = PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.RGB
_ALPHAS = EXTRASAMPLE.ASSOCALPHA, EXTRASAMPLE.UNASSALPHA
_DESCRIBED = "imagej", "ome", "generic", "uniform"  # Their description holds for the new file too.
_RAMP_STEP = 2**13  # In a lookup table for intensities, no colour differs more from the next.
_PLANES = re.compile(rb"(<(\w+:)?TiffData\b(?:[^>]*/>|.*?</(?:\w+:)?TiffData>)\s*)+", re.DOTALL)
_INVERSE = {6: 8, 8: 6}  # Any other orientation undoes itself.

# tifffile complains of the usual no-data value for float32, which is read here without its help.
logging.getLogger("tifffile").addFilter(lambda record: "GDAL_NODATA" not in record.getMessage())


@dataclass
class Tiff(Raster):
    settings: dict[str, Any] = field(default_factory=dict)
    """The arguments with which tifffile writes a file like the one that was read."""
    byteorder: Any = "<"
    mask: Any = None
    """GDAL's page that says which pixels are valid."""


def read_tiff(content: bytes) -> Tiff:
    with tifffile.TiffFile(io.BytesIO(content), _multifile=False) as file:
        stack, masks, previews = _sorted_series(file)
        page, axes = stack[0].keyframe, stack[0].axes
        require_cells(sum(series.size for series in stack))
        values, shades, has_alpha = _pixels(content, stack, _has_lookup(file, page))
        if len(stack) > 1:  # The images of an OME file are separate scenes.
            axes = ("R" if stack[0].kind == "ome" else "I") + axes
        axes = axes.replace("S", "")
        values = values.reshape(values.shape[len(stack) == 1 :])
        is_converted = page.photometric not in (shades, PHOTOMETRIC.YCBCR)
        tiff = Tiff(
            **split(values, axes + "S" * (values.ndim > len(axes)), has_alpha),
            has_colours=shades == PHOTOMETRIC.RGB,
            orientation=int(page.tags.valueof("Orientation", 1)),
            dpi=page.get_resolution(RESUNIT.INCH) if page.resolutionunit > 1 else None,
            profile=None if is_converted else page.iccprofile,
            lookup=page.colormap if _has_lookup(file, page) else None,
            is_negative=shades == PHOTOMETRIC.MINISWHITE,
            notes=[f"Left out {previews} preview(s) of the image."] * bool(previews),
            settings=_settings(file, stack, axes) | {"photometric": shades},
            byteorder=file.byteorder,
        )
        if not is_converted:
            _keep_samples(tiff, page)
        elif "GDAL_NODATA" in page.tags:
            tiff.notes.append("Its values were converted, so its no-data value was not applied.")
        if masks and masks[0].shape == (page.imagelength, page.imagewidth):
            _keep_mask(tiff, masks[0].asarray().astype(bool))
        return tiff


def as_tiff(raster: Raster, pixels: Any) -> bytes:
    settings: dict[str, Any] = {
        "photometric": "rgb" if raster.has_colours else "minisblack",
        "extrasamples": None if raster.alpha is None else ["unassalpha"],
        "resolution": raster.dpi,
        "iccprofile": raster.profile,
    }
    own = raster if isinstance(raster, Tiff) else Tiff(raster.values, raster.axes)
    settings, file = settings | own.settings, io.BytesIO()
    if settings.get("planarconfig") == PLANARCONFIG.SEPARATE:
        pixels = np.moveaxis(pixels, -1, -3)
    is_big = pixels.nbytes > 2**32 - 2**25
    with tifffile.TiffWriter(file, byteorder=own.byteorder, bigtiff=is_big) as writer:
        writer.write(pixels, **settings)
        if own.mask is not None:
            writer.write(own.mask, photometric="mask", subfiletype=FILETYPE.MASK, metadata=None)
    return file.getvalue()


def _sorted_series(file: Any) -> tuple[list[Any], list[Any], int]:
    """The series that make up the image, its masks, and the number of previews.

    A stack that was written page by page has a series for each page.
    """
    whole = [series for series in file.series if not series.keyframe.is_reduced] or file.series[:1]
    stack = [series for series in whole if not series.keyframe.is_mask] or whole
    if len({(s.shape, s.dtype, s.axes, s.keyframe.photometric) for s in stack}) > 1:
        raise InputError("its pages differ in size or in kind. Save each as a file of its own.")
    if stack[0].kind == "ome" and any(page is None for series in stack for page in series):
        raise InputError("some of its planes are in other files. Save the image as one file.")
    previews = sum(len(series.levels) for series in file.series) - len(whole)
    return stack, [series for series in whole if series not in stack], previews


def _has_lookup(file: Any, page: Any) -> bool:
    """Whether the page's palette only says how intensities are shown, as in microscopy."""
    if page.colormap is None or page.samplesperpixel > 1 or page.bitspersample < 8:
        return False
    return bool(file.is_imagej or np.abs(np.diff(page.colormap.astype(int))).max() <= _RAMP_STEP)


def _pixels(content: bytes, stack: list[Any], has_lookup: bool) -> tuple[Any, Any, bool]:
    """The values of each series with the samples last, what they mean, and if one is alpha."""
    series, page = stack[0], stack[0].keyframe
    is_decodable = page.compression in tifffile.TIFF.DECOMPRESSORS
    if is_decodable and (has_lookup or page.photometric in _INTENSITIES):
        with _unless_codec_is_missing():
            values = np.array([own.asarray() for own in stack])
            if "S" in series.axes:
                values = np.moveaxis(values, 1 + series.axes.index("S"), -1)
                return values, page.photometric, any(k in _ALPHAS for k in page.extrasamples[-1:])
            is_named = page.samplesperpixel > 1  # The file calls its samples another axis.
            return values, PHOTOMETRIC.MINISBLACK if is_named else page.photometric, False
    _require_pillow_reads(page)
    numbers = [own.index for each in stack for own in each]
    values, mode = pillow.read_pages(content, numbers, has_lookup)
    orientation = int(page.tags.valueof("Orientation", 1))
    values = turned(values, "IYXS", _INVERSE.get(orientation, orientation))
    sides = [side for side, letter in zip(series.shape, series.axes, strict=True) if letter != "S"]
    values = values.reshape(len(stack), *sides, *values.shape[3:])
    if mode.startswith(("I", "F")):
        values = values.astype(series.dtype)
    grey = page.photometric if has_lookup else PHOTOMETRIC.MINISBLACK
    return values, PHOTOMETRIC.RGB if mode.startswith("RGB") else grey, mode.endswith("A")


@contextmanager
def _unless_codec_is_missing() -> Iterator[None]:
    try:
        yield
    except (ImportError, ValueError, NotImplementedError) as error:
        if not (isinstance(error, ImportError) or "imagecodecs" in str(error)):
            raise


def _require_pillow_reads(page: Any) -> None:
    """Pillow would drop bands, and the low bits of deep colours."""
    is_grey = page.samplesperpixel == 1 and page.photometric == PHOTOMETRIC.MINISBLACK
    is_deep_grey = is_grey and page.parent.byteorder == "<" and page.dtype.char in "Hhif"
    has_bands = len(page.extrasamples) > 1 or EXTRASAMPLE.UNSPECIFIED in page.extrasamples
    is_packed = page.bitspersample not in (1, 8, 16, 32) and page.photometric != PHOTOMETRIC.PALETTE
    if has_bands or is_packed or not (is_deep_grey or page.dtype in (np.uint8, np.bool_)):
        raise InputError(
            "its depth cannot be read in this form. Save it as grey or RGB without compression, "
            "or run: pip install imagecodecs"
        )


def _settings(file: Any, stack: list[Any], axes: str) -> dict[str, Any]:
    series, tags = stack[0], (page := stack[0].keyframe).tags
    settings: dict[str, Any] = {
        "extratags": [tags[name].astuple() for name in _COPIED if name in tags],
        "compression": None if page.compression == tifffile.COMPRESSION.NONE else "zlib",
    }
    sizes = tags.valueof("XResolution"), tags.valueof("YResolution")
    if all(size and size[1] for size in sizes):
        settings |= {"resolution": sizes, "resolutionunit": page.resolutionunit}
    if series.kind in _DESCRIBED:
        text = page.description.encode() or None
        if text and series.kind == "ome":
            text = _with_planes_in_order(text, len(series))
        return settings | {"description": text, "metadata": None}
    stated = dict(file.shaped_metadata[0]) if series.kind == "shaped" else {}
    metadata = {key: value for key, value in stated.items() if key not in ("shape", "truncated")}
    if series.kind != "shaped" or "axes" in stated:
        metadata["axes"] = axes[: len(stack) > 1] + series.axes
    return settings | {"metadata": metadata}


def _with_planes_in_order(xml: bytes, count: int) -> bytes:
    """Make OME-XML point to the pages of the new file, which has ``count`` for each image."""
    firsts = itertools.count(0, count)
    form = b'<%sTiffData IFD="%d" PlaneCount="%d"/>'
    return _PLANES.sub(lambda old: form % (old[2] or b"", next(firsts), count), xml)


def _keep_samples(tiff: Tiff, page: Any) -> None:
    """Keep what describes the samples as they were stored: their layout, colours and gaps."""
    if page.samplesperpixel > 1:
        tiff.settings |= {"planarconfig": page.planarconfig, "extrasamples": page.extrasamples}
    if tiff.lookup is not None and page.photometric == PHOTOMETRIC.PALETTE:
        tiff.settings["colormap"] = tiff.lookup
    elif tiff.lookup is not None:
        tiff.settings["extratags"].append(page.tags["ColorMap"].astuple())
    if tag := page.tags.get("GDAL_NODATA"):
        tiff.settings["extratags"].append(tag.astuple())
        tiff.nodata = code = float(tag.value.replace(",", "."))
        with np.errstate(over="ignore"):  # The code is compared in the precision of the pixels.
            tiff.gaps = np.isnan(tiff.values) | (tiff.values == code)


def _keep_mask(tiff: Tiff, valid: Any) -> None:
    outside = np.broadcast_to(~valid[..., None] if "S" in tiff.axes else ~valid, tiff.values.shape)
    tiff.mask, tiff.gaps = valid, outside if tiff.gaps is None else outside | tiff.gaps
