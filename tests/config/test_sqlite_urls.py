"""Folders whose names mean something in a URL."""

import sqlite3
import tempfile
from contextlib import closing

import pytest

from streamrisk.feeds import demo
from streamrisk.store.database import Database
from streamrisk.store.lock import sole_use
from tests.desk import Desk, streamrisk, to_table

ODD = "Q3%20risk? #1 a=b&c 100% é;+:@"


def desk_in(folder, url=None):
    folder.mkdir(exist_ok=True)
    return Desk(folder, url)


def file_of(desk):
    with Database(desk.settings.store.url) as database:
        return database.file


def make_store(path):
    with closing(sqlite3.connect(path)) as connection:
        connection.execute("CREATE TABLE t (x)")


def test_every_command_works_in_an_odd_folder(tmp_path, prices):
    desk, prices = desk_in(tmp_path / ODD), prices.iloc[:130]
    assert streamrisk("init", desk.file(prices), "--config", desk.config).status == 0
    assert streamrisk("db", "upgrade", "--config", desk.config).status == 0
    desk.load_and_run(prices)
    desk.do("rebuild")
    desk.do("report", "--out", desk.folder / "report.html")
    desk.assert_store_equals_backtest(prices)
    with Database(desk.settings.store.url) as database, sole_use(database):
        assert "already running" in desk.try_to("run", "--once").err
    assert list(tmp_path.iterdir()) == [desk.folder]
    assert {"streamrisk.db", "streamrisk.db.lock"} <= {each.name for each in desk.folder.iterdir()}


def test_the_demo_leaves_nothing_beside_an_odd_temporary_folder(tmp_path, monkeypatch, prices):
    (folder := tmp_path / ODD).mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    monkeypatch.setattr(demo, "demo_prices", lambda: to_table(prices.iloc[:5]))
    assert streamrisk("demo", "--once").status == 0
    assert list(tmp_path.rglob("*")) == [folder]


@pytest.mark.parametrize("name", ["a%20b", "what?", "a#b", "a%2Fb", "100%", ODD])
def test_an_odd_folder_may_be_the_settings_the_home_or_in_the_url(tmp_path, monkeypatch, name):
    folder = tmp_path / name
    monkeypatch.setenv("HOME", str(folder))
    assert file_of(desk_in(folder)) == folder / "streamrisk.db"
    for path in ("~/risk.db", f"{name}/risk.db", f"{folder}/risk.db"):
        assert file_of(desk_in(tmp_path, f"sqlite:///{path}")) == folder / "risk.db"


@pytest.mark.parametrize(
    ("path", "file"),
    [
        ("my%20risk.db", "my risk.db"),
        ("a%20b/risk.db", "a b/risk.db"),
        ("risk.db?timeout=5", "risk.db"),
        ("risk%3F.db", "risk?.db"),
        ("risk#1.db", "risk#1.db"),
        ("100%.db", "100%.db"),
    ],
)
def test_escapes_and_options_in_the_url_keep_their_meaning(tmp_path, path, file):
    (tmp_path / "a b").mkdir()
    desk_in(tmp_path, f"sqlite:///{path}").do("db", "upgrade")
    assert (tmp_path / file).is_file()


@pytest.mark.parametrize(("name", "stray"), [("what?now", "what"), ("a%20b", "a b/streamrisk.db")])
def test_a_store_that_version_0_1_misplaced_is_used_until_it_is_moved(
    tmp_path, caplog, name, stray
):
    desk, stray = desk_in(tmp_path / name), tmp_path / stray
    stray.parent.mkdir(exist_ok=True)
    make_store(stray)
    assert file_of(desk) == stray
    assert f"move it to {desk.folder / 'streamrisk.db'}" in caplog.text
    stray.rename(desk.folder / "streamrisk.db")
    assert file_of(desk) == desk.folder / "streamrisk.db"


def test_a_neighbours_file_is_not_taken_for_a_misplaced_store(tmp_path):
    desk_in(tmp_path / "a b").do("db", "upgrade")
    (tmp_path / "what").write_text("notes")
    for name in ("a%20b", "what?"):
        assert file_of(desk_in(tmp_path / name)) == tmp_path / name / "streamrisk.db"
