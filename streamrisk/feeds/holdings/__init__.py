"""Reads holdings as brokers and spreadsheets give them.

`reading` takes the steps in order. `headers` and `columns` say what each column is, and `lines`
which rows are holdings. `sizes`, `signs`, `multipliers` and `cash` work out what each line holds.
`other_columns` and `doubts` look for what would make that wrong. A book without a date gets one
from `dating`, and `tags` takes the text columns that are left. `missing_books` warns of the
leaves that a firm's file does not list.
"""

from streamrisk.feeds.holdings.books import HoldingsFile, PositionInFile
from streamrisk.feeds.holdings.reading import read_holdings

__all__ = ["HoldingsFile", "PositionInFile", "read_holdings"]
