"""Joins the terms and curves that were sent to those of the settings, which have the last word."""

import datetime as dt
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeAlias

from streamrisk.config.settings import Settings
from streamrisk.market.events import CurveEvent, Event, TermsEvent
from streamrisk.pricing.bond import Bond
from streamrisk.pricing.curve import Curve
from streamrisk.pricing.fx_forward import FxForward
from streamrisk.pricing.instrument import Instrument
from streamrisk.pricing.kinds import Instruments, read_instrument
from streamrisk.pricing.option import Option
from streamrisk.pricing.resolution import resolved

Curves: TypeAlias = Mapping[str, Curve]

_DAYS_KEPT_AFTER_EXPIRY = 31


class Sections(NamedTuple):
    """Some `[instruments.SYMBOL]` and `[curves.NAME]` sections."""

    instruments: Instruments
    curves: Curves

    @classmethod
    def of(cls, settings: Settings) -> "Sections":
        return cls(settings.instruments, settings.curves)

    @classmethod
    def behind(cls, instruments: Instruments) -> "Sections":
        """Give some resolved instruments with the curves that their bonds were completed from."""
        bonds = (each for each in instruments.values() if isinstance(each, Bond))
        pillars = {bond.curve: bond.pillars for bond in bonds if bond.pillars}
        return cls(instruments, {name: Curve(pillars=each) for name, each in pillars.items()})


class Problem(NamedTuple):
    """Why the terms of a symbol, or a curve, are not in use."""

    text: str
    awaits_a_curve: bool = False


@dataclass(frozen=True)
class Catalogue:
    """Every instrument that is described, by the settings or by what was sent.

    Begin with `of` the settings, and lay events over that `with_events`. The result depends only
    on the latest terms of each symbol and curve, and not on the order in which they came. Terms
    that contradict others, or that await their curve, count as not sent, and are in `problems`.

    >>> from streamrisk.market.events import CurveEvent, TermsEvent
    >>> terms = {"kind": "bond", "curve": "USD", "coupon": 2, "matures": "2030-05-15"}
    >>> early = Catalogue.of(Sections({}, {})).with_events([TermsEvent("T_2030", terms)])
    >>> list(early.instruments), list(early.problems)
    ([], ['T_2030'])
    >>> sorted(early.with_events([CurveEvent("USD", {"US_5Y": 5})]).instruments)
    ['T_2030', 'US_5Y']
    """

    own: Sections
    """Those of the settings."""
    sent: Sections
    """As they were sent."""
    instruments: Instruments
    """All that are in use, with their terms completed and the series that they imply."""
    curves: Curves
    problems: Mapping[str, Problem] = field(default_factory=dict)
    """By symbol, or by `curves.NAME`."""
    ever_named: frozenset[str] = frozenset()
    """The symbols that sent terms and curves have named, even those since corrected."""
    added: frozenset[str] | None = None
    """The symbols that the latest events brought in, unless those may have changed others too."""

    @classmethod
    def of(cls, own: Sections) -> "Catalogue":
        return cls(own, Sections({}, {}), own.instruments, own.curves)

    def with_events(self, events: Iterable[Event]) -> "Catalogue":
        """Take in the terms and curves among some events, which replace any earlier ones."""
        terms, curves, named = {}, {}, set()
        for event in events:
            if isinstance(event, TermsEvent):
                terms[event.symbol] = read_instrument(event.terms)
                named.update([event.symbol, *_named_by(event.symbol, terms[event.symbol])])
            elif isinstance(event, CurveEvent):
                curves[event.name] = Curve(pillars=dict(event.pillars))
                named.update(event.pillars)
        terms = {
            s: each for s, each in terms.items() if not _is_same(each, self.sent.instruments.get(s))
        }
        curves = {name: each for name, each in curves.items() if each != self.sent.curves.get(name)}
        if not (terms or curves):
            return self
        sent = Sections({**self.sent.instruments, **terms}, {**self.sent.curves, **curves})
        grown = replace(self, sent=sent, ever_named=self.ever_named | named)
        if not curves and (added := self._as_additions(terms)):
            return replace(grown, instruments={**self.instruments, **added}, added=frozenset(added))
        return grown._resolved_again()

    def _as_additions(self, terms: Instruments) -> Instruments | None:
        """Resolve some terms by themselves, if they are new and bear on nothing that is known.

        A desk that rolls its options sends such terms every day.
        """
        known = {**self.own.instruments, **self.sent.instruments}
        if any(s in known or s in self.ever_named for s in terms):
            return None
        needed = _with_all_they_name(terms, {**self.instruments, **terms}, self.curves)
        if any(s in self.problems for t, each in terms.items() for s in _named_by(t, each)):
            return None
        try:
            found = resolved(needed, self.curves)
        except ValueError:
            return None
        added = {s: each for s, each in found.items() if each != self.instruments.get(s)}
        in_settings = {s for t, each in self.own.instruments.items() for s in _named_by(t, each)}
        is_known = (s in self.ever_named or s in known or s in in_settings for s in added)
        return None if any(is_known) else added

    def _resolved_again(self) -> "Catalogue":
        own, terms = self.own, self._terms_in_force()
        curves: Curves = {**self.sent.curves, **own.curves}
        instruments: Instruments
        problems: dict[str, Problem] = {}
        try:
            instruments = resolved({**own.instruments, **terms}, curves)
        except ValueError:
            curves = _curves_that_fit(own, self.sent.curves, problems)
            instruments = _instruments_that_fit(own.instruments, terms, curves, problems)
        return replace(self, instruments=instruments, curves=curves, problems=problems, added=None)

    def _terms_in_force(self) -> Instruments:
        """A section that gives a kind replaces sent terms. Any other replaces only its own keys."""
        found = {}
        for symbol, sent in self.sent.instruments.items():
            section = self.own.instruments.get(symbol)
            if section is None:
                found[symbol] = sent
            elif not gives_a_kind(section):
                found[symbol] = sent.model_copy(update=section.model_dump(exclude_unset=True))
        return found

    def may_decide(self, symbol: str, instrument: Instrument) -> bool:
        """Say whether what was sent may have changed an instrument from how a portfolio has it."""
        section = self.own.instruments.get(symbol)
        if section is None or not gives_a_kind(section):
            return symbol in self.ever_named
        takes_from = () if section.is_quoted else instrument.risk_factors(symbol)
        return any(series in self.sent.instruments for series in takes_from)

    def long_expired(self, symbols: Iterable[str], close: dt.date) -> set[str]:
        """Pick out the sent options and forwards that had expired a month before a close.

        A portfolio need not store their terms with its own, where they would pile up as it rolls.
        A bond is stored, so that an edit of its curve in the settings is noticed.
        """
        return {
            symbol
            for symbol in symbols
            if isinstance(each := self.sent.instruments.get(symbol), Option | FxForward)
            and (close - each.expiry).days > _DAYS_KEPT_AFTER_EXPIRY
            and symbol in self.instruments
            and symbol not in self.own.instruments
        }

    def overruled(self) -> list[str]:
        """Name the symbols and curves of which the settings say otherwise than what was sent."""
        symbols = [
            symbol
            for symbol, section in self.own.instruments.items()
            if symbol in self.sent.instruments and _differs(section, self.sent.instruments[symbol])
        ]
        curves = (n for n, each in self.own.curves.items() if self.sent.curves.get(n, each) != each)
        return [*sorted(symbols), *(f"the curve {name}" for name in sorted(curves))]

    def laid_over(self, settings: Settings) -> Settings:
        """Give the settings as they would be with a section for all that was sent."""
        if self.instruments is settings.instruments:
            return settings
        return settings.model_copy(update={"instruments": self.instruments, "curves": self.curves})


def contradiction(event: TermsEvent, in_settings: Instruments) -> str | None:
    """Say what is wrong with some terms whatever else is sent, if anything is."""
    instrument = read_instrument(event.terms)
    if event.symbol in in_settings or isinstance(instrument, Bond):  # whose curve may be to come
        return None
    every = {**in_settings, event.symbol: instrument}
    try:
        resolved(*Sections.behind(_with_all_they_name([event.symbol], every, {})))
    except ValueError as error:
        return str(error).removeprefix("instruments.")
    return None


def gives_a_kind(section: Instrument | None) -> bool:
    """Say whether there is a section with a kind, which nothing that is sent can change."""
    return section is not None and "kind" in section.model_fields_set


def _is_same(sent: Instrument, earlier: Instrument | None) -> bool:
    return earlier is not None and (sent, gives_a_kind(sent)) == (earlier, gives_a_kind(earlier))


def _differs(section: Instrument, sent: Instrument) -> bool:
    keys = sent.model_fields_set
    if not gives_a_kind(section):
        keys = keys & section.model_fields_set
    return any(getattr(section, key, None) != getattr(sent, key) for key in keys)


def _named_by(symbol: str, instrument: Instrument) -> set[str]:
    named = {*instrument.risk_factors(symbol), instrument.fx, instrument.proxy}
    return {name for name in named if name and name != symbol}


def _with_all_they_name(symbols: Iterable[str], every: Instruments, curves: Curves) -> Instruments:
    """Pick out the sections on which those of some symbols depend."""
    found: dict[str, Instrument] = {}
    waiting = [*symbols, *(pillar for curve in curves.values() for pillar in curve.pillars)]
    while waiting:
        symbol = waiting.pop()
        if symbol in every and symbol not in found:
            found[symbol] = every[symbol]
            waiting += _named_by(symbol, every[symbol])
    return found


def _curves_that_fit(own: Sections, sent: Curves, problems: dict[str, Problem]) -> Curves:
    def with_curves(names: Sequence[str]) -> Curves:
        return {name: sent[name] for name in names} | dict(own.curves)

    names = sorted(sent.keys() - own.curves.keys())
    kept, refused = _greedily(names, lambda some: resolved(own.instruments, with_curves(some)))
    problems.update((f"curves.{name}", Problem(text)) for name, text in refused.items())
    return with_curves(kept)


def _instruments_that_fit(
    own: Instruments, terms: Instruments, curves: Curves, problems: dict[str, Problem]
) -> Instruments:
    """Resolve as many of the terms as agree with the settings and with one another."""
    every = {**own, **terms}
    # Most faults show among the few sections that a symbol needs, which is far quicker to find.
    for symbol, each in terms.items():
        if isinstance(each, Bond) and each.curve not in curves:
            text = f"instruments.{symbol}.curve: there is no curve {each.curve!r}"
            problems[symbol] = Problem(text, awaits_a_curve=True)
            continue
        try:
            needed = _with_all_they_name([symbol], every, {}).values()
            names = {bond.curve for bond in needed if isinstance(bond, Bond)} & curves.keys()
            its_curves = {name: curves[name] for name in names}
            resolved(_with_all_they_name([symbol], every, its_curves), its_curves)
        except ValueError as error:
            problems[symbol] = Problem(str(error))

    def with_terms(symbols: Sequence[str]) -> Instruments:
        return resolved({**own, **{symbol: terms[symbol] for symbol in symbols}}, curves)

    series_first = sorted(terms.keys() - problems, key=lambda s: (not terms[s].is_quoted, s))
    kept, refused = _greedily(series_first, with_terms)
    problems.update((symbol, Problem(text)) for symbol, text in refused.items())
    return with_terms(kept)


def _greedily(
    names: Sequence[str], check: Callable[[Sequence[str]], object]
) -> tuple[list[str], dict[str, str]]:
    """Keep each name that passes a check with those kept before it, and say why any other fails.

    A run of names is tried at once, and halved only if the check raises a ValueError.
    """
    kept: list[str] = []
    refused, runs = {}, [names]
    while runs:
        run = runs.pop()
        try:
            check([*kept, *run])
            kept += run
        except ValueError as error:
            if len(run) > 1:
                runs += [run[len(run) // 2 :], run[: len(run) // 2]]
            else:
                refused.update(dict.fromkeys(run, str(error)))
    return kept, refused
