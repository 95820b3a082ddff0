"""The ADMM step as a part, schedules, acceleration, and estimates given to the default method."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import LOSSES, cvxpy_optimum, data, differences

import sadmm
from sadmm import methods, parts, penalties, theory

ALPHA, WIDTH = 0.02, 8
D = np.vstack([np.diff(np.eye(WIDTH), axis=0), np.eye(WIDTH)])
NAMED = "ADMM", "SADMM", "SVRGADMM", "SPIDERADMM", "AbsSADMM", "AbsSVRGADMM", "AbsSPIDERADMM"
ACCELERATIONS = {"relaxation": 1.6}, {"momentum": 0.8}, {"anderson": 6}


@pytest.fixture
def rows(rng):
    return data(rng, "logistic", 400, WIDTH)


@pytest.fixture
def problem(rows):
    return sadmm.Problem(sadmm.LinearLoss(*rows, LOSSES["logistic"]), ALPHA, D)


@pytest.fixture
def optimum(rows):
    return cvxpy_optimum(*rows, "logistic", D, ALPHA, intercept=False)


def run(problem, method, count=25, **options):
    return sadmm.solve(problem, method, max_iter=count, tol=0, **options)


def by_hand(rows, beta, eta, count, relaxation=1.0):
    """The iteration with ``G = I``, over-relaxed as in section 3.4.3 of Boyd and others."""
    (X, labels), x, dual = rows, np.zeros(WIDTH), np.zeros(len(D))
    for k in range(count):
        b, step = beta(k), eta(k)
        v = -X.T @ (labels / (1 + np.exp(labels * (X @ x)))) / len(X)
        y = D @ x - dual / b
        y = np.sign(y) * np.maximum(np.abs(y) - ALPHA / b, 0)
        y = relaxation * y + (1 - relaxation) * (D @ x)
        x = np.linalg.solve(np.eye(WIDTH) / step + b * D.T @ D, x / step - v + D.T @ (dual + b * y))
        dual = dual - b * (D @ x - y)
    return x


def three_lines(update, w, gradient):
    return update.multiplier(update.x(update.y(w), gradient))


@pytest.mark.parametrize("metric", ["linearized", "identity", "curvature"])
@pytest.mark.parametrize("sweeps", [1, 3])
def test_the_three_lines_in_order_are_the_printed_step(problem, metric, sweeps):
    settings = {"estimate": parts.MiniBatch(), "batch": parts.FixedBatch(50)}
    printed = methods.Custom(**settings, metric=metric, sweeps=sweeps)
    assert_allclose(run(problem, replace(printed, step=three_lines)).x, run(problem, printed).x)


def test_a_step_that_returns_something_else_is_refused(problem):
    method = methods.Custom(estimate=parts.FullGradient(), step=lambda update, w, v: w.x)
    with pytest.raises(TypeError, match="step must return an Iterate"):
        run(problem, method)


def test_schedules_give_each_iteration_its_own_values(problem, rows):
    beta, eta = (lambda k: 0.1 * (1 + k)), (lambda k: 2 / np.sqrt(1 + k))
    method = methods.ADMM(
        beta=lambda p: beta(p.iteration), eta=lambda p: eta(p.iteration), metric="identity"
    )
    assert_allclose(run(problem, method).x, by_hand(rows, beta, eta, 25), atol=1e-12)


def test_a_schedule_that_reaches_zero_is_named(problem):
    with pytest.raises(ValueError, match="eta at iteration 3"):
        run(problem, methods.ADMM(eta=lambda progress: 3 - progress.iteration))


def test_over_relaxation_is_that_of_the_textbook(problem, rows):
    method = methods.ADMM(beta=0.5, eta=1, metric="identity", relaxation=1.6)
    expected = by_hand(rows, lambda _: 0.5, lambda _: 1, 25, relaxation=1.6)
    assert_allclose(run(problem, method).x, expected, atol=1e-12)


@pytest.mark.parametrize("change", ACCELERATIONS[1:], ids=str)
def test_extrapolation_is_ahead_of_the_plain_method(problem, optimum, change):
    plain, faster = (run(problem, methods.ADMM(eta=0.2, **own), 60) for own in ({}, change))
    assert faster.objective - optimum < (plain.objective - optimum) / 3


@pytest.mark.parametrize("change", ACCELERATIONS, ids=str)
@pytest.mark.parametrize("name", NAMED)
def test_noise_does_not_make_an_accelerated_method_diverge(problem, optimum, name, change):
    plain, other = (run(problem, getattr(methods, name)(**own), 400) for own in ({}, change))
    assert other.objective - optimum < 5 * (plain.objective - optimum) + 1e-3


@pytest.mark.parametrize("change", [*ACCELERATIONS, {"eta": lambda p: 1 / (1 + p.iteration)}])
def test_a_modified_method_resumes_bit_for_bit(problem, tmp_path, change):
    method, file = methods.AbsSVRGADMM(tau0="auto", **change), tmp_path / "run.ckpt"
    run(problem, method, 13, checkpoint=file)
    assert_array_equal(run(problem, method, 30, checkpoint=file).x, run(problem, method, 30).x)


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"relaxation": 2}, "between 0 and 2"),
        ({"momentum": 1}, "below 1"),
        ({"anderson": -1}, "anderson"),
        ({"momentum": 0.5, "anderson": 3}, "Give one"),
    ],
)
def test_settings_out_of_range_are_refused(change, complaint):
    with pytest.raises(ValueError, match=complaint):
        methods.AbsSADMM(**change)


def test_the_theorems_are_not_claimed_for_a_modified_method(rows):
    square = sadmm.Problem(sadmm.LinearLoss(*rows, LOSSES["logistic"]), ALPHA)
    constants = theory.constants(square)
    admissible = theory.corollary2(constants, eps=1e-3)
    assert theory.condition(constants, admissible).holds
    assert not theory.condition(constants, replace(admissible, momentum=0.5)).holds


def test_momentum_is_restarted_by_the_noise_of_tiny_batches(problem, optimum):
    plain = methods.Custom(estimate=parts.MiniBatch(), batch=parts.FixedBatch(5))
    ends = [run(problem, replace(plain, momentum=own), 600).objective for own in (0, 0.9)]
    assert ends[1] - optimum < 8 * (ends[0] - optimum)


@pytest.mark.parametrize("estimate", [parts.SAGA(), parts.SVRG(5, 20), parts.ZerothOrder(2)])
def test_a_model_with_built_in_parts_is_stored(rows, tmp_path, estimate):
    method = methods.Custom(estimate=estimate, batch=parts.FixedBatch(50))
    model = sadmm.GeneralizedLasso(method=method, max_passes=20).fit(*rows)
    sadmm.save(model, tmp_path / "model")
    assert_array_equal(sadmm.load(tmp_path / "model").fit(*rows).coef_, model.coef_)


def test_a_run_goes_on_from_a_state(problem):
    states, method = [], methods.ADMM(beta=1, eta=1)
    whole = run(problem, method, 20, callback=states.append)
    assert_allclose(run(problem, method, 12, start=states[7]).x, whole.x, atol=1e-13)


def test_an_automatic_tau0_starts_from_a_small_batch(rng):
    f = sadmm.LinearLoss(*data(rng, "logistic", 20_000, WIDTH), LOSSES["logistic"])
    tall = sadmm.Problem(f, ALPHA, differences(WIDTH))
    printed, small = (run(tall, methods.AbsSADMM(tau0=own), 1) for own in (None, "auto"))
    assert small.history.batch_size[0] < 1000 < printed.history.batch_size[0] == 20_000


@pytest.mark.parametrize("name", ["AbsSVRGADMM", "AbsSPIDERADMM"])
def test_an_automatic_tau0_gives_a_longer_epoch_a_larger_first_batch(rng, name):
    f = sadmm.LinearLoss(*data(rng, "logistic", 20_000, WIDTH), LOSSES["logistic"])
    tall = sadmm.Problem(f, ALPHA, differences(WIDTH))
    short, long = (
        run(tall, getattr(methods, name)(tau0="auto", epoch_length=length), 1).history.batch_size[0]
        for length in (10, 40)
    )
    assert long == pytest.approx(4 * short, rel=0.05)


def test_the_default_method_uses_a_given_estimate(rng):
    class Counting(parts.GradientEstimate):
        def __call__(self, oracle, x, size):
            sizes.append(size)
            return parts.Estimate(oracle.gradient(x, oracle.draw(size)))

    sizes, f = [], sadmm.LinearLoss(*data(rng, "logistic", 20_000, WIDTH), LOSSES["logistic"])
    tall = sadmm.Problem(f, penalties.L1(ALPHA), D)
    result = sadmm.solve(tall, methods.Auto(estimate=Counting()))
    assert result.converged
    assert min(sizes) < 20_000
    assert result.objective == pytest.approx(sadmm.solve(tall).objective, rel=2e-6)
