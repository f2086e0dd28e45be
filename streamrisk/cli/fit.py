import json
from dataclasses import replace
from typing import TYPE_CHECKING

from streamrisk.cli.options import (
    Dividends,
    InstrumentTerms,
    Json,
    Models,
    OptionalConfig,
    Portfolios,
    Prices,
    Splits,
    reads_files,
)

if TYPE_CHECKING:
    from streamrisk.cli.file_flags import FileFlags


@reads_files(prices=True)
def fit(
    prices: Prices,
    model: Models = None,
    config: OptionalConfig = None,
    as_json: Json = False,
    splits: Splits = None,
    dividends: Dividends = None,
    instruments: InstrumentTerms = None,
    portfolio: Portfolios = None,
    *,
    flags: "FileFlags",
) -> None:
    """Fit models once to price files, with diagnostics.

    Prints statistics of the returns, parameters with robust standard errors, measures of
    dependence and a ranking of copulas.
    """
    from streamrisk.analysis.fit import fit_each
    from streamrisk.cli import inputs, offline
    from streamrisk.cli.progress import progress_bar
    from streamrisk.cli.reading import InputPaths
    from streamrisk.reporting import doubts, fit_tables
    from streamrisk.reporting.study_json import studies_json

    paths = InputPaths.of(prices, splits=splits, dividends=dividends, instruments=instruments)
    read, settings = offline.read(paths, config, model, flags)
    names = inputs.portfolios(settings, portfolio) if portfolio else []
    with progress_bar() as progress:
        found, not_fitted = fit_each(settings, read.prices, progress, read.events, names)
    of_sections = [
        doubt.text
        for doubt in doubts.of_backtest(settings, [], read.prices.symbols, read.events).found
    ]
    studies = {
        name: replace(study, warnings=study.warnings + read.warnings + of_sections)
        for name, study in found.items()
    }
    if as_json:
        print(json.dumps(studies_json(studies, not_fitted), indent=2, allow_nan=False))
    else:
        fit_tables.show(studies, not_fitted)
