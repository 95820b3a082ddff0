"""``sadmm denoise`` smooths a TIFF over space alone, and writes back what it read."""

import numpy as np
import pytest
import tifffile
from commands import sadmm_
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageOps

import sadmm

WEIGHT = 40
GEO = [
    (33550, "d", 3, (30.0, 30.0, 0.0), True),
    (33922, "d", 6, (0, 0, 0, 4e5, 6e6, 0), True),
    (34735, "H", 8, (1, 1, 0, 1, 3072, 0, 1, 32633), True),
]
GREEN = np.array([0, 1, 0], np.uint16)[:, None] * np.arange(256, dtype=np.uint16) * 256


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def denoised(*options, out="out.tif"):
    sadmm_("denoise", "in.tif", "--weight", WEIGHT, "--out", out, *options)
    return tifffile.imread(out) if out == "out.tif" else out


def described(path):
    with tifffile.TiffFile(path) as file:
        page, series = file.pages.first, file.series[0]
        tags = [page.tags.valueof(code) for code in (274, 282, 283, 296, 33550, 33922, 34735)]
        layout = page.photometric, page.planarconfig, page.extrasamples, len(file.pages)
        return series.axes, series.shape, series.dtype, layout, tags, file.imagej_metadata


CASES = {
    "bands": ("YXS", (9, 8, 5), {"photometric": "minisblack", "planarconfig": "contig"}),
    "planes": ("SYX", (2, 9, 8), {"photometric": "minisblack", "planarconfig": "separate"}),
    "map": ("YX", (9, 8), {"extratags": GEO, "compression": "zlib", "metadata": None}),
    "hyperstack": (
        "TZCYX", (2, 3, 2, 9, 8),
        {"imagej": True, "resolution": (4, 4), "byteorder": ">",
         "metadata": {"axes": "TZCYX", "unit": "um", "spacing": 0.5, "Labels": ["a", "b"] * 6}},
    ),
    "film": ("TYX", (5, 9, 8), {"imagej": True, "metadata": {"axes": "TYX", "finterval": 2.0}}),
    "OME": ("CZYX", (2, 5, 9, 8), {"ome": True, "metadata": {"axes": "CZYX"}}),
    "named axes": ("CYX", (2, 9, 8), {"metadata": {"axes": "CYX"}}),
}  # fmt: skip


@pytest.mark.parametrize("case", CASES)
def test_only_space_is_smoothed_and_the_description_is_kept(rng, case):
    axes, shape, settings = CASES[case]
    tifffile.imwrite("in.tif", image := rng.integers(999, size=shape, dtype=np.uint16), **settings)
    space = [k for k, letter in enumerate(axes) if letter in "ZYX"]
    assert_allclose(
        denoised("--picture", "p.png"), sadmm.denoise(image, WEIGHT, axis=space), atol=0.6
    )
    assert described("out.tif") == described("in.tif")


def test_the_scenes_of_an_ome_file_stay_apart_with_their_pixel_size():
    with tifffile.TiffWriter("in.tif", ome=True) as writer:
        for level in 100, 120:
            about = {"axes": "ZYX", "PhysicalSizeX": 0.25, "PhysicalSizeXUnit": "µm"}
            writer.write(np.full((2, 9, 8), level, np.uint8), metadata=about)
    denoised()
    with tifffile.TiffFile("out.tif") as file:
        assert [series.asarray().mean() for series in file.series] == [100, 120]
        assert file.ome_metadata.count('PhysicalSizeX="0.25"') == 2


def test_each_channel_gets_a_weight_for_its_own_noise(rng):
    image = np.float32(rng.normal(size=(2, 40, 40)) * [[[1]], [[100]]])
    tifffile.imwrite("in.tif", image, imagej=True, metadata={"axes": "CYX"})
    assert "2 channels" in sadmm_("denoise", "in.tif", "--out", "out.npy").stderr
    assert_allclose(np.load("out.npy"), [sadmm.denoise(own) for own in image], atol=1e-3)


def test_a_band_beside_the_colours_is_neither_colour_nor_transparency(rng):
    image = rng.integers(255, size=(9, 8, 4), dtype=np.uint8)
    tifffile.imwrite("in.tif", image, photometric="rgb", extrasamples=["unspecified"])
    clean = denoised()
    assert_allclose(
        clean[..., :3], sadmm.denoise(image[..., :3], WEIGHT, channel_axis=-1), atol=0.6
    )
    assert_allclose(clean[..., 3], sadmm.denoise(image[..., 3], WEIGHT), atol=0.6)
    assert described("out.tif") == described("in.tif")


@pytest.mark.parametrize("compression", [None, "tiff_lzw"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_an_image_is_shown_the_same_way_up(orientation, compression):
    image = np.zeros((6, 10), np.uint8)
    image[:3, :4] = 255
    Image.fromarray(image).save("in.tif", tiffinfo={274: orientation}, compression=compression)
    assert_array_equal(denoised() > 127, image > 127)
    assert described("out.tif")[4][0] == orientation
    (tagged := Image.fromarray(image)).getexif()[274] = orientation
    with Image.open(denoised(out="out.png")) as shown:
        assert_array_equal(np.array(shown) > 127, np.array(ImageOps.exif_transpose(tagged)) > 127)


@pytest.mark.parametrize(
    ("kind", "code"),
    [(np.int16, "-9999"), (np.float32, "-3.4028234663852886e+38"), (np.float32, "nan")],
)
@pytest.mark.parametrize("compression", [None, "tiff_lzw"])
def test_no_data_is_neither_used_nor_filled(kind, code, compression):
    image = np.full((9, 8), 500, kind)
    image[2:4, 3] = float(code)
    if compression and kind is np.float32:
        Image.fromarray(image).save("in.tif", tiffinfo={42113: code}, compression=compression)
    else:
        tifffile.imwrite("in.tif", image, extratags=[(42113, "s", 0, code, True)])
    assert_array_equal(denoised(), image)
    with tifffile.TiffFile("out.tif") as file:
        assert file.pages.first.tags[42113].value == code


def test_a_measurement_is_not_rounded_to_the_code_for_none():
    image = np.tile(np.int16([-1, 1]), (8, 4))
    tifffile.imwrite("in.tif", image, extratags=[(42113, "s", 0, "0", True)])
    assert denoised().all()


def test_a_mask_page_marks_gaps_and_a_preview_is_left_out():
    image = np.full((16, 16), 200, np.uint8)
    image[:, :5] = 0
    with tifffile.TiffWriter("in.tif") as writer:
        writer.write(image, metadata=None)
        writer.write(image > 0, photometric="mask", subfiletype=4, metadata=None)
        writer.write(image[::2, ::2], subfiletype=1, metadata=None)
    assert_array_equal(denoised(), image)
    assert_array_equal(tifffile.imread("out.tif", key=1), image > 0)


def test_a_stack_that_was_written_page_by_page_after_a_thumbnail(rng):
    stack = rng.integers(999, size=(5, 9, 8), dtype=np.uint16)
    tifffile.imwrite("in.tif", np.zeros((4, 4, 3), np.uint8), subfiletype=1)
    for page in stack:
        tifffile.imwrite("in.tif", page, append=True)
    assert_allclose(denoised(), sadmm.denoise(stack, WEIGHT), atol=0.6)


@pytest.mark.parametrize(
    ("kind", "imagej"), [(np.uint8, False), (np.uint8, True), (np.uint16, True)]
)
def test_a_lookup_table_only_says_how_intensities_are_shown(rng, kind, imagej):
    image = rng.integers(255, size=(9, 8), dtype=kind)
    tifffile.imwrite("in.tif", image, colormap=GREEN, imagej=imagej)
    assert_allclose(denoised(), sadmm.denoise(image, WEIGHT), atol=0.6)
    with tifffile.TiffFile("out.tif") as file:
        assert_array_equal(file.pages.first.colormap, GREEN)


def test_a_palette_of_unrelated_colours_becomes_colours(rng):
    Image.fromarray(rng.integers(255, size=(9, 8, 3), dtype=np.uint8)).quantize(30).save("in.tif")
    assert denoised().shape == (9, 8, 3)


def test_planes_that_were_stored_as_colours_and_named_otherwise(rng):
    image, layout = rng.integers(255, size=(4, 9, 8), dtype=np.uint8), {"planarconfig": "separate"}
    tifffile.imwrite("in.tif", image, photometric="rgb", metadata={"axes": "TYX"}, **layout)
    assert_allclose(denoised(), sadmm.denoise(image, WEIGHT, axis=(1, 2)), atol=0.6)
    assert described("out.tif")[0] == "TYX"
