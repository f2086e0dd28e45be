"""Sets the forecasts before a trade beside those after it, as `what-if` prints them."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

from streamrisk.engine.records import Day, Flag, ForecastRecord
from streamrisk.reporting import attention, words
from streamrisk.reporting.overview import Overview
from streamrisk.reporting.terminal import standard_output, table_of


@dataclass(frozen=True)
class ForecastChange:
    """One model's VaR and ES at one level. A figure is None where the model has no forecast."""

    model: str
    level: float
    var_before: float | None
    var_after: float | None
    es_before: float | None
    es_after: float | None


@dataclass(frozen=True)
class TradeComparison:
    """What a proposed trade would do to one portfolio's forecasts.

    Make one with `compare`, and pass it to `show` or `as_json_values`. The names and the order
    of the fields, here and in `ForecastChange`, are those of the JSON.
    """

    portfolio: str
    as_of: dt.date
    stale: bool
    """Whether a later close is due."""
    position_pending: bool
    """Whether a new position, which these figures leave out, starts at the next close."""
    var_limit: float | None
    es_limit: float | None
    forecasts: list[ForecastChange]
    flags: list[Flag]
    """The flags that the day has with the trade."""


def compare(overview: Overview, before: Day, after: Day) -> TradeComparison:
    """Compare a day without a trade and with it, given an overview of that portfolio alone."""
    (entry,) = overview.entries
    assert entry.status is not None
    without_trade, with_trade = _by_model_and_level(before), _by_model_and_level(after)

    def change(model: str, level: float) -> ForecastChange:
        old, new = without_trade.get((model, level)), with_trade.get((model, level))
        return ForecastChange(
            model,
            level,
            var_before=old.var if old else None,
            var_after=new.var if new else None,
            es_before=old.es if old else None,
            es_after=new.es if new else None,
        )

    models = entry.status.models
    return TradeComparison(
        portfolio=entry.portfolio,
        as_of=after.date,
        stale=overview.is_stale(entry),
        position_pending=entry.traded,
        var_limit=overview.limits_of(entry.portfolio).var_limit,
        es_limit=overview.limits_of(entry.portfolio).es_limit,
        forecasts=[change(model.model, at.level) for model in models for at in model.levels],
        flags=after.flags,
    )


def _by_model_and_level(day: Day) -> dict[tuple[str, float], ForecastRecord]:
    return {(forecast.model, forecast.level): forecast for forecast in day.forecasts}


def as_json_values(comparison: TradeComparison) -> dict[str, Any]:
    """Give the document that `what-if --json` prints."""
    flags = [asdict(flag) | {"date": str(flag.date)} for flag in comparison.flags]
    return asdict(comparison) | {"as_of": str(comparison.as_of), "flags": flags}


def show(comparison: TradeComparison) -> None:
    console = standard_output()
    console.print(f"{comparison.portfolio}  close of {comparison.as_of}", style="bold")
    table = table_of(1, "model", "level", "VaR", "after", "change", "ES", "after", "change")
    for row in comparison.forecasts:
        var_cells = _cells(row.var_before, row.var_after)
        es_cells = _cells(row.es_before, row.es_after)
        table.add_row(row.model, words.level(row.level), *var_cells, *es_cells)
    console.print(table)
    if comparison.var_limit:
        console.print(f"The limit is {words.money(comparison.var_limit)}.")
    if comparison.es_limit:
        console.print(f"The limit on ES is {words.money(comparison.es_limit)}.")
    for note in _notes(comparison):
        console.print(note, style="yellow")


def _cells(before: float | None, after: float | None) -> tuple[str, str, str]:
    """Write a figure before the trade, the figure after it, and the change in percent."""
    change = f"{after / before - 1:+.1%}" if before and after is not None else words.NONE
    return words.money(before), words.money(after), change


def _notes(comparison: TradeComparison) -> Iterator[str]:
    if comparison.stale:
        yield "These figures are stale: a later close is due."
    if comparison.position_pending:
        yield "A position that starts at the next close is not in them."
    for flag in comparison.flags:
        yield f"{attention.FLAG_TITLES[flag.kind]}, {flag.symbol or flag.model}: {flag.detail}."
