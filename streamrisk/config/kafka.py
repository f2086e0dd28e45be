"""Defines the `[kafka]` section of the settings file."""

from typing import Any, Self
from urllib.parse import urlsplit

from pydantic import Field, field_validator, model_validator

from streamrisk.section import Name, Section


class KafkaFields(Section):
    """The `[kafka.fields]` section: what the topic's own rows call each field.

    Dots lead into nested objects.
    """

    symbol: Name = "symbol"
    date: Name = "date"
    price: Name = "price"

    @model_validator(mode="after")
    def _refuse_one_field_for_two(self) -> Self:
        if len({self.symbol, self.date, self.price}) < 3:
            raise ValueError("the symbol, the date and the price should be three different fields")
        return self


class KafkaSettings(Section):
    """The `[kafka]` section: which topic is read, and how the brokers are reached.

    Without this section, Kafka is not used.
    """

    bootstrap_servers: str = Field("localhost:9092", min_length=1)
    topic: str = Field("prices", pattern=r"^[A-Za-z0-9._-]{1,249}$")
    client: dict[str, Any] = Field(default_factory=dict, repr=False)
    """Options that are handed to kafka-python, such as TLS, SASL and timeouts."""
    schema_registry: str | None = Field(None, repr=False)
    fields: KafkaFields = KafkaFields()

    @field_validator("bootstrap_servers", mode="before")
    @classmethod
    def _join_a_list(cls, given: Any) -> Any:
        return ",".join(map(str, given)) if isinstance(given, list) else given

    @field_validator("schema_registry")
    @classmethod
    def _check_the_url(cls, url: str | None) -> str | None:
        """Refuse a bad URL. An empty one, as from a container's unset variable, counts as none."""
        if url and not _is_one_http_url(url):
            raise ValueError(
                'should be one URL, like "http://localhost:8081" or "https://user:password@host"; '
                "percent-encode the signs in a password"
            )
        return url or None


def _is_one_http_url(url: str) -> bool:
    """Say whether this is a single, plain HTTP or HTTPS URL.

    A raw / ? or # in a password would make the rest of it a host or a path, which are shown.
    """
    try:
        parts = urlsplit(url)
        has_address = bool(parts.hostname and parts.hostname.encode("idna")) and parts.port != 0
    except ValueError:
        return False
    is_plain = url.isascii() and url.isprintable() and not any(sign in url for sign in " ?#")
    is_single = url.count("://") == 1 and "@" not in parts.path
    return parts.scheme in ("http", "https") and has_address and is_plain and is_single
