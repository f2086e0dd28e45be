"""The studies are a documented command. Nothing here is timed."""

import sys

import pytest

from benchmarks import studies
from benchmarks.timing import Comparison
from tests.desk import to_frame


@pytest.mark.parametrize("name", studies.STUDIES)
def test_a_study_scores_all_its_models_on_the_same_days(
    name, desk, real_prices, monkeypatch, capsys
):
    file = desk.file(to_frame(real_prices).dropna().iloc[:300])
    factors = ["--factors", "stocks=NASDAQ", "--factors", "oil=WTI"]
    command = ["studies", name, str(file), "--hold", "SPX,WTI", "--days", "5", *factors]
    monkeypatch.setattr(sys, "argv", command)
    monkeypatch.chdir(desk.folder)
    studies.main()
    printed = capsys.readouterr().out
    assert "5 forecasts" in printed
    assert all(f"| `{model}` |" in printed for model in studies.STUDIES[name].models)


def test_a_missed_target_says_so():
    assert Comparison("x", 1, "peer", 9, at_least=10).cells()[3:] == [
        "9× less",
        "10× less: **missed**",
    ]
    assert Comparison("x", 3, "peer", 1, at_most=4).cells()[-1] == "at most 4: met"
