"""Books of given instruments at given levels."""

import datetime as dt

import numpy as np

from streamrisk.config.loading import parse_settings
from streamrisk.market.risk_factors import RiskFactors
from streamrisk.pricing.book import Book
from streamrisk.pricing.kinds import risk_factor, series_needed
from streamrisk.pricing.pricer import Pricer

TODAY = dt.date(2018, 12, 31)


def book_of(instruments, levels, sizes, make=Book.of_quantities, date=TODAY):
    factors = RiskFactors([risk_factor(s, instruments) for s in series_needed(sizes, instruments)])
    pricer = Pricer(factors, sizes, instruments).on(date)
    in_order = np.array([levels[symbol] for symbol in factors.symbols], float)
    held = np.array([sizes.get(symbol, 0) for symbol in pricer.symbols], float)
    return factors, make(pricer, in_order, held)


def book_from(sections, levels, sizes, curves=None, date=TODAY):
    """Give the book of some sections, as the settings would have them."""
    document = {"instruments": sections, "curves": curves or {}, "portfolios": {"book": {}}}
    return book_of(parse_settings(document, "test").instruments, levels, sizes, date=date)[1]


def worth(book):
    """Give the amount of each line that is held."""
    amounts = zip(book.symbols, book.amounts, strict=False)
    return {symbol: amount for symbol, amount in amounts if amount != 0}
