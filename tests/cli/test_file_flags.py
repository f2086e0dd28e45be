import pytest

from tests.desk import streamrisk


@pytest.mark.parametrize("command", ["load", "publish", "backtest", "fit", "init", "evaluate"])
def test_every_command_that_reads_files_takes_the_flags(command):
    shown = streamrisk(command, "--help").out
    assert all(flag in shown for flag in ("--date-order", "--decimal", "--encoding", "--sheet"))
    assert all(flag in shown for flag in ("--column", "--where", "--returns"))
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


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--column", "symbol=1", "--column", "quantity=2"], None),
        (["--column", "positions:symbol=1", "--column", "positions:quantity=2"], None),
        (["--column", "symbol=1"], "write --column prices:symbol=1 or --column positions:symbol=1"),
        (["--column", "quantiy=2"], "no role 'quantiy'; did you mean 'quantity'?"),
        (["--column", "quantity"], "should be a role and a header"),
        (["--column", "quantity=2", "--where", "Desk=A"], "no file has a column 'Desk'"),
        (["--where", "pnl:Desk=A"], "the command reads no file of pnl"),
    ],
)
def test_a_flag_reaches_the_file_that_it_is_meant_for(desk, prices, flags, message):
    (desk.folder / "h.csv").write_text("SPX,5\nWTI,7\n")
    ran = desk.try_to("load", desk.file(prices), "--positions", desk.folder / "h.csv", *flags)
    if message:
        assert (ran.status, len(desk.export("prices"))) == (2, 0)
        assert message in ran.err
    else:
        assert '"quantities": {"SPX": 5.0, "WTI": 7.0}' in desk.sql("SELECT * FROM positions")[0][2]
