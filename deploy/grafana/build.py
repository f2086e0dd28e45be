"""Writes the files in dashboards/: python -m deploy.grafana.build"""

import json
from pathlib import Path
from typing import Any

from grafana_foundation_sdk.builders import dashboard
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models.dashboard import DashboardLinkType

from deploy.grafana.amounts import AMOUNT, metric_amount, sql_amount
from deploy.grafana.panels import (
    COLOURED_TEXT,
    DATE,
    ZONES,
    metric_lines,
    metric_stat,
    metric_table,
    sql_lines,
    sql_table,
    steps,
    style,
)
from deploy.grafana.variables import (
    AT_LEVEL,
    BOOK,
    LATEST_CLOSE,
    LEVEL_LABELS,
    SERIES,
    SERIES_LABELS,
    variables,
)

FOLDER = Path(__file__).with_name("dashboards")
ZONE = {"mappings": ZONES, "custom_cellOptions": COLOURED_TEXT}
ZERO_IS_GOOD = steps("green", (1, "red"))
CAUSES = """(SELECT string_agg(cause ->> 'symbol', ', ')
                 FROM (SELECT json_array_elements(causes) AS cause LIMIT 3) AS top)"""
DATE_AS_TEXT = "to_char(date, 'YYYY-MM-DD')"
WITH_REVIEW = """LEFT JOIN LATERAL (
                SELECT cause, comment, reviewed_by FROM exception_reviews AS review
                WHERE review.portfolio = breach.portfolio AND review.date = breach.date
                ORDER BY reviewed_at DESC LIMIT 1) AS in_force ON true"""
REVIEW = """in_force.cause AS "Cause", comment AS "Comment", reviewed_by AS "Reviewed by\""""
UNEXPLAINED = steps("green", (1, "yellow"))
LIMIT_USE = {
    "unit": "percentunit",
    "decimals": 0,
    "thresholds": steps("green", (0.8, "yellow"), (1, "red")).build(),
    "custom_cellOptions": COLOURED_TEXT,
}
NO_OR_YES = {"0": {"text": "No", "color": "green"}, "1": {"text": "Yes", "color": "red"}}
YES_IS_BAD = {
    "mappings": [{"type": "value", "options": NO_OR_YES}],
    "custom_cellOptions": COLOURED_TEXT,
}


def alerting(metric: str) -> str:
    """For each portfolio, at the model and level that alert."""
    return (
        f"max by (portfolio) ({metric} and on (portfolio, model, level) streamrisk_alerting == 1)"
    )


def with_amounts(panel: Any, *columns: str) -> Any:
    for column in columns:
        style(panel, column, **AMOUNT)
    return panel


def desk() -> dashboard.Dashboard:
    zone, var = alerting('streamrisk_zone{window="250"}'), alerting("streamrisk_var")
    limit_use = "max by (portfolio) (streamrisk_limit_use)"
    unchecked = "max by (portfolio) (streamrisk_limit_unchecked)"
    stale = "min by (portfolio) (streamrisk_forecast_stale)"
    portfolios = metric_table(
        "Portfolios",
        {
            "Close": "1000 * max by (portfolio) (streamrisk_forecast_as_of_timestamp_seconds)",
            "VaR": metric_amount(var),
            "ES": metric_amount(alerting("streamrisk_es")),
            "Worst stress P&L": metric_amount("min by (portfolio) (streamrisk_stress_pnl)"),
            "Limit use": limit_use,
            "P&L": metric_amount("max by (portfolio) (streamrisk_pnl)"),
            "Exceptions in 250 days": alerting('streamrisk_window_exceptions{window="250"}'),
            "Unexplained": "max by (portfolio) (streamrisk_unexplained_exceptions)",
            "Zone": zone,
            "Stale": stale,
        },
    )
    portfolios.description(
        "Tomorrow's figures, of the model and level that alert. "
        "Limit use is the highest among a portfolio's limits."
    )
    link = "/d/streamrisk-portfolio?var-portfolio=${__value.text:percentencode}"
    style(portfolios, "portfolio", links=[{"title": "Backtest", "url": link}])
    style(portfolios, "Close", unit=DATE)
    style(portfolios, "Zone", **ZONE)
    coloured = {"custom_cellOptions": COLOURED_TEXT}
    style(portfolios, "Limit use", **LIMIT_USE)
    style(portfolios, "Stale", **YES_IS_BAD)
    style(portfolios, "Unexplained", thresholds=UNEXPLAINED.build(), **coloured)
    with_amounts(portfolios, "VaR", "ES", "Worst stress P&L", "P&L")
    exceptions = sql_table(
        "Latest exceptions",
        f"""
            SELECT {DATE_AS_TEXT} AS "Date", portfolio AS "Portfolio", model AS "Model",
                level AS "Level", {sql_amount("loss")} AS "Loss", {sql_amount("var")} AS "VaR",
                round(severity::numeric, 2) AS "Severity",
                {CAUSES} AS "Largest losses",
                {REVIEW}
            FROM exceptions AS breach {WITH_REVIEW}
            ORDER BY date DESC, level DESC, severity DESC LIMIT 200""",
    )

    def how_many(title: str, condition: str) -> Any:
        return metric_stat(title, f"count({condition}) or vector(0)").thresholds(ZERO_IS_GOOD)

    return _dashboard(
        "desk",
        "Desk overview",
        "now-24h",
        metric_stat("Portfolios watched", f"count({stale})"),
        how_many("Exception on the latest day", f"{alerting('streamrisk_exception')} == 1"),
        how_many("Over the limit", f"{limit_use} > 1").span(3),
        how_many("Limit unchecked", f"{unchecked} == 1").thresholds(UNEXPLAINED),
        how_many("Red zone", f"{zone} == 2").span(3),
        how_many("Yellow zone", f"{zone} == 1").thresholds(steps("green", (1, "yellow"))).span(3),
        how_many("Stale", f"{stale} == 1").span(3),
        portfolios.span(24).height(11),
        with_amounts(exceptions, "Loss", "VaR").span(24),
    )


def limits_and_stress() -> list[Any]:
    """Two rows of the portfolio's dashboard, about its latest close."""

    def by_limit(metric: str) -> str:
        its_own = "{portfolio=${portfolio_label:raw}}"
        return f"max by (measure, scenario) (streamrisk_{metric}{its_own})"

    limits = metric_table(
        "Limits", {"Use": by_limit("limit_use"), "Unchecked": by_limit("limit_unchecked")}
    )
    style(limits, "Use", **LIMIT_USE)
    style(limits, "Unchecked", **YES_IS_BAD)
    changes = sql_table(
        "Why VaR changed, by the first model",
        f"""
            SELECT cause AS "Cause", {sql_amount("amount")} AS "Amount"
            FROM var_changes WHERE {AT_LEVEL} AND as_of = {LATEST_CLOSE}
            ORDER BY abs(amount) DESC, cause""",
    ).description("Empty unless explain_var_changes is on, or `export var-changes` has been run.")
    stressed = sql_table(
        "Stressed VaR and ES",
        f"""
            SELECT {sql_amount("var")} AS "VaR", {sql_amount("es")} AS "ES",
                from_date::text AS "From", to_date::text AS "To",
                left_out AS "Left out", detail AS "Note"
            FROM stressed_var WHERE {AT_LEVEL} AND as_of = {LATEST_CLOSE}""",
    )
    stress = sql_table(
        "Stress tests",
        f"""
            SELECT scenario AS "Scenario", {sql_amount("pnl")} AS "P&L",
                from_date::text AS "From", to_date::text AS "To",
                left_out AS "Left out", proxied AS "By proxy", detail AS "Note"
            FROM stress WHERE {BOOK} AND as_of = {LATEST_CLOSE}
            ORDER BY pnl NULLS FIRST, scenario""",
    )
    moves = sql_table(
        "Moves in the scenarios",
        f"""
            SELECT scenario AS "Scenario", symbol AS "Risk factor",
                round(move::numeric, 2) AS "Move", unit AS "Unit", origin AS "Origin"
            FROM stress_moves WHERE {BOOK} AND as_of = {LATEST_CLOSE}
            ORDER BY scenario, abs(move) DESC NULLS FIRST, symbol""",
    )
    return [
        limits.span(7),
        with_amounts(changes, "Amount").span(6),
        with_amounts(stressed, "VaR", "ES").span(11),
        with_amounts(stress, "P&L").span(14),
        moves.span(10),
    ]


def portfolio() -> dashboard.Dashboard:
    day = "date::timestamp AT TIME ZONE 'UTC' AS time"
    in_range = "$__timeFilter(date)"

    def figure(title: str, metric: str, more: str = "") -> Any:
        return metric_stat(title, f"max(streamrisk_{metric}{{{SERIES_LABELS}{more}}})")

    def amount(title: str, metric: str) -> Any:
        panel = metric_stat(title, metric_amount(f"max(streamrisk_{metric}{{{SERIES_LABELS}}})"))
        return panel.decimals(AMOUNT["decimals"])

    def p_values(window: str) -> str:
        labels = f'{{{SERIES_LABELS}, window="{window}"}}'
        exact, asymptotic = (
            f"streamrisk_test_{name}{labels}" for name in ("exact_p_value", "p_value")
        )
        return f"max by (test) ({exact}) or max by (test) ({asymptotic})"

    def by_model(metric: str, more: str = "") -> str:
        return f"max by (model) (streamrisk_{metric}{{{LEVEL_LABELS}{more}}})"

    recent, ever = ', window="250"', ', window="all"'
    pnl = sql_lines(
        "P&L against VaR, by business date",
        f"""
        SELECT {day}, pnl AS "P&L", -var AS "-VaR", -es AS "-ES",
            CASE WHEN exception = 1 THEN pnl END AS "Exception"
        FROM forecasts WHERE {SERIES} AND {in_range} ORDER BY 1""",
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
            "VaR": metric_amount(by_model("var")),
            "ES": metric_amount(by_model("es")),
            "Exceptions in 250 days": by_model("window_exceptions", recent),
            "Zone": by_model("zone", recent),
            "Rate, all days": " / ".join(
                by_model(name, ever) for name in ("window_exceptions", "window_observations")
            ),
        },
    )
    with_amounts(models, "VaR", "ES")
    style(models, "Zone", **ZONE)
    style(models, "Rate, all days", unit="percentunit", decimals=2)
    unexplained = metric_stat(
        "Unexplained", "max(streamrisk_unexplained_exceptions{portfolio=${portfolio_label:raw}})"
    ).description(
        "Exceptions of the model and level that alert, in the last 250 days, that nobody has "
        "explained with `streamrisk review`."
    )
    contributions = sql_table(
        "Contributions to tomorrow's risk, by the first model",
        f"""
            SELECT symbol AS "Instrument", {sql_amount("var")} AS "VaR", {sql_amount("es")} AS "ES",
                round((100 * es / nullif(sum(es) OVER (), 0))::numeric, 1) AS "% of ES"
            FROM contributions WHERE {AT_LEVEL} AND as_of = {LATEST_CLOSE}
            ORDER BY es DESC""",
    )
    holdings = sql_table(
        "Holdings at the latest close",
        f"""
            SELECT symbol AS "Instrument", {sql_amount("quantity")} AS "Quantity",
                round(price::numeric, 10) AS "Price", {sql_amount("amount")} AS "Amount",
                weight AS "Weight",
                {sql_amount("delta")} AS "Delta", {sql_amount("gamma")} AS "Gamma",
                {sql_amount("vega")} AS "Vega", {sql_amount("dv01")} AS "DV01"
            FROM holdings WHERE {BOOK} AND date = {LATEST_CLOSE}
            ORDER BY abs(amount) DESC NULLS LAST, symbol""",
    )
    style(holdings, "Weight", unit="percentunit", decimals=1)
    exceptions = sql_table(
        "Exceptions, with those that a correction superseded",
        f"""
            SELECT {DATE_AS_TEXT} AS "Date",
                {sql_amount("loss")} AS "Loss", {sql_amount("var")} AS "VaR",
                {CAUSES} AS "Largest losses",
                {REVIEW},
                superseded_because AS "Superseded because"
            FROM exception_revisions AS breach {WITH_REVIEW}
            WHERE {SERIES} ORDER BY date DESC, revision DESC LIMIT 500""",
    )

    board = _dashboard(
        "portfolio",
        "Portfolio backtest",
        "now-30y",
        amount("Tomorrow's VaR", "var"),
        amount("Tomorrow's ES", "es"),
        figure("Zone", "zone", recent).mappings(ZONES).span(3),
        figure("Exceptions in 250 days", "window_exceptions", recent).span(4),
        unexplained.thresholds(UNEXPLAINED).span(3),
        figure("Calibration factor", "calibration_factor").unit("none").decimals(2).span(3),
        figure("Monitor: alarms at 20", "test_statistic", f'{ever}, test="e_process"')
        .unit("short")
        .decimals(1)
        .thresholds(steps("green", (20, "red")))
        .span(3),
        pnl.span(24).height(11),
        sql_lines(
            "VaR of each model",
            f"""
            SELECT {day}, model AS metric, var
            FROM forecasts WHERE {AT_LEVEL} AND {in_range} ORDER BY 1""",
        ),
        models,
        tests.height(12),
        with_amounts(contributions, "VaR", "ES").height(12),
        *limits_and_stress(),
        with_amounts(
            holdings, "Quantity", "Price", "Amount", "Delta", "Gamma", "Vega", "DV01"
        ).span(24),
        with_amounts(exceptions, "Loss", "VaR").span(24),
    )
    board.description(
        "Figures from Prometheus are as of the end of the time range: leave it at now."
    )
    for variable in variables():
        board.with_variable(variable)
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
            "Consumer lag, in time", {"{{instance}}": "streamrisk_consumer_lag_seconds"}
        ).unit("s"),
        metric_lines(
            "Consumer lag, in messages",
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
            f"""
            SELECT {DATE_AS_TEXT} AS date, portfolio, kind, symbol, model, detail
            FROM flags ORDER BY date DESC LIMIT 200""",
        ),
        sql_table(
            "Latest rejected messages",
            """
            SELECT received_at, kafka_partition, kafka_offset, reason, detail
            FROM rejected_messages ORDER BY received_at DESC LIMIT 200""",
        ),
        sql_table(
            "Latest warnings about the feed",
            """
            SELECT found_at, kind, subject, detail
            FROM feed_warnings ORDER BY found_at DESC LIMIT 200""",
        ).no_value("None"),
    )


def _dashboard(name: str, title: str, since: str, *panels: Any) -> dashboard.Dashboard:
    others = dashboard.DashboardLink("streamrisk").type(DashboardLinkType.DASHBOARDS)
    board = dashboard.Dashboard(title).uid(f"streamrisk-{name}").tags(["streamrisk"])
    board.timezone("utc").time(since, "now").refresh("1m").link(others.tags(["streamrisk"]))
    for number, panel in enumerate(panels, 1):
        board.with_panel(panel.id(number))
    return board


def _as_json(board: dashboard.Dashboard) -> str:
    document = json.loads(JSONEncoder(sort_keys=True).encode(board.build()))
    # The SDK gives every link a placement, and Grafana 12.3 draws only those without one.
    for link in document["links"]:
        del link["placement"]
    # Or a copied address would bring one portfolio's label to another's history.
    for variable in document["templating"].get("list", ()):
        variable["skipUrlSync"] = "hide" in variable
    return json.dumps(document, indent=2) + "\n"


def files() -> dict[Path, str]:
    return {
        FOLDER / f"{make.__name__}.json": _as_json(make()) for make in (desk, portfolio, service)
    }


if __name__ == "__main__":
    for path, text in files().items():
        path.write_text(text)
