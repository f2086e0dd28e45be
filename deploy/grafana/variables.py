"""The choice of portfolio, model and level, and how a query refers to it.

A name may hold quotes and backslashes, which Grafana's formats `sqlstring` and `doublequote` both
get wrong. In SQL the data source's own format is right: it doubles each apostrophe. No format is
right for PromQL, so a hidden variable has PostgreSQL quote each name.
"""

from grafana_foundation_sdk.builders.dashboard import QueryVariable
from grafana_foundation_sdk.models.dashboard import VariableHide, VariableRefresh

from deploy.grafana.panels import STORE

BOOK = "portfolio = '${portfolio}'"
AT_LEVEL = BOOK + " AND level = '${level}'"
SERIES = AT_LEVEL + " AND model = '${model}'"
LATEST_CLOSE = f"(SELECT max(date) FROM days WHERE {BOOK})"

LEVEL_LABELS = 'portfolio=${portfolio_label:raw}, level="${level}"'
SERIES_LABELS = LEVEL_LABELS + ", model=${model_label:raw}"


def variables() -> list[QueryVariable]:
    """Each comes after those that it depends on."""
    latest = f"FROM forecasts WHERE {BOOK} AND as_of = {LATEST_CLOSE}"
    choices = {
        "portfolio": "SELECT DISTINCT portfolio FROM days ORDER BY 1",
        "model": f"SELECT DISTINCT model {latest} ORDER BY 1",
        "level": f"SELECT DISTINCT level::text {latest} ORDER BY 1 DESC",
    }
    shown = [_variable(name, query).label(name.capitalize()) for name, query in choices.items()]
    return [*shown, _label_of("portfolio"), _label_of("model")]


def _label_of(name: str) -> QueryVariable:
    """A JSON string is also a PromQL string."""
    quoted = f"to_json('${{{name}}}'::text)::text"
    # Grafana expands a PromQL query twice, and would take a dollar in a name for a variable.
    quoted = rf"replace({quoted}, chr(36), '\x24')"
    # A database in another encoding than UTF-8 holds σ as [U+03C3], and Prometheus holds σ.
    quoted = rf"regexp_replace({quoted}, '\[U\+([0-9A-F]{{4}})\]', '\\u\1', 'g')"
    return _variable(f"{name}_label", f"SELECT {quoted}").hide(VariableHide.HIDE_VARIABLE)


def _variable(name: str, query: str) -> QueryVariable:
    variable = QueryVariable(name).datasource(STORE).query(query)
    return variable.refresh(VariableRefresh.ON_DASHBOARD_LOAD)
