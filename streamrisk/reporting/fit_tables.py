"""The tables of `streamrisk fit`."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from rich.console import Console

from streamrisk.analysis.fit import PortfolioStudy
from streamrisk.diagnostics.dependence import KlicTest, Pair, RankedCopula
from streamrisk.diagnostics.moves import Description, Statistics
from streamrisk.diagnostics.outcome import TestOutcome
from streamrisk.diagnostics.portmanteau import ResidualTests
from streamrisk.diagnostics.study import ModelFindings, Study
from streamrisk.models.fit_json import estimate_json, parameters_json, standard_errors_json
from streamrisk.reporting import words
from streamrisk.reporting.terminal import show_warnings, standard_output, table_of

MOST_PAIRS = 15
_MOMENTS = ("mean", "deviation", "skewness", "kurtosis", "minimum", "maximum")
_TESTS = ("Jarque-Bera", "Ljung-Box", "on squares", "ADF", "KPSS")


def show(studies: Mapping[str, PortfolioStudy], not_fitted: Mapping[str, str]) -> None:
    """Print each portfolio's study, under its name, and then why any others have none."""
    console = standard_output()
    for name, found in studies.items():
        study, dependence = found.study, found.study.dependence
        console.print(f"{name}  {found.first_date} to {found.last_date}", style="bold")
        show_warnings(found.warnings)
        _show_moves(console, study)
        for model, findings in study.models.items():
            _show_model(console, model, findings)
        _show_pairs(console, dependence.pairs)
        _show_ranking(console, dependence.copulas)
        _show_klic(console, dependence.klic)
        for note in dependence.notes:
            console.print(note, style="yellow")
    show_warnings(f"Not fitted: {reason}." for reason in not_fitted.values())


def _print(
    console: Console, title: str, headers: Sequence[str], rows: Iterable[Sequence[str]]
) -> None:
    """Print a table under its title, unless it has no rows."""
    table = table_of(1, *headers)
    for row in rows:
        table.add_row(*row)
    if table.rows:
        console.print(f"\n{title}", style="bold")
        console.print(table)


def _test(outcome: TestOutcome | None) -> str:
    if outcome is None:
        return words.NONE
    return f"{words.statistic(outcome.statistic)} ({words.p_value(outcome.p_value)})"


def _estimate(value: object, error: object = None) -> str:
    if not isinstance(value, float):
        return words.NONE if value is None else str(value)
    text = f"{value:,.1f}" if abs(value) >= 1000 else words.statistic(value)
    return text if error is None else f"{text} ({error:.2g})"


def _show_moves(console: Console, study: Study) -> None:
    for are_changes, title in ((False, "Daily log returns"), (True, "Daily changes in price")):
        rows = (
            [symbol, *_moments(each)]
            for symbol, each in study.moves.items()
            if each.are_changes == are_changes
        )
        _print(console, title, ["", "days", *_MOMENTS], rows)
    tests = ([symbol, *_tests(each.statistics)] for symbol, each in study.moves.items())
    _print(console, "Tests: statistic (p)", ["", *_TESTS], tests)
    plain, robust = _test(study.multivariate_arch), _test(study.multivariate_arch_robust)
    console.print(f"Multivariate ARCH test {plain}, robust form {robust}")


def _moments(description: Description) -> list[str]:
    days, of = str(description.observations), description.statistics
    if of is None:
        return [days, *[words.NONE] * len(_MOMENTS)]
    moments = of.mean, of.deviation, of.skewness, of.kurtosis, of.minimum, of.maximum
    return [days, *map(words.statistic, moments)]


def _tests(of: Statistics | None) -> list[str]:
    if of is None:
        return [words.NONE] * len(_TESTS)
    outcomes = of.jarque_bera, of.ljung_box, of.ljung_box_squares, of.adf, of.kpss
    return [_test(outcome) for outcome in outcomes]


def _show_model(console: Console, model: str, findings: ModelFindings) -> None:
    _show_margins(console, model, findings)
    if findings.residuals:
        _show_residuals(console, model, findings.residuals)
    # Each other parameter is named by its path in the JSON.
    parameters = parameters_json(findings.fit)
    errors = standard_errors_json(findings.fit, findings.standard_errors)
    others = {part: entries for part, entries in parameters.items() if part != "margins"}
    _print(console, f"{model}: parameters", ["", "estimate"], _flattened(others, errors))
    if not (parameters or findings.caveats):
        console.print(f"\n{model}: has no parameters", style="bold")
    for caveat in findings.caveats:
        console.print(f"{model}: {caveat}", style="yellow")


def _show_margins(console: Console, model: str, findings: ModelFindings) -> None:
    margins = {symbol: estimate_json(margin) for symbol, margin in findings.fit.margins.items()}
    names = list(dict.fromkeys(name for margin in margins.values() for name in margin))
    rows = []
    for symbol, margin in margins.items():
        errors = findings.standard_errors.margins.get(symbol, {})
        estimates = [_estimate(margin.get(name), errors.get(name)) for name in names]
        rows.append([symbol, *estimates, _test(findings.pit.get(symbol))])
    title = f"{model}: margins, with robust standard errors"
    _print(console, title, ["", *names, "KS of PIT (p)"], rows)


def _show_residuals(console: Console, model: str, tests: ResidualTests) -> None:
    rows = [
        [symbol, _test(margin.ljung_box), _test(margin.ljung_box_squares)]
        for symbol, margin in tests.margins.items()
    ]
    if len(rows) > 1:
        rows.append(["all together", _test(tests.portmanteau), _test(tests.portmanteau_squares)])
    title = f"{model}: portmanteau tests of standardised residuals, {tests.lags} lags"
    _print(console, title, ["", "Ljung-Box (p)", "on squares (p)"], rows)


def _flattened(
    parameters: Mapping[str, object], errors: object, path: str = ""
) -> Iterator[list[str]]:
    """Give a row for each value in some nested JSON. `errors` has its shape, as far as it goes."""
    for name, value in parameters.items():
        error = errors.get(name) if isinstance(errors, Mapping) else None
        if isinstance(value, Mapping):
            yield from _flattened(value, error, f"{path}{name} ")
        else:
            yield [f"{path}{name}", _estimate(value, error)]


def _show_pairs(console: Console, pairs: Sequence[Pair]) -> None:
    closest = sorted(pairs, key=lambda pair: -abs(pair.kendall))[:MOST_PAIRS]
    title = "Dependence of the PIT values"
    if len(pairs) > MOST_PAIRS:
        title += f": the {MOST_PAIRS} closest of {len(pairs)} pairs"
    rows = []
    for pair in closest:
        measures = pair.kendall, pair.spearman, pair.lower_tail, pair.upper_tail
        rows.append([", ".join(pair.symbols), *(f"{measure:.3f}" for measure in measures)])
    _print(console, title, ["", "Kendall", "Spearman", "lower 5%", "upper 5%"], rows)
    if any(pair.spearman < 0 for pair in closest):
        console.print("Where a pair is opposed, the tails are the first series'.", style="dim")


def _show_ranking(console: Console, copulas: Sequence[RankedCopula]) -> None:
    rows = []
    for each in copulas:
        criteria = each.log_likelihood, each.aic, each.bic
        distances = each.kolmogorov_smirnov, each.anderson_darling
        tails = each.lower_tail, each.upper_tail
        rows.append([each.copula, *map(_estimate, (*criteria, *distances, *tails))])
    headers = ["", "log-likelihood", "AIC", "BIC", "KS", "AD", "lower tail", "upper tail"]
    _print(console, "Copulas, by AIC", headers, rows)


def _show_klic(console: Console, tests: Sequence[KlicTest]) -> None:
    if not tests:
        return
    best = tests[0].copula
    rows = (
        [test.against, f"{test.mean_gain:.4f}", _test(test.outcome)]
        for test in tests
        if test.copula == best
    )
    title = f"Out of sample, {best} forecasts best. KLIC test against each of the others"
    _print(console, title, ["", "gain a day", "statistic (p)"], rows)
