"""Shows amounts of any size: whole units from 1,000 up, and four significant digits below.

The queries do the rounding. Grafana's one unit with separators for thousands takes a fixed number
of decimals, and with none the VaR of a book that is worth 1 would show as 0.
"""

AMOUNT = {"unit": "locale", "decimals": 15}
"""For this unit the decimals are a most, so no zeros are added."""


def metric_amount(expression: str) -> str:
    scale = f"10 ^ clamp_min(3 - floor(log10(abs({expression}) + 1e-12)), 0)"
    return f"round({expression} * {scale}) / {scale}"


def sql_amount(column: str) -> str:
    decimals = f"greatest(3 - floor(log(abs({column}) + 1e-12)), 0)::int"
    return f"round({column}::numeric, {decimals})"
