"""Reads holdings as brokers and spreadsheets give them.

`headers` says what each column is, and `lines` which rows are holdings. `signs`, `sizes` and
`multipliers` work out what each line holds, and `reading` gathers the lines into books. A book
without a date gets one from `dating`.
"""

from streamrisk.feeds.holdings.books import Book, HoldingsFile
from streamrisk.feeds.holdings.reading import read_holdings

__all__ = ["Book", "HoldingsFile", "read_holdings"]
