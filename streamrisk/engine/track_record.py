"""One named model's track record: its open forecast, its calibration and its score."""

import datetime as dt
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from streamrisk.arrays import Floats
from streamrisk.backtesting import traffic_light
from streamrisk.engine.explain import Realised
from streamrisk.engine.records import Cause, Day, DeskPnlRecord, ExceptionRecord, ForecastRecord
from streamrisk.engine.scorecard import WINDOW, Scorecard
from streamrisk.engine.status import HorizonRisk, LevelStatus, Uncalibrated
from streamrisk.market.events import PnlKind
from streamrisk.measures import calibration
from streamrisk.measures.forecast import Forecast
from streamrisk.saved_state import SavedOpenForecast, SavedTrackRecord


class _OpenForecast(NamedTuple):
    """A forecast that has been published, and has yet to be scored."""

    as_of: dt.date
    fit_as_of: dt.date
    calibration_factors: Floats
    forecast: Forecast
    """The calibrated forecast of the P&L beyond `pending_pnl`."""
    pending_pnl: float
    """What markets that reopen are expected to catch up on."""

    @property
    def var(self) -> Floats:
        """The VaR as published, with any pending loss."""
        return self.forecast.var + _pending_loss(self.pending_pnl)

    @property
    def es(self) -> Floats:
        """The ES as published, with any pending loss."""
        return self.forecast.es + _pending_loss(self.pending_pnl)


class HorizonForecasts(NamedTuple):
    """A scheduled model's forecasts beyond tomorrow, before calibration."""

    days: int
    paths: Forecast
    full_day: Forecast | None
    """The forecast of one day on which every market opens, or None if tomorrow is one."""
    kept: float
    """The share of its calibration that applies to the position."""
    pending_pnl: float
    """What all closed markets are expected to catch up on."""


class TrackRecord:
    """One model's published forecasts for one portfolio, and how they turned out.

    Each day, call `score` or `leave_untested`, and then `publish` with tomorrow's forecast.
    `status` may be read at any time.
    """

    def __init__(self, name: str, levels: Sequence[float], calibrated: bool) -> None:
        self.name, self._levels, self._calibrated = name, levels, calibrated
        self._all_levels = calibration.with_steered(levels)
        """The portfolio's levels, and those that calibration steers."""
        self._listed = [self._all_levels.index(level) for level in levels]
        """Where the portfolio's levels are among those."""
        self._open: _OpenForecast | None = None
        self._records: list[ForecastRecord] = []
        self._theta = np.zeros(len(calibration.STEERED))
        """What calibration has learnt: the log of the calibration factor at each steered level."""
        self._uncalibrated_hits = np.empty((0, len(levels)), bool)
        """Whether each recent day would have been an exception without calibration."""
        self._scorecard = Scorecard(levels)
        self._last_exceptions: list[dt.date | None] = [None] * len(levels)

    def fade(self, kept: float) -> None:
        """Keep only a share of what calibration has learnt."""
        self._theta = kept * self._theta

    def count_days_without_pnl(self, days: int) -> None:
        """Count trading days that had no P&L, and so tested nothing."""
        self._scorecard.add_untested_days(days)

    def count_desk_losses(self, untested_days: Iterable[Mapping[PnlKind, float]]) -> None:
        """Hold the desk's P&L against the open VaR, on days when we have none of our own."""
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
        elif realised.book.is_flat and not any(reported.values()):  # which says nothing of it
            for record in self._records:
                day.forecasts.append(record._replace(date=day.date, pnl=0.0, exception=0))
        else:
            self._test(self._open, realised, reported, day)
        self._open = None

    def _test(
        self, opened: _OpenForecast, realised: Realised, reported: Mapping[PnlKind, float], day: Day
    ) -> None:
        pnl = realised.pnl
        unexpected_pnl = pnl - opened.pending_pnl
        pit = opened.forecast.pit(unexpected_pnl)
        for k, record in enumerate(self._records):
            is_exception = -pnl > record.var
            scored = record._replace(date=day.date, pnl=pnl, exception=int(is_exception), pit=pit)
            day.forecasts.append(scored)
            if reported:
                day.desk_pnl += _against(record, reported, day.date)
            if is_exception:
                causes = realised.causes(opened.forecast)
                day.exceptions.append(_exception(record, day.date, -pnl, causes))
                self._last_exceptions[k] = day.date
        self._scorecard.add(pnl, pit, reported, opened.var, opened.es)
        if self._calibrated:
            self._learn(opened, -unexpected_pnl)

    def _learn(self, opened: _OpenForecast, loss: float) -> None:
        """Steer the calibration by one day's loss, and note how the model did without it."""
        steered_hits = loss > calibration.steered_var(opened.forecast)
        self._theta = calibration.learn(self._theta, steered_hits, calibration.STEERED)
        hits = loss > opened.forecast.var / opened.calibration_factors
        self._uncalibrated_hits = np.concatenate((self._uncalibrated_hits[1 - WINDOW :], [hits]))

    def publish(
        self, forecast: Forecast, kept: float, pending: Floats, fit_as_of: dt.date, day: Day
    ) -> Forecast:
        """Open a forecast, calibrated if this model is, and return it at the listed levels.

        `forecast` also has the steered levels. A share `kept` of the calibration applies.
        `pending` is each instrument's expected catch-up, in money.
        """
        calibration_factors, published = self._calibrate(forecast, kept)
        pending_pnl = float(pending.sum())
        self._set_open(
            _OpenForecast(day.date, fit_as_of, calibration_factors, published, pending_pnl)
        )
        day.forecasts += self._records
        return published.with_loss(-pending) if pending_pnl < 0 else published

    def _calibrate(self, forecast: Forecast, kept: float) -> tuple[Floats, Forecast]:
        """Give the calibration factors and the calibrated forecast, at the listed levels."""
        multiples = np.ones(len(self._all_levels))
        if self._calibrated:
            multiples = calibration.all_factors(kept * self._theta, forecast.var, self._all_levels)
            multiples = calibration.above_the_median(multiples, forecast)
            forecast = calibration.calibrate(forecast, multiples, self._all_levels)
        if len(self._listed) == len(self._all_levels):
            return multiples, forecast
        return multiples[self._listed], forecast.at(self._listed)

    @property
    def open_forecast(self) -> Forecast | None:
        """The open forecast: calibrated, at the listed levels, and without any pending loss."""
        return None if self._open is None else self._open.forecast

    def open_records(self) -> list[ForecastRecord]:
        """List the open forecast's record at each level, or none if no forecast is open."""
        return [] if self._open is None else self._records

    def _set_open(self, opened: _OpenForecast) -> None:
        self._open = opened
        var, es, forecast = opened.var, opened.es, opened.forecast
        self._records = [
            ForecastRecord(
                model=self.name,
                as_of=opened.as_of,
                date=None,
                level=level,
                var=float(var[k]),
                es=float(es[k]),
                pnl=None,
                exception=None,
                pit=None,
                var_error=float(forecast.var_error[k]),
                es_error=float(forecast.es_error[k]),
                calibration_factor=float(opened.calibration_factors[k]),
                fit_as_of=opened.fit_as_of,
            )
            for k, level in enumerate(self._levels)
        ]

    def status(self, as_of: dt.date, beyond: HorizonForecasts | None) -> list[LevelStatus]:
        """Say where each level stands at the close `as_of`."""
        records: Sequence[ForecastRecord | None] = self.open_records() or [None] * len(self._levels)
        horizons = self._horizons(beyond)
        scores, actual_scores = self._scorecard.scores(), self._scorecard.actual_scores()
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
                windows=scores[k],
                actual=actual_scores[k] if actual_scores else None,
                uncalibrated=self._uncalibrated(k) if self._calibrated else None,
            )
            for k, (level, record) in enumerate(zip(self._levels, records, strict=True))
        ]

    def _horizons(self, beyond: HorizonForecasts | None) -> list[HorizonRisk]:
        """Give each level's risk over the horizon, by paths and by the square root of time.

        The paths are stretched by the calibration factors of one day.
        """
        if beyond is None or self._open is None:
            return []
        multiples, one_day = self._open.calibration_factors, self._open.forecast
        if beyond.full_day:
            multiples, one_day = self._calibrate(beyond.full_day, beyond.kept)
        paths = beyond.paths
        root_of_time = beyond.days**0.5
        pending_loss = _pending_loss(beyond.pending_pnl)
        return [
            HorizonRisk(
                days=beyond.days,
                var=float(multiple * paths.var[k] + pending_loss),
                es=float(multiple * paths.es[k] + pending_loss),
                var_error=float(multiple * paths.var_error[k]),
                es_error=float(multiple * paths.es_error[k]),
                scaled_var=float(root_of_time * one_day.var[k] + pending_loss),
                scaled_es=float(root_of_time * one_day.es[k] + pending_loss),
            )
            for k, multiple in enumerate(multiples)
        ]

    def _uncalibrated(self, k: int) -> Uncalibrated:
        hits = self._uncalibrated_hits[:, k]
        days, exceptions = len(hits), int(np.count_nonzero(hits))
        return Uncalibrated(days, exceptions, traffic_light.zone(days, exceptions, self._levels[k]))

    def recent_desk_pnl(self) -> dict[PnlKind, tuple[Floats, Floats]]:
        """Give the desk's recent P&L of each kind, NaN where it sent none, with our own."""
        return self._scorecard.desk_pnl()

    def dump(self) -> SavedTrackRecord:
        return {
            "model": self.name,
            "open": None if self._open is None else _dump_open(self._open),
            "theta": self._theta,
            "uncalibrated_exceptions": self._uncalibrated_hits,
            "scorecard": self._scorecard.dump(),
            "last_exceptions": list(self._last_exceptions),
        }

    def load(self, state: SavedTrackRecord) -> None:
        if state["open"]:
            self._set_open(_load_open(state["open"]))
        self._theta, self._uncalibrated_hits = state["theta"], state["uncalibrated_exceptions"]
        self._scorecard.load(state["scorecard"])
        self._last_exceptions = list(state["last_exceptions"])


def _pending_loss(pending_pnl: float) -> float:
    """Give what closed markets add to VaR and ES. A pending gain is not counted on."""
    return max(-pending_pnl, 0.0)


def _exception(
    record: ForecastRecord, date: dt.date, loss: float, causes: list[Cause]
) -> ExceptionRecord:
    return ExceptionRecord(
        model=record.model,
        date=date,
        level=record.level,
        loss=loss,
        var=record.var,
        es=record.es,
        severity=loss / record.var if record.var > 0 else None,
        causes=causes,
    )


def _against(
    record: ForecastRecord, reported: Mapping[PnlKind, float], date: dt.date
) -> list[DeskPnlRecord]:
    """Hold each P&L that the desk reported against a forecast's VaR."""
    return [
        DeskPnlRecord(
            model=record.model,
            date=date,
            level=record.level,
            kind=kind,
            pnl=pnl,
            var=record.var,
            exception=int(-pnl > record.var),
        )
        for kind, pnl in reported.items()
    ]


def _dump_open(opened: _OpenForecast) -> SavedOpenForecast:
    return {
        "as_of": opened.as_of,
        "fit_as_of": opened.fit_as_of,
        "factors": opened.calibration_factors,
        "forecast": opened.forecast.dump(),
        "pending_pnl": opened.pending_pnl,
    }


def _load_open(saved: SavedOpenForecast) -> _OpenForecast:
    return _OpenForecast(
        as_of=saved["as_of"],
        fit_as_of=saved["fit_as_of"],
        calibration_factors=saved["factors"],
        forecast=Forecast.load(saved["forecast"]),
        pending_pnl=saved["pending_pnl"],
    )
