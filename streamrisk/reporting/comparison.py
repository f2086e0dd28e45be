"""What `what-if` prints: the forecasts before and after a trade."""

from typing import Any

from streamrisk.engine.records import Day
from streamrisk.reporting import attention, words
from streamrisk.reporting.overview import Overview
from streamrisk.reporting.terminal import standard_output, table_of


def compare(overview: Overview, before: Day, after: Day) -> dict[str, Any]:
    """JSON values, for an overview of one portfolio. A figure is None where a model has none."""
    (entry,) = overview.entries
    assert entry.status is not None
    made = [{(f.model, f.level): f for f in day.forecasts} for day in (before, after)]
    return {
        "portfolio": entry.portfolio,
        "as_of": str(after.date),
        "stale": overview.is_stale(entry),
        "position_pending": entry.traded,
        "var_limit": overview.limits.get(entry.portfolio),
        "forecasts": [
            {"model": model.model, "level": at.level}
            | {
                f"{figure}_{when}": getattr(each.get((model.model, at.level)), figure, None)
                for figure in ("var", "es")
                for when, each in zip(("before", "after"), made, strict=True)
            }
            for model in entry.status.models
            for at in model.levels
        ],
        "flags": [vars(flag) | {"date": str(flag.date)} for flag in after.flags],
    }


def show(found: dict[str, Any]) -> None:
    console = standard_output()
    console.print(f"{found['portfolio']}  close of {found['as_of']}", style="bold")
    table = table_of(1, "model", "level", "VaR", "after", "change", "ES", "after", "change")
    for row in found["forecasts"]:
        cells: list[str] = []
        for figure in ("var", "es"):
            before, after = row[f"{figure}_before"], row[f"{figure}_after"]
            change = f"{after / before - 1:+.1%}" if before and after is not None else words.NONE
            cells += words.money(before), words.money(after), change
        table.add_row(row["model"], words.level(row["level"]), *cells)
    console.print(table)
    if found["var_limit"]:
        console.print(f"The limit is {words.money(found['var_limit'])}.")
    notes = [
        "These figures are stale: a later close is due." * found["stale"],
        "A position that starts at the next close is not in them." * found["position_pending"],
        *(
            f"{attention.FLAG_TITLES[f['kind']]}, {f['symbol'] or f['model']}: {f['detail']}."
            for f in found["flags"]
        ),
    ]
    for note in filter(None, notes):
        console.print(note, style="yellow")
