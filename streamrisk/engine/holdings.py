"""What a portfolio holds at a close, what that is worth, and which of it a model can take."""

import datetime as dt
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from streamrisk.arrays import Floats, Integers, State
from streamrisk.engine.explain import Realised
from streamrisk.engine.portfolio import Portfolio
from streamrisk.engine.records import Flag
from streamrisk.engine.tape import Tape
from streamrisk.market.instruments import Valuation
from streamrisk.market.positions import Position, revalue
from streamrisk.market.prices import as_dates
from streamrisk.market.suspects import MEMORY
from streamrisk.models.add_on import with_add_on
from streamrisk.models.forecast import Forecast

_CAUTION = 1.5


class Holdings:
    """Its columns are the instruments held, and their exchange rates.

    One that joins with too short a history is young: it stays out of the models, and its risk is
    added to theirs.
    """

    def __init__(
        self,
        portfolio: Portfolio,
        position: Position,
        symbols: tuple[str, ...],
        seasoned: Collection[str],
    ) -> None:
        self.symbols, self.tape = symbols, Tape(portfolio.instruments(symbols))
        self._young = np.array([symbol not in seasoned for symbol in symbols])
        self._of_age = min(MEMORY, portfolio.recipe.models[0][1].min_history)
        self.exposures, self.amounts = np.zeros((2, len(symbols)))
        self.hold(position)

    def hold(self, position: Position) -> None:
        self.position, self._sizes = position, self._sizes_of(position)

    @property
    def value(self) -> float:
        """What the weights apply to, or else the gross worth of the quantities."""
        return self.position.value or float(np.abs(self.amounts).sum())

    @property
    def modelled(self) -> Integers:
        return np.flatnonzero(~self._young)

    @property
    def seasoned(self) -> tuple[str, ...]:
        return tuple(self.symbols[i] for i in self.modelled.tolist())

    @property
    def modelled_rates(self) -> Integers | None:
        """As `revalue` takes them, among the modelled columns."""
        places = np.append(np.where(self._young, -1, np.cumsum(~self._young) - 1), -1)
        rates = places[self.tape.instruments.rates[self.modelled]]
        return rates if (rates >= 0).any() else None

    def realised(self, returns: Floats) -> Realised:
        instruments = self.tape.instruments
        profits = revalue(self.exposures, returns, instruments.rates)
        return Realised(
            self.symbols, returns, profits, instruments.is_difference, not self.exposures.any()
        )

    def worth(self, position: Position) -> Valuation:
        """Of any position in these instruments, at the latest prices."""
        sizes = self._sizes if position is self.position else self._sizes_of(position)
        instruments = self.tape.instruments
        value = instruments.of_quantities if position.value is None else instruments.of_amounts
        return value(sizes, self.tape.marks.prices)

    def mark_to_market(self, date: dt.date) -> list[Flag]:
        """Work out the exposures that tomorrow's forecast and P&L are for."""
        amounts, exposures = self.worth(self.position)
        valued, days = np.isfinite(exposures), self.tape.watch.days
        self._young = self._young & (days < self._of_age)
        self.amounts = np.where(valued, amounts, 0)
        self.exposures = self.tape.instruments.with_currencies(np.where(valued, exposures, 0))
        flags = []
        for i in np.flatnonzero(self._young | ~valued).tolist():
            if valued[i] and np.isfinite(self._volatilities()[i]):
                detail = (
                    f"it has {days[i]:.0f} returns, and models need {self._of_age}; "
                    "a conservative figure for it is added, with no diversification"
                )
                flags.append(Flag(date, "short_history", detail, symbol=self.symbols[i]))
            else:
                detail = "there is no price or rate to value it at, so it is left out of VaR"
                flags.append(Flag(date, "unvalued_position", detail, symbol=self.symbols[i]))
        return flags

    def with_young(self, forecast: Forecast, levels: Sequence[float], days: int = 1) -> Forecast:
        """From a forecast for the modelled instruments to one for all."""
        if not self._young.any():
            return forecast
        volatilities = np.nan_to_num(self._volatilities()[self._young])
        deviations = np.abs(self.exposures[self._young]) * volatilities * days**0.5
        forecast = with_add_on(forecast, deviations, levels)
        if days > 1:
            return forecast
        order = np.argsort(np.argsort(self._young, kind="stable"))
        return replace(
            forecast,
            var_parts=forecast.var_parts[:, order],
            es_parts=forecast.es_parts[:, order],
            volatilities=np.append(forecast.volatilities, volatilities)[order],
        )

    def _volatilities(self) -> Floats:
        """Assumed of a young instrument: more than it has shown, and a big move at least."""
        watch, floor = self.tape.watch, self.tape.instruments.big_moves(self.tape.marks.prices)
        shown = np.sqrt(watch.squares / np.maximum(watch.days, 1))
        return np.asarray(np.maximum(_CAUTION * shown, floor))

    def _sizes_of(self, position: Position) -> Floats:
        """Amounts of money, or quantities of the shares before any split, as the marks are."""
        sizes: Floats = np.array([position.sizes.get(s, 0.0) for s in self.symbols], np.float64)
        if position.value is not None:
            return position.value * sizes
        return np.asarray(
            sizes
            / self.tape.instruments.shares(as_dates([position.shares_of or position.since]))[0]
        )

    def dump(self) -> State:
        position = self.position
        return {
            "position": [
                position.value,
                list(position.sizes.items()),
                position.since,
                position.shares_of,
            ],
            "symbols": self.symbols,
            "seasoned": self.seasoned,
            "tape": self.tape.dump(),
        }

    @classmethod
    def load(cls, portfolio: Portfolio, state: State, as_of: dt.date) -> "Holdings":
        value, sizes, *dates = state["position"]
        position = Position(value, dict(sizes), *dates)
        holdings = cls(portfolio, position, tuple(state["symbols"]), set(state["seasoned"]))
        holdings.tape.load(state["tape"])
        holdings.mark_to_market(as_of)
        return holdings
