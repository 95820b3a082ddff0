"""An image in memory, with the meaning of each of its axes."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np

from sadmm._utils.typing import Array

_SPACE = "ZYXIQ"  # In tifffile's letters. Pages (I) and unnamed axes (Q) are taken for depth.
_TURNS = {
    2: (0, "X"),
    3: (0, "YX"),
    4: (0, "Y"),
    5: (1, ""),
    6: (1, "X"),
    7: (1, "YX"),
    8: (1, "Y"),
}
"""For each value of the tag Orientation: whether to transpose, and then which axes to flip."""


@dataclass
class Raster:
    """Pixels as they are stored, except that the samples of a pixel (axis S) always come last."""

    values: Any
    axes: str
    """A letter for each axis, such as Z for depth, T for time and C for channels."""
    has_colours: bool = False
    """Whether the first three samples are red, green and blue. Any others are bands."""
    alpha: Any = None
    """Transparency, which is no part of the signal."""
    gaps: Any = None
    """Which values the file declares to be no measurement. They are written back as they are."""
    nodata: float | None = None
    orientation: int = 1
    dpi: tuple[float, float] | None = None
    profile: bytes | None = None
    lookup: Any = None
    """The colour, in 16 bits, in which each intensity is shown."""
    is_negative: bool = False
    """Whether 0 is white."""
    notes: list[str] = field(default_factory=list)

    @property
    def space(self) -> list[int]:
        """The axes along which neighbours are alike."""
        return [k for k, letter in enumerate(self.axes) if letter in _SPACE]

    def channels(self) -> Iterator[tuple[slice, ...]]:
        """The index of each channel or band. Red, green and blue together count as one."""

        def along(letter: str, size: int) -> list[slice]:
            if letter not in "CS":
                return [slice(None)]
            first = [slice(3)] if letter == "S" and self.has_colours else []
            return first + [slice(k, k + 1) for k in range(3 * len(first), size)]

        return product(*map(along, self.axes, self.values.shape))

    def signal(self) -> Any:
        """The values, with NaN where there is no measurement."""
        return self.values if self.gaps is None else np.where(self.gaps, np.nan, self.values)

    def pixels(self, values: Array) -> Any:
        """Other values in the type of the stored ones, with the gaps and the transparency."""
        kind = self.values.dtype.newbyteorder("=")
        pixels = values = values if self.gaps is None else np.where(self.gaps, self.values, values)
        if kind.kind in "iu":
            pixels = np.rint(values).clip(np.iinfo(kind).min, np.iinfo(kind).max)
            if self.nodata is not None:  # A measurement must not be rounded to the code for none.
                is_lost = (pixels == self.nodata) & (self.values != self.nodata)
                pixels[is_lost] += np.sign(self.values[is_lost] - self.nodata)
        pixels = pixels.astype(np.float32 if kind.kind == "b" else kind)
        if self.alpha is None:
            return pixels
        samples = pixels if "S" in self.axes else pixels[..., None]
        return np.concatenate([samples, self.alpha[..., None]], axis=-1)

    def as_shown(self, pixels: Any) -> Any:
        """Turn an array with these axes as a viewer turns the image."""
        return turned(pixels, self.axes, self.orientation)


def turned(pixels: Any, axes: str, orientation: int) -> Any:
    if orientation not in _TURNS:
        return pixels
    is_transposed, flipped = _TURNS[orientation]
    pixels = pixels.swapaxes(axes.index("Y"), axes.index("X")) if is_transposed else pixels
    return np.flip(pixels, tuple(map(axes.index, flipped)))


def split(values: Any, axes: str, has_alpha: bool) -> dict[str, Any]:
    """The fields ``values``, ``axes`` and ``alpha``, if the last sample may be transparency."""
    if not has_alpha:
        return {"values": values, "axes": axes}
    own, axes = (values[..., 0], axes[:-1]) if values.shape[-1] == 2 else (values[..., :-1], axes)
    return {"values": own, "axes": axes, "alpha": values[..., -1]}
