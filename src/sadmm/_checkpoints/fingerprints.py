"""What tells one run from another. A checkpoint is refused if any of it differs."""

from numbers import Integral
from typing import Any

import numpy as np

from sadmm._checkpoints.digests import digest
from sadmm._problem.splitting import GeneralSplitting, Splitting
from sadmm._sums.protocols import Sum
from sadmm._utils.typing import Array, Seed
from sadmm.penalties._known import KnownPenalty

Fingerprint = dict[str, Any]

_OTHER_MACHINE = 1e-11  # How differently another machine may round a number that was measured.
_SINGLE = 1e-3  # The same for a deep computation in single precision, beside its usual result.
_PROBED_PARTS = 64
_PROBE_POWERS = range(-20, 41)  # Of 2. Checkpoints hold the results.


def run_fingerprint(
    f: Sum, split: Splitting, method: object, tol: float, start: Array, seed: Seed
) -> Fingerprint:
    if not isinstance(seed, Integral):
        raise ValueError(
            "A checkpoint needs an integer random_state, so that the run can be resumed."
        )
    return f.fingerprint() | {
        "penalty": penalty_fingerprint(split.g, penalty_size(split)),
        "constraint": constraint_digest(split) if split.A.has_entries else _probed(split),
        "method": digest(method),
        "tol": tol,
        "start": start,
        "random_state": int(seed),
    }


def constraint_digest(split: Splitting) -> Any:
    B = split.B.sparse if isinstance(split, GeneralSplitting) else None
    return digest([split.A.sparse, split.c, B])


def _probed(split: Splitting) -> Array:
    """Sums over parts of ``Ax - c`` for a fixed ``x``, which stand for an operator's entries."""
    z = split.A.dot(np.sin(np.arange(split.A.shape[1]) ** 2.0)) - split.c
    parts = np.array_split(z * np.cos(np.arange(z.size)), _PROBED_PARTS)
    return np.array([part.sum() for part in parts], np.float32)


def differences(ours: Fingerprint, saved: Fingerprint) -> list[str]:
    return [name for name, value in ours.items() if not _same(value, saved.get(name))]


def penalty_fingerprint(g: KnownPenalty, size: int) -> Array:
    """Its value, and how far its prox moves a point, at points of every size and both signs."""
    places = np.arange(size)
    probe, shares = (places * 611 % 1024 - 511.5) / 512, 1 + places % 61 / 64  # Exact anywhere.

    def at(point: Array) -> tuple[float, float]:
        return float(np.abs(g.prox(point, 1.0) - point) @ shares), g.value(point)

    with np.errstate(all="ignore"):
        return np.ravel([at((-2.0) ** power * probe) for power in _PROBE_POWERS])


def penalty_size(split: Splitting) -> int:
    return int(split.B.sparse.shape[1] if isinstance(split, GeneralSplitting) else split.c.size)


def _same(ours: Any, saved: Any) -> bool:
    if not isinstance(ours, np.ndarray):
        return bool(ours == saved)
    if np.shape(saved) != ours.shape:
        return False
    if ours.dtype == np.float32:
        return np.allclose(ours, saved, _SINGLE, _SINGLE * np.abs(ours).mean(), equal_nan=True)
    return np.allclose(ours, saved, _OTHER_MACHINE, 0, equal_nan=True)
