"""Figures as people read them."""

import math

NONE = "–"


def money(amount: float | None) -> str:
    """Whole units for large amounts, and four significant digits for small ones."""
    if amount is None:
        return NONE
    decimals = max(0, 3 - math.floor(math.log10(abs(amount)))) if amount else 0
    return f"{amount + 0.0:,.{min(decimals, 8)}f}"


def level(value: float) -> str:
    return f"{value * 100:.10g}%"


def share(part: float, whole: float) -> str:
    return f"{part / whole:.2%}" if whole else NONE


def p_value(value: float | None) -> str:
    if value is None:
        return NONE
    return "<0.001" if value < 0.001 else f"{value:.3f}"


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
