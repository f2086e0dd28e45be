"""Reads Parquet. pandas stores an index as one more column, so dates are found there too."""

import json
import re
from typing import Any

from streamrisk.errors import InputError
from streamrisk.feeds.files.grid import Grid, NumberCell, check_size

_TWO_LEVELS = re.compile(r"\('(.*)', '(.*)'\)")
"""How pandas spells the name of a column under two header rows."""


def read_parquet(data: bytes, source: str) -> Grid:
    import pyarrow as pa
    import pyarrow.parquet as pq

    columns: list[list[str]] = []
    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        about = file.metadata
        size = sum(about.row_group(each).total_byte_size for each in range(about.num_row_groups))
        check_size(source, size=size, cells=about.num_rows * about.num_columns)
        table = file.read(use_threads=False)
        for about_column, column in zip(table.schema, table.columns, strict=True):
            if frequency := _frequency_of_periods(about_column):
                columns.append(_period_dates(column, frequency))
                continue
            if pa.types.is_nested(column.type):
                columns.append(["(nested)"] * len(column))
                continue
            kinds = pa.types.is_floating, pa.types.is_integer, pa.types.is_decimal
            cell = NumberCell if any(kind(column.type) for kind in kinds) else str.strip
            # The cast keeps every digit of a number, and writes a timestamp in its own zone.
            columns.append([cell(text or "") for text in column.cast(pa.string()).to_pylist()])
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise InputError(f"{source}: cannot be read as Parquet ({error})") from None
    levels = [
        match.groups() if (match := _TWO_LEVELS.fullmatch(name)) else (name, "")
        for name in table.column_names
    ]
    grid = Grid(source, "row", notes=["Parquet"])
    for names in zip(*levels, strict=True):
        grid.add(0, [name.strip() for name in names])
    for number, cells in enumerate(zip(*columns, strict=True), 1):
        grid.add(number, list(cells))
    return grid


def _frequency_of_periods(field: Any) -> str | None:
    """Give the frequency of a field that is a pandas PeriodIndex, and otherwise None.

    pyarrow knows that type only once pandas has told it.
    """
    if getattr(field.type, "extension_name", None) == "pandas.period":
        return str(field.type.freq)
    about = field.metadata or {}
    if about.get(b"ARROW:extension:name") == b"pandas.period":
        return str(json.loads(about[b"ARROW:extension:metadata"])["freq"])
    return None


def _period_dates(column: Any, frequency: str) -> list[str]:
    """Give the first day of each period. Periods are stored as a count from 1970."""
    import pandas as pd

    counts = [n for chunk in column.chunks for n in getattr(chunk, "storage", chunk).to_pylist()]
    return [
        "" if count is None else f"{pd.Period(ordinal=count, freq=frequency).start_time:%Y-%m-%d}"
        for count in counts
    ]
