"""The alert rules: their own tests, their runbooks, and their agreement with the report."""

import re
from pathlib import Path

import pytest

from streamrisk.backtesting.e_process import THRESHOLD
from streamrisk.reporting import attention, runbook, severity
from tests.deploy.files import ALERTS, ROOT, read_yaml, run

OF_THE_SERVERS = {"BrokerUnreachable", "StoreUnreachable", "MonitorDown"}
"""No report can be made of these."""


def test_the_rules_pass_their_tests(promtool):
    assert "SUCCESS" in run(promtool, "test", "rules", Path(__file__).with_name("rules_test.yml"))


@pytest.mark.parametrize("name", ALERTS)
def test_an_alert_is_tested_both_ways_and_has_a_runbook(name):
    tests = read_yaml("tests/deploy/rules_test.yml")["tests"]
    checks = [check for test in tests for check in test.get("promql_expr_test", ())]
    outcomes = {each["exp_samples"][0]["value"] for each in checks if f'"{name}"' in each["expr"]}
    assert outcomes == {0, 1}
    annotations = ALERTS[name]["annotations"]
    assert annotations["runbook_url"].endswith(f"}}}}/runbook#{name.lower()}")
    assert ("portfolio_url" in annotations) == ("$labels.portfolio" in annotations["summary"])
    steps = runbook.page().partition(f'<h3 id="{name.lower()}">')[2].partition("<h")[0]
    assert steps.count("<li>") >= 2


def test_every_link_in_the_runbook_leads_somewhere():
    page = runbook.page()
    anchors = {f"#{name}" for name in re.findall(r' id="([^"]+)"', page)}
    assert "#redzone" in set(re.findall(r'<a href="([^"]+)"', page)) <= anchors | {"./"}


def test_alerts_and_the_report_give_a_finding_the_same_severity():
    of_rules = {name: rule["labels"]["severity"] for name, rule in ALERTS.items()}
    assert severity.OF_ALERTS.items() <= of_rules.items()
    others = {name: of_rules[name] for name in of_rules.keys() - severity.OF_ALERTS.keys()}
    assert {name for name in others if others[name] != "warning"} == OF_THE_SERVERS
    finders = ("attention", "analysis_findings")
    source = "".join((ROOT / f"streamrisk/reporting/{name}.py").read_text() for name in finders)
    assert [name for name in severity.OF_ALERTS if f'"{name}"' not in source] == []


def test_alerts_and_the_report_draw_their_lines_in_the_same_places():
    assert f">= {THRESHOLD:g}" in ALERTS["TooManyExceptions"]["expr"]
    assert f">= {THRESHOLD:g}" in ALERTS["EsUnderstated"]["expr"]
    assert f"<= {attention.CLUSTERED_P_VALUE}" in ALERTS["ExceptionsClustering"]["expr"]
    assert f"({attention.DRIFTED_FACTOR})" in ALERTS["CalibrationDrifting"]["expr"]
