"""A user's ``f`` that gives no Hessian, in double and in single precision."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import LOSSES
from routing import took
from scipy.special import expit

import sadmm
from sadmm._linalg.secants import limited_memory_bfgs
from sadmm._solver.routes import Route
from sadmm.structures import Chain


class Logistic(sadmm.FiniteSum):
    """It computes in ``dtype``, and casts the results back, as a wrapper of PyTorch would."""

    convex = True

    def __init__(self, X, y, dtype=np.float64):
        super().__init__(*X.shape)
        self.signed = (X * y[:, None]).astype(dtype)

    def value(self, x, rows):
        return float(np.logaddexp(0, -self.signed[rows] @ x.astype(self.signed.dtype)).mean())

    def gradient(self, x, rows):
        block = self.signed[rows]
        return (-expit(-block @ x.astype(block.dtype)) @ block / len(rows)).astype(np.float64)


def problems(rng, n, d, dtype=np.float64, units=1.0):
    """The same problem with and without a Hessian."""
    X = rng.standard_normal((n, d)) + 0.5 * rng.standard_normal((n, 1))
    y = np.sign(X[:, : d // 4].sum(axis=1) / np.sqrt(d) + rng.logistic(size=n))
    sums = Logistic(X * units, y, dtype), sadmm.LinearLoss(X * units, y, LOSSES["logistic"])
    return [sadmm.Problem(f, 0.01, Chain()) for f in sums]


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize(("n", "d", "passes"), [(30_000, 40, 25), (600, 120, 70), (1000, 700, 150)])
def test_a_convex_sum_takes_far_fewer_passes_than_it_has_unknowns(rng, n, d, passes, dtype):
    own, known = problems(rng, n, d, dtype)
    result = sadmm.solve(own)
    assert result.converged
    assert result.passes < passes
    assert known.objective(result.x) <= sadmm.solve(known, tol=1e-10).objective * (1 + 1e-6)


def test_columns_in_very_different_units_still_reach_the_optimum(rng):
    own, known = problems(rng, 400, 30, units=np.geomspace(1e-3, 1e3, 30))
    result = sadmm.solve(own)
    assert result.converged
    assert result.objective == pytest.approx(sadmm.solve(known).objective, rel=2e-6)


@pytest.mark.parametrize(("n", "d"), [(1000, 40), (200, 20)])
def test_a_sum_with_only_a_gradient_is_not_called_stalled_while_it_falls(rng, n, d):
    class LeastSquares(sadmm.FiniteSum):
        convex = True

        def gradient(self, x, rows):
            return (X[rows] @ x - y[rows]) @ X[rows] / len(rows)

    X = rng.standard_normal((n, d))
    y, X = X @ rng.standard_normal(d) + rng.standard_normal(n), X * np.geomspace(1, 1000, d)
    known = sadmm.Problem(sadmm.LinearLoss(X, y, LOSSES["squared"]), 0.05)
    result = sadmm.solve(sadmm.Problem(LeastSquares(n, d), 0.05))
    assert result.converged
    assert known.objective(result.x) == pytest.approx(sadmm.solve(known).objective, rel=2e-6)


def test_single_precision_stalls_at_its_noise_floor_and_says_so(rng):
    own, known = problems(rng, 5000, 30, np.float32)
    result = sadmm.solve(own, tol=1e-14)
    assert (result.status, took(result, Route.NOISE_FLOOR)) == ("stalled", True)
    assert "float32" in result.message
    assert result.passes < 100
    assert known.objective(result.x) == pytest.approx(sadmm.solve(known).objective, rel=1e-7)


def test_round_numbers_are_not_taken_for_single_precision():
    class Distances(sadmm.FiniteSum):
        def gradient(self, x, rows):
            return x - np.arange(20.0)

    f = Distances(1, 20).__known__()
    f.value_and_gradient(np.full(20, 0.5), [0])
    assert not f.is_single_precision


def test_phase_retrieval_costs_about_what_proximal_gradient_does(rng):
    X, truth = rng.standard_normal((1200, 200)), np.repeat([0.0, 0.1], 100)
    squares = (X @ truth) ** 2

    class Phase(sadmm.FiniteSum):
        def value(self, x, rows):
            return np.mean(((X[rows] @ x) ** 2 - squares[rows]) ** 2) / 4

        def gradient(self, x, rows):
            z = X[rows] @ x
            return (z**2 - squares[rows]) * z @ X[rows] / len(rows)

    start = truth + 0.03 * rng.standard_normal(200)
    result = sadmm.solve(sadmm.Problem(Phase(1200, 200), 1e-4), start=start)
    assert result.converged
    assert result.passes < 50
    assert_allclose(result.x, truth, atol=1e-3)


@pytest.mark.parametrize("n", [600, 30_000])
@pytest.mark.parametrize("steps", [2, 6])
def test_a_resumed_run_ends_where_an_unbroken_one_does(rng, tmp_path, n, steps):
    own = problems(rng, n, 40, np.float32)[0]
    sadmm.solve(own, max_iter=steps, checkpoint=tmp_path / "run")
    assert_array_equal(sadmm.solve(own, checkpoint=tmp_path / "run").x, sadmm.solve(own).x)


@pytest.mark.parametrize("dense", [True, False])
def test_the_limited_memory_matrix_is_positive_and_meets_the_last_secant_equation(rng, dense):
    H, steps = np.diag(np.linspace(1, 3, 9)), rng.standard_normal((4, 9))
    pairs = [(steps[0], -steps[0]), *((step, H @ step) for step in steps[1:])]
    B = limited_memory_bfgs(np.ones(9), pairs, dense)
    matrix = np.array([B.dot(column) for column in np.eye(9)])
    assert_allclose(B.dot(steps[-1]), H @ steps[-1])
    assert_allclose(B.diagonal(), matrix.diagonal())
    assert np.linalg.eigvalsh(matrix)[0] > 0
