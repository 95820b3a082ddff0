"""``save`` and ``load``. Objects are stored as a public name and constructor arguments."""

import inspect
from collections.abc import Callable
from functools import cache
from typing import Any

from sklearn import model_selection
from sklearn.utils.validation import check_is_fitted

from sadmm import losses, methods, parts, penalties, structures
from sadmm._container import archive
from sadmm._container.atomic import PathLike
from sadmm._estimators.cv import GeneralizedLassoClassifierCV, GeneralizedLassoCV
from sadmm._estimators.measures import Measures
from sadmm._estimators.models import GeneralizedLasso, GeneralizedLassoClassifier
from sadmm._estimators.stream import FittedRows, Stream
from sadmm._signals.trend_filter import TrendFilter
from sadmm._solver.result import Deferred, History, Result, Status, deferred_gap_of
from sadmm._solver.routes import Plan
from sadmm._sums.linear.expansion import Expansion
from sadmm.files import Column, Layout
from sadmm.files._parquet import AS_TEXT
from sadmm.structures._base import Given
from sadmm.structures._factors.coding import Coding
from sadmm.structures._factors.effects import Effect
from sadmm.structures._factors.scales import Bins, Levels

VERSION = 3

_ESTIMATORS = (
    GeneralizedLasso,
    GeneralizedLassoClassifier,
    GeneralizedLassoCV,
    GeneralizedLassoClassifierCV,
    TrendFilter,
)
_FITTED = (
    "coef_", "intercept_", "classes_", "n_features_in_", "feature_names_in_", "structure_",
    "n_iter_", "result_", "alpha_", "alphas_", "cv_scores_", "layout_",
    "knots_", "positions_", "weight_", "loss_", "standard_coef_", "l1_ratio_",
)  # fmt: skip
#: What a structure or an estimator kept of a labelled table. No constructor takes it.
_LABELS = "_column_labels"
_SPLITTERS = (
    "KFold", "StratifiedKFold", "GroupKFold", "StratifiedGroupKFold", "ShuffleSplit", "LeaveOneOut",
    "StratifiedShuffleSplit", "GroupShuffleSplit", "TimeSeriesSplit", "LeaveOneGroupOut",
    "PredefinedSplit",
)  # fmt: skip


def save(model: Any, path: PathLike) -> None:
    """Write a fitted estimator to a file, without pickle.

    The file is a zip archive of JSON and NumPy arrays, which every later release can open. It is
    written beside ``path`` and then renamed, so a failure leaves any earlier file whole.

    Parameters
    ----------
    model : estimator
        A fitted ``GeneralizedLasso``, ``GeneralizedLassoClassifier``, ``GeneralizedLassoCV``,
        ``GeneralizedLassoClassifierCV`` or ``TrendFilter``.
    path : str or path-like
        The file to write. An existing file is replaced.

    Raises
    ------
    TypeError
        If ``model`` is of any other class, including a subclass, or if one of its settings is an
        object that only pickle could store, such as your own loss.
    sklearn.exceptions.NotFittedError
        If ``model`` has not been fitted.

    See Also
    --------
    load : Reads the file.

    Examples
    --------
    >>> import numpy as np
    >>> import sadmm
    >>> model = sadmm.GeneralizedLasso(alpha=0.01).fit(np.eye(4), [0, 0, 1, 1])
    >>> sadmm.save(model, "steps.sadmm")
    >>> np.array_equal(sadmm.load("steps.sadmm").coef_, model.coef_)
    True
    """
    if type(model) not in _ESTIMATORS:
        raise TypeError(f"save takes one of sadmm's estimators; got {model!r}.")
    check_is_fitted(model)
    fitted = {name: getattr(model, name) for name in _FITTED if hasattr(model, name)}
    if measures := vars(model).get("_measures"):
        fitted["measures"] = measures._asdict() | {"df": measures.df()}
    if isinstance(stream := vars(model).get("_earlier"), Stream):
        expansions = [own._asdict() for own in stream.expansions]
        fitted["stream"] = {"model": stream.model, "expansions": expansions}
    archive.write(path, "model", VERSION, {"estimator": model, "fitted": fitted}, describe)


def load(path: PathLike) -> Any:
    """Read an estimator that ``save`` or ``sadmm fit`` wrote. No code in the file is run.

    Parameters
    ----------
    path : str or path-like
        The file, which may come from this release or from any earlier one.

    Returns
    -------
    estimator
        The fitted estimator, with its settings and its ``result_``. If the file is of format
        version 1 or 2, ``result_.plan`` is empty.

    Raises
    ------
    sadmm.files.InputError
        If the file is not a model, is damaged, or was written in a newer format.
    OSError
        If the file cannot be opened.

    See Also
    --------
    save : Writes the file.
    """
    version, content = archive.read(path, "model", VERSION, build)
    model, fitted = content["estimator"], content["fitted"]
    for name in set(_FITTED) & set(fitted):
        setattr(model, name, fitted[name])
    if stream := fitted.get("stream"):
        expansions = [Expansion(**own) for own in stream["expansions"]]
        vars(model)["_earlier"] = Stream(stream["model"], expansions)
    elif isinstance(model, GeneralizedLasso | GeneralizedLassoClassifier):
        model.__dict__["_earlier"] = FittedRows()  # A file holds no rows.
    if version < 3 and "layout_" in fitted:
        model.layout_.options[AS_TEXT] = True
    if measures := fitted.get("measures"):  # Version 1 has none.
        vars(model)["_measures"] = Measures(**measures | {"df": Deferred(value=measures["df"])})
    return model


@cache
def _classes() -> dict[str, Callable[..., Any]]:
    """The only classes that a file may name, by their names."""
    modules = losses, methods, penalties, structures
    public = {name: getattr(module, name) for module in modules for name in module.__all__}
    fitted = Given, Coding, Effect, Bins, Levels, History, Layout, Column
    estimates = parts.FullGradient, parts.MiniBatch, parts.SVRG, parts.SPIDER, parts.SAGA
    others = (
        parts.ZerothOrder,
        *_ESTIMATORS,
        *fitted,
        *estimates,
        parts.AdaptiveBatch,
        parts.FixedBatch,
    )
    splitters = {name: getattr(model_selection, name) for name in _SPLITTERS}
    return public | splitters | {kind.__name__: kind for kind in others}


def describe(value: Any) -> tuple[str, dict[str, Any]]:
    name = type(value).__name__
    if isinstance(value, Result):
        fields = {key: getattr(value, key) for key in vars(value) if key != "_gap"}
        gap, plan = deferred_gap_of(value).unless_costly(), [list(step) for step in value.plan]
        return "Result", fields | {"gap": gap, "plan": plan}
    if isinstance(value, slice | range):
        return name, {"limits": [value.start, value.stop, value.step]}
    if hasattr(value, "adjacency"):
        return describe(structures.Graph.from_networkx(value))
    if _classes().get(name) is not type(value):
        raise TypeError(
            f"{value!r} cannot be stored without pickle. Replace that setting with a built-in one "
            "(set_params leaves the fit as it is), or use joblib.dump."
        )
    keys = list(inspect.signature(type(value)).parameters)
    keys += [_LABELS] if getattr(value, _LABELS, None) else []
    return name, {key: getattr(value, key) for key in keys}


def build(name: str, arguments: dict[str, Any]) -> Any:
    if name == "Result":
        gap = Deferred(value=arguments.pop("gap"))
        plan = Plan(arguments.pop("plan", ()))  # Versions 1 and 2 have none.
        return Result(status=Status(arguments.pop("status")), _gap=gap, plan=plan, **arguments)
    if name in ("slice", "range"):
        return (slice if name == "slice" else range)(*arguments["limits"])
    labels = arguments.pop(_LABELS, None)
    value = _classes()[name](**arguments)
    if labels:
        setattr(value, _LABELS, labels)
    return value
