import datetime as dt

import pytest

from streamrisk.config import secrets
from streamrisk.config.loading import load_settings
from streamrisk.config.models import PRESETS
from streamrisk.errors import InputError

PORTFOLIO = "[portfolios.Macro-1]\nweights = { SPX = 0.6, US_10Y = 0.4 }\n"
THREE = "[portfolios.a]\nweights = { A = 1, B = 1, C = 1 }\n"


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "s.toml").write_text(text)
        return load_settings(tmp_path / "s.toml")

    return load


def test_only_a_portfolio_is_required(load, tmp_path):
    settings = load(PORTFOLIO)
    assert settings.store.url == f"sqlite:///{tmp_path}/streamrisk.db"
    assert settings.kafka is None
    assert settings.http.address == ("127.0.0.1", 9464)
    assert settings.portfolios["Macro-1"].models == ("default", "uncalibrated", "historical")
    assert settings.portfolios["Macro-1"].levels == (0.95, 0.975, 0.99)


def test_every_section(load, tmp_path):
    settings = load(
        PORTFOLIO
        + """models = ["daily-refit", "ewma"]
        levels = [0.99, 0.95]
        [kafka]
        [kafka.client]
        ssl_cafile = "ca.pem"
        [close]
        time = "9:05"
        timezone = "Asia/Tokyo"
        [instruments.US_10Y]
        kind = "yield"
        maturity = 10
        [models.daily-refit]
        preset = "dcc-copula-t"
        window = "expanding"
        refit_every = 1
        """
    )
    changed = {"window": "expanding", "refit_every": 1}
    assert settings.model("daily-refit") == PRESETS["dcc-copula-t"].model_copy(update=changed)
    assert settings.model("ewma") == PRESETS["ewma"]
    assert settings.portfolios["Macro-1"].levels == (0.95, 0.99)
    assert settings.close.time == dt.time(9, 5)
    assert settings.kafka.client["ssl_cafile"] == str(tmp_path / "ca.pem")
    assert settings.positive_series() == {"SPX"}


def test_the_environment_overrides_any_value(load, monkeypatch):
    monkeypatch.setenv("STREAMRISK_STORE__URL", "postgresql://u@127.0.0.1/db")
    monkeypatch.setenv("STREAMRISK_KAFKA__TOPIC", "123")
    monkeypatch.setenv("STREAMRISK_PORTFOLIOS__MACRO_1__WEIGHTS__SPX", "0.1")
    monkeypatch.setenv("STREAMRISK_PORTFOLIOS__MACRO_1__LEVELS", "[0.9]")
    monkeypatch.setenv("STREAMRISK_MODELS__DEFAULT__WINDOW", "500")
    settings = load(PORTFOLIO)
    assert settings.store.url == "postgresql://u@127.0.0.1/db"
    assert settings.kafka.topic == "123"
    assert settings.portfolios["Macro-1"].weights == {"SPX": 0.1, "US_10Y": 0.4}
    assert settings.portfolios["Macro-1"].levels == (0.9,)
    assert settings.model("default").window == 500


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "there is no portfolio"),
        ("[portfolio.a]", "unknown key 'portfolio'; did you mean 'portfolios'?"),
        ("[portfolios.a]\nvalue = 9\nquantities = { A = 1 }", "value has no effect on quantities"),
        ("[portfolios.a]\nweights = { A = 0 }", "weight is not zero"),
        ("[portfolios.a]\nweights = { A = nan }", "portfolios.a.weights.A: should be a finite"),
        ("[portfolios.a]\nweights = { A = true }", "should be a number"),
        ("[portfolios.a]\nweights = { RBS.L = 1 }", 'needs quotes: "RBS.L"'),
        (PORTFOLIO + "level = [0.99]", "Macro-1: unknown key 'level'; did you mean 'levels'?"),
        (PORTFOLIO + "levels = [0.01]", "such as 0.99; got 0.01"),
        (PORTFOLIO + "levels = 0.99", "should be a list"),
        (PORTFOLIO + "value = -1", "value: should be greater than 0"),
        (PORTFOLIO + 'models = ["ewm"]', "unknown model 'ewm'; did you mean 'ewma'?"),
        (PORTFOLIO + "[models.x]\nwindow = 500", "models.x: needs a preset"),
        (PORTFOLIO + "[models.default]\nwindo = 5", "did you mean 'window'?"),
        (PORTFOLIO + '[models.default]\nwindow = "all"', "or should be 'expanding'"),
        (PORTFOLIO + '[models.ewma]\ncopula = "t"', "copula does not apply to the preset 'ewma'"),
        (PORTFOLIO + "levels = [0.999]\n[models.default]\nscenarios = 1000", "too few beyond"),
        (PORTFOLIO + '[close]\ntimezone = "America/NewYork"', "did you mean 'America/New_York'?"),
        (PORTFOLIO + '[close]\ntime = "25:00"', "close.time: should be a time of day"),
        (PORTFOLIO + '[http]\nlisten = "9464"', "http.listen: should be a host and a port"),
        (PORTFOLIO + '[instruments.US_10Y]\nkind = "yield"', "needs its maturity"),
        (PORTFOLIO + "[instruments.us-10y]", "did you mean 'US_10Y'?"),
        (
            THREE + 'models = ["tv-sjc"]',
            "joins two series, and there are 3 instruments; for any number, use dcc-copula-t",
        ),
        (PORTFOLIO + '[models.default]\ncopula = "frank"', "set dynamics to static"),
        (PORTFOLIO + '[models.default]\nfactors = { stocks = ["X"] }', "must hold one fund"),
        (PORTFOLIO + "value = ", "is not valid TOML"),
    ],
)
def test_errors_name_the_place_and_the_cause(load, text, message):
    with pytest.raises(InputError, match=r"s\.toml: ") as raised:
        load(text)
    assert message in str(raised.value)


def test_secrets_are_kept_out_of_text(load, monkeypatch):
    monkeypatch.setattr(secrets, "_secrets", set())
    settings = load(
        PORTFOLIO + '[store]\nurl = "postgresql://u:p%40ss-1@127.0.0.1/db"\n'
        '[kafka.client]\nsasl_plain_password = "hunter2"'
    )
    secrets.remember_secrets(settings)
    assert secrets.redact("p@ss-1, p%40ss-1 and 'hunter2'") == "***, *** and '***'"
    assert "hunter2" not in repr(settings)
    assert "ss-1" not in repr(settings)
