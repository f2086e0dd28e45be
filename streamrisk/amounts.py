"""Amounts of money as people read them."""

import math


def written(amount: float) -> str:
    """Whole units for large amounts, and four significant digits for small ones."""
    decimals = max(0, 3 - math.floor(math.log10(abs(amount)))) if amount else 0
    return f"{amount + 0.0:,.{min(decimals, 8)}f}"
