"""``sadmm denoise``"""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tifffile
from commands import sadmm_
from matplotlib.image import imread
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import sadmm
from sadmm.structures import Grid, Trend


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def denoised(content, *options, code=0):
    Path("in.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return sadmm_("denoise", "in.csv", *options, code=code)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16"])
def test_every_line_comes_back_as_it_was(encoding):
    lines = [
        ("Messwerte", ""),
        ("id;Höhe;note;more", ";Höhe_denoised"),
        ('007;1,50;"a;b";=1+1', ";2,5"),
        ("", ""),
        ('008;;"two\r\nlines";NA', ";2,5"),
        ("009;3,5", ";;;2,5"),
        ("010;2,5; x;-1,0;;", None),
        ("Total;7,5;;", ""),
    ]
    text = "".join(f"{line}\r\n" for line, _ in lines)
    denoised(text.encode(encoding), "--column", "höhe", "--weight", 9, "--out", "out.csv")
    expected = ("010;2,5; x;-1,0;2,5" if more is None else line + more for line, more in lines)
    assert Path("out.csv").read_bytes() == "".join(f"{line}\r\n" for line in expected).encode(
        encoding
    )


def test_an_empty_line_in_one_column_is_a_gap():
    result = denoised('v\n\n1\n\n3\n4\n""\n\n', "--order", 2, "--weight", 9)
    assert_allclose(pd.read_csv(io.StringIO(result.stdout)).v_denoised, range(6), atol=1e-6)


@pytest.mark.parametrize(
    "form",
    ["%Y-%m-%d", "%Y%m%d", "%d.%m.%Y", "%m/%d/%Y %H:%M", "%b %d, %Y", "%Y-%m-%dT%H:%M+02:00"],
)
def test_dates_as_people_write_them(rng, form):
    days = pd.Timestamp("2021-01-01") + pd.to_timedelta(rng.choice(300, 40, replace=False), "D")
    y = rng.standard_normal(40)
    table = pd.DataFrame({"day": days.strftime(form), "y": y}).to_csv(index=False)
    result = denoised(table, "--along", "day", "--order", 2, "--picture", "both.png")
    expected = sadmm.TrendFilter().fit(days, y).predict(days)
    assert_allclose(pd.read_csv(io.StringIO(result.stdout)).y_denoised, expected, atol=1e-6)
    assert "Chose the weight" in result.stderr
    assert imread("both.png").std() > 0.03


def test_dates_that_could_be_read_in_two_ways_need_a_format():
    table, options = (
        "d,y\n01/02/2020,1\n01/03/2020,\n01/05/2020,91\n02/05/2020,92\n",
        ("--along", "d"),
    )
    assert "--date-format" in denoised(table, *options, code=2).stderr
    result = denoised(table, *options, "--date-format", "%d/%m/%Y", "--order", 2, "--weight", 1)
    assert pd.read_csv(io.StringIO(result.stdout)).y_denoised[1] == pytest.approx(30)


@pytest.mark.parametrize(
    ("name", "out"), [("t.parquet",) * 2, ("t.parquet", "t.csv"), ("t.xlsx", "t.csv")]
)
def test_other_tables(name, out):
    table = pd.DataFrame({"a": [1.5, None, 2.5], "b": [4, 5, 6], "who": ["x", "y,z", "w"]})
    table.to_parquet(name) if "parquet" in name else table.to_excel(name, index=False)
    sadmm_("denoise", name, "--column", "a", "--column", 2, "--weight", 9, "--out", f"new{out}")
    found = (pd.read_csv if "csv" in out else pd.read_parquet)(f"new{out}")
    pd.testing.assert_frame_equal(
        found, table.assign(a_denoised=2, b_denoised=5), check_dtype=False
    )


@pytest.mark.parametrize(
    ("shape", "dtype", "suffix"),
    [
        ((9, 8), np.uint8, ".png"),
        ((9, 8), np.uint16, ".png"),
        ((9, 8, 3), np.uint8, ".png"),
        ((9, 8), np.uint16, ".tif"),
        ((9, 8), np.float32, ".tiff"),
    ],
)
def test_an_image_keeps_its_depth(rng, shape, dtype, suffix):
    pixels = (rng.random(shape) * (60_000 if dtype == np.uint16 else 255)).astype(dtype)
    Image.fromarray(pixels).save(f"in{suffix}", dpi=(254, 254))
    sadmm_(
        "denoise", f"in{suffix}", "--weight", 20, "--out", f"out{suffix}", "--picture", "both.svg"
    )
    expected = sadmm.denoise(pixels, 20, channel_axis=2 if len(shape) == 3 else None)
    with Image.open(f"out{suffix}") as image:
        assert (np.array(image).dtype, image.info["dpi"]) == (dtype, (254, 254))
        assert_allclose(image, expected, atol=0.5001)


@pytest.mark.parametrize("bands", [2, 4])
def test_transparency_is_left_alone(rng, bands):
    pixels = rng.integers(256, size=(9, 8, bands), dtype=np.uint8)
    Image.fromarray(pixels).save("in.png")
    sadmm_("denoise", "in.png", "--weight", 1e4, "--out", "out.png")
    with Image.open("out.png") as image:
        assert_array_equal(np.array(image)[..., -1], pixels[..., -1])
        assert not np.ptp(np.array(image)[..., :-1], axis=(0, 1)).any()


def test_the_pages_of_a_tiff_are_a_volume(rng):
    first, *others = map(Image.fromarray, volume := rng.random((4, 5, 6), np.float32))
    first.save("in.tif", save_all=True, append_images=others)
    for out in ("out.tif", "out.npy"):
        sadmm_("denoise", "in.tif", "--weight", 0.05, "--isotropic", "--out", out)
    expected = sadmm.denoise(volume, 0.05, structure=Grid(volume.shape, isotropic=True))
    assert_array_equal(np.load("out.npy"), expected)
    with Image.open("out.tif") as image:
        image.seek(3)
        assert_allclose(image, expected[3], rtol=1e-6)


@pytest.mark.parametrize(
    ("dtype", "shape", "settings"),
    [
        (">f4", (5, 6), {"byteorder": ">", "compression": "zlib"}),
        (">i2", (5, 6), {"byteorder": ">", "compression": "zlib"}),
        ("i1", (5, 6), {}),
        ("u4", (2, 5, 6), {}),
        ("f8", (5, 6, 3), {"photometric": "rgb"}),
        ("u2", (5, 6, 4), {"photometric": "rgb"}),
        ("u2", (5, 6), {"photometric": "miniswhite"}),
    ],
)
def test_a_tiff_of_any_depth(rng, dtype, shape, settings):
    values = rng.integers(-(2**31), 2**31, shape).astype(dtype)
    tifffile.imwrite("in.tif", values, **settings)
    sadmm_("denoise", "in.tif", "--weight", 0, "--out", "out.tif")
    with tifffile.TiffFile("in.tif") as given, tifffile.TiffFile("out.tif") as found:
        assert_array_equal(found.asarray(), given.asarray(), strict=True)
        assert found.pages.first.photometric == given.pages.first.photometric


def test_colours_in_planes_and_a_compression_that_only_pillow_knows(rng):
    tifffile.imwrite(
        "in.tif",
        planes := rng.integers(2**16, size=(3, 5, 6), dtype="u2"),
        photometric="rgb",
        planarconfig="separate",
    )
    Image.fromarray(planes[0]).save("lzw.tif", compression="tiff_lzw")
    for name, expected in (("in.tif", np.moveaxis(planes, 0, -1)), ("lzw.tif", planes[0])):
        sadmm_("denoise", name, "--weight", 0, "--out", "out.npy")
        assert_array_equal(np.load("out.npy"), expected)


@pytest.mark.parametrize(
    "column",
    [
        "202011 202012 202101",
        "11.2020 12.2020 01.2021",
        "12/30/68 12/31/68 01/01/69",
        "9:59 10:00 10:01",
    ],
)
def test_positions_that_are_not_the_numbers_they_look_like(column):
    first, second, third = column.split()
    table = f"t,y\n{first},0\n# a remark\n{second},5\n{third},2\n"
    lines = denoised(table, "--along", "t", "--column", "y", "--order", 2, "--weight", 1e9).stdout
    assert lines.splitlines()[2] == "# a remark"
    assert float(lines.splitlines()[3].split(",")[2]) == pytest.approx(7 / 3, abs=0.02)


def test_a_reported_weight_gives_the_same_fit_again(rng):
    table = "y\n" + "\n".join(map(str, 100 * rng.standard_t(2, 200)))
    chosen = denoised(table, "--loss", "huber")
    again = denoised(table, "--loss", "huber", "--weight", chosen.stderr.split()[3])
    assert_allclose(*(pd.read_csv(io.StringIO(r.stdout)) for r in (chosen, again)), atol=0.1)


def test_an_array_of_signals(rng):
    np.save("in.npy", y := rng.standard_normal((30, 2)))
    options = "--axis", 0, "--order", 2, "--weight", 3, "--picture", "both.pdf"
    sadmm_("denoise", "in.npy", *options, "--out", "out.npy")
    assert_array_equal(np.load("out.npy"), sadmm.denoise(y, 3, structure=Trend(2), axis=0))


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        ("a,b\n1,2\n3,4\n", [], "give --column"),
        ("a\n1\n2\n", ["--out", "./in.csv"], "would be overwritten"),
        ("a\n1\n2\n", ["--out", "out.xlsx"], "ends in .csv"),
        ("a\n1\n2\n", ["--isotropic"], "leave out --isotropic"),
        ("a\n1\n2\n", ["--order", 4], "Lower the order"),
        ("a\n1\n2\n", ["--weight", -1], "--weight"),
        ("a\n1\n2\noops\n", [], "row 4, column 'a': 'oops'"),
        ("a\n1\n2\ninf\n", [], "not a finite number"),
        ("t,a\n1,\n2,\n", ["--column", "a"], "all gaps"),
        ("t,a\n1,1\n,2\n3,3\n", ["--along", "t"], "row 3 has no 't'"),
        ("t,a\n2020-01-01,1\nsoon,2\n", ["--along", "t"], "row 3, column 't': 'soon'"),
        (b"\x89PNG\r\n\x1a\n\0\0", ["--out", "out.png"], "not a readable image"),
    ],
)
def test_bad_input(table, options, message):
    assert message in denoised(table, *options, code=2).stderr
    assert [path.name for path in Path().iterdir()] == ["in.csv"]


def test_a_fit_that_has_not_converged_is_written_and_says_so(rng):
    np.save("in.npy", rng.random((20, 20)))
    result = sadmm_("denoise", "in.npy", "--weight", 0.1, "--tol", 1e-30, "--out", "o.npy", code=3)
    assert "did not converge" in result.stderr
    assert np.load("o.npy").shape == (20, 20)


def test_a_stored_trend_is_not_taken_for_a_model():
    sadmm.save(sadmm.TrendFilter(weight=1).fit([1, 2, 3], [1, 2, 4]), "trend")
    assert "sadmm.load" in sadmm_("show", "trend", code=2).stderr


@pytest.mark.parametrize(
    ("head", "rows", "written"),
    [("t,v\nday,mm\n", "1,2\n2,4\n3,6\n4,8\n", "t,v,v_denoised\nday,mm,\n1,2,5"),
     ("v\n(mm)\n", "2\n4\n6\n8\n", "v,v_denoised\n(mm),\n2,5")],
)  # fmt: skip
def test_a_row_of_units_is_copied_and_is_no_gap(head, rows, written):
    assert denoised(head + rows, "--column", "v", "--weight", 99).stdout.startswith(written)
