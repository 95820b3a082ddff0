"""``sadmm.theory`` against the paper's formulas, and the lemmas against runs."""

import dataclasses
import math

import numpy as np
import pytest
from oracles import LOSSES, Recorder, data, differences

import sadmm
from sadmm import methods, penalties, theory

STACKED = np.vstack([differences(4), np.eye(4)])


def build(rng, loss="sigmoid", A=STACKED, n=300, **settings):
    f = sadmm.LinearLoss(*data(rng, loss, n, 4), LOSSES[loss], **settings)
    problem = sadmm.Problem(f, penalties.L1(0.01), A)
    return problem, theory.constants(problem)


@pytest.mark.parametrize("loss", ["logistic", "sigmoid"])
def test_constants_bound_what_they_claim(rng, loss):
    problem, c = build(rng, loss, sample_weight=rng.random(300))
    assert (c.A_min, c.A_max) == pytest.approx(np.linalg.eigvalsh(STACKED.T @ STACKED)[[0, -1]])
    assert all(assumption.holds for assumption in c.assumptions)
    ratios = []
    for scale in [0.01, 0.3, 1, 10] * 4:
        x, u = scale * rng.standard_normal((2, 4))
        at_x, at_u = (
            np.array([problem.f.gradient(p, np.r_[i]) for i in range(300)]) for p in (x, u)
        )
        ratios.append(np.linalg.norm((at_x - at_u).mean(0)) / np.linalg.norm(x - u))
        assert np.mean(np.sum((at_x - at_u) ** 2, 1)) <= c.row_L**2 * np.sum((x - u) ** 2)
        assert at_x.var(axis=0).sum() <= c.sigma2
        assert np.linalg.norm(at_x.mean(0)) <= c.mu
    assert 0.2 * c.L < max(ratios) <= c.L


def test_a_users_f_is_estimated_and_marked_unchecked(rng):
    problem, exact = build(rng, "squared")
    c = theory.constants(sadmm.Problem(Recorder(problem.f), problem.g, STACKED))
    assert pytest.approx(exact.L, rel=0.25) == c.L
    assert c.assumptions[1].holds is None
    assert theory.constants(problem, L=7, sigma2=2).row_L == 7


@pytest.mark.parametrize(
    ("settings", "failed"),
    [
        ({"A": differences(4)}, "3"),
        ({"l2": 0.1}, "5"),
        ({"loss": "squared"}, "15"),
        ({"loss": "poisson"}, "125"),
    ],
)
def test_failed_assumptions_are_named(rng, settings, failed):
    assert "".join(text.split()[1] for text in build(rng, **settings)[1].failures) == failed


def test_conditions_equal_the_printed_formulas(rng):
    _, c = build(rng)
    beta, eta, c_tau, b, T, s = 30.0, 0.7, 2.0, 9, 3, c.A_min
    G = (beta * eta * c.A_max + 1) * np.eye(4) - beta * eta * STACKED.T @ STACKED
    low, high = np.linalg.eigvalsh(G)[[0, -1]]
    assert theory.metric_spectrum(c, "linearized", beta, eta) == pytest.approx((low, high))
    assert theory.metric_spectrum(c, G, beta, eta) == pytest.approx((low, high))

    def rho(L):
        gains = low / eta + beta * s / 2 - (L + 1) / 2 - 1 / (2 * c_tau)
        return gains - (10 * high**2 / eta**2 + 10 / c_tau + 5 * L**2) / (beta * s)

    L, delta = c.row_L, 0
    for _ in range(T):
        delta = L**2 / b + 10 * L**2 / (b * beta * s) + (1 + 1 / T) * delta
    chi = rho(L) - 5 * L**2 / (b * beta * s) - T * L**2 / (2 * b) - 10 * T * L**2 / (b * beta * s)
    common, epochs = (
        {"beta": beta, "eta": eta, "c_tau": c_tau},
        {"batch_size": b, "epoch_length": T},
    )
    for method, expected in (
        (methods.AbsSADMM(**common), rho(c.L)),
        (methods.AbsSVRGADMM(**common, **epochs), rho(L) - (1 + T) * delta),
        (methods.AbsSPIDERADMM(**common, **epochs), chi),
    ):
        verdict = theory.condition(c, method)
        assert verdict.value == pytest.approx(expected, rel=1e-12)
        assert "cond(A'A)" in str(verdict)


@pytest.mark.parametrize(
    ("metric", "A"),
    [
        ("identity", STACKED),
        (np.diag([1.0, 2, 3, 4]), STACKED),
        ("linearized", np.diag([1, 1, 1, 1.05])),
    ],
)
def test_the_remarks_region_ends_where_rho_changes_sign(rng, metric, A):
    _, c = build(rng, A=A)
    beta = 2 * theory.least_beta(c)
    eta = theory.least_eta(c, beta, metric=metric)
    for factor in (0.99, 1.01, 100):
        method = methods.AbsSADMM(beta=beta, eta=factor * eta, c_tau=1, metric=metric)
        assert theory.condition(c, method).holds == (factor > 1)
    assert theory.least_eta(c, 1.001 * theory.least_beta(c)) > 0
    with pytest.raises(theory.NotAdmissible, match="too small"):
        theory.least_eta(c, 0.999 * theory.least_beta(c))


@pytest.mark.parametrize("conditioning", [1.2, 1.25])
def test_the_limit_on_conditioning_agrees_with_a_grid_search(rng, conditioning):
    _, c = build(rng, A=np.diag([1, 1, 1, conditioning**0.5]))
    grid = np.logspace(-3, 6, 28)
    found = any(
        theory.condition(c, methods.AbsSADMM(beta=beta, eta=eta, c_tau=1e3)).holds
        for beta in grid
        for eta in grid
    )
    assert found == (conditioning < 1.2236)


@pytest.mark.parametrize("make", [theory.theorem1, theory.corollary1, theory.corollary2])
@pytest.mark.parametrize(
    ("metric", "A"), [("identity", STACKED), ("linearized", np.diag([1, 1, 1, 1.05]))]
)
def test_ready_methods_are_admissible_and_keep_their_promise(rng, make, metric, A):
    problem, c = build(rng, A=A)
    method = make(c, eps=1e-3, metric=metric)
    assert theory.condition(c, method).holds
    promise = theory.bounds(c, method)
    assert promise.floor < 1e-3
    assert promise.rate / promise.iterations + promise.floor <= 1e-3
    result = sadmm.solve(problem, method, tol=0, max_iter=3000)
    assert result.stationarity <= 1e-3
    assert promise.iterations >= 3000
    assert (
        result.history.passes[-1] * c.n / 3000 <= 1.05 * promise.gradient_calls / promise.iterations
    )


@pytest.mark.parametrize("make", [theory.theorem1, theory.corollary1, theory.corollary2])
def test_an_impossible_request_says_why(rng, make):
    with pytest.raises(theory.NotAdmissible, match="full column rank"):
        make(build(rng, A=differences(4))[1], 1e-3)
    with pytest.raises(theory.NotAdmissible, match=r"cond\(A'A\)"):
        make(build(rng)[1], 1e-3, metric="linearized")
    with pytest.raises(theory.NotAdmissible, match="Assumption 2"):
        make(build(rng, "poisson")[1], 1e-3)
    _, c = build(rng, l2=0.1)
    with pytest.raises(theory.NotAdmissible, match="merit_drop"):
        theory.bounds(c, make(c, 1e-3))
    assert theory.bounds(c, make(c, 1e-3), merit_drop=1).iterations < math.inf


def expected_run(problem, c, method, K, seeds):
    """The mean merit and the mean squared steps."""
    merits, steps = [], []
    for seed in range(seeds):
        states = []
        result = sadmm.solve(
            problem, method, tol=0, max_iter=K, callback=states.append, random_state=seed
        )
        merits.append(theory.merit(problem, c, method, states))
        steps.append(result.history.step)
    return np.mean(merits, axis=0), np.mean(steps, axis=0), result.history.batch_size


@pytest.mark.parametrize("cap", [400, 10**9])
def test_the_merit_function_falls_as_the_lemma_says(rng, cap):
    problem, c = build(rng, n=1000)
    method = dataclasses.replace(theory.theorem1(c, 1e-3), c_eps=cap * 1e-3 / c.sigma2)
    phi, steps, sizes = expected_run(problem, c, method, K=40, seeds=30 if cap < 1000 else 1)
    rho = theory.condition(c, method).value
    noise = (1 / 2 + 10 / (method.beta * c.A_min)) * method.eps / method.c_eps
    assert sizes.max() == min(cap, 1000)
    # From k = 1: the proof needs one x-step before it can bound the multiplier.
    assert (np.diff(phi)[1:] <= -rho * steps[1:] + noise).all()
    assert (np.diff(phi)[1:] < 0).all()


@pytest.mark.parametrize("make", [theory.corollary1, theory.corollary2])
def test_the_variance_reduced_merit_functions_fall_on_average(rng, make):
    problem, c = build(rng)
    method = make(c, 1e-3)
    phi, steps, _ = expected_run(problem, c, method, K=3 * method.epoch_length, seeds=10)
    noise = (1 / 2 + 10 / (method.beta * c.A_min)) * 2 * method.eps / method.c_eps
    assert (
        theory.condition(c, method).value * steps.mean() <= (phi[0] - phi[-1]) / len(steps) + noise
    )
    assert phi[-1] < phi[0]
