"""Independent answers to test against, and small problems to ask about."""

import warnings

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy.special import expit

import sadmm
from sadmm import losses, penalties

LOSSES = {
    "squared": losses.Squared(),
    "logistic": losses.Logistic(),
    "sigmoid": losses.Sigmoid(),
    "poisson": losses.Poisson(),
}
NUMPY_LOSSES = {
    "squared": lambda z, y: (z - y) ** 2 / 2,
    "logistic": lambda z, y: np.logaddexp(0, -y * z),
    "sigmoid": lambda z, y: expit(-y * z),
    "poisson": lambda z, y: np.exp(z) - y * z,
}
CVXPY_LOSSES = {
    "squared": lambda z, y: cp.square(z - y) / 2,
    "logistic": lambda z, y: cp.logistic(-cp.multiply(y, z)),
    "poisson": lambda z, y: cp.exp(z) - cp.multiply(y, z),
}


def data(rng, loss="squared", n=60, d=8):
    """Rows and targets from a model with piecewise constant coefficients."""
    X = rng.standard_normal((n, d))
    z = X @ np.repeat(rng.standard_normal(d), 3)[:d] / np.sqrt(d)
    if loss == "poisson":
        return X, rng.poisson(np.exp(z)).astype(float)
    noisy = z + 0.5 * rng.standard_normal(n)
    return X, np.sign(noisy) if loss in ("logistic", "sigmoid") else noisy


def differences(d, order=1):
    return np.diff(np.eye(d), order, axis=0)


def small_problem(rng, loss="logistic", n=60, d=8, alpha=0.02):
    X, y = data(rng, loss, n, d)
    f = sadmm.LinearLoss(X, y, LOSSES[loss], l2=0.01)
    return sadmm.Problem(f, penalties.L1(alpha), A=differences(d))


def minimum(objective, constraints=()):
    problem = cp.Problem(cp.Minimize(objective), list(constraints))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        problem.solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
    assert problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)
    return problem.value


def cvxpy_optimum(X, y, loss, D, alpha, l1=0.0, l2=0.0, intercept=True):
    w, b = cp.Variable(X.shape[1]), cp.Variable() if intercept else 0
    fit = cp.mean(CVXPY_LOSSES[loss](X @ w + b, y))
    return minimum(fit + alpha * cp.norm1(D @ w) + l1 * cp.norm1(w) + l2 / 2 * cp.sum_squares(w))


def objective(model, X, y, D):
    """The objective of a fitted estimator, from its coefficients alone."""
    w = model.coef_.ravel()
    fit = NUMPY_LOSSES[model.loss](X @ w + model.intercept_, y).mean()
    penalty = model.alpha * np.abs(D @ w).sum() + model.l1 * np.abs(w).sum()
    return fit + penalty + model.l2 / 2 * (w @ w)


def estimator(loss, structure="chain", **settings):
    classify = loss in ("logistic", "sigmoid")
    kind = sadmm.GeneralizedLassoClassifier if classify else sadmm.GeneralizedLasso
    return kind(structure, loss=loss, **settings)


def dense(matrix):
    return matrix.toarray() if sp.issparse(matrix) else np.asarray(matrix)


class Recorder(sadmm.FiniteSum):
    """A user's finite sum, which lists the batches that its gradient is asked for."""

    def __init__(self, f):
        super().__init__(f.n_samples, f.n_features)
        self.f, self.batches = f, []

    def gradient(self, x, rows):
        self.batches.append(np.array(rows))
        return self.f.gradient(x, rows)

    def value(self, x, rows):
        return self.f.value(x, rows)
