"""Dates, zones and durations mean the same to every command and estimator."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from commands import sadmm_
from numpy.testing import assert_allclose, assert_array_equal

import sadmm
from sadmm import files
from sadmm.files import InputError

DAYS = pd.date_range("2023-01-01", periods=90)
STEP = (np.arange(90) >= 40) * 1.0


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def table(days, form, name="t.csv"):
    pd.DataFrame({"day": days.strftime(form), "y": STEP[: len(days)]}).to_csv(name, index=False)
    return name


def fitted(X, y=STEP):
    return sadmm.GeneralizedLasso("factors", alpha=1e-4).fit(X, y)


@pytest.mark.parametrize(
    "form", ["%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y %H:%M", "%d %b %Y", "%B %d, %Y", "%Y/%m/%d"]
)
def test_a_table_has_dates_however_they_are_written(form):
    assert_array_equal(files.read(table(DAYS, form), factors=True).X["day"], DAYS)
    as_text, as_dates = fitted({"day": DAYS.strftime(form)}), fitted({"day": DAYS})
    assert list(as_text.table_["level"]) == list(as_dates.table_["level"])


def test_an_ambiguous_order_is_asked_for():
    with pytest.raises(InputError, match=r"row 3, column 'day'.*day or its month first"):
        files.read(table(DAYS[:12], "%d/%m/%Y"), factors=True)
    assert_array_equal(files.read("t.csv", factors=True, date_format="%d/%m/%Y").X[0], DAYS[:12])
    with pytest.warns(UserWarning, match="day or its month first"):
        fitted({"day": DAYS[:12].strftime("%d/%m/%Y")}, STEP[:12])


def test_a_later_file_is_read_in_the_order_of_the_training_file():
    data = files.read(table(DAYS, "%d/%m/%Y"), factors=True)
    later = table(DAYS[59:62], "%d/%m/%Y", "later.csv")  # The first days of March.
    assert_array_equal(files.read(later, like=data).X["day"], DAYS[59:62])
    model = fitted({"day": DAYS.strftime("%d/%m/%Y")})
    assert_allclose(model.predict({"day": ["01/03/2023", "03/01/2023"]}), [1, 0], atol=0.01)
    assert_allclose(model.predict(files.read(later, like=model).X), 1, atol=0.01)


@pytest.mark.parametrize("form", ["%Y%m%d", "%d%b%Y"])
def test_a_stated_format_makes_dates_of_any_column(form):
    assert_array_equal(files.read(table(DAYS, form), factors=True, date_format=form).X[0], DAYS)


def test_a_term_for_named_levels_keeps_dates_as_they_are_written():
    table(DAYS[:3].repeat(10), "%d/%m/%Y")
    flags = "--structure", "factors", "--term", "day=nominal", "--loss", "squared"
    sadmm_("fit", "t.csv", *flags, "--alpha", 0.1, "--out", "m")
    assert sadmm.load("m").table_["level"][1] == "02/01/2023"


def test_a_cell_that_is_no_date_is_named():
    days = DAYS[:20].repeat(3).strftime("%d/%m/%Y").tolist()
    pd.DataFrame({"day": [*days, "soon"], "y": STEP[:61]}).to_csv("t.csv", index=False)
    assert "row 62, column 'day': 'soon'" in " ".join(files.read("t.csv", factors=True).notes)


def test_an_instant_has_one_prediction_in_every_zone():
    local = pd.Series(DAYS.tz_localize("America/Lima"))
    sadmm.save(fitted({"day": local}), "m")
    model = sadmm.load("m")
    assert model.table_["level"][0].startswith("< 2023-01-0")
    for zone in "UTC", "Asia/Tokyo", "+05:30":
        elsewhere = {"day": local.dt.tz_convert(zone)}
        assert_array_equal(model.predict(elsewhere), model.predict({"day": DAYS}))
    with pytest.warns(UserWarning, match="had no time zone in fit"):
        fitted({"day": DAYS}).predict({"day": local})


def test_a_trend_spans_more_years_than_a_difference_of_nanoseconds_can():
    years = np.arange("1700", "2200", 10, dtype="M8[Y]")
    trend = sadmm.TrendFilter(2, 1.0).fit(years.astype("M8[ns]"), np.arange(50.0))
    assert trend.predict(np.array(["2250"], "M8[ns]")) == pytest.approx(55, abs=0.01)
    assert trend.predict(np.array(["2500"], "M8[D]")) == pytest.approx(80, abs=0.01)


@pytest.mark.parametrize("name", ["t.parquet", "t.csv"])
def test_durations_are_positions(rng, name):
    elapsed, y = [timedelta(hours=5 * k**2) for k in range(12)], rng.normal(size=12)
    frame = pd.DataFrame({"t": elapsed, "y": y})
    (frame.to_csv if name == "t.csv" else frame.to_parquet)(name, index=False)
    sadmm_("denoise", name, "--along", "t", "--order", 2, "--weight", 1, "--out", "out.csv")
    expected = sadmm.TrendFilter(2, 1.0).fit(elapsed, y).predict(elapsed)
    assert_allclose(pd.read_csv("out.csv").y_denoised, expected, atol=1e-9)


def test_positions_in_parquet_keep_their_nanoseconds():
    times = pd.Timestamp("2024-01-01").as_unit("ns") + pd.to_timedelta(100 * np.arange(9), "ns")
    pd.DataFrame({"t": times, "y": np.arange(9.0)}).to_parquet("t.parquet")
    sadmm_("denoise", "t.parquet", "--along", "t", "--order", 2, "--weight", 1e-3, "--out", "o.csv")
    assert_allclose(pd.read_csv("o.csv").y_denoised, np.arange(9), atol=1e-6)


def test_times_with_and_without_a_zone_do_not_mix():
    times = ["2024-01-01 00:00:00 UTC", "2024-01-01T10:00+09:00", "2024-01-01T02:00"]
    pd.DataFrame({"t": times, "y": [1, 2, 3]}).to_csv("t.csv", index=False)
    assert "row 4" in sadmm_("denoise", "t.csv", "--along", "t", code=2).stderr
