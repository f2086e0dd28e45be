"""The compose stack's own settings, run as native processes with their addresses on loopback."""

import json
import os
import re
import subprocess
import sys
import threading
from contextlib import ExitStack
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import urlencode

import yaml

from tests.deploy.files import DEPLOY, ROOT, SERVICES, read_yaml, run
from tests.desk import Daemon, fetch
from tests.servers.fixtures import tool
from tests.servers.kafka import Broker
from tests.servers.postgres import Postgres
from tests.servers.process import Process, free_port, is_listening

PASSWORDS = {"STREAMRISK_DB_PASSWORD": "it's the owner's", "GRAFANA_DB_PASSWORD": "only-reads"}


class Stack(ExitStack):
    """Two replicas, so that everything is seen to happen once."""

    def start(self, folder, more_settings, now):
        self.folder, self.received = folder, {"pager": [], "desk": []}
        self.config = folder / "streamrisk.toml"
        self.config.write_text((DEPLOY / "streamrisk.toml").read_text() + more_settings)
        self.set_clock(now)
        prometheus, alertmanager = (
            tool("prometheus"),
            tool("prometheus-alertmanager", "alertmanager"),
        )
        self._start_servers()
        self.environment = os.environ | {
            "PATH": f"{os.path.dirname(sys.executable)}{os.pathsep}{os.environ['PATH']}",  # noqa: PTH120
            "PGPASSWORD": PASSWORDS["STREAMRISK_DB_PASSWORD"],
            "STREAMRISK_CONFIG": str(self.config),
            "CLOCK": str(folder / "clock"),
            "STREAMRISK_STORE__URL": f"postgresql://streamrisk@127.0.0.1:{self.postgres.port}/streamrisk",
            "STREAMRISK_KAFKA__BOOTSTRAP_SERVERS": self.broker.address,
            "STREAMRISK_HTTP__LISTEN": "127.0.0.1:0",
        }
        command = json.loads(re.search("CMD (.*)", (DEPLOY / "Dockerfile").read_text())[1])
        self.url = f"http://127.0.0.1:{free_port()}"
        self.environment["STREAMRISK_HTTP__URL"] = self.url
        first = self.environment | {"STREAMRISK_HTTP__LISTEN": self.url.removeprefix("http://")}
        program = sys.executable, "-m", "tests.clocked"
        self.replicas = [
            self._run(Daemon, f"replica-{n}", *program, *command, env=environment, cwd=ROOT)
            for n, environment in enumerate((first, self.environment), 1)
        ]
        for replica in self.replicas:
            replica.until(lambda replica=replica: replica.url)
        self._start_prometheus(prometheus, self._start_alertmanager(alertmanager))

    def set_clock(self, now):
        (self.folder / "next").write_text(now)
        (self.folder / "next").replace(self.folder / "clock")

    def streamrisk(self, *arguments):
        return run("streamrisk", *arguments, env=self.environment)

    def alerts(self, receiver):
        """Each alert that has been sent to a receiver as firing, however often."""
        sent = [alert for page in self.received[receiver] for alert in page["alerts"]]
        return list({a["fingerprint"]: a for a in sent if a["status"] == "firing"}.values())

    def publish_the_demo(self):
        job = SERVICES["demo-prices"]
        script = job["command"][0].replace("/tmp/", f"{self.folder}/")
        subprocess.run([*job["entrypoint"], script], check=True, env=self.environment)

    def query(self, expression):
        status, body = fetch(f"{self.prometheus}/api/v1/query?{urlencode({'query': expression})}")
        return json.loads(body)["data"]["result"] if status == 200 else None

    def _run(self, kind, name, *command, **options):
        process = kind(command, self.folder / f"{name}.log", **options).start()
        self.callback(process.kill)
        return process

    def _start_servers(self):
        ports = {port: str(free_port()) for port in ("19092", "19093", "9092")}

        def on_loopback(value):
            return re.sub(
                r"(?<=[/@])[\w.]*:(\d+)", lambda m: f"127.0.0.1:{ports[m[1]]}", str(value)
            )

        properties = {
            key.removeprefix("KAFKA_").lower().replace("_", "."): on_loopback(value)
            for key, value in SERVICES["kafka"]["environment"].items()
            if key != "KAFKA_LOG_DIRS"
        }
        properties["controller.quorum.bootstrap.servers"] = None
        self.broker = Broker(self.folder, int(ports["19092"]), properties).start()
        self.callback(self.broker.process.kill)
        self.postgres = Postgres().start()
        self.callback(self.postgres.remove)
        psql = [self.postgres.bin / "psql", self.postgres.url("postgres"), "-qv", "ON_ERROR_STOP=1"]
        subprocess.run(
            [*psql, "-f", DEPLOY / "postgres.sql"], check=True, env=os.environ | PASSWORDS
        )

    def _start_alertmanager(self, program):
        received = self.received

        class Pager(BaseHTTPRequestHandler):
            def do_POST(self):
                body = self.rfile.read(int(self.headers["Content-Length"]))
                received[self.path[1:]].append(json.loads(body))
                self.send_response(200)
                self.end_headers()

        pager = self.enter_context(HTTPServer(("127.0.0.1", 0), Pager))
        threading.Thread(target=pager.serve_forever, daemon=True).start()
        self.callback(pager.shutdown)
        config, port = read_yaml("deploy/alertmanager.yml"), free_port()
        config["route"] |= {"group_wait": "1s", "group_interval": "1s"}
        for receiver in config["receivers"][:2]:
            url = f"http://127.0.0.1:{pager.server_port}/{receiver['name']}"
            receiver["webhook_configs"] = [{"url": url}]
        (file := self.folder / "alertmanager.yml").write_text(yaml.dump(config))
        flags = [f"--config.file={file}", f"--storage.path={self.folder}/alerts"]
        flags += [f"--web.listen-address=127.0.0.1:{port}", "--cluster.listen-address="]
        self._run(Process, "alertmanager", program, *flags).until(lambda: is_listening(port))
        return f"127.0.0.1:{port}"

    def _start_prometheus(self, program, alertmanager):
        config, port = read_yaml("deploy/prometheus/prometheus.yml"), free_port()
        config["global"] = dict.fromkeys(config["global"], "2s")
        config["rule_files"] = [str(DEPLOY / "prometheus" / name) for name in config["rule_files"]]
        config["alerting"]["alertmanagers"][0]["static_configs"] = [{"targets": [alertmanager]}]
        targets = [replica.url.removeprefix("http://") for replica in self.replicas]
        config["scrape_configs"][0]["static_configs"] = [{"targets": targets}]
        (file := self.folder / "prometheus.yml").write_text(yaml.dump(config))
        flags = [f"--config.file={file}", f"--storage.tsdb.path={self.folder}/series"]
        flags += [f"--web.listen-address=127.0.0.1:{port}"]
        self._run(Process, "prometheus", program, *flags).until(lambda: is_listening(port))
        self.prometheus = f"http://127.0.0.1:{port}"
