"""What a portfolio holds at a close, what that is worth, and which of it a model can take."""

import datetime as dt
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from streamrisk.arrays import Booleans, Floats, Integers
from streamrisk.config.models import MIN_RETURNS
from streamrisk.engine.cash import Cash
from streamrisk.engine.explain import Realised
from streamrisk.engine.portfolio import Kinds, Portfolio
from streamrisk.engine.records import Flag
from streamrisk.engine.tape import Tape
from streamrisk.market.moves import next_session
from streamrisk.market.positions import Holding, Position, revalue
from streamrisk.market.prices import as_dates
from streamrisk.market.quotes import LOST_AFTER, THIN_SHARE
from streamrisk.models.add_on import with_add_on
from streamrisk.models.forecast import Forecast
from streamrisk.saved_state import SavedHoldings

DAYS_TO_BE_MODELLED = 100
_CAUTION = 1.5


class Holdings:
    """Its columns are the instruments held, and their exchange rates.

    One with too short a history is young: it stays out of a model, and its risk is added to that
    model's. Call `mark_to_market` at each close, after the tape has reached it.
    """

    def __init__(self, portfolio: Portfolio, position: Position, symbols: tuple[str, ...]) -> None:
        self.symbols, self.tape = symbols, Tape(portfolio.instruments(symbols))
        rates = self.tape.instruments.rates
        self.rates = rates if (rates >= 0).any() else None
        """As `revalue` takes them."""
        self.exposures, self.amounts, self.at_risk = np.zeros((3, len(symbols)))
        """`at_risk` is the exposures as far as they can move on the next day."""
        self.pending = np.zeros(len(symbols))
        """The P&L that each is expected to catch up on when its market reopens, on the next day."""
        self.next_day = dt.date.min
        self.opens: Booleans = np.ones(len(symbols), bool)
        """Whose markets are open on that day."""
        self._valued = self.opens
        self._cash_amounts = np.empty(0)
        self.hold(position, portfolio.recipe.instruments)

    def hold(self, position: Position, kinds: Kinds) -> None:
        self.position, self._sizes = position, self._sizes_of(position)
        self.cash = Cash(position, kinds, self.symbols)

    @property
    def value(self) -> float:
        """What the weights apply to, or else the gross worth of the quantities."""
        return self.position.value or self.gross_worth

    @property
    def gross_worth(self) -> float:
        return float(np.abs(self.amounts).sum() + np.nansum(np.abs(self._cash_amounts)))

    def lines(self, date: dt.date) -> list[Holding]:
        """The book at the close that it was last marked at, by symbol."""
        instruments, prices = self.tape.instruments, self.tape.prices
        shares = instruments.shares(as_dates([date]))[0]
        amounts = np.where(self._valued, self.amounts, np.nan)
        with np.errstate(all="ignore"):
            if self.position.value is None:
                quantities = self._sizes * shares
            else:
                quantities = amounts / instruments.of_one_each(prices).amounts * shares
            figures = np.array([quantities, prices / shares, amounts, amounts / self.value])
        rows = zip(self.symbols, figures.T.tolist(), strict=True)
        held = [(symbol, row) for symbol, row in rows if symbol in self.position.symbols]
        if self.cash.symbols:
            held = sorted(held + self._cash_rows())
        return [Holding(s, *[x if math.isfinite(x) else None for x in row]) for s, row in held]

    def _cash_rows(self) -> list[tuple[str, list[float]]]:
        amounts = self._cash_amounts
        one_each = self.cash.of_one_each(self.tape.instruments.unit_worth(self.tape.prices))
        with np.errstate(all="ignore"):
            figures = [amounts / one_each, np.ones(len(amounts)), amounts, amounts / self.value]
        return list(zip(self.cash.symbols, np.array(figures).T.tolist(), strict=True))

    def realised(self, returns: Floats) -> Realised:
        profits = revalue(self.exposures, returns, self.rates)
        in_differences = self.tape.instruments.is_difference
        return Realised(self.symbols, returns, profits, in_differences, not self.exposures.any())

    def past_pnl(self, exposures: Floats) -> Floats:
        """Roughly what some exposures would have made on each of the tape's recent days."""
        return np.asarray(self.tape.filled @ exposures)

    def mark_to_market(self, date: dt.date) -> None:
        """Work out the exposures that the next day's forecast and P&L are for."""
        instruments, memory = self.tape.instruments, self.tape.memory
        worth = instruments.of_quantities if self.position.value is None else instruments.of_amounts
        amounts, exposures = worth(self._sizes, self.tape.prices)
        self._valued = np.isfinite(exposures)
        self.amounts = np.where(self._valued, amounts, 0)
        self.exposures = instruments.with_currencies(np.where(self._valued, exposures, 0))
        self._cash_amounts = np.empty(0)
        if self.cash.symbols:
            unit_worth = instruments.unit_worth(self.tape.prices)
            self._cash_amounts = self.cash.amounts(unit_worth)
            self.exposures = self.exposures + self.cash.exposures(unit_worth)

        # The next move of a thinly traded price also covers the sessions that it has sat out.
        self.next_day, self.opens = next_session(instruments, memory, date)
        sat_out = np.minimum(memory["absences"] + memory["repeats"], LOST_AFTER)
        sessions = self.opens * (1 + sat_out * (memory["late_share"] > THIN_SHARE))
        sessions = sessions * np.where(memory["not_daily"], memory["spacing"], 1)
        self.at_risk = self.exposures * np.sqrt(sessions)
        self.pending = self.catch_up(self.opens)

    def catch_up(self, reopening: Booleans) -> Floats:
        """The P&L that some instruments' closed markets have yet to show."""
        returns = self.tape.pending_returns() * reopening
        return revalue(self.exposures, returns, self.rates) if returns.any() else returns

    def young(self, min_history: int) -> Booleans:
        """Those with too short a history for a model that begins after `min_history` returns."""
        memory, needed = self.tape.memory, min(DAYS_TO_BE_MODELLED, min_history)
        has_too_few_prices = memory["quotes"] < min(MIN_RETURNS, needed // 2)
        return np.asarray((memory["age"] < needed) | has_too_few_prices)

    def rates_among(self, young: Booleans) -> Integers | None:
        """As `revalue` takes them, among the columns that are not young."""
        places = np.append(np.where(young, -1, np.cumsum(~young) - 1), -1)
        rates = places[self.tape.instruments.rates[~young]]
        return rates if (rates >= 0).any() else None

    def flags(self, date: dt.date, min_history: int | None) -> list[Flag]:
        """`min_history` is the longest among the models that forecast, if any does."""
        young = self.young(min_history or 0)
        flags = []
        for i in np.flatnonzero(young | ~self._valued).tolist():
            if self._valued[i] and np.isfinite(self._volatilities()[i]):
                detail = (
                    f"it has {self.tape.memory['quotes'][i]} returns, and models need "
                    f"{min(DAYS_TO_BE_MODELLED, min_history or 0)} days of them; "
                    "a conservative figure for it is added, with no diversification"
                )
                flags.append(Flag(date, "short_history", detail, symbol=self.symbols[i]))
            else:
                detail = "there is no price or rate to value it at, so it is left out of VaR"
                flags.append(Flag(date, "unvalued_position", detail, symbol=self.symbols[i]))
        return flags

    def with_young(
        self,
        forecast: Forecast,
        young: Booleans,
        exposures: Floats,
        levels: Sequence[float],
        days: int,
    ) -> Forecast:
        """From a forecast for the modelled instruments to one for all."""
        if not young.any():
            return forecast
        volatilities = np.nan_to_num(self._volatilities()[young])
        deviations = np.abs(exposures[young]) * volatilities * days**0.5
        forecast = with_add_on(forecast, deviations, levels)
        if days > 1:
            return forecast
        order = np.argsort(np.argsort(young, kind="stable"))
        return replace(
            forecast,
            var_parts=forecast.var_parts[:, order],
            es_parts=forecast.es_parts[:, order],
            volatilities=np.append(forecast.volatilities, volatilities)[order],
        )

    def _volatilities(self) -> Floats:
        """Assumed of a young instrument: more than it has shown, and a big move at least."""
        memory, floor = self.tape.memory, self.tape.instruments.big_moves(self.tape.prices)
        shown = np.sqrt(memory["squares"] / np.maximum(memory["returns"], 1))
        return np.asarray(np.maximum(_CAUTION * shown, floor))

    def _sizes_of(self, position: Position) -> Floats:
        """Amounts of money, or quantities of the shares before any split, as the prices are."""
        sizes: Floats = np.array([position.sizes.get(s, 0.0) for s in self.symbols], np.float64)
        if position.value is not None:
            return position.value * sizes
        return np.asarray(
            sizes
            / self.tape.instruments.shares(as_dates([position.shares_of or position.since]))[0]
        )

    def dump(self) -> SavedHoldings:
        position = self.position
        return {
            "position": {
                "value": position.value,
                "sizes": list(position.sizes.items()),
                "since": position.since,
                "shares_of": position.shares_of,
            },
            "symbols": list(self.symbols),
            "tape": self.tape.dump(),
        }

    @classmethod
    def load(cls, portfolio: Portfolio, state: SavedHoldings) -> "Holdings":
        saved = state["position"]
        position = Position(
            value=saved["value"],
            sizes=dict(saved["sizes"]),
            since=saved["since"],
            shares_of=saved["shares_of"],
        )
        holdings = cls(portfolio, position, tuple(state["symbols"]))
        if state["tape"]:
            holdings.tape.load(state["tape"])
        return holdings
