"""Brings the store's portfolios into line with the settings, by the rules for editing them."""

import datetime as dt
import uuid
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from sqlalchemy import Connection, Row, func, insert, select, update

from streamrisk.config.settings import Settings
from streamrisk.engine.portfolio import Portfolio, PortfolioOptions
from streamrisk.errors import InputError, differences
from streamrisk.market.cutoff import utc_now
from streamrisk.market.positions import stored_position, value_of
from streamrisk.meaning.names import check_new_symbols
from streamrisk.store.current import read_symbols, without_prices
from streamrisk.store.forms.options import dump_options, read_options
from streamrisk.store.tables import forecast_rows, portfolio_rows, position_rows

_LONGEST_HOLIDAY = dt.timedelta(days=21)
_REGISTRY_LOCK = 0x7269736B  # any number that all replicas agree on


def read_portfolio(connection: Connection, row: Row[Any]) -> Portfolio:
    positions = connection.execute(
        select(position_rows.c.value, position_rows.c.sizes, position_rows.c.since)
        .where(position_rows.c.portfolio == row.name, position_rows.c.superseded_at.is_(None))
        .order_by(position_rows.c.since)
    )
    options = read_options(row.options)
    return Portfolio(row.name, options, tuple(stored_position(*position) for position in positions))


def new_token() -> str:
    return uuid.uuid4().hex


class Registered(NamedTuple):
    removed: list[str]
    """The portfolios that have just left the settings."""
    trades: dict[str, str]
    """For each portfolio with history whose position was edited, what changed."""
    refusals: dict[str, str]
    """For each portfolio whose edit cannot apply, why not. It stops until that is mended."""


def register(
    connection: Connection,
    settings: Settings,
    rebuild: Collection[str] = (),
    reset_positions: bool = False,
) -> Registered:
    """Create, edit and retire portfolios, as the settings say.

    A portfolio keeps what each preset meant when it first used it. Those named in `rebuild` take
    today's presets, accept any edit, and are marked to be computed again: with
    `reset_positions`, as if they had always held what the settings say.
    """
    if connection.dialect.name == "postgresql":
        # Replicas take turns. Not under the ingest lock, since an edit may wait for a restatement.
        connection.execute(select(func.pg_advisory_xact_lock(_REGISTRY_LOCK)))
    rows = {row.name: row for row in connection.execute(select(portfolio_rows))}
    for name, row in rows.items():
        if row.active != (name in settings.portfolios):
            _update(connection, name, {"active": not row.active})
    trades, refusals = {}, {}
    for name in settings.portfolios:
        if name not in rows:
            _create(connection, Portfolio.from_settings(settings, name))
            continue
        try:
            if trade := _follow(connection, settings, rows[name], name in rebuild, reset_positions):
                trades[name] = trade
        except InputError as refusal:
            refusals[name] = str(refusal)
        if refusals.get(name) != rows[name].refusal:
            _update(connection, name, {"refusal": refusals.get(name), "pending": True})
    removed = [name for name, row in rows.items() if row.active and name not in settings.portfolios]
    return Registered(removed, trades, refusals)


def _follow(
    connection: Connection, settings: Settings, row: Row[Any], rebuild: bool, reset_positions: bool
) -> str | None:
    """Make one portfolio follow the settings, or refuse before anything is written.

    Returns what has changed in its position, if it has history.
    """
    stored = read_portfolio(connection, row)
    wanted = Portfolio.from_settings(settings, row.name, {} if rebuild else stored.options.presets)
    # Instruments that were held once are still part of the history.
    instruments = {symbol: settings.instrument(symbol) for symbol in stored.options.instruments}
    options = replace(wanted.options, instruments=instruments | wanted.options.instruments)
    wanted, trade = replace(wanted, options=options), None
    # Settings that no longer name a position leave the one that has history in force.
    traded = _has_traded(stored, wanted) and (wanted.positions or not row.live)
    if traded and row.live:
        _refuse_mistyped_symbols(connection, settings, stored, wanted)
        before = stored.positions[-1] if stored.positions else None
        trade = wanted.positions[0].changes_from(before) if before else "a new book"
    is_edited = replace(options, presets=stored.options.presets) != stored.options
    if rebuild or is_edited or traded:
        _edit(connection, stored, wanted, rebuild)
    elif options != stored.options:
        _update(connection, row.name, options_columns(options))
    if rebuild and reset_positions:
        _hold_from(connection, wanted, dt.date.min)
    return trade


def _refuse_mistyped_symbols(
    connection: Connection, settings: Settings, stored: Portfolio, wanted: Portfolio
) -> None:
    """A trade in a symbol that does not exist would put a book that never was into history."""
    new = (
        set(wanted.options.series) - stored.options.instruments.keys() - settings.instruments.keys()
    )
    if unpriced := without_prices(connection, sorted(new)):
        may_arrive = settings.kafka is not None
        check_new_symbols(wanted.name, unpriced, read_symbols(connection), may_arrive)


def _has_traded(stored: Portfolio, wanted: Portfolio) -> bool:
    latest = [replace(position, since=dt.date.min) for position in stored.positions[-1:]]
    return latest != list(wanted.positions)


def _create(connection: Connection, portfolio: Portfolio) -> None:
    start = {"name": portfolio.name, "active": True, "live": False, "revision": 0, "seen_batch": 0}
    connection.execute(insert(portfolio_rows).values(start | _columns(portfolio.options)))
    _hold_from(connection, portfolio, dt.date.min)


def _edit(connection: Connection, stored: Portfolio, wanted: Portfolio, rebuild: bool) -> None:
    name, old, new = stored.name, stored.options, wanted.options
    row = connection.execute(
        select(portfolio_rows).where(portfolio_rows.c.name == name).with_for_update()
    ).one()
    with_history = set(
        connection.scalars(
            select(forecast_rows.c.model)
            .where(forecast_rows.c.portfolio == name, forecast_rows.c.superseded_in.is_(None))
            .distinct()
        )
    )
    # Part of a first replay is no history to trade on: it has stopped on some day long ago.
    if not row.live and old.models[0][0] in with_history and _has_traded(stored, wanted):
        with_history = set()
    recompute, recompute_from = None, None
    if rebuild:
        recompute = "rebuilt from the stored prices"
    elif not with_history:
        recompute = "the settings changed before the first replay was over"
    else:
        _refuse_rewriting_history(name, old, new, with_history)
        if old.levels != new.levels:
            recompute = "the levels changed in the settings"
        elif old.models != new.models:
            recompute = "the list of models changed in the settings"
        elif (old.horizon, old.phase) != (new.horizon, new.phase):
            recompute = "the horizon or the days of the refits changed in the settings"
        elif changed := _changed_holidays(old, new):
            # The forecast before a holiday knows of it, and so does the latest close's status.
            recompute = "the holidays changed in the settings"
            recompute_from = min(min(changed) - _LONGEST_HOLIDAY, row.as_of)
    if row.recompute and (recompute is None or recompute_from):  # an earlier edit is still waiting
        recompute = row.recompute
        recompute_from = row.recompute_from and min(row.recompute_from, recompute_from or row.as_of)
    if _has_traded(stored, wanted):
        since = row.as_of + dt.timedelta(days=1) if with_history else dt.date.min
        _hold_from(connection, wanted, since)
    _update(
        connection, name, _columns(new) | {"recompute": recompute, "recompute_from": recompute_from}
    )


def _changed_holidays(old: PortfolioOptions, new: PortfolioOptions) -> set[dt.date]:
    changed: set[dt.date] = set()
    for calendar in filter(None, (each.calendar for each in new.instruments.values())):
        changed |= {*old.holidays.get(calendar, ())} ^ {*new.holidays.get(calendar, ())}
    return changed


def _refuse_rewriting_history(
    name: str, old: PortfolioOptions, new: PortfolioOptions, with_history: set[str]
) -> None:
    was = dict(old.models)
    for model, spec in new.models:
        if model in with_history and was.get(model, spec) != spec:
            raise InputError(
                f"model {model!r} has history in portfolio {name!r}, and its settings have "
                f"changed ({differences(dict(was[model]), dict(spec))}); give the changed model "
                "a new name, or run `streamrisk rebuild` to compute its history again"
            )
    for symbol, kind in old.instruments.items():
        if new.instruments[symbol] != kind:
            raise InputError(
                f"instrument {symbol!r} has history in portfolio {name!r}, and its settings have "
                f"changed ({differences(dict(kind), dict(new.instruments[symbol]))}); "
                "put them back, or run `streamrisk rebuild` to compute that history again"
            )


def options_columns(options: PortfolioOptions) -> dict[str, Any]:
    return {
        "options": dump_options(options),
        "symbols": options.series,
        "token": new_token(),
    }


def _columns(options: PortfolioOptions) -> dict[str, Any]:
    return options_columns(options) | {"pending": True}


def _update(connection: Connection, name: str, values: Mapping[str, Any]) -> None:
    connection.execute(update(portfolio_rows).where(portfolio_rows.c.name == name).values(**values))


def _hold_from(connection: Connection, portfolio: Portfolio, since: dt.date) -> None:
    """The position in the settings, if there is one, replaces theirs from a date on."""
    now, held = utc_now(), position_rows.c
    connection.execute(
        update(position_rows)
        .where(held.portfolio == portfolio.name, held.since >= since, held.superseded_at.is_(None))
        .values(superseded_at=now)
    )
    for position in portfolio.positions:
        connection.execute(
            insert(position_rows).values(
                portfolio=portfolio.name,
                since=since,
                value=value_of(position),
                sizes=dict(position.sizes),
                recorded_at=now,
            )
        )
