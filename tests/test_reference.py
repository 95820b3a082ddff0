"""Real problems with optima found by other solvers."""

import dataclasses

import numpy as np
import pytest
import scipy.sparse as sp
from oracles import dense, estimator

NARROW = [
    *(f"fused-{name}" for name in ("phishing", "a9a", "w8a", "ijcnn1")),
    *(f"graph-{name}-{strength}" for name in ("w8a", "ijcnn1") for strength in ("strong", "weak")),
    *("graph-a9a", "graph-phishing", "graph-words", "grid-usps"),
    *("chain-phoneme", "chain-gasoline", "trend-tecator", "denoise-cgh"),
]


def fit(case, seed=0, **settings):
    model = estimator(
        case.loss, case.D, alpha=case.alpha, l1=case.l1, l2=case.l2, fit_intercept=case.intercept
    )
    model.set_params(random_state=seed, **settings).fit(case.X, case.y)
    assert model.result_.converged
    return case.objective(
        model.coef_.ravel(), float(np.sum(model.intercept_))
    ), model.result_.passes


def scaled(case, factor):
    """The same problem in other units: its optimum is unchanged."""
    alpha, l1, l2 = case.alpha * factor, case.l1 * factor, case.l2 * factor**2
    return dataclasses.replace(case, X=case.X * factor, alpha=alpha, l1=l1, l2=l2)


def sorted_by_label(case):
    order = np.argsort(case.y, kind="stable")
    return dataclasses.replace(case, X=case.X[order], y=case.y[order])


def with_columns(case, columns):
    """Append columns, which only ``l1`` and ``l2`` penalise."""
    X = sp.hstack([case.X, columns], "csr") if sp.issparse(case.X) else np.c_[case.X, columns]
    D = sp.hstack([case.D, sp.csr_array((case.D.shape[0], columns.shape[1]))], "csr")
    return dataclasses.replace(case, X=X, D=D)


VARIANTS = {
    "plain": lambda case: case,
    "times 1e4": lambda case: scaled(case, 1e4),
    "times 1e-4": lambda case: scaled(case, 1e-4),
    "sorted": sorted_by_label,
    "empty columns": lambda case: with_columns(case, np.zeros((len(case.y), 2))),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_every_optimum_is_reached_in_few_passes(reference, variant):
    passes = []
    for name in NARROW:
        case = VARIANTS[variant](reference.case(name))
        for seed in range(5):
            value, used = fit(case, seed)
            assert value == pytest.approx(reference.optimum(name), rel=1e-6), (name, seed)
            assert used <= 25, (name, seed)
            passes.append(used)
    assert np.median(passes) <= 10


@pytest.mark.parametrize("name", [name for name in NARROW if name.startswith(("fused", "grid"))])
def test_each_column_in_its_own_unit(reference, rng, name):
    case = reference.case(name)
    units = sp.diags_array(10 ** rng.uniform(-4, 4, case.X.shape[1]))
    value, used = fit(dataclasses.replace(case, X=case.X @ units, D=case.D @ units))
    assert value == pytest.approx(reference.optimum(name), rel=1e-6)
    assert used <= 25


@pytest.mark.parametrize("name", NARROW)
def test_constant_and_duplicate_columns(reference, name):
    case = reference.case(name)
    first = dense(case.X[:, :1])
    case = with_columns(case, np.c_[first, first, np.full(len(case.y), 3.0)])
    value, used = fit(case)
    assert value <= fit(case, tol=1e-9)[0] * (1 + 1e-6)
    assert used <= 25
