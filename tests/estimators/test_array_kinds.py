"""Masked arrays, xarray and NIfTI. A mask is honoured or reported on every route."""

import dask.array as da
import nibabel
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.utils import get_tags

import sadmm
from sadmm import GeneralizedLasso, GeneralizedLassoClassifier, GeneralizedLassoCV, losses
from sadmm._rows.threads import cores
from sadmm.structures import Grid

X = np.random.default_rng(0).normal(size=(40, 3))
Y, ONES = X.sum(axis=1), np.ones(40)


def masked(values):
    (values := np.ma.array(values, copy=True))[0] = np.ma.masked
    return values


def lazy(values):
    return da.from_array(values, 20)


def model():
    return GeneralizedLasso(alpha=0.01)


ROUTES = {
    "X": lambda: model().fit(masked(X), Y),
    "a list of rows": lambda: model().fit(list(masked(X)), Y),
    "y": lambda: model().fit(X, masked(Y)),
    "labels": lambda: GeneralizedLassoClassifier().fit(X, masked(Y > 0)),
    "weights": lambda: model().fit(X, Y, masked(ONES)),
    "offset": lambda: model().fit(X, Y, offset=masked(ONES)),
    "groups": lambda: GeneralizedLassoCV().fit(X, Y, groups=masked(np.arange(40))),
    "predict": lambda: model().fit(X, Y).predict(masked(X)),
    "offset in predict": lambda: model().fit(X, Y).predict(X, offset=masked(ONES)),
    "score": lambda: model().fit(X, Y).score(X, masked(Y)),
    "weights in score": lambda: model().fit(X, Y).score(X, Y, masked(ONES)),
    "X on Dask": lambda: model().fit(lazy(masked(X)), Y),
    "y on Dask": lambda: model().fit(lazy(X), lazy(masked(Y))),
    "y beside Dask": lambda: model().fit(lazy(X), masked(Y)),
    "weights beside Dask": lambda: model().fit(lazy(X), Y, masked(ONES)),
    "predict on Dask": lambda: model().fit(X, Y).predict(lazy(masked(X))).compute(),
    "y beside factors": lambda: GeneralizedLasso("factors").fit(X, masked(Y)),
    "positions": lambda: sadmm.TrendFilter(weight=1).fit(masked(Y), Y),
    "weights of a signal": lambda: sadmm.denoise(Y, 1, sample_weight=masked(ONES)),
    "X of a loss": lambda: sadmm.LinearLoss(masked(X), Y, losses.Squared()),
    "y of a loss": lambda: sadmm.LinearLoss(X, masked(Y), losses.Squared()),
    "a penalty matrix": lambda: GeneralizedLasso(masked(np.eye(3))).fit(X, Y),
}


@pytest.mark.parametrize("route", ROUTES)
def test_a_mask_is_reported(route):
    with pytest.raises((UserWarning, ValueError), match="masked"):
        ROUTES[route]()


@pytest.mark.parametrize("table", [masked(X.round()), {"x": masked(Y.round())}])
def test_a_masked_cell_of_a_table_is_missing(table):
    assert "(missing)" in GeneralizedLasso("factors").fit(table, Y).table_["level"]


@pytest.mark.parametrize("chunks", [None, {"sample": 20}])
def test_a_data_array_is_an_array(chunks):
    wrapped, y = xr.DataArray(X, dims=("sample", "band")), xr.DataArray(Y, dims="sample")
    wrapped, y = (own.chunk(chunks) if chunks else own for own in (wrapped, y))
    fitted, plain = model().fit(wrapped, y), model().fit(X, Y)
    assert_allclose(fitted.predict(wrapped), plain.predict(X), atol=1e-4)
    assert fitted.score(wrapped, y) == pytest.approx(plain.score(X, Y))
    assert_array_equal(sadmm.denoise(wrapped, 1), sadmm.denoise(X, 1))


def test_a_nifti_image_is_a_mask(tmp_path):
    values = np.float32([[[0, 1], [np.nan, 2]]])
    nibabel.save(nibabel.Nifti1Image(values, np.eye(4)), tmp_path / "mask.nii.gz")
    image = nibabel.load(tmp_path / "mask.nii.gz")
    assert_array_equal(Grid(image.shape, image).mask, [[[False, True], [False, True]]])


def test_only_factors_take_gaps():
    assert get_tags(GeneralizedLasso("factors")).input_tags.allow_nan
    assert not get_tags(model()).input_tags.allow_nan


def test_all_cores_are_those_of_the_process(monkeypatch):
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    assert cores() == 1
