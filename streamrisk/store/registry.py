"""Brings the store's portfolios into line with the settings, by `rules.settings_edits`."""

import datetime as dt
import uuid
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Connection, Row, delete, func, insert, select, update

from streamrisk.config.settings import Settings
from streamrisk.engine.portfolio import Portfolio, PortfolioOptions
from streamrisk.errors import InputError, some_of
from streamrisk.market.cutoff import utc_now
from streamrisk.market.positions import Position, stored_position, value_of
from streamrisk.meaning.names import check_new_symbols
from streamrisk.pricing.kinds import Instruments
from streamrisk.rules import settings_edits
from streamrisk.rules.catalogue import Catalogue, Sections
from streamrisk.rules.settings_edits import Recomputation, StoredHistory
from streamrisk.store.batches import latest_batch
from streamrisk.store.current import read_symbols, without_prices
from streamrisk.store.events import first_position_dates
from streamrisk.store.forms.options import dump_options, read_options
from streamrisk.store.shared_events import read_terms
from streamrisk.store.tables import (
    forecast_rows,
    leaf_rows,
    portfolio_rows,
    position_rows,
)

_REGISTRY_LOCK = 0x7269736B  # any number that all replicas agree on


def read_portfolio(connection: Connection, row: Row[Any]) -> Portfolio:
    """Read the portfolio of a row of `portfolio_rows`, with its positions from the settings."""
    positions = _read_positions(connection, position_rows.c.portfolio == row.name)
    return Portfolio(row.name, read_options(row.options), positions.get(row.name, ()))


def with_leaves(connection: Connection, parent: Portfolio) -> Portfolio:
    """Give a parent the positions that its leaves have had from the settings."""
    its_leaves = select(leaf_rows.c.leaf).where(leaf_rows.c.parent == parent.name)
    positions = _read_positions(connection, position_rows.c.portfolio.in_(its_leaves))
    return replace(parent, leaves={leaf: positions.get(leaf, ()) for leaf in parent.options.leaves})


def _read_positions(
    connection: Connection, *conditions: ColumnElement[bool]
) -> dict[str, tuple[Position, ...]]:
    """Read the positions that some portfolios have had from the settings, in date order."""
    held, found = position_rows.c, defaultdict(list)
    query = select(held.portfolio, held.value, held.sizes, held.since).order_by(held.since)
    for name, *position in connection.execute(
        query.where(held.superseded_at.is_(None), *conditions)
    ):
        found[name].append(stored_position(*position))
    return {name: tuple(positions) for name, positions in found.items()}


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
    terms = read_terms(connection, latest_batch(connection), Sections.of(settings))
    settings = terms.catalogue.laid_over(settings)
    p = portfolio_rows.c
    query = select(p.name, p.active, p.live, p.refusal, p.options, p.seen_batch)
    rows = {row.name: row for row in connection.execute(query)}
    for name, row in rows.items():
        if row.active != (name in settings.portfolios):
            _update(connection, name, {"active": not row.active})
    positions = _read_positions(connection)
    new = [name for name in settings.portfolios if name not in rows]
    _create(connection, [Portfolio.from_settings(settings, name) for name in new])
    edits, refusals = _Edits(connection, settings, terms.catalogue, reset_positions), {}
    for name in (name for name in settings.portfolios if name in rows):
        row = rows[name]
        stored = Portfolio(name, read_options(row.options), positions.get(name, ()))
        try:
            edits.follow(stored, row.live, name in rebuild, row.seen_batch < terms.changed_in)
        except InputError as refusal:
            refusals[name] = str(refusal)
        if refusals.get(name) != row.refusal:
            _update(connection, name, {"refusal": refusals.get(name), "pending": True})
    edits.tell_parents()
    removed = [name for name, row in rows.items() if row.active and name not in settings.portfolios]
    return Registered(removed, edits.trades, refusals)


class _Edits:
    """The edits of one `register`. Have each stored portfolio `follow`, and then `tell_parents`."""

    def __init__(
        self,
        connection: Connection,
        settings: Settings,
        catalogue: Catalogue,
        reset_positions: bool,
    ) -> None:
        self._connection, self._settings, self._catalogue = connection, settings, catalogue
        self._reset_positions = reset_positions
        self.trades: dict[str, str] = {}
        """For each portfolio with history and a new position, the trade in words."""
        self._moved: dict[str, dt.date] = {}
        """The date from which each portfolio's stored positions have been replaced."""

    def follow(
        self, stored: Portfolio, is_live: bool, rebuild: bool, has_unseen_terms: bool
    ) -> None:
        """Make one portfolio follow the settings, or refuse before anything is written.

        Terms that were sent are no edit. Its next close takes up any that it has yet to see.
        """
        left_to_its_close: list[str] = []
        completed: Instruments = {}
        if has_unseen_terms and not rebuild:
            known = stored.options.instruments.items()
            left_to_its_close = [s for s, each in known if self._catalogue.may_decide(s, each)]
        elif completed := settings_edits.completed_by_the_settings(stored, self._catalogue):
            stored = stored.with_terms(completed)
        wanted = settings_edits.wanted_portfolio(self._settings, stored, rebuild, left_to_its_close)
        is_trade = is_live and settings_edits.is_trade(stored, wanted)
        if is_trade:
            _refuse_mistyped_symbols(self._connection, self._settings, stored, wanted)
        if rebuild or completed or settings_edits.is_edited(stored, wanted, is_live):
            self._edit(stored, wanted, rebuild, completed)
        elif wanted.options != stored.options:  # they differ only in the presets that are kept
            _update(self._connection, stored.name, options_columns(wanted.options))
        if rebuild and self._reset_positions:
            self._hold_from(wanted, dt.date.min)
        if is_trade:
            self.trades[stored.name] = settings_edits.describe_trade(stored, wanted)

    def _edit(
        self, stored: Portfolio, wanted: Portfolio, rebuild: bool, completed: Collection[str]
    ) -> None:
        connection, name = self._connection, stored.name
        history = _lock_history(connection, name)
        if completed:
            reason = f"the settings completed the terms of {some_of(sorted(completed))}"
            history = history._replace(waiting=Recomputation(reason))
        if gained_or_lost := stored.options.leaves ^ wanted.options.leaves:
            since = min(self._first_dates.get(leaf, dt.date.max) for leaf in gained_or_lost)
            history = history._replace(leaves_change_from=since)
        plan = settings_edits.plan_edit(stored, wanted, history, rebuild)
        if plan.hold_from is not None:
            self._hold_from(wanted, plan.hold_from)
        if gained_or_lost:
            connection.execute(delete(leaf_rows).where(leaf_rows.c.parent == name))
            _insert_leaves(connection, [wanted])
        _update(connection, name, options_columns(wanted.options) | _to_do(plan.recomputation))

    @cached_property
    def _first_dates(self) -> dict[str, dt.date]:
        """The date of the first position that each portfolio has ever had, from any source."""
        held, dates = position_rows.c, first_position_dates(self._connection)
        query = select(held.portfolio, func.min(held.since)).group_by(held.portfolio)
        for name, since in self._connection.execute(query):
            dates[name] = min(since, dates.get(name, since))
        return dates

    def _hold_from(self, portfolio: Portfolio, since: dt.date) -> None:
        """Replace the stored positions from a date on with the one in the settings, if any."""
        held = position_rows.c
        later = (held.portfolio == portfolio.name) & (held.since >= since)
        replaced = update(position_rows).where(later, held.superseded_at.is_(None))
        self._connection.execute(replaced.values(superseded_at=utc_now()))
        _insert_positions(self._connection, [portfolio], since)
        self._moved[portfolio.name] = since

    def tell_parents(self) -> None:
        """Have each parent take up its leaves' new positions, from the dates that those do."""
        if not self._moved:
            return
        moved_under = defaultdict(list)
        for parent, leaf in self._connection.execute(select(leaf_rows)):
            if leaf in self._moved:
                moved_under[parent].append(leaf)
        for parent, leaves in sorted(moved_under.items()):
            history = _lock_history(self._connection, parent)
            since, order = min(self._moved[leaf] for leaf in leaves), None
            if since <= history.latest_close:
                reason = f"the settings changed the position of {some_of(sorted(leaves))}"
                order = settings_edits.for_new_positions(reason, since)
            to_do = _to_do(settings_edits.with_the_waiting_one(order, history))
            _update(self._connection, parent, to_do | {"token": uuid.uuid4().hex})


def _to_do(recomputation: Recomputation | None) -> dict[str, object]:
    reason, since = recomputation or (None, None)
    return {"pending": True, "recompute": reason, "recompute_from": since}


def _refuse_mistyped_symbols(
    connection: Connection, settings: Settings, stored: Portfolio, wanted: Portfolio
) -> None:
    """Refuse a trade in a symbol that does not exist, which would put a false book into history."""
    undeclared = settings_edits.undeclared_symbols(settings, stored, wanted)
    if unpriced := without_prices(connection, undeclared):
        may_arrive = settings.kafka is not None
        check_new_symbols(wanted.name, unpriced, read_symbols(connection), may_arrive)


def _create(connection: Connection, portfolios: Sequence[Portfolio]) -> None:
    if not portfolios:
        return
    start = {"active": True, "live": False, "pending": True, "revision": 0, "seen_batch": 0}
    rows = [{"name": each.name, **start, **options_columns(each.options)} for each in portfolios]
    connection.execute(insert(portfolio_rows), rows)
    _insert_positions(connection, portfolios, dt.date.min)
    _insert_leaves(connection, portfolios)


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


def _insert_positions(
    connection: Connection, portfolios: Sequence[Portfolio], since: dt.date
) -> None:
    rows = [
        {"portfolio": each.name, "value": value_of(position), "sizes": dict(position.sizes)}
        for each in portfolios
        for position in each.positions
    ]
    if rows:
        connection.execute(insert(position_rows).values(since=since, recorded_at=utc_now()), rows)


def _insert_leaves(connection: Connection, portfolios: Sequence[Portfolio]) -> None:
    rows = [
        {"parent": each.name, "leaf": leaf} for each in portfolios for leaf in each.options.leaves
    ]
    if rows:
        connection.execute(insert(leaf_rows), rows)
