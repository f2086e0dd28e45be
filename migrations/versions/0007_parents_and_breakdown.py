"""Add each parent's leaves, the breakdown of VaR and ES, and the errors of contributions."""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"

_CURRENT = "superseded_in IS NULL AND portfolio IN (SELECT name FROM portfolio_rows WHERE active)"
_ELEMENT = {
    "sqlite": "json_extract(part.value, '$[{}]')",
    "postgresql": "(part.value ->> {})::float8",
}
_STANDALONE = """COALESCE(standalone_{0}, (
    SELECT f.{0} FROM forecast_rows f
    WHERE b.dimension = 'child' AND f.portfolio = b.member AND f.as_of = b.as_of
    AND f.model = b.model AND f.level = b.level AND f.superseded_in IS NULL
    )) AS standalone_{0}"""


def upgrade() -> None:
    op.create_table(
        "leaf_rows",
        sa.Column("parent", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("leaf", sa.Text(), autoincrement=False, nullable=False),
        sa.PrimaryKeyConstraint("parent", "leaf"),
    )
    op.create_index("leaf_rows_by_leaf", "leaf_rows", ["leaf"])
    op.create_table(
        "breakdown_rows",
        sa.Column("portfolio", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("as_of", sa.Date(), autoincrement=False, nullable=False),
        sa.Column("level", sa.Double(), autoincrement=False, nullable=False),
        sa.Column("dimension", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("member", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("edition", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("var", sa.Double(), nullable=False),
        sa.Column("es", sa.Double(), nullable=False),
        sa.Column("standalone_var", sa.Double()),
        sa.Column("standalone_es", sa.Double()),
        sa.Column("model", sa.Text(), nullable=False),
        sa.Column("revision", sa.Integer(), nullable=False),
        sa.Column("superseded_in", sa.Integer()),
        sa.Column("superseded_because", sa.Text()),
        sa.PrimaryKeyConstraint("portfolio", "as_of", "level", "dimension", "member", "edition"),
    )
    op.execute(
        f"""CREATE VIEW breakdown AS SELECT portfolio, as_of, level, dimension, member, var, es,
        standalone_var, standalone_es, standalone_var - var AS diversification_var,
        standalone_es - es AS diversification_es, model FROM (
            SELECT portfolio, as_of, level, dimension, member, var, es, model,
            {_STANDALONE.format("var")}, {_STANDALONE.format("es")}
            FROM breakdown_rows b WHERE {_CURRENT}
        ) AS parts"""
    )
    _add_errors_to_contributions()


def _add_errors_to_contributions() -> None:
    dialect = op.get_bind().dialect.name
    names = ("var", "es", "var_error", "es_error")
    figures = ", ".join(f"{_ELEMENT[dialect].format(k)} AS {name}" for k, name in enumerate(names))
    if dialect == "sqlite":
        op.execute("DROP VIEW contributions")
    # Replacing a view keeps its grants, and the users' own views that read it.
    create = "CREATE" if dialect == "sqlite" else "CREATE OR REPLACE"
    op.execute(
        f"""{create} VIEW contributions AS SELECT portfolio, model, as_of, level,
        part.key AS symbol, {figures}
        FROM contribution_rows, json_each(parts) AS part WHERE {_CURRENT}"""
    )
