"""A store that an earlier release made is upgraded, keeps what it published, and carries on."""

import json

import pandas as pd
import pytest

from tests.releases import stores

CLOSE_COLUMNS = {
    "contributions": "as_of",
    "days": "date",
    "desk_pnl": "date",
    "exception_revisions": "date",
    "exceptions": "date",
    "fits": "as_of",
    "flags": "date",
    "forecast_revisions": "date",
    "forecasts": "date",
}
"""For each view of results, the column that names the close at which a row became final."""


@pytest.fixture(params=stores.VERSIONS)
def release(request, any_desk):
    """The desk has this release's store, which is not yet upgraded."""
    return stores.restore(any_desk, request.param)


def released_rows(desk, release):
    """The rows of every released view, in the released columns."""
    views = release.recorded["views"].items()
    return {view: stores.view_rows(desk, view, was["columns"]) for view, was in views}


def results_until(desk, release, day):
    """The same for the views of results, up to the close of a day."""
    views = release.recorded["views"]
    return {
        view: stores.view_rows(desk, view, views[view]["columns"], f"{column} <= '{day:%F}'")
        for view, column in CLOSE_COLUMNS.items()
    }


def assert_same_rows(found, expected):
    """A failure shows the first few rows that differ, since a view has thousands."""
    for view, rows in expected.items():
        lost = sorted(set(rows) - set(found[view]))
        gained = sorted(set(found[view]) - set(rows))
        assert not lost, f"{view} lost {len(lost)} rows, as {lost[:3]}, and gained {gained[:3]}"
        assert not gained, f"{view} gained {len(gained)} rows, as {gained[:3]}"
        assert len(found[view]) == len(rows), f"{view} repeats some rows"


def differences(found, released, path="status"):
    """Where JSON has lost or changed a released value. It may have new keys."""
    if isinstance(released, dict) and isinstance(found, dict):
        for key in released.keys() - {"stale"}:  # it depends on today's date
            if key in found:
                yield from differences(found[key], released[key], f"{path}.{key}")
            else:
                yield f"{path}.{key} is gone"
    elif isinstance(released, list) and isinstance(found, list) and len(found) == len(released):
        for index, pair in enumerate(zip(found, released, strict=True)):
            yield from differences(*pair, f"{path}[{index}]")
    elif found != released:
        yield f"{path} was {released!r} and is {found!r}"


def status(desk):
    return json.loads(desk.do("status", "--json").out)


def assert_status_is_as_released(desk, release):
    changed = sorted(differences(status(desk), release.recorded["status"]))
    assert not changed, "\n".join(changed[:20])


def assert_report_draws(desk, close):
    page = desk.do("report", "--out", "-").out
    assert page.rstrip().endswith("</html>")
    assert f"{close:%F}" in page
    for portfolio in desk.document["portfolios"]:
        assert f'"{portfolio}"' in page


def assert_all_have_closed(desk, day):
    for name, portfolio in status(desk)["portfolios"].items():
        assert (name, portfolio["as_of"], portfolio["problem"]) == (name, f"{day:%F}", None)
    assert desk.sql("SELECT * FROM flags WHERE kind = 'missing_forecast'") == []


def assert_stocks_agree(found, released):
    """Its prices are clean, so a later release must forecast what the earlier one would have."""
    keys = [key for key in released if key.startswith("stocks ")]
    assert keys
    for key in keys:
        assert found[key] == pytest.approx(released[key], rel=1e-6), key


def last_close(release):
    return pd.Timestamp(release.recorded["status"]["portfolios"]["stocks"]["as_of"])


def superseded_forecasts(desk):
    revisions = desk.export("forecasts", "--revisions")
    return revisions[revisions.superseded_in.notna()]


def test_every_view_keeps_its_columns_and_rows(any_desk, release):
    before = released_rows(any_desk, release)
    any_desk.do("db", "upgrade")

    columns, after = stores.view_columns(any_desk), released_rows(any_desk, release)
    assert_same_rows(after, before)
    for view, was in release.recorded["views"].items():
        assert columns[view][: len(was["columns"])] == was["columns"]
        assert (len(after[view]), stores.digest(after[view])) == (was["rows"], was["digest"]), view
    # The first release stored no standard errors. They are unknown, and not zero.
    if release.recorded["views"]["contributions"]["columns"][-1] == "es":
        counts = "SELECT count(var), count(var_error), count(es_error) FROM contributions"
        assert any_desk.sql(counts) == [(len(before["contributions"]), 0, 0)]
    assert "is already at" in any_desk.do("db", "upgrade").out


def test_status_and_report_answer_before_a_new_day_is_closed(any_desk, release):
    any_desk.do("db", "upgrade")
    assert_status_is_as_released(any_desk, release)
    assert "stocks" in any_desk.do("status").out
    assert_report_draws(any_desk, last_close(release))


def test_what_if_answers_from_every_saved_state(any_desk, release):
    any_desk.do("db", "upgrade")
    held = {"desk": "ACME", "fund": "FUND", "kinds": "TOKYO"}
    for name, portfolio in release.recorded["status"]["portfolios"].items():
        trade = "--amount", f"{held.get(name, 'SPX')}=50000"
        ran = any_desk.try_to("what-if", "--portfolio", name, *trade, "--json")
        if portfolio["models"][0]["returns_needed"]:
            assert "has no forecast yet" in ran.err
            continue
        assert ran.status == 0, ran.err
        published = {
            (model["model"], at["level"]): at["var"]
            for model in portfolio["models"]
            for at in model["levels"]
        }
        answers = json.loads(ran.out)["forecasts"]
        before = {(each["model"], each["level"]): each["var_before"] for each in answers}
        assert before.keys() == published.keys()
        for each in answers:
            assert 0 < each["var_before"] != each["var_after"] > 0, (name, each)
        if name == "stocks":
            assert before == pytest.approx(published, rel=1e-6)


def test_a_run_without_new_prices_opens_no_revision(any_desk, release):
    before = released_rows(any_desk, release)
    any_desk.do("db", "upgrade")
    assert "restated" not in any_desk.do("run", "--once").err
    assert_same_rows(released_rows(any_desk, release), before)
    assert_status_is_as_released(any_desk, release)


def test_new_days_close_and_a_correction_restates_from_a_released_state(any_desk, release):
    desk, later, correction = any_desk, release.later_prices, release.correction
    published = results_until(desk, release, last_close(release))
    desk.do("db", "upgrade")

    desk.load_and_run(later)
    assert_all_have_closed(desk, later.index[-1])
    assert_same_rows(results_until(desk, release, last_close(release)), published)
    forecasts = stores.forecasts_from(desk, later.index[0])
    assert forecasts.keys() == release.recorded["later_forecasts"].keys()
    assert_stocks_agree(forecasts, release.recorded["later_forecasts"])

    # The release saved a state of each portfolio within the week before the corrected day.
    corrected_day = correction.index[0]
    week_before = corrected_day - pd.Timedelta(days=7)
    untouched = results_until(desk, release, week_before)
    current, already_superseded = desk.export("forecasts"), superseded_forecasts(desk)

    desk.load_and_run(correction)
    assert_all_have_closed(desk, later.index[-1])
    assert_same_rows(results_until(desk, release, week_before), untouched)
    restated = stores.forecasts_from(desk, corrected_day)
    assert_stocks_agree(restated, release.recorded["restated_forecasts"])

    superseded = superseded_forecasts(desk)
    reason = f"late or changed prices: SPX from {corrected_day:%F}"
    withdrawn = superseded[superseded.superseded_because == reason]
    assert len(superseded) == len(already_superseded) + len(withdrawn)
    assert set(withdrawn.portfolio) == {"desk", "fund", "macro", "pair", "stocks"}
    # The figures that were withdrawn are kept exactly as they had been published.
    figures = ["portfolio", "model", "as_of", "level", "var", "es"]
    assert len(withdrawn[figures].merge(current[figures])) == len(withdrawn)
    assert_report_draws(desk, later.index[-1])


def test_a_refit_that_an_upgrade_calls_for_outlasts_a_repeated_day_and_a_restart(desk):
    release = stores.restore(desk)
    desk.do("db", "upgrade")
    stored = desk.sql(f"SELECT symbol, price FROM quotes WHERE date = '{last_close(release):%F}'")
    days = release.later_prices.iloc[:2]
    desk.load_and_run(pd.DataFrame(dict(stored) | {"WTI": None}, days.index[:1]))
    assert "repeated_day" in {flag["kind"] for flag in desk.status()["flags"]}
    desk.load_and_run(days.iloc[1:])
    assert desk.status()["models"][0]["fit_as_of"] == f"{days.index[1]:%F}"


def test_padding_that_a_release_had_scored_is_named_until_a_rebuild(desk):
    def kinds():
        return {flag["kind"] for flag in desk.status("stocks")["flags"]}

    release = stores.restore(desk)
    desk.document["portfolios"] = {"stocks": desk.document["portfolios"]["stocks"]}
    # The Saturdays join their Fridays' batch, so the store takes them as closed already.
    desk.sql(
        "INSERT INTO quotes (symbol, date, price, sent_ms, kafka_offset, kafka_partition, batch) "
        "SELECT symbol, date(date, '+1 day'), price, sent_ms, kafka_offset, kafka_partition, batch "
        "FROM quotes WHERE strftime('%w', date) = '5' AND date < '2007-12-01'"
    )
    desk.do("db", "upgrade")
    for day in range(2):
        assert "run `streamrisk rebuild`" in desk.load_and_run(release.later_prices[: day + 1]).out
        assert kinds() == {"padded_history"}
    desk.do("rebuild")
    assert kinds() == set()
