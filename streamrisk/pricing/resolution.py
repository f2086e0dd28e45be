"""Completes instruments' terms from one another, and describes the series that they name."""

from collections.abc import Mapping

from streamrisk.pricing.curve import Curve
from streamrisk.pricing.dated import DatedInstrument, Input, Role
from streamrisk.pricing.instrument import Instrument, LinearInstrument
from streamrisk.pricing.kinds import Instruments, describe
from streamrisk.pricing.proxy_terms import check_proxies
from streamrisk.pricing.spread import CreditDefaultSwap
from streamrisk.pricing.zero_coupon import ZeroCouponBond

# A maturity or a duration only scales a series' moves, unless the series itself is held.
_IMPLIED: Mapping[Role, Instrument] = {
    "rate": ZeroCouponBond(kind="yield", maturity=1),
    "spread": CreditDefaultSwap(kind="spread", duration=4.5),
}
_SHORTEST_MATURITY = 1 / 12

_KINDS_FOR: Mapping[Role, tuple[str, ...]] = {
    "underlying": ("price", "future", "inverse"),
    "volatility": ("price", "future", "difference"),
    "rate": ("yield", "difference", "price"),
    "spread": ("spread", "difference", "price"),
}


def resolved(sections: Instruments, curves: Mapping[str, Curve]) -> dict[str, Instrument]:
    """Give the sections with all their terms, and one for each series that the terms imply.

    A pillar or a rate is a `yield`, and a bond's spread is a `spread`, unless its own section
    gives a kind. A ValueError names the symbol and the term of the first contradiction.

    >>> resolved({}, {"USD": Curve(pillars={"US_2Y": 2})})["US_2Y"].quotation
    ZeroYield(maturity=2.0)
    """
    found = dict(sections)
    for _, curve in sorted(curves.items()):
        for series, years in curve.pillars.items():
            maturity = max(years, _SHORTEST_MATURITY)
            _imply(found, series, ZeroCouponBond(kind="yield", maturity=maturity))

    dated = {}
    for symbol, section in sorted(sections.items()):
        if isinstance(section, DatedInstrument):
            try:
                found[symbol] = dated[symbol] = section.completed(found, curves)
            except ValueError as error:
                raise ValueError(f"instruments.{symbol}.{error}") from None
    inputs = [(symbol, each) for symbol, section in dated.items() for each in section.inputs()]
    for _, each in inputs:
        if isinstance(each.given, str) and each.role in _IMPLIED:
            _imply(found, each.given, _IMPLIED[each.role])
    for symbol, each in inputs:
        _check_kind(symbol, each, found)
    _risk_factors_are_quoted(found)
    _rates_are_prices_of_a_currency(found)
    check_proxies(found)
    return found


def _imply(sections: dict[str, Instrument], series: str, implied: Instrument) -> None:
    """Give a series its kind, and keep what else its section says, such as its calendar."""
    if series not in sections:
        sections[series] = implied
    elif "kind" not in (own := sections[series]).model_fields_set and own.kind == "price":
        sections[series] = implied.model_copy(update=own.model_dump(exclude={"kind"}))


def _check_kind(symbol: str, named: Input, sections: Instruments) -> None:
    if not isinstance(named.given, str):
        return
    kind, allowed = describe(named.given, sections).kind, _KINDS_FOR[named.role]
    if kind not in allowed:
        raise ValueError(
            f'instruments.{symbol}.{named.term}: {named.given!r} has kind = "{kind}", and '
            f"should be a quoted series whose kind is {', '.join(allowed[:-1])} or {allowed[-1]}"
        )


def _risk_factors_are_quoted(sections: Instruments) -> None:
    for symbol, each in sections.items():
        for named in each.risk_factors(symbol):
            if not describe(named, sections).is_quoted:
                raise ValueError(
                    f"instruments.{symbol}: {named!r} has no quotes, so it is no risk factor"
                )


def _rates_are_prices_of_a_currency(sections: Instruments) -> None:
    for symbol, each in sections.items():
        if not each.fx:
            continue
        rate = describe(each.fx, sections)
        if rate.fx or not (rate.is_positive and isinstance(rate, LinearInstrument)):
            raise ValueError(
                f"instruments.{symbol}.fx: {each.fx!r} is not an exchange rate, which has "
                'kind = "price" or "inverse" and no fx of its own'
            )
        if rate.multiplier != 1:
            raise ValueError(
                f"instruments.{each.fx}.multiplier: it is the exchange rate of {symbol!r}, "
                "which must be quoted for one unit of currency"
            )
