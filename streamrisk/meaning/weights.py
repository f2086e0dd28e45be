"""Weights that cannot say how much of an instrument is held."""

from streamrisk.market.positions import Position, Weights
from streamrisk.pricing.kinds import Instruments, describe


def unweighable(position: Position, instruments: Instruments) -> str | None:
    """Say what is wrong with weights or amounts of something that costs next to nothing."""
    if isinstance(position, Weights):
        for symbol in sorted(position.symbols):
            if not describe(symbol, instruments).can_be_weighted:
                return (
                    f"{symbol} costs next to nothing, so a weight or an amount cannot say how much "
                    "of it is held; give quantities"
                )
    return None
