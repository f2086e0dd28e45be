"""The VaR of books that are not linear, against plain simulations that share no code with it."""

import datetime as dt

import numpy as np
import pytest
from scipy.special import ndtr

from streamrisk.config.models import CopulaSpec
from streamrisk.engine.forecasting import forecast_horizon, forecast_next_day
from streamrisk.models.catalogue import build
from tests.models.samples import known_model, names
from tests.pricing.books import TODAY, book_from

DAYS = np.busday_offset(TODAY, np.arange(1, 11)).tolist()
LEVELS = [0.95, 0.99]


def normal_model(deviations, rho=0.0, **options):
    """Give a model whose moves are normal, with the same deviations on every day."""
    state = known_model(deviations, rho).dump()
    state["margins"]["parameters"] = np.array([[each**2, 0, 0, 0] for each in deviations])
    state["margins"]["estimated"][:] = True
    spec = CopulaSpec(innovations="normal", copula="gaussian", **options)
    model = build(spec, names(len(deviations)))
    model.load(state)
    return model


def black_scholes(sign, price, strike, percent, days):
    deviation = percent / 100 * np.sqrt(days / 365)
    d1 = np.log(price / strike) / deviation + deviation / 2
    return sign * (price * ndtr(sign * d1) - strike * ndtr(sign * (d1 - deviation)))


def option(right, days, volatility=30.0):
    terms = {"kind": "option", "underlying": "S0", "right": right, "strike": 100}
    return terms | {"expiry": TODAY + dt.timedelta(days), "volatility": volatility}


def var_and_es(losses, level):
    var = np.quantile(losses, level)
    return var, losses[losses >= var].mean()


@pytest.mark.parametrize("sampling", ["tail", "even"])
@pytest.mark.parametrize("volatility", [30.0, "S1"])
def test_a_short_straddle_has_no_delta_and_loses_in_both_tails(sampling, volatility):
    straddle = {right: option(right, 20, volatility) for right in ("call", "put")}
    price = 100 * np.exp(-(0.3**2) * 20 / 365 / 2)  # at which d₁ is zero
    book = book_from(straddle, {"S0": price, "S1": 30.0}, {"call": -1, "put": -1})
    assert book.sensitivities[0] == pytest.approx(0, abs=0.05)
    count = len(book.sensitivities)
    model = normal_model([0.02, 0.05][:count], -0.6, sampling=sampling)
    forecast = forecast_next_day(model, book.held_through(DAYS[:1]), LEVELS)

    z = np.random.default_rng(0).standard_normal((2, 1_000_000))
    prices = price * np.exp(0.02 * z[0])
    percents = 30 * np.exp(0.05 * (0.8 * z[1] - 0.6 * z[0])) if count == 2 else 30.0

    def worth(price, percent, days):
        return sum(black_scholes(sign, price, 100, percent, days) for sign in (1, -1))

    losses = worth(prices, percents, 19) - worth(price, 30.0, 20)
    for k, level in enumerate(LEVELS):
        assert (forecast.var[k], forecast.es[k]) == pytest.approx(
            var_and_es(losses, level), rel=0.015
        )


@pytest.mark.parametrize("days_left", [4, 5, 30])
def test_an_option_ages_and_expires_along_ten_days(days_left):
    """One that expires on the Saturday is settled at the Friday's close."""
    book = book_from({"P": option("put", days_left)}, {"S0": 100.0}, {"P": -1})
    forecast = forecast_horizon(normal_model([0.02]), book.held_through(DAYS), LEVELS, 10, 2**17)

    z = np.random.default_rng(0).standard_normal(1_000_000)
    if days_left == 30:
        later = black_scholes(-1, 100 * np.exp(0.02 * np.sqrt(10) * z), 100, 30, 30 - 14)
    else:
        later = np.maximum(100 - 100 * np.exp(0.02 * np.sqrt(4) * z), 0)
    losses = later - black_scholes(-1, 100, 100, 30, days_left)
    assert forecast.var == pytest.approx(np.quantile(losses, LEVELS), rel=0.02)


def test_shares_that_are_hedged_by_options_stay_hedged_along_a_path():
    both = {right: option(right, 30) for right in ("call", "put")}
    book = book_from(both, {"S0": 100.0}, {"S0": 1, "call": -1, "put": 1})
    forecast = forecast_horizon(normal_model([0.02]), book.held_through(DAYS), LEVELS, 10, 4096)
    assert forecast.es == pytest.approx([0, 0], abs=1e-9)


def test_a_future_has_no_risk_after_its_expiry():
    book = book_from({"S0": {"kind": "future", "expiry": DAYS[2]}}, {"S0": 100.0}, {"S0": 1})
    forecast = forecast_horizon(normal_model([0.02]), book.held_through(DAYS), [0.95], 10, 2**18)
    assert forecast.var[0] == pytest.approx(-100 * np.expm1(-1.645 * 0.02 * np.sqrt(3)), rel=0.02)


def test_a_coupon_and_a_redemption_are_no_loss_along_a_path():
    terms = {"kind": "bond", "curve": "USD", "coupon": 6.0, "matures": DAYS[4]}
    book = book_from({"B": terms}, {"S0": 5.0}, {"B": 100}, {"USD": {"pillars": {"S0": 1}}})
    forecast = forecast_horizon(normal_model([0.01]), book.held_through(DAYS), [0.99], 10, 4096)
    assert forecast.var[0] == pytest.approx(103 * np.expm1(-0.05 * 7 / 365))
