import datetime as dt
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import streamrisk
from streamrisk.backtesting.score import score
from streamrisk.backtesting.series import Series
from streamrisk.backtesting.tally import Tally
from streamrisk.config.loading import parse_settings
from streamrisk.engine.engine import Engine
from streamrisk.engine.portfolio import Portfolio
from streamrisk.engine.records import Ledger
from streamrisk.engine.replay import Limits, replay
from streamrisk.market.positions import Weights
from streamrisk.models.copula_model import CopulaModel
from streamrisk.models.estimation import optimise
from streamrisk.models.margins import margins
from streamrisk.models.one_market import OneMarket
from streamrisk.saved_state import FORMAT
from streamrisk.store.forms.state import encode, read_state
from tests.desk import QUICK, WEIGHTS, quick_settings, to_frame, to_table

PRESETS = ["default", "uncalibrated", "dcc-copula-t", "dcc-copula-gaussian", "historical", "ewma"]
MODELS = dict.fromkeys(PRESETS, QUICK)
OWN_FIT = {"own-fit": {"preset": "default", "estimator": "composite"} | QUICK}
"""The default's margins and copula, estimated for one book alone."""


def portfolio(**section):
    document = quick_settings(**section)
    document["models"] = MODELS | OWN_FIT
    return Portfolio.from_settings(parse_settings(document, "test"), "macro")


def run(frame, **section):
    return Ledger(list(replay(Engine(portfolio(**section)), to_table(frame))))


def forecasts(frame, weights=WEIGHTS, models=MODELS, **options):
    return streamrisk.backtest(frame, weights, models=models, **options).forecasts


def test_pnl_is_full_revaluation_with_carried_prices(prices):
    weights = {"SPX": 1.5, "NASDAQ": -0.7, "WTI": 0.1}
    expected = 1e6 * (prices.ffill().pct_change() @ pd.Series(weights))
    days = run(prices, weights=weights, models=["ewma"]).days
    assert [day.date for day in days] == list(prices.index.date)
    np.testing.assert_allclose([day.pnl for day in days[1:]], expected[1:], atol=1e-8)
    carried = {(flag.date, flag.symbol) for day in days for flag in day.flags}
    missing = prices.isna().stack()
    assert carried == {(day.date(), symbol) for day, symbol in missing[missing].index} != set()


def test_baselines_agree_with_pandas(prices):
    clean = prices.dropna()
    pnl = 1e6 * (clean.pct_change().dropna() @ pd.Series(WEIGHTS))
    found = forecasts(clean, levels=[0.95]).set_index(["model", "as_of"])["var"]
    sixth_worst_of_120 = -pnl.rolling(120).apply(lambda window: np.sort(window)[6]).dropna()
    np.testing.assert_allclose(found["historical"][sixth_worst_of_120.index], sixth_worst_of_120)
    riskmetrics = 1.6448536 * np.sqrt((pnl**2).ewm(alpha=0.06, adjust=False).mean())
    assert found["ewma"].iloc[-1] == pytest.approx(riskmetrics.iloc[-1], rel=1e-3)


def test_days_begin_when_all_have_had_a_price_and_refits_fall_on_a_count(prices):
    prices.iloc[:30, 2] = np.nan
    ledger = run(prices, models=["own-fit"])
    days = list(prices.index.date[30:])
    assert [day.date for day in ledger.days] == days
    assert [(fit.as_of, fit.observations) for fit in ledger.fits()] == [
        (days[count], min(count, 120)) for count in range(60, 170, 20)
    ]
    for forecast in ledger.forecasts():
        assert forecast.fit_as_of == days[days.index(forecast.as_of) // 20 * 20]


def test_no_look_ahead(prices):
    changed = prices.copy()
    changed.iloc[141:] *= np.random.default_rng(0).uniform(0.8, 1.2, changed.iloc[141:].shape)
    made = ["model", "as_of", "level", "var", "es"]
    before, after = (forecasts(frame)[made] for frame in (prices, changed))
    early = before.as_of <= prices.index[140]
    pd.testing.assert_frame_equal(before[early], after[early], check_exact=True)
    assert not before[~early].equals(after[~early])


def test_a_crash_is_an_exception_on_its_day_and_raises_the_next_var(prices):
    crashed, day = prices.copy(), prices.index[150]
    crashed.loc[day:] *= 0.9
    calm, hit = (forecasts(frame, levels=[0.99]) for frame in (prices, crashed))
    assert (hit[hit.date == day].exception == 1).all()
    assert hit[hit.date == day]["var"].equals(calm[calm.date == day]["var"])
    assert (hit[hit.as_of == day]["var"] > calm[calm.as_of == day]["var"]).all()


def test_an_exception_is_a_loss_strictly_above_var():
    # Halving is exact in binary, so each fall loses just what the worst past day lost.
    frame = pd.DataFrame({"A": [2.0, 1.0] * 40}, pd.bdate_range("2020-01-01", periods=80))
    found = forecasts(frame, {"A": 1}, {"historical": {"min_history": 20}}).dropna()
    assert (found.pnl == -found["var"]).any()
    assert found.exception.sum() == 0


def test_the_pit_agrees_with_the_exceptions(prices):
    scored = forecasts(prices).dropna()
    assert ((scored.pit < 1 - scored.level - 1e-12) <= (scored.exception == 1)).all()
    assert ((scored.pit > 1 - scored.level + 1e-12) <= (scored.exception == 0)).all()
    assert scored.pit.between(0, 1, inclusive="neither").all()


def test_neither_order_nor_unit_matters(prices):
    expected = forecasts(prices)
    reordered = forecasts(prices.iloc[::-1, ::-1], dict(reversed(WEIGHTS.items())))
    pd.testing.assert_frame_equal(reordered, expected, check_exact=True)
    rescaled = forecasts(prices * [100, 0.01, 7])
    # Returns differ in their last bit, so a flat likelihood's climb may end a step apart.
    np.testing.assert_allclose(rescaled[["var", "es"]], expected[["var", "es"]], rtol=1e-4)


def test_a_model_does_not_depend_on_its_neighbours(prices):
    together = forecasts(prices)
    alone = forecasts(prices, models={"uncalibrated": QUICK})
    shared = together[together.model == "uncalibrated"].reset_index(drop=True)
    pd.testing.assert_frame_equal(shared, alone, check_exact=True)
    calibrated = together[together.model == "default"].reset_index(drop=True)
    np.testing.assert_allclose(calibrated["var"], alone["var"] * calibrated.calibration_factor)
    assert calibrated.calibration_factor.nunique() > 10


def test_the_first_model_explains_each_forecast(prices):
    ledger = run(prices, models=["default", "ewma"], weights={"SPX": 1, "NASDAQ": -0.2, "WTI": 0.1})
    first = [forecast for forecast in ledger.forecasts() if forecast.model == "default"]
    for forecast, record in zip(first, ledger.contributions(), strict=True):
        assert (record.model, record.as_of, record.level) == (*forecast[:2], forecast.level)
        assert np.sum(list(record.parts.values()), axis=0)[:2] == pytest.approx(
            [forecast.var, forecast.es]
        )
        assert record.parts["NASDAQ"][1] < 0 < record.parts["SPX"][1]


def test_an_exception_names_its_causes(prices):
    clean = prices.dropna().copy()
    clean.iloc[-1] = clean.iloc[-2] * [1.01, 0.9, 0.6]
    exception = run(clean, models=["ewma"]).exceptions()[-1]
    assert [(cause["symbol"], round(cause["loss"])) for cause in exception.causes] == [
        ("WTI", 80_000),
        ("NASDAQ", 30_000),
    ]
    variance = (clean.WTI.pct_change() ** 2).ewm(alpha=0.06, adjust=False).mean().iloc[-2]
    assert exception.causes[0]["deviations"] == pytest.approx(np.log(0.6) / variance**0.5, rel=1e-3)


def test_the_running_score_equals_the_tests_on_the_whole_series(real_prices):
    frame = to_frame(real_prices).iloc[:900]
    result = streamrisk.backtest(frame, models=["ewma"], levels=[0.95])
    scored = result.forecasts.dropna()
    for window, rows in (("all", scored), ("250", scored.tail(250))):
        series = Series(*(rows[column].to_numpy() for column in ("pnl", "var", "es", "pit")))
        live = result.summary["models"][0]["levels"][0]["windows"][window]
        for name, expected in score(Tally.of(series, 0.95)).tests.items():
            assert live["tests"][name]["statistic"] == pytest.approx(expected.statistic, rel=1e-7)


def test_models_that_share_margins_fit_them_once(prices, monkeypatch):
    fitted, estimate = [], margins.estimate
    monkeypatch.setattr(margins, "estimate", lambda *given: fitted.append(1) or estimate(*given))
    ledger = run(prices, models=["dcc-copula-t", "dcc-copula-gaussian"])
    assert len(fitted) == 3 * 7
    alone = run(prices, models=["dcc-copula-gaussian"])
    assert ledger.forecasts()[: len(alone.forecasts())] == alone.forecasts()


def test_default_and_uncalibrated_are_computed_once(prices):
    ledger = run(prices, models=["default", "uncalibrated"])
    assert sum(len(day.refit_seconds) for day in ledger.days) * 2 == len(list(ledger.fits())) == 16


def test_one_instrument_is_a_portfolio(prices):
    found = forecasts(prices, {"WTI": -1})
    assert (found.es >= found["var"]).all()
    typical = found[found.level == 0.95].groupby("model")["var"].median()
    np.testing.assert_allclose(typical, 1e6 * prices.WTI.pct_change().quantile(0.95), rtol=0.4)
    assert found.as_of.nunique() == prices.WTI.count() - 60


def test_saving_and_restoring_every_day_changes_nothing(prices):
    book, table = portfolio(models=list(PRESETS)), to_table(prices)
    straight, hopping, days = Engine(book), Engine(book), []
    expected = Ledger(list(replay(straight, table)))
    while day := next(replay(hopping, table), None):
        days.append(day)
        saved, hopping = encode(hopping.dump()), Engine(book)
        hopping.load(read_state(saved, FORMAT, book.options), table)
    assert Ledger(days).forecasts() == expected.forecasts()
    assert list(Ledger(days).fits()) == list(expected.fits())
    assert hopping.status() == straight.status()


@pytest.mark.parametrize("model", ["own-fit", "default"])
def test_between_refits_a_day_reads_no_history(prices, model):
    table, engine, asked = to_table(prices), Engine(portfolio(models=[model, "historical"])), []

    class Watched:
        after = table.after

        def until(self, symbols, day, count):
            asked.append(engine.day_number)
            return table.until(symbols, day, count)

    fitted = {number for number, day in enumerate(replay(engine, Watched())) if day.fits}
    assert set(asked) == {0, *fitted}
    assert len(fitted) == {"own-fit": 7, "default": 8}[model]


def test_an_incomplete_day_waits_for_its_cut_off(prices):
    prices.iloc[-2, 0] = np.nan
    engine, table, days = Engine(portfolio(models=["ewma"])), to_table(prices), prices.index.date
    assert list(replay(engine, table, Limits(cutoff=days[-3])))[-1].date == days[-3]
    assert [day.date for day in replay(engine, table, Limits(cutoff=days[-2]))] == list(days[-2:])


def test_a_new_position_applies_from_the_next_forecast(prices):
    clean = prices.dropna()
    book, days = portfolio(weights={"SPX": 1}, models=["own-fit"]), clean.index.date
    trade = Weights({"WTI": 1}, since=days[129] + dt.timedelta(days=1), value=2e6)
    traded = replace(book, positions=(*book.positions, trade)).knowing(["WTI"], {})
    ledger = Ledger(list(replay(Engine(traded), to_table(clean))))
    returns = clean.pct_change()
    assert ledger.days[130].pnl == pytest.approx(1e6 * returns.SPX.iloc[130])
    assert ledger.days[131].pnl == pytest.approx(2e6 * returns.WTI.iloc[131])
    assert list(ledger.days[130].fits[0].parameters["margins"]) == ["WTI"]
    untraded = Ledger(list(replay(Engine(book), to_table(clean)))).forecasts()
    assert ledger.forecasts()[: 3 * 70] == untraded[: 3 * 70]


def test_a_fit_that_does_not_converge_keeps_the_last_parameters_and_says_so(prices, monkeypatch):
    engine, table, days = Engine(portfolio(models=["own-fit"])), to_table(prices), prices.index.date
    good = Ledger(list(replay(engine, table, Limits(last=days[79]))))
    monkeypatch.setattr(optimise, "MAX_ITERATIONS", 1)
    bad = Ledger(list(replay(engine, table, Limits(last=days[85]))))
    (before,), (after,) = good.fits(), bad.fits()
    assert (before.status, after.status) == ("ok", "failed")
    for symbol in WEIGHTS:
        kept = after.parameters["margins"][symbol]
        assert kept == before.parameters["margins"][symbol] | {"log_likelihood": None}
    status = engine.status()
    assert (status.models[0].refit_failing, status.models[0].refit_failures) == (True, 1)
    assert set(WEIGHTS) <= {flag.symbol for flag in status.flags if flag.kind == "refit_failed"}
    assert status.models[0].headline.var > 0

    monkeypatch.undo()
    list(replay(engine, table, Limits(last=days[100])))
    assert not engine.status().models[0].refit_failing


@pytest.mark.parametrize("model", ["own-fit", "default"])
def test_a_model_that_cannot_be_fitted_is_flagged_and_spares_the_others(prices, monkeypatch, model):
    def fail(self, *window):
        raise np.linalg.LinAlgError("singular")

    monkeypatch.setattr(CopulaModel, "fit", fail)
    monkeypatch.setattr(OneMarket, "stand_on", fail)
    ledger = run(prices, models=[model, "ewma"])
    assert {forecast.model for forecast in ledger.forecasts()} == {"ewma"}
    assert sum(flag.kind == "missing_forecast" for flag in ledger.flags()) == 140


def test_a_frozen_series_is_named_and_its_var_holds(prices):
    frame = prices[["SPX"]].dropna()
    frame.iloc[-30:] = frame.iloc[-31, 0]
    ledger = run(frame, weights={"SPX": 1}, models=["uncalibrated", "ewma"], levels=[0.99])
    assert [flag.symbol for flag in ledger.flags() if flag.kind == "frozen_price"] == ["SPX"] * 28
    for model in ("uncalibrated", "ewma"):
        var = [forecast.var for forecast in ledger.forecasts() if forecast.model == model]
        assert var[-1] > 0.8 * var[-31]
