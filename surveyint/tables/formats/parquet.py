"""Parquet files, whose columns already have their types."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from surveyint.errors import InputError, listing
from surveyint.tables.formats.cells import tidy, tidy_column
from surveyint.tables.formats.frames import choose
from surveyint.tables.formats.identify import PARQUET, damaged
from surveyint.tables.formats.missing import Missing


def read_parquet(
    path: Path, *, name: str, columns: Sequence[str] | None, missing: Missing | None
) -> pd.DataFrame:
    """The chosen columns. A named pandas index is read as a column like any other."""
    try:
        with pq.ParquetFile(path) as file:
            stored = stored_names(file.schema_arrow.names, name)
            wanted, codes = choose(stored, columns, missing, name=name)
            table = file.read([stored[label] for label in wanted])
    except (pa.ArrowException, OSError) as error:
        raise damaged(name, PARQUET, error) from None
    frame = pd.DataFrame({label: to_series(table[stored[label]]) for label in wanted})
    for label in codes.keys() & set(wanted):
        frame[label] = codes[label].blank_out(frame[label])
    return frame


def stored_names(names: list[str], name: str) -> dict[str, str]:
    """Each trimmed column name, with its spelling in the file."""
    names = [label for label in names if not label.startswith("__index_level_")]
    if repeated := [label for label, count in Counter(map(tidy, names)).items() if count > 1]:
        raise InputError(
            f'"{name}" has more than one column called {listing(repeated)}. '
            "Give each column its own name."
        )
    return {tidy(label): label for label in names}


def to_series(column: pa.ChunkedArray) -> pd.Series:
    """A column with the dtype that the same values would get from a CSV file."""
    nullable: dict[pa.DataType, object] = {}
    if pa.types.is_string(column.type) or pa.types.is_large_string(column.type):
        column = tidy_column(column)
        column = pc.if_else(pc.equal(column, ""), None, column)
    elif pa.types.is_decimal(column.type):
        # Arrow's direct cast can miss the nearest float; the one from text cannot.
        column = column.cast(pa.string()).cast(pa.float64())
    elif pa.types.is_null(column.type):
        column = column.cast(pa.float64())
    elif column.null_count:
        nullable[pa.bool_()] = pd.BooleanDtype()
        if column.type == pa.int64() and (pc.max(pc.abs(column)).as_py() or 0) >= 2**53:
            nullable[pa.int64()] = pd.Int64Dtype()
    series: pd.Series = column.to_pandas(types_mapper=nullable.get)
    return series
