"""Decides what may be deleted because nothing published rests on it."""

import json
from collections.abc import Iterable, Sequence

from streamrisk.config.settings import Settings
from streamrisk.market.positions import Position
from streamrisk.pricing.proxy_terms import series_read
from streamrisk.rules.checkpoints import Checkpoint

CHECKPOINT_DAYS = 31
"""Corrections this far back are usual, so they keep a checkpoint to start from."""


class NeededSymbols:
    """The symbols whose prices are never pruned.

    They are those of the settings, of every portfolio past or present, and of all positions and
    terms that were ever sent. Add all that the store has, then ask which symbols are `unheld`.
    """

    def __init__(self, settings: Settings) -> None:
        self._symbols = set(settings.named_symbols())
        self._symbols.update(series_read(settings.instruments, settings.instruments))

    def add_symbols(self, symbols: Iterable[str]) -> None:
        self._symbols.update(symbols)

    def add_position(self, position: Position) -> None:
        """Add every symbol that a position lists, even with a size of zero."""
        self._symbols.update(position.sizes)

    def add_early_message(self, text: str) -> None:
        """Add those of a message that waits for its portfolio. Its JSON is not checked yet."""
        fields = json.loads(text)
        for sizes in (fields.get("weights"), fields.get("quantities")):
            if isinstance(sizes, dict):
                self._symbols.update(sizes)

    def unheld(self, symbols: Iterable[str]) -> list[str]:
        """List, in order, those of some symbols that nobody needs."""
        return sorted(set(symbols) - self._symbols)


def prunable_checkpoints(checkpoints: Sequence[Checkpoint]) -> Sequence[Checkpoint]:
    """List those of a portfolio's checkpoints, given in order, that may go.

    Those of the month before its latest one stay. So does one before that month, with any that it
    is stored as a difference from.
    """
    first_kept = 0
    for index, each in enumerate(checkpoints):
        if each.is_whole and (checkpoints[-1].as_of - each.as_of).days > CHECKPOINT_DAYS:
            first_kept = index
    return checkpoints[:first_kept]
