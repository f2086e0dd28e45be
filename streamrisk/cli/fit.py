import json
from typing import TYPE_CHECKING

from streamrisk.cli.options import Json, Models, OptionalConfig, Prices, Splits, reads_files

if TYPE_CHECKING:
    from streamrisk.feeds.files import Hints


@reads_files(prices=True)
def fit(
    prices: Prices,
    model: Models = None,
    config: OptionalConfig = None,
    as_json: Json = False,
    splits: Splits = None,
    *,
    hints: "Hints",
) -> None:
    """Fit models once to price files, with diagnostics.

    Prints statistics of the returns, parameters with robust standard errors, measures of
    dependence and a ranking of copulas.
    """
    from streamrisk.cli import inputs
    from streamrisk.cli.progress import progress_bar
    from streamrisk.engine.one_fit import fit_each
    from streamrisk.reporting import fit_tables

    table, settings = inputs.offline(prices, config, model, hints)
    events = inputs.EventFiles(None, None, splits).read(settings, hints)
    with progress_bar() as progress:
        found = dict(fit_each(settings, table, progress, events))
    if as_json:
        print(json.dumps({"portfolios": found}, indent=2, allow_nan=False))
    else:
        fit_tables.show(found)
