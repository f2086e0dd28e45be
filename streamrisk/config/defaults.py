"""Settings for someone who has only prices."""

from collections.abc import Sequence
from typing import Any

NAME = "portfolio"
VALUE = 1_000_000


def equal_weights(symbols: Sequence[str]) -> dict[str, Any]:
    """A `[portfolios.NAME]` section."""
    return {"value": VALUE, "weights": dict.fromkeys(symbols, 1 / len(symbols))}
