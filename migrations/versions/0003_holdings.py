"""Add what each portfolio holds at each close."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"

_CURRENT = "superseded_in IS NULL AND portfolio IN (SELECT name FROM portfolio_rows WHERE active)"
_FIGURES = ("quantity", "price", "amount", "weight")
_ELEMENT = {
    "sqlite": "json_extract(line.value, '$[{}]')",
    "postgresql": "(line.value ->> {})::float8",
}


def upgrade() -> None:
    op.create_table(
        "holding_rows",
        sa.Column("portfolio", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("date", sa.Date(), autoincrement=False, nullable=False),
        sa.Column("revision", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("lines", sa.JSON(none_as_null=True), nullable=False),
        sa.Column("superseded_in", sa.Integer()),
        sa.PrimaryKeyConstraint("portfolio", "date", "revision"),
    )
    element = _ELEMENT[op.get_bind().dialect.name]
    figures = ", ".join(f"{element.format(k)} AS {name}" for k, name in enumerate(_FIGURES))
    op.execute(
        f"""CREATE VIEW holdings AS SELECT portfolio, date, line.key AS symbol, {figures}
        FROM holding_rows, json_each(lines) AS line WHERE {_CURRENT}"""
    )
