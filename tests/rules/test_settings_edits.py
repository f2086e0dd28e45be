"""What an edit of the settings means for a portfolio that the store has."""

import datetime as dt
from dataclasses import replace

import pytest

from streamrisk.config.loading import parse_settings
from streamrisk.engine.portfolio import Portfolio
from streamrisk.errors import InputError
from streamrisk.rules import settings_edits
from streamrisk.rules.settings_edits import Recomputation, StoredHistory, plan_edit

CLOSE, NEXT_DAY, ALWAYS = dt.date(2020, 6, 30), dt.date(2020, 7, 1), dt.date.min
LIVE = StoredHistory({"mine"}, CLOSE, is_live=True)
REPLAYING = LIVE._replace(is_live=False)
NO_HISTORY = StoredHistory(set(), ALWAYS, is_live=False)
TRADE = {"weights": {"A": 0.5, "B": 0.5}}


def settings(decay=0.94, multiplier=1, **portfolio):
    document = {
        "portfolios": {"book": {"weights": {"A": 1}, "models": ["mine"], **portfolio}},
        "models": {"mine": {"preset": "ewma", "decay": decay}},
        "instruments": {"A": {"calendar": "XNYS", "multiplier": multiplier}},
    }
    return parse_settings(document, "test")


STORED = Portfolio.from_settings(settings(), "book")


def wanted(holiday=None, **edit):
    portfolio = settings_edits.wanted_portfolio(settings(**edit), STORED, rebuild=False)
    if holiday is None:
        return portfolio
    return replace(portfolio, options=replace(portfolio.options, holidays=holiday))


@pytest.mark.parametrize(
    ("edit", "history", "reason", "since", "hold_from"),
    [
        (TRADE, LIVE, None, None, NEXT_DAY),
        (TRADE, REPLAYING, "before the first replay", None, ALWAYS),
        (TRADE, NO_HISTORY, "before the first replay", None, ALWAYS),
        ({"decay": 0.9}, NO_HISTORY, "before the first replay", None, None),
        ({"levels": [0.9]}, LIVE, "the levels", None, None),
        ({"levels": [0.9]}, REPLAYING, "the levels", None, None),
        ({"levels": [0.9], **TRADE}, LIVE, "the levels", None, NEXT_DAY),
        ({"models": ["mine", "historical"]}, LIVE, "the list of models", None, None),
        ({"horizon": 7}, LIVE, "the horizon", None, None),
        (
            {"holiday": {"XNYS": (dt.date(2020, 3, 23),)}},
            LIVE,
            "holidays",
            dt.date(2020, 3, 2),
            None,
        ),
        ({"holiday": {"XNYS": (dt.date(2021, 3, 23),)}}, LIVE, "holidays", CLOSE, None),
        ({"holiday": {"XLON": (dt.date(2020, 3, 23),)}}, LIVE, None, None, None),
    ],
)
def test_what_an_edit_leads_to(edit, history, reason, since, hold_from):
    assert settings_edits.is_edited(STORED, wanted(**edit), history.is_live)
    plan = plan_edit(STORED, wanted(**edit), history, rebuild=False)
    assert plan.hold_from == hold_from
    if reason is None:
        assert plan.recomputation is None
    else:
        assert reason in plan.recomputation.reason
        assert plan.recomputation.since == since


@pytest.mark.parametrize(
    ("edit", "refusal"),
    [({"decay": 0.9}, "model 'mine' has history"), ({"multiplier": 2}, "instrument 'A' has")],
)
@pytest.mark.parametrize("history", [LIVE, REPLAYING])
def test_only_a_rebuild_rewrites_history(edit, refusal, history):
    with pytest.raises(InputError, match=refusal):
        plan_edit(STORED, wanted(**edit), history, rebuild=False)
    plan = plan_edit(STORED, wanted(**edit), history, rebuild=True)
    assert plan == (Recomputation("rebuilt from the stored prices"), None)


MARCH, MAY = dt.date(2020, 3, 2), dt.date(2020, 5, 4)
MARCH_HOLIDAY = {"holiday": {"XNYS": (dt.date(2020, 3, 23),)}}


@pytest.mark.parametrize(
    ("waiting_since", "edit", "joined"),
    [
        (None, TRADE, ("waiting", None)),
        (None, MARCH_HOLIDAY, ("waiting", None)),
        (MAY, TRADE, ("waiting", MAY)),
        (MAY, MARCH_HOLIDAY, ("waiting", MARCH)),
        (MAY, {"levels": [0.9]}, ("the levels changed in the settings", None)),
    ],
)
def test_an_earlier_edit_is_not_forgotten(waiting_since, edit, joined):
    history = LIVE._replace(waiting=Recomputation("waiting", waiting_since))
    assert plan_edit(STORED, wanted(**edit), history, rebuild=False).recomputation == joined


def test_naming_no_position_is_an_edit_only_before_the_portfolio_is_live():
    without = replace(STORED, positions=())
    assert not settings_edits.is_edited(STORED, wanted(), is_live=False)
    assert not settings_edits.is_edited(STORED, without, is_live=True)
    assert settings_edits.is_edited(STORED, without, is_live=False)


def test_a_trade_keeps_the_instruments_that_were_held():
    edit = {"weights": {"B": 1}}
    assert wanted(**edit).options.series == ["A", "B"]
    assert settings_edits.undeclared_symbols(settings(**edit), STORED, wanted(**edit)) == ["B"]
