"""Turns returns into prices that have those returns."""

from collections.abc import Collection, Mapping

import numpy as np

from streamrisk.arrays import Dates, Floats
from streamrisk.config.files import ReturnKind
from streamrisk.errors import InputError, some_of
from streamrisk.market.calendars import is_open
from streamrisk.market.prices import PriceTable
from streamrisk.meaning import series
from streamrisk.pricing.instrument import Instrument
from streamrisk.pricing.kinds import describe

FIRST_PRICE = 100.0
_NEARLY_NOTHING = 0.0101
"""The growth that is too small to believe. Vendors write -99 or -99.99 percent for a gap."""
_WILDEST = 0.25
_CALMEST = 0.0003
"""The least typical daily return. Only cash and pegs move by less."""


def growth_of(cells: Floats, kind: ReturnKind) -> Floats:
    """Convert returns to growth, which is each price over the one before."""
    if kind == "log":
        return np.asarray(np.exp(np.minimum(cells, 700)))
    return cells if kind == "gross" else 1 + cells / (100 if kind == "percent" else 1)


def as_growth(table: PriceTable, kind: ReturnKind) -> tuple[PriceTable, list[str]]:
    """Convert a table of returns to growth, and give warnings if they may be of another kind.

    Cells that cannot be returns of this kind are refused.
    """
    growth, typical = growth_of(table.prices, kind), []
    for symbol, cells, ratios in zip(table.symbols, table.prices.T, growth.T, strict=True):
        known = ratios[np.isfinite(ratios)]
        typical.append(float(np.median(np.abs(known - 1))) if len(known) else 0.0)
        is_too_large = typical[-1] > _WILDEST and (len(known) > 2 or typical[-1] > 0.9)
        is_wiped_out = ratios <= _NEARLY_NOTHING
        if is_wiped_out.any() or is_too_large or _only_rises(known, typical[-1]):
            row = int(np.argmax(is_wiped_out if is_wiped_out.any() else np.isfinite(ratios)))
            raise InputError(
                f"{symbol} is {cells[row]:g} on {table.dates[row]}, which as a {kind} return is "
                f"{ratios[row] - 1:+.1%}; {_what_else(cells)}"
            )
    usual, warnings = float(np.median(typical)), []
    seen = f"The returns are typically {100 * usual:.2g}% a day"
    if len(table) >= series.LEAST_DAYS:
        if kind != "percent" and usual > series.LARGEST_TYPICAL_RETURN:
            warnings.append(f"{seen}. If they are in percent, use --returns percent.")
        elif kind == "percent" and max(typical) < _CALMEST:
            warnings.append(f"{seen}. If 0.01 stands for 1%, use --returns simple.")
    return PriceTable(table.dates, table.symbols, growth), warnings


def check_holdings(
    in_quantities: Collection[str],
    instruments: Mapping[str, Instrument],
    returns: Collection[str],
) -> None:
    """Refuse holdings that need the level of a symbol that was read from returns.

    Prices that were made from `returns` have no level, which only weights can do without.
    """
    for symbol in sorted(returns):
        if (kind := describe(symbol, instruments).kind) not in ("price", "inverse", "cash"):
            raise InputError(f'{symbol} is read from returns, so it cannot have kind = "{kind}"')
    if counted := sorted({*in_quantities} & {*returns}):
        raise InputError(
            f"returns do not say what a quantity of {some_of(counted)} is worth; give its prices, "
            "or hold weights or amounts, as with --column amount=HEADER"
        )


def _only_rises(growth: Floats, typical: float) -> bool:
    """Say whether a series gains every day, as no market does.

    Interest on cash never falls either, but it is far smaller.
    """
    return len(growth) >= series.LEAST_DAYS and bool(growth.min() > 1) and typical > 0.002


def _what_else(cells: Floats) -> str:
    """Advise on what the cells may be, if they are not returns of the stated kind."""
    known = cells[np.isfinite(cells)]
    if known.min() <= -99 and np.median(np.abs(known)) < 10:
        return "if it stands for a missing return, empty the cell"
    if known.min() < 0:
        if np.median(np.abs(known)) > 100 * series.LARGEST_TYPICAL_RETURN:
            return "if they are basis points, divide them by 100 and use --returns percent"
        if np.median(np.abs(known)) > series.LARGEST_TYPICAL_RETURN:
            return "if the returns are in percent, use --returns percent"
        return "correct it if it stands for a missing return, or else use --returns simple"
    if series.is_memoryless(known) and abs(np.median(known) - 1) < 0.1:
        return "if they are 1 plus the return, use --returns gross"
    return "if the cells are prices, leave --returns out"


def as_prices(growth: PriceTable, known: PriceTable, calendars: Mapping[str, str]) -> PriceTable:
    """Compound each symbol's `growth`, from the prices of it that are `known` already.

    A symbol without any begins at 100, on the session before its first return.
    """
    columns = []
    for index, symbol in enumerate(growth.symbols):
        quoted = np.isfinite(growth.prices[:, index])
        earlier = known.after([symbol], None) if symbol in known.symbols else None
        dates, ratios = growth.dates[quoted], growth.prices[quoted, index]
        if earlier is not None and len(earlier) and len(dates):
            columns.append(_carried_on(symbol, dates, ratios, earlier))
        else:
            columns.append(_begun(dates, ratios, calendars.get(symbol)))
    all_dates = np.unique(np.concatenate([dates for dates, _ in columns]))
    prices = np.full((len(all_dates), len(columns)), np.nan)
    for index, (dates, levels) in enumerate(columns):
        prices[np.searchsorted(all_dates, dates), index] = levels
    return PriceTable(all_dates, growth.symbols, prices)


def _begun(dates: Dates, ratios: Floats, calendar: str | None) -> tuple[Dates, Floats]:
    """Compound growth from the first price, which is put on the session before it begins."""
    if not len(dates):
        return dates, ratios
    before = dates[0] - np.arange(1, 30)
    trades_every_day = calendar is None and not np.is_busday(dates).all()
    start = before[0 if trades_every_day else np.argmax(is_open(calendar, before))]
    return np.append(start, dates), np.cumprod(np.append(FIRST_PRICE, ratios))


def _carried_on(
    symbol: str, dates: Dates, ratios: Floats, known: PriceTable
) -> tuple[Dates, Floats]:
    """Compound growth from one symbol's known prices.

    Known days that the returns do not cover keep their own returns. So the prices after a return
    that has changed are all rescaled.
    """
    old_dates, old = known.dates, known.prices[:, 0]
    before = int(np.searchsorted(old_dates, dates[0]))
    if not before and old_dates[0] not in dates:
        raise InputError(
            f"the stored prices of {symbol} begin on {old_dates[0]}, so its returns must "
            "include that date to be joined to them"
        )
    kept = np.flatnonzero(~np.isin(old_dates, dates) & (old_dates > dates[0])).astype(np.intp)
    all_dates = np.append(dates, old_dates[kept])
    order = np.argsort(all_dates)
    kept_ratios = old[kept] / old[kept - 1]
    all_dates, ratios = all_dates[order], np.append(ratios, kept_ratios)[order]
    if before:
        levels = np.cumprod(np.append(old[before - 1], ratios), dtype=np.float64)[1:]
    else:
        all_dates, levels = _begun(all_dates, ratios, None)
        levels *= old[0] / levels[np.searchsorted(all_dates, old_dates[0])]

    # A price that only rounds differently stays as it is, so that nothing is restated for it.
    places = np.minimum(np.searchsorted(old_dates, all_dates), len(old) - 1)
    is_the_same = (old_dates[places] == all_dates) & np.isclose(
        levels, old[places], rtol=1e-12, atol=0
    )
    return all_dates, np.where(is_the_same, old[places], levels)
