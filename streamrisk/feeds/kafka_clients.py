"""Opens kafka-python's clients from the settings, and explains their failures."""

import json
import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer
from kafka.errors import KafkaError
from kafka.net.compat import KafkaNetClient

from streamrisk.config.kafka import KafkaSettings
from streamrisk.errors import InputError, suggest
from streamrisk.feeds.feed import FeedError
from streamrisk.feeds.kafka_oauth import OAUTH_OPTIONS, read_credentials, token_provider

_TIMEOUTS = {
    "bootstrap_timeout_ms": 5000,
    "request_timeout_ms": 10_000,
    "reconnect_backoff_max_ms": 2000,
}
_PROTOCOLS = ("PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL")
_KNOWN = KafkaAdminClient.DEFAULT_CONFIG | KafkaProducer.DEFAULT_CONFIG
_KNOWN |= KafkaConsumer.DEFAULT_CONFIG | dict.fromkeys(OAUTH_OPTIONS)
# What makes delivery exact is not the user's to change.
_FIXED = {
    "auto_offset_reset": "none",
    "enable_auto_commit": False,
    "isolation_level": "read_committed",
    "allow_auto_create_topics": False,
    "acks": -1,
}
_RESERVED = {*_FIXED, "bootstrap_servers", "kafka_client", "transactional_id"}
_RESERVED |= {f"{part}_{way}serializer" for part in ("key", "value") for way in ("", "de")}
# These take a Python object. Each has what to do instead.
_OBJECTS = {
    "sasl_oauth_token_provider": f"use {', '.join(OAUTH_OPTIONS)}",
    "ssl_context": "use ssl_cafile, ssl_certfile and ssl_keyfile",
    "default_offset_commit_callback": "remove it",
    "metric_reporters": "remove it",
    "partition_assignment_strategy": "remove it",
    "partitioner": "remove it",
    "selector": "remove it",
}


def client_options(settings: KafkaSettings) -> dict[str, Any]:
    """Check `[kafka.client]`, and give its options as kafka-python takes them."""
    options = {}
    for key, value in settings.client.items():
        if key in _RESERVED:
            raise InputError(f"kafka.client.{key}: is set by streamrisk; remove it")
        if key in _OBJECTS:
            why = "takes a Python object, which settings cannot give"
            raise InputError(f"kafka.client.{key}: {why}; {_OBJECTS[key]}")
        if key not in _KNOWN:
            usable = _KNOWN.keys() - _OBJECTS.keys()
            raise InputError(f"kafka.client: unknown key {key!r}; {suggest(key, usable)}")
        options[key] = _typed(key, value)
    # The client takes any other word, and then connects in plain text.
    protocol = str(options.get("security_protocol", "PLAINTEXT")).upper()
    options["security_protocol"] = protocol
    if protocol not in _PROTOCOLS:
        raise InputError(
            f"kafka.client.security_protocol: should be one of {', '.join(_PROTOCOLS)}"
        )
    for prefix in ("ssl", "sasl"):
        if prefix.upper() not in protocol and any(key.startswith(f"{prefix}_") for key in options):
            raise InputError(
                f"kafka.client: has {prefix}_ options, which security_protocol = "
                f'"{protocol}" would ignore'
            )
    read_credentials(options)
    return options


def _typed(key: str, value: Any) -> Any:
    """Give an option its type, since the environment gives only text and TOML has no tuples."""
    try:
        if key == "api_version":
            return tuple(map(int, value.split(".") if isinstance(value, str) else value))
        if isinstance(value, str) and isinstance(_KNOWN[key], int | float):
            return json.loads(value.lower())
    except (ValueError, TypeError):
        example = (2, 1) if key == "api_version" else _KNOWN[key]
        raise InputError(f"kafka.client.{key}: should be like {json.dumps(example)}") from None
    return value


def open_client(
    kind: Any, settings: KafkaSettings, *, usual: dict[str, Any] | None = None, **ours: object
) -> Any:
    """Open a consumer, a producer or an admin client, whose class is `kind`.

    The user's options replace the `usual` ones, and `ours` replace the user's. Options that only
    another kind of client knows are left out.
    """
    options = _TIMEOUTS | (usual or {}) | client_options(settings) | _FIXED | ours
    options["bootstrap_servers"] = settings.bootstrap_servers.replace(" ", "").split(",")
    tokens = None
    if credentials := read_credentials(options):
        tokens = options["sasl_oauth_token_provider"] = token_provider(credentials)
        tokens.token()  # on the client's own thread, a failure would only show as a time-out
    networks: list[Any] = []

    def network(**configs: Any) -> Any:
        networks.append(KafkaNetClient(**configs))
        # The option does not reach the metadata requests, which would recreate a deleted topic.
        networks[-1].cluster.config["allow_auto_create_topics"] = False
        return networks[-1]

    try:
        with explained(settings):
            known = {key: value for key, value in options.items() if key in kind.DEFAULT_CONFIG}
            return kind(**known, kafka_client=network)
    except FeedError:
        for opened in networks:  # a constructor that fails leaves its thread and sockets open
            with suppress(Exception):
                opened.close()
        if tokens:
            tokens.renew_next_time()
        raise


@contextmanager
def explained(settings: KafkaSettings) -> Iterator[None]:
    """Turn the library's errors into a FeedError that names the broker and the cause."""
    logged = _LoggedCauses(logging.WARNING)
    loggers = [logging.getLogger(name) for name in ("kafka.net.manager", "kafka.producer.sender")]
    for logger in loggers:
        logger.addHandler(logged)
    try:
        yield
    except (KafkaError, OSError, ValueError, TypeError) as error:
        cause = str(error) if isinstance(error, KafkaError) else f"{type(error).__name__}: {error}"
        cause += logged.latest
        # The library drops a broker's last answer if it reads the hang-up along with it.
        if logged.saw_hang_up and "sasl_mechanism" in settings.client:
            uses_tokens = settings.client["sasl_mechanism"] == "OAUTHBEARER"
            login = "a token that it refuses" if uses_tokens else "a wrong username or password"
            cause += f"; the broker hung up, as it does on {login}"
        raise FeedError(f"Kafka at {settings.bootstrap_servers}: {cause}") from error
    finally:
        for logger in loggers:
            logger.removeHandler(logged)


class _LoggedCauses(logging.Handler):
    """Collects the cause of a failure from the library's log.

    A refused password, certificate or write surfaces as a time-out, and only the log says why.
    """

    latest, saw_hang_up = "", False

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage()
        cause = text.partition(" failed: ")[2].partition(" (backoff")[0]
        cause = cause or text.partition(" attempts left): ")[2]
        self.saw_hang_up |= "socket disconnected" in cause
        if cause and not (self.latest and "Timeout" in cause):
            self.latest = f" ({cause})"
