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

from tests.deploy.files import DEPLOY, SERVICES, read_yaml
from tests.desk import Daemon, fetch
from tests.servers.fixtures import tool
from tests.servers.kafka import Broker
from tests.servers.postgres import Postgres
from tests.servers.process import Process, free_port, is_listening

PASSWORDS = {"STREAMRISK_DB_PASSWORD": "it's the owner's", "GRAFANA_DB_PASSWORD": "only-reads"}


class Stack(ExitStack):
    """Two replicas, so that everything is seen to happen once."""

    def start(self, folder):
        self.folder, self.pages = folder, []
        prometheus, alertmanager = (
            tool("prometheus"),
            tool("prometheus-alertmanager", "alertmanager"),
        )
        self._start_servers()
        self.environment = os.environ | {
            "PATH": f"{os.path.dirname(sys.executable)}{os.pathsep}{os.environ['PATH']}",  # noqa: PTH120
            "PGPASSWORD": PASSWORDS["STREAMRISK_DB_PASSWORD"],
            "STREAMRISK_CONFIG": str(DEPLOY / "streamrisk.toml"),
            "STREAMRISK_STORE__URL": f"postgresql://streamrisk@127.0.0.1:{self.postgres.port}/streamrisk",
            "STREAMRISK_KAFKA__BOOTSTRAP_SERVERS": self.broker.address,
            "STREAMRISK_HTTP__LISTEN": "127.0.0.1:0",
        }
        command = json.loads(re.search("CMD (.*)", (DEPLOY / "Dockerfile").read_text())[1])
        self.replicas = [
            self._run(Daemon, f"replica-{n}", "streamrisk", *command, env=self.environment)
            for n in (1, 2)
        ]
        for replica in self.replicas:
            replica.until(lambda replica=replica: replica.url)
        self._start_prometheus(prometheus, self._start_alertmanager(alertmanager))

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
        pages = self.pages

        class Pager(BaseHTTPRequestHandler):
            def do_POST(self):
                pages.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
                self.send_response(200)
                self.end_headers()

        pager = self.enter_context(HTTPServer(("127.0.0.1", 0), Pager))
        threading.Thread(target=pager.serve_forever, daemon=True).start()
        self.callback(pager.shutdown)
        config, port = read_yaml("deploy/alertmanager.yml"), free_port()
        config["route"] |= {"group_wait": "1s", "group_interval": "1s"}
        config["receivers"][0]["webhook_configs"] = [
            {"url": f"http://127.0.0.1:{pager.server_port}"}
        ]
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
