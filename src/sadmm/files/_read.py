"""``read``: tells the formats apart by their content."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sadmm._container.atomic import PathLike
from sadmm._rows.parquet import ParquetFolder
from sadmm._utils.errors import InputError
from sadmm.files import _bytes, _grids
from sadmm.files._arrays import mat_arrays, npz_arrays, read_arrays
from sadmm.files._delimited import USUAL_DELIMITERS, delimited_table
from sadmm.files._excel import excel_table
from sadmm.files._large import is_large, is_parquet_folder, loaded, read_large
from sadmm.files._layout import Column, Dataset, Layout, Options
from sadmm.files._libsvm import looks_like_libsvm, read_libsvm
from sadmm.files._parquet import arrow_table, parquet_table
from sadmm.files._streamed import streamed_table
from sadmm.files._summaries import drop_summaries
from sadmm.files._tables import Interpreter
from sadmm.structures._factors.coding import Coding
from sadmm.structures._factors.scales import Levels


def read(
    path: PathLike,
    target: str | Sequence[str] | None = None,
    *,
    like: Any = None,
    features: str | None = None,
    ignore: Sequence[str] = (),
    keep: Sequence[str] = (),
    categorical: Sequence[str] = (),
    missing: str | None = None,
    header: bool | None = None,
    skip_rows: int | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    index_base: int | None = None,
    factors: bool = False,
    columns: Sequence[str] = (),
    skip_last: int | None = None,
    match_case: bool = False,
    exposure: str | None = None,
    offset: str | None = None,
    weights: str | None = None,
    groups: str | None = None,
    id: str | None = None,
    date_format: str | None = None,
) -> Dataset:
    """Read data from a LIBSVM, CSV, TSV, Excel, Parquet, .npz or .mat file.

    The format is recognised from the content, and the text formats may be compressed. A folder of
    Parquet files, a Zarr store or a .npy file stays on disk, and is read in chunks during a fit.
    Any setting that is not given is detected, and ``Dataset.notes`` lists what was guessed.

    Parameters
    ----------
    path : str or path-like
        The file or folder.
    target : str or sequence of str, default=None
        The column or columns to predict, each by its name or by its position from ``"1"``. In a
        file of arrays, the name of an array. By default, a name such as ``y`` or ``label``.
    like : estimator, Dataset or Layout, default=None
        Read the file in the same way as the training data of this fitted estimator or record, with
        the same columns, categories and fill values.
    features : str, default=None
        In a file of arrays, the name of the array that holds ``X``.
    ignore : sequence of str, default=()
        Columns to leave out.
    keep : sequence of str, default=()
        Columns to use even though they look like ids.
    categorical : sequence of str, default=()
        Columns to treat as categories even though they hold numbers.
    missing : {"fill", "drop"}, default=None
        Whether to fill an empty cell, with its column's median or commonest category, or to drop
        its row. By default an empty cell is an error.
    header : bool, default=None
        Whether the first row of the table holds names.
    skip_rows : int, default=None
        The number of rows above the table.
    delimiter : str, default=None
        The character between cells.
    decimal : {".", ","}, default=None
        The decimal mark.
    encoding : str, default=None
        The encoding of a text file, such as ``"cp1252"``.
    sheet : str, default=None
        The sheet of an Excel file. It is needed if several sheets hold tables.
    index_base : {0, 1}, default=None
        The number of the first feature in a LIBSVM file.
    factors : bool, default=False
        Keep the columns of a table as they are, empty cells included, for ``structures.Factors``.
        ``X`` is then an Arrow table.
    columns : sequence of str, default=()
        The only columns to use as features: names, patterns such as ``"nm_*"``, or ranges such as
        ``"900:1700"``.
    skip_last : int, default=None
        The number of rows at the end that are not data. If it is given, no other row is taken for
        a row of totals.
    match_case : bool, default=False
        Keep apart categories that differ only in case, or only as ``1.1`` and ``1.10`` do.
    exposure : str, default=None
        The column to which counts are proportional, such as years at risk.
    offset : str, default=None
        The column that holds a known part of the linear predictor.
    weights : str, default=None
        The column of sample weights.
    groups : str, default=None
        The column whose equal values keep rows in one fold of cross-validation.
    id : str, default=None
        The column that identifies rows.
    date_format : str, default=None
        With ``factors=True``, how dates are written, such as ``"%d/%m/%Y"``. It is needed where the
        day or the month could come first. A column that it does not fit is read as without it.

    Returns
    -------
    Dataset
        The features, the targets, the columns with other roles, and how they were read.

    Raises
    ------
    InputError
        If the file cannot be read or is ambiguous. The message names the flag of ``sadmm fit`` that
        settles the matter, and each such flag is a keyword here.

    Examples
    --------
    >>> from pathlib import Path
    >>> from sadmm import files
    >>> _ = Path("flats.csv").write_text("area;floor;rent\\n41,5;2;610\\n78;1;990\\n55,2;4;720\\n")
    >>> data = files.read("flats.csv", target="rent")
    >>> data.feature_names
    ['area', 'floor']
    >>> data.X[0].tolist(), data.y.tolist()
    ([41.5, 2.0], [610.0, 990.0, 720.0])
    """
    if (
        missing not in (None, "fill", "drop")
        or decimal not in (None, ".", ",")
        or index_base not in (None, 0, 1)
    ):
        raise InputError(
            'missing must be "fill" or "drop", decimal "." or ",", and index_base 0 or 1.'
        )
    ignore, keep, categorical, columns = (
        [names] if isinstance(names, str) else names
        for names in (ignore, keep, categorical, columns)
    )
    data = opened(path, Options.among(locals()), like)
    with _bytes.naming(path):
        return loaded(data)


def opened(path: PathLike, options: Options, like: Any = None) -> Dataset:
    """Like ``read``, except that if ``X`` stays on disk, then so do the other columns."""
    layout = None if like is None else layout_of(like)
    if layout and (own := layout.options.get("delimiter")) and own not in USUAL_DELIMITERS:
        options = replace(options, delimiter=options.delimiter or own)
    with _bytes.naming(path):
        notes, factors = list[str](), (layout or options).factors
        has_levels = layout and any(column.levels for column in layout.columns or ())
        if is_parquet_folder(Path(path)) and (factors or has_levels):
            folder = ParquetFolder(path)
            whole = arrow_table(folder.table(folder.names), layout)
            data = _interpret(whole, options, layout, notes)
        elif is_large(Path(path)):
            data = read_large(Path(path), options, layout)
        elif table := streamed_table(Path(path), options, layout, notes):
            data = _interpret(table, options, layout, notes)
        else:
            data = _read(_bytes.load(path), options, layout)
        if factors and not hasattr(data.X, "column_names"):
            raise InputError("factors need a table: CSV, Excel or Parquet.")
        if layout and data.X.shape[1] != layout.width:
            raise InputError(
                f"it has {data.X.shape[1]} features, but the model has {layout.width}."
            )
    return data


def layout_of(like: Any) -> Layout:
    """The layout of a model or data set. A fit in Python records only a width and perhaps names."""
    if isinstance(like, Layout):
        return like
    if layout := getattr(like, "layout", None) or getattr(like, "layout_", None):
        assert isinstance(layout, Layout)
        return layout
    if isinstance(coding := getattr(like, "structure_", None), Coding):
        return _layout_of_terms(coding)
    names = getattr(like, "feature_names_in_", None)
    columns = None if names is None else [Column(str(name)) for name in names]
    return Layout("arrays", like.n_features_in_, columns=columns)


def _layout_of_terms(coding: Coding) -> Layout:
    columns = {}
    for effect in coding.effects:
        scales: list[Any] = [*effect.scales] or [effect]  # A slope knows whether it takes dates.
        for name, scale in zip(effect.columns, scales, strict=True):
            levels = scale.labels if isinstance(scale, Levels) else [] if scale.dates else None
            columns[name] = Column(name, levels)
    options = {"factors": True, "dates": coding.date_formats or {}}
    return Layout("table", len(columns), columns=list(columns.values()), options=options)


def _read(content: bytes, options: Options, like: Layout | None) -> Dataset:
    notes: list[str] = []
    is_zip = content.startswith(_bytes.ZIP)
    if is_zip and all(name.endswith(".npy") for name in _bytes.zip_members(content)):
        return read_arrays(npz_arrays(content), options, like, notes)
    if content.startswith(_bytes.MATLAB):
        return read_arrays(mat_arrays(content), options, like, notes)
    if content.startswith(_bytes.PARQUET):
        return _interpret(parquet_table(content, like), options, like, notes)
    if is_zip or content.startswith(_bytes.OLD_EXCEL):
        return _interpret(excel_table(content, options, like, notes), options, like, notes)
    text, page = _bytes.decode(content, options.encoding, notes, like)
    only_labels = like is not None and like.kind == "libsvm" and not any(c in text for c in ",;")
    if options.delimiter is None and (looks_like_libsvm(text) or only_labels):
        if like and like.kind == "table":
            raise InputError(
                "it is a LIBSVM file, but the model reads tables by their column names."
            )
        return read_libsvm(text, options, like, notes)
    return _interpret(delimited_table(text, page, options, like, notes), options, like, notes)


def _interpret(
    table: _grids.Table, options: Options, like: Layout | None, notes: list[str]
) -> Dataset:
    drop_summaries(table, options.skip_last, notes)
    interpreter = Interpreter(table, options, like, notes)
    if like is None:
        return interpreter.learn()
    if like.columns is None:  # The model has no names, so columns go by place.
        columns = [Column(name) for name in like.feature_names]
        like = replace(like, columns=columns, options={"header": False})
    data = interpreter.follow(like)
    if not like.factors and np.isnan(data.X).any():
        raise InputError(
            "it has empty cells, and the model knows nothing to fill them with. "
            "Give --missing drop."
        )
    return data
