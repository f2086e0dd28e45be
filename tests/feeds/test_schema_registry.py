"""Avro and JSON Schema from Confluent's serializers, and a registry that misbehaves.

The serializers keep their schemas in Confluent's mock client, which is served here over HTTP.
"""

import base64
import datetime as dt
import json
import ssl
import subprocess
import threading
from decimal import Decimal
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote

import pytest
from confluent_kafka.schema_registry import (
    Schema,
    SchemaReference,
    SchemaRegistryClient,
    header_schema_id_serializer,
)
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.error import SchemaRegistryError
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.serialization import MessageField, SerializationContext
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from streamrisk.config.loading import parse_settings
from streamrisk.config.secrets import redact, remember_secrets
from streamrisk.errors import InputError
from streamrisk.feeds.feed import FeedError
from streamrisk.feeds.formats import registry_client
from streamrisk.feeds.formats.registry import ASK_AGAIN_AFTER, PATIENCE
from streamrisk.feeds.json_text import MAX_MESSAGE_BYTES
from tests.desk import quick_settings
from tests.feeds.topics import DAY, PRICE, WITHDRAWAL, Reader
from tests.servers.fixtures import tool
from tests.servers.process import free_port

ROW = {"symbol": "SPX", "date": DAY, "price": 2506.85}
TEXT = json.dumps(ROW, default=str).encode()
DATE = {"type": "int", "logicalType": "date"}
DECIMAL = {"type": "bytes", "logicalType": "decimal", "precision": 12, "scale": 2}
EVENING = dt.datetime(2019, 1, 1, 1, 30, tzinfo=dt.UTC)
EARLY = dt.datetime(2018, 12, 31, 1, 30, tzinfo=dt.UTC)
DIGITS = (250685).to_bytes(3)


def record(name, **fields):
    return {
        "type": "record",
        "name": name,
        "fields": [{"name": field, "type": kind} for field, kind in fields.items()],
    }


def close(**changes):
    return record("Close", **{"symbol": "string", "date": DATE, "price": "double"} | changes)


def framed(schema_id, payload):
    return b"\0" + schema_id.to_bytes(4) + payload


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append((self.path, self.headers["Authorization"]))
        self.server.may_answer.wait(60)
        status, body = self.server.answer or self._look_up()
        self.send_response(status)
        self.send_header("Location", "/elsewhere")
        self.end_headers()
        self.wfile.write(body.encode())

    def _look_up(self):
        client = self.server.client
        try:
            match self.path.partition("?")[0].split("/")[1:]:
                case ["schemas", "ids", number]:
                    schema = client.get_schema(int(number))
                case ["schemas", "guids", guid]:
                    schema = client.get_schema_by_guid(guid)
                case ["subjects", subject, "versions", version]:
                    schema = client.get_version(unquote(subject), int(version)).schema
                case _:
                    return 404, '{"error_code": 404, "message": "HTTP 404 Not Found"}'
        except SchemaRegistryError:
            return 404, '{"error_code": 40403, "message": "Schema not found"}'
        return 200, json.dumps(schema.to_dict())

    def log_message(self, *_):
        pass


class Served(ThreadingHTTPServer):
    """`answer`, if set, is given to every request."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.client = SchemaRegistryClient.new_client({"url": "mock://"})
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.requests, self.answer, self.may_answer = [], None, threading.Event()
        self.may_answer.set()

    def handle_error(self, *_):
        """A client that gives up is what some tests are about."""

    def reader(self, **more):
        return Reader(schema_registry=self.url, **more)

    def register(self, schema, subject="any", kind="AVRO", references=()):
        text = schema if isinstance(schema, str) else json.dumps(schema)
        return self.client.register_schema(subject, Schema(text, kind, list(references)))

    def avro(self, schema, row, field=MessageField.VALUE, headers=None, references=()):
        """With `headers`, the schema's GUID is appended to them."""
        options = {} if headers is None else {"schema.id.serializer": header_schema_id_serializer}
        schema = Schema(json.dumps(schema), "AVRO", list(references))
        serializer = AvroSerializer(self.client, schema, conf=options)
        return serializer(row, SerializationContext("prices", field, headers))


@pytest.fixture
def registry():
    with Served() as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.may_answer.set()
        server.shutdown()


def logical(kind, name):
    return {"type": kind, "logicalType": name}


def named(kind, name):
    return {"type": kind, "connect.version": 1, "connect.name": name}


@pytest.mark.parametrize(
    ("field", "kind", "value"),
    [
        ("date", DATE, DAY),
        ("date", "string", "2018-12-31"),
        ("date", "int", 17896),
        ("date", ["null", logical("long", "timestamp-millis")], EVENING),
        ("date", [logical("long", "timestamp-micros"), DATE], EVENING),
        ("date", [logical("long", "timestamp-micros"), DATE], DAY),
        ("date", logical("long", "timestamp-nanos"), int(EVENING.timestamp()) * 10**9),
        ("date", logical("long", "local-timestamp-micros"), EARLY.replace(tzinfo=None)),
        ("date", named("int", "io.debezium.time.Date"), 17896),
        ("date", named("long", "io.debezium.time.MicroTimestamp"), int(EARLY.timestamp()) * 10**6),
        ("date", named("string", "io.debezium.time.ZonedTimestamp"), "2019-01-01T01:30:00Z"),
        ("price", "float", 2506.85),
        ("price", ["null", "string", DECIMAL], Decimal("2506.85")),
        ("price", DECIMAL | {"type": "fixed", "name": "Money", "size": 8}, Decimal("2506.85")),
        (
            "price",
            named("bytes", "org.apache.kafka.connect.data.Decimal")
            | {"connect.parameters": {"scale": "2"}},
            DIGITS,
        ),
        (
            "price",
            record("VariableScaleDecimal", scale="int", value="bytes")
            | {"connect.name": "io.debezium.data.VariableScaleDecimal"},
            {"scale": 2, "value": DIGITS},
        ),
        ("symbol", {"type": "enum", "name": "Index", "symbols": ["DAX", "SPX"]}, "SPX"),
        ("valid_until", logical("long", "timestamp-micros"), 2**63 - 1),
        ("trades", {"type": "array", "items": record("Trade", size="int")}, [{"size": 1}]),
    ],
)
def test_avros_types(registry, field, kind, value):
    payload = registry.avro(close(**{field: kind}), ROW | {field: value})
    assert registry.reader().read(payload) == [PRICE]


def test_a_map_of_prices_and_a_union_of_records(registry):
    many = record("Closes", date=DATE, prices={"type": "map", "values": DECIMAL})
    payload = registry.avro(many, {"date": DAY, "prices": {"SPX": Decimal("2506.85")}})
    assert registry.reader().read(payload) == [PRICE]
    second_branch = b"\x02" + payload[5:]
    either = registry.register([close(), many])
    assert registry.reader().read(framed(either, second_branch)) == [PRICE]


def test_the_schemas_id_in_a_header(registry):
    headers = [("traceparent", b"00")]
    # The first byte of this Avro is the one that opens a JSON object.
    schema = record("Close", n="int", symbol="string", date=DATE, price="double")
    payload = registry.avro(schema, ROW | {"n": -62}, headers=headers)
    assert payload.startswith(b"{")
    assert registry.reader().read(payload, headers=headers) == [PRICE]
    assert registry.requests[0][0].startswith("/schemas/guids/")
    by_id = [("__value_schema_id", framed(registry.register(schema), b""))]
    assert registry.reader().read(payload, headers=by_id) == [PRICE]
    assert "set kafka.schema_registry" in Reader().rejection(payload, headers=headers)


@pytest.mark.parametrize("headers", [None, []], ids=["prefix", "header"])
def test_debeziums_deletes_by_an_avro_key(registry, headers):
    row = close(symbol=["null", "string"], date=["null", DATE], price=["null", "double"])
    envelope = record("Envelope", before=["null", row], after=["null", "Close"], op="string")
    envelope["namespace"] = "shop.public.closes"
    key_schema = record("Key", symbol="string", date=named("int", "io.debezium.time.Date"))
    key = registry.avro(key_schema, {"symbol": "SPX", "date": 17896}, MessageField.KEY, headers)
    create = registry.avro(envelope, {"op": "c", "after": ROW}, headers=headers)
    delete = registry.avro(envelope, {"op": "d", "before": dict.fromkeys(ROW)}, headers=headers)
    reader, headers = registry.reader(), headers or ()
    assert reader.read(None, key, headers) == [WITHDRAWAL]
    assert reader.read(create, key, headers) == [PRICE]
    assert reader.read(delete, key, headers) == [WITHDRAWAL]
    assert reader.read(None, key, headers) == []
    assert len(registry.requests) == 2
    assert "set kafka.schema_registry" in Reader().rejection(None, key, headers)
    assert reader.read(None, framed(registry.register('"string"'), b"\x06SPX")) == []


def test_references_that_share_one_of_their_own(registry):
    def refer(schema, *references):
        subject = f"types/{schema['name']}"
        registry.register(schema, subject, references=references)
        version = registry.client.get_latest_version(subject).version
        return SchemaReference(schema["name"], subject, version)

    money = refer(record("fx.Money", amount=DECIMAL))
    quote = refer(record("fx.Quote", close="Money"), money)
    schema = close(price="fx.Quote", fee="fx.Money")
    amount = {"amount": Decimal("2506.85")}
    row = ROW | {"price": {"close": amount}, "fee": amount}
    payload = registry.avro(schema, row, references=[quote, money])
    assert registry.reader(fields={"price": "price.close.amount"}).read(payload) == [PRICE]
    assert len(registry.requests) == 3


def test_json_schema_with_connects_types(registry):
    decimal = {"title": "org.apache.kafka.connect.data.Decimal"}
    decimal["connect.parameters"] = {"scale": "2"}
    registry.register({"definitions": {"money": decimal}}, "money", "JSON")
    version = registry.client.get_latest_version("money").version
    properties = {
        "date": {"oneOf": [{"type": "null"}, {"$ref": "#/$defs/day"}]},
        "price": {"$ref": "money.json#/definitions/money"},
        "symbol": {"$ref": "#/properties/symbol"},
    }
    schema = {"properties": properties, "$defs": {"day": {"title": "io.debezium.time.Date"}}}
    reference = SchemaReference("money.json", "money", version)
    schema_id = registry.register(schema, kind="JSON", references=[reference])
    payload = framed(schema_id, b'{"symbol": "SPX", "date": 1826, "price": "A9M9"}')
    assert registry.reader().read(payload) == [("SPX", dt.date(1975, 1, 1), 2506.85)]


@pytest.mark.parametrize("options", [{}, {"schema.id.serializer": header_schema_id_serializer}])
def test_framed_json_needs_no_registry(registry, options):
    headers = []
    serializer = JSONSerializer('{"type": "object"}', registry.client, conf=options)
    context = SerializationContext("prices", MessageField.VALUE, headers)
    payload = serializer(json.loads(TEXT), context)
    assert Reader().read(payload, headers=headers) == [PRICE]
    assert registry.reader().read(payload, headers=headers) == [PRICE]


def test_streamrisks_messages_never_ask_the_registry(registry):
    assert registry.reader().read(TEXT, headers=[("traceparent", None)]) == [PRICE]
    assert "not UTF-8" in registry.reader().rejection(b"\0\xff\xff\xff\xff\xff")
    assert registry.requests == []


def doubling(levels):
    """A short schema whose one value has 2**levels empty records."""
    schema = record("L0")
    for level in range(levels):
        schema = record(f"L{level + 1}", left=schema, right=f"L{level}")
    return schema


@pytest.mark.parametrize(
    ("schema", "kind", "detail"),
    [
        ('syntax = "proto3"; message Close {}', "PROTOBUF", "is Protobuf, which is not read"),
        (close(price="money"), "AVRO", "is not valid Avro"),
        ({"type": "record"}, "AVRO", "is not valid Avro"),
        ({"type": "array", "items": "null"}, "AVRO", "items that take no bytes"),
        ({"type": "array", "items": record("Empty")}, "AVRO", "items that take no bytes"),
        (record("Chain", next=["null", "Chain"]), "AVRO", "is recursive"),
        (doubling(30), "AVRO", "too many fields that take no bytes"),
        ({"type": "array", "items": "int"}, "AVRO", "does not fit its schema"),
        ({"type": "map", "values": "null"}, "AVRO", "does not fit its schema"),
        ("bytes", "AVRO", "is Protobuf, or else broken"),
        ('"bytes"', "AVRO", "does not fit its schema"),
        ('"long"', "AVRO", "not a record"),
    ],
)
def test_schemas_that_are_refused_and_lengths_that_are_too_long(registry, schema, kind, detail):
    two_to_the_61st = b"\x80" * 8 + b"\x40"
    payload, reader = (
        framed(registry.register(schema, kind=kind), two_to_the_61st),
        registry.reader(),
    )
    assert detail in reader.rejection(payload)
    assert detail in reader.rejection(payload)
    assert len(registry.requests) == 1


def test_avro_that_is_cut_short_or_too_long(registry):
    payload, reader = registry.avro(close(), ROW), registry.reader()
    for broken in (payload + b"\0", *(payload[:end] for end in range(5, len(payload)))):
        assert "does not fit its schema" in reader.rejection(broken)
    assert "the limit is 524288" in reader.rejection(payload + bytes(MAX_MESSAGE_BYTES))


def test_damaged_avro_raises_nothing(registry):
    tags = {"type": "map", "values": {"type": "array", "items": ["null", "float", "boolean"]}}
    row = ROW | {"price": Decimal("2506.85"), "tags": {"a": [None, 1.5]}}
    payload = registry.avro(close(price=["null", DECIMAL], tags=tags), row)
    reader = registry.reader()

    @settings(max_examples=300, suppress_health_check=list(HealthCheck))
    @given(st.integers(5, len(payload)), st.binary(min_size=1, max_size=12))
    def check(at, damage):
        (decoded,) = reader.decode(payload[:at] + damage + payload[at + 1 :])
        assert decoded.refusal or decoded.quotes

    check()


@pytest.mark.parametrize(
    ("answer", "text"),
    [
        ((401, '{"error_code": 401}'), "check the user and password"),
        ((403, '{"error_code": 40301}'), "check the user and password"),
        ((429, ""), "is failing"),
        ((503, "<html>"), "is failing"),
        ((404, "<html>"), "check the URL"),
        ((404, '{"error_code": 404}'), "check the URL"),
        ((200, "<html>Sign in"), "check the URL"),
        ((200, '{"schema": "\\"int\\"", "references": 3}'), "check the URL"),
        ((302, ""), "check the URL"),
    ],
)
def test_a_failing_registry_delays_a_message_however_old(registry, answer, text):
    payload, reader = registry.avro(close(), ROW), registry.reader()
    registry.answer = answer
    with pytest.raises(FeedError, match=text):
        reader.decode(payload, sent=reader.now - 1000 * PATIENCE)
    assert len(registry.requests) == 1
    registry.answer = None
    assert reader.read(payload) == [PRICE]
    registry.answer = answer
    assert reader.read(payload) == [PRICE]


def test_a_registry_that_is_down_or_silent(registry, monkeypatch):
    payload = registry.avro(close(), ROW)
    with pytest.raises(FeedError, match="cannot be reached"):
        Reader(schema_registry=f"http://127.0.0.1:{free_port()}").decode(payload)
    monkeypatch.setattr(registry_client, "TIMEOUT_SECONDS", 0.1)
    registry.may_answer.clear()
    with pytest.raises(FeedError, match="timed out"):
        registry.reader().decode(payload)


def test_an_unknown_id_waits_for_a_replica_that_lags(registry):
    payload, reader = registry.avro(close(), ROW), registry.reader()
    sent, registry.answer = reader.now, (404, '{"error_code": 40403}')
    with pytest.raises(FeedError, match="does not know schema"):
        reader.decode(payload)
    registry.answer = None
    reader.now += ASK_AGAIN_AFTER
    assert reader.read(payload, sent=sent) == [PRICE]


def test_unknown_ids_do_not_block_the_topic_for_ever(registry):
    reader = registry.reader()
    sent = reader.now
    reader.now += PATIENCE - dt.timedelta(seconds=1)
    with pytest.raises(FeedError, match="rejected once it is 5 minutes old"):
        reader.decode(framed(99, b"\x02"), sent=sent)
    reader.now += dt.timedelta(seconds=1)
    assert "does not know schema 99" in reader.rejection(framed(99, b"\x02"), sent=sent)
    assert len(registry.requests) == 1
    # A producer that goes on sending them holds nothing up again.
    for schema_id in range(100, 105):
        reader.now += PATIENCE / 2
        assert "does not know schema" in reader.rejection(framed(schema_id, b"\x02"))
    assert reader.read(framed(99, TEXT)) == [PRICE]
    reader.now += PATIENCE
    with pytest.raises(FeedError):
        reader.decode(framed(99, b"\x02"))
    assert "does not know" in reader.rejection(framed(99, b""), sent=reader.now + 100 * PATIENCE)


def test_the_password_is_sent_and_never_shown(registry):
    url = registry.url.replace("//", "//risk:correct%2Fhorse@") + "/"
    loaded = parse_settings(quick_settings() | {"kafka": {"schema_registry": url}}, "settings")
    remember_secrets(loaded)
    assert "horse" not in repr(loaded) + redact(f"{url} correct/horse")
    registry.answer = 401, '{"message": "correct/horse is wrong"}'
    with pytest.raises(FeedError) as raised:
        Reader(schema_registry=url).decode(framed(1, b""))
    assert registry.url in str(raised.value)
    assert "horse" not in str(raised.value)
    token = base64.b64encode(b"risk:correct/horse").decode()
    assert registry.requests == [("/schemas/ids/1", f"Basic {token}")]


@pytest.mark.parametrize(
    "url",
    [
        "127.0.0.1:8081",
        "file:///horse",
        "http://",
        "http://risk:correct/horse@127.0.0.1",
        "http://risk:12/horse@127.0.0.1",
        "http://risk:12#horse@127.0.0.1",
        "http://127.0.0.1,http://127.0.0.2",
    ],
)
def test_a_wrong_url_is_refused_without_showing_it(url):
    with pytest.raises(InputError, match=r"kafka\.schema_registry: should be one URL") as raised:
        parse_settings(quick_settings() | {"kafka": {"schema_registry": url}}, "settings")
    assert "horse" not in str(raised.value)


def test_https_with_a_private_authority(tmp_path, monkeypatch):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    command = [tool("openssl"), "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=r"]
    command += ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate]
    subprocess.run(command, check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    with Served() as server:
        server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        server.url, payload = server.url.replace("http", "https"), server.avro(close(), ROW)
        try:
            with pytest.raises(FeedError, match="certificate verify failed"):
                server.reader().decode(payload)
            monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
            assert server.reader().read(payload) == [PRICE]
        finally:
            server.shutdown()


def test_an_instant_just_after_midnight_utc_is_no_plain_date(registry):
    schema = close(date={"type": "long", "logicalType": "timestamp-millis"})
    moment = dt.datetime(2019, 1, 1, 0, 0, 0, 300_000, dt.UTC)
    assert registry.reader().read(registry.avro(schema, ROW | {"date": moment})) == [PRICE]


def test_a_title_that_is_only_a_word_converts_nothing(registry):
    number = registry.register({"properties": {"price": {"title": "decimal"}}}, kind="JSON")
    text = json.dumps(ROW | {"price": "2506.85"}, default=str).encode()
    assert registry.reader().read(framed(number, text)) == [PRICE]


def test_a_key_that_is_a_plain_number_is_no_schemas_id(registry):
    assert registry.reader().read(None, key=(1_545_955_200_000).to_bytes(8)) == []
    assert registry.requests == []
