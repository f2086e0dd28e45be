"""What can be checked without a Docker engine, a Grafana server or a running systemd."""

import os
import re
import shlex
import sys
from pathlib import Path

import pytest

from deploy.grafana import build
from streamrisk.config.sections import CloseSettings
from tests.deploy.files import (
    DASHBOARDS,
    DATASOURCES,
    DEPLOY,
    ROOT,
    SERVICES,
    SETTINGS,
    read_yaml,
    run,
)
from tests.servers.fixtures import tool


def mounts(service):
    """From the path inside the container to the file or volume behind it."""
    return dict(volume.split(":")[1::-1] for volume in SERVICES[service]["volumes"])


def address(service):
    (published,) = SERVICES[service]["ports"]
    return f"{service}:{published.rpartition(':')[2]}"


def test_the_compose_file_fits_its_schema():
    schema = ["--builtin-schema", "vendor.compose-spec"]
    assert "ok" in run(
        sys.executable, "-m", "check_jsonschema", *schema, ROOT / "docker-compose.yml"
    )


@pytest.mark.parametrize("name", SERVICES)
def test_a_service_is_pinned_private_and_has_its_files(name):
    service, volumes = SERVICES[name], read_yaml("docker-compose.yml")["volumes"]
    image = service.get("image") or (ROOT / service["build"]["dockerfile"]).read_text().split()[1]
    assert re.search(r":v?\d+\.\d+", image)
    assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ()))
    assert ("healthcheck" in service) == (name != "demo-prices")
    for source in mounts(name).values():
        assert (ROOT / source).exists() if source.startswith("./") else source in volumes
    for key, value in service.get("environment", {}).items():
        if "PASSWORD" in key:
            variable = re.fullmatch(r"\$\{(\w+):\?.*\}", value)[1]
            assert f"\n{variable}=\n" in (ROOT / ".env.example").read_text()


def test_names_and_ports_agree():
    prometheus = read_yaml("deploy/prometheus/prometheus.yml")
    assert prometheus["scrape_configs"][0]["static_configs"] == [
        {"targets": [address("streamrisk")]}
    ]
    assert prometheus["alerting"]["alertmanagers"][0]["static_configs"] == [
        {"targets": [address("alertmanager")]}
    ]
    assert SETTINGS["http"]["listen"] == address("streamrisk").replace("streamrisk", "0.0.0.0")
    assert f"@{address('postgres')}/" in SETTINGS["store"]["url"]
    advertised = SERVICES["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"]
    assert f"//{SETTINGS['kafka']['bootstrap_servers']}," in advertised
    assert SERVICES["kafka"]["environment"]["KAFKA_LOG_DIRS"] in mounts("kafka")
    assert [each["url"] for each in DATASOURCES] == [
        f"http://{address('prometheus')}",
        address("postgres"),
    ]
    assert DATASOURCES[1]["secureJsonData"]["password"][1:] in SERVICES["grafana"]["environment"]
    (provider,) = read_yaml("deploy/grafana/provisioning/dashboards/streamrisk.yml")["providers"]
    assert ROOT / mounts("grafana")[provider["options"]["path"]] == build.FOLDER
    (config,) = mounts("streamrisk")
    assert f"STREAMRISK_CONFIG={config}\nUSER 10001\n" in (DEPLOY / "Dockerfile").read_text()
    used = {
        tuple(p["datasource"].values()) for board in DASHBOARDS.values() for p in board["panels"]
    }
    assert used == {(each["type"], each["uid"]) for each in DATASOURCES}


def test_the_dashboards_are_those_that_their_source_builds():
    assert build.files() == {path: path.read_text() for path in build.FOLDER.iterdir()}


def test_prometheus_and_alertmanager_accept_their_files(promtool):
    assert "rules found" in run(promtool, "check", "config", DEPLOY / "prometheus/prometheus.yml")
    config = f"--config.file={DEPLOY / 'alertmanager.yml'}"
    for severity, receiver in (("critical", "pager"), ("warning", "desk"), ("info", "nobody")):
        routed = run(tool("amtool"), "config", "routes", "test", config, f"severity={severity}")
        assert routed.splitlines()[0] == receiver


def test_systemd_accepts_the_units_and_streamrisk_their_commands(tmp_path, desk):
    program = str(Path(sys.executable).with_name("streamrisk"))
    for unit in (DEPLOY / "systemd").iterdir():
        text = unit.read_text().replace("/opt/streamrisk/bin/streamrisk", program)
        (tmp_path / unit.name).write_text(text)
    assert "streamrisk" not in run(tool("systemd-analyze"), "verify", *tmp_path.glob("streamrisk*"))
    command = re.search("ExecStart=(.*)", (tmp_path / "streamrisk-close.service").read_text())[1]
    ran = desk.try_to(*shlex.split(command)[1:])
    assert (ran.status, ran.err.strip()[-22:]) == (3, "--fail-on stale: macro")
    assert CloseSettings().timezone in (tmp_path / "streamrisk-close.timer").read_text()


def test_the_image_leaves_no_kernel_to_compile(tmp_path, desk, prices):
    cache = tmp_path / "kernels"
    # Which kernels get compiled does not depend on how well, and optimising them takes long.
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache), "NUMBA_OPT": "0"}
    command = re.search("RUN python (.*)", (DEPLOY / "Dockerfile").read_text())[1]
    run(sys.executable, *command.split(), env=environment)
    compiled = set(cache.rglob("*.nbc"))
    desk.document["models"]["uncalibrated"] |= {"estimator": "full", "mean": "ar", "ar_order": 2}
    backtest = ["backtest", desk.file(prices), "--config", desk.save(), "--out", tmp_path / "out"]
    run(sys.executable, "-m", "streamrisk", *backtest, env=environment)
    assert set(cache.rglob("*.nbc")) == compiled != set()
