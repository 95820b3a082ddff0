"""``denoise`` against CVXPY, and the weights that it chooses against the best."""

import tracemalloc

import cvxpy as cp
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import ConvergenceWarning

from sadmm import denoise, losses, penalties
from sadmm._solver import plan
from sadmm._solver.settings.routing import SUBPROBLEM
from sadmm.structures import Chain, Graph, Grid, Trend

STEPS = np.repeat([1.0, 3, 0.5, 2], 30)
DISC = np.hypot(*np.ogrid[-5:5, -6:6]) < 4.5
SHAPES = {
    "chain": ((120,), None),
    "image": ((10, 12), None),
    "volume": ((4, 5, 6), None),
    "isotropic": ((10, 12), Grid((10, 12), isotropic=True)),
    "mask": ((10, 12), Grid((10, 12), DISC)),
    "trend": ((120,), Trend(3, np.arange(120) ** 1.2)),
    "graph": (
        (120,),
        Graph(np.array(nx.connected_watts_strogatz_graph(120, 4, 0.1, seed=0).edges)),
    ),
}
LOSSES = {
    "squared": lambda w, y: cp.square(w - y) / 2,
    "huber": lambda w, y: cp.huber(w - y, 1) / 2,
    "poisson": lambda w, y: cp.exp(w) - cp.multiply(y, w),
}


@pytest.fixture(autouse=True)
def small_steps_everywhere(monkeypatch):
    monkeypatch.setattr(plan.subproblem, "SUBPROBLEM", SUBPROBLEM._replace(factored_cells=100))


def penalty_of(structure, w):
    """``w`` has a column for each channel."""
    Dw, groups = structure.matrix(w.shape[0]) @ w, structure.groups(w.shape[0])
    if groups is None:
        return cp.sum(cp.norm(Dw, axis=1))
    return sum(cp.norm(Dw[groups == k], "fro") for k in np.unique(groups))


@pytest.mark.parametrize("channels", [1, 2])
@pytest.mark.parametrize("uneven", [False, True], ids=["even", "weights and gaps"])
@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("name", SHAPES)
def test_the_objective_is_the_least(rng, name, loss, uneven, channels):
    shape, structure = SHAPES[name]
    y = 1.0 + rng.poisson(STEPS[:, None] * [1, 2][:channels])
    weights = rng.lognormal(size=120) * (rng.random(120) > 0.2) if uneven else np.ones(120)
    w = cp.Variable(y.shape)
    objective = cp.sum(weights @ LOSSES[loss](w, y)) + 0.8 * penalty_of(structure or Grid(shape), w)
    best = cp.Problem(cp.Minimize(objective)).solve(cp.CLARABEL)

    given = np.where(weights[:, None] > 0, y, np.nan).reshape(*shape, -1)
    found = denoise(
        given, 0.8, structure=structure, channel_axis=-1, loss=loss,
        sample_weight=weights.reshape(shape) + (weights == 0).reshape(shape),
    ).reshape(y.shape)  # fmt: skip

    stranded = (weights == 0) & ~DISC.ravel() & (name == "mask")
    assert_array_equal(np.isnan(found).any(axis=1), stranded)
    w.value = np.nan_to_num(np.log(found) if loss == "poisson" else found)
    assert objective.value == pytest.approx(best, rel=3e-6)


@pytest.mark.parametrize("structure", [None, Trend(2, np.arange(40) ** 2)], ids=str)
@pytest.mark.parametrize("axis", [0, 1, -1])
def test_many_signals_are_each_smoothed_alone(rng, axis, structure):
    y, weights = rng.standard_normal((2, 3, 40)).cumsum(axis=-1), 1 + rng.random(40)
    settings = {"structure": structure, "sample_weight": weights, "tol": 1e-10}
    each = np.apply_along_axis(denoise, -1, y, 2.0, **settings)
    found = denoise(np.moveaxis(y, -1, axis), 2.0, axis=axis, **settings)
    assert_allclose(found, np.moveaxis(each, -1, axis), atol=1e-5)


def test_a_stack_of_images(rng):
    y = rng.standard_normal((9, 3, 8))
    each = np.stack([denoise(y[:, k], 0.3, tol=1e-12) for k in range(3)], axis=1)
    assert_allclose(denoise(y, 0.3, axis=(0, 2), tol=1e-12), each, atol=1e-5)


def test_the_regions_of_an_image_are_exactly_level(rng):
    clean = denoise(np.kron(DISC, np.ones((8, 8))) + 0.1 * rng.standard_normal((80, 96)), 1.0)
    assert np.unique(clean).size < 100


@pytest.mark.parametrize("isotropic", [False, True])
def test_threads_change_nothing(rng, isotropic):
    y, grid = rng.standard_normal((300, 300)), Grid((300, 300), isotropic=isotropic)
    assert_array_equal(*(denoise(y, 0.3, structure=grid, n_jobs=k) for k in (1, 2)))


@pytest.mark.parametrize("shape", [(200_000,), (400, 400), (50, 50, 50)], ids=str)
def test_memory(rng, shape):
    y = rng.standard_normal(shape)
    denoise(y, 0.2)
    tracemalloc.start()
    denoise(y, 0.2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20 * y.nbytes


@pytest.mark.parametrize("dtype", [bool, np.uint8, np.int64, np.float16, ">f4", object])
def test_any_real_type(dtype):
    y = np.array([0, 0, 1, 1], dtype)
    assert_array_equal(denoise(y, 0.5), [0.25, 0.25, 0.75, 0.75])
    assert y.tolist() == [0, 0, 1, 1]


def test_labels_come_back_and_missing_values_are_gaps():
    days, level = pd.date_range("2024-01-01", periods=4), [2.0] * 4
    series = pd.Series([1, None, 3, 2], days, "Int64", name="units")
    pd.testing.assert_series_equal(denoise(series, 9), pd.Series(level, days, name="units"))
    frame = denoise(pd.DataFrame({"a": series, "b": 10 * series}), 99)
    pd.testing.assert_frame_equal(frame, pd.DataFrame({"a": level, "b": 20.0}, days))
    assert_array_equal(denoise(np.ma.masked_equal([1, -99, 3, 2], -99), 9), level)


def test_a_signal_with_no_value_among_others_stays_empty():
    y = np.array([[1, np.nan, 1], [np.nan] * 3])
    assert_array_equal(denoise(y, 1, axis=1), [[1, 1, 1], [np.nan] * 3])


def test_a_weight_of_zero_only_fills_the_gaps():
    assert_allclose(
        denoise([0, np.nan, 2, 3, 9], 0, structure=Trend(2)), [0, 1, 2, 3, 9], atol=1e-3
    )
    assert_array_equal(denoise([[4, 1], [2, 8]], 0), [[4, 1], [2, 8]])


@pytest.mark.parametrize("y", [[5.0], [2, 2, 2], np.zeros((3, 4)), np.ones((5, 1))], ids=str)
@pytest.mark.parametrize("weight", [None, 1])
def test_what_is_level_stays(y, weight):
    assert_array_equal(denoise(y, weight), y)


def test_a_concave_penalty_is_that_of_the_sum():
    y = np.repeat([0.0, 2], 500)  # Under MCP(1, 3), a jump of d has the slope 1 - d / 3.
    jump = np.ptp(denoise(y, 1, penalty="mcp", tol=1e-12))
    assert 2 - jump == pytest.approx(2 * (1 - jump / 3) / 500, rel=1e-3)
    assert_array_equal(denoise(y, 2, penalty=penalties.L1(3)), denoise(y, 6))


def test_it_warns_when_it_has_not_converged(rng):
    with pytest.warns(ConvergenceWarning, match="Raise tol"):
        denoise(
            rng.standard_normal((12, 12)), 1, structure=Grid((12, 12), isotropic=True), tol=1e-30
        )


T = np.linspace(0, 1, 1500)
BLOCKS = np.kron(np.random.default_rng(0).integers(4, size=(4, 4)), np.ones((12, 12)))
CASES = {
    "steps": (np.repeat(STEPS, 10), {}),
    "waves": (3 * np.sin(20 * T**2), {}),
    "change points": (np.repeat(STEPS, 10), {"penalty": "l0"}),
    "trend": (3 * np.sin(20 * T**2), {"structure": Trend(3, 1e3 * T)}),
    "image": (BLOCKS, {}),
    "isotropic": (BLOCKS, {"structure": Grid(BLOCKS.shape, isotropic=True)}),
    "colours": (np.stack([BLOCKS, BLOCKS**2 / 3]), {"channel_axis": 0}),
}


def error(truth, *arguments, **settings):
    return np.mean((denoise(*arguments, tol=1e-4, **settings) - truth) ** 2)


def check_choice(truth, y, settings):
    weight = denoise(y, return_weight=True, tol=1e-4, **settings)[1]
    errors = [error(truth, y, weight * 2.0**k, **settings) for k in range(-4, 5)]
    assert errors[4] <= 1.5 * min(errors)


@pytest.mark.parametrize("gaps", [0, 0.2])
@pytest.mark.parametrize(("name", "unit"), list(zip(CASES, [1e-6, 1, 1e6] * 3, strict=False)))
def test_the_chosen_weight_is_nearly_the_best(rng, name, unit, gaps):
    truth, settings = CASES[name]
    y = truth + 0.5 * rng.standard_normal(truth.shape)
    check_choice(unit * truth, unit * np.where(rng.random(y.shape) < gaps, np.nan, y), settings)


@pytest.mark.parametrize("unit", [1e-6, 1e3, 1e6])
@pytest.mark.parametrize("penalty", ["l0", "l_half", "log_sum", "capped_l1"])
@pytest.mark.parametrize("loss", ["squared", "tukey"])
def test_the_weight_has_the_units_of_its_penalty(rng, loss, penalty, unit):
    truth = np.repeat([0.0, 2, 1], 200)
    y = truth + 0.3 * rng.standard_normal(truth.size)
    if loss == "tukey":
        y[7::41] = 20
    assert error(unit * truth, unit * y, loss=loss, penalty=penalty) < 0.1 * (0.3 * unit) ** 2


def test_change_points_fill_a_gap_in_small_units():
    y = 1e-6 * np.array([0, 0.01, np.nan, 0.01, 0.02, 1])
    assert denoise(y, 0, penalty="l0")[2] == pytest.approx(1e-8, rel=1e-6)


@pytest.mark.parametrize("level", [0.5, 100])
@pytest.mark.parametrize("name", ["steps", "image"])
def test_the_weight_for_counts(rng, name, level):
    truth = level * (CASES[name][0] + 0.5)
    check_choice(truth, rng.poisson(truth), {"loss": "poisson"})


@pytest.mark.parametrize("unit", [1e-4, 1e4])
@pytest.mark.parametrize("loss", ["huber", "tukey"])
def test_outliers_are_not_followed(rng, loss, unit):
    truth = np.repeat(STEPS, 10)
    y = truth + 0.3 * rng.standard_normal(truth.size)
    spoilt = np.where(rng.random(y.size) < 0.05, 50, y)
    assert error(unit * truth, unit * spoilt, loss=loss) < 0.1 * (0.3 * unit) ** 2


@pytest.mark.parametrize("kind", ["rounded", "rare counts", "blank at first"])
def test_the_weight_where_most_neighbours_tie(rng, kind):
    truth = np.repeat(STEPS, 10).round()
    noise = rng.standard_normal(truth.size)
    if kind == "rounded":
        check_choice(truth, np.round(truth + 0.2 * noise), {})
    elif kind == "rare counts":
        check_choice(rates := truth.repeat(20) / 50, rng.poisson(rates), {"loss": "poisson"})
    else:
        check_choice(*(np.append(np.zeros(2000), v) for v in (truth, truth + noise)), {})


def test_a_clean_signal_is_left_alone_but_for_its_outliers():
    truth = np.repeat(STEPS, 10)
    assert_array_equal(denoise(truth), truth)
    assert error(truth, truth + 1000 * (np.arange(truth.size) % 37 == 5), loss="huber") < 0.01


def test_each_column_of_a_frame_has_its_own_weight(rng):
    y = STEPS + 0.3 * rng.standard_normal(120)
    clean, weights = denoise(frame := pd.DataFrame({"a": y, "b": 10 * y}), return_weight=True)
    assert_allclose(clean, np.outer(denoise(y), [1, 10]))
    pd.testing.assert_frame_equal(denoise(frame, weights[::-1]), clean)


@pytest.mark.parametrize("weight", [0, 0.01, 1, 30])
def test_a_large_hole_is_filled(rng, weight):
    y = np.add.outer(*[np.sin(np.arange(80) / 9)] * 2) + 0.3 * rng.standard_normal((80, 80))
    y[20:60, 20:60] = np.nan
    assert np.isfinite(denoise(y, weight)).all()


class Quartic(losses.Loss):
    def value(self, z, y):
        return (z - y) ** 4

    def derivative(self, z, y):
        return 4 * (z - y) ** 3


@pytest.mark.parametrize(
    ("y", "settings", "message"),
    [
        ([], {}, "empty"),
        (3.0, {}, "not one number"),
        ([np.nan, np.nan], {}, "all gaps"),
        ([1, 2], {"sample_weight": [0, 0]}, "all gaps"),
        ([1, -np.inf, np.nan], {}, "infinity"),
        ([1e200, 0], {}, "unit"),
        (["a", "b"], {}, "real numbers"),
        ([1j, 2], {}, "real numbers"),
        ([1, 2], {"weight": -1}, "weight must be finite and 0 or more"),
        ([1, 2, np.nan, 4], {"structure": Trend(3)}, "Lower the order"),
        ([1, 2], {"sample_weight": [1, 2, 3]}, "sample_weight has shape"),
        ([1, 2], {"sample_weight": [1, -2]}, "negative"),
        (np.ones((3, 4)), {"structure": Grid((4, 3))}, "does not fit"),
        (np.ones((3, 4)), {"structure": Chain()}, "Give axis"),
        ([1, 2, 3], {"structure": sp.eye_array(5)}, "does not fit the 3 points"),
        ([1, 2, 3], {"structure": "learn"}, "cannot be learned"),
        ([1, 2], {"axis": 1}, "axis must name"),
        ([1, 2], {"channel_axis": 0}, "needs another"),
        ([1, -2], {"loss": "poisson"}, "counts"),
        ([1, 2], {"loss": "hinge"}, "Unknown loss"),
        ([1, 2], {"loss": Quartic()}, "Give one"),
    ],
)
def test_bad_input(y, settings, message):
    with pytest.raises(ValueError, match=message):
        denoise(y, **settings)


@pytest.mark.parametrize("level", [0, 100, 1e5])
@pytest.mark.parametrize(
    ("loss", "penalty"), [("huber", "l0"), ("tukey", "l0"), ("huber", "l_half")]
)
def test_robust_change_points_do_not_depend_on_the_level(rng, loss, penalty, level):
    y = level + np.repeat([2, 8, 4], 50) + 0.7 * rng.standard_normal(150)
    clean = denoise(y, 6, loss=loss, penalty=penalty)
    assert np.flatnonzero(np.diff(clean)).tolist() == [49, 99]


def test_change_points_of_large_counts_that_vary_much(rng):
    counts = rng.poisson(np.repeat([200, 800, 400], 50))
    clean = denoise(counts, 3, loss=losses.NegativeBinomial(50), penalty="l0")
    assert np.flatnonzero(np.diff(clean)).tolist() == [49, 99]
