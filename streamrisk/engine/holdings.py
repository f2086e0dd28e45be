"""What a portfolio holds at a close, what that is worth, and how much of it is at risk next."""

import datetime as dt
import math
from collections.abc import Sequence

import numpy as np

from streamrisk.arrays import Booleans, Floats
from streamrisk.engine.explain import Realised
from streamrisk.engine.factor_history import FactorHistory
from streamrisk.engine.portfolio import Portfolio
from streamrisk.market.moves import next_session
from streamrisk.market.positions import (
    Holding,
    NetPosition,
    Position,
    Quantities,
    Weights,
    stored_position,
    value_of,
)
from streamrisk.market.prices import as_dates
from streamrisk.market.quotes import LOST_AFTER, THIN_SHARE
from streamrisk.pricing.book import Book
from streamrisk.pricing.kinds import Instruments, describe
from streamrisk.pricing.pricer import Pricer
from streamrisk.saved_state import SavedHoldings


class Holdings:
    """A position, with the history of the risk factors that value it.

    Bring `history` to a close, and then call `mark_to_market`, which sets the attributes below.
    `hold` changes to another position that needs no other risk factors.
    """

    as_of: dt.date
    """The close."""
    book: Book
    """The position at the close. The next day's P&L is that of this book."""
    at_risk: Book
    """The same, held until the next day, and as far as each risk factor can move by then."""
    next_day: dt.date
    """The next date on which the book can move."""
    opens: Booleans
    """The risk factors whose markets are open on that date."""
    pending: Floats
    """The P&L that each line is expected to catch up on when its market reopens on that date."""

    def __init__(self, portfolio: Portfolio, position: Position, symbols: Sequence[str]) -> None:
        """`symbols` are the risk factors: those that the position needs, and perhaps more."""
        self.factors = portfolio.risk_factors(symbols)
        self.history = FactorHistory(self.factors)
        instruments = portfolio.options.instruments
        self.proxies = {s: proxy for s in symbols if (proxy := describe(s, instruments).proxy)}
        """The proxy of each risk factor that names one, whether or not it stands in."""
        self.hold(position, instruments)

    def hold(self, position: Position, instruments: Instruments) -> None:
        self.position = position
        self._pricer = Pricer(self.factors, position.symbols, instruments)
        sizes = np.array([position.sizes.get(s, 0.0) for s in self._pricer.symbols], np.float64)
        if isinstance(position, Weights):
            self._sizes = position.value * sizes
        elif isinstance(position, NetPosition):
            self._sizes = sizes
            self._amounts = np.array([position.amounts.get(s, 0.0) for s in self._pricer.symbols])
        else:  # levels are of the shares before any split, and so are these
            self._sizes = sizes / self._shares(position.shares_of or position.since)

    def mark_to_market(self, date: dt.date) -> None:
        """Value the position at the close that `history` has reached."""
        self.as_of = date
        self._pricer = self._pricer.on(date)
        pricer, levels = self._pricer, self.history.levels
        if isinstance(self.position, NetPosition):
            self.book = Book.of_both(pricer, levels, self._sizes, self._amounts)
        else:
            make = Book.of_amounts if isinstance(self.position, Weights) else Book.of_quantities
            self.book = make(pricer, levels, self._sizes)
        self.next_day, self.opens = next_session(self.factors, self.history.memory, date)
        self.at_risk = self.as_at_risk(self.book)
        self.pending = self.catch_up(self.opens)

    def as_at_risk(self, book: Book) -> Book:
        """Give any book of these risk factors, as it is at risk until the next day."""
        return book.over(self._sessions_in_next_move()).held_through([self.next_day])

    @property
    def is_next_day_full(self) -> bool:
        """Whether each risk factor's next move is that of one ordinary session."""
        return bool((self._sessions_in_next_move() == 1).all())

    def over_days(self, days: int) -> Book:
        """Give the book as it is held through the next days, on each of which all can move."""
        dates = [self.next_day]
        while len(dates) < days and self._pricer.last_days:  # nothing else knows the date
            dates.append(next_session(self.factors, self.history.memory, dates[-1])[0])
        return self.book.held_through(dates)

    def _sessions_in_next_move(self) -> Floats:
        """The next move of a thinly traded price also covers the sessions that it has sat out."""
        memory = self.history.memory
        sat_out = np.minimum(memory["absences"] + memory["repeats"], LOST_AFTER)
        is_thin = memory["late_share"] > THIN_SHARE
        spacing = np.where(memory["not_daily"], memory["spacing"], 1)
        return np.asarray(self.opens * (1 + sat_out * is_thin) * spacing)

    def catch_up(self, reopening: Booleans, book: Book | None = None) -> Floats:
        """Give the P&L that some closed markets have yet to show, on each line of a book."""
        book = book or self.book
        moves = self.history.pending_moves() * reopening
        return book.pnl(moves) if moves.any() else np.zeros(len(book.symbols))

    def realised(self, moves: Floats, date: dt.date) -> Realised:
        """Value the book on the day that has come, which `history` has just taken in."""
        profits = self.book.realised_pnl(moves, self.history.levels, date)
        return Realised(self.book, self.factors, moves, profits)

    def past_pnl_of_book(self) -> Floats:
        """Say what the book would have made on each of the recent days, if no time passed."""
        if self.book.linear:
            return self.past_pnl(self.book.sensitivities)
        return np.asarray(self.book.pnl(self.history.filled).sum(axis=1))

    def past_pnl(self, sensitivities: Floats) -> Floats:
        """Say roughly what some sensitivities would have made on each of the recent days."""
        return np.asarray(self.history.filled @ sensitivities)

    @property
    def value(self) -> float:
        """What the weights apply to, or the gross worth of the quantities. A parent has both."""
        if isinstance(self.position, NetPosition):
            of_quantities = np.nansum(np.abs(self.book.amounts - self._amounts))
            return self.position.value + float(of_quantities)
        return self.position.value if isinstance(self.position, Weights) else self.gross_worth

    @property
    def gross_worth(self) -> float:
        return float(np.nansum(np.abs(self.book.amounts)))

    def lines(self, date: dt.date) -> list[Holding]:
        """List what is held by symbol, at the close that it was last marked at."""
        pricer, levels = self._pricer, self.history.levels
        amounts, shares = self.book.amounts, self._shares(date)
        with np.errstate(all="ignore"):
            if isinstance(self.position, Quantities):
                quantities = self._sizes * shares
            elif isinstance(self.position, NetPosition):
                bought = self._amounts / pricer.amounts_of_one_each(levels)
                quantities = (self._sizes + np.where(self._amounts != 0, bought, 0.0)) * shares
            else:
                quantities = amounts / pricer.amounts_of_one_each(levels) * shares
            prices = pricer.prices(levels) / shares
            units = quantities * pricer.multipliers * pricer.exchange_rates(pricer.values(levels))
            greeks = units * pricer.greeks(levels, shares[: len(levels)])
            columns = quantities, prices, amounts, amounts / self.value, *greeks
            figures = np.array(columns).T.tolist()
        return [
            Holding(symbol, *[figure if math.isfinite(figure) else None for figure in row])
            for symbol, row in sorted(zip(pricer.symbols, figures, strict=True))
            if symbol in self.position.symbols
        ]

    def _shares(self, date: dt.date) -> Floats:
        """Say what one share of each line has become by a date. Only what is quoted can split."""
        shares = np.ones(len(self._pricer.symbols))
        shares[: len(self.factors.symbols)] = self.factors.shares(as_dates([date]))[0]
        return shares

    def dump(self) -> SavedHoldings:
        position = self.position
        sizes = {} if isinstance(position, NetPosition) else position.sizes
        return {
            "position": {
                "value": value_of(position),
                "sizes": list(sizes.items()),
                "since": position.since,
                "shares_of": position.shares_of,
            },
            "symbols": list(self.factors.symbols),
            "history": self.history.dump(),
        }

    @classmethod
    def load(
        cls, portfolio: Portfolio, state: SavedHoldings, position: Position | None = None
    ) -> "Holdings":
        """Carry on from a `dump`. A parent's `position` is not saved, so it is given."""
        saved = state["position"]
        position = position or stored_position(
            value=saved["value"],
            sizes=dict(saved["sizes"]),
            since=saved["since"],
            shares_of=saved["shares_of"],
        )
        holdings = cls(portfolio, position, state["symbols"])
        if state["history"]:
            holdings.history.load(state["history"])
        return holdings
