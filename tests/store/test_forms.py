"""What is stored has a form of its own, and outlives ordinary changes to the code."""

import json
from pathlib import Path
from typing import get_args, get_type_hints

import pytest
from typing_extensions import is_typeddict

from streamrisk import saved_state
from streamrisk.backtesting.catalogue import TESTS
from streamrisk.config.models import PRESETS
from streamrisk.release import VERSION
from streamrisk.store.forms import options, status_form
from streamrisk.store.packing import pack, unpack
from tests.releases.stores import restore

FORMS = Path(__file__).with_name("forms.json")


def keys_of(form, found):
    """The keys of a form and of all the forms within it, by the form's name."""
    if is_typeddict(form):
        found[form.__name__] = sorted(hints := get_type_hints(form))
        for inner in hints.values():
            keys_of(inner, found)
    for inner in get_args(form):
        keys_of(inner, found)
    return found


@pytest.mark.parametrize(
    ("name", "form", "number"),
    [
        ("state", saved_state.SavedEngine, saved_state.FORMAT),
        ("status", status_form.SavedStatus, status_form.FORMAT),
        ("options", options.StoredOptions, options.FORMAT),
    ],
)
def test_a_form_changes_only_with_its_format_number(name, form, number):
    recorded = json.loads(FORMS.read_text())
    advice = f"raise FORMAT, add an upgrade step, and add the new keys to {FORMS.name}"
    assert keys_of(form, {}) == recorded.get(f"{name} {number}"), advice


def test_a_state_with_a_renamed_key_is_called_damaged(desk, prices):
    desk.load_and_run(prices.iloc[:150])
    state = b""
    for as_of, packed in desk.sql("SELECT as_of, state FROM states ORDER BY as_of"):
        state = unpack(packed, earlier=state)
        renamed = pack(state.replace(b'"before_actual"', b'"before"'), earlier=None)
        desk.sql(
            "UPDATE states SET state = :state WHERE as_of = :as_of", state=renamed, as_of=as_of
        )
    desk.do("load", desk.file(prices))
    assert "its saved state is damaged" in desk.try_to("run", "--once").err


def test_a_new_backtest_is_shown_as_not_run_until_the_next_close(desk, prices, monkeypatch):
    def verdict():
        return desk.status()["models"][0]["levels"][0]["windows"]["all"]["tests"]["new"]["verdict"]

    desk.load_and_run(prices.iloc[:-1])
    monkeypatch.setitem(TESTS, "new", TESTS["binomial"])
    assert "came with a later release" in desk.do("report", "--out", "-").out
    assert verdict() == "undefined"
    desk.load_and_run(prices)
    assert verdict() != "undefined"


def test_a_portfolio_keeps_its_preset_until_it_is_rebuilt(any_desk, prices, monkeypatch):
    desk = any_desk
    desk.portfolio["models"] = ["mine", "historical"]
    desk.document["models"]["mine"] = {"preset": "ewma", "min_history": 60}
    desk.load_and_run(prices.iloc[:150])
    as_made = desk.backtest(prices)

    monkeypatch.setitem(PRESETS, "ewma", PRESETS["ewma"].model_copy(update={"decay": 0.8}))
    moved = {"model": "mine", "preset": "ewma", "changes": "decay from 0.94 to 0.8"}
    assert desk.status()["moved_presets"] == [moved]
    desk.document["portfolios"]["new"] = dict(desk.portfolio)
    assert "The preset ewma has moved on" in desk.load_and_run(prices).out
    stored = dict(list(desk.export("forecasts").groupby("portfolio")["var"]))
    assert stored["macro"].tolist() == as_made["var"].tolist() != stored["new"].tolist()
    assert desk.status("new")["moved_presets"] == []

    desk.document["models"]["mine"]["min_history"] = 70
    assert "(min_history from 60 to 70)" in desk.try_to("run", "--once").err
    desk.do("rebuild")
    desk.assert_store_equals_backtest(prices)


def test_a_released_store_keeps_its_presets_and_the_version_of_each_forecast(desk, monkeypatch):
    release = restore(desk)
    moved_on = PRESETS["historical"].model_copy(update={"window": 100})
    monkeypatch.setitem(PRESETS, "historical", moved_on)
    desk.do("db", "upgrade")
    moved = ["default", "uncalibrated", "historical"]
    assert [each["model"] for each in desk.status()["moved_presets"]] == moved
    desk.load_and_run(release.later_prices.iloc[:2])
    of_default, _, of_historical = (each["changes"] for each in desk.status()["moved_presets"])
    assert "estimator from composite to pairwise" in of_default.replace("'", "")
    assert of_historical == "window from 250 to 100"
    forecasts = desk.export("forecasts")
    is_later = forecasts.as_of >= f"{release.later_prices.index[0]:%F}"
    assert set(zip(is_later, forecasts.version, strict=True)) == {(False, "0.1.0"), (True, VERSION)}
