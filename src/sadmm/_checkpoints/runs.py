"""The checkpoint of one run of the solver."""

from typing import Any

from sadmm._checkpoints import version1
from sadmm._checkpoints.file import Checkpoint, Content, is_known
from sadmm._checkpoints.fingerprints import Fingerprint, constraint_digest
from sadmm._container.atomic import PathLike
from sadmm._problem.splitting import Splitting
from sadmm._solver.analysis import Analysis
from sadmm._solver.driver import Setup
from sadmm._solver.outer.proximal_newton import ProximalNewton
from sadmm._solver.outer.stochastic_admm import StochasticADMM
from sadmm._solver.parts.batches import FixedBatch
from sadmm._solver.routes import Plan, PlanLog
from sadmm._solver.second_order import SecondOrderOracle
from sadmm._sums.protocols import Sum

CACHE_EDITION = 1
"""Raise this when an entry of the cache keeps its name and changes its meaning. Caches of another
edition are dropped, as are those whose names differ. The format's version stays as it is."""


class RunCheckpoint(Checkpoint):
    def __init__(
        self, path: PathLike, fingerprint: Fingerprint, f: Sum, split: Splitting, method: object,
        oracle: SecondOrderOracle, setup: Setup, log: PlanLog,
    ) -> None:  # fmt: skip
        *_, last = setup.methods.values()
        if not isinstance(last, StochasticADMM):  # Version 1 knew only proximal Newton.
            last = ProximalNewton(Analysis(split, f), oracle, 0.0, FixedBatch())
        self._log, self._split = log, split

        def upgrade(_: int, content: Any) -> Content:
            saved, record = version1.run(content, last.parts)
            first = {"method": version1.digest(method), "penalty": version1.penalty(split)}
            first |= f.first_fingerprint() or {}
            return version1.renewed(saved, first, fingerprint), record

        super().__init__(path, fingerprint, upgrade, {"everything": oracle.everything})

    def load(self) -> dict[str, Any] | None:
        if (record := self.load_reconciled(self._reconcile)) is None:
            return None
        cache = record.get("cache") or {}
        self._log.steps[:0] = Plan(cache.get("plan", ()))
        usable = cache.get("edition") == CACHE_EDITION and is_known(cache)
        return record | {"cache": cache if usable else None}

    def _reconcile(self, ours: Fingerprint, saved: Fingerprint) -> None:
        """Earlier releases read every operator into a matrix, and stored the digest of that."""
        if not self._split.A.has_entries and isinstance(saved.get("constraint"), list):
            ours["constraint"] = constraint_digest(self._split)

    def save(self, record: dict[str, Any]) -> None:
        own = {"edition": CACHE_EDITION, "plan": [list(step) for step in Plan(self._log.steps)]}
        super().save(record | {"cache": record["cache"] | own})
