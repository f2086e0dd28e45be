"""TLS to PostgreSQL for a user who may not enter their home, as under ProtectHome=yes."""

import re
import subprocess
import sys

import pytest

from tests.deploy.files import DEPLOY
from tests.servers.fixtures import skipping_if_unavailable
from tests.servers.postgres import Postgres

# Root may enter any folder. The imports come first, since nobody may be unable to read them.
ASK_AS_NOBODY = """
import os, pwd, sys, psycopg
from streamrisk.store.database import Database

url, closed, reachable = sys.argv[1:]
QUESTION = "SELECT ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()"

def by_streamrisk(home, options=""):
    os.environ["HOME"] = home
    with Database(url + options) as database, database.read() as connection:
        return connection.exec_driver_sql(QUESTION).scalar()

def by_libpq(home):
    os.environ["HOME"] = home
    with psycopg.connect(url) as connection:
        return connection.execute(QUESTION).fetchone()[0]

by_streamrisk(reachable)
if os.geteuid() == 0:
    os.setuid(pwd.getpwnam("nobody").pw_uid)
print(by_libpq(closed), by_libpq(reachable))
print(by_streamrisk(closed), by_streamrisk(closed, "?sslmode=require"), by_streamrisk(reachable))
"""


@pytest.fixture
def server():
    with skipping_if_unavailable():
        running = Postgres().offer_tls().start()
    yield running
    running.remove()


def test_a_closed_home_does_not_end_tls(server):
    closed = server.folder / "home"
    closed.mkdir(mode=0)
    command = [sys.executable, "-c", ASK_AS_NOBODY, server.url("postgres")]
    command += [closed / "streamrisk", server.folder]
    ran = subprocess.run(command, capture_output=True, text=True, check=False)
    closed.chmod(0o700)
    assert ran.stdout.splitlines() == ["False True", "True True True"], ran.stderr
    assert ran.stderr.count(f"{closed}/streamrisk/.postgresql cannot be read") == 2


@pytest.mark.parametrize("unit", ["streamrisk.service", "streamrisk-close.service"])
def test_a_units_home_is_the_folder_that_systemd_makes_for_it(unit):
    text = (DEPLOY / "systemd" / unit).read_text()
    state = re.search("^StateDirectory=(.*)", text, re.MULTILINE)[1]
    assert f"\nEnvironment=HOME=/var/lib/{state}\n" in text
