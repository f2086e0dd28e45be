"""Turns a tally into its saved form, and back."""

from streamrisk.backtesting.counts import Counts
from streamrisk.backtesting.density import Pits
from streamrisk.backtesting.durations import Durations
from streamrisk.backtesting.dynamic_quantile import HitRegression
from streamrisk.backtesting.e_process import Wealth
from streamrisk.backtesting.shortfall import Tail
from streamrisk.backtesting.tally import Tally
from streamrisk.saved_state import SavedTally, SavedWealth


def dump_tally(tally: Tally) -> SavedTally:
    counts, durations, tail, pits = tally.counts, tally.durations, tally.tail, tally.pits
    return {
        "level": tally.level,
        "counts": {
            "observations": counts.observations,
            "exceptions": counts.exceptions,
            "repeats": counts.repeats,
            "first": counts.first,
            "last": counts.last,
        },
        "durations": {
            "first": durations.first,
            "waiting": durations.waiting,
            "gaps": durations.gaps,
            "times": durations.times,
        },
        "regression": {"products": tally.regression.products, "latest": tally.regression.latest},
        "tail": {"ratios": tail.ratios, "residuals": tail.residuals, "undefined": tail.undefined},
        "pits": {
            "days": pits.days,
            "latest": pits.latest,
            "violations": pits.violations,
            "lagged": pits.lagged,
            "products": pits.products,
            "tail": pits.tail,
            "complete": pits.complete,
        },
        "var_wealth": _dump_wealth(tally.var_wealth),
        "es_wealth": None if tally.es_wealth is None else _dump_wealth(tally.es_wealth),
    }


def load_tally(saved: SavedTally) -> Tally:
    """Make a tally again from what `dump_tally` gave."""
    counts, durations = saved["counts"], saved["durations"]
    regression, tail, pits = saved["regression"], saved["tail"], saved["pits"]
    return Tally(
        level=saved["level"],
        counts=Counts(
            observations=counts["observations"],
            exceptions=counts["exceptions"],
            repeats=counts["repeats"],
            first=counts["first"],
            last=counts["last"],
        ),
        durations=Durations(
            first=durations["first"],
            waiting=durations["waiting"],
            gaps=durations["gaps"],
            times=durations["times"],
        ),
        regression=HitRegression(products=regression["products"], latest=regression["latest"]),
        tail=Tail(ratios=tail["ratios"], residuals=tail["residuals"], undefined=tail["undefined"]),
        pits=Pits(
            days=pits["days"],
            latest=pits["latest"],
            violations=pits["violations"],
            lagged=pits["lagged"],
            products=pits["products"],
            tail=pits["tail"],
            complete=pits["complete"],
        ),
        var_wealth=_load_wealth(saved["var_wealth"]),
        es_wealth=None if saved["es_wealth"] is None else _load_wealth(saved["es_wealth"]),
    )


def _dump_wealth(wealth: Wealth) -> SavedWealth:
    return {
        "days": wealth.days,
        "logs": wealth.logs,
        "peak": wealth.peak,
        "peak_day": wealth.peak_day,
    }


def _load_wealth(saved: SavedWealth) -> Wealth:
    return Wealth(
        days=saved["days"], logs=saved["logs"], peak=saved["peak"], peak_day=saved["peak_day"]
    )
