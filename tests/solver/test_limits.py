"""Limits act inside a long iteration. The clock here is a counter, so nothing is timed."""

import itertools
import os
import signal
from unittest.mock import patch

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from oracles import LOSSES, data

import sadmm
from sadmm import methods, parts, penalties
from sadmm._solver.settings.subproblem import ADMM
from sadmm._solver.subproblem import conic
from sadmm.structures import Chain, Grid, Groups


@pytest.fixture
def clock():
    """Each look at the clock takes a tenth of a second."""
    ticks = itertools.count()
    with (
        patch("sadmm._utils.deadline.perf_counter", lambda: next(ticks) / 10),
        patch("sadmm._solver.history.perf_counter", lambda: next(ticks) / 10),
    ):
        yield


def regression(rng, g, A, n=40, p=700):
    return sadmm.Problem(sadmm.LinearLoss(*data(rng, "squared", n, p), LOSSES["squared"]), g, A)


PROBLEMS = {
    "splitting": lambda rng: regression(rng, 0.05, Grid((28, 25), isotropic=True)),
    "reweighting": lambda rng: regression(rng, penalties.LHalf(0.01), Chain(), p=60),
    "working sets": lambda rng: regression(rng, penalties.MCP(0.01), Grid((28, 25))),
    "groups": lambda rng: regression(rng, 1e-3, Groups([range(40), range(20, 60)]), p=60),
}


@pytest.mark.usefixtures("clock")
@pytest.mark.parametrize("name", PROBLEMS)
def test_max_time_ends_a_long_iteration_with_its_progress(rng, name):
    problem = PROBLEMS[name](rng)
    result = sadmm.solve(problem, max_time=0.5, tol=1e-12)
    assert result.status == "max_time"
    assert result.time < 2
    assert result.objective == pytest.approx(problem.objective(result.x))
    assert result.objective <= problem.objective(np.zeros_like(result.x))


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_run_that_was_cut_short_resumes_exactly(rng, tmp_path, request, name):
    whole = sadmm.solve(problem := PROBLEMS[name](rng))
    request.getfixturevalue("clock")
    assert not sadmm.solve(problem, max_time=1, checkpoint=tmp_path / "run").converged
    assert_array_equal(sadmm.solve(problem, checkpoint=tmp_path / "run").x, whole.x)


def test_ctrl_c_ends_the_interior_point_method(rng, request):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job has none.
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    problem, looks = regression(rng, 0.05, rng.standard_normal((30, 20)), p=20), []

    def interrupt():
        looks.append(os.kill(os.getpid(), signal.SIGINT))

    with (
        patch("sadmm._solver.subproblem.admm.ADMM", ADMM._replace(rounds=1, near_enough=0)),
        patch.object(conic, "check_deadline", interrupt),
    ):
        assert sadmm.solve(problem).status == "interrupted"
    assert len(looks) <= 1


def test_max_passes_counts_values_where_no_gradient_is_read(rng):
    class Differences(parts.GradientEstimate):
        def __call__(self, oracle, x, size):
            steps, rows = 1e-6 * np.eye(x.size), oracle.everything
            changes = [oracle.value(x + h, rows) - oracle.value(x - h, rows) for h in steps]
            return parts.Estimate(np.array(changes) / 2e-6)

    method = methods.Custom(estimate=Differences(), beta=1.0, eta=0.1)
    result = sadmm.solve(regression(rng, 0.1, None, p=5), method, tol=0, max_passes=100)
    assert (result.status, result.iterations) == ("max_passes", 10)


@pytest.mark.parametrize("loss", ["poisson", "gamma"])
@pytest.mark.parametrize("intercept", [True, False])
def test_bounds_that_leave_out_zero_on_a_raw_year(rng, loss, intercept):
    year, z = rng.integers(1990, 2000, 300), rng.standard_normal(300)
    y = 1 + rng.poisson(np.exp(0.1 * (year - 1995) + 0.3 * z))
    bounds = [0.5, -np.inf, -np.inf], None
    model = sadmm.GeneralizedLasso(alpha=0, loss=loss, bounds=bounds, fit_intercept=intercept)
    last = rng.standard_normal(300) if intercept else np.ones(300)
    raw, centred = (model.fit(np.c_[t, z, last], y).result_ for t in (year, year - 1995))
    assert raw.converged
    assert raw.objective == pytest.approx(centred.objective, rel=1e-6)
