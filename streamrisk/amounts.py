"""Writes amounts of money as people read them."""

import math


def written(amount: float) -> str:
    """Write a large amount in whole units, and a small one to four significant digits."""
    amount += 0.0  # turns -0.0 into 0.0
    return f"{amount:,.{decimals_for(amount)}f}"


def decimals_for(amount: float) -> int:
    """Count the decimal places that an amount is written with."""
    decimals = max(0, 3 - math.floor(math.log10(abs(amount)))) if amount else 0
    return min(decimals, 8)
