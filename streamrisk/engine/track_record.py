"""One named model's track record: its open forecast, its calibration and its score."""

import datetime as dt
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from streamrisk.arrays import Floats
from streamrisk.backtesting import traffic_light
from streamrisk.engine.explain import Realised
from streamrisk.engine.records import Day, DeskPnlRecord, ExceptionRecord, ForecastRecord
from streamrisk.engine.scorecard import WINDOW, Scorecard
from streamrisk.engine.status import HorizonRisk, LevelStatus, Uncalibrated
from streamrisk.market.events import PnlKind
from streamrisk.measures import calibration
from streamrisk.measures.forecast import Forecast
from streamrisk.saved_state import SavedOpenForecast, SavedTrackRecord


class _Open(NamedTuple):
    as_of: dt.date
    fit_as_of: dt.date
    factors: Floats
    forecast: Forecast
    """Of the P&L beyond `pending_pnl`."""
    pending_pnl: float
    """What markets that reopen are expected to catch up on."""

    @property
    def var(self) -> Floats:
        """As published. A pending loss is added, and a pending gain is not counted on."""
        return self.forecast.var + max(-self.pending_pnl, 0.0)

    @property
    def es(self) -> Floats:
        return self.forecast.es + max(-self.pending_pnl, 0.0)


class HorizonForecasts(NamedTuple):
    """An estimator's forecasts beyond tomorrow, before calibration."""

    days: int
    paths: Forecast
    full_day: Forecast | None
    """Of one day on which every market opens, unless tomorrow is one."""
    kept: float
    """The share of its calibration that applies to the position."""
    pending_pnl: float
    """What all closed markets are expected to catch up on."""


class TrackRecord:
    """Each day, call `score` or `leave_untested`, and then `publish` with tomorrow's forecast."""

    def __init__(self, name: str, levels: Sequence[float], calibrated: bool) -> None:
        self.name, self._levels, self._calibrated = name, levels, calibrated
        self._all_levels = calibration.with_steered(levels)
        self._listed = [self._all_levels.index(level) for level in levels]
        self._open: _Open | None = None
        self._records: list[ForecastRecord] = []
        self._theta = np.zeros(len(calibration.STEERED))
        self._uncalibrated_hits = np.empty((0, len(levels)), bool)
        self._scorecard = Scorecard(levels)
        self._last_exceptions: list[dt.date | None] = [None] * len(levels)

    def fade(self, kept: float) -> None:
        """Keep only a share of what calibration has learnt."""
        self._theta = kept * self._theta

    def count_days_without_pnl(self, days: int) -> None:
        self._scorecard.add_untested_days(days)

    def count_desk_losses(self, untested_days: Iterable[Mapping[PnlKind, float]]) -> None:
        """The desk's P&L can exceed the open VaR on a day when we have none of our own."""
        if self._open:
            for reported in untested_days:
                self._scorecard.add_untested_desk_pnl(reported, self._open.var)

    def leave_untested(self, pnl: float, reported: Mapping[PnlKind, float], day: Day) -> None:
        """Close the open forecast on a day that says nothing of it."""
        for record in self.open_records():
            day.forecasts.append(record._replace(date=day.date, pnl=pnl))
            day.desk_pnl += _against(record, reported, day.date)
        self._open = None

    def score(self, realised: Realised, reported: Mapping[PnlKind, float], day: Day) -> None:
        """Hold the open forecast against the day's P&L, and any that the desk has reported."""
        if self._open is None:
            self._scorecard.add_untested_days(1)
            return
        pnl, forecast = realised.pnl, self._open.forecast
        if realised.book.is_flat and not any(reported.values()):  # which says nothing of the model
            closed = (r._replace(date=day.date, pnl=0.0, exception=0) for r in self.open_records())
            day.forecasts += closed
            self._open = None
            return
        unexpected = pnl - self._open.pending_pnl
        hits, pit = -pnl > self._open.var, forecast.pit(unexpected)
        for record, hit in zip(self.open_records(), hits.tolist(), strict=True):
            day.forecasts.append(
                record._replace(date=day.date, pnl=pnl, exception=int(hit), pit=pit)
            )
            day.desk_pnl += _against(record, reported, day.date)
            if hit:
                figures = -pnl, record.var, record.es, -pnl / record.var if record.var > 0 else None
                causes = realised.causes(forecast)
                day.exceptions.append(
                    ExceptionRecord(self.name, day.date, record.level, *figures, causes)
                )
        self._scorecard.add(pnl, pit, reported, self._open.var, self._open.es)
        self._last_exceptions = [
            day.date if hit else old for old, hit in zip(self._last_exceptions, hits, strict=True)
        ]
        if self._calibrated:
            steered_hits = -unexpected > calibration.steered_var(forecast)
            self._theta = calibration.learn(self._theta, steered_hits, calibration.STEERED)
            unaided = -unexpected > forecast.var / self._open.factors
            self._uncalibrated_hits = np.vstack([self._uncalibrated_hits[1 - WINDOW :], unaided])
        self._open = None

    def publish(
        self, forecast: Forecast, kept: float, pending: Floats, fit_as_of: dt.date, day: Day
    ) -> Forecast:
        """Open a forecast, calibrated if this model is, and return it at the listed levels.

        `forecast` also has the steered levels. A share `kept` of the calibration applies.
        `pending` is each instrument's expected catch-up, in money.
        """
        factors, published = self._finish(forecast, kept)
        pending_pnl = float(pending.sum())
        self._begin(_Open(day.date, fit_as_of, factors, published, pending_pnl))
        day.forecasts += self._records
        return published.with_loss(-pending) if pending_pnl < 0 else published

    def _finish(self, forecast: Forecast, kept: float) -> tuple[Floats, Forecast]:
        factors = np.ones(len(self._all_levels))
        if self._calibrated:
            factors = calibration.all_factors(kept * self._theta, forecast.var, self._all_levels)
            forecast = calibration.calibrate(forecast, factors, self._all_levels)
        if len(self._listed) == len(self._all_levels):
            return factors, forecast
        return factors[self._listed], forecast.at(self._listed)

    def open_records(self) -> list[ForecastRecord]:
        return [] if self._open is None else self._records

    def _begin(self, made: _Open) -> None:
        f = made.forecast
        figures = np.array([made.var, made.es, f.var_error, f.es_error, made.factors]).T.tolist()
        self._open = made
        self._records = [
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

    def status(self, as_of: dt.date, beyond: HorizonForecasts | None) -> list[LevelStatus]:
        records: Sequence[ForecastRecord | None] = self.open_records() or [None] * len(self._levels)
        horizons = self._horizons(beyond)
        return [
            LevelStatus(
                level=level,
                var=record.var if record else None,
                es=record.es if record else None,
                var_error=record.var_error if record else None,
                es_error=record.es_error if record else None,
                calibration_factor=record.calibration_factor if record else None,
                horizon=horizons[k] if horizons else None,
                exception=self._last_exceptions[k] == as_of,
                last_exception=self._last_exceptions[k],
                windows=self._scorecard.scores(k),
                actual=self._scorecard.actual_scores(k),
                uncalibrated=self._uncalibrated(k) if self._calibrated else None,
            )
            for k, (level, record) in enumerate(zip(self._levels, records, strict=True))
        ]

    def _horizons(self, beyond: HorizonForecasts | None) -> list[HorizonRisk]:
        """Calibration stretches each level's paths by its one-day factor."""
        if beyond is None or self._open is None:
            return []
        factors, day = self._open.factors, self._open.forecast
        if beyond.full_day:
            factors, day = self._finish(beyond.full_day, beyond.kept)
        paths, root = beyond.paths, beyond.days**0.5
        loss = max(-beyond.pending_pnl, 0.0)
        simulated = factors * np.array([paths.var, paths.es]) + loss
        errors = factors * np.array([paths.var_error, paths.es_error])
        figures = np.vstack([simulated, errors, root * day.var + loss, root * day.es + loss])
        return [HorizonRisk(beyond.days, *row) for row in figures.T.tolist()]

    def _uncalibrated(self, k: int) -> Uncalibrated:
        days, exceptions = len(self._uncalibrated_hits), int(self._uncalibrated_hits[:, k].sum())
        return Uncalibrated(days, exceptions, traffic_light.zone(days, exceptions, self._levels[k]))

    def recent_desk_pnl(self) -> dict[PnlKind, tuple[Floats, Floats]]:
        return self._scorecard.desk_pnl()

    def dump(self) -> SavedTrackRecord:
        return {
            "model": self.name,
            "open": None if self._open is None else _dump_open(self._open),
            "theta": self._theta,
            "uncalibrated_exceptions": self._uncalibrated_hits,
            "scorecard": self._scorecard.dump(),
            "last_exceptions": self._last_exceptions,
        }

    def load(self, state: SavedTrackRecord) -> None:
        if state["open"]:
            self._begin(_load_open(state["open"]))
        self._theta, self._uncalibrated_hits = state["theta"], state["uncalibrated_exceptions"]
        self._scorecard.load(state["scorecard"])
        self._last_exceptions = state["last_exceptions"]


def _against(
    record: ForecastRecord, reported: Mapping[PnlKind, float], date: dt.date
) -> list[DeskPnlRecord]:
    return [
        DeskPnlRecord(record.model, date, record.level, kind, x, record.var, int(-x > record.var))
        for kind, x in reported.items()
    ]


def _dump_open(made: _Open) -> SavedOpenForecast:
    return {
        "as_of": made.as_of,
        "fit_as_of": made.fit_as_of,
        "factors": made.factors,
        "forecast": made.forecast.dump(),
        "pending_pnl": made.pending_pnl,
    }


def _load_open(saved: SavedOpenForecast) -> _Open:
    return _Open(
        as_of=saved["as_of"],
        fit_as_of=saved["fit_as_of"],
        factors=saved["factors"],
        forecast=Forecast.load(saved["forecast"]),
        pending_pnl=saved["pending_pnl"],
    )
