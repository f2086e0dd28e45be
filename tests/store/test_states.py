"""Checkpoints come back bit for bit, however they were saved."""

import datetime as dt

import numpy as np
import pytest
from sqlalchemy import text

from streamrisk.errors import StreamriskError
from streamrisk.rules.checkpoints import CHAIN_DAYS
from streamrisk.store import schema, states
from streamrisk.store.database import Database
from streamrisk.store.forms.state import decode, encode


@pytest.fixture
def connection(store_url, monkeypatch):
    monkeypatch.setattr(states, "read_state", lambda saved, *_: decode(saved))  # of any form
    with Database(store_url) as database:
        schema.ensure_schema(database)
        with database.write() as opened:
            yield opened


def date(number):
    return dt.date(2020, 1, 1) + dt.timedelta(number)


def state(number, seed=0):
    """A window of 250 days that moves on by a row."""
    rows = np.random.default_rng(seed).normal(size=(400, 20))
    return {"as_of": date(number), "window": rows[number : number + 250]}


def save_daily(connection, numbers, seed=0, latest=None):
    for n in numbers:
        latest = states.save_states(connection, "book", date(n - 1), {n: state(n, seed)}, latest)
    return latest


def loaded(connection, number):
    return encode(states.load_state(connection, "book", date(number + 1), None))


def test_every_kind_of_array_comes_back_as_it_was():
    odd = np.array([np.nan, -0.0, np.inf, 5e-324])
    square = np.arange(400.0).reshape(20, 20)
    arrays = [odd, square.T, np.empty((0, 3)), odd > 0, square > 7, square[::3], np.array(2.5)]
    arrays += [square.astype(np.float32), np.arange(127), np.arange(128)]
    saved = {"arrays": arrays, "name": 'a\n"σ"', "day": date(0)}
    back = decode(encode(saved))
    assert (back["name"], back["day"]) == (saved["name"], saved["day"])
    for found, array in zip(back["arrays"], arrays, strict=True):
        assert (found.dtype, found.shape) == (array.dtype, array.shape)
        assert found.tobytes() == array.tobytes()
        assert found.flags.writeable


def test_a_day_is_stored_as_little_more_than_what_is_new(connection):
    save_daily(connection, range(3 * CHAIN_DAYS))
    kept = states.list_checkpoints(connection, "book")
    assert CHAIN_DAYS < len(kept) < 2 * CHAIN_DAYS + 3
    for each in kept:
        assert loaded(connection, each.day_number) == encode(state(each.day_number))
    sizes = connection.scalars(text("SELECT length(state) FROM states ORDER BY as_of")).all()
    assert max(size for size, each in zip(sizes, kept, strict=True) if not each.is_whole) < 500


def test_a_restatement_and_a_restart_carry_a_chain_on(connection):
    save_daily(connection, range(10))
    save_daily(connection, [6], seed=1)
    assert loaded(connection, 9) == encode(state(6, seed=1))
    save_daily(connection, [7, 8], seed=1)
    assert loaded(connection, 5) == encode(state(5))
    assert loaded(connection, 8) == encode(state(8, seed=1))


def test_an_array_that_is_changed_after_its_save_spoils_no_later_one(connection):
    first = state(0)
    latest = states.save_states(connection, "book", dt.date.min, {0: first}, None)
    first["window"][:] = state(1, seed=1)["window"]
    save_daily(connection, [1], seed=1, latest=latest)
    assert loaded(connection, 1) == encode(state(1, seed=1))


@pytest.mark.parametrize(
    "damage",
    [
        "DELETE FROM states WHERE day_number = 0",
        "DELETE FROM states WHERE day_number = 1",
        "UPDATE states SET state = substr(state, 1, 100) WHERE day_number = 2",
    ],
)
def test_a_broken_chain_is_called_damaged(connection, damage):
    save_daily(connection, range(3))
    connection.execute(text(damage))
    with pytest.raises(StreamriskError, match="its saved state is damaged"):
        loaded(connection, 2)
