import pytest

from tests.desk import streamrisk


@pytest.mark.parametrize("command", ["load", "publish", "backtest", "fit", "init", "evaluate"])
def test_every_command_that_reads_files_takes_the_flags(command):
    shown = streamrisk(command, "--help").out
    assert all(flag in shown for flag in ("--date-order", "--decimal", "--encoding", "--sheet"))
    assert ("--symbol" in shown) == (command != "evaluate")


def test_flags_settle_a_file_and_the_settings_spell_its_symbol(desk):
    path = desk.folder / "spx.csv"
    path.write_text("Date;Open;Close\n03/04/2020;2,500;2,488\n")
    refused = desk.try_to("load", path)
    assert refused.status == 2
    assert "--date-order dmy" in refused.err
    ran = desk.do("load", path, "--date-order", "dmy", "--decimal", "point")
    assert "spx on 2020-04-03; one symbol, by close" in ran.err
    assert "Took spx for SPX" in ran.err
    assert desk.do("export", "prices").out == "date,symbol,price\n2020-04-03,SPX,2488.0\n"
