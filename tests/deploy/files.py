"""The files that are shipped for deployment."""

import json
import subprocess
import tomllib
from pathlib import Path

import yaml

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"


def read_yaml(path):
    return yaml.safe_load((ROOT / path).read_text())


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


SERVICES = read_yaml("docker-compose.yml")["services"]
SETTINGS = tomllib.loads((DEPLOY / "streamrisk.toml").read_text())
RULES = [
    rule for group in read_yaml("deploy/prometheus/rules.yml")["groups"] for rule in group["rules"]
]
ALERTS = {rule["alert"]: rule for rule in RULES if "alert" in rule}
DATASOURCES = read_yaml("deploy/grafana/provisioning/datasources/streamrisk.yml")["datasources"]
DASHBOARDS = {
    path.stem: json.loads(path.read_text()) for path in DEPLOY.glob("grafana/dashboards/*")
}
