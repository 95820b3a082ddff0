"""A smooth part that is only sampled, and one that has only values."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sadmm
from sadmm import methods, parts

CENTRE, WEIGHT = np.array([2.0, 0.2, -1.0]), 0.5
SOLUTION = np.array([1.5, 0.0, -0.5])


class Sampled(sadmm.Expectation):
    def __init__(self):
        super().__init__(len(CENTRE))
        self.sizes = []

    def draw(self, size, rng):
        self.sizes.append(size)
        return rng.normal(CENTRE, size=(size, len(CENTRE)))


class Gradients(Sampled):
    def gradient(self, x, batch):
        return x - batch.mean(axis=0)


class Values(Sampled):
    def value(self, x, batch):
        return np.sum((x - batch) ** 2) / (2 * len(batch))


class Both(Gradients, Values):
    pass


def solved(f, method="auto", **limits):
    return sadmm.solve(sadmm.Problem(f, WEIGHT), method, **limits)


@pytest.mark.parametrize("kind", [Gradients, Values, Both])
def test_a_run_approaches_the_optimum_and_is_not_called_converged(kind):
    result = solved(kind(), max_draws=500_000)
    assert (result.status, result.converged) == ("max_draws", False)
    assert_allclose(result.y, SOLUTION, atol=0.05)
    assert math.isnan(result.objective) == (kind is Gradients)


def test_the_objective_is_estimated():
    exact = (np.sum((SOLUTION - CENTRE) ** 2) + 3) / 2 + WEIGHT * np.abs(SOLUTION).sum()
    assert solved(Both(), max_draws=500_000).objective == pytest.approx(exact, rel=0.02)


def test_draws_are_counted_and_batches_grow_in_bounded_memory():
    result = solved(f := Gradients(), max_draws=2_000_000)
    assert result.draws == result.history.draws[-1] <= 2_000_000
    assert result.history.batch_size.max() > 40_000
    assert max(f.sizes) < 20_000


def test_the_batches_follow_a_variance_that_falls_along_the_run():
    class Uncentred(sadmm.Expectation):
        def draw(self, size, rng):
            X = rng.normal(3, size=(size, 6))
            return X, X[:, :3].sum(axis=1) + rng.standard_normal(size)

        def gradient(self, x, batch):
            return batch[0].T @ (batch[0] @ x - batch[1]) / len(batch[1])

    result = sadmm.solve(sadmm.Problem(Uncentred(6), 0.0), max_draws=5e5)
    assert_allclose(result.x, [1, 1, 1, 0, 0, 0], atol=0.05)


def test_a_limit_is_required_and_passes_are_none():
    with pytest.raises(ValueError, match="max_draws"):
        solved(Gradients())
    with pytest.raises(ValueError, match="max_draws"):
        solved(Gradients(), max_passes=3)


@pytest.mark.parametrize("name", ["SADMM", "AbsSADMM"])
def test_a_seed_fixes_a_run_of_a_named_method(name):
    first, again, other = (solved(Both(), name, max_iter=8, random_state=k).x for k in (1, 1, 2))
    assert_array_equal(first, again)
    assert not np.array_equal(first, other)


def test_an_exact_gradient_is_refused():
    with pytest.raises(ValueError, match="Expectation"):
        solved(Gradients(), "ADMM", max_iter=5)


def test_random_directions_reach_the_optimum_with_a_falling_step():
    method = methods.Custom(
        estimate=parts.ZerothOrder(directions=1),
        batch=parts.FixedBatch(20),
        beta=1,
        eta=lambda progress: 2 / (10 + progress.iteration),
    )
    assert_allclose(solved(Values(), method, max_iter=4000).y, SOLUTION, atol=0.08)


def test_a_zeroth_order_estimate_needs_values():
    with pytest.raises(ValueError, match="needs the values"):
        solved(Gradients(), methods.Custom(estimate=parts.ZerothOrder()), max_iter=3)
