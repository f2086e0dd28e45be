"""The catalogue depends on the latest terms alone, however they arrived."""

from hypothesis import given, settings
from hypothesis import strategies as st

from streamrisk.config.loading import parse_settings
from streamrisk.market.events import CurveEvent, TermsEvent
from streamrisk.rules.catalogue import Catalogue, Sections

PUT = {"kind": "option", "right": "put", "strike": 9, "expiry": "2030-01-18", "volatility": 20}
BOND = {"kind": "bond", "coupon": 2, "matures": "2030-05-15"}
DOCUMENT = {
    "portfolios": {"book": {"quantities": {"OWN": 1}}},
    "instruments": {"OWN": PUT | {"underlying": "A"}, "B": {"calendar": "XNYS"}},
}
SETTINGS = Catalogue.of(Sections.of(parse_settings(DOCUMENT, "test")))

series, curves = st.sampled_from("ABCD"), st.sampled_from(["USD", "EUR"])
of_series = st.one_of(
    st.sampled_from([{"kind": "future"}, {"multiplier": 2}, {"kind": "yield", "maturity": 2}]),
    st.fixed_dictionaries({"fx": series}),
)
of_contracts = st.one_of(
    st.fixed_dictionaries({"underlying": series}, optional={"rate": series}).map(PUT.__or__),
    st.fixed_dictionaries({"curve": curves}, optional={"spread": series}).map(BOND.__or__),
)
events = st.one_of(
    st.builds(TermsEvent, series, of_series),
    st.builds(TermsEvent, st.sampled_from("VWXYZ"), of_contracts),
    st.builds(CurveEvent, curves, st.dictionaries(series, st.just(5.0), min_size=1, max_size=1)),
)


@settings(max_examples=100)
@given(st.lists(events, max_size=7))
def test_one_event_at_a_time_gives_what_the_latest_give_at_once(sent):
    catalogue = SETTINGS
    for event in sent:
        before, catalogue = catalogue, catalogue.with_events([event])
        if catalogue is not before and catalogue.added is not None:
            assert catalogue.instruments.keys() - before.instruments.keys() == catalogue.added
            assert all(catalogue.instruments[s] is each for s, each in before.instruments.items())
    latest = list({event.key: event for event in sent}.values())
    at_once = SETTINGS.with_events([*latest[::-1], CurveEvent("UNUSED", {"U": 1})])
    assert {**catalogue.instruments, "U": at_once.instruments["U"]} == at_once.instruments
    assert catalogue.problems.keys() == at_once.problems.keys()


def test_sent_terms_complete_those_of_the_settings_and_cannot_break_them():
    future = SETTINGS.with_events([TermsEvent("A", {"kind": "future"})])
    assert future.instruments["OWN"].on_future
    broken = future.with_events([TermsEvent("A", {"kind": "yield", "maturity": 2})])
    assert broken.instruments == SETTINGS.instruments
    assert "OWN.underlying: 'A'" in broken.problems["A"].text


def test_a_pillar_keeps_the_calendar_of_its_section():
    pillar = SETTINGS.with_events([CurveEvent("USD", {"B": 5})]).instruments["B"]
    assert (pillar.kind, pillar.maturity, pillar.calendar) == ("yield", 5, "XNYS")
