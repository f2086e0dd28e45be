"""Puts into words what is wrong with a book's prices, and what to do about it."""

import datetime as dt
from collections.abc import Iterator

import numpy as np

from streamrisk.amounts import written
from streamrisk.arrays import Booleans, Floats
from streamrisk.engine.records import Flag, FlagKind
from streamrisk.errors import some_of
from streamrisk.market import quotes
from streamrisk.market.bad_prices import is_bad_price, not_positive
from streamrisk.market.moves import Moves
from streamrisk.market.prices import as_dates
from streamrisk.market.quotations import Ratio
from streamrisk.market.quotes import QuoteKind, QuoteMemory, Suspect
from streamrisk.market.risk_factors import RiskFactors

_SPLITS = np.array([1.5, 2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50])
_NEAR_A_SPLIT = 0.04
_PEGGED = 1 / 50  # of a big move: 0.1% a day for a price, and 0.3 basis points for a yield
_CALENDAR_NOTICE, _YEAR = 60, 365  # days
_EPOCH = dt.date(1970, 1, 1)


def of_a_day(
    factors: RiskFactors,
    before: QuoteMemory,
    prices: Floats,
    move: Moves,
    left_behind: Booleans | None = None,
    is_volatility: Booleans | None = None,
) -> Iterator[Flag]:
    """Flag what is wrong with one day's `prices`, which made `move` from the memory `before`.

    The `left_behind` factors repeated their price while those that they follow moved. An implied
    volatility can rise by half in a day, and never splits.
    """
    date, kinds, suspects = move.dates[0].item(), move.kinds[0], move.suspects[0]
    if move.repeated[0]:
        detail = (
            "every price repeats the last one, so the day is not scored and the forecast is stale; "
            "send the right prices, or give the instruments a calendar if their market was closed"
        )
        yield Flag(date, "repeated_day", detail)
    for dividend in move.ignored_dividends:
        yield Flag(date, "ignored_dividend", dividend.in_words(), symbol=dividend.symbol)
    missing = kinds == QuoteKind.MISSING.value
    frozen = (kinds == QuoteKind.STALE.value) & (move.memory["repeats"] >= quotes.FROZEN_AFTER)
    left_behind = np.zeros_like(frozen) if left_behind is None else left_behind
    for i in np.flatnonzero(missing | frozen | left_behind | (suspects > 0)).tolist():
        symbol, was = factors.symbols[i], _as_quoted(factors, before, date)[i]
        kind: FlagKind
        if missing[i]:
            kind, detail = "carried_price", _no_price(symbol, date, prices[i], was)
        elif frozen[i]:
            kind = "frozen_price"
            detail = f"the price has stood at {was:g} for days; models skip it until it moves"
        elif left_behind[i]:
            kind = "frozen_price"
            detail = f"it stayed at {was:g} while the instruments that it follows moved"
        elif suspects[i] == Suspect.CLOSED_DAY:
            kind, detail = "stray_date", _on_a_closed_day(symbol, [date])
        elif suspects[i] == Suspect.AFTER_LONE_PRICE:
            first = _EPOCH + dt.timedelta(int(before["quoted_on"][i]))
            kind, detail = "stray_date", _lone_price(symbol, first, date)
        elif suspects[i] == Suspect.UNDONE:
            kind = "suspected_bad_tick"
            detail = (
                f"it came back, from {was:g} to {prices[i]:g}, so models leave the jump "
                f"out, though the P&L stands; if {was:g} was wrong, correct it"
            )
        else:
            is_a_price = is_volatility is None or not is_volatility[i]
            can_split = is_a_price and factors.quotations[i] == Ratio()
            ratio = _split_ratio(move.realised[0, i]) if can_split else None
            kind, detail = _jump(was, prices[i], ratio)
        yield Flag(date, kind, detail, symbol=symbol)


def of_carried_prices(factors: RiskFactors, date: dt.date, past: Moves) -> Iterator[Flag]:
    """Flag the prices that a close lacks, when it was reached by reading the `past`."""
    is_quoted = len(past.dates) and past.dates[-1].item() == date
    if is_quoted:
        missing = past.kinds[-1] == QuoteKind.MISSING.value
    else:
        missing = ~factors.closed(as_dates([date]), at_weekends=True)[0]
    for i in np.flatnonzero(missing).tolist():
        symbol, was = factors.symbols[i], _as_quoted(factors, past.memory, date)[i]
        yield Flag(date, "carried_price", _no_price(symbol, date, np.nan, was), symbol=symbol)


def of_history(
    factors: RiskFactors, date: dt.date, past: Moves, seen_from: dt.date
) -> Iterator[Flag]:
    """Flag what is wrong with the past of factors that join a book, which nobody has checked.

    Models will see their moves from `seen_from` on.
    """
    for i in np.flatnonzero(past.suspects.any(axis=0)).tolist():
        symbol, suspects = factors.symbols[i], past.suspects[:, i]
        in_view = past.dates >= np.datetime64(seen_from)
        stand = in_view & (suspects == Suspect.JUMP.value) & np.isfinite(past.whole[:, i])
        if stand.any():
            days = some_of(map(str, past.dates[stand][::-1]))
            detail = f"before it joined it jumped on {days}, which the models take as real"
            yield Flag(date, "price_jump", detail, symbol=symbol)
        if strays := past.dates[in_view & (suspects == Suspect.CLOSED_DAY.value)][::-1].tolist():
            yield Flag(date, "stray_date", _on_a_closed_day(symbol, strays), symbol=symbol)
        for second in past.dates[suspects == Suspect.AFTER_LONE_PRICE.value].tolist():
            first = past.dates[past.kinds[:, i] == QuoteKind.FIRST.value][0].item()
            yield Flag(date, "stray_date", _lone_price(symbol, first, second), symbol=symbol)


def of_habits(factors: RiskFactors, memory: QuoteMemory, date: dt.date) -> Iterator[Flag]:
    """Flag what goes on being wrong from day to day, at every close while it lasts."""
    idle = memory["absences"] + memory["repeats"]
    lost = (idle >= quotes.LOST_AFTER) & (memory["returns"] > 0) & (memory["typical"] > 0)
    not_daily = memory["not_daily"] > 0
    thin = memory["late_share"] > quotes.THIN_SHARE
    for i in np.flatnonzero(lost | not_daily | thin | (memory["shift"] != 0)).tolist():
        found: dict[FlagKind, str] = {}
        if lost[i]:
            found["suspected_delisting"] = (
                f"it has not moved since {_EPOCH + dt.timedelta(int(memory['moved_on'][i]))}, and "
                "is still valued at that price and counted in VaR; if it is delisted or has "
                "expired, send a position without it, and otherwise mend its feed"
            )
        elif not_daily[i]:
            found["not_daily"] = (
                "its prices come several days apart, so the P&L and VaR of a day cover all the "
                "time from one price to the next; send daily prices"
            )
        elif thin[i]:
            found["thin_trading"] = (
                f"{memory['late_share'][i]:.0%} of its moves follow an unchanged or missing price; "
                "models skip those days and its VaR grows with the age of its price, but its "
                "tail and its correlations are less sure"
            )
        if shift := memory["shift"][i]:
            week = "Sundays and never on Fridays" if shift < 0 else "Saturdays and never on Mondays"
            found["shifted_dates"] = (
                f"its prices fall on {week}, so they may be dated a day "
                f"{'early' if shift < 0 else 'late'} by another time zone; give it a calendar, "
                "which has its market's zone, or send plain dates"
            )
        for kind, detail in found.items():
            yield Flag(date, kind, detail, symbol=factors.symbols[i])


def of_pegs(
    factors: RiskFactors, memory: QuoteMemory, sensitivities: Floats, var: float, date: dt.date
) -> Iterator[Flag]:
    """Flag a pegged factor, if an ordinary large move in it alone would lose more than the VaR."""
    big_moves = factors.big_moves(memory["price"])
    is_still = (memory["typical"] < _PEGGED * big_moves) & (
        memory["quotes"] >= quotes.SETTLED_AFTER
    )
    losses = np.abs(sensitivities) * big_moves
    for i in np.flatnonzero(is_still & (losses > max(var, 0))).tolist():
        detail = (
            "it hardly moves, so no model of its past can see the risk of a break; "
            f"a move of {factors.quotations[i].big_move_in_words} would lose {written(losses[i])}"
        )
        yield Flag(date, "pegged", detail, symbol=factors.symbols[i])


def of_padding(last_padded_day: dt.date | None, date: dt.date) -> Iterator[Flag]:
    """Flag padded days that an earlier release scored, until they leave the last year's tests."""
    if last_padded_day and (date - last_padded_day).days <= _YEAR:
        detail = (
            f"up to {last_padded_day} an earlier release scored days that only repeat prices, "
            "and they still flatter calibration and the tests; run `streamrisk rebuild`"
        )
        yield Flag(date, "padded_history", detail)


def of_calendars(factors: RiskFactors, date: dt.date) -> list[Flag]:
    """Flag the calendars that end soon after a close, or have ended."""
    return [
        Flag(
            date,
            "calendar_ending",
            f"{calendar} knows no holidays after {last}, so every later weekday counts as open; "
            f"list those of {last.year + 1} under [holidays] in the settings",
        )
        for calendar, last in factors.last_known_days().items()
        if (last - date).days < _CALENDAR_NOTICE
    ]


def _as_quoted(factors: RiskFactors, memory: QuoteMemory, date: dt.date) -> Floats:
    return np.asarray(memory["price"] / factors.shares(as_dates([date]))[0])


def _no_price(symbol: str, date: dt.date, refused: float, carried: float) -> str:
    cause = not_positive(symbol, date, refused) if is_bad_price(refused) else "no price came"
    return cause if np.isnan(carried) else f"{cause}; {carried:g} is carried forward"


def _on_a_closed_day(symbol: str, days: list[dt.date]) -> str:
    return (
        f"it moved on {some_of(f'{day:%A} {day}' for day in days)}, when its market is closed; "
        f"if the date is wrong, run `streamrisk withdraw {symbol} {days[0]}`"
    )


def _lone_price(symbol: str, first: dt.date, second: dt.date) -> str:
    return (
        f"its first price is dated {first}, and the next only {second}; "
        f"if the date is wrong, run `streamrisk withdraw {symbol} {first}`"
    )


def _jump(was: float, price: float, split_ratio: float | None) -> tuple[FlagKind, str]:
    change = f"it went from {was:g} to {price:g}"
    if split_ratio:
        return (
            "suspected_split",
            f"{change}; if it split, send a split with ratio {split_ratio:.6g}",
        )
    return "price_jump", f"{change}, which counts as a real move unless it is corrected"


def _split_ratio(log_return: float) -> float | None:
    """Give the new shares for each old one that would explain a move, if a usual split does."""
    apart = np.abs(np.log(_SPLITS) - abs(log_return))
    if apart.min() > _NEAR_A_SPLIT:
        return None
    return float(_SPLITS[apart.argmin()] ** -np.sign(log_return))
