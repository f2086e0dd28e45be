"""Gives the settings for someone who has only prices."""

from collections.abc import Sequence
from typing import Any

NAME = "portfolio"
VALUE = 1_000_000


def equal_weights(symbols: Sequence[str]) -> dict[str, Any]:
    """Give a `[portfolios.NAME]` section, as raw TOML, that holds the symbols in equal weights."""
    return {"value": VALUE, "weights": dict.fromkeys(symbols, 1 / len(symbols))}
