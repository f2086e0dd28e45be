"""TLS and SASL, against a broker that demands them."""

import socketserver
import subprocess
import threading

from tests.servers.fixtures import skipping_if_unavailable, tool
from tests.servers.kafka import Broker
from tests.servers.process import free_port

SECRET, WRONG = "correct-horse", "battery-staple"


def certificate(folder, name):
    store = ["-keystore", folder / f"{name}.p12", "-storepass", "keystore", "-alias", "broker"]
    new = ["-genkeypair", "-keyalg", "EC", "-dname", f"CN={name}", "-ext", "SAN=ip:127.0.0.1"]
    for command in (new, ["-exportcert", "-rfc", "-file", folder / f"{name}.pem"]):
        subprocess.run([tool("keytool"), *command, *store], check=True, capture_output=True)


def test_sasl_over_tls(desk, prices, tmp_path, monkeypatch):
    certificate(tmp_path, "ours"), certificate(tmp_path, "another")
    secure, plain, controller = (f"127.0.0.1:{free_port()}" for _ in range(3))
    login = (
        f'org.apache.kafka.common.security.plain.PlainLoginModule required user_risk="{SECRET}";'
    )
    changes = {
        "listeners": f"SASL_SSL://{secure},PLAINTEXT://{plain},CONTROLLER://{controller}",
        "controller.quorum.bootstrap.servers": controller,
        "listener.security.protocol.map": (
            "SASL_SSL:SASL_SSL,PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT"
        ),
        "sasl.enabled.mechanisms": "PLAIN",
        "listener.name.sasl_ssl.plain.sasl.jaas.config": login,
        "ssl.keystore.location": tmp_path / "ours.p12",
        "ssl.keystore.password": "keystore",
    }
    with skipping_if_unavailable():
        broker = Broker(tmp_path, int(secure.partition(":")[2]), changes).start()
    client = {"security_protocol": "SASL_SSL", "ssl_cafile": "ours.pem"}
    client |= {"sasl_mechanism": "PLAIN", "sasl_plain_username": "risk"}
    desk.document["kafka"] = {"bootstrap_servers": secure, "client": client}
    try:
        monkeypatch.setenv("STREAMRISK_KAFKA__CLIENT__SASL_PLAIN_PASSWORD", SECRET)
        desk.do("publish", desk.file(prices))
        desk.do("run", "--once")
        desk.assert_store_equals_backtest(prices)

        client["ssl_cafile"] = "another.pem"
        ran = desk.try_to("run", "--once")
        assert ran.status == 1
        assert "certificate verify failed" in ran.err
        assert SECRET not in ran.err

        client["ssl_cafile"] = "ours.pem"
        monkeypatch.setenv("STREAMRISK_KAFKA__CLIENT__SASL_PLAIN_PASSWORD", WRONG)
        daemon = desk.daemon()
        daemon.until(lambda: "username or password" in daemon.get("/readyz")[1])
        pages = [daemon.get(path)[1] for path in ("/", "/readyz", "/metrics")]
        assert not any(WRONG in text for text in (daemon.log, *pages))
    finally:
        broker.process.kill()


def test_a_broker_that_only_hangs_up_is_suspected_of_refusing_the_password(desk):
    class HangsUp(socketserver.BaseRequestHandler):
        def handle(self):
            self.request.recv(4096)

    client = {"security_protocol": "SASL_PLAINTEXT", "sasl_mechanism": "PLAIN"}
    client |= {"sasl_plain_username": "risk", "sasl_plain_password": WRONG}
    with socketserver.TCPServer(("127.0.0.1", 0), HangsUp) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        address = f"127.0.0.1:{server.server_address[1]}"
        desk.document["kafka"] = {"bootstrap_servers": address, "client": client}
        ran = desk.try_to("run", "--once")
        server.shutdown()
    assert "the broker hung up, as it does on a wrong username or password" in ran.err
    assert WRONG not in ran.err
