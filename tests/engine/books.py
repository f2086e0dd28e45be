"""Backtests of one portfolio with dated events."""

import json

import numpy as np
import pandas as pd

from streamrisk.analysis.backtest import backtest
from streamrisk.config.loading import parse_settings
from streamrisk.engine import scheduled_model
from streamrisk.engine.forecasting import forecast_next_day
from streamrisk.store.forms.events import read_position_event
from tests.desk import QUICK, to_table

MODELS = ["uncalibrated", "historical", "ewma"]


def run(
    frame, events=(), instruments=None, models=MODELS, options=QUICK, sections=None, **portfolio
):
    """Each model has the same `options`, unless `sections` gives each its own."""
    document = {
        "portfolios": {"book": {"models": models, "levels": [0.975, 0.99]} | portfolio},
        "models": sections or dict.fromkeys(models, options),
        "instruments": instruments or {},
    }
    (outcome,) = backtest(parse_settings(document, "test"), to_table(frame), events=events)
    return outcome


def position(date, **body):
    """`body` has the fields of a message."""
    return read_position_event("book", date.date(), json.dumps(body))


def pnl(outcome):
    return pd.Series({pd.Timestamp(day.date): day.pnl for day in outcome.ledger.days[1:]})


def var(outcome, model="uncalibrated", figure="var"):
    """At 99%, by the close at which it was made."""
    made = [f for f in outcome.ledger.forecasts() if (f.model, f.level) == (model, 0.99)]
    return pd.Series({pd.Timestamp(f.as_of): getattr(f, figure) for f in made})


def flags(outcome, *kinds):
    found = (flag for flag in outcome.ledger.flags() if flag.kind in kinds or not kinds)
    return [(pd.Timestamp(flag.date), flag.kind, flag.symbol) for flag in found]


def kinds(outcome):
    """Of all its flags."""
    return {flag.kind for flag in outcome.ledger.flags()}


def scored(outcome, model, level=0.99):
    """The forecasts that were tested, by the day that tested them."""
    rows = pd.DataFrame(outcome.ledger.forecasts()).dropna(subset="pit")
    rows = rows[(rows.model == model) & (rows.level == level)]
    return rows.set_index(pd.to_datetime(rows.date))


def walk(dates, volatility, seed=0):
    """A price whose log returns are normal."""
    steps = np.random.default_rng(seed).normal(0, volatility, len(dates))
    return pd.Series(100 * np.exp(steps.cumsum()), dates)


def scale_forecasts(monkeypatch, kind_of_model, multiple):
    """Make one class of model misstate tomorrow's risk."""

    def scaled(model, book, levels):
        forecast = forecast_next_day(model, book, levels)
        return forecast.scaled(multiple) if isinstance(model, kind_of_model) else forecast

    monkeypatch.setattr(scheduled_model, "forecast_next_day", scaled)
