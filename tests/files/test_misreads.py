"""Ordinary files that are easy to read wrongly: each is read rightly, or refused."""

import json

import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
from commands import sadmm_
from numpy.testing import assert_allclose, assert_array_equal

from sadmm import files
from sadmm.files import InputError, _streamed

FEATURES = list("abcd")


@pytest.fixture(autouse=True, params=["carefully", "in blocks"])
def here(request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if request.param == "in blocks":
        monkeypatch.setattr(_streamed, "SHORT", 0)


@pytest.fixture
def table(rng):
    return pd.DataFrame(rng.normal(5, 0.5, (42, 5)).round(3), columns=[*FEATURES, "y"])


def saved(frame, name="data.csv", **style):
    frame.to_csv(name, index=False, **style)
    return name


def written(lines):
    with open("data.txt", "w") as file:
        file.write("\n".join(lines) + "\n")
    return "data.txt"


def workbook(rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save("data.xlsx")
    return "data.xlsx"


def test_a_remark_beside_the_first_row_moves_no_name(table):
    like, rows = files.read(saved(table)), [list(table), *table.to_numpy().tolist()]
    rows[1].append("rerun")
    for path in workbook(rows), written(",".join(map(str, row)) for row in rows):
        assert_array_equal(files.read(path, like=like).X, like.X)


def test_only_row_names_stand_under_a_missing_corner(table):
    lines = table.to_csv(index=False).splitlines()
    front = [lines[0], *(f"s{k},{line}" for k, line in enumerate(lines[1:]))]
    back = [lines[0], *(f"{line},{k % 3}" for k, line in enumerate(lines[1:]))]
    for each in front, back:
        assert_array_equal(files.read(written(each)).y, table.y)


@pytest.mark.parametrize("form", ["{:07}", "2024000000000000{:02}", "1.{}"])
def test_ids_and_groups_stay_as_they_are_written(table, form):
    ids = list(map(form.format, range(len(table))))
    data = files.read(path := saved(table.assign(key=ids, lot=ids)), id="key", groups="lot")
    assert data.ids.tolist() == data.groups.tolist() == ids
    assert files.read(path, like=data).ids.tolist() == ids


def test_parquet_keeps_long_ids_and_spreads_lists_but_not_the_index(table):
    ids, spectra = 2024 * 10**14 + np.arange(len(table)), table[FEATURES].to_numpy()
    frame = pd.DataFrame({"key": ids, "nm": list(spectra), "y": table.y})
    frame.set_axis(table.index % 7).rename_axis("run").to_parquet("data.parquet")
    data = files.read("data.parquet", id="key")
    assert data.ids.tolist() == list(map(str, ids))
    assert data.feature_names == ["nm_1", "nm_2", "nm_3", "nm_4"]
    assert_array_equal(data.X, spectra)


def test_codes_that_are_one_number_are_merged_aloud(table):
    path = saved(table.assign(code=["1.1", "1.10", "None"] * 14))
    assert any("'1.10' as '1.1'" in note for note in files.read(path, categorical="code").notes)
    data = files.read(path, categorical="code", match_case=True)
    assert data.feature_names[4:] == ["code=1.10", "code=None"]
    assert_array_equal(files.read(path, like=data).X, data.X)


def test_a_row_of_gaps_is_no_empty_row(table):
    lines = table.to_csv(index=False).splitlines()
    with pytest.raises(InputError, match="row 10, column 'a' is empty"):
        files.read(written([*lines[:9], "NA,NA,NA,NA,NA", *lines[9:]]))


@pytest.mark.parametrize(
    ("labels", "on_top"),
    [
        (["Mean", "SD", "%RSD"], False),
        (["Min", "Max"], False),
        (["sum", "mean", "range"], False),
        (["Total", "Mean"], True),
        (["Mean", "SD"], True),
    ],
)
def test_blocks_of_statistics(table, labels, on_top):
    """Those in lower case have no label in the file."""
    known = {
        "mean": table.mean(), "sd": table.std(), "%rsd": 100 * table.std() / table.mean(),
        "min": table.min(), "max": table.max(), "range": table.max() - table.min(),
        "sum": table.sum(), "total": table.sum(),
    }  # fmt: skip
    block = pd.DataFrame([known[label.lower()] for label in labels], labels).round(3)
    whole = pd.concat([block, table] if on_top else [table, block])
    whole.to_csv("data.csv", index=not labels[0].islower())
    assert_array_equal(files.read("data.csv").y, table.y)


def test_unknown_rows_below_a_statistic_are_asked_about(table):
    path = saved(pd.concat([table, pd.DataFrame([table.sum(), table.skew()])]).round(3))
    with pytest.raises(InputError, match=r"row 44 .* --skip-last 2"):
        files.read(path)
    assert_array_equal(files.read(path, skip_last=2).y, table.y)


@pytest.mark.parametrize("groups", [["Low", "Medium", "High"], ["Poor", "Average", "Summer"]])
def test_subtotals_among_categories_that_sound_like_statistics(table, groups):
    parts = [table[k::3].assign(kind=name) for k, name in enumerate(groups)]
    totals = [p[list(table)].sum().round(3).to_frame().T.assign(kind="Total") for p in parts]
    whole = pd.concat([each for pair in zip(parts, totals, strict=True) for each in pair])
    assert_array_equal(files.read(saved(whole[["kind", *table]])).y, pd.concat(parts).y)


def test_a_decimal_mark_is_not_for_the_numbers_of_a_workbook(table):
    rows = [list(table), *(table.round() + 0.125).to_numpy().tolist()]
    rows[4][0] = "4,375"
    data = files.read(workbook(rows), decimal=",")
    assert data.X[3, 0] == 4.375
    assert_array_equal(data.y, table.y.round() + 0.125)
    with pytest.raises(InputError, match=r"row 5, column 'a'.*wrong decimal mark"):
        files.read("data.xlsx")


def test_grouped_digits_are_known_by_their_size_in_another_style(table):
    table = table.assign(sum=[f"{50 + k}.{100 + k}" for k in range(len(table))])
    like = files.read(saved(table[["sum"]].assign(y=range(42)), sep=";"), "y", decimal=",")
    assert like.X[0, 0] == 50_100
    assert_array_equal(files.read(saved(table, sep="\t"), like=like).X, like.X)


def test_an_unusual_delimiter_is_remembered(table):
    like = files.read(path := saved(table, sep=":"), delimiter=":")
    assert_array_equal(files.read(path, like=like).X, like.X)


def test_a_first_sample_below_the_limit_is_not_taken_for_units(table):
    lines = table.to_csv(index=False).splitlines()
    with pytest.raises(InputError, match="row 2, column 'a': '<LOD'"):
        files.read(written([lines[0], "<LOD,<LOD,n.d.,<0.1,3", *lines[1:]]))


def test_wavelengths_above_the_data(rng):
    spectra = pd.DataFrame(rng.random((30, 12)).round(3), columns=range(900, 924, 2))
    like = files.read(saved(spectra.assign(y=rng.random(30)), header=False), "last")
    with pytest.raises(InputError, match="--header"):
        files.read(saved(spectra), like=like)
    names = ",".join(["y", *(f"b{j}" for j in range(12))])
    lines = spectra.rename_axis("0").to_csv().splitlines()
    assert_array_equal(files.read(written([names, *lines])).X, spectra)
    with_units = spectra.add_suffix(" nm").assign(y=rng.random(30))
    assert files.read(saved(with_units), columns="902:905").feature_names == ["902 nm", "904 nm"]


def test_names_and_units_from_savetxt(table):
    np.savetxt("data.txt", table, header="a b c d y\nmg mg mg mg %")
    assert files.read("data.txt").feature_names == FEATURES


@pytest.mark.parametrize("name", ["Lab No", "PolicyNumber", "IDpol", "Proben-Nr"])
def test_sample_numbers_with_gaps(table, rng, name):
    table.insert(0, name, rng.choice(500, len(table), replace=False))
    assert files.read(saved(table)).feature_names == FEATURES


def test_a_spreadsheet_error_is_no_class(table):
    path = saved(table.assign(y=["ripe", "green", "#DIV/0!"] * 14))
    assert set(files.read(path, missing="drop").y) == {"ripe", "green"}


@pytest.mark.parametrize("in_a_struct", [False, True])
@pytest.mark.parametrize("turned", [False, True])
def test_wavelengths_are_not_the_target(rng, in_a_struct, turned):
    X, y = rng.random((30, 100)), rng.random(30)
    arrays = {"spectra": X.T if turned else X, "wavelength": np.arange(900, 1100, 2), "octane": y}
    scipy.io.savemat("data.mat", {"all": arrays} if in_a_struct else arrays)
    assert_array_equal((data := files.read("data.mat")).y, y)
    assert_array_equal(data.X, X)
    scipy.io.savemat("one.mat", {"spectra": X[:1], "octane": y})
    assert_array_equal(files.read("one.mat", like=data).X, X[:1])


def test_arrays_go_by_their_names_and_say_what_does_not_apply(table):
    X, names, order = table[FEATURES].to_numpy(), np.array(list("cadb")), [1, 2, 0, 3]
    np.savez("data.npz", X=X, y=table.y, names=names)
    np.savez("new.npz", X=X[:, order], names=names[order])
    like = files.read("data.npz", ignore="a")
    assert like.notes == ["--ignore is for tables, and has no effect on arrays."]
    assert_array_equal(files.read("new.npz", like=like).X, X)


def test_a_test_sheet_of_the_same_workbook(table):
    table = table.assign(w=1.0)
    with pd.ExcelWriter("data.xlsx") as book:
        table.to_excel(book, sheet_name="cal", index=False)
        table[:9].assign(w=[np.nan] + [1.0] * 8).to_excel(book, sheet_name="val", index=False)
    flags = "--sheet", "cal", "--test-sheet", "val", "--weights", "w", "--structure", "none"
    facts = json.loads(sadmm_("fit", "data.xlsx", *flags, "--out", "m", "--json").stdout)
    ones = np.c_[table[FEATURES], np.ones(len(table))]
    misses = (ones @ np.linalg.lstsq(ones, table.y)[0] - table.y)[1:9]
    assert_allclose(facts["test_rmse"], np.sqrt(np.mean(misses**2)), rtol=1e-3)
    assert not facts["cross_validated"]
    assert all(any(words in note for note in facts["notes"]) for words in ("lasso", "no weight"))


@pytest.mark.parametrize("seed", range(10))
def test_data_is_not_taken_for_statistics(seed):
    """Short tables of 0 and 1, and spectra that differ only in scale, match many by chance."""
    rng = np.random.default_rng(seed)
    scaled = (rng.normal(1, 0.1, (20, 1)) * np.linspace(1, 2, 40)).round(2)
    for cells in rng.integers(2, size=(6, 10)), rng.integers(2, size=(10, 5)), scaled:
        data = files.read(saved(pd.DataFrame(cells).add_prefix("x")), "last")
        assert len(data.y) == len(cells)


def test_an_unlabelled_mean_spectrum(rng):
    cells = rng.normal(1, 0.1, (40, 1)) * np.linspace(1, 2, 50) + rng.normal(0, 0.002, (40, 50))
    whole = pd.DataFrame(np.r_[cells, [cells.round(4).mean(axis=0)]].round(4)).add_prefix("x")
    assert len(files.read(saved(whole), "last").y) == 40


@pytest.mark.parametrize("delimiter", [",", ";", " "])
@pytest.mark.parametrize("mark", ["#", "%", "//", "!"])
def test_a_preamble_of_any_length(table, mark, delimiter):
    remarks = [f'{mark} Note 1; see also, "A 5-inch gauge, 1, 2', mark, ""] * 91
    lines = table.to_csv(index=False, sep=delimiter).splitlines()
    data = files.read(written([*remarks, *lines]))
    assert data.feature_names == FEATURES
    assert_array_equal(data.X, table[FEATURES])


def test_a_name_that_begins_like_a_comment_is_kept(table):
    assert files.read(saved(table.rename(columns={"a": "% fat"}))).feature_names[0] == "% fat"


def test_skipped_rows_have_no_say_in_the_delimiter(table):
    lines = ['Station; height; a 5" gauge'] * 200 + table.to_csv(index=False).splitlines()
    assert_array_equal(files.read(written(lines), skip_rows=200).X, table[FEATURES])


def test_asterisks_are_gaps_among_numbers_and_labels_on_their_own(table):
    frame = table.astype({"a": object}).assign(stars=["*", "**", "***"] * 14)
    frame.loc[[3, 20], "a"] = "***", "*******"
    X = files.read(saved(frame), factors=True).X
    assert np.flatnonzero(np.isnan(X["a"].to_numpy())).tolist() == [3, 20]
    assert X["stars"].to_pylist() == list(frame.stars)


def test_an_index_that_is_named_below_two_rows_of_names(table):
    table.index = pd.date_range("2020-01-01", periods=len(table), name="day")
    table.columns = pd.MultiIndex.from_product([table.columns, ["ABC"]], names=["what", "where"])
    table.to_csv("data.csv")
    data = files.read("data.csv", "y", factors=True)
    assert (data.feature_names, len(data.y)) == (["day", *FEATURES], len(table))
    assert files.read("data.csv", "y", ignore="what").feature_names == FEATURES


def test_exponents_of_fortran(table):
    lines = [" ".join(f"{v:.4E}".replace("E", "D") for v in row) for row in 100 * table.to_numpy()]
    assert_allclose(files.read(written(["a b c d y", *lines])).X, 100 * table[FEATURES])
    assert files.read(saved(table.assign(die=["1D6", "2D4"] * 21))).feature_names[-1] == "die=2D4"


@pytest.mark.parametrize(
    ("field", "entry", "value"),
    [("real", "2.5D+02", 250), ("real", "1.d-1", 0.1), ("integer", "1e2", 100),
     ("real", "0.5+100", None), ("real", "1.5x", None), ("real", "1,5", None)],
)  # fmt: skip
def test_each_entry_of_a_matrix_is_read_to_its_end(field, entry, value):
    path = written([f"%%MatrixMarket matrix coordinate {field} general", "1 2 1", f"1 2 {entry}"])
    if value is None:
        with pytest.raises(InputError, match="not a plain number"):
            files.read_matrix(path)
    else:
        assert files.read_matrix(path)[0, 1] == value


def test_a_lack_of_memory_is_no_damage(table, monkeypatch):
    def exhausted(*_, **__):
        raise MemoryError

    table.to_parquet("data.parquet")
    sadmm_("fit", "data.parquet", "--alpha", 1, "--out", "m")
    monkeypatch.setattr("pyarrow.parquet.ParquetFile.read", exhausted)
    assert "out of memory" in sadmm_("predict", "m", "data.parquet", code=2).stderr
    monkeypatch.setattr("zipfile.ZipFile.read", exhausted)
    assert "out of memory" in sadmm_("show", "m", code=2).stderr


def test_prose_with_a_word_for_each_column_is_no_header(table):
    remarks = ["% This is a summary", "% of all land results", "%", "% a, b, c, d, y", ""]
    data = files.read(
        written(remarks + table.to_csv(sep=" ", header=False, index=False).splitlines())
    )
    assert data.feature_names == FEATURES


def test_a_unit_may_be_a_number():
    rows = [f"2024-01-{day:02}T00:00:00Z,{30 + day / 7:.2f}" for day in range(1, 30)]
    assert files.read(written(["time,y", "UTC,1e-3", *rows]), factors=True).y.min() > 30
