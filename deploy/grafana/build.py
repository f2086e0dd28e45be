"""Writes the files in dashboards/: python -m deploy.grafana.build"""

import json
from pathlib import Path
from typing import Any

from grafana_foundation_sdk.builders import dashboard
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models.dashboard import DashboardLinkType, VariableRefresh

from deploy.grafana.panels import (
    COLOURED_TEXT,
    STORE,
    ZONES,
    metric_lines,
    metric_stat,
    metric_table,
    sql_lines,
    sql_table,
    steps,
    style,
)

FOLDER = Path(__file__).with_name("dashboards")
MONEY = {"unit": "locale", "decimals": 0}
ZONE = {"mappings": ZONES, "custom_cellOptions": COLOURED_TEXT}
ZERO_IS_GOOD = steps("green", (1, "red"))
CAUSES = """(SELECT string_agg(cause ->> 'symbol', ', ')
                 FROM (SELECT json_array_elements(causes) AS cause LIMIT 3) AS top)"""


def alerting(metric: str) -> str:
    """For each portfolio, at the model and level that alert."""
    return (
        f"max by (portfolio) ({metric} and on (portfolio, model, level) streamrisk_alerting == 1)"
    )


def desk() -> dashboard.Dashboard:
    zone, var = alerting('streamrisk_zone{window="250"}'), alerting("streamrisk_var")
    limit_use = f"{var} / max by (portfolio) (streamrisk_var_limit)"
    stale = "min by (portfolio) (streamrisk_forecast_stale)"
    portfolios = metric_table(
        "Portfolios",
        {
            "Close": "1000 * max by (portfolio) (streamrisk_forecast_as_of_timestamp_seconds)",
            "VaR": var,
            "ES": alerting("streamrisk_es"),
            "Limit use": limit_use,
            "P&L": "max by (portfolio) (streamrisk_pnl)",
            "Exceptions in 250 days": alerting('streamrisk_window_exceptions{window="250"}'),
            "Zone": zone,
            "Stale": stale,
        },
    )
    portfolios.description("Tomorrow's figures, of the model and level that alert.")
    link = "/d/streamrisk-portfolio?var-portfolio=${__value.text:percentencode}"
    style(portfolios, "portfolio", links=[{"title": "Backtest", "url": link}])
    style(portfolios, "Close", unit="time:YYYY-MM-DD")
    style(portfolios, "Zone", **ZONE)
    near_limit = steps("green", (0.8, "yellow"), (1, "red")).build()
    coloured = {"custom_cellOptions": COLOURED_TEXT}
    style(
        portfolios, "Limit use", unit="percentunit", decimals=0, thresholds=near_limit, **coloured
    )
    yes_no = {"0": {"text": "No", "color": "green"}, "1": {"text": "Yes", "color": "red"}}
    style(portfolios, "Stale", mappings=[{"type": "value", "options": yes_no}], **coloured)
    for column in ("VaR", "ES", "P&L"):
        style(portfolios, column, **MONEY)

    def how_many(title: str, condition: str) -> Any:
        return metric_stat(title, f"count({condition}) or vector(0)").thresholds(ZERO_IS_GOOD)

    return _dashboard(
        "desk",
        "Desk overview",
        "now-24h",
        metric_stat("Portfolios", f"count({stale})"),
        how_many("Exception on the latest day", f"{alerting('streamrisk_exception')} == 1"),
        how_many("Over the limit", f"{limit_use} > 1"),
        how_many("Red zone", f"{zone} == 2"),
        how_many("Yellow zone", f"{zone} == 1").thresholds(steps("green", (1, "yellow"))),
        how_many("Stale", f"{stale} == 1"),
        portfolios.span(24).height(11),
        sql_table(
            "Latest exceptions",
            f"""
            SELECT date::text AS "Date", portfolio AS "Portfolio", model AS "Model",
                level AS "Level", round(loss) AS "Loss", round(var) AS "VaR",
                round(severity::numeric, 2) AS "Severity",
                {CAUSES} AS "Largest losses"
            FROM exceptions ORDER BY date DESC, level DESC, severity DESC LIMIT 200""",
        ).span(24),
    )


def portfolio() -> dashboard.Dashboard:
    book = "portfolio = ${portfolio:sqlstring}"
    at_level = f"{book} AND level = ${{level:sqlstring}}"
    series = f"{at_level} AND model = ${{model:sqlstring}}"
    day = "date::timestamp AT TIME ZONE 'UTC' AS time"
    in_range = "$__timeFilter(date)"
    of_level = "portfolio=${portfolio:doublequote}, level=${level:doublequote}"
    of_series = f"{of_level}, model=${{model:doublequote}}"

    def figure(title: str, metric: str, more: str = "") -> Any:
        return metric_stat(title, f"max(streamrisk_{metric}{{{of_series}{more}}})")

    def p_values(window: str) -> str:
        labels = f'{{{of_series}, window="{window}"}}'
        exact, asymptotic = (
            f"streamrisk_test_{name}{labels}" for name in ("exact_p_value", "p_value")
        )
        return f"max by (test) ({exact}) or max by (test) ({asymptotic})"

    def by_model(metric: str, more: str = "") -> str:
        return f"max by (model) (streamrisk_{metric}{{{of_level}{more}}})"

    recent, ever = ', window="250"', ', window="all"'
    pnl = sql_lines(
        "P&L against VaR, by business date",
        f"""
        SELECT {day}, pnl AS "P&L", -var AS "-VaR", -es AS "-ES",
            CASE WHEN exception = 1 THEN pnl END AS "Exception"
        FROM forecasts WHERE {series} AND {in_range} ORDER BY 1""",
    )
    for field, colour in (
        ("P&L", "gray"),
        ("-VaR", "blue"),
        ("-ES", "orange"),
        ("Exception", "red"),
    ):
        style(pnl, field, color={"mode": "fixed", "fixedColor": colour})
    style(pnl, "P&L", custom_drawStyle="bars")
    style(
        pnl, "Exception", custom_drawStyle="points", custom_pointSize=7, custom_showPoints="always"
    )
    tests = metric_table(
        "Tests: p-values", {"250 days": p_values("250"), "All days": p_values("all")}
    )
    for column in ("250 days", "All days"):
        failing = steps("red", (0.05, "text")).build()
        style(tests, column, decimals=3, thresholds=failing, custom_cellOptions=COLOURED_TEXT)
    models = metric_table(
        "Models side by side",
        {
            "VaR": by_model("var"),
            "ES": by_model("es"),
            "Exceptions in 250 days": by_model("window_exceptions", recent),
            "Zone": by_model("zone", recent),
            "Rate, all days": " / ".join(
                by_model(name, ever) for name in ("window_exceptions", "window_observations")
            ),
        },
    )
    for column in ("VaR", "ES"):
        style(models, column, **MONEY)
    style(models, "Zone", **ZONE)
    style(models, "Rate, all days", unit="percentunit", decimals=2)

    board = _dashboard(
        "portfolio",
        "Portfolio backtest",
        "now-30y",
        figure("Tomorrow's VaR", "var"),
        figure("Tomorrow's ES", "es"),
        figure("Zone", "zone", recent).mappings(ZONES),
        figure("Exceptions in 250 days", "window_exceptions", recent),
        figure("Calibration factor", "calibration_factor").unit("none").decimals(2),
        figure("Monitor: alarms at 20", "test_statistic", f'{ever}, test="e_process"')
        .unit("short")
        .decimals(1)
        .thresholds(steps("green", (20, "red"))),
        pnl.span(24).height(11),
        sql_lines(
            "VaR of each model",
            f"""
            SELECT {day}, model AS metric, var
            FROM forecasts WHERE {at_level} AND {in_range} ORDER BY 1""",
        ),
        models,
        tests.height(12),
        sql_table(
            "Contributions to tomorrow's risk, by the first model",
            f"""
            SELECT symbol AS "Instrument", round(var) AS "VaR", round(es) AS "ES",
                round((100 * es / nullif(sum(es) OVER (), 0))::numeric, 1) AS "% of ES"
            FROM contributions
            WHERE {at_level}
                AND as_of = (SELECT max(date) FROM days WHERE {book})
            ORDER BY es DESC""",
        ).height(12),
        sql_table(
            "Exceptions, with those that a correction superseded",
            f"""
            SELECT date::text AS "Date", round(loss) AS "Loss", round(var) AS "VaR",
                {CAUSES} AS "Largest losses",
                superseded_because AS "Superseded because"
            FROM exception_revisions WHERE {series} ORDER BY date DESC, revision DESC LIMIT 500""",
        ).span(24),
    )
    board.description(
        "Figures from Prometheus are as of the end of the time range: leave it at now."
    )
    latest = f"FROM forecasts WHERE {book} AND as_of = (SELECT max(date) FROM days WHERE {book})"
    for name, query in (
        ("portfolio", "SELECT DISTINCT portfolio FROM days ORDER BY 1"),
        ("model", f"SELECT DISTINCT model {latest} ORDER BY 1"),
        ("level", f"SELECT DISTINCT level::text {latest} ORDER BY 1 DESC"),
    ):
        variable = dashboard.QueryVariable(name).label(name.capitalize()).datasource(STORE)
        board.with_variable(variable.query(query).refresh(VariableRefresh.ON_DASHBOARD_LOAD))
    return board


def service() -> dashboard.Dashboard:
    up_or_down = {"0": {"text": "No", "color": "red"}, "1": {"text": "Yes", "color": "green"}}

    def light(title: str, metric: str) -> Any:
        panel = metric_stat(title, f"min(streamrisk_{metric})")
        return panel.mappings([{"type": "value", "options": up_or_down}])

    def mean(name: str) -> str:
        histogram = f"streamrisk_{name}_duration_seconds"
        return f"sum by (instance) ({histogram}_sum) / sum by (instance) ({histogram}_count)"

    failing = "count(max by (portfolio) (streamrisk_portfolio_failing) == 1) or vector(0)"
    return _dashboard(
        "service",
        "Service health",
        "now-2d",
        metric_stat("Replicas up", 'sum(up{job="streamrisk"})').thresholds(
            steps("red", (1, "green"))
        ),
        light("Ready", "ready"),
        light("Broker reachable", "broker_up"),
        light("Store reachable", "store_up"),
        metric_stat("Portfolios failing", failing).thresholds(ZERO_IS_GOOD),
        metric_stat("Gaps in the feed", "max(streamrisk_feed_gaps_total)").thresholds(ZERO_IS_GOOD),
        metric_lines(
            "Consumer lag",
            {"partition {{partition}}": "min by (partition) (streamrisk_consumer_lag_messages)"},
        ),
        metric_lines(
            "Messages rejected so far",
            {"{{reason}}": "max by (reason) (streamrisk_rejected_messages_total)"},
        ),
        metric_lines(
            "Mean duration since start-up",
            {"a day, {{instance}}": mean("step"), "a refit, {{instance}}": mean("refit")},
        ).unit("s"),
        metric_lines(
            "Flags in force",
            {"{{kind}}": "sum by (kind) (max by (portfolio, kind) (streamrisk_flags))"},
        ),
        sql_table(
            "Latest flags",
            """
            SELECT date::text, portfolio, kind, symbol, model, detail
            FROM flags ORDER BY date DESC LIMIT 200""",
        ),
        sql_table(
            "Latest rejected messages",
            """
            SELECT received_at, kafka_partition, kafka_offset, reason, detail
            FROM rejected_messages ORDER BY received_at DESC LIMIT 200""",
        ),
    )


def _dashboard(name: str, title: str, since: str, *panels: Any) -> dashboard.Dashboard:
    others = dashboard.DashboardLink("streamrisk").type(DashboardLinkType.DASHBOARDS)
    board = dashboard.Dashboard(title).uid(f"streamrisk-{name}").tags(["streamrisk"])
    board.timezone("utc").time(since, "now").refresh("1m").link(others.tags(["streamrisk"]))
    for number, panel in enumerate(panels, 1):
        board.with_panel(panel.id(number))
    return board


def files() -> dict[Path, str]:
    encoder = JSONEncoder(sort_keys=True)
    return {
        FOLDER / f"{make.__name__}.json": json.dumps(
            json.loads(encoder.encode(make().build())), indent=2
        )
        + "\n"
        for make in (desk, portfolio, service)
    }


if __name__ == "__main__":
    for path, text in files().items():
        path.write_text(text)
