"""Add each holding's delta, gamma, vega and DV01."""

from alembic import op

revision = "0008"
down_revision = "0007"

_CURRENT = "superseded_in IS NULL AND portfolio IN (SELECT name FROM portfolio_rows WHERE active)"
_FIGURES = ("quantity", "price", "amount", "weight", "delta", "gamma", "vega", "dv01")
_ELEMENT = {
    "sqlite": "json_extract(line.value, '$[{}]')",
    "postgresql": "(line.value ->> {})::float8",
}


def upgrade() -> None:
    dialect = op.get_bind().dialect.name
    figures = {name: _ELEMENT[dialect].format(k) for k, name in enumerate(_FIGURES)}
    # A share's line is stored without its delta.
    figures["delta"] = f"""CASE WHEN json_array_length(line.value) = 4
        THEN {figures["amount"]} / NULLIF({figures["price"]}, 0) ELSE {figures["delta"]} END"""
    if dialect == "sqlite":
        op.execute("DROP VIEW holdings")
    # Replacing a view keeps its grants, and the users' own views that read it.
    create = "CREATE" if dialect == "sqlite" else "CREATE OR REPLACE"
    columns = ", ".join(f"{figure} AS {name}" for name, figure in figures.items())
    op.execute(
        f"""{create} VIEW holdings AS SELECT portfolio, date, line.key AS symbol, {columns}
        FROM holding_rows, json_each(lines) AS line WHERE {_CURRENT}"""
    )
