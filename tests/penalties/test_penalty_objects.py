"""Penalties as objects: parameters, subclasses, changes between fits, and pickles."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

import sadmm
from sadmm import losses, penalties, structures
from sadmm.penalties._prox_only import as_penalty

Y = np.array([-3.0, -0.4, 0.1, 0.9, 2.0, 5.0])
#: For each penalty, its arguments and a change that alters its prox at ``Y``.
CASES = {
    "L1": ({"weight": 0.1}, {"weight": 0.2}),
    "SquaredL2": ({"weight": 0.1}, {"weight": [0.2] * 6}),
    "MCP": ({"weight": 0.1, "gamma": 30}, {"gamma": 40}),
    "SCAD": ({"weight": 0.1, "gamma": 30}, {"gamma": 40}),
    "CappedL1": ({"weight": 0.1, "cap": 1.5}, {"cap": 4}),
    "LogSum": ({"weight": 0.1, "eps": 2}, {"eps": 3}),
    "LHalf": ({"weight": 0.01}, {"weight": 0.02}),
    "L0": ({"weight": 0.01}, {"weight": 0.2}),
    "Box": ({"lower": -1, "upper": 1}, {"upper": 3}),
    "AtMost": ({"k": 2}, {"k": 3}),
    "GroupL2": ({"weight": 0.1, "groups": list("aabbcc")}, {"groups": list("aaabbb")}),
    "Nuclear": ({"weight": 0.1, "shape": (2, 3)}, {"shape": (3, 2)}),
    "Stack": (
        {"penalties": [penalties.L1(0.1), penalties.Box(0)], "sizes": [1, 5]},
        {"sizes": [4, 2]},
    ),
}


def denoising(g, **options):
    """Its solution is the prox of ``g`` at ``Y`` with a step of 6."""
    return sadmm.Problem(sadmm.LinearLoss(np.eye(6), Y, losses.Squared()), g, **options)


def soft(threshold):
    return np.sign(Y) * np.maximum(np.abs(Y) - threshold, 0)


def test_every_penalty_has_a_case():
    assert set(CASES) == set(penalties.__all__) - {"Penalty"}


@pytest.mark.parametrize("name", CASES)
def test_set_params_gives_what_the_constructor_would(name):
    kind, (arguments, change) = getattr(penalties, name), CASES[name]
    g = kind(**arguments)
    before, other = g.prox(Y, 1.0), clone(g)
    assert set(g.get_params()) == set(arguments)
    assert_array_equal(g.set_params(**g.get_params()).prox(Y, 1.0), before)
    assert_array_equal(g.set_params(**change).prox(Y, 1.0), kind(**arguments | change).prox(Y, 1.0))
    assert not np.array_equal(g.prox(Y, 1.0), before)
    assert_array_equal(other.prox(Y, 1.0), before)


def test_set_params_checks_as_the_constructor_does():
    g = penalties.SCAD(2, 3)
    with pytest.raises(ValueError, match="gamma must be finite and greater than 1"):
        g.set_params(weight=1, gamma=1)
    assert repr(g) == "SCAD(2., 3.)"


def test_a_parameter_can_be_searched(rng):
    X = rng.standard_normal((60, 6))
    model = sadmm.GeneralizedLasso(alpha=0.5, penalty=penalties.MCP())
    search = GridSearchCV(model, {"penalty__gamma": [1000, 2]}, cv=2, error_score="raise")
    assert search.fit(X, X @ np.repeat([3, -3], 3)).best_estimator_.penalty.gamma == 2
    assert model.penalty.gamma == 3


@pytest.mark.parametrize("name", CASES)
def test_a_fit_leaves_no_state_in_the_penalty(name):
    """So a pickle of the last release, which has the constructor's attributes, has enough."""
    g = getattr(penalties, name)(**CASES[name][0])
    before = pickle.dumps(g)
    sadmm.solve(denoising(g))
    assert pickle.dumps(g) == before
    assert set(vars(g)) - {"_groups"} == set(CASES[name][0])


@pytest.mark.parametrize("name", CASES)
def test_a_subclass_may_use_any_private_name(name):
    kind, arguments = getattr(penalties, name), CASES[name][0]
    plain = kind(**arguments)
    taken = {*dir(plain), *dir(as_penalty(plain))} - {"_groups", "_abc_impl"}
    clashes = {name: "mine" for name in taken if name[0] == "_" and name[1] != "_"}
    g = type("Mine", (kind,), clashes)(**arguments)
    vars(g).update(clashes)
    assert g.value(Y) == plain.value(Y)
    assert_array_equal(g.prox(Y, 1.0), plain.prox(Y, 1.0))
    assert_array_equal(sadmm.solve(denoising(g)).x, sadmm.solve(denoising(plain)).x)


def test_a_subclass_is_solved_by_its_own_formulas():
    class Twice(penalties.L1):
        def value(self, y):
            return 2 * super().value(y)

        def prox(self, v, step):
            return super().prox(v, 2 * step)

    for g in Twice(0.05), penalties.Stack([Twice(0.05), penalties.L1(0.1)], [3, 3]):
        assert_allclose(sadmm.solve(denoising(g), tol=1e-10).x, soft(0.6), atol=1e-4)


def test_a_subclass_may_have_its_own_constructor():
    class Percent(penalties.L1):
        def __init__(self, *percents):
            self.weight = sum(percents) / 100

    assert_allclose(sadmm.solve(denoising(Percent(4, 6))).x, soft(0.6), atol=1e-6)
    model = sadmm.GeneralizedLasso(structures.Trend(0), alpha=1, penalty=Percent(4, 6))
    assert "Percent" in repr(model) + model._repr_html_()
    assert_allclose(
        clone(model).set_params(fit_intercept=False).fit(np.eye(6), Y).coef_, soft(0.6), atol=1e-6
    )


CHANGES = {
    "assigned": lambda g: setattr(g, "weight", 0.2),
    "in place": lambda g: g.weight.fill(0.2),
    "set_params": lambda g: g.set_params(weight=0.2),
}


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("place", ["alone", "stacked", "grouped", "bounded"])
def test_a_problem_follows_a_change_of_weight(change, place):
    g = penalties.GroupL2(0.1, groups=range(6)) if place == "grouped" else penalties.L1(0.1)
    whole = penalties.Stack([g], [6]) if place == "stacked" else g
    problem = denoising(whole, bounds=(-9, 9) if place == "bounded" else None)
    first = sadmm.solve(problem)
    CHANGES[change](g)
    assert_allclose(first.x, soft(0.6), atol=1e-5)
    assert first.gap < 1e-5
    assert_allclose(sadmm.solve(problem).x, soft(1.2), atol=1e-5)
    assert problem.objective(Y) == pytest.approx(0.2 * np.abs(Y).sum())
    assert whole.value(Y) == pytest.approx(0.2 * np.abs(Y).sum())
