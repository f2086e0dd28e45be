"""Decides what an edit of the settings means for a portfolio that the store already has.

Start with `wanted_portfolio`. If the portfolio `is_edited`, `plan_edit` says what to do about it.
"""

import datetime as dt
from collections.abc import Iterable, Set
from dataclasses import replace
from typing import NamedTuple

from streamrisk.config.settings import Settings
from streamrisk.engine.portfolio import Portfolio, PortfolioOptions
from streamrisk.errors import InputError, differences, some_of
from streamrisk.market.events import ALWAYS
from streamrisk.pricing.instrument import Instrument
from streamrisk.pricing.kinds import Instruments, describe
from streamrisk.rules.catalogue import Catalogue

_LONGEST_HOLIDAY = dt.timedelta(days=21)
_ONE_DAY = dt.timedelta(days=1)


class Recomputation(NamedTuple):
    """An order to compute a portfolio's history again."""

    reason: str
    since: dt.date | None = None
    """The first day to compute again, unless all of them are to be."""


class StoredHistory(NamedTuple):
    """How far the store has got with a portfolio."""

    models: Set[str]
    """The models that have published a forecast."""
    latest_close: dt.date
    """`date.min` before the first."""
    is_live: bool
    """Whether the first replay is over."""
    waiting: Recomputation | None = None
    """What an earlier edit ordered, if that has not been done yet."""
    leaves_change_from: dt.date = dt.date.max
    """The first date with a position, among the leaves that a parent has just gained or lost."""


class EditPlan(NamedTuple):
    """What is to be stored along with a portfolio's new options."""

    recomputation: Recomputation | None
    hold_from: dt.date | None
    """The first close of the position in the settings. None leaves the positions as they are."""


def wanted_portfolio(
    settings: Settings, stored: Portfolio, rebuild: bool, as_stored: Iterable[str] = ()
) -> Portfolio:
    """Give the portfolio that the settings ask for. Only a rebuild takes today's presets.

    The instruments `as_stored` are left as they are.
    """
    kept_presets = {} if rebuild else stored.options.presets
    wanted = Portfolio.from_settings(settings, stored.name, kept_presets)
    # Instruments that were held once are still part of the history.
    once_held = {symbol: settings.instrument(symbol) for symbol in stored.options.instruments}
    options = replace(wanted.options, instruments=once_held | wanted.options.instruments)
    unchanged = {symbol: stored.options.instruments[symbol] for symbol in as_stored}
    return replace(wanted, options=options).with_terms(unchanged)


def completed_by_the_settings(stored: Portfolio, catalogue: Catalogue) -> Instruments:
    """Give the instruments whose sent terms had no effect until the settings were edited.

    That is so of a bond whose curve has now been given a section. It is no change of its terms.
    """
    return {
        symbol: catalogue.instruments[symbol]
        for symbol, known in stored.options.instruments.items()
        if symbol in catalogue.sent.instruments
        and known.is_quoted
        and not describe(symbol, catalogue.instruments).is_quoted
        and symbol not in catalogue.own.instruments
    }


def is_edited(stored: Portfolio, wanted: Portfolio, is_live: bool) -> bool:
    """Say whether the settings differ from the store in a way that could change a figure."""
    if replace(wanted.options, presets=stored.options.presets) != stored.options:
        return True
    if is_live:
        return is_trade(stored, wanted)
    return _position_differs(stored, wanted)


def is_trade(stored: Portfolio, wanted: Portfolio) -> bool:
    """Say whether the settings name a new position. Naming none leaves the last one in force."""
    return bool(wanted.positions) and _position_differs(stored, wanted)


def describe_trade(stored: Portfolio, wanted: Portfolio) -> str:
    if not stored.positions:
        return "a new book"
    return wanted.positions[0].changes_from(stored.positions[-1])


def undeclared_symbols(settings: Settings, stored: Portfolio, wanted: Portfolio) -> list[str]:
    """List the symbols that a trade brings in and no section describes. They may be mistyped."""
    known = stored.options.instruments.keys() | settings.instruments.keys()
    return sorted(set(wanted.options.series) - known)


def plan_edit(
    stored: Portfolio, wanted: Portfolio, history: StoredHistory, rebuild: bool
) -> EditPlan:
    """Say what an edit has computed again, or refuse it. The first case that fits decides.

    | Case                                              | Computed again                   |
    |---------------------------------------------------|----------------------------------|
    | A rebuild                                         | Everything                       |
    | No history, or a trade during the first replay    | Everything                       |
    | A model or an instrument with history changed     | Nothing: `InputError` is raised  |
    | It has become a parent, or has ceased to be one   | Nothing: `InputError` is raised  |
    | The levels, list of models, horizon or refit days | Everything                       |
    | An instrument's proxy                             | Everything                       |
    | A parent has gained or lost a leaf                | From that leaf's first position  |
    | The holidays of a calendar in use                 | From three weeks before them     |
    | Tags, or how a parent's leaves are grouped        | The latest breakdown alone       |
    | Anything else, such as a trade                    | Nothing                          |

    Whatever an earlier edit ordered is still done. A new position is held from the day after the
    latest close, or throughout in the second case.
    """
    position_differs = _position_differs(stored, wanted)
    first_model, _ = stored.options.models[0]
    # Part of a first replay is no history to trade on: it has stopped on some day long ago.
    is_in_first_replay = not history.is_live and first_model in history.models
    has_history = bool(history.models) and not (is_in_first_replay and position_differs)

    recomputation: Recomputation | None
    if rebuild:
        recomputation = Recomputation("rebuilt from the stored prices")
    elif not has_history:
        recomputation = Recomputation("the settings changed before the first replay was over")
    else:
        _refuse_rewriting_history(stored.name, stored.options, wanted.options, history.models)
        recomputation = earliest(
            _for_new_options(stored.options, wanted.options, history.latest_close),
            for_new_positions("the children changed in the settings", history.leaves_change_from),
            _for_new_groups(stored.options, wanted.options, history.latest_close),
            latest_close=history.latest_close,
        )

    hold_from = None
    if position_differs:
        is_a_trade = has_history and bool(stored.options.children) == bool(wanted.options.children)
        hold_from = history.latest_close + _ONE_DAY if is_a_trade else dt.date.min
    return EditPlan(with_the_waiting_one(recomputation, history), hold_from)


def for_new_positions(reason: str, since: dt.date) -> Recomputation | None:
    """Order a parent's days from a date on, since what its leaves held from then has changed."""
    if since == dt.date.max:
        return None
    return Recomputation(reason, None if since <= ALWAYS else since)


def earliest(*orders: Recomputation | None, latest_close: dt.date) -> Recomputation | None:
    """Give the order that reaches furthest back, and at least to the latest close's breakdown."""
    order = min(filter(None, orders), key=lambda each: each.since or dt.date.min, default=None)
    if order is None or order.since is None:
        return order
    return order._replace(since=min(order.since, latest_close + _ONE_DAY))


def _for_new_groups(
    old: PortfolioOptions, new: PortfolioOptions, latest_close: dt.date
) -> Recomputation | None:
    """Order no closed day. The portfolio is then saved as it is, with a new breakdown."""
    has_new_tags = any(new.instruments[s].tags != each.tags for s, each in old.instruments.items())
    if has_new_tags or old.children != new.children:
        return Recomputation("tags or children changed in the settings", latest_close + _ONE_DAY)
    return None


def _position_differs(stored: Portfolio, wanted: Portfolio) -> bool:
    latest = [replace(position, since=dt.date.min) for position in stored.positions[-1:]]
    return latest != list(wanted.positions)


def _refuse_rewriting_history(
    name: str, old: PortfolioOptions, new: PortfolioOptions, models_with_history: Set[str]
) -> None:
    if bool(old.children) != bool(new.children):
        was = "the sum of its children" if old.children else "positions of its own"
        raise InputError(
            f"portfolio {name!r} has history as {was}, and the settings now give it "
            f"{'no ' if old.children else ''}children; use a new name, or run `streamrisk rebuild` "
            "to replace that history"
        )
    old_specs = dict(old.models)
    for model, spec in new.models:
        if model in models_with_history and old_specs.get(model, spec) != spec:
            raise InputError(
                f"model {model!r} has history in portfolio {name!r}, and its settings have "
                f"changed ({differences(dict(old_specs[model]), dict(spec))}); give the changed "
                "model a new name, or run `streamrisk rebuild` to compute its history again"
            )
    for symbol, instrument in old.instruments.items():
        was_held, is_held = _fixed_terms(instrument), _fixed_terms(new.instruments[symbol])
        if is_held != was_held:
            raise InputError(
                f"instrument {symbol!r} has history in portfolio {name!r}, and its settings have "
                f"changed ({differences(was_held, is_held)}); "
                "put them back, or run `streamrisk rebuild` to compute that history again"
            )


def _fixed_terms(instrument: Instrument) -> dict[str, object]:
    """Give the terms that an edit may not change, once the instrument has history."""
    return {key: value for key, value in instrument if key not in ("tags", "proxy")}


def _for_new_options(
    old: PortfolioOptions, new: PortfolioOptions, latest_close: dt.date
) -> Recomputation | None:
    if old.levels != new.levels:
        return Recomputation("the levels changed in the settings")
    if old.models != new.models:
        return Recomputation("the list of models changed in the settings")
    if (old.horizon, old.phase) != (new.horizon, new.phase):
        return Recomputation("the horizon or the days of the refits changed in the settings")
    if proxied := [s for s, e in old.instruments.items() if new.instruments[s].proxy != e.proxy]:
        return Recomputation(f"the proxy of {some_of(sorted(proxied))} changed in the settings")
    if changed := _changed_holidays(old, new):
        # The forecast before a holiday knows of it, and so does the latest close's status.
        since = min(min(changed) - _LONGEST_HOLIDAY, latest_close)
        return Recomputation("the holidays changed in the settings", since)
    return None


def _changed_holidays(old: PortfolioOptions, new: PortfolioOptions) -> set[dt.date]:
    calendars = {each.calendar for each in new.instruments.values() if each.calendar}
    changed: set[dt.date] = set()
    for calendar in calendars:
        changed |= set(old.holidays.get(calendar, ())) ^ set(new.holidays.get(calendar, ()))
    return changed


def with_the_waiting_one(new: Recomputation | None, history: StoredHistory) -> Recomputation | None:
    """Join a new order to one that is waiting, so that the days of both are computed again."""
    waiting = history.waiting
    if waiting is None:
        return new
    if new is not None and new.since is None:
        return new
    if waiting.since is None:
        return waiting
    since = new.since if new and new.since else history.latest_close
    return waiting._replace(since=min(waiting.since, since))
