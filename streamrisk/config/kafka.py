"""The section `kafka` of the settings file."""

from typing import Any

from pydantic import Field, field_validator

from streamrisk.config.section import Section


class KafkaSettings(Section):
    bootstrap_servers: str = Field("localhost:9092", min_length=1)
    topic: str = Field("prices", pattern=r"^[A-Za-z0-9._-]{1,249}$")
    client: dict[str, Any] = Field(default_factory=dict, repr=False)

    @field_validator("bootstrap_servers", mode="before")
    @classmethod
    def _join_a_list(cls, given: Any) -> Any:
        return ",".join(map(str, given)) if isinstance(given, list) else given
