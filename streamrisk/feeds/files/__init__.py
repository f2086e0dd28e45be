"""Reads tables as people and vendors save them.

`containers` turns bytes into a grid of cells, `finding` finds the table in the grid, and the
`Table` reads its columns as dates, numbers or text. `layouts` knows where prices are in one.
"""

from streamrisk.feeds.files.finding import read_table
from streamrisk.feeds.files.hints import NO_HINTS, Hints
from streamrisk.feeds.files.prices import read_prices
from streamrisk.feeds.files.table import Table

__all__ = ["NO_HINTS", "Hints", "Table", "read_prices", "read_table"]
