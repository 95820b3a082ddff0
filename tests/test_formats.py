"""Files of every format version open whole. ``formats/write.py`` has the runs that wrote them."""

import json
import shutil
import zipfile

import numpy as np
import pandas as pd
import pytest
from archives import edit
from commands import sadmm_
from formats import write
from numpy.testing import assert_allclose, assert_array_equal

import sadmm
from sadmm._checkpoints import runs
from sadmm._estimators.search import cross_validation as cv
from sadmm._solver.parts.estimates import SVRG
from sadmm._solver.subproblem.penalty_parameters import PenaltyParameters
from sadmm.files import InputError

VERSIONS = [1, 2]


@pytest.fixture
def stored(tmp_path):
    def copy(version, name):
        return shutil.copy(write.HERE / f"checkpoint-{version}-{name}.sadmm", tmp_path)

    return copy


def resumed(name, path, **limits):
    """The result, and the first iteration that was made."""
    seen, method = [], write.RUNS[name][0]
    result = sadmm.solve(write.problem(), method, checkpoint=path, callback=seen.append, **limits)
    return result, seen[0].iteration


@pytest.mark.parametrize("name", [name for name in write.RUNS if name != "auto"])
@pytest.mark.parametrize("version", VERSIONS)
def test_a_printed_method_goes_on_exactly(stored, version, name):
    method, done = write.RUNS[name]
    result, first = resumed(name, stored(version, name), max_iter=2 * done)
    unbroken = sadmm.solve(write.problem(), method, max_iter=2 * done)
    assert first == done + 1
    assert (result.status, result.passes) == (unbroken.status, unbroken.passes)
    assert_array_equal(result.history.batch_size, unbroken.history.batch_size)
    assert_allclose(result.x, unbroken.x, rtol=1e-9)  # Another machine wrote the file.
    assert_allclose(result.history.objective, unbroken.history.objective, rtol=1e-9)


@pytest.mark.parametrize("version", VERSIONS)
def test_the_default_method_keeps_its_progress(stored, version):
    (result, first), unbroken = (
        resumed("auto", stored(version, "auto")),
        sadmm.solve(write.problem()),
    )
    assert first == 4
    assert result.converged
    assert result.objective == pytest.approx(unbroken.objective, rel=1e-9)
    assert result.iterations <= unbroken.iterations + 1
    assert_allclose(result.history.step[:3], unbroken.history.step[:3], rtol=1e-3)


@pytest.mark.parametrize("version", VERSIONS)
def test_an_estimator_goes_on_and_writes_the_new_version(stored, version):
    path = stored(version, "estimator")
    model = write.estimator(checkpoint=path).fit(write.X, write.Y)
    assert_allclose(model.coef_, write.estimator().fit(write.X, write.Y).coef_, atol=1e-5)
    assert json.loads(zipfile.Path(path, "sadmm.json").read_text())["version"] == VERSIONS[-1]


@pytest.mark.parametrize("version", VERSIONS)
def test_a_fit_that_starts_from_another_goes_on(stored, version):
    path = stored(version, "robust")
    model, fresh = (write.robust(checkpoint=own).fit(write.X, write.Y) for own in (path, None))
    assert model.result_.objective == pytest.approx(fresh.result_.objective, rel=1e-5)


@pytest.mark.parametrize("version", VERSIONS)
def test_a_search_keeps_its_folds(stored, monkeypatch, version):
    expected = write.search().fit(write.X, write.Y)
    monkeypatch.delattr(cv, "_fold")
    model = write.search(checkpoint=stored(version, "search")).fit(write.X, write.Y)
    assert_allclose(model.cv_scores_, expected.cv_scores_, rtol=1e-6)
    assert model.alpha_ == expected.alpha_


@pytest.mark.parametrize("version", VERSIONS)
def test_a_network_goes_on(stored, version):
    path, seen = stored(version, "network"), []
    settings = {"tol": 0, "max_iter": 40, "checkpoint": path, "callback": seen.append}
    other = write.network()
    other.f.l2 = 0.1
    with pytest.raises(InputError, match="other data"):
        sadmm.solve(other, write.NETWORK_METHOD, **settings)
    sadmm.solve(write.network(), write.NETWORK_METHOD, **settings)
    assert [state.iteration for state in seen] == list(range(24, 41))


@pytest.mark.parametrize("version", VERSIONS)
def test_a_run_and_a_search_on_dask_go_on(stored, monkeypatch, version):
    model, data = write.on_dask(stored(version, "dask"), searching=False)
    known = write.estimator().fit(write.X, *data[1:]).result_.objective
    assert model.set_params(max_iter=None).fit(*data).result_.objective == pytest.approx(known)
    scores = write.on_dask(None, searching=True)[0].fit(*data).cv_scores_
    monkeypatch.setattr("sadmm._estimators.search.cross_validation._fold", None)
    model = write.on_dask(stored(version, "dask-search"), searching=True)[0]
    np.testing.assert_allclose(model.fit(*data).cv_scores_, scores, rtol=1e-4)


def test_a_search_of_version_1_with_a_series_among_its_settings(stored):
    """That version did not record the series, so its folds are done again."""
    path, l1 = stored(1, "search"), pd.Series(np.zeros(4))
    edit(path, lambda text: text.replace('["l1", 0.0]', '["l1", ["Series", {"dict": []}]]'))
    model = write.search(checkpoint=path, l1=l1).fit(write.X, write.Y)
    assert_array_equal(model.cv_scores_, write.search().fit(write.X, write.Y).cv_scores_)


def test_a_search_of_version_1_with_a_nonconvex_loss(stored):
    """That version could stay in the valley of its first fit, so its folds are done again."""
    path = stored(1, "search")
    edit(path, lambda text: text.replace('["loss", "squared"]', '["loss", "tukey"]'))
    model, fresh = (
        write.search(loss="tukey", checkpoint=own).fit(write.X, write.Y) for own in (path, None)
    )
    assert_array_equal(model.cv_scores_, fresh.cv_scores_)


@pytest.mark.parametrize("version", VERSIONS)
def test_a_run_and_a_search_are_not_taken_for_each_other(stored, version):
    with pytest.raises(InputError, match="from a run with other"):
        resumed("auto", stored(version, "search"))
    with pytest.raises(InputError, match="from a run with other"):
        write.search(checkpoint=stored(version, "auto")).fit(write.X, write.Y)


def test_a_model_of_version_1():
    model, fresh = sadmm.load(write.HERE / "model-1-estimator.sadmm"), write.estimator()
    assert model.get_params() == fresh.get_params()
    assert_allclose(model.coef_, fresh.fit(write.X, write.Y).coef_, atol=1e-5)
    assert model.result_.gap < 1e-6
    with pytest.raises(AttributeError, match="Fit it again"):
        _ = model.aic_


def test_a_model_of_version_3():
    model, fresh = sadmm.load(write.HERE / "model-3-estimator.sadmm"), write.estimator()
    assert model.get_params() == fresh.get_params()
    assert_allclose(model.coef_, fresh.fit(write.X, write.Y).coef_, atol=1e-5)
    assert model.result_.gap < 1e-6
    assert model.aic_ == pytest.approx(fresh.aic_, abs=0.01)


@pytest.mark.parametrize("name", ["estimator", "trend", "factors"])
def test_a_model_of_version_3_has_the_plan_that_was_stored(name):
    """The plan is compared with the file, since a later release may choose other algorithms."""
    path = write.HERE / f"model-3-{name}.sadmm"
    text, plan = zipfile.Path(path, "sadmm.json").read_text(), sadmm.load(path).result_.plan
    assert json.loads(text)["version"] == 3
    assert plan
    assert json.dumps(["plan", [[step.role, step.name, step.reason] for step in plan]]) in text
    assert plan[0].name in str(plan)


@pytest.mark.parametrize("name", ["1-estimator", "1-trend", "2-factors"])
def test_an_earlier_model_has_an_empty_plan(name):
    assert sadmm.load(write.HERE / f"model-{name}.sadmm").result_.plan == ()


@pytest.mark.parametrize("version", [2, 3])
def test_a_stored_model_with_factors(version):
    model, fresh = sadmm.load(write.HERE / f"model-{version}-factors.sadmm"), write.factors()
    assert repr(model) == repr(fresh)
    assert list(model.table_["level"]) == list(fresh.table_["level"])
    assert_allclose(model.predict(write.TABLE), fresh.predict(write.TABLE), rtol=1e-3)
    assert (model.df_, model.bic_) == (fresh.df_, pytest.approx(fresh.bic_, abs=0.01))


@pytest.mark.parametrize("structure", ["factors", "learn"])
def test_a_model_of_version_2_reads_parquet_as_it_did(tmp_path, structure):
    path, table = write.HERE / f"model-2-parquet-{structure}.sadmm", tmp_path / "0.parquet"
    write.typed_table().to_parquet(table)
    sadmm.save(sadmm.load(path), again := tmp_path / "again.sadmm")
    for model, data in (path, table), (again, table), (path, tmp_path):
        printed = sadmm_("predict", model, data).stdout.splitlines()
        assert_allclose(np.loadtxt(printed[1:]), np.loadtxt(path.with_suffix(".csv"), skiprows=1))


@pytest.mark.parametrize("version", [1, 3])
def test_a_stored_trend(version):
    model = sadmm.load(write.HERE / f"model-{version}-trend.sadmm")
    assert_array_equal(model.knots_, np.array(["2024-01-04", "2024-01-05"], "datetime64[D]"))
    assert_allclose(model.predict(np.array(["2024-01-03", "2024-01-14"], "M8")), [1, 10], atol=0.02)


@pytest.mark.parametrize("name", write.RUNS)
def test_no_private_name_is_in_a_file(tmp_path, name):
    method, done = write.RUNS[name]
    sadmm.solve(write.problem(), method, max_iter=done, checkpoint=(path := tmp_path / "run"))
    assert '"_' not in zipfile.Path(path, "sadmm.json").read_text()


def test_an_attribute_can_be_renamed(stored, monkeypatch):
    names = SVRG.__memory__ | {"calls": "_made"}
    monkeypatch.setattr(SVRG, "__memory__", names, raising=False)
    counter = property(lambda part: part._made, lambda part, n: vars(part).update(_made=n))
    monkeypatch.setattr(SVRG, "_calls", counter, raising=False)
    result, _ = resumed("AbsSVRGADMM", stored(2, "AbsSVRGADMM"), max_iter=40)
    assert_allclose(result.x, sadmm.solve(write.problem(), "AbsSVRGADMM", max_iter=40).x, rtol=1e-9)


@pytest.mark.parametrize("change", ["edition", "names", "record"])
def test_a_cache_that_no_longer_fits_is_dropped(tmp_path, monkeypatch, change):
    path = tmp_path / "run"
    unbroken = sadmm.solve(write.problem())
    sadmm.solve(write.problem(), max_iter=3, checkpoint=path)
    if change == "edition":
        monkeypatch.setattr(runs, "CACHE_EDITION", runs.CACHE_EDITION + 1)
    elif change == "names":
        monkeypatch.setattr(PenaltyParameters, "__memory__", {"betas": "values"})
    else:
        edit(path, lambda text: text.replace('"Line"', '"Face"'))
    result, first = resumed("auto", path)
    assert first == 4
    assert result.objective == pytest.approx(unbroken.objective, rel=1e-9)
    assert result.value_passes != unbroken.value_passes  # It had to judge the last step afresh.
