"""Historical scenarios: each risk factor's move between two closes."""

import datetime as dt
from typing import NamedTuple

from streamrisk.analysis.stress.history import History, date_of, day_of
from streamrisk.analysis.stress.scenario import (
    LEFT_OUT,
    FactorMove,
    NoFigureError,
    Scenario,
    closed_note,
)
from streamrisk.analysis.stress.stressed_book import StressedBook
from streamrisk.errors import some_of


class _Span(NamedTuple):
    """The days of the two prices that stand for those at the ends of a period."""

    after: int
    until: int


def apply_period(scenario: Scenario, first: dt.date, last: dt.date, stressed: StressedBook) -> None:
    """Give each factor its own move between two closes, or else its proxy's, or name it."""
    if last > stressed.as_of:
        raise NoFigureError(f"the period ends after the close of {stressed.as_of}")
    period, carried = _Span(day_of(first), day_of(last)), []
    for symbol in stressed.symbols:
        history = stressed.history(symbol)
        span = _priced(history, period)
        if span is None:
            scenario.moves[symbol] = _by_proxy(symbol, period, stressed)
        elif span.after == span.until:
            scenario.moves[symbol] = FactorMove(0.0, "closed")
        else:
            scenario.moves[symbol] = FactorMove(history.move(*span), "observed")
            ends = zip(span, period, strict=True)
            carried += [
                f"{symbol} of {date_of(priced_on)}"
                for priced_on, day in ends
                if priced_on < day and history.sessions(priced_on, day)
            ]
    closed, left_out = scenario.symbols_of("closed"), scenario.symbols_of("left_out")
    if stressed.symbols and len(closed) + len(left_out) == len(stressed.symbols):
        lack = f"{some_of(left_out)} lack" if len(left_out) > 1 else f"{some_of(left_out)} lacks"
        raise NoFigureError(
            f"nothing has a move in the period; {lack} a price at one of its ends, and a proxy"
            if left_out
            else "no market was open in the period"
        )
    if carried:
        scenario.notes.append(f"the price before a holiday or a gap is used: {some_of(carried)}")
    scenario.notes += filter(None, [closed_note(closed)])


def _priced(history: History, period: _Span) -> _Span | None:
    """Find the last price on or before each end of a period, or None if that is no guide."""
    after, until = (history.priced_on(day) for day in period)
    if after is None or until is None:
        return None
    if history.is_stale(after, period.after) or history.is_stale(until, period.until):
        return None
    if after == until and history.sessions(*period):
        # No price came in the period. Only a short gap, with no calendar against it, is a holiday.
        is_in_a_gap = any(after == gap[0] for gap in history.gaps)
        if is_in_a_gap or history.factor.calendars[0]:
            return None
    return _Span(after, until)


def _by_proxy(symbol: str, period: _Span, stressed: StressedBook) -> FactorMove:
    for proxy, scale in stressed.proxies(symbol):
        history = stressed.history(proxy)
        if span := _priced(history, period):
            return FactorMove(scale * history.move(*span), "proxied", proxy)
    return LEFT_OUT
