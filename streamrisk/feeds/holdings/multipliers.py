"""What one unit of a quote is worth, by a column that says so or by the file's own arithmetic."""

import datetime as dt
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamrisk.amounts import written
from streamrisk.arrays import Booleans, Floats
from streamrisk.errors import InputError, some_of
from streamrisk.feeds.files import Table
from streamrisk.feeds.files.names import words_of
from streamrisk.feeds.holdings.columns import Columns
from streamrisk.feeds.holdings.sizes import amounts_in
from streamrisk.feeds.known import KnownSymbols
from streamrisk.meaning.units import times
from streamrisk.pricing.dated import DatedInstrument
from streamrisk.pricing.instrument import Instrument

USUAL = np.array([0.01, 1, 5, 10, 20, 25, 50, 100, 250, 500, 1000, 2500, 5000, 1e4])
"""The usual multipliers. 0.001 is not one: far more often it is a column of values in thousands."""
_SCALED = ("price", "future", "option")
"""The kinds of instrument whose amounts may imply a multiplier."""
_ROUNDING = 0.002
_AGREES = 1.5
"""The ratio within which prices of nearby dates, or adjusted for dividends, lie of one another."""


class QuantityLines(NamedTuple):
    """The symbol, the date and the quantity of each row, for `value_lines`."""

    symbols: Sequence[str]
    dates: Sequence[dt.date | None]
    quantities: Floats


class ValuedLines(NamedTuple):
    """The quantity and the multiplier of each row, as `value_lines` settles them."""

    quantities: Floats
    """The quantities, which are negative too where only the amount showed that a line is short."""
    multipliers: Floats


class _LineEvidence(NamedTuple):
    """What each row's quantity can be checked against, with NaN where there is nothing."""

    amounts: Floats
    their_prices: Floats
    our_prices: Floats
    in_settings: Floats
    """The multiplier that the settings give."""


def value_lines(
    table: Table, columns: Columns, lines: QuantityLines, known: KnownSymbols
) -> ValuedLines:
    """Settle each row's sign and multiplier.

    The quantities are checked against any prices and amounts beside them, and against our prices.
    """
    stated = _stated(table, columns, lines.symbols, known)
    quantities, multipliers = lines.quantities * np.sign(stated), np.abs(stated)
    if columns.weight is not None:
        is_short = (quantities > 0) & (table.peek(columns.weight) < 0)
        if is_short.any():
            quantities = np.where(is_short, -quantities, quantities)
            table.note("short where the weight is negative", [columns.weight])
    if columns.amount is None:
        _warn_of_face_values(table, columns, lines.symbols, multipliers, known)
    if columns.price is None and columns.amount is None:
        return ValuedLines(quantities, multipliers)
    amounts = amounts_in(table, columns)
    prices = np.full(len(table), np.nan) if columns.price is None else table.peek(columns.price)
    checks = [column for column in (columns.price, *columns.amounts) if column is not None]
    table.note(f"checked against {' and '.join(table.title(column) for column in checks)}", checks)
    described = [known.instrument(symbol) for symbol in lines.symbols]
    in_settings = np.array([each.multiplier for each in described])
    # A forward's amount is its gain or loss, which says nothing of its size or its side.
    amounts = np.where([each.can_be_weighted for each in described], amounts, np.nan)
    prices = prices / [each.quoted_per for each in described]  # a bond's is in percent of its face
    evidence = _LineEvidence(amounts, prices, _our_prices(lines, known), in_settings)
    with np.errstate(all="ignore"):
        of_one = multipliers * np.where(multipliers == 1, 1, [e.quoted_per for e in described])
        is_short = _short_by_amount(quantities, of_one, evidence)
        is_what_was_paid = is_short.all() and table.names[columns.amount or 0] == "amount"
        if is_short.any() and not is_what_was_paid:
            quantities = np.where(is_short, -quantities, quantities)
            table.note("short where the amount is negative")
        found = _implied(lines.symbols, quantities, multipliers, evidence)
        found = {s: figure for s, figure in found.items() if known.instrument(s).kind in _SCALED}
        is_sized = np.array([symbol not in found for symbol in lines.symbols])
        _compare_with_terms(
            table, lines.symbols, described, quantities * is_sized, of_one, evidence
        )
        if unchecked := [
            s for s in found if s not in known.priced and known.instrument(s).is_quoted
        ]:
            table.warn(
                f"its amount gives {unchecked[0]} a multiplier of {found[unchecked[0]]:g}, which "
                "holds only if its prices will be quoted as they are here. Set it in the settings."
            )
        if found:
            pairs = zip(lines.symbols, multipliers.tolist(), strict=True)
            multipliers = np.array([found.get(symbol, stated) for symbol, stated in pairs])
            listed = some_of(f"{multiplier:g} for {symbol}" for symbol, multiplier in found.items())
            table.note(f"multipliers that the amounts imply: {listed}")
        valued = ValuedLines(quantities, multipliers)
        is_at_home = np.array([not known.instrument(symbol).fx for symbol in lines.symbols])
        _compare_worth(table, columns, lines.symbols, valued, evidence, is_at_home)
    return valued


def _compare_with_terms(
    table: Table,
    symbols: Sequence[str],
    described: Sequence[Instrument],
    quantities: Floats,
    multipliers: Floats,
    evidence: _LineEvidence,
) -> None:
    """Warn of an option or a bond whose amount is far from its size times the file's own price."""
    amounts, theirs, _, in_settings = evidence
    worth = quantities * np.where(in_settings == 1, multipliers, in_settings) * theirs
    has_terms = np.array([isinstance(each, DatedInstrument) for each in described], bool)
    is_apart = has_terms & (np.abs(worth * amounts) > 0) & ~_agree(np.abs(worth), np.abs(amounts))
    is_apart &= [not each.fx for each in described]  # whose amounts may be in either currency
    for row in np.flatnonzero(is_apart)[:1].tolist():
        unit = "face value" if described[row].quoted_per != 1 else "number of contracts"
        table.warn(
            f"by the file {symbols[row]} is worth {written(amounts[row])}, but its quantity, price "
            f"and multiplier come to {written(worth[row])}. Give its quantity as a {unit}, or "
            "correct the multiplier in its terms.",
            row,
        )


def _warn_of_face_values(
    table: Table, columns: Columns, symbols: Sequence[str], multipliers: Floats, known: KnownSymbols
) -> None:
    """Warn of face values without a multiplier, since a bond's price is in percent of its face."""
    assert columns.quantity is not None
    words = words_of(table.header[columns.quantity])
    if words & {"face", "par"} and words <= {"face", "par", "value", "amount", "current"}:
        described = map(known.instrument, symbols)
        is_plain = [each.kind == "price" and each.multiplier == 1 for each in described]
        rows = np.flatnonzero(np.logical_and(is_plain, multipliers == 1)).tolist()
        if bonds := [symbols[row] for row in rows]:
            table.warn(
                f"{some_of(dict.fromkeys(bonds))}: a face value times a price in percent is 100 "
                f'times too much. Under [instruments."{bonds[0]}"], set multiplier = 0.01.'
            )


def _short_by_amount(quantities: Floats, multipliers: Floats, evidence: _LineEvidence) -> Booleans:
    """Mark the rows that are short by their amount alone.

    A future's amount may be its gain or loss, so a negative one must be of the right size.
    """
    amounts, theirs, ours, in_settings = evidence
    per_unit = -amounts / (quantities * np.where(np.isfinite(theirs), theirs, ours))
    is_the_right_size = _agree(per_unit, np.where(in_settings == 1, multipliers, in_settings))
    is_the_right_size |= np.isfinite(_usual(per_unit))
    return np.asarray((quantities > 0) & (amounts < 0) & is_the_right_size)


def _implied(
    symbols: Sequence[str], quantities: Floats, multipliers: Floats, evidence: _LineEvidence
) -> dict[str, float]:
    """Find the multipliers that the amounts imply.

    The 100 of an option, or the 0.01 of a bond or of pence, may show only in the amount. It is not
    ours to apply if our prices are quoted otherwise than the file's.
    """
    amounts, theirs, ours, in_settings = evidence
    usual = _usual(np.abs(amounts / (quantities * theirs)))
    priced = {symbol for symbol, price in zip(symbols, ours.tolist(), strict=True) if price > 0}
    has_a_price = np.array([symbol in priced for symbol in symbols], bool)
    is_implied = np.isfinite(usual) & (usual != 1) & (_agree(theirs, ours) | ~has_a_price)
    is_implied &= (multipliers == 1) & (in_settings == 1)
    return {symbols[row]: float(usual[row]) for row in np.flatnonzero(is_implied).tolist()}


def _stated(table: Table, columns: Columns, symbols: Sequence[str], known: KnownSymbols) -> Floats:
    """Read each row's multiplier. One that --column names may be negative, as a put's delta is."""
    multipliers = np.ones(len(table))
    for column in columns.multipliers:
        figures = np.nan_to_num(table.fractions(column, any_size=True), nan=1)
        problem = f"is no multiplier; correct it, or add {table.flag('ignore', column)}"
        if "multiplier" in table.chosen:
            table.refuse(figures == 0, problem, column)
        else:
            table.refuse(figures < 0, problem, column)
            figures[figures == 0] = 1  # as some systems write for a share
        multipliers *= np.where(figures == multipliers, 1, figures)
    for row in np.flatnonzero(multipliers != 1).tolist():
        instrument = known.instrument(symbols[row])
        in_settings = instrument.multiplier
        meanings = multipliers[row] * np.array([1, instrument.quoted_per])
        if in_settings != 1 and not np.isclose(in_settings, meanings, rtol=1e-9, atol=0).any():
            raise InputError(
                f"{table.place(row)}: the multiplier of {symbols[row]} is {multipliers[row]:g}, "
                f"and in the settings {in_settings:g}; correct one, or to go by the settings, add "
                f"{table.flag('ignore', columns.multipliers[0])}"
            )
    return multipliers


def _our_prices(lines: QuantityLines, known: KnownSymbols) -> Floats:
    """Give our price on the last date of each symbol that is a plain price, and elsewhere NaN."""
    dates = [date or dt.date.max for date in lines.dates]
    last: dict[str, dt.date] = {}
    for symbol, date in zip(lines.symbols, dates, strict=True):
        last[symbol] = max(date, last.get(symbol, date))
    by_date = defaultdict(list)
    for symbol, date in last.items():
        if known.instrument(symbol).kind == "price":
            by_date[date].append(symbol)
    prices = {
        (symbol, date): quotes[-1]
        for date, symbols in by_date.items()
        for symbol, (_, quotes) in known.latest(symbols, date, 1).items()
    }
    return np.array([prices.get(key, np.nan) for key in zip(lines.symbols, dates, strict=True)])


def _agree(one: Floats, other: Floats) -> Booleans:
    return np.asarray(np.abs(np.log(one / other)) < np.log(_AGREES))


def _usual(ratios: Floats) -> Floats:
    """Give the usual multiplier that each ratio is, or NaN."""
    apart = np.abs(np.log(ratios)[:, None] - np.log(USUAL))
    nearest = np.nan_to_num(apart, nan=np.inf).argmin(axis=1)
    return np.where(apart[np.arange(len(ratios)), nearest] <= _ROUNDING, USUAL[nearest], np.nan)


def _compare_worth(
    table: Table,
    columns: Columns,
    symbols: Sequence[str],
    valued: ValuedLines,
    evidence: _LineEvidence,
    is_at_home: Booleans,
) -> None:
    """Warn if what we would hold is far from what the file says that it is worth.

    The amount of a foreign line may be in either currency, so only its price is compared.
    """
    amounts, theirs, ours, in_settings = evidence
    units = valued.quantities * np.where(in_settings == 1, valued.multipliers, in_settings)
    worth = units * ours
    by_price = np.where(in_settings == 1, units * theirs, np.nan)
    said = np.where(np.isfinite(amounts) & is_at_home, amounts, by_price)
    is_apart = ~_agree(np.abs(worth), np.abs(said)) | ((worth > 0) & (said < 0))
    for row in np.flatnonzero((valued.quantities == 0) & (np.abs(amounts) > 0))[:1].tolist():
        table.warn(f"{symbols[row]} has an amount but a quantity of 0, and is not held.", row)
    rows = np.flatnonzero(is_apart & (np.abs(worth * said) > 0)).tolist()
    if not rows:
        return
    row, symbols = rows[0], list(dict.fromkeys(symbols[each] for each in rows))
    by_amount = ""
    if columns.amount is not None:
        by_amount = f", or hold the file's amounts with {table.flag('amount', columns.amount)}"
    others = f", and {some_of(symbols[1:])} also differ" if symbols[1:] else ""
    table.warn(
        f"by the file {symbols[0]} is worth {written(said[row])}, but at our price it is held as "
        f"{written(worth[row])}, {times(abs(worth[row] / said[row]))} that{others}. Check its "
        f"sign and its prices, give it a multiplier or fx in the settings{by_amount}.",
        row,
    )
