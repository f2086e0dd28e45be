"""One named model's track record: its open forecast, its calibration and its score."""

import datetime as dt
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from streamrisk.arrays import Floats, State
from streamrisk.engine.explain import Realised
from streamrisk.engine.records import Day, DeskPnlRecord, ExceptionRecord, ForecastRecord
from streamrisk.engine.scorecard import Scorecard
from streamrisk.engine.standing import Horizon, LevelStanding
from streamrisk.market.events import PnlKind
from streamrisk.models import calibration
from streamrisk.models.forecast import Forecast


class _Open(NamedTuple):
    as_of: dt.date
    fit_as_of: dt.date
    factors: Floats
    forecast: Forecast


class Track:
    def __init__(self, name: str, levels: Sequence[float], calibrated: bool) -> None:
        self.name, self._levels, self._calibrated = name, levels, calibrated
        self._open: _Open | None = None
        self._theta = np.zeros(len(levels))
        self._scorecard = Scorecard(levels)
        self._last_exceptions: list[dt.date | None] = [None] * len(levels)

    def score(self, realised: Realised, reported: Mapping[PnlKind, float], day: Day) -> None:
        """Hold the open forecast against the day's P&L, and any that the desk has reported."""
        if self._open is None:
            self._scorecard.add_day_without_var()
            return
        pnl, forecast = realised.pnl, self._open.forecast
        if realised.was_flat and not any(reported.values()):  # which says nothing of the model
            closed = (
                r._replace(date=day.date, pnl=0.0, exception=0) for r in self._records(self._open)
            )
            day.forecasts += closed
            self._open = None
            return
        hits, pit = -pnl > forecast.var, forecast.pit(pnl)
        for record, hit in zip(self._records(self._open), hits.tolist(), strict=True):
            day.forecasts.append(
                record._replace(date=day.date, pnl=pnl, exception=int(hit), pit=pit)
            )
            day.desk_pnl += [
                DeskPnlRecord(
                    self.name, day.date, record.level, kind, x, record.var, int(-x > record.var)
                )
                for kind, x in reported.items()
            ]
            if hit:
                figures = -pnl, record.var, record.es, -pnl / record.var if record.var > 0 else None
                causes = realised.causes(forecast)
                day.exceptions.append(
                    ExceptionRecord(self.name, day.date, record.level, *figures, causes)
                )
        self._scorecard.add(pnl, pit, reported, forecast.var, forecast.es)
        self._last_exceptions = [
            day.date if hit else old for old, hit in zip(self._last_exceptions, hits, strict=True)
        ]
        if self._calibrated:
            self._theta = calibration.learn(self._theta, hits, self._levels)
        self._open = None

    def publish(self, forecast: Forecast, fit_as_of: dt.date, day: Day) -> Forecast:
        """Open a forecast, calibrated if this model is, and return it."""
        factors = np.ones(len(self._levels))
        if self._calibrated:
            factors = calibration.factors(self._theta, forecast.var)
            forecast = calibration.calibrate(forecast, factors, self._levels)
        self._open = _Open(day.date, fit_as_of, factors, forecast)
        day.forecasts += self._records(self._open)
        return forecast

    def _records(self, made: _Open) -> list[ForecastRecord]:
        f = made.forecast
        figures = np.column_stack([f.var, f.es, f.var_error, f.es_error, made.factors]).tolist()
        return [
            ForecastRecord(
                model=self.name,
                as_of=made.as_of,
                date=None,
                level=level,
                var=var,
                es=es,
                pnl=None,
                exception=None,
                pit=None,
                var_error=var_error,
                es_error=es_error,
                calibration_factor=factor,
                fit_as_of=made.fit_as_of,
            )
            for level, (var, es, var_error, es_error, factor) in zip(
                self._levels, figures, strict=True
            )
        ]

    def standing(self, as_of: dt.date, days: int, paths: Forecast | None) -> list[LevelStanding]:
        """`paths` is the uncalibrated forecast over `days`."""
        records = self._records(self._open) if self._open else [None] * len(self._levels)
        return [
            LevelStanding(
                level=level,
                var=record.var if record else None,
                es=record.es if record else None,
                var_error=record.var_error if record else None,
                es_error=record.es_error if record else None,
                calibration_factor=record.calibration_factor if record else None,
                horizon=_horizon(record, days, paths, k) if record and paths else None,
                exception=self._last_exceptions[k] == as_of,
                last_exception=self._last_exceptions[k],
                windows=self._scorecard.scores(k),
                actual=self._scorecard.actual_scores(k),
            )
            for k, (level, record) in enumerate(zip(self._levels, records, strict=True))
        ]

    def dump(self) -> State:
        made = self._open
        return {
            "open": made and made._asdict() | {"forecast": vars(made.forecast)},
            "theta": self._theta,
            "scorecard": self._scorecard.dump(),
            "last_exceptions": self._last_exceptions,
        }

    def load(self, state: State) -> None:
        made = state["open"]
        self._open = made and _Open(**made | {"forecast": Forecast(**made["forecast"])})
        self._theta = state["theta"]
        self._scorecard.load(state["scorecard"])
        self._last_exceptions = state["last_exceptions"]


def _horizon(tomorrow: ForecastRecord, days: int, paths: Forecast, k: int) -> Horizon:
    """Calibration stretches the k-th level's figures by its one-day factor."""
    simulated = (paths.var, paths.es, paths.var_error, paths.es_error)
    var, es, var_error, es_error = (
        tomorrow.calibration_factor * float(each[k]) for each in simulated
    )
    return Horizon(
        days, var, es, var_error, es_error, days**0.5 * tomorrow.var, days**0.5 * tomorrow.es
    )
