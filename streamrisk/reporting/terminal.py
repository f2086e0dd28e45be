"""Prints the overview, and the evaluation of a file of forecasts, as tables for a terminal."""

from collections.abc import Iterable

from rich import box
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from streamrisk.backtesting import catalogue
from streamrisk.backtesting.score import Score
from streamrisk.engine.records import BreakdownRecord
from streamrisk.engine.status import PortfolioStatus
from streamrisk.errors import some_of
from streamrisk.feeds.outcomes import Outcomes
from streamrisk.market.positions import Holding, largest_first
from streamrisk.reporting import analyses, attention, breakdown, words
from streamrisk.reporting.limits import LimitCheck
from streamrisk.reporting.overview import Overview
from streamrisk.reporting.severity import Finding, warning
from streamrisk.reporting.verdicts import verdict
from streamrisk.store.current import Entry

_HOLDINGS_SHOWN = 10
MOST_PORTFOLIOS_IN_TABLES = 100
_PARTS_SHOWN = 8
_STYLES = {"critical": "bold red", "warning": "yellow", "info": "dim"}
_LEGEND = (
    "Zone and exceptions are over the last 250 days. Rate, and the exact p-values of the Kupiec,\n"
    "independence and conditional coverage tests, are over all days."
)


def standard_output() -> Console:
    """Give a console that never reads text as markup, and that gives a pipe whole lines."""
    console = Console(markup=False, emoji=False, highlight=False)
    if not console.is_terminal:
        console.width = 10_000
    return console


def show(overview: Overview) -> None:
    """Print each portfolio's figures and findings, and then the findings about the feed."""
    console = standard_output()
    for entry in overview.entries:
        console.print(_title(entry))
        if entry.status:
            _show_figures(console, entry.status, overview.doubts.currencies.get(entry.portfolio))
            _show_breakdown(console, entry.status, overview.breakdowns.get(entry.portfolio, ()))
            _show_analyses(console, entry, entry.status.models[0].headline.level)
        _show_limits(console, overview.limit_checks(entry))
        _show_findings(console, attention.of_portfolio(overview, entry))
        console.print()
    _show_findings(console, attention.of_feed(overview))
    if any(entry.status for entry in overview.entries):
        console.print(_LEGEND, style="dim")


def outcome_has_tables(overview: Overview) -> bool:
    """Say whether a run ends with tables. Those of very many portfolios would outlast the run."""
    return len(overview.entries) <= MOST_PORTFOLIOS_IN_TABLES


def show_outcome(overview: Overview) -> None:
    """Print where a run has left the portfolios: in tables, or else with a line for each."""
    if outcome_has_tables(overview):
        show(overview)
        return
    console = standard_output()
    for entry in overview.entries:
        lines = _title(entry)
        if entry.status:
            at = entry.status.models[0].headline
            risk = f"VaR {words.money(at.var)} and ES {words.money(at.es)}"
            lines.append(f": {risk} at {words.level(at.level)}", "not bold")
        console.print(lines, soft_wrap=True)
        findings = attention.of_portfolio(overview, entry)
        _show_findings(console, (each for each in findings if each.severity != "info"))
    _show_findings(console, attention.of_feed(overview))


def _title(entry: Entry) -> Text:
    title = Text(entry.portfolio, "bold")
    if status := entry.status:
        value, pnl = words.money(status.value), words.money(status.pnl)
        title.append(f"  close of {status.as_of}, value {value}, P&L {pnl}", "not bold")
        if status.forecast_for:
            title.append(f"; forecast for {status.forecast_for}", "not bold")
    return title


def _show_figures(console: Console, status: PortfolioStatus, currency: str | None) -> None:
    console.print(_models_table(status))
    headline = status.models[0].headline
    level = words.level(headline.level)
    if horizon := headline.horizon:
        by_paths = f"VaR {words.money(horizon.var)} and ES {words.money(horizon.es)} by paths"
        scaled = f"{words.money(horizon.scaled_var)} and {words.money(horizon.scaled_es)}"
        console.print(f"Over {horizon.days} days at {level}: {by_paths}, {scaled} by scaling.")
    if status.second_opinion:
        console.print(f"Second opinion at {level}: {words.second_opinion(status.second_opinion)}")
    if headline.actual:
        explanation = words.zone_explanation(headline.actual["250"])
        console.print(f"Actual P&L at {level}, of the last 250 days: {explanation}")
    if status.attribution:
        console.print(words.attribution(status.attribution))
    if status.holdings is not None:
        _show_holdings(console, status.holdings, currency)


def _show_breakdown(
    console: Console, status: PortfolioStatus, records: Iterable[BreakdownRecord]
) -> None:
    level = status.models[0].headline.level
    for dimension, lines in breakdown.tables(records, level, _PARTS_SHOWN).items():
        table = table_of(
            1,
            f"by {breakdown.title(dimension)}, at {words.level(level)}",
            *breakdown.headers(dimension),
        )
        for line in lines:
            table.add_row(line.member, *line.figures)
        console.print()
        console.print(table)
        if breakdown.has_dashes(lines):
            console.print(breakdown.WHY_DASHES, style="dim")


def _show_analyses(console: Console, entry: Entry, level: float) -> None:
    """Print the stress tests, with the worst of the found ones, and why the VaR changed."""
    if lines := entry.stress and analyses.scenario_lines(entry.stress, most_found=1):
        table = table_of(2, "scenario", "what", "P&L")
        has_notes = any(line.notes for line in lines)
        if has_notes:
            table.add_column("notes", overflow="fold")
        for line in lines:
            table.add_row(line.scenario, line.what, line.pnl, *[line.notes] * has_notes)
        console.print()
        console.print(table)
    if sentence := entry.stress and analyses.stressed_var(entry.stress, level):
        console.print(sentence)
    if causes := entry.var_changes and analyses.causes(entry.var_changes.records, level):
        *parts, (_, total) = causes
        listed = ", ".join(f"{cause} {amount}" for cause, amount in parts)
        console.print(f"VaR at {words.level(level)} changed by {total}: {listed}.")


def _show_limits(console: Console, checks: list[LimitCheck]) -> None:
    if checks:
        table = table_of(1, "limit on", "figure", "limit", "used", "state")
        for check in checks:
            table.add_row(check.title, *check.in_words(), check.state)
        console.print()
        console.print(table)


def show_evaluation(outcomes: Outcomes, score: Score, recent: Score) -> None:
    """Print what `evaluate` found. `score` covers all days, and `recent` the last 250."""
    console = standard_output()
    days = f"{words.count(score.observations, 'day')}, {outcomes.dates[0]} to {outcomes.dates[-1]}"
    of_model = f", of the model {outcomes.model}" if outcomes.model else ""
    console.print(f"{days}, at {words.level(outcomes.level)}{of_model}", style="bold")
    if outcomes.other_models:
        console.print(
            f"The file also has {some_of(outcomes.other_models, 20)}; choose with --model."
        )
    show_warnings(outcomes.warnings)
    _show_zone(console, "All days", score)
    if recent.observations < score.observations:
        _show_zone(console, "The last 250", recent)
    for what, count in (("VaR", outcomes.days_without_var), ("P&L", outcomes.days_without_pnl)):
        if count:
            missing = f"{words.count(count, 'day')} without a {what}"
            console.print(f"{missing}: left out of the tests, and exceptions to FRTB.")
    if outcomes.skipped:
        console.print(
            f"{words.count(outcomes.skipped, 'row')} skipped: nothing to test, or no VaR yet."
        )
    console.print()
    console.print(_tests_table(score))


def _show_zone(console: Console, title: str, score: Score) -> None:
    zone = (f"{score.zone.capitalize()} zone", score.zone) if score.zone else "No zone yet"
    console.print(Text.assemble(f"{title}. ", zone, ": ", words.zone_explanation(score)))


def _tests_table(score: Score) -> Table:
    table = table_of(1, "test", "statistic", "p", "exact p")
    table.add_column("verdict", overflow="fold")
    for name, about in catalogue.TESTS.items():
        result = score.tests[name]
        table.add_row(
            about.title,
            words.statistic(result.statistic),
            words.p_value(result.p_value),
            words.p_value(result.exact_p_value),
            verdict(name, score),
            style={"reject": "red", "undefined": "dim"}.get(result.verdict),
        )
    return table


def show_warnings(warnings: Iterable[str]) -> None:
    _show_findings(standard_output(), (warning(text) for text in warnings))


def _show_holdings(console: Console, book: list[Holding], currency: str | None) -> None:
    console.print(f"\n{words.book(book, _HOLDINGS_SHOWN, currency)}")
    greeks = words.sensitivities_of(book)
    headers = (name if name.isupper() else name.lower() for name in greeks)
    table = table_of(1, "symbol", "quantity", "price", "amount", "weight", *headers)
    for line in largest_first(book)[:_HOLDINGS_SHOWN]:
        table.add_row(line.symbol, *words.holding(line), *words.sensitivities(line, greeks))
    if book:
        console.print(table)


def table_of(text_columns: int, *headers: str) -> Table:
    """Make an empty table, whose first `text_columns` hold text and the others numbers.

    Numbers fold in a narrow terminal, because one that was cut short would be a wrong number.
    """
    columns = [
        Column(header, justify="left" if index < text_columns else "right", overflow="fold")
        for index, header in enumerate(headers)
    ]
    return Table(*columns, box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 1, 0, 0))


def _models_table(status: PortfolioStatus) -> Table:
    table = table_of(
        1, "model", "level", "VaR", "ES", "zone", "exc.", "rate", "Kupiec", "ind.", "CC"
    )
    for model in status.models:
        for at in model.levels:
            recent, ever = at.windows["250"], at.windows["all"]
            table.add_row(
                model.model if at is model.levels[0] else "",
                words.level(at.level),
                words.money(at.var),
                words.money(at.es),
                Text(recent.zone or words.NONE, recent.zone or ""),
                str(recent.deciding_exceptions),
                words.share(ever.exceptions, ever.observations),
                *(
                    words.deciding_p(ever.tests[name])
                    for name in ("kupiec", "independence", "conditional_coverage")
                ),
            )
    return table


def _show_findings(console: Console, findings: Iterable[Finding]) -> None:
    for severity, text in findings:
        console.print(Text.assemble((f"{severity}: ", _STYLES[severity]), text))
