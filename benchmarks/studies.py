"""Rerun a published comparison of VaR models on your own prices. Prints Markdown tables."""

import argparse
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.tables import print_table
from streamrisk.analysis.backtest import BacktestResult, backtest, days_of
from streamrisk.cli import offline
from streamrisk.cli.file_flags import FileFlags
from streamrisk.cli.reading import InputPaths
from streamrisk.config import defaults
from streamrisk.config.loading import parse_settings
from streamrisk.config.models import PRESETS
from streamrisk.config.settings import Settings
from streamrisk.engine.portfolio import Portfolio
from streamrisk.errors import InputError
from streamrisk.market.prices import PriceTable
from streamrisk.reporting import words
from streamrisk.reporting.history import History

Sections = dict[str, dict[str, Any]]
FUND = "fund"


def presets(*names: str) -> Sections:
    return {name: {"preset": name} for name in names}


@dataclass(frozen=True)
class Study:
    models: Sections
    levels: Sequence[float]
    window: int | str
    days: int | None = None
    """How many of the last days are forecast, if not all after the first window."""
    of_a_fund: bool = False
    shows_sizes: bool = False


_BASELINES = presets("historical", "variance-covariance")
STUDIES = {
    "gomez-gonzalez": Study(
        presets("dcc-copula-t", "dcc-copula-gaussian", "garch-copula-t", "garch-copula-gaussian")
        | presets("dcc-t", "dcc-gaussian"),
        levels=(0.95, 0.99, 0.995),
        window="expanding",
        days=454,
    ),
    "sampid": Study(
        presets("dcc-copula-t", "dcc-copula-gaussian", "gumbel", "clayton", "frank", "auto-copula")
        | _BASELINES,
        levels=(0.9, 0.95, 0.99),
        window=1000,
    ),
    "acatrinei": Study(
        presets("kendall-t", "variance-covariance"), (0.95, 0.99), window=560, shows_sizes=True
    ),
    "huang-so": Study(
        presets("tv-sjc", "tv-gaussian", "sjc")
        | {
            f"{family} (skew-t)": {"preset": "sjc", "copula": family}
            for family in ("gaussian", "t", "clayton", "gumbel", "frank")
        }
        | _BASELINES
        | presets("ewma", "portfolio-garch"),
        levels=(0.95, 0.99),
        window=550,
    ),
    "kvasnakova": Study(
        presets("rotated-gumbel", "auto-copula", "ccc", "diagonal-vech", "diagonal-bekk"),
        levels=(0.95, 0.99),
        window=500,
        of_a_fund=True,
    ),
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.studies", description=__doc__)
    parser.add_argument("study", choices=STUDIES)
    parser.add_argument("prices", nargs="+", type=Path)
    parser.add_argument("--config", type=Path, help="its instruments, and its first portfolio")
    parser.add_argument("--hold", metavar="A,B", help="equal weights on these symbols instead")
    parser.add_argument("--days", type=int, help="forecast only so many of the last days")
    parser.add_argument("--refit-every", type=int, default=20, help="default: %(default)s")
    parser.add_argument(
        "--factors", metavar="GROUP=A,B", action="append", default=[], help="for kvasnakova"
    )
    options = parser.parse_args()
    try:
        run(STUDIES[options.study], options)
    except InputError as error:
        parser.error(str(error))


def run(study: Study, options: argparse.Namespace) -> None:
    read, given = offline.read(InputPaths(options.prices), options.config, None, FileFlags())
    prices = read.prices
    weights = next(iter(given.portfolios.values())).sizes
    if options.hold:
        weights = defaults.equal_weights(options.hold.split(","))["weights"]

    def settings(weights: Mapping[str, float], models: Sections) -> Settings:
        portfolio = {"weights": weights, "models": list(models), "levels": study.levels}
        document = {"portfolios": {"study": portfolio}, "models": models}
        return parse_settings(document | {"instruments": given.instruments}, options.study)

    models, plain = study.models, {"historical": {"min_history": 2}}
    if study.of_a_fund:
        if not options.factors:
            raise InputError("name the factors, as in --factors stocks=SPX --factors bonds=US_10Y")
        groups = dict(each.partition("=")[::2] for each in options.factors)
        mapped = {"factors": {group: symbols.split(",") for group, symbols in groups.items()}}
        models = {name: section | mapped for name, section in models.items()}
        models["no residual"] = models["rotated-gumbel"] | {"factor_residual": False}
        models |= presets("historical")
        (holdings,) = backtest(settings(weights, plain), prices)
        prices, weights = with_unit_price(prices, holdings), {FUND: 1.0}

    portfolio = Portfolio.from_settings(settings(weights, plain), "study")
    returns, days = len(days_of(portfolio, prices)) - 1, options.days or study.days
    first = max(returns - days, 250) if days else study.window

    def scheduled(section: Mapping[str, Any]) -> dict[str, Any]:
        is_estimated = PRESETS[section["preset"]].refit_every is not None
        schedule = {"window": study.window, "refit_every": options.refit_every}
        return {**section, "min_history": first, **(schedule if is_estimated else {})}

    models = {name: scheduled(section) for name, section in models.items()}
    (outcome,) = backtest(settings(weights, models), prices)
    show_scores(outcome)
    if study.shows_sizes:
        show_sizes(outcome)
    show_fits(outcome)


def with_unit_price(prices: PriceTable, holdings: BacktestResult) -> PriceTable:
    """A fund of the holdings, priced on the days on which all of them are."""
    gaps = {flag.date for flag in holdings.ledger.flags() if flag.kind == "carried_price"}
    days = holdings.ledger.days
    units = np.cumprod([1 + (day.pnl or 0) for day in days]).tolist()
    fund = [(FUND, d.date, unit) for d, unit in zip(days, units, strict=True) if d.date not in gaps]
    return PriceTable.from_quotes([*prices.quotes(), *fund])


def show_scores(outcome: BacktestResult) -> None:
    history, levels = History.of_backtest(outcome), outcome.portfolio.options.levels
    dates = next(iter(history.scored.values())).dates
    print(f"\n{len(dates):,} forecasts, {dates[0]} to {dates[-1]}.")

    def cells(name: str, at: Any) -> Iterable[str]:
        score, places = at.windows["all"], history.league(at.level).places
        tests = (words.deciding_p(score.tests[t]) for t in ("kupiec", "conditional_coverage"))
        place = next(place for place in places if place.model == name)
        excluded = "" if place.in_confidence_set else " ✗"
        return (
            words.share(score.exceptions, score.observations),
            ", ".join(tests),
            f"{place.relative_loss:.3f}{excluded}",
        )

    print_table(
        ["Model", *(h for level in levels for h in (f"At {words.level(level)}", "p", "Loss"))],
        (
            [f"`{model.model}`", *(cell for at in model.levels for cell in cells(model.model, at))]
            for model in outcome.status.models
        ),
    )


def show_sizes(outcome: BacktestResult) -> None:
    scored, rows = History.of_backtest(outcome).scored, []
    for model in outcome.status.models:
        for at in model.levels:
            series, over = scored[model.model, at.level].series, at.horizon
            sizes = [series.var.mean(), series.es.mean(), -series.pnl[series.hits].mean()]
            sizes += [over.var, over.scaled_var]
            rows.append([f"`{model.model}`", words.level(at.level), *(f"{x:.2%}" for x in sizes)])
    last = ["Last ten-day VaR, by paths", "By √10"]
    print_table(["Model", "Level", "Mean VaR", "Mean ES", "Mean loss past VaR", *last], rows)


def family_of(copula: Mapping[str, Any]) -> str | None:
    """The family that AIC chose, if it chose one.

    Gumbel with one of two series flipped is the rotated Gumbel with the other flipped, so only
    rounding decides between those two names. They are counted as one.
    """
    family: str | None = copula.get("family")
    if family in ("gumbel", "rotated-gumbel") and copula.get("flipped"):
        return "gumbel with one series flipped"
    return family


def show_fits(outcome: BacktestResult) -> None:
    fits = list(outcome.ledger.fits())
    chosen = Counter(family_of((fit.parameters or {}).get("copula", {})) for fit in fits)
    del chosen[None]
    if chosen:
        print(
            "\nAIC chose",
            ", ".join(f"{name} at {words.count(n, 'fit')}" for name, n in chosen.most_common()),
        )
    if failed := sum(fit.status == "failed" for fit in fits):
        print(f"\n{failed} of {len(fits)} fits failed, wholly or in part.")


if __name__ == "__main__":
    main()
