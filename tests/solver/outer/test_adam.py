"""Adam with ADMM steps, which the default method uses for networks."""

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_digits
from torch import nn

import sadmm
from sadmm import methods, parts, penalties
from sadmm.torch import Fused, ModuleLoss, ModuleProblem, Neurons, Smooth

PIXELS, DIGITS = load_digits(return_X_y=True)
X, Y = torch.tensor(PIXELS / 16, dtype=torch.float32), torch.tensor(DIGITS)
WEIGHTS = "0.weight", "last.weight"
SADMM = methods.SADMM(beta=0.1, eta=0.1, batch_size=32)


@pytest.fixture(autouse=True)
def one_thread():
    torch.set_num_threads(1)


def network(*layers, hidden=24):
    torch.manual_seed(0)
    module = nn.Sequential(nn.Linear(64, hidden), *layers, nn.ReLU())
    module.add_module("last", nn.Linear(hidden, 10))
    return module


def problem_of(module, terms=None, rows=300, factor=1, **options):
    def loss(output, labels):
        return factor * nn.functional.cross_entropy(output, labels)

    f = ModuleLoss(module, loss, (X[:rows], Y[:rows]), **options)
    return ModuleProblem(f, {WEIGHTS: penalties.AtMost(260)} if terms is None else terms)


def test_a_sparse_network_is_trained_with_no_settings():
    problem = problem_of(network(), rows=1400)
    result = sadmm.solve(problem, max_passes=30)
    module = problem.write(result)
    assert result.status == "max_passes"
    assert result.passes < 31.1
    assert sum(module.get_parameter(name).count_nonzero() for name in WEIGHTS) == 260
    assert (module(X[1400:]).argmax(1) == Y[1400:]).float().mean() > 0.85
    written = nn.functional.cross_entropy(module(X[:1400]), Y[:1400]).item()
    assert result.objective == pytest.approx(written, rel=1e-5)
    assert result.history.batch_size[0] < np.median(result.history.batch_size)


def test_the_units_of_the_loss_change_nothing():
    one, other = (
        sadmm.solve(problem_of(network(), factor=factor), max_passes=4) for factor in (1, 2**20)
    )
    assert_array_equal(one.history.batch_size, other.history.batch_size)
    assert_allclose(one.x, other.x, atol=1e-8)


@pytest.mark.parametrize(
    "term", [penalties.L1(1e-3), Neurons(0.01), Fused(1e-3), Smooth(0.03), penalties.Box(-0.1, 0.2)]
)
def test_on_a_convex_problem_adam_comes_near_the_optimum(term):
    torch.manual_seed(0)
    f = ModuleLoss(nn.Linear(64, 10), nn.CrossEntropyLoss(), (X[:200], Y[:200]), l2=0.01)
    problem = ModuleProblem(f, {"weight": term})
    best = sadmm.solve(problem, methods.ADMM(beta=0.3, eta=1), tol=0, max_iter=1500).objective
    result = sadmm.solve(problem, max_passes=100)
    assert best - 1e-4 < result.objective < 1.02 * best
    assert np.isfinite(problem.objective(result.x))


def test_a_batch_rule_can_be_given():
    result = sadmm.solve(problem_of(network()), methods.Auto(parts.FixedBatch(50)), max_passes=2)
    assert_array_equal(result.history.batch_size, [50] * 12)


def test_without_a_limit_a_wide_network_gets_a_hundred_passes():
    assert sadmm.solve(problem_of(network(), rows=40)).passes == pytest.approx(101, abs=1)
    assert sadmm.solve(problem_of(network(), rows=40), max_time=1e3).status == "max_passes"


def test_a_narrow_network_with_passes_to_spare_is_solved_to_tol():
    torch.manual_seed(0)
    module = nn.Sequential(nn.Linear(3, 2), nn.Tanh(), nn.Linear(2, 1))
    f = ModuleLoss(module, nn.MSELoss(), (X[:50, 2:5], X[:50, 10:11]), l2=0.01)
    assert sadmm.solve(ModuleProblem(f, {}), max_passes=2000).converged


@pytest.mark.parametrize("method", ["auto", SADMM])
def test_a_resumed_run_leaves_the_module_as_an_unbroken_one(tmp_path, method):
    def run(**limits):
        problem = problem_of(network(nn.BatchNorm1d(24), nn.Dropout(0.1)))
        return problem, sadmm.solve(problem, method, tol=0, max_passes=3, **limits)

    run(max_iter=23, checkpoint=tmp_path / "run")
    (problem, result), (whole, unbroken) = run(checkpoint=tmp_path / "run"), run()
    assert_array_equal(result.x, unbroken.x)
    exactly = {"rtol": 0, "atol": 0}
    torch.testing.assert_close(
        problem.f.module.state_dict(), whole.f.module.state_dict(), **exactly
    )


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_a_run_can_go_on_with_smaller_chunks(tmp_path, dtype):
    for chunk_size, iterations in (1024, 5), (7, 6):
        problem = problem_of(network(nn.BatchNorm1d(24)), chunk_size=chunk_size, dtype=dtype)
        seen, limits = [], {"max_iter": iterations, "checkpoint": tmp_path / "run"}
        sadmm.solve(problem, SADMM, tol=0, callback=seen.append, **limits)
    assert len(seen) == 1


def test_the_iterates_do_not_depend_on_the_chunks():
    whole, chunked = (
        sadmm.solve(
            problem_of(network(nn.BatchNorm1d(24), nn.Dropout(0.1)), chunk_size=size), max_passes=1
        )
        for size in (1024, 5)
    )
    assert_allclose(chunked.x, whole.x, atol=1e-8)


@pytest.mark.parametrize("training", [True, False])
def test_written_batch_norms_have_the_statistics_of_the_written_weights(training):
    module = network(nn.Dropout(0.3), nn.BatchNorm1d(24))
    problem = problem_of(module, chunk_size=64)
    result = sadmm.solve(problem, max_passes=1)
    module.train(training)
    problem.write(result)
    hidden = module[0](X[:300])
    torch.testing.assert_close(module[2].running_mean, hidden.mean(0))
    torch.testing.assert_close(module[2].running_var, hidden.var(0))
    assert {layer.training for layer in module.modules()} == {training}
    assert module[2].momentum == 0.1


def test_a_frozen_batch_norm_stays_as_it_is():
    module = network(nn.BatchNorm1d(24).eval())
    problem = problem_of(module)
    problem.write(sadmm.solve(problem, max_passes=1))
    assert not module[1].running_mean.any()


def crossed(hidden, last=None):
    """Two classes that no linear part of a network can tell apart."""
    torch.manual_seed(0)
    inputs = torch.randn(300, 6)
    module = nn.Sequential(nn.Linear(6, hidden), nn.ReLU(), nn.Linear(hidden, 2))
    if last is not None:
        nn.init.normal_(module[2].weight, std=last)
    data = inputs, (inputs[:, 0] * inputs[:, 1] > 0).long()
    return ModuleProblem(
        ModuleLoss(module, nn.CrossEntropyLoss(), data), {"0.weight": penalties.L1(1e-3)}
    )


@pytest.mark.parametrize("last", [0, 1e-6])
def test_a_layer_that_starts_tiny_learns(last):
    assert sadmm.solve(crossed(24, last), max_passes=40).objective < 0.25


@pytest.mark.parametrize("hidden", [12, 60])
def test_a_relu_network_is_trained_by_adam_before_proximal_newton(tmp_path, hidden):
    result = sadmm.solve(crossed(hidden), max_iter=2)
    assert result.objective < 0.35
    sadmm.solve(crossed(hidden), max_iter=2, max_time=0.1, checkpoint=tmp_path / "run")
    assert_array_equal(
        sadmm.solve(crossed(hidden), max_iter=2, checkpoint=tmp_path / "run").x, result.x
    )


def test_a_wide_nonconvex_finite_sum_makes_progress_in_few_passes():
    class Plain(sadmm.FiniteSum):
        value, gradient = (f := crossed(60).f).value, f.gradient

    start = nn.utils.parameters_to_vector(Plain.f.module.parameters()).detach().double().numpy()
    result = sadmm.solve(sadmm.Problem(Plain(300, start.size), 0.0), start=start, max_passes=100)
    assert result.objective < 0.3


def test_a_loss_that_turns_nan_has_diverged():
    f = ModuleLoss(network(), lambda z, _: (z + 5).sum() + 0 * (z + 5).log(), (X[:99], Y[:99]))
    assert sadmm.solve(ModuleProblem(f, {}), max_passes=30).status == "diverged"
