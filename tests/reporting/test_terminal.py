def test_a_run_of_very_many_portfolios_prints_a_line_and_the_warnings_of_each(
    desk, prices, monkeypatch
):
    monkeypatch.setattr("streamrisk.reporting.terminal.MOST_PORTFOLIOS_IN_TABLES", 0)
    desk.portfolio["models"] = ["historical"]
    title, *findings = desk.load_and_run(prices.iloc[:70]).out.splitlines()
    at = desk.status()["models"][0]["levels"][-1]
    assert title.endswith(f"VaR {at['var']:,.0f} and ES {at['es']:,.0f} at 99%")
    assert findings[0].startswith("critical: Stale")
    assert all(line.startswith(("critical: ", "warning: ")) for line in findings)
