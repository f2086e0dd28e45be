"""Historical scenarios: each risk factor's move between two closes."""

import datetime as dt
from collections.abc import Iterator, Mapping
from itertools import chain
from typing import NamedTuple

import numpy as np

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
from streamrisk.market.quotations import CreditSpread


class _Span(NamedTuple):
    """The days of the two prices that stand for those at the ends of a period."""

    after: int
    until: int


def apply_period(scenario: Scenario, first: dt.date, last: dt.date, stressed: StressedBook) -> None:
    """Give each factor its own move between two closes, or else its proxy's, or name it."""
    if last > stressed.as_of:
        raise NoFigureError(f"the period ends after the close of {stressed.as_of}")
    period = _Span(day_of(first), day_of(last))
    used: dict[str, _Span] = {}
    for symbol in stressed.symbols:
        scenario.moves[symbol] = LEFT_OUT
        for series, scale in chain([(symbol, 1.0)], stressed.proxies(symbol)):
            history = stressed.history(series)
            if not (span := _priced(history, period)):
                continue
            move, used[series] = scale * history.move(*span), span
            if series != symbol:
                scenario.moves[symbol] = FactorMove(move, "proxied", series)
            elif span.after == span.until:
                scenario.moves[symbol] = FactorMove(0.0, "closed")
            else:
                scenario.moves[symbol] = FactorMove(move, "observed")
            break
    moved = {series: span for series, span in used.items() if span.after < span.until}
    if stressed.symbols and not moved:
        if left_out := scenario.symbols_of("left_out"):
            lack = f"there is no fresh price of {some_of(left_out)} at one of its ends"
            raise NoFigureError(f"nothing has a move in the period: {lack}, and no proxy has")
        raise NoFigureError("no new price came in the period")
    scenario.notes += _remarks(moved, period, stressed)
    scenario.notes += filter(None, [closed_note([each for each in used if each not in moved])])


def _priced(history: History, period: _Span) -> _Span | None:
    """Find the last price on or before each end of a period, or None if that is no guide."""
    after, until = (history.quoted_on(day) for day in period)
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


def _remarks(spans: Mapping[str, _Span], period: _Span, stressed: StressedBook) -> Iterator[str]:
    """Name the prices at its ends that are from an earlier day or look wrong, and capped moves."""
    earlier, taken_back = [], []
    for symbol, span in spans.items():
        history = stressed.history(symbol)
        is_a_spread = isinstance(history.factor.quotations[0], CreditSpread)
        if is_a_spread and np.expm1(history.move(*span)) < -0.998:
            yield f"the widening of {symbol} is capped where, at its duration, the notional is lost"
        for quoted_on, day in zip(span, period, strict=True):
            if quoted_on < day and history.sessions(quoted_on, day):
                earlier.append(f"{symbol} of {date_of(quoted_on)}")
            if quoted_on in history.taken_back:
                taken_back.append(f"{symbol} of {date_of(quoted_on)}")
    if earlier:
        yield f"the price before a holiday or a gap is used: {some_of(earlier)}"
    if taken_back:
        yield f"a price that a later one took back is used, and may be wrong: {some_of(taken_back)}"
