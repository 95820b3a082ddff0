"""The incremental Newton method, which fits a linear model in one pass over its rows, or less.

The rows are read once, in batches ``B_k`` that grow geometrically. Each batch is replaced by its
second-order expansion at the point where it was read, and the next point minimises their sum::

    Q_k(x)  = Q_{k-1}(x) + f_k(x_k) + grad f_k(x_k)'(x - x_k) + |x - x_k|^2_{H_k} / 2
    x_{k+1} = argmin_x  Q_k(x) / (rows so far) + g(Ax - c)

After ``m`` rows, ``x_k`` is about ``sqrt(p / m)`` from the optimum, so the expansions err by far
less than the noise of the sample does. A whole pass ends about ``(p / n)^2`` above the optimum,
where a proximal Newton step on all the rows has only to confirm it.

The first batch is held in memory and solved to its own optimum, since an expansion at the start
would be a poor one. It also serves as a control variate: it is expanded at every ``x_k``, and what
its own expansions miss is added to the gradient of ``Q_k``. If a later batch finds its point worse
than the one before, that batch is left out. The method then starts again from the next batch, or,
if that is too large to hold, shortens its step.

The optimum of ``m`` rows lies about ``T (1/m - 1/n)`` above that of all ``n``, and the step from
``m`` to ``m'`` rows gains about ``T (1/m - 1/m')``. So the steps measure ``T``, and the error.

See Bertsekas (1996), "Incremental least squares methods and the extended Kalman filter", and
Rodomanov and Kropotov (2016), "A superlinearly-convergent proximal Newton-type method for the
optimization of finite sums".
"""

import math
from functools import partial

import numpy as np
import scipy.sparse as sp

from sadmm._linalg.dense import DenseQuadratic
from sadmm._linalg.quadratic import fill_zeros
from sadmm._problem.splitting import Point, Splitting
from sadmm._rows.portions import Portion
from sadmm._solver import plan
from sadmm._solver.analysis import Analysis
from sadmm._solver.driver import Driver, Setup
from sadmm._solver.history import Recorder
from sadmm._solver.outer.base import HandOver, Outcome, OuterMethod
from sadmm._solver.outer.proximal_newton import ProximalNewton
from sadmm._solver.parts.batches import FixedBatch
from sadmm._solver.parts.estimates import Estimate
from sadmm._solver.parts.newton_step import NewtonStep
from sadmm._solver.parts.steps import Forecast, Step
from sadmm._solver.plan import Budget, OnePass
from sadmm._solver.result import Status, Verdict
from sadmm._solver.routes import Route, take
from sadmm._solver.second_order import SecondOrderOracle
from sadmm._solver.settings.newton import INCREMENTAL
from sadmm._solver.stopping.rule import Stopping, threshold
from sadmm._solver.subproblem.assembly import subproblem_solver
from sadmm._solver.subproblem.feasibility import make_feasible
from sadmm._solver.subproblem.protocol import Solution
from sadmm._sums.derived import WithRidge
from sadmm._sums.linear.expansion import EVERYTHING, Expansion, expand
from sadmm._sums.linear.sum import LinearSum
from sadmm._sums.protocols import Restrictable
from sadmm._utils.numbers import SHIFT
from sadmm._utils.typing import Array


class _Model:
    """The sum of the batches' expansions, corrected by the remainder on the first batch."""

    def __init__(self, held: LinearSum, x: Array, weight: float) -> None:
        self._held = held
        self.expansion = self._control = self._of_held(x, weight)

    def add(self, new: Expansion) -> None:
        self.expansion = new.joined(self.expansion)
        if not self._held.is_quadratic:
            self._control = self._of_held(new.at, new.weight).joined(self._control)

    def restrain(self, surprise: Array, reach: Array) -> None:
        """Add curvature to each unknown whose own Newton step would leave the expansion's range.

        That happens when a rare column is first met. The ``surprise`` is the weighted change of the
        gradient. A step that would change a predictor by ``d`` is cut to ``log(1 + d)``, as in Sun
        and Tran-Dinh (2019), "Generalized self-concordant functions: a recipe for Newton-type
        methods".
        """
        own = self.expansion
        diagonal = own.hessian.diagonal()
        change = reach * np.abs(surprise) / (own.weight * fill_zeros(diagonal))
        far = np.flatnonzero(change > INCREMENTAL.most_change)
        own.hessian[far, far] *= change[far] / np.log1p(change[far])

    def estimate(self, x: Array) -> Estimate:
        here, control, rows = (
            self.expansion.moved(x),
            self._control.moved(x),
            self._held.everything(),
        )
        value, gradient = self._held.value_and_gradient(x, rows)  # They bring the ridge.
        gradient = here.gradient + (gradient - control.gradient)
        return Estimate(gradient, rows, here.value + (value - control.value))

    def _of_held(self, x: Array, weight: float) -> Expansion:
        return expand(self._held, x, x, EVERYTHING).expansion._replace(weight=weight)


class IncrementalNewton(OuterMethod):
    """Its state is in no checkpoint, so a run that has one takes another route."""

    def __init__(
        self, f: Restrictable, split: Splitting, oracle: SecondOrderOracle, tol: float,
        schedule: OnePass,
    ) -> None:  # fmt: skip
        super().__init__(split, oracle)
        self._f, self._tol, self._schedule = f, tol, schedule
        self._model: _Model | None = None
        self._start: Point | None = None
        self._is_lost = True
        """Whether the next batch is to be a first one."""
        self._read, self._damping = 0, INCREMENTAL.first_damping * (not f.is_quadratic)
        self._gains: list[float] = []
        """What each step has shown of ``T``, relative to the objective."""

    def begin(self, start: Point) -> Solution:
        return make_feasible(self._split, start)

    def advance(self, w: Point) -> Outcome:
        ends = self._schedule.ends
        if self.count == len(ends):
            self._f.check_rows()
            rows = max(self._f.curvature_rows(), self._schedule.proof_rows)
            self._f.expect_hessian(self._oracle.rng, rows)
            plan.stopping_test(self._f, self._split.g)
            raise HandOver(w, "It proves, or improves, the result of the first pass.")
        marks = self._read, ends[self.count], ends[0], ends[-1]
        start, stop, first, last = (own / self._f.n_samples for own in marks)
        portion = Portion(start, stop, first, last, self._schedule.is_scattered)
        self.count, self.batch_size = self.count + 1, ends[self.count] - self._read
        self._oracle.count(self.batch_size)
        step = self._first(w, portion) if self._is_lost else self._next(w, portion)
        self._read += self.batch_size
        error, end = self._error(), step.point
        verdict = Verdict()
        if status := self._status(error):
            self._say_estimated()
            verdict = Verdict(status, error if error < math.inf else None)
        step = Step(end, step.tau, None, Forecast(math.nan, 1.0, math.nan, math.nan))
        assert self._model is not None
        return Outcome(end, self._model.estimate(end.x), step, end, verdict=verdict)

    def conclude(self, w: Point) -> tuple[Point, Estimate]:
        if self._oracle.allowance < math.inf and (estimate := self.estimated(w)):
            return w, estimate
        self._f.check_rows()
        return super().conclude(w)

    def estimated(self, w: Point) -> Estimate | None:
        if self._model is None:
            return None
        self._say_estimated()
        return self._model.estimate(w.x)

    def remembering(self) -> dict[str, object]:
        return {}

    def _first(self, w: Point, portion: Portion) -> Step:
        held, weight = self._f.held(portion)
        self._peaks, start = held.centred_peaks(), self._start or w
        damping = INCREMENTAL.least_damping * (not held.is_quadratic) / held.n_samples
        damped = WithRidge(held, sp.diags_array(damping * self._peaks, format="csr"), start.x)
        split, oracle = self._split, SecondOrderOracle(damped, self._oracle.rng)
        problem, tol = Analysis(split, damped), INCREMENTAL.first_tol
        newton = ProximalNewton(problem, oracle, tol, FixedBatch(), explore=True)
        stopping, budget = (
            Stopping(damped, split, oracle, tol),
            Budget(INCREMENTAL.first_iterations),
        )
        setup = Setup({Route.PROXIMAL_NEWTON: newton}, stopping, budget)
        driver = Driver(setup, split, oracle, Recorder(None, verbose=False))
        if driver.run(start).status is Status.INTERRUPTED:
            raise KeyboardInterrupt
        end = self._last = driver.end
        self._model, self._start, self._is_lost = _Model(held, end.x, weight), start, False
        aim = threshold(held, min(self._tol or tol, tol)) / INCREMENTAL.extra_accuracy
        self._step = NewtonStep(held, split, aim, aim, partial(subproblem_solver, problem))
        return Step(end, float(np.sum((end.x - w.x) ** 2)))

    def _next(self, w: Point, portion: Portion) -> Step:
        assert self._model is not None
        new, rise, reach = expand(self._f, w.x, self._last.x, portion, self._hessian_share())
        old = self._model.expansion
        scale = abs(old.value - old.saturated) + self._split.reported_penalty(self._last)
        is_usual = new.value - new.saturated <= INCREMENTAL.most_surprise * scale
        is_usual &= rise <= INCREMENTAL.most_rise * scale
        if not (np.isfinite(new.hessian.sum()) and (is_usual or self._f.is_quadratic)):
            is_late = portion.stop > INCREMENTAL.late * portion.last
            entries = INCREMENTAL.growth * self.batch_size * w.x.size
            self._is_lost = not is_late and entries <= INCREMENTAL.first_entries
            if is_late:
                take(Route.REFUSED_BATCH, "Its loss was far above that of the rows before it.")
            self._damping = INCREMENTAL.more_damping * max(self._damping, 1)
            self._gains.append(math.inf)
            return Step(self._split.between(self._last, w, INCREMENTAL.shorter), 0.0)
        self._model.add(new)
        if not self._f.is_quadratic:
            self._model.restrain(new.weight * (new.gradient - old.moved(w.x).gradient), reach)
        unseen = self.batch_size * new.hessian.diagonal() * (self._f.families() >= 0)
        self._last, self._peaks = w, np.where(self._peaks > 0, self._peaks, unseen)
        rows, H = self._read + self.batch_size, self._model.expansion.hessian
        shift = self._damping / rows * self._peaks + SHIFT * fill_zeros(H.diagonal())
        G = DenseQuadratic(H, shift + self._f.ridge)
        step = self._step(w, self._model.estimate(w.x), G)
        least = min(self._damping, INCREMENTAL.least_damping)
        self._damping = max(self._damping / INCREMENTAL.decay, least)
        if new.weight and step.forecast:
            self._gains.append(step.forecast.error * self._read * rows / self.batch_size)
        if portion.stop == portion.last:  # The remainder has changed along the step.
            step.point = self._step(step.point, self._model.estimate(step.point.x), G).point
        return step

    def _hessian_share(self) -> float:
        """The Hessian of a batch needs enough rows for each unknown, and for its rarest column."""
        rows = max(self._schedule.curvature_rows, self._rows_for_rarest())
        return min(rows / self.batch_size, 1.0)

    def _rows_for_rarest(self) -> float:
        """A sample of so many rows represents every column. None does if one has been all zero."""
        assert self._model is not None
        is_column = self._f.families() >= 0
        diagonal = self._model.expansion.hessian.diagonal()[is_column]
        rarity = np.max(np.where(diagonal > 0, self._peaks[is_column] / diagonal, np.inf))
        return INCREMENTAL.rare_rows * float(rarity)

    def _error(self) -> float:
        """The estimated relative error, or infinity while too few steps have measured it."""
        recent, n = self._gains[-INCREMENTAL.pooled_steps :], self._f.n_samples
        if len(recent) < INCREMENTAL.least_steps:
            return math.inf
        return float(np.mean(recent)) * (1 / self._read - (1 - INCREMENTAL.own_error) / n)

    def _status(self, error: float) -> Status | None:
        is_fair = self._schedule.may_stop and self._read >= self._rows_for_rarest()
        if is_fair and error <= threshold(self._f, self._tol):
            return Status.CONVERGED
        is_over = self._schedule.is_all and self.count == len(self._schedule.ends)
        return Status.MAX_PASSES if is_over else None

    def _say_estimated(self) -> None:
        take(Route.SAMPLED_ESTIMATE, "{:,} of {:,} rows were read.", self._read, self._f.n_samples)
