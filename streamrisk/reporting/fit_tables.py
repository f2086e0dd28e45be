"""The tables of `streamrisk fit`."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from rich.console import Console

from streamrisk.reporting import words
from streamrisk.reporting.terminal import show_warnings, standard_output, table_of

Found = Mapping[str, Any]

MOST_PAIRS = 15
_MOMENTS = ("mean", "deviation", "skewness", "kurtosis", "minimum", "maximum")
_TESTS = {
    "jarque_bera": "Jarque-Bera",
    "ljung_box": "Ljung-Box",
    "ljung_box_squares": "on squares",
    "adf": "ADF",
    "kpss": "KPSS",
}


def show(studies: Mapping[str, Found]) -> None:
    console = standard_output()
    for name, found in studies.items():
        console.print(f"{name}  {found['first_date']} to {found['last_date']}", style="bold")
        show_warnings(found["warnings"])
        _returns(console, found)
        for model, fit in found["models"].items():
            _model(console, model, fit)
        _dependence(console, found)
        for note in found["notes"]:
            console.print(note, style="yellow")


def _print(
    console: Console, title: str, headers: Sequence[str], rows: Iterable[Sequence[str]]
) -> None:
    table = table_of(1, *headers)
    for row in rows:
        table.add_row(*row)
    if table.rows:
        console.print(f"\n{title}", style="bold")
        console.print(table)


def _test(outcome: Found | None) -> str:
    if outcome is None or outcome["statistic"] is None:
        return words.NONE
    return f"{words.statistic(outcome['statistic'])} ({words.p_value(outcome['p_value'])})"


def _returns(console: Console, found: Found) -> None:
    series = found["returns"].items()
    moments = (
        [symbol, str(each["observations"]), *(words.statistic(each.get(key)) for key in _MOMENTS)]
        for symbol, each in series
    )
    _print(console, "Daily log returns", ["", "days", *_MOMENTS], moments)
    tests = ([symbol, *(_test(each.get(key)) for key in _TESTS)] for symbol, each in series)
    _print(console, "Tests: statistic (p)", ["", *_TESTS.values()], tests)
    plain, robust = (_test(found[key]) for key in ("multivariate_arch", "multivariate_arch_robust"))
    console.print(f"Multivariate ARCH test {plain}, robust form {robust}")


def _model(console: Console, model: str, fit: Found) -> None:
    parameters, errors = dict(fit["parameters"]), fit["standard_errors"]
    if margins := parameters.pop("margins", None):
        names = list(dict.fromkeys(name for margin in margins.values() for name in margin))
        rows = (
            [
                symbol,
                *(
                    _estimate(margin.get(n), errors["margins"].get(symbol, {}).get(n))
                    for n in names
                ),
                _test(fit["pit"].get(symbol)),
            ]
            for symbol, margin in margins.items()
        )
        title = f"{model}: margins, with robust standard errors"
        _print(console, title, ["", *names, "KS of PIT (p)"], rows)
    if fit["residuals"]:
        _residuals(console, model, fit["residuals"])
    _print(console, f"{model}: parameters", ["", "estimate"], _flattened(parameters, errors))
    if not (fit["parameters"] or fit["caveats"]):
        console.print(f"\n{model}: has no parameters", style="bold")
    for caveat in fit["caveats"]:
        console.print(f"{model}: {caveat}", style="yellow")


def _residuals(console: Console, model: str, tests: Found) -> None:
    rows = [
        [symbol, _test(margin["ljung_box"]), _test(margin["ljung_box_squares"])]
        for symbol, margin in tests["margins"].items()
    ]
    if len(rows) > 1:
        together = _test(tests["portmanteau"]), _test(tests["portmanteau_squares"])
        rows.append(["all together", *together])
    title = f"{model}: portmanteau tests of standardised residuals, {tests['lags']} lags"
    _print(console, title, ["", "Ljung-Box (p)", "on squares (p)"], rows)


def _flattened(parameters: Found, errors: Found, path: str = "") -> Iterator[list[str]]:
    for name, value in parameters.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, errors.get(name, {}), f"{path}{name} ")
        else:
            yield [f"{path}{name}", _estimate(value, errors.get(name))]


def _estimate(value: Any, error: float | None) -> str:
    if not isinstance(value, float):
        return words.NONE if value is None else str(value)
    text = f"{value:,.1f}" if abs(value) >= 1000 else words.statistic(value)
    return text if error is None else f"{text} ({error:.2g})"


def _dependence(console: Console, found: Found) -> None:
    measures = ("kendall", "spearman", "lower_tail", "upper_tail")
    pairs = sorted(found["pairs"], key=lambda pair: -abs(pair["kendall"]))
    title = "Dependence of the PIT values"
    title += f": the {MOST_PAIRS} closest of {len(pairs)} pairs" if len(pairs) > MOST_PAIRS else ""
    rows = (
        [", ".join(p["symbols"]), *(f"{p[key]:.3f}" for key in measures)]
        for p in pairs[:MOST_PAIRS]
    )
    _print(console, title, ["", "Kendall", "Spearman", "lower 5%", "upper 5%"], rows)
    if any(pair["spearman"] < 0 for pair in pairs[:MOST_PAIRS]):
        console.print("Where a pair is opposed, the tails are the first series'.", style="dim")

    keys = ("log_likelihood", "aic", "bic", "kolmogorov_smirnov", "anderson_darling", *measures[2:])
    ranked = (
        [row["copula"], *(_estimate(row[key], None) for key in keys)] for row in found["copulas"]
    )
    headers = ["", "log-likelihood", "AIC", "BIC", "KS", "AD", "lower tail", "upper tail"]
    _print(console, "Copulas, by AIC", headers, ranked)

    if klic := found["klic"]:
        best = klic[0]["copula"]
        against = (
            [row["against"], f"{row['mean_gain']:.4f}", _test(row)]
            for row in klic
            if row["copula"] == best
        )
        title = f"Out of sample, {best} forecasts best. KLIC test against each of the others"
        _print(console, title, ["", "gain a day", "statistic (p)"], against)
