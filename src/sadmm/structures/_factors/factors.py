"""``Factors``, which chooses the term for each column of a table."""

import re
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from sadmm._rows.cluster.values import each, is_spread
from sadmm._rows.frames import Frame, as_frame
from sadmm._rows.series import Series
from sadmm._utils import dates
from sadmm._utils.labelling import Names
from sadmm._utils.typing import Matrix
from sadmm.structures._base import Structure, Weights, column_numbers
from sadmm.structures._factors.coding import Coding
from sadmm.structures._factors.terms import Adjacent, Nominal, Ordinal, Term

_FEW_LEVELS = 20  # A column with at most this many levels is never taken for an id.
_ID = re.compile(r"(?i:(.*[ _.-])?(id|index|key|uuid)|id[ _.-].*)|.*[a-z]I[Dd]|I[Dd][A-Za-z]{,6}")


class Factors(Structure):
    """Fuses the levels of the columns of a table, which the estimator then takes as it is.

    Each column is cut into levels, and each level gets a coefficient. The column's term says which
    differences between those coefficients are penalised. Missing values form a level of their own.
    ``Factors`` must be the whole structure of an estimator, and cannot be part of another.

    Parameters
    ----------
    terms : dict, default=None
        Maps the name of a column to ``Ordinal``, ``Nominal``, ``Adjacent`` or ``Linear``, a pair of
        names to ``Surface``, or a name to None, which leaves that column out. Any other column is
        ``Ordinal`` if it holds numbers, dates or ordered categories, and otherwise ``Nominal``.
        Text such as "31/01/2024" counts as dates, unless its term is one for named levels.
    balance : bool, default=True
        Whether to weight each difference by the sizes of its levels, so that one ``alpha`` suits
        every term. Otherwise each difference has the weight 1.

    References
    ----------
    - Gertheiss and Tutz (2010), "Sparse modeling of categorial explanatory variables", Annals of
      Applied Statistics 4(4).
    - Devriendt, Antonio, Reynkens and Verbelen (2021), "Sparse regression with multi-type
      regularized feature modeling", Insurance: Mathematics and Economics 96.

    Examples
    --------
    Four levels fuse into two pairs:

    >>> import numpy as np
    >>> from sadmm import GeneralizedLasso
    >>> from sadmm.structures import Factors
    >>> X, y = np.array([[1], [2], [3], [4]] * 5), np.array([0.0, 0.1, 2.0, 2.1] * 5)
    >>> GeneralizedLasso(Factors(), alpha=0.1).fit(X, y).predict(X[:4]).round(2)
    array([0.15, 0.15, 1.95, 1.95])
    """

    def __init__(
        self, terms: Mapping[Any, Term | None] | None = None, balance: bool = True
    ) -> None:
        if terms is not None and not isinstance(terms, Mapping):
            raise TypeError(f'terms must be a dict like {{"age": Ordinal()}}; got {terms!r}.')
        self.terms, self.balance = dict(terms or {}), balance
        for key, term in self.terms.items():
            if not isinstance(term, Term | None):
                raise TypeError(f"The term for {key!r} must be like Ordinal(); got {term!r}.")
            if term and term.arity != len(_names(key)):
                raise ValueError(
                    f"{type(term).__name__} takes {term.arity} column(s), but its key is {key!r}. "
                    'Give Surface a pair like ("long", "lat"), and any other term one name.'
                )

    def __repr__(self) -> str:
        arguments = [repr(self.terms)] * bool(self.terms) + ["balance=False"] * (not self.balance)
        return f"Factors({', '.join(arguments)})"

    def matrix(self, n_features: int) -> Matrix:
        raise ValueError(
            "Factors needs a table. Pass it to an estimator, as the whole of its structure."
        )

    def learn(self, X: Matrix, sample_weight: Weights = None, names: Names = None) -> Coding:
        frame = with_dates(self, X if is_spread(X) else as_frame(X), warn=False)
        is_ready = sample_weight is None or is_spread(sample_weight)
        weights: Any = sample_weight if is_ready else np.asarray(sample_weight, float)
        terms = terms_of(self, frame).items()
        effects = [term.learn(frame, list(key), weights, self.balance) for key, term in terms]
        zones = {name: series.zone for name, series in frame.columns.items() if series.zone}
        return Coding(effects, zones, {name: s.form for name, s in frame.columns.items() if s.form})


def with_dates(factors: Factors, frame: Any, warn: bool = True) -> Any:
    """The table with its text read as dates or durations, in the columns where it is plainly so."""
    named = {
        name
        for key, term in factors.terms.items()
        if term is None or isinstance(term, Nominal | Adjacent) or getattr(term, "levels", None)
        for name in _columns(key, frame.names)
    }
    forms = {}
    for name, series in frame.columns.items():
        if series.kind == "text" and name not in named and dates.look_like_dates(series.values):
            try:
                forms[name] = dates.read_times(series.values).form
            except dates.DateError as error:
                if warn and error.is_ambiguous:
                    warnings.warn(
                        f"Column {name!r} stays text, since {series.values[error.place]!r} could "
                        "have its day or its month first. Convert it to dates, or name a term.",
                        stacklevel=2,
                    )
    if not forms:
        return frame
    read = each(_read_as, frame, forms)
    return frame.like(read) if is_spread(frame) else read


def _read_as(frame: Frame, forms: dict[str, str]) -> Frame:
    columns = {name: frame.columns[name] for name in forms} if len(frame) else {}
    read = {name: s.as_times(forms[name]) for name, s in columns.items() if s.values.size}
    return frame.with_columns(read) if read else frame


def terms_of(factors: Factors, frame: Frame) -> dict[tuple[str, ...], Term]:
    """The term of each column or pair of columns that has one, in the order of the columns."""
    names = frame.names
    given = {_columns(key, names): term for key, term in factors.terms.items()}
    taken = {name for key in given for name in key}
    usual = {(name,): _usual(s) for name, s in frame.columns.items() if name not in taken}
    terms = sorted((given | usual).items(), key=lambda item: names.index(item[0][0]))
    if not any(term for _, term in terms):
        raise ValueError("Factors leaves every column out. Give at least one a term.")
    return {key: term for key, term in terms if term}


def left_out(factors: Factors) -> set[str]:
    """The names of the columns that no term uses, and that therefore need not be read."""
    named = {str(name) for key, term in factors.terms.items() if term for name in _names(key)}
    return {str(name) for key in factors.terms for name in _names(key)} - named


def refuse_ids(factors: Factors, frame: Frame) -> None:
    """Raise ValueError if a column seems to identify the rows.

    Call this on the whole table. In a fold, more levels have only one row, which would mislead it.
    """
    chosen = {_columns(key, frame.names) for key in factors.terms}
    for key, term in terms_of(factors, frame).items():
        series = frame.columns[key[0]]
        totals = series.totals()[:-1]
        levels, rows = np.count_nonzero(totals), totals.sum()
        if key in chosen:
            is_id = isinstance(term, Nominal) and levels == rows
        elif series.is_numeric:
            is_id = levels == rows and _numbers_the_rows(key[0], series)
        else:
            is_id = levels > rows / 2
        if is_id and levels > _FEW_LEVELS:
            raise ValueError(
                f"Column {key[0]!r} looks like an id: it has {levels:,} different values in "
                f"{rows:,} rows. Drop it, or leave it out with Factors({{{key[0]!r}: None}}). "
                "If it is no id, name a term for it."
            )


def _numbers_the_rows(name: str, series: Series) -> bool:
    """Whether a column holds whole numbers, and is named like an id or counts up from 0 or 1."""
    values = series.values
    if series.kind != "numbers" or not values.size or (values % 1).any():
        return False
    return bool(_ID.fullmatch(name) or (values[0] in (0, 1) and np.ptp(values) == values.size - 1))


def _usual(series: Series) -> Term:
    return Nominal() if series.kind == "text" or not series.values.size else Ordinal()


def _names(key: Any) -> tuple[Any, ...]:
    return key if isinstance(key, tuple) else (key,)


def _columns(key: Any, names: list[str]) -> tuple[str, ...]:
    return tuple(names[j] for j in column_numbers(map(str, _names(key)), names))
