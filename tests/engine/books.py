"""Backtests of one portfolio with dated events."""

import pandas as pd

from streamrisk.config.loading import parse_settings
from streamrisk.engine.backtest import backtest
from streamrisk.market.events import Event
from tests.desk import QUICK, to_table

MODELS = ["uncalibrated", "historical", "ewma"]


def run(frame, events=(), instruments=None, models=MODELS, options=QUICK, **portfolio):
    document = {
        "portfolios": {"book": {"models": models, "levels": [0.975, 0.99]} | portfolio},
        "models": dict.fromkeys(models, options),
        "instruments": instruments or {},
    }
    (outcome,) = backtest(parse_settings(document, "test"), to_table(frame), events=events)
    return outcome


def position(date, **body):
    return Event("positions", "book", date.date(), body)


def pnl(outcome):
    return pd.Series({pd.Timestamp(day.date): day.pnl for day in outcome.ledger.days[1:]})


def var(outcome, model="uncalibrated", figure="var"):
    """At 99%, by the close at which it was made."""
    made = [f for f in outcome.ledger.forecasts() if (f.model, f.level) == (model, 0.99)]
    return pd.Series({pd.Timestamp(f.as_of): getattr(f, figure) for f in made})


def flags(outcome, *kinds):
    found = (flag for flag in outcome.ledger.flags() if flag.kind in kinds or not kinds)
    return [(pd.Timestamp(flag.date), flag.kind, flag.symbol) for flag in found]
