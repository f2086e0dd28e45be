"""The table of the kinds of instrument, and how a section of the settings becomes one of them."""

from collections.abc import Collection, Iterable, Mapping
from difflib import get_close_matches
from typing import TypeAlias

from streamrisk.errors import suggest
from streamrisk.market.risk_factors import RiskFactor
from streamrisk.pricing.bond import Bond
from streamrisk.pricing.cash import Cash, is_cash_symbol
from streamrisk.pricing.difference import Difference
from streamrisk.pricing.future import Future
from streamrisk.pricing.fx_forward import FxForward
from streamrisk.pricing.instrument import Instrument
from streamrisk.pricing.inverse import Inverse
from streamrisk.pricing.option import Option
from streamrisk.pricing.price import Price
from streamrisk.pricing.spread import CreditDefaultSwap
from streamrisk.pricing.zero_coupon import ZeroCouponBond

KINDS: dict[str, type[Instrument]] = {
    "price": Price,
    "inverse": Inverse,
    "yield": ZeroCouponBond,
    "spread": CreditDefaultSwap,
    "difference": Difference,
    "cash": Cash,
    "future": Future,
    "option": Option,
    "bond": Bond,
    "fx-forward": FxForward,
}

Instruments: TypeAlias = Mapping[str, Instrument]
"""Instruments by their symbols."""

_PLAIN_PRICE, _CASH = Price(), Cash()
_CLOSE_ENOUGH = 0.65  # as "maturity" is to "matures"


def describe(symbol: str, sections: Instruments) -> Instrument:
    """Give a symbol's own section, or else what the symbol is without one."""
    return sections.get(symbol) or (_CASH if is_cash_symbol(symbol) else _PLAIN_PRICE)


def series_needed(symbols: Iterable[str], sections: Instruments) -> tuple[str, ...]:
    """Name the risk factors that value some instruments, exchange rates among them, in order."""
    needed: set[str] = set()
    waiting = list(symbols)
    while waiting:
        symbol = waiting.pop()
        instrument = describe(symbol, sections)
        named = {*instrument.risk_factors(symbol), *filter(None, [instrument.fx])}
        waiting += named - needed - {symbol}
        needed |= named
    return tuple(sorted(needed))


def positive_series(symbols: Iterable[str], sections: Instruments) -> frozenset[str]:
    """Name the risk factors of some instruments whose quotes must be above zero."""
    needed = series_needed(symbols, sections)
    return frozenset(symbol for symbol in needed if describe(symbol, sections).is_positive)


def risk_factor(symbol: str, sections: Instruments) -> RiskFactor:
    """Describe the quotes of a symbol that has some."""
    instrument = describe(symbol, sections)
    assert instrument.quotation is not None
    return RiskFactor(symbol, instrument.quotation, instrument.calendar)


def read_instrument(section: object) -> Instrument:
    """Check an `[instruments.SYMBOL]` section against its kind. A term of None is left out."""
    if isinstance(section, Instrument):
        return section
    if not isinstance(section, Mapping):
        raise ValueError("should be a section or a table")
    of_any_kind = {key for each in KINDS.values() for key in each.model_fields}
    optional = of_any_kind - Instrument.model_fields.keys()
    terms = {k: value for k, value in section.items() if value is not None or k not in optional}
    kind = str(terms.get("kind", "price"))
    if kind not in KINDS:
        raise ValueError(f"unknown kind {kind!r}; {suggest(kind, KINDS)}")
    _check_keys(kind, terms)
    return KINDS[kind].model_validate(terms)


def _check_keys(kind: str, keys: Collection[str]) -> None:
    """Refuse a key that is unknown or belongs to another kind, and ask for one that is missing."""
    fields = KINDS[kind].model_fields
    for key in (key for key in keys if key not in fields):
        if others := [f'"{name}"' for name, each in KINDS.items() if key in each.model_fields]:
            close = get_close_matches(str(key), fields, n=1, cutoff=_CLOSE_ENOUGH)
            hint = f"; did you mean {close[0]!r}?" if close else ""
            raise ValueError(f"{key} has no effect unless kind = {' or '.join(others)}{hint}")
        known = dict.fromkeys(name for each in KINDS.values() for name in each.model_fields)
        raise ValueError(f"unknown key {key!r}; {suggest(str(key), known)}")
    for key, field in fields.items():
        if field.is_required() and field.examples and key not in keys:
            wanted = " ".join(filter(None, (key, field.description)))
            example = field.examples[0]
            written = f'"{example}"' if isinstance(example, str) else example
            article = "an" if kind.startswith(("o", "fx")) else "a"
            raise ValueError(f"{article} {kind} needs its {wanted}, such as {key} = {written}")
