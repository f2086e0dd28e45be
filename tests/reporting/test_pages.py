"""The report and the live page, in headless Chromium."""

import pytest
from playwright.sync_api import expect, sync_playwright

from streamrisk.backtesting.catalogue import TESTS
from streamrisk.reporting import page as pages
from tests import firms
from tests.desk import to_frame
from tests.servers.fixtures import tool

expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    chromium = tool("chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=["--disable-quic"])


@pytest.fixture
def page(browser):
    """It fails the test on any error or dialog, or on a request that leaves this machine."""
    page, trouble = browser.new_page(), []
    page.on("pageerror", trouble.append)
    page.on("dialog", trouble.append)
    local = ("file:", "data:", "blob:", "http://127.0.0.1:")
    page.on("request", lambda request: request.url.startswith(local) or trouble.append(request))
    yield page
    page.close()
    assert trouble == []


def drawn(page):
    expect(page.locator("#view")).to_have_attribute("aria-busy", "false")


def trace(page, chart, name):
    return page.locator(f"[data-chart={chart}]").evaluate(
        "(chart, name) => chart.data.find((trace) => trace.name === name).y", name
    )


def test_the_report_shows_what_is_held(desk, prices, page):
    desk.document["portfolios"]["macro"] = {"quantities": {"SPX": 10, "WTI": -2000}}
    desk.backtest(prices)
    page.goto((desk.folder / "out/report.html").as_uri())
    spx, wti = 10 * prices.SPX.iloc[-1], 2000 * prices.WTI.iloc[-1]
    worth = f"2 positions, worth {spx + wti:,.0f} gross and {spx - wti:,.0f} net."
    expect(page.locator("#holdings")).to_contain_text(worth)
    cells = [
        "WTI",
        "-2,000",
        f"{prices.WTI.iloc[-1]:g}",
        f"{-wti:,.0f}",
        f"{-wti / (spx + wti):.1%}",
    ]
    expect(page.locator("#holdings tbody tr").first.locator("th, td")).to_have_text(cells)


def test_the_report_opens_on_the_answer_and_agrees_with_the_files(desk, prices, page):
    prices.iloc[-1] *= 0.85
    forecasts = desk.backtest(prices)
    page.goto((desk.folder / "out/report.html").as_uri())
    drawn(page)
    tomorrow = forecasts.query("model == 'default' and level == 0.99").iloc[-1]
    for text in (f"{tomorrow['var']:,.0f}", f"{tomorrow.es:,.0f}", "Exception on 2002-01-15"):
        expect(page.locator("#view").get_by_text(text).first).to_be_in_viewport()
    expect(page.locator(".tiles .pill")).to_have_text("Green")  # 2 exceptions in 139 days
    expect(page.locator(".js-plotly-plot")).to_have_count(6)

    for (model, level), rows in forecasts.dropna().groupby(["model", "level"]):
        page.get_by_role("button", name=model, exact=True).click()
        page.get_by_role("button", name=f"{level * 100:g}%", exact=True).click()
        drawn(page)
        breaches = rows[rows.exception == 1]
        assert trace(page, "pnl", "−VaR") == pytest.approx(-rows["var"].to_numpy(), abs=0.5)
        assert trace(page, "pnl", "Exception") == pytest.approx(breaches.pnl.to_numpy(), abs=0.5)
        assert trace(page, "count", "Exceptions") == rows.exception.cumsum().tolist()
        assert sum(trace(page, "pit", "Days")) == len(rows)
        expect(page.locator(".exceptions:visible tbody th")).to_have_text(list(breaches.date[::-1]))
        expect(page.locator(".tests:visible")).to_contain_text(f"{len(breaches)} exception")
        expect(page.locator(".tests:visible .test")).to_have_count(len(TESTS))
        expect(page.locator(".horizon:visible tbody tr")).to_have_count(3)
        names = page.locator("[data-chart=correlation]").evaluate("c => c.data.map(t => t.name)")
        assert names == ["Correlation", "Tail dependence"][: 1 + (model != "historical")]
        expect(page.locator(".contributions:visible tbody tr")).to_have_count(3)
    assert not {"nan", "None", "undefined"} & set(page.inner_text("main").split())


def test_the_store_gives_the_same_report_and_shows_what_was_withdrawn(any_desk, prices, page):
    def sections(path):
        page.goto(path.as_uri())
        drawn(page)
        return page.locator("#view section").all_inner_texts(), page.inner_text("#chart-data")

    desk, wrong = any_desk, prices.copy()
    wrong.iloc[170, 0] *= 0.5
    desk.load_and_run(wrong)
    desk.load_and_run(prices)
    desk.backtest(prices)
    desk.do("report", "--out", desk.folder / "stored")
    offline, offline_charts = sections(desk.folder / "out/report.html")
    (*stored, restatements), stored_charts = sections(desk.folder / "stored/report.html")
    assert (stored, stored_charts) == (offline, offline_charts)
    assert "late or changed prices: SPX" in restatements
    expect(page.locator(".withdrawn")).to_contain_text(str(prices.index[170].date()))


@pytest.mark.parametrize("live", [False, True])
def test_names_stay_text_and_every_portfolio_opens(desk, prices, page, live):
    hostile = "</script><img src=x onerror=alert(1)>"
    prices.columns = [hostile, "=1+1", "a&b"]
    desk.document["models"] = {"<i>": {"preset": "historical", "min_history": 60}}
    names = ["<script>", "=1+1", hostile, "a b&model=#%'\""]
    book = {"weights": dict.fromkeys(prices, 1), "models": ["<i>"]}
    desk.document["portfolios"] = dict.fromkeys(names, book)
    desk.load_and_run(prices)
    desk.do("report", "--out", desk.folder / "r.html")
    page.goto(desk.daemon().url if live else (desk.folder / "r.html").as_uri())
    for name in [*names, sorted(names)[0]]:
        page.get_by_role("link", name=name, exact=True).click()
        expect(page.locator("h1")).to_have_text(name)
        drawn(page)
        assert set(page.locator(".contributions:visible tbody th").all_inner_texts()) == set(prices)
        expect(page.locator(".js-plotly-plot")).to_have_count(6)
    expect(page.locator("img")).to_have_count(0)


def test_many_portfolios_share_a_budget_and_the_gravest_comes_first(
    desk, real_prices, page, monkeypatch
):
    monkeypatch.setattr(pages, "CHARTED_DAYS", 3000)
    prices = to_frame(real_prices).iloc[:360].copy()
    prices.iloc[-1, 2] *= 0.5
    book = {"models": ["historical"], "levels": [0.99]}
    desk.document["portfolios"] = {f"p{n:02}": book | {"weights": {"SPX": n}} for n in range(1, 12)}
    desk.document["portfolios"]["zz"] = book | {"weights": {"WTI": 1}}
    desk.backtest(prices)
    page.goto((desk.folder / "out/report.html").as_uri())
    drawn(page)
    expect(page.locator("h1")).to_have_text("zz")
    expect(page.locator("[data-chart=correlation]")).to_have_text(
        "There is no pair of instruments."
    )
    assert len(trace(page, "pnl", "−VaR")) == 250
    expect(page.get_by_text("Charts show the last 250 days")).to_be_visible()
    page.fill("#filter", "p1")
    expect(page.locator("#desk tbody tr:visible")).to_have_count(2)


def test_the_live_page_follows_the_store_and_says_when_it_cannot(desk, prices, page):
    daemon = desk.daemon()
    daemon.until(lambda: daemon.get("/readyz")[0] == 200)
    page.clock.install()
    page.goto(daemon.url)
    expect(page.locator("#view")).to_contain_text("waiting for a price")
    for days, text in [
        (30, "No forecast until 31 more days"),
        (61, "Where tomorrow's"),
        (200, "League"),
    ]:
        desk.do("load", desk.file(prices.iloc[:days]))
        daemon.until_closed(prices.index[days - 1])
        page.clock.fast_forward(11_000)
        expect(page.locator("#view")).to_contain_text(text)
        drawn(page)
    daemon.stop()
    page.clock.fast_forward(11_000)
    expect(page.get_by_role("alert")).to_contain_text("may be out of date")


def test_the_breakdown_lines_up_fits_a_phone_and_opens_a_child(desk, page):
    child = "a b&model=#%<i>"
    books = {child: {"quantities": {"A": 1e9}}, "banks": {"quantities": {"B": 1e8}}}
    desk.document |= firms.document("ewma", firm={"children": list(books)}, **books)
    desk.backtest(firms.market(61))  # one forecast, and so no charts to wait for
    page.goto(f"{(desk.folder / 'out/report.html').as_uri()}#portfolio=firm&level=95%25")
    drawn(page)
    figures = page.locator(".breakdown:visible td")
    expect(figures).to_have_count(2 * 3 * 5)  # two parts and a total, by child and by sector
    edges = "cells => cells.map(cell => cell.getBoundingClientRect().right)"
    assert len(set(figures.evaluate_all(edges))) == 5
    page.set_viewport_size({"width": 390, "height": 800})
    assert max(figures.evaluate_all(edges)) < 390
    assert figures.evaluate_all("cells => cells.every(c => c.scrollWidth <= c.clientWidth)")

    page.locator("#breakdown").get_by_role("link", name=child).click()
    expect(page.locator("h1")).to_have_text(child)
    expect(page.locator("h1")).to_be_in_viewport()
    expect(page.get_by_role("button", name="95%")).to_have_attribute("aria-pressed", "true")
    page.go_back()
    expect(page.locator("h1")).to_have_text("firm")
