"""Takes what has expired out of a position. Its last payment was in that day's P&L."""

import datetime as dt
from dataclasses import replace

from streamrisk.engine.portfolio import Portfolio
from streamrisk.engine.records import Flag
from streamrisk.errors import some_of
from streamrisk.market.positions import NetPosition, Position
from streamrisk.pricing.kinds import Instruments


def next_position(portfolio: Portfolio, held: Position | None, close: dt.date) -> Position | None:
    """Give the position in force at a close, if a trade or an expiry has changed it."""
    traded = portfolio.new_position(held, close)
    if (position := traded or held) is None:
        return None
    live = unexpired(position, portfolio.options.instruments, close)
    return live if traded or live is not held else None


def expired(position: Position, instruments: Instruments, close: dt.date) -> list[str]:
    """Name what a position lists, in any size, that has expired by a close."""
    listed = {*position.sizes, *position.symbols}
    last_days = ((each, instruments[each].last_day) for each in listed if each in instruments)
    return sorted(symbol for symbol, last_day in last_days if last_day and last_day <= close)


def unexpired(position: Position, instruments: Instruments, close: dt.date) -> Position:
    """Give a position in which whatever has expired by a close has a size of zero."""
    gone = dict.fromkeys(position.symbols.intersection(expired(position, instruments, close)), 0.0)
    if not gone:
        return position
    sizes = {**position.sizes, **gone}
    if isinstance(position, NetPosition):
        amounts, offset = {**position.amounts, **gone}, position.offset.difference(gone)
        return replace(position, sizes=sizes, amounts=amounts, offset=offset)
    return replace(position, sizes=sizes)


def series_to_follow(portfolio: Portfolio, position: Position, close: dt.date) -> tuple[str, ...]:
    """Name the risk factors of what has expired, which give an emptied book its first days."""
    return portfolio.series_needed(expired(position, portfolio.options.instruments, close))


def flags(portfolio: Portfolio, before: Position | None, close: dt.date) -> list[Flag]:
    """Flag a new position that holds what expired before its own date, as with a mistyped year."""
    position, instruments = portfolio.new_position(before, close), portfolio.options.instruments
    if position is None or isinstance(position, NetPosition):  # whose leaves flag their own
        return []
    since = close if position.since == dt.date.min else position.since
    return _left_out(position, instruments, since, close)


def of_an_undated_position(portfolio: Portfolio, held: Position, close: dt.date) -> list[Flag]:
    """Flag what has expired of a position that is held throughout, and so stands for today's."""
    undated = portfolio.new_position(None, dt.date.min)
    if undated is None or held.since > dt.date.min or isinstance(held, NetPosition):
        return []
    found = _left_out(undated, portfolio.options.instruments, close, close)
    return [flag for flag in found if flag.symbol in held.sizes]


def _left_out(
    position: Position, instruments: Instruments, since: dt.date, close: dt.date
) -> list[Flag]:
    """Flag what a position holds that expired before a date."""
    detail = "it expired on {}, and so is left out; correct its terms, or the position"
    return [
        Flag(close, "expired_position", detail.format(instruments[each].last_day), symbol=each)
        for each in expired(position, instruments, since - dt.timedelta(days=1))
        if each in position.symbols
    ]


def of_an_emptied_book(position: Position, instruments: Instruments, close: dt.date) -> list[Flag]:
    """Flag a book whose VaR is zero only because all of it has expired."""
    if any(not instruments[symbol].is_cash for symbol in position.symbols):
        return []
    if not (gone := expired(position, instruments, close)):
        return []
    detail = f"all that it held has expired ({some_of(gone)}); send its new position"
    return [Flag(close, "expired_position", detail)]
