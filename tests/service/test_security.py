"""TLS and SASL, against a broker that demands them."""

import shutil
import socketserver
import subprocess
import threading
from contextlib import closing

import pytest
from kafka.admin import (
    ACL,
    ACLOperation,
    ACLPermissionType,
    ResourcePattern,
    ResourceType,
    UserScramCredentialUpsertion,
)

from streamrisk.feeds.kafka_in import KafkaFeed
from streamrisk.feeds.kafka_oauth import read_credentials, token_provider
from tests.desk import to_messages
from tests.servers.fixtures import EAGERLY_COMPACTED, Topic, skipping_if_unavailable, tool
from tests.servers.kafka import Broker
from tests.servers.process import free_port
from tests.servers.tokens import TokenEndpoint

SECRET, WRONG = "correct-horse", "battery-staple"


def certificate(folder, name):
    store = ["-keystore", folder / f"{name}.p12", "-storepass", "keystore", "-alias", "broker"]
    new = ["-genkeypair", "-keyalg", "EC", "-dname", f"CN={name}", "-ext", "SAN=ip:127.0.0.1"]
    for command in (new, ["-exportcert", "-rfc", "-file", folder / f"{name}.pem"]):
        subprocess.run([tool("keytool"), *command, *store], check=True, capture_output=True)


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    """A broker whose `secure` address demands TLS and a login. Its own address is plain."""
    folder = tmp_path_factory.mktemp("secured")
    certificate(folder, "ours"), certificate(folder, "another")
    secure, plain, controller = (f"127.0.0.1:{free_port()}" for _ in range(3))
    logins = {
        "plain": f'plain.PlainLoginModule required user_risk="{SECRET}"',
        "scram-sha-256": "scram.ScramLoginModule required",
        "scram-sha-512": "scram.ScramLoginModule required",
        # This checks a token's subject, expiry and scope, and wants no signature.
        "oauthbearer": (
            'oauthbearer.OAuthBearerLoginModule required unsecuredValidatorRequiredScope="prices" '
            'unsecuredLoginStringClaim_sub="broker"'
        ),
    }
    changes = {
        "listeners": f"SASL_SSL://{secure},PLAINTEXT://{plain},CONTROLLER://{controller}",
        "controller.quorum.bootstrap.servers": controller,
        "listener.security.protocol.map": (
            "SASL_SSL:SASL_SSL,PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT"
        ),
        "sasl.enabled.mechanisms": ",".join(logins).upper(),
        "connections.max.reauth.ms": 3_600_000,  # with this, a session ends when its token does
        "ssl.keystore.location": folder / "ours.p12",
        "ssl.keystore.password": "keystore",
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "allow.everyone.if.no.acl.found": "true",
        "super.users": "User:ANONYMOUS",
    }
    for name, login in logins.items():
        key = f"listener.name.sasl_ssl.{name}.sasl.jaas.config"
        changes[key] = f"org.apache.kafka.common.security.{login};"
    with skipping_if_unavailable():
        broker = Broker(folder, int(plain.partition(":")[2]), changes).start()
    broker.secure, broker.folder = secure, folder
    yield broker
    broker.process.kill()


def log_in(desk, secured, topic="prices", **login):
    """Point the desk at the broker. Returns its `[kafka.client]`."""
    shutil.copy(secured.folder / "ours.pem", desk.folder)
    client = {"security_protocol": "SASL_SSL", "ssl_cafile": "ours.pem"} | login
    desk.document["kafka"] = {"bootstrap_servers": secured.secure, "topic": topic, "client": client}
    return client


def test_sasl_over_tls(desk, secured, prices, monkeypatch):
    client = log_in(desk, secured, sasl_mechanism="PLAIN", sasl_plain_username="risk")
    monkeypatch.setenv("STREAMRISK_KAFKA__CLIENT__SASL_PLAIN_PASSWORD", SECRET)
    desk.do("publish", desk.file(prices))
    desk.do("run", "--once")
    desk.assert_store_equals_backtest(prices)

    client["ssl_cafile"] = str(secured.folder / "another.pem")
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


def round_trip(desk, frame):
    desk.do("publish", desk.file(frame))
    desk.do("run", "--once")
    assert sorted(desk.export("prices").price) == sorted(frame.stack().dropna())


@pytest.mark.parametrize("mechanism", ["SCRAM-SHA-256", "SCRAM-SHA-512"])
def test_scram(desk, secured, prices, mechanism):
    topic = Topic(secured)
    with topic.admin() as admin:
        admin.alter_user_scram_credentials(
            [UserScramCredentialUpsertion("risk", mechanism, SECRET)]
        )
    login = {"sasl_plain_username": "risk", "sasl_plain_password": SECRET}
    log_in(desk, secured, topic.name, sasl_mechanism=mechanism, **login)
    round_trip(desk, prices.iloc[:5])


def test_a_reader_needs_no_right_to_the_settings_of_a_compacted_topic(desk, secured, prices):
    topic = Topic(secured).create(1, **EAGERLY_COMPACTED)
    topic.send_keyed((b"one key", value) for value in to_messages(prices.iloc[:5]))
    topic.compact()
    only_reads = ACL(
        "User:risk",
        "*",
        ACLOperation.READ,
        ACLPermissionType.ALLOW,
        ResourcePattern(ResourceType.TOPIC, topic.name),
    )
    with topic.admin() as admin:
        admin.create_acls([only_reads])
    login = {"sasl_plain_username": "risk", "sasl_plain_password": SECRET}
    log_in(desk, secured, topic.name, sasl_mechanism="PLAIN", **login)
    with closing(KafkaFeed(desk.settings.kafka, None)) as feed:
        assert not feed.survey().is_compacted
    assert "compaction removed messages" in desk.do("run", "--once").err


@pytest.fixture
def endpoint():
    with TokenEndpoint("risk", SECRET) as running:
        yield running


def test_oauth_fetches_one_token_for_all_connections(desk, secured, endpoint, prices):
    log_in(desk, secured, Topic(secured).name, **endpoint.client("prices"))
    round_trip(desk, prices.iloc[:5])
    assert len(endpoint.issued) == 1


def test_a_daemon_outlives_its_tokens_and_shows_none(desk, secured, endpoint, prices):
    topic, endpoint.life = Topic(secured).create(), 5
    log_in(desk, secured, topic.name, **endpoint.client("prices"))
    daemon = desk.daemon()
    daemon.until(lambda: len(endpoint.issued) >= 3)
    topic.send(to_messages(prices.iloc[:1]))
    daemon.until(lambda: desk.sql("SELECT count(*) FROM prices") == [(3,)])

    endpoint.answer = 503, b"down"
    daemon.until(lambda: f"{endpoint.url} answered 503" in daemon.get("/readyz")[1])
    endpoint.answer = None
    topic.send(to_messages(prices.iloc[1:2]))
    daemon.until(lambda: desk.sql("SELECT count(*) FROM prices") == [(6,)])
    shown = daemon.log + "".join(daemon.get(path)[1] for path in ("/", "/readyz", "/metrics"))
    assert not any(secret in shown for secret in (SECRET, *endpoint.issued))


def test_a_token_that_the_broker_refuses_is_explained_and_not_used_again(desk, secured, endpoint):
    client = log_in(desk, secured, bootstrap_timeout_ms=1500, **endpoint.client("another"))
    ran = desk.try_to("run", "--once")
    assert ran.status == 1
    assert "insufficient_scope" in ran.err or "a token that it refuses" in ran.err
    assert endpoint.issued[0] not in ran.err
    token_provider(read_credentials(desk.settings.kafka.client)).token()
    assert len(endpoint.issued) == 2

    client["sasl_oauthbearer_client_secret"] = WRONG
    ran = desk.try_to("run", "--once")
    assert ran.status == 1
    assert f"{endpoint.url} answered 401 ('invalid_client: *** is not the secret')" in ran.err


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
