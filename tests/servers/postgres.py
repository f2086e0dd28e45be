"""A private PostgreSQL cluster on loopback, its standby, and PgBouncer in front of it."""

import os
import shutil
import signal
import subprocess
import tempfile
import uuid
from pathlib import Path

import psycopg

from tests.servers.process import Process, Unavailable, free_port, is_listening

PASSWORD = "s3cret/p@ss"
URL_PASSWORD = "s3cret%2Fp%40ss"


def binaries():
    on_path = shutil.which("initdb")
    found = [Path(on_path)] if on_path else sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    if not found:
        raise Unavailable("PostgreSQL's server is not installed: there is no initdb")
    return found[-1].resolve().parent


def _private_folder():
    """A folder, and the options that run a server in it. Neither server will run as root."""
    folder = Path(tempfile.mkdtemp(prefix="streamrisk-postgres-"))
    if os.geteuid() != 0:
        return folder, {"cwd": folder}
    shutil.chown(folder, "nobody")
    return folder, {"cwd": folder, "user": "nobody"}


class Postgres:
    def __init__(self, durable=False, standby_of=None):
        self.bin, self.port = binaries(), free_port()
        self.folder, self._account = _private_folder()
        secret, data = self.folder / "password", self.folder / "data"
        secret.write_text(PASSWORD)
        if standby_of:
            create = [self.bin / "pg_basebackup", "-D", data, "-d", standby_of.url("postgres")]
            create += ["--write-recovery-conf", "--checkpoint=fast"]
        else:
            create = [self.bin / "initdb", "-D", data, "-U", "risk", "-E", "UTF8", "--no-locale"]
            create += ["-A", "scram-sha-256", f"--pwfile={secret}"]
        subprocess.run([*create, "--no-sync"], check=True, capture_output=True, **self._account)
        server = [self.bin / "postgres", "-D", data, "-p", self.port, "-h", "127.0.0.1"]
        server += ["-k", "", "-c", f"fsync={durable}"]
        self.process = Process(server, self.folder / "postgres.log", **self._account)

    def offer_tls(self):
        """Call before `start`. Plain text is still accepted, as it is on most servers."""
        data = self.folder / "data"
        certify = ["openssl", "req", "-x509", "-nodes", "-subj", "/CN=127.0.0.1"]
        certify += ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256"]
        certify += ["-keyout", data / "server.key", "-out", data / "server.crt"]
        subprocess.run(certify, check=True, capture_output=True, **self._account)
        with (data / "postgresql.conf").open("a") as settings:
            settings.write("ssl = on\n")
        return self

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

    def execute(self, statement, database="postgres"):
        with psycopg.connect(self.url(database), autocommit=True) as connection:
            result = connection.execute(statement)
            return result.fetchall() if result.description else None

    def new_database(self, options=""):
        name = f"test_{uuid.uuid4().hex}"
        self.execute(f"CREATE DATABASE {name} {options}")
        return self.url(name)

    def _answers(self):
        try:
            self.execute("SELECT 1")
        except psycopg.OperationalError:
            return False
        return True


class PgBouncer:
    """Pools by transaction, and gives each transaction the session that has waited longest."""

    def __init__(self, postgres):
        program = shutil.which("pgbouncer") or shutil.which("pgbouncer", path="/usr/sbin")
        if not program:
            raise Unavailable("PgBouncer is not installed")
        self.port, self._behind = free_port(), postgres.port
        self.folder, account = _private_folder()
        (self.folder / "users").write_text(f'"risk" "{PASSWORD}"\n')
        lines = ["[databases]", f"* = host=127.0.0.1 port={postgres.port}", "[pgbouncer]"]
        lines += ["listen_addr = 127.0.0.1", f"listen_port = {self.port}", "unix_socket_dir ="]
        lines += ["auth_type = scram-sha-256", "auth_file = users", "pool_mode = transaction"]
        lines += ["server_round_robin = 1", "min_pool_size = 3"]
        (self.folder / "pgbouncer.ini").write_text("\n".join(lines))
        self.process = Process([program, "pgbouncer.ini"], self.folder / "log", **account)

    def start(self):
        self.process.start(lambda: is_listening(self.port))
        return self

    def remove(self):
        self.process.kill()
        shutil.rmtree(self.folder)

    def in_front_of(self, url):
        return url.replace(f":{self._behind}/", f":{self.port}/")
