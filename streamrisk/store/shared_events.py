"""Keeps in memory the events that all portfolios share and that pile up: dividends and terms.

A process reads them once. After that it reads only what each new batch has changed.
"""

import threading
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Generic, NamedTuple, TypeVar
from weakref import WeakKeyDictionary

from sqlalchemy import Connection, Engine, select

from streamrisk.config.settings import Settings
from streamrisk.market.events import Event, EventKey, dividends_among
from streamrisk.market.risk_factors import Dividends
from streamrisk.rules.catalogue import Catalogue, Sections
from streamrisk.store.batches import latest_batch
from streamrisk.store.forms.events import read_event
from streamrisk.store.tables import event_rows

_E = event_rows.c
_NO_BATCH = -1
_READINGS_KEPT = 6
"""Ingest, closing and the pages each read the store as of a batch of their own."""

_Value = TypeVar("_Value")


@dataclass(frozen=True)
class StoredTerms:
    """The catalogue after one batch, with what tells the portfolios that it may concern."""

    catalogue: Catalogue
    changed_in: int = _NO_BATCH
    """The latest batch that had terms or a curve."""
    revised_in: int = _NO_BATCH
    """The latest batch that may have changed any instrument, and not just added some."""
    added_in: Mapping[str, int] = field(default_factory=dict)
    """The batch by which each symbol was added, since then."""

    def may_concern(self, seen_batch: int, series: Sequence[str]) -> bool:
        """Say whether a portfolio may have other terms, if it was in step after a batch.

        It has taken a symbol without terms for a plain price, which is among its `series`.
        """
        if seen_batch >= self.changed_in:
            return False
        added = (self.added_in.get(symbol, _NO_BATCH) for symbol in series)
        return seen_batch < max([self.revised_in, *added])

    def with_events(self, events: Sequence[Event], batch: int) -> "StoredTerms":
        catalogue = self.catalogue.with_events(events)
        # Terms that were changed and then changed back may have been seen in between.
        subjects, earlier = {event.key.subject for event in events}, self.catalogue
        are_all_new = len(subjects) == len(events) and subjects.isdisjoint(earlier.ever_named)
        if catalogue.added is None or not are_all_new or self.changed_in == _NO_BATCH:
            return StoredTerms(catalogue, batch, revised_in=batch)
        added_in = {**self.added_in, **dict.fromkeys(catalogue.added, batch)}
        return replace(self, catalogue=catalogue, changed_in=batch, added_in=added_in)


def read_dividends(connection: Connection, batch: int) -> Dividends:
    """Give the dividends that the store had after a batch."""
    none: Dividends = {}
    return _read(
        connection, ("dividend",), (), batch, none, lambda old, new, _: dividends_among(new, old)
    )


def read_terms(connection: Connection, batch: int, own: Sections) -> StoredTerms:
    """Give the terms that the store had after a batch, joined to those of the settings."""
    none = StoredTerms(Catalogue.of(own))
    return _read(connection, ("terms", "curve"), own, batch, none, StoredTerms.with_events)


def latest_catalogue(connection: Connection, settings: Settings) -> Catalogue:
    return read_terms(connection, latest_batch(connection), Sections.of(settings)).catalogue


def with_sent_terms(connection: Connection, settings: Settings) -> Settings:
    """Give the settings as they would be with a section for all that the store has been sent."""
    return latest_catalogue(connection, settings).laid_over(settings)


class _Reading(NamedTuple, Generic[_Value]):
    """What some kinds of event come to, in all batches from `last_change` up to `batch`."""

    value: _Value
    last_change: int
    batch: int
    made_with: Sequence[object]
    """The objects that the value also depends on."""


_readings: WeakKeyDictionary[Engine, dict[tuple[str, ...], deque[_Reading[Any]]]]
_readings = WeakKeyDictionary()
_one_reader = threading.Lock()


def _read(
    connection: Connection,
    kinds: tuple[str, ...],
    made_with: Sequence[object],
    batch: int,
    nothing: _Value,
    take_in: Callable[[_Value, Sequence[Event], int], _Value],
) -> _Value:
    """Bring the nearest earlier reading up to a batch, or else start from `nothing`.

    `take_in` is given a value, the events that followed it in order, and the last one's batch.
    """
    with _one_reader:
        kept = _readings.setdefault(connection.engine, {}).setdefault(
            kinds, deque(maxlen=_READINGS_KEPT)
        )
        usable = [
            each
            for each in kept
            if each.last_change <= batch and all(map(_is_same, each.made_with, made_with))
        ]
    blank = _Reading(nothing, _NO_BATCH, _NO_BATCH, made_with)
    known: _Reading[_Value] = max(usable, key=lambda each: each.batch, default=blank)
    if known.batch == batch:
        return known.value
    if _has_lost(connection, known.last_change):
        known = blank
        with _one_reader:
            kept.clear()
    if known.batch > batch:
        return known.value
    events, last_change = _read_events(connection, kinds, known.batch, batch)
    found = known._replace(batch=batch)
    if events:
        found = _Reading(take_in(known.value, events, last_change), last_change, batch, made_with)
    with _one_reader:
        others = [each for each in kept if each.value is not found.value]
        kept.clear()
        kept.extend([*others, found])
    return found.value


def _is_same(one: object, other: object) -> bool:
    return one is other or one == other


def _has_lost(connection: Connection, batch: int) -> bool:
    """Say whether the store has been restored from a backup that lacks a batch."""
    its_rows = select(_E.batch).where(_E.batch == batch).limit(1)
    return batch != _NO_BATCH and connection.scalar(its_rows) is None


def _read_events(
    connection: Connection, kinds: Sequence[str], since: int, batch: int
) -> tuple[list[Event], int]:
    """Read the events between two batches in order, and give the batch of the last."""
    # A first reading goes by the key. On the bare column, SQLite would do so for later ones too.
    kind = _E.kind if since == _NO_BATCH else _E.kind.concat("")
    query = select(_E.kind, _E.subject, _E.date, _E.body, _E.batch)
    query = query.where(kind.in_(kinds), _E.batch > since, _E.batch <= batch)
    rows = sorted(connection.execute(query), key=lambda row: int(row.batch))
    events = [read_event(EventKey(*key), body) for *key, body, _ in rows]
    return events, rows[-1].batch if rows else since
