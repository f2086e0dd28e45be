"""A private PostgreSQL cluster on loopback."""

import os
import shutil
import signal
import subprocess
import tempfile
import uuid
from pathlib import Path

import psycopg

from tests.servers.process import Process, Unavailable, free_port

PASSWORD = "s3cret/p@ss"
URL_PASSWORD = "s3cret%2Fp%40ss"


def binaries():
    on_path = shutil.which("initdb")
    found = [Path(on_path)] if on_path else sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    if not found:
        raise Unavailable("PostgreSQL's server is not installed: there is no initdb")
    return found[-1].resolve().parent


class Postgres:
    def __init__(self, durable=False):
        self.bin, self.port = binaries(), free_port()
        self.folder = Path(tempfile.mkdtemp(prefix="streamrisk-postgres-"))
        secret, data = self.folder / "password", self.folder / "data"
        secret.write_text(PASSWORD)
        account = {"cwd": self.folder}
        if os.geteuid() == 0:  # PostgreSQL refuses to run as root
            account["user"] = "nobody"
            shutil.chown(self.folder, "nobody")
        initdb = [self.bin / "initdb", "-D", data, "-U", "risk", "-E", "UTF8", "--no-locale"]
        initdb += ["--no-sync", "-A", "scram-sha-256", f"--pwfile={secret}"]
        subprocess.run(initdb, check=True, capture_output=True, **account)
        server = [self.bin / "postgres", "-D", data, "-p", self.port, "-h", "127.0.0.1"]
        server += ["-k", "", "-c", f"fsync={durable}"]
        self.process = Process(server, self.folder / "postgres.log", **account)

    def start(self):
        self.process.start(self._answers)
        return self

    def stop(self):
        """As in a crash: clients are cut off, and the next start recovers."""
        self.process.child.send_signal(signal.SIGQUIT)
        self.process.child.wait(60)

    def remove(self):
        self.stop()
        shutil.rmtree(self.folder)

    def url(self, database):
        return f"postgresql://risk:{URL_PASSWORD}@127.0.0.1:{self.port}/{database}"

    def execute(self, statement):
        with psycopg.connect(self.url("postgres"), autocommit=True) as connection:
            connection.execute(statement)

    def new_database(self):
        name = f"test_{uuid.uuid4().hex}"
        self.execute(f"CREATE DATABASE {name}")
        return self.url(name)

    def _answers(self):
        try:
            self.execute("SELECT 1")
        except psycopg.OperationalError:
            return False
        return True
