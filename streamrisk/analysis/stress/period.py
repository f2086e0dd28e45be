"""Historical scenarios: each risk factor's move between two closes."""

import datetime as dt
from collections.abc import Iterator, Sequence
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
    some_jumps,
)
from streamrisk.analysis.stress.stressed_book import StressedBook
from streamrisk.errors import some_of
from streamrisk.market.quotations import CreditSpread


class _Span(NamedTuple):
    """The days of the two prices that stand for those at the ends of a period."""

    after: int
    until: int


class _Piece(NamedTuple):
    """One series' part in a factor's move over a period."""

    series: str
    scale: float
    span: _Span
    wanted: _Span
    """The days that those of its `span` stand for."""


def apply_period(scenario: Scenario, first: dt.date, last: dt.date, stressed: StressedBook) -> None:
    """Give each factor its own move between two closes, or else its proxy's, or name it."""
    if last > stressed.as_of:
        raise NoFigureError(f"the period ends after the close of {stressed.as_of}")
    period = _Span(day_of(first), day_of(last))
    used: list[_Piece] = []
    for symbol in stressed.symbols:
        pieces = _whole(symbol, period, stressed) or _joined(symbol, period, stressed)
        scenario.moves[symbol] = _move(symbol, pieces, stressed)
        used += pieces
    moved = [piece for piece in used if piece.span.after < piece.span.until]
    left_out = scenario.symbols_of("left_out")
    unpriced = stressed.unpriced_proxies([*left_out, *scenario.symbols_of("proxied")])
    if stressed.symbols and not moved:
        if left_out:
            lack = f"there is no fresh price of {some_of(left_out)} at one of its ends"
            why = f"; {unpriced}" if unpriced else ", and no proxy has"
            raise NoFigureError(f"nothing has a move in the period: {lack}{why}")
        raise NoFigureError("no new price came in the period")
    jumps = (stressed.jump_notes(piece.series, *piece.span) for piece in moved)
    scenario.notes += some_jumps(chain.from_iterable(jumps))
    scenario.notes += _remarks(moved, stressed)
    closed = dict.fromkeys(each.series for each in used if each.span.after == each.span.until)
    scenario.notes += filter(None, [unpriced, closed_note(list(closed))])


def _whole(symbol: str, period: _Span, stressed: StressedBook) -> list[_Piece]:
    """Find the first of a factor and its proxies that has prices at both ends of a period."""
    for series, scale in chain([(symbol, 1.0)], stressed.proxies(symbol)):
        if span := _priced(stressed.history(series), period):
            return [_Piece(series, scale, span, period)]
    return []


def _joined(symbol: str, period: _Span, stressed: StressedBook) -> list[_Piece]:
    """Follow a factor back to its first price, and its proxy from there, as over a renaming."""
    pieces, until = [], period.until
    for series, scale in chain([(symbol, 1.0)], stressed.proxies(symbol)):
        history = stressed.history(series)
        part = _Span(max(period.after, history.first_day), until)
        if part.after <= until and (span := _priced(history, part)):
            pieces.append(_Piece(series, scale, span, part))
            if part.after == period.after:
                return pieces
            until = part.after
    return []


def _move(symbol: str, pieces: Sequence[_Piece], stressed: StressedBook) -> FactorMove:
    if not pieces:
        return LEFT_OUT
    move = sum(each.scale * stressed.history(each.series).move(*each.span) for each in pieces)
    series, _, span, _ = pieces[-1]
    if series != symbol:
        return FactorMove(move, "proxied", series)
    return FactorMove(0.0, "closed") if span.after == span.until else FactorMove(move, "observed")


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


def _remarks(pieces: Sequence[_Piece], stressed: StressedBook) -> Iterator[str]:
    """Name the prices at its ends that are from an earlier day or look wrong, and capped moves."""
    earlier, taken_back = [], []
    for symbol, _, span, wanted in dict.fromkeys(each._replace(scale=1.0) for each in pieces):
        history = stressed.history(symbol)
        is_a_spread = isinstance(history.factor.quotations[0], CreditSpread)
        if is_a_spread and np.expm1(history.move(*span)) < -0.998:
            yield f"the widening of {symbol} is capped where, at its duration, the notional is lost"
        for quoted_on, day in zip(span, wanted, strict=True):
            if quoted_on < day and history.sessions(quoted_on, day):
                earlier.append(f"{symbol} of {date_of(quoted_on)}")
            if quoted_on in history.taken_back:
                taken_back.append(f"{symbol} of {date_of(quoted_on)}")
    if earlier:
        yield f"the price before a holiday or a gap is used: {some_of(earlier)}"
    if taken_back:
        yield f"a price that a later one took back is used, and may be wrong: {some_of(taken_back)}"
