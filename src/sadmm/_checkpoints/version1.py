"""Reads version 1, whose names were those of the solver's private attributes."""

from typing import Any

import numpy as np

from sadmm._checkpoints.digests import attributes_of, name_of, plain
from sadmm._checkpoints.file import Content
from sadmm._checkpoints.fingerprints import Fingerprint, differences, penalty_size
from sadmm._problem.splitting import Splitting
from sadmm._solver.memory import Memory, is_part
from sadmm._solver.outer.stochastic_admm import Parts
from sadmm._solver.parts.estimates import SPIDER, SVRG
from sadmm._utils.typing import Array

_AUTO = ["Auto", {"batch": None}]
_CHECKS = {"waited": "_waited", "error": "_error", "due": "_due"}
_EPOCH = {"calls": "_calls", "anchor": "_x", "anchor_gradient": "_v"}
_ITERATION = {
    "count": "count", "batch_size": "batch_size", "tau": "_tau", "error": "_error",
    "sigma2": "_sigma2",
}  # fmt: skip
_METRIC = {
    "faithful": "faithful", "most_rows": "_most_rows", "damping": "_damping", "error": "_error",
    "drift": "_drift", "shift": "_rounding", "recipe": "_recipe",
}  # fmt: skip
_ROWS = {"gradient": "_gradient_rows", "value": "_value_rows", "curvature": "_curvature_rows"}


def digest(value: Any) -> Any:
    """Version 1's digest, which holds only an object's name and its public attributes."""

    def of_object(thing: Any) -> Any:
        public = {k: v for k, v in attributes_of(thing).items() if not k.startswith("_")}
        return [name_of(thing), digest(public)]

    return plain(value, of_object)


def penalty(split: Splitting) -> Array:
    probe = np.cos(np.arange(penalty_size(split)))
    return np.ravel([split.g.prox(k * probe, 1.0) - k * probe for k in (1e-3, 1, 1e3)])


def renewed(saved: Fingerprint, first: Fingerprint, today: Fingerprint) -> Fingerprint:
    """Upgrade a saved fingerprint. ``first`` is this run's fingerprint as version 1 computed it.

    An entry that matches ``first``, or that version 1 lacked, gets today's value. Any other entry
    keeps its saved value, so that the difference is reported.
    """
    same = first.keys() - differences(first, saved)
    return today | {name: value for name, value in saved.items() if name not in same}


def run(content: Any, parts: Parts) -> Content:
    """The paper's parts keep all that they remembered. The default method's start afresh."""
    fingerprint, state = content["fingerprint"], content["state"]
    if fingerprint.get("method") == ["Continuing", {}]:  # As the estimators called it.
        fingerprint["method"] = _AUTO
    if not isinstance(state, dict):  # It is a search's, and its fingerprint will say so.
        return fingerprint, {}
    oracle, saved = state["_oracle"], state["_iteration"]["parts"]
    printed = {
        "estimate": _part(parts.estimate, saved["estimate"]),
        "batch_rule": _part(parts.batch, saved["batch"]),
        "metric": _renamed(saved["metric"], _METRIC),
        "stopping": _renamed(state["_stopping"], _CHECKS),
    }
    return fingerprint, {
        "points": {
            "current": state["_point"],
            "previous": state["_previous"],
            "finite": state["_sound"],
        },
        "watch": {"due": state["_look_at"], "ceiling": state["_ceiling"]},
        "iteration": _renamed(state["_iteration"]["own"], _ITERATION),
        "rows": _renamed(oracle["own"], _ROWS),
        "random": {"generator": oracle["rng"], "drawn": oracle["own"]["_drawn"]},
        "history": _history(state["_journal"]),
        "parts": {} if fingerprint["method"][0] == "Auto" else printed,
    }


def search(content: Any, settings: Any, scores_hold: bool) -> Content:
    """``settings`` is their ``digest``. Version 1 saw no more of a table than its type."""
    fingerprint, scores = content["fingerprint"], content["state"]
    saved = fingerprint["settings"] = _with_defaults(fingerprint.get("settings"))
    if saved != settings and _agree(saved, settings):
        fingerprint["settings"], scores_hold = settings, False
    return fingerprint, {"folds": [{"scores": fold} for fold in scores if scores_hold]}


def _with_defaults(saved: Any) -> Any:
    """A digest of settings, with the arguments that have been added since."""
    if isinstance(saved, dict):
        return {name: _with_defaults(value) for name, value in saved.items()}
    match saved:
        case ["Trend", dict(arguments)]:
            return ["Trend", {"positions": None} | arguments]
        case list():
            return list(map(_with_defaults, saved))
    return saved


def _agree(saved: Any, ours: Any) -> bool:
    if saved in (["DataFrame", {}], ["Series", {}]):
        return True
    if isinstance(saved, dict) and isinstance(ours, dict) and saved.keys() == ours.keys():
        return all(_agree(saved[key], ours[key]) for key in saved)
    if isinstance(saved, list) and isinstance(ours, list) and len(saved) == len(ours):
        return all(map(_agree, saved, ours))
    return bool(saved == ours)


def _part(part: object, saved: dict[str, Any]) -> Memory:
    """Every attribute of a part was stored, and a user's may have held other parts."""
    epoch = _EPOCH if isinstance(part, SVRG | SPIDER) else {}
    others = {
        name: _part(inner, value) if is_part(inner := getattr(part, name, None)) else value
        for name, value in saved.items()
        if name not in epoch.values()
    }
    return _renamed(saved, epoch) | {"attributes": others}


def _history(journal: dict[str, Any]) -> Memory:
    own, steps = journal["own"], journal["steps"].reshape(-1, 4)
    columns = dict(zip(("passes", "time", "batch_size", "step"), steps.T, strict=True))
    return columns | {
        "objective": _column(own["_objectives"], len(steps)),
        "error": _column(own["_errors"], len(steps)),
        "first_error": own["_first_error"],
        "seconds": journal["time"],
    }


def _column(known: dict[int, float], size: int) -> Array:
    column = np.full(size, np.nan)
    column[list(known)] = list(known.values())
    return column


def _renamed(saved: dict[str, Any], names: dict[str, str]) -> Memory:
    return {new: saved[old] for new, old in names.items() if old in saved}
