"""Add stress tests, the causes of each change in VaR, and views of dividends and terms."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0009"
down_revision = "0008"

_CURRENT = "superseded_in IS NULL AND portfolio IN (SELECT name FROM portfolio_rows WHERE active)"
_NUMBER, _TEXT, _DATE = "float8", "text", "date"
_OF_HISTORY = {
    "from_date": _DATE,
    "to_date": _DATE,
    "proxied": _TEXT,
    "left_out": _TEXT,
    "detail": _TEXT,
}


def upgrade() -> None:
    op.add_column("portfolio_rows", sa.Column("analyses_key", sa.Text()))
    _create_table("stress_rows", _json("scenarios"), _json("stressed_var"), _json("moves"))
    _create_table("var_change_rows", _json("parts"), sa.Column("problem", sa.Text()))
    is_sqlite = op.get_bind().dialect.name == "sqlite"
    each_of_a_list = "json_each" if is_sqlite else "json_array_elements"

    def fields(**kinds: str) -> str:
        """Take apart the list that is the value of `item`."""
        field = "json_extract(item.value, '$[{0}]')" if is_sqlite else "(item.value ->> {0})::{1}"
        return ", ".join(
            f"{field.format(place, kind)} AS {name}"
            for place, (name, kind) in enumerate(kinds.items())
        )

    op.execute(
        f"""CREATE VIEW stress AS SELECT portfolio, as_of, item.key AS scenario,
        {fields(pnl=_NUMBER, kind=_TEXT, **_OF_HISTORY)}
        FROM stress_rows, json_each(scenarios) AS item WHERE {_CURRENT}"""
    )
    op.execute(
        f"""CREATE VIEW stress_moves AS SELECT portfolio, as_of, named.key AS scenario,
        item.key AS symbol, {fields(move=_NUMBER, unit=_TEXT, origin=_TEXT, proxy=_TEXT)}
        FROM stress_rows, json_each(moves) AS named, json_each(named.value) AS item
        WHERE {_CURRENT}"""
    )
    op.execute(
        f"""CREATE VIEW stressed_var AS SELECT portfolio, as_of,
        {fields(level=_NUMBER, var=_NUMBER, es=_NUMBER, **_OF_HISTORY)}
        FROM stress_rows, {each_of_a_list}(stressed_var) AS item WHERE {_CURRENT}"""
    )
    op.execute(
        f"""CREATE VIEW var_changes AS SELECT portfolio, as_of,
        {fields(level=_NUMBER, cause=_TEXT, amount=_NUMBER, model=_TEXT)}
        FROM var_change_rows, {each_of_a_list}(parts) AS item WHERE {_CURRENT}"""
    )
    # A dividend of zero is one that was taken back.
    op.execute(
        """CREATE VIEW dividends AS SELECT date, subject AS symbol,
        CAST(body AS DOUBLE PRECISION) AS amount
        FROM event_rows WHERE kind = 'dividend' AND replaced_in IS NULL AND body <> '0.0'"""
    )
    op.execute(
        """CREATE VIEW instrument_terms AS SELECT subject AS symbol, body AS terms
        FROM event_rows WHERE kind = 'terms' AND replaced_in IS NULL"""
    )


def _json(name: str) -> sa.Column[Any]:
    return sa.Column(name, sa.JSON(none_as_null=True), nullable=False)


def _create_table(name: str, *results: sa.Column[Any]) -> None:
    op.create_table(
        name,
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("portfolio", sa.Text(), nullable=False),
        sa.Column("as_of", sa.Date(), nullable=False),
        sa.Column("revision", sa.Integer(), nullable=False),
        sa.Column("superseded_in", sa.Integer()),
        sa.Column("superseded_because", sa.Text()),
        *results,
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_index(f"{name}_by_close", name, ["portfolio", "as_of"])
