"""Whether all of a book is in one currency, once the settings have converted what they can."""

import unicodedata
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping

from streamrisk.errors import some_of
from streamrisk.pricing.fx_forward import FxForward
from streamrisk.pricing.instrument import Instrument
from streamrisk.pricing.kinds import describe

_SUBUNITS = {"GBX": "GBP", "ZAC": "ZAR", "ILA": "ILS", "USX": "USD"}
"""The codes of hundredths, such as pence, with that of their whole unit."""
_SPELLINGS = {"GBp": "GBX", "p": "GBX", "£": "GBP", "€": "EUR", "US$": "USD", "$": "USD"}


def currency_code(text: str) -> str:
    """Give a currency's code in capitals, or the empty string for a gap.

    GBp, which is pence, becomes GBX, so that it is told from GBP.
    """
    text = unicodedata.normalize("NFKC", text).rstrip(".")
    is_a_gap = not text.isprintable() or text.upper() in ("-", "--", "N/A", "NA", "NAN", "#N/A")
    return "" if is_a_gap else _SPELLINGS.get(text) or text.upper()[:20].strip()


def is_subunit(code: str) -> bool:
    return code in _SUBUNITS


def is_converted(instrument: Instrument) -> bool:
    """Say whether the currency given for an instrument is no sign of that of its value.

    That of a forward may be the one that it buys.
    """
    return bool(instrument.fx) or isinstance(instrument, FxForward)


def unconverted(
    held: Collection[str],
    currencies: Mapping[str, str],
    instruments: Mapping[str, Instrument],
    in_subunits: Collection[str],
) -> Iterator[str]:
    """Give warnings about `held` symbols that are in pence, or in a currency left unconverted.

    `in_subunits` are those whose worth follows from a quantity and has had no multiplier.
    """
    known = {symbol: currencies[symbol] for symbol in sorted(held) if symbol in currencies}
    if small := [symbol for symbol in in_subunits if is_subunit(known.get(symbol, ""))]:
        yield (
            f"The currency of {some_of(small)} is {known[small[0]]}, a hundredth of "
            f"{_SUBUNITS[known[small[0]]]}, so its worth is 100 times too large. "
            f'Under [instruments."{small[0]}"], set multiplier = 0.01.'
        )
    by_currency = defaultdict(list)
    for symbol, code in known.items():
        if not is_converted(describe(symbol, instruments)):
            by_currency[_SUBUNITS.get(code, code)].append(symbol)
    if len(by_currency) > 1:
        listed = "; ".join(f"{code}: {some_of(names, 3)}" for code, names in by_currency.items())
        yield (
            f"Nothing converts one currency to another, so they count as the same ({listed}). "
            "Under [instruments.SYMBOL], set fx to the series of each foreign one's exchange rate."
        )


def only_currency(
    held: Collection[str], currencies: Mapping[str, str], instruments: Mapping[str, Instrument]
) -> str | None:
    """Give the currency of a book's figures, if all that nothing converts is known to be in one."""
    described = {symbol: describe(symbol, instruments) for symbol in held}
    at_home = [
        s
        for s, each in described.items()
        if not is_converted(each) and (s in currencies or not each.is_cash)
    ]
    stated = {currencies.get(symbol, "") for symbol in at_home}
    codes = {_SUBUNITS.get(code, code) for code in stated}
    return min(codes) if len(codes) == 1 and "" not in codes else None
