"""Defines what all sections of the settings have in common."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, model_validator

from streamrisk.errors import suggest

MAX_NAME_LENGTH = 200


class Section(BaseModel):
    """The base class of every section of the settings.

    A section is frozen, and refuses unknown keys, infinity and NaN. Its errors leave out the
    values given, since one may be a secret.
    """

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, hide_input_in_errors=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        if isinstance(given, Mapping):
            for key in given:
                if key not in cls.model_fields:
                    raise ValueError(f"unknown key {key!r}; {suggest(str(key), cls.model_fields)}")
        return given


def check_name(name: str) -> str:
    """Refuse a name of a symbol, a portfolio or a model that cannot be shown and stored."""
    if not name or name != name.strip():
        raise ValueError("a name cannot be empty, or begin or end with a space")
    if len(name) > MAX_NAME_LENGTH:
        raise ValueError(f"a name has at most {MAX_NAME_LENGTH} characters")
    if not name.isprintable():
        raise ValueError("a name cannot hold control characters")
    return name


def bare(name: str) -> str:
    """Give a name without its case and punctuation, as an environment variable spells it."""
    return "".join(letter if letter.isalnum() else "_" for letter in name.upper())


def _refuse_booleans(given: Any) -> Any:
    if isinstance(given, bool):
        raise ValueError("should be a number, not true or false")
    return given


Name = Annotated[str, AfterValidator(check_name)]
Number = Annotated[float, BeforeValidator(_refuse_booleans)]
Count = Annotated[int, BeforeValidator(_refuse_booleans)]
