"""Checks the terms of an instrument and the pillars of a curve, as a message or a file has them."""

from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError

from streamrisk.feeds.fields import Refusal, read_name
from streamrisk.market.events import CurrencyEvent, CurveEvent, Event, TagEvent, TermsEvent
from streamrisk.meaning.currencies import currency_code
from streamrisk.pricing.cash import is_cash_symbol
from streamrisk.pricing.curve import Curve
from streamrisk.pricing.instrument import RESERVED_TAGS
from streamrisk.pricing.kinds import read_instrument

MAX_TAGS = 100
MAX_PILLARS = 200
_LONGEST_DETAIL = 500


def describe_symbol(symbol: str, given: Mapping[str, Any]) -> list[Event]:
    """Read a symbol's terms, its currency and its tags. They are taken whole or not at all.

    A term of None is left out, and a tag of None is taken away.
    """
    terms = {key: value for key, value in given.items() if value is not None}
    currency, tags = terms.pop("currency", None), terms.pop("tags", None)
    events: list[Event] = [_terms(symbol, terms)] if terms else []
    if currency is not None and (code := currency_code(read_name(currency, "currency"))):
        events.append(CurrencyEvent(symbol, code))
    return events if tags is None else [*events, *_tags(symbol, tags)]


def _terms(symbol: str, terms: dict[str, Any]) -> TermsEvent:
    if "pillars" in terms:
        raise Refusal("malformed", f"{symbol}: pillars belong to a curve; name that curve")
    try:
        instrument = read_instrument({"kind": "cash", **terms} if is_cash_symbol(symbol) else terms)
    except ValueError as error:
        raise _refusal(symbol, error) from None
    return TermsEvent(symbol, instrument.model_dump(mode="json", exclude_unset=True))


def _tags(symbol: str, tags: object) -> list[Event]:
    if not isinstance(tags, dict):
        raise Refusal("malformed", '"tags" should be an object, such as {"sector": "Energy"}')
    if len(tags) > MAX_TAGS:
        raise Refusal("oversized", f"{len(tags)} tags; the limit is {MAX_TAGS}")
    for name in tags:
        if read_name(name, "tag") in RESERVED_TAGS:
            raise Refusal("malformed", f"{name!r} stands for {RESERVED_TAGS[name]}, and is no tag")
    return [
        TagEvent(symbol, name, None if given is None else read_name(given, name))
        for name, given in tags.items()
    ]


def describe_curve(name: str, given: Mapping[str, Any]) -> CurveEvent:
    try:
        pillars = Curve.model_validate(given).pillars
    except ValueError as error:
        raise _refusal(f"the curve {name}", error) from None
    if len(pillars) > MAX_PILLARS:
        detail = f"the curve {name} has {len(pillars)} pillars; the limit is {MAX_PILLARS}"
        raise Refusal("oversized", detail)
    return CurveEvent(name, pillars)


def _refusal(subject: str, error: ValueError) -> Refusal:
    """Name the subject, and each term that is wrong."""
    reasons = [str(error)]
    if isinstance(error, ValidationError):
        reasons = []
        for problem in error.errors(include_input=False):
            reason = problem["msg"].removeprefix("Value error, ").removeprefix("Input ")
            term = ".".join(str(part) for part in problem["loc"] if "[" not in str(part))
            reason = "is required" if problem["type"] == "missing" else reason
            reasons.append(f"{term}: {reason}" if term else reason)
    detail = f"{subject}: {'; '.join(reasons)}"[:_LONGEST_DETAIL]
    return Refusal("malformed", "".join(c if c.isprintable() else "?" for c in detail))
