"""Tokens for OAUTHBEARER, and the options of `[kafka.client]` that settings cannot give."""

import ssl
import subprocess
from types import SimpleNamespace

import pytest

from streamrisk.config.kafka import KafkaSettings
from streamrisk.errors import InputError
from streamrisk.feeds import kafka_oauth
from streamrisk.feeds.feed import FeedError
from streamrisk.feeds.kafka_clients import client_options
from tests.servers.fixtures import tool
from tests.servers.tokens import TokenEndpoint

URL = "sasl_oauthbearer_token_endpoint_url"


@pytest.fixture
def endpoint():
    with TokenEndpoint("risk", "a:b+c/é") as running:
        yield running


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(kafka_oauth, "time", clock)
    return clock


def provider(endpoint, **more):
    return kafka_oauth.TokenProvider(kafka_oauth.read_credentials(endpoint.client("a b") | more))


def test_a_token_is_renewed_early_and_outlasts_a_short_outage(endpoint, clock):
    tokens, endpoint.life = provider(endpoint), 100

    def token_at(now):
        clock.now = now
        return endpoint.issued.index(tokens.token())

    assert [token_at(now) for now in (0, 79, 81, 160)] == [0, 0, 1, 1]
    endpoint.answer = 503, b""
    assert token_at(180) == 1
    with pytest.raises(FeedError, match="answered 503"):
        token_at(182)


@pytest.mark.parametrize(("life", "requests"), [('"3599"', 1), ("null", 2), ("NaN", 2)])
def test_a_token_of_unknown_life_is_kept_briefly(endpoint, clock, life, requests):
    endpoint.answer = 200, f'{{"access_token": "opaque", "expires_in": {life}}}'.encode()
    tokens = provider(endpoint)
    for now in (0, 1, 60):
        clock.now = now
        assert tokens.token() == "opaque"
    assert endpoint.requests == requests


@pytest.mark.parametrize(
    ("status", "body", "message"),
    [
        (200, b"access_token=hidden", "without an access_token"),
        (200, b'{"access_token": "hidden\\u0001"}', "without an access_token"),
        (200, b'["hidden"]', "without an access_token"),
        (400, b'{"error": "invalid_scope"}', r"400 \('invalid_scope'\); check .*_scope"),
        (302, b"", f"answered 302; check {URL}"),
    ],
)
def test_an_answer_without_a_token_is_explained_and_not_repeated(endpoint, status, body, message):
    endpoint.answer = status, body
    with pytest.raises(FeedError, match=message) as failure:
        provider(endpoint).token()
    assert "hidden" not in str(failure.value)
    assert endpoint.requests == 1


def test_an_endpoint_s_certificate_is_checked(tmp_path):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    command = [tool("openssl"), "req", "-x509", "-newkey", "ed25519", "-nodes", "-subj", "/CN=us"]
    command += ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate]
    subprocess.run(command, check=True, capture_output=True)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate, key)
    with TokenEndpoint("risk", "secret", tls) as endpoint:
        with pytest.raises(FeedError, match=r"could not reach .*certificate verify failed"):
            provider(endpoint).token()
        assert [provider(endpoint, ssl_cafile=str(certificate)).token()] == endpoint.issued


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sasl_oauthbearer_client_secret": ""}, "OAUTHBEARER needs sasl_oauthbearer_client_sec"),
        ({"sasl_mechanism": "PLAIN"}, 'needs sasl_mechanism = "OAUTHBEARER"'),
        ({"sasl_oauthbearer_scope": ["a"]}, "scope: should be text"),
        ({URL: "127.0.0.1/token"}, "should be like https://"),
        ({URL: "http://127.0.0.1:port/token"}, "should be like https://"),
        ({URL: "https://risk:secret@127.0.0.1/token"}, "without a user or password"),
        ({"sasl_oauth_token_provider": "my.Provider"}, f"takes a Python object.*use {URL}"),
        ({"ssl_context": "default"}, "takes a Python object.*use ssl_cafile"),
        ({"partitioner": "sticky"}, "takes a Python object"),
    ],
)
def test_options_that_cannot_work_are_refused(endpoint, changes, message):
    client = endpoint.client("prices") | {"security_protocol": "SASL_SSL"} | changes
    with pytest.raises(InputError, match=message):
        client_options(KafkaSettings(client=client))
