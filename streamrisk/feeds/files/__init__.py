"""Reads tables as people and vendors save them.

`containers` turns bytes into a grid of cells. `finding` finds a dated table in the grid, and
`lists` one that needs no dates. `choosing` applies --column and --where, and the `Table` then
reads its columns as dates, numbers or text. `layouts` knows where prices are in one.
"""

from streamrisk.feeds.files.finding import read_table
from streamrisk.feeds.files.hints import ColumnChoice, Hints, RowChoice
from streamrisk.feeds.files.prices import PriceFiles, read_price_files, read_prices
from streamrisk.feeds.files.table import Table

__all__ = [
    "ColumnChoice",
    "Hints",
    "PriceFiles",
    "RowChoice",
    "Table",
    "read_price_files",
    "read_prices",
    "read_table",
]
