"""The few kinds of panel that the dashboards are made of."""

from textwrap import dedent
from typing import Any

from grafana_foundation_sdk.builders import common as common_builders
from grafana_foundation_sdk.builders import prometheus, stat, table, timeseries, trend
from grafana_foundation_sdk.builders.dashboard import ThresholdsConfig
from grafana_foundation_sdk.cog.runtime import UnknownDataquery
from grafana_foundation_sdk.models import common
from grafana_foundation_sdk.models import dashboard as model

PROMETHEUS = common.DataSourceRef(type_val="prometheus", uid="streamrisk-prometheus")
STORE = common.DataSourceRef(type_val="grafana-postgresql-datasource", uid="streamrisk-store")

DATE = "time:YYYY-MM-DD"
COLOURED_TEXT = {"type": "color-text"}
ZONES = [
    {
        "type": "value",
        "options": {
            str(value): {"text": zone.capitalize(), "color": zone, "index": value}
            for value, zone in enumerate(("green", "yellow", "red"))
        },
    }
]


def steps(base: str, *pairs: tuple[float, str]) -> ThresholdsConfig:
    listed = [model.Threshold(value=None, color=base)]
    listed += [model.Threshold(value=value, color=colour) for value, colour in pairs]
    return ThresholdsConfig().mode(model.ThresholdsMode.ABSOLUTE).steps(listed)


def style(panel: Any, field: str, **properties: Any) -> Any:
    """Override one field's properties. `custom_x` stands for Grafana's `custom.x`."""
    values = [
        model.DynamicConfigValue(id_val=name.replace("_", "."), value=value)
        for name, value in properties.items()
    ]
    return panel.override_by_name(field, values)


class Sql:
    """The SDK has no builder for this data source."""

    def __init__(self, query: str, shape: str) -> None:
        self._target = {"refId": "A", "rawSql": dedent(query).strip(), "format": shape}

    def build(self) -> UnknownDataquery:
        return UnknownDataquery(self._target | {"rawQuery": True, "editorMode": "code"})


def sql_table(title: str, query: str) -> table.Panel:
    return table.Panel().title(title).datasource(STORE).with_target(Sql(query, "table"))


def sql_lines(title: str, query: str) -> trend.Panel:
    """Lines by business date, which fill the chart whatever part of the time range they cover.

    A time series panel always spans the whole range. A trend panel spans its data, as long as the
    dates are numbers. Grafana calls the query's column of dates "Time".
    """
    panel: trend.Panel = _lines(trend.Panel(), title).datasource(STORE).x_field("Time")
    conversion = {"conversions": [{"targetField": "Time", "destinationType": "number"}]}
    panel.with_transformation(
        model.DataTransformerConfig(id_val="convertFieldType", options=conversion)
    )
    style(panel, "Time", unit=DATE)
    return panel.with_target(Sql(query, "time_series"))


def metric_lines(title: str, queries: dict[str, str]) -> timeseries.Panel:
    """From legends to expressions."""
    panel: timeseries.Panel = _lines(timeseries.Panel(), title).datasource(PROMETHEUS)
    for ref, (legend, expression) in zip("ABCDEF", queries.items(), strict=False):
        panel.with_target(prometheus.Dataquery().ref_id(ref).expr(expression).legend_format(legend))
    return panel


def _lines(panel: Any, title: str) -> Any:
    legend = common_builders.VizLegendOptions().show_legend(True)
    tooltip = common_builders.VizTooltipOptions().mode(common.TooltipDisplayMode.MULTI)
    panel.title(title).legend(legend).tooltip(tooltip)
    return panel.unit("short").show_points(common.VisibilityMode.NEVER)


def metric_stat(title: str, expression: str) -> stat.Panel:
    query = prometheus.Dataquery().ref_id("A").expr(expression).instant()
    last = common_builders.ReduceDataOptions().calcs(["lastNotNull"])
    panel = stat.Panel().title(title).datasource(PROMETHEUS).with_target(query).span(4).height(4)
    return panel.reduce_options(last).unit("locale").decimals(0).thresholds(steps("text"))


def metric_table(title: str, columns: dict[str, str]) -> table.Panel:
    """From headings to expressions with the same labels, which become the rows."""
    panel = table.Panel().title(title).datasource(PROMETHEUS)
    names = {}
    for ref, (heading, expression) in zip("ABCDEFGHIJ", columns.items(), strict=False):
        query = prometheus.Dataquery().ref_id(ref).expr(expression).instant()
        panel.with_target(query.format("table"))
        names[f"Value #{ref}"] = heading
    organise = {"excludeByName": {"Time": True}, "renameByName": names}
    return panel.transformations(
        [
            model.DataTransformerConfig(id_val="merge", options={}),
            model.DataTransformerConfig(id_val="organize", options=organise),
        ]
    )
