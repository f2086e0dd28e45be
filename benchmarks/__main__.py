"""Time streamrisk beside multiarch, in one process and on one BLAS thread."""

import argparse
import platform
from importlib.metadata import version
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks import day, fit, patton, returns
from streamrisk.errors import InputError

BENCHMARKS = {
    "fit": fit.measure,
    "fit-pairs": fit.measure_pairs,
    "day": day.measure,
    "tv-sjc": patton.measure,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("prices", nargs="?", type=Path, help="a price file; default: a simulation")
    parser.add_argument("--instruments", type=int, default=30, help="default: %(default)s")
    parser.add_argument("--days", type=int, default=2000, help="default: %(default)s")
    parser.add_argument("--only", action="append", choices=BENCHMARKS, help="may be repeated")
    options = parser.parse_args()
    if options.instruments < 2 or options.days < 250:
        parser.error("at least 2 instruments and 250 days are needed")
    try:
        if options.prices:
            sample = returns.from_file(options.prices, options.days, options.instruments)
        else:
            sample = returns.simulated(options.days, options.instruments)
    except InputError as error:
        parser.error(str(error))

    print(
        f"{options.prices or 'Simulated'}: {options.instruments} instruments, {options.days} days"
    )
    versions = (f"{name} {version(name)}" for name in ("numpy", "scipy", "numba", "multiarch"))
    print(f"Python {platform.python_version()} on {platform.machine()}", *versions, sep=", ")
    print(f"\n{'':10}{'streamrisk':>13}{'peer':>13}{'ratio':>9}{'target':>9}")
    with threadpool_limits(limits=1, user_api="blas"):
        for name in options.only or BENCHMARKS:
            ours, peer, target = BENCHMARKS[name](sample)
            line = f"{name:10}{1000 * ours:10.1f} ms{1000 * peer:10.1f} ms{peer / ours:8.1f}x"
            if target:
                line += f"{target:8.0f}x  {'met' if peer >= target * ours else 'missed'}"
            print(line, flush=True)


if __name__ == "__main__":
    main()
