"""Brings the store's portfolios into line with the settings, by `rules.settings_edits`."""

import datetime as dt
import uuid
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from sqlalchemy import Connection, Row, func, insert, select, update

from streamrisk.config.settings import Settings
from streamrisk.engine.portfolio import Portfolio, PortfolioOptions
from streamrisk.errors import InputError
from streamrisk.market.cutoff import utc_now
from streamrisk.market.positions import stored_position, value_of
from streamrisk.meaning.names import check_new_symbols
from streamrisk.rules import settings_edits
from streamrisk.rules.settings_edits import Recomputation, StoredHistory
from streamrisk.store.current import read_symbols, without_prices
from streamrisk.store.forms.options import dump_options, read_options
from streamrisk.store.tables import forecast_rows, portfolio_rows, position_rows

_REGISTRY_LOCK = 0x7269736B  # any number that all replicas agree on


def read_portfolio(connection: Connection, row: Row[Any]) -> Portfolio:
    """Read the portfolio of a row of `portfolio_rows`, with its positions from the settings."""
    positions = connection.execute(
        select(position_rows.c.value, position_rows.c.sizes, position_rows.c.since)
        .where(position_rows.c.portfolio == row.name, position_rows.c.superseded_at.is_(None))
        .order_by(position_rows.c.since)
    )
    options = read_options(row.options)
    return Portfolio(row.name, options, tuple(stored_position(*position) for position in positions))


def options_columns(options: PortfolioOptions) -> dict[str, Any]:
    """Give the columns of `portfolio_rows` that follow from some options, with a new token."""
    return {"options": dump_options(options), "symbols": options.series, "token": uuid.uuid4().hex}


class Registered(NamedTuple):
    """What `register` found that people should be told of."""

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
        row = rows[name]
        try:
            if trade := _follow(connection, settings, row, name in rebuild, reset_positions):
                trades[name] = trade
        except InputError as refusal:
            refusals[name] = str(refusal)
        if refusals.get(name) != row.refusal:
            _update(connection, name, {"refusal": refusals.get(name), "pending": True})
    removed = [name for name, row in rows.items() if row.active and name not in settings.portfolios]
    return Registered(removed, trades, refusals)


def _follow(
    connection: Connection, settings: Settings, row: Row[Any], rebuild: bool, reset_positions: bool
) -> str | None:
    """Make one portfolio follow the settings, or refuse before anything is written.

    If it has history and a new position, give the trade in words.
    """
    stored = read_portfolio(connection, row)
    wanted = settings_edits.wanted_portfolio(settings, stored, rebuild)
    trade = None
    if row.live and settings_edits.is_trade(stored, wanted):
        _refuse_mistyped_symbols(connection, settings, stored, wanted)
        trade = settings_edits.describe_trade(stored, wanted)
    if rebuild or settings_edits.is_edited(stored, wanted, row.live):
        _edit(connection, stored, wanted, rebuild)
    elif wanted.options != stored.options:  # they differ only in the presets that are kept
        _update(connection, row.name, options_columns(wanted.options))
    if rebuild and reset_positions:
        _hold_from(connection, wanted, dt.date.min)
    return trade


def _refuse_mistyped_symbols(
    connection: Connection, settings: Settings, stored: Portfolio, wanted: Portfolio
) -> None:
    """Refuse a trade in a symbol that does not exist, which would put a false book into history."""
    undeclared = settings_edits.undeclared_symbols(settings, stored, wanted)
    if unpriced := without_prices(connection, undeclared):
        may_arrive = settings.kafka is not None
        check_new_symbols(wanted.name, unpriced, read_symbols(connection), may_arrive)


def _create(connection: Connection, portfolio: Portfolio) -> None:
    connection.execute(
        insert(portfolio_rows).values(
            name=portfolio.name,
            active=True,
            live=False,
            pending=True,
            revision=0,
            seen_batch=0,
            **options_columns(portfolio.options),
        )
    )
    _hold_from(connection, portfolio, dt.date.min)


def _edit(connection: Connection, stored: Portfolio, wanted: Portfolio, rebuild: bool) -> None:
    history = _lock_history(connection, stored.name)
    plan = settings_edits.plan_edit(stored, wanted, history, rebuild)
    if plan.hold_from is not None:
        _hold_from(connection, wanted, plan.hold_from)
    reason, since = plan.recomputation or (None, None)
    to_do = {"pending": True, "recompute": reason, "recompute_from": since}
    _update(connection, stored.name, options_columns(wanted.options) | to_do)


def _lock_history(connection: Connection, name: str) -> StoredHistory:
    """Wait for any replica that is closing a portfolio's days, and read how far it has got."""
    its_row = select(portfolio_rows).where(portfolio_rows.c.name == name)
    row = connection.execute(its_row.with_for_update()).one()
    forecasts = forecast_rows.c
    models = select(forecasts.model).distinct()
    models = models.where(forecasts.portfolio == name, forecasts.superseded_in.is_(None))
    return StoredHistory(
        models=set(connection.scalars(models)),
        latest_close=row.as_of or dt.date.min,
        is_live=row.live,
        waiting=Recomputation(row.recompute, row.recompute_from) if row.recompute else None,
    )


def _update(connection: Connection, name: str, values: Mapping[str, object]) -> None:
    connection.execute(update(portfolio_rows).where(portfolio_rows.c.name == name).values(**values))


def _hold_from(connection: Connection, portfolio: Portfolio, since: dt.date) -> None:
    """Replace the stored positions from a date on with the one in the settings, if any."""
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
