"""Operators as ``A``, a user's costly prox, and a prox without a value."""

from unittest.mock import patch

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from oracles import LOSSES, differences, minimum
from routing import took
from scipy.fft import dct, fft, idct, ifft
from scipy.ndimage import gaussian_filter1d
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import sadmm
from sadmm import methods, penalties
from sadmm._linalg import matrix_free
from sadmm._solver.routes import Route

SIZE = 48


@pytest.fixture
def never_read():
    """Even a small operator is then used only through its products."""
    settings = matrix_free.LINALG._replace(quick_reading=0, longest_reading=0, most_entries=0)
    with patch.object(matrix_free, "LINALG", settings):
        yield


def transform(size, forward=dct, back=idct, dtype=float):
    products = (lambda v, own=own: own(v, axis=0, norm="ortho") for own in (forward, back))
    return LinearOperator((size, size), *products, dtype=dtype)


OPERATORS = {
    "orthogonal": transform(SIZE),
    "scaled": 3 * transform(SIZE),
    "differences": aslinearoperator(differences(SIZE)),
    "complex": transform(SIZE, fft, ifft, complex),
}


def regression(rng):
    X = rng.standard_normal((70, SIZE))
    y = X @ np.repeat([0.0, 1, -1], SIZE // 3) + rng.standard_normal(70)
    return X, y, sadmm.LinearLoss(X, y, LOSSES["squared"])


def blurred_signal(rng, size, width=1.0):
    def blur(x):
        return gaussian_filter1d(x, width, mode="wrap")

    seen = blur(np.sign(np.sin(np.arange(size) / 40))) + 0.05 * rng.standard_normal(size)
    return sadmm.OperatorLoss([LinearOperator((size, size), blur, blur, dtype=float)], [seen])


class SoftThreshold:
    """Has no value."""

    def __init__(self, weight):
        self.weight, self.calls = weight, 0

    def prox(self, v, step):
        self.calls += 1
        return v - np.clip(v, -self.weight * step, self.weight * step)


class OwnL1(SoftThreshold):
    def value(self, y):
        return self.weight * np.abs(y).sum()


@pytest.mark.usefixtures("never_read")
@pytest.mark.parametrize("bounds", [None, (0.1, 0.8)])
@pytest.mark.parametrize("name", OPERATORS)
def test_an_operator_gives_the_optimum_of_its_matrix(rng, name, bounds):
    (X, y, f), A, w = regression(rng), OPERATORS[name], cp.Variable(SIZE)
    M, c = A @ np.eye(SIZE), 0.1 * (A @ rng.standard_normal(SIZE))
    result = sadmm.solve(sadmm.Problem(f, 0.1, A, c=c, bounds=bounds))
    parts = cp.vstack([M.real @ w - c.real, M.imag @ w - c.imag])
    objective = cp.sum_squares(X @ w - y) / 140 + 0.1 * cp.sum(cp.norm(parts, axis=0))
    best = minimum(objective, [w >= bounds[0], w <= bounds[1]] if bounds else [])
    assert result.converged
    assert took(result, Route.PROXIMAL_GRADIENT)
    assert result.objective == pytest.approx(best, rel=2e-6)
    assert bounds is None or bounds[0] <= result.x.min() <= result.x.max() <= bounds[1]


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array, aslinearoperator])
def test_a_complex_matrix_penalises_the_modulus(rng, form):
    (X, y, f), M = regression(rng), fft(np.eye(SIZE), norm="ortho")
    result = sadmm.solve(sadmm.Problem(f, 0.1, form(M)))
    modulus = np.abs(M @ result.x).sum()
    assert result.objective == pytest.approx(np.mean((X @ result.x - y) ** 2) / 2 + 0.1 * modulus)
    assert_allclose(result.y.view(complex), M @ result.x, atol=1e-6)


def test_undersampled_fourier_data_fits_as_its_real_and_imaginary_parts(rng):
    M, image = fft(np.eye(200), norm="ortho")[rng.permutation(200)[:60]], np.arange(200) // 70
    data = M @ image + 0.01 * (rng.standard_normal(60) + 1j * rng.standard_normal(60))
    weights, real = rng.random(60), [np.vstack([M.real, M.imag])]
    losses = (
        sadmm.OperatorLoss([aslinearoperator(M)], [data], weights=[weights]),
        sadmm.OperatorLoss([M], [data], weights=[weights]),
        sadmm.OperatorLoss(real, [np.r_[data.real, data.imag]], weights=[np.tile(weights, 2)]),
    )
    x = rng.standard_normal(200)
    for f in losses[:2]:
        assert f.value(x, [0]) == pytest.approx(losses[2].value(x, [0]))
        assert_allclose(f.gradient(x, [0]), losses[2].gradient(x, [0]), atol=1e-12)
    result = sadmm.solve(sadmm.Problem(losses[0], 0.01, sadmm.structures.Chain()), tol=1e-4)
    assert np.abs(result.x - image).max() < 0.2


@pytest.mark.usefixtures("never_read")
@pytest.mark.parametrize("metric", ["linearized", "identity"])
@pytest.mark.parametrize("name", ["orthogonal", "differences"])
def test_a_named_method_takes_the_same_steps_on_an_operator(rng, name, metric):
    f, A = regression(rng)[2], OPERATORS[name]
    problems = [sadmm.Problem(f, 0.1, own) for own in (A, A @ np.eye(SIZE))]
    method = methods.ADMM(metric=metric, beta=1.0, eta=0.3)
    if metric == "identity" or name == "orthogonal":  # Otherwise the norm of A is an estimate.
        ours, theirs = (sadmm.solve(own, method, tol=0, max_iter=20).x for own in problems)
        assert_allclose(ours, theirs, atol=1e-8)
    result = sadmm.solve(problems[0], method, max_passes=5000)
    assert result.converged
    assert result.objective == pytest.approx(sadmm.solve(problems[1]).objective, rel=2e-6)


def test_a_large_transform_takes_few_products_and_meets_tol(rng):
    size, calls = 20_000, []
    f, plain = blurred_signal(rng, size), transform(size)
    A = LinearOperator(plain.shape, lambda x: calls.append(1) or plain @ x, plain.rmatvec)
    result = sadmm.solve(sadmm.Problem(f, 0.02, A), tol=1e-4)
    assert result.converged
    assert "estimate" in result.message
    assert len(calls) < result.iterations + 20 < 300
    best = sadmm.solve(sadmm.Problem(f, 0.02, plain), tol=1e-11).objective
    assert 0 <= result.objective / best - 1 <= 1e-4


@pytest.mark.parametrize("units", [1.0, 1e-4])
def test_a_flat_direction_is_never_called_converged(rng, units):
    """One column is tiny, or else all columns share a large offset."""
    X = rng.standard_normal((100, 3200)) + 300 * (units == 1)
    y, X[:, 0] = 3 * X[:, 0] - 3 * X[:, 1] + rng.standard_normal(100), units * X[:, 0]
    f, weights = sadmm.LinearLoss(X, y, LOSSES["squared"]), np.r_[0.5 * units, np.full(3199, 0.5)]
    best = sadmm.solve(sadmm.Problem(f, penalties.L1(weights)), tol=1e-9).objective
    settings = matrix_free.LINALG._replace(quick_reading=0)
    with patch.object(matrix_free, "LINALG", settings):
        A = aslinearoperator(sp.eye_array(3200))
        result = sadmm.solve(sadmm.Problem(f, penalties.L1(weights), A), tol=1e-4, max_iter=600)
    assert not result.converged or result.objective / best - 1 <= 1e-4


@pytest.mark.usefixtures("never_read")
@pytest.mark.parametrize(
    ("adjoint", "words"), [(None, "no adjoint"), (lambda u: 2 * idct(u, norm="ortho"), "2 times")]
)
def test_a_missing_or_wrong_adjoint_is_an_error(rng, adjoint, words):
    A = LinearOperator((SIZE, SIZE), lambda x: dct(x, norm="ortho"), adjoint, dtype=float)
    with pytest.raises(ValueError, match=words):
        sadmm.Problem(regression(rng)[2], 0.1, A)


def test_a_missing_adjoint_is_named_if_the_entries_are_too_many_to_read(rng):
    A = LinearOperator((SIZE, SIZE), lambda x: dct(x, norm="ortho"), dtype=float)
    settings = matrix_free.LINALG._replace(quick_reading=0, most_entries=SIZE)
    with patch.object(matrix_free, "LINALG", settings), pytest.raises(ValueError, match="rmatvec"):
        sadmm.Problem(regression(rng)[2], 0.1, A)


@pytest.mark.usefixtures("never_read")
def test_a_complex_operator_that_is_declared_real_is_an_error(rng):
    A = LinearOperator((SIZE, SIZE), np.fft.fft, lambda u: SIZE * np.fft.ifft(u), dtype=float)
    with pytest.raises(ValueError, match="dtype=complex"):
        sadmm.Problem(regression(rng)[2], 0.1, A)


def test_an_estimator_says_where_an_operator_belongs(rng):
    with pytest.raises(ValueError, match="pass the operator to"):
        sadmm.GeneralizedLasso(OPERATORS["orthogonal"]).fit(*regression(rng)[:2])


def test_a_nuclear_norm_takes_one_svd_in_each_iteration(rng):
    class Nuclear:
        calls = 0

        def value(self, y):
            return 0.004 * np.linalg.norm(y.reshape(16, 16), "nuc")

        def prox(self, v, step):
            self.calls += 1
            U, values, V = np.linalg.svd(v.reshape(16, 16))
            return (U * np.maximum(values - 0.004 * step, 0) @ V).ravel()

    X = sp.eye_array(256, format="csr")[rng.permutation(256)[:160]]
    y = X @ (rng.standard_normal((16, 2)) @ rng.standard_normal((2, 16))).ravel()
    result = sadmm.solve(sadmm.Problem(sadmm.LinearLoss(X, y, LOSSES["squared"]), g := Nuclear()))
    W = cp.Variable((16, 16))
    best = minimum(cp.sum_squares(X @ cp.vec(W, "C") - y) / 320 + 0.004 * cp.normNuc(W))
    assert result.converged
    assert result.objective == pytest.approx(best, rel=1e-5)
    assert g.calls <= result.iterations + 10 < 300


def test_newton_takes_over_from_slow_proximal_steps(rng):
    X = rng.standard_normal((300, 150)) + 50
    f = sadmm.LinearLoss(X, X[:, 0] - X[:, 1] + rng.standard_normal(300), LOSSES["squared"])
    result = sadmm.solve(sadmm.Problem(f, OwnL1(0.05)))
    assert result.converged
    assert took(result, Route.WHOLE_PROBLEM)
    assert result.objective == pytest.approx(sadmm.solve(sadmm.Problem(f, 0.05)).objective)


@pytest.mark.parametrize("method", ["auto", "ADMM"])
@pytest.mark.parametrize("A", [None, differences(SIZE)], ids=["identity", "differences"])
def test_a_prox_without_a_value_stops_at_its_fixed_point(rng, A, method):
    f = regression(rng)[2]
    problem = sadmm.Problem(f, SoftThreshold(0.1), A)
    result = sadmm.solve(problem, method, tol=1e-8, max_passes=20_000)
    assert result.converged
    assert "fixed point" in result.message
    assert np.isnan([result.objective, problem.objective(result.x)]).all()
    assert_allclose(result.x, sadmm.solve(sadmm.Problem(f, 0.1, A), tol=1e-12).x, atol=1e-5)


@pytest.mark.parametrize(("unit", "level", "converges"), [(1, 1e7, True), (1e4, 0, False)])
def test_a_step_that_only_looks_short_is_no_fixed_point(rng, unit, level, converges):
    X = rng.standard_normal((150, 200))
    y, X[:, 0] = level + X[:, :10].sum(axis=1), unit * X[:, 0]
    f = sadmm.LinearLoss(X, y, LOSSES["squared"], intercept=True)
    A = sp.eye_array(200, 201)
    result = sadmm.solve(sadmm.Problem(f, SoftThreshold(0.05), A))
    best = sadmm.solve(sadmm.Problem(f, 0.05, A)).x
    assert result.converged == converges == np.allclose(result.x, best, rtol=0, atol=1e-3)


def test_a_denoiser_serves_as_the_prox(rng):
    class Smoothing(penalties.Penalty):
        def prox(self, v, step):
            return gaussian_filter1d(v, 2.0, mode="wrap")

    f = blurred_signal(rng, 500)
    result = sadmm.solve(sadmm.Problem(f, Smoothing()))
    assert result.converged
    assert np.abs(np.diff(result.x)).max() < 0.6
    assert np.corrcoef(result.x, np.sign(np.sin(np.arange(500) / 40)))[0, 1] > 0.97


def test_an_exponential_loss_raises_the_bound_on_its_curvature(rng):
    X = rng.standard_normal((200, 150)) / 3
    f = sadmm.LinearLoss(X, rng.poisson(np.exp(4 * X[:, 0])), LOSSES["poisson"])
    result = sadmm.solve(sadmm.Problem(f, SoftThreshold(0.2)), tol=1e-9)
    assert result.converged
    assert_allclose(result.x, sadmm.solve(sadmm.Problem(f, 0.2), tol=1e-12).x, atol=1e-5)


@pytest.mark.usefixtures("never_read")
@pytest.mark.parametrize("name", ["orthogonal", "differences"])
def test_a_resumed_run_ends_where_an_unbroken_one_does(rng, tmp_path, name):
    problem = sadmm.Problem(f := regression(rng)[2], 0.1, OPERATORS[name])
    sadmm.solve(problem, max_iter=7, checkpoint=tmp_path / "run")
    with pytest.raises(ValueError, match="constraint"):
        sadmm.solve(sadmm.Problem(f, 0.1, 2 * OPERATORS[name]), checkpoint=tmp_path / "run")
    assert_array_equal(sadmm.solve(problem, checkpoint=tmp_path / "run").x, sadmm.solve(problem).x)


def test_a_checkpoint_of_an_operator_that_was_read_into_a_matrix_still_opens(rng, tmp_path):
    f, A = regression(rng)[2], OPERATORS["differences"]
    best = sadmm.solve(sadmm.Problem(f, 0.1, A)).objective
    sadmm.solve(sadmm.Problem(f, 0.1, A), max_iter=1, checkpoint=tmp_path / "run")
    with patch.object(matrix_free, "LINALG", matrix_free.LINALG._replace(quick_reading=0)):
        result = sadmm.solve(sadmm.Problem(f, 0.1, A), checkpoint=tmp_path / "run")
    assert result.objective == pytest.approx(best)
