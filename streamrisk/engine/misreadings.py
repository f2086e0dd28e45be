"""Asks of the latest close whether its figures can mean what they were taken to mean."""

import datetime as dt
from collections.abc import Mapping

import numpy as np

from streamrisk.arrays import Floats
from streamrisk.engine.holdings import Holdings
from streamrisk.engine.portfolio import PortfolioOptions
from streamrisk.engine.records import Flag
from streamrisk.market.events import PnlKind
from streamrisk.market.prices import EARLIEST_DATE, as_dates
from streamrisk.meaning import books, terms, units


def of_book(
    held: Holdings, options: PortfolioOptions, date: dt.date, var: float | None = None
) -> list[Flag]:
    """Flag a book or quotes that look misread. `var` is the one that alerts, if there is one."""
    history, position = held.history, held.position
    found = [
        books.of_leverage(position, options.instruments),
        # Options and forwards can lose far more than they are worth.
        books.of_var(var, held.gross_worth) if held.book.linear else None,
    ]
    if not held.book.linear:
        found += _of_terms(held, options, date)
    by_factor = history.recent.returns.T.astype(np.float64, order="C")
    for symbol, quote, returns in zip(
        held.factors.symbols, history.levels.tolist(), by_factor, strict=True
    ):
        described = options.instruments[symbol]
        found.append(books.of_quotes(symbol, described, quote, returns[np.isfinite(returns)]))
    return [Flag(date, each.kind, each.detail, symbol=each.symbol) for each in found if each]


def _of_terms(held: Holdings, options: PortfolioOptions, date: dt.date) -> list[books.Sign | None]:
    symbols, since = held.factors.symbols, max(held.position.since, EARLIEST_DATE)
    at_first, shares = held.factors.shares(as_dates([since, date]))
    quotes = dict(zip(symbols, (held.history.levels / shares).tolist(), strict=True))
    splits = dict(zip(symbols, map(terms.Splits, shares, shares / at_first), strict=True))
    return [
        terms.of_terms(symbol, options.instruments[symbol], quotes, splits)
        for symbol in sorted(held.position.symbols)
    ]


def of_desk_pnl(recent: Mapping[PnlKind, tuple[Floats, Floats]], date: dt.date) -> list[Flag]:
    """Flag a desk's P&L that looks to be in another unit.

    Each kind has the desk's P&L and the engine's own, on the same days.
    """
    doubts = {kind: units.doubt_about_pnl(*pair) for kind, pair in recent.items()}
    return [
        Flag(date, "mixed_units", f"the desk's {kind} P&L {doubt}")
        for kind, doubt in doubts.items()
        if doubt
    ]
