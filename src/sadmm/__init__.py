"""Models with structured coefficients, fitted by stochastic ADMM with adaptive batch sizes."""

import gc as _gc
import sys as _sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sadmm import files, losses, methods, parts, penalties, plots, structures, theory
    from sadmm._estimators.cv import GeneralizedLassoClassifierCV, GeneralizedLassoCV
    from sadmm._estimators.models import GeneralizedLasso, GeneralizedLassoClassifier
    from sadmm._estimators.path import Path, regularization_path
    from sadmm._model_file import load, save
    from sadmm._problem.problem import Problem
    from sadmm._run.solve import solve
    from sadmm._signals.denoise import denoise
    from sadmm._signals.trend_filter import TrendFilter
    from sadmm._solver.result import History, Result, State, Status
    from sadmm._sums.expectation import Expectation
    from sadmm._sums.finite_sum import FiniteSum
    from sadmm._sums.linear.loss import LinearLoss
    from sadmm._sums.operator.loss import OperatorLoss

__all__ = [
    "Expectation",
    "FiniteSum",
    "GeneralizedLasso",
    "GeneralizedLassoCV",
    "GeneralizedLassoClassifier",
    "GeneralizedLassoClassifierCV",
    "History",
    "LinearLoss",
    "OperatorLoss",
    "Path",
    "Problem",
    "Result",
    "State",
    "Status",
    "TrendFilter",
    "denoise",
    "files",
    "load",
    "losses",
    "methods",
    "parts",
    "penalties",
    "plots",
    "regularization_path",
    "save",
    "solve",
    "structures",
    "theory",
]

# Names load on first use, so that the command line starts without NumPy or scikit-learn.
_HOMES = {
    "_sums.operator.loss": ("OperatorLoss",),
    "_model_file": ("load", "save"),
    "_estimators.cv": ("GeneralizedLassoCV", "GeneralizedLassoClassifierCV"),
    "_estimators.path": ("Path", "regularization_path"),
    "_estimators.models": ("GeneralizedLasso", "GeneralizedLassoClassifier"),
    "_sums.expectation": ("Expectation",),
    "_sums.finite_sum": ("FiniteSum",),
    "_sums.linear.loss": ("LinearLoss",),
    "_problem.problem": ("Problem",),
    "_signals.denoise": ("denoise",),
    "_signals.trend_filter": ("TrendFilter",),
    "_run.solve": ("solve",),
    "_solver.result": ("History", "Result", "State", "Status"),
}


def _load(module: str) -> Any:
    """Importing makes next to no garbage, and looking for it would take a fifth of the time."""
    if (name := f"{__name__}.{module}") in _sys.modules:
        return import_module(name)  # It waits if another thread is still importing.
    was_collecting = _gc.isenabled()
    _gc.disable()
    try:
        return import_module(name)
    finally:
        if not _gc.get_freeze_count():  # Or else the program has frozen objects of its own.
            _gc.freeze()
            _gc.unfreeze()  # All are now old, and the next collections pass them by.
        if was_collecting:
            _gc.enable()


if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name == "__version__":
            return import_module("importlib.metadata").version(__name__)
        for home, names in _HOMES.items():
            if name in names:
                return getattr(_load(home), name)
        if name in (*__all__, "torch"):
            return _load(name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
