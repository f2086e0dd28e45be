"""Measure streamrisk beside its peers in one run, on one BLAS thread. Prints Markdown tables."""

import argparse
import logging
import os
import platform
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks import day, evening, files, fit, many_books, quality, revaluation, service
from benchmarks.data import Data
from benchmarks.tables import print_table
from streamrisk.errors import InputError
from tests.servers.process import Unavailable

BENCHMARKS = {
    each.__name__: each
    for each in (
        *(fit.margin, fit.copula, fit.patton),
        *(day.day, day.error, day.backtest, day.many),
        *(evening.evening, evening.trades),
        *(revaluation.options, revaluation.bonds),
        files.files,
        *(service.kafka, service.history, service.memory),
        *(many_books.replicas, many_books.firm),
    )
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="of price files, and their settings")
    parser.add_argument("--only", nargs="+", choices=[*BENCHMARKS, "quality"], metavar="NAME")
    parser.add_argument(
        "--portfolios",
        type=int,
        default=1000,
        help="default: %(default)s, and ten times as many for `firm`",
    )
    options = parser.parse_args()
    if options.folder and not options.folder.is_dir():
        parser.error(f"{options.folder} is not a folder")
    chosen, data = (
        options.only or [*BENCHMARKS, "quality"],
        Data(options.folder, options.portfolios),
    )

    logging.disable(logging.WARNING)
    libraries = (
        "numpy",
        "scipy",
        "numba",
        "arch",
        "multiarch",
        "pymgarch",
        "QuantLib",
        "kafka-python",
    )
    machine = f"Python {platform.python_version()} on {os.cpu_count()} {platform.machine()} cores"
    print(machine, *(f"{name} {version(name)}" for name in libraries), sep=", ")
    try:
        with threadpool_limits(limits=1, user_api="blas"):
            if timed := [name for name in chosen if name in BENCHMARKS]:
                rows = (row for name in timed for row in _rows(name, data))
                print_table(["Work", "streamrisk", "Beside", "Ratio", "Target"], rows)
            if "quality" in chosen:
                quality.show(options.folder)
    except InputError as error:
        parser.error(str(error))


def _rows(name: str, data: Data) -> Iterator[list[str]]:
    try:
        yield from (comparison.cells() for comparison in BENCHMARKS[name](data))
    except Unavailable as reason:
        yield [name, f"not run: {reason}", "", "", ""]


if __name__ == "__main__":
    main()
