"""One Parquet file as a table in memory."""

import io

import numpy as np

from sadmm.files._bytes import parsing
from sadmm.files._grids import TEXT, Table
from sadmm.files._layout import tidy
from sadmm.files._limits import require_cells, require_unpackable


def parquet_table(content: bytes) -> Table:
    import pyarrow as pa
    import pyarrow.parquet as pq

    with parsing("Parquet"):
        file = pq.ParquetFile(io.BytesIO(content))
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        require_cells(cells := file.metadata.num_rows * file.metadata.num_columns)
        require_unpackable(max(cells, sum(g.total_byte_size for g in groups)), len(content))
        table, columns = file.read(), []
        for column in table.columns:
            if pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
                columns.append(column.cast(pa.float64(), safe=False).to_numpy())
            else:
                texts = [
                    "" if value is None else str(value).strip() for value in column.to_pylist()
                ]
                columns.append(np.array(texts, TEXT))
    return Table(
        [tidy(name) for name in table.column_names], columns, np.arange(1, table.num_rows + 1)
    )
