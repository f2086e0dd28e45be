"""Tables of prices that no list of names would cover."""

import datetime as dt
import io
import re
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from streamrisk.cli.file_flags import FileFlags
from streamrisk.config.files import FilesSettings
from streamrisk.errors import InputError
from streamrisk.feeds.files import Hints, read_prices
from tests.desk import to_frame
from tests.markets import bars, days, walks

FIRST, SECOND, THIRD = (dt.date(2020, 1, day) for day in (13, 14, 15))


@pytest.fixture
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def table(content, **flags):
        Path("X.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        hints = FileFlags(**flags).for_files({"prices": 1}, FilesSettings())["prices"]
        return read_prices([Path("X.csv")], hints)

    return table


@pytest.fixture
def read(table):
    return lambda content, **flags: sorted(table(content, **flags).quotes())


@pytest.mark.parametrize("order", ["OHLCV", "CHLOV", "COHLV", "VCOLH", "HLC"])
@pytest.mark.parametrize("header", [True, False])
def test_the_close_is_found_in_any_language_and_order(table, order, header):
    frame = bars(120)
    shuffled = frame[[next(name for name in frame if name[0] == letter) for letter in order]]
    shuffled.columns = ["αα", "ββ", "γγ", "δδ", "εε"][: len(order)]
    found = to_frame(table(shuffled.iloc[::-1].to_csv(header=header)))
    assert (list(found), found.X.tolist()) == (["X"], frame.Close.tolist())


def test_an_adjusted_close_is_preferred_though_it_leaves_the_range(table):
    frame = bars(120)
    frame["Adjusted"] = (frame.Close * ([0.97] * 60 + [1] * 60)).round(4)
    found = table(frame.set_axis(list("uvwxyz"), axis=1).to_csv())
    assert found.prices[:, 0].tolist() == frame.Adjusted.tolist()


def test_a_market_value_is_not_the_adjusted_close(table):
    frame = bars(120).assign(Value=lambda bar: bar.Close * ([1e6] * 60 + [1.1e6] * 60))
    found = table(frame.set_axis(list("uvwxyz"), axis=1).to_csv())
    assert found.prices[:, 0].tolist() == frame.Close.tolist()


def test_raw_and_adjusted_bars_side_by_side(table):
    raw = bars(120)
    adjusted = raw.drop(columns="Volume").mul([0.97] * 60 + [1] * 60, axis=0).round(4)
    for parts in ((raw, adjusted), (adjusted, raw)):
        found = table(pd.concat(parts, axis=1).set_axis(list("rstuvwxyz"), axis=1).to_csv())
        assert found.prices[:, 0].tolist() == adjusted.Close.tolist()


@pytest.mark.parametrize("noise", [0, 1e-4, 2e-3])
def test_funds_that_track_one_index_are_not_one_instruments_bars(table, noise):
    errors = np.random.default_rng(0).lognormal(0, noise, (300, 4))
    funds = walks(300, A=400).to_numpy() * [1, 1.01, 1.02, 1.03] * errors
    assert table(pd.DataFrame(funds, days(300), list("ABCD")).to_csv()).symbols == tuple("ABCD")


def test_bars_that_are_grouped_by_field_are_not_held_as_instruments(table):
    stocks = {f"S{n}": bars(120, n).drop(columns="Volume") * (n + 1) for n in range(8)}
    frame = pd.concat(stocks, axis=1).swaplevel(axis=1).sort_index(axis=1)
    content = frame.set_axis([f"{field[0]}_{symbol}" for field, symbol in frame], axis=1).to_csv()
    with pytest.raises(InputError, match=r"--column price=C_S\d, and one more"):
        table(content)
    assert len(table(content, column=["price=*"]).symbols) == 32


def test_a_long_table_of_bars_in_another_language(table):
    both = pd.concat({"A": bars(90, 1), "B": bars(90, 2)}, names=["ticker"])
    found = to_frame(table(both.set_axis(list("vwxyz"), axis=1).to_csv()))
    assert found.B.tolist() == bars(90, 2).Close.tolist()
    unknown = both.rename_axis(["titolo", "date"]).set_axis(list("vwxyz"), axis=1).to_csv()
    with pytest.raises(InputError, match="keep both with --column symbol=titolo"):
        table(unknown)
    assert to_frame(table(unknown, column=["symbol=titolo"])).equals(found)


def test_another_instrument_beside_the_bars_is_not_dropped(table):
    content = bars(120).set_axis(list("vwxyz"), axis=1).join(walks(120, OIL=60)).to_csv()
    with pytest.raises(InputError, match="--column price=y, and one more --column price for each"):
        table(content)
    assert table(content, column=["price=y", "price=OIL"]).symbols == ("y", "OIL")


@pytest.mark.parametrize(
    "content",
    [
        "A,,,B,\nDate,PX_LAST,,Date,PX_LAST\n2020-01-13,1,,2020-01-14,3\n2020-01-15,2,,,\n",
        ",A,,B\nDate,PX_MID,Date,PX_MID\n2020-01-13,1,2020-01-14,3\n2020-01-15,2,#N/A N/A,#N/A\n",
        "A,USD,,B,EUR\n,Last Price,,,Mid Price\nDates,PX_LAST,,Dates,PX_MID\n"
        "2020-01-13,1,,2020-01-14,3\n2020-01-15,2,,,\n",
        "A,PX_LAST,,B,PX_LAST\n2020-01-13,1,,2020-01-14,3\n2020-01-15,2,,,\n",
        "Date,A,,B\n2020-01-13,1,2020-01-14,3\n2020-01-15,2,,\n",
        "A,,,B,\n2020-01-13,1,,2020-01-14,3\n2020-01-15,2,,,\n",
        "Date,A,Date.1,B\n2020-01-13,1,,\n2020-01-15,2,2020-01-14,3\n",
        "A,,,B,,,C,\nDate,PX_LAST,,Date,PX_LAST,,Date,PX_LAST\n"
        "43843,1,,43844,3,,#N/A N/A,\n43845,2\n",
        "Security,A,,,Security,B,\nStart Date,2020-01-01,,,Start Date,2020-01-01,\n"
        "Date,PX_VOLUME,PX_LAST,,Date,PX_VOLUME,PX_LAST\n"
        "2020-01-13,9,1,,2020-01-14,9,3\n2020-01-15,9,2,,,,\n",
    ],
)
def test_blocks_side_by_side_keep_their_own_dates(read, content):
    assert read(content) == [("A", FIRST, 1), ("A", THIRD, 2), ("B", SECOND, 3)]


def test_blocks_whose_dates_are_bare_serial_numbers(read):
    rows = "".join(f"{43843 + n},{40000 + 7 * n},,{43844 + n},3\n" for n in range(12))
    found = read(f"A,,,B,\n{rows}")
    assert (len(found), found[0], found[12]) == (24, ("A", FIRST, 40000), ("B", SECOND, 3))


def test_blocks_need_their_symbols(read):
    with pytest.raises(InputError, match="does not say whose prices"):
        read("Date,PX_LAST,,Date,PX_LAST\n2020-01-13,1,,2020-01-14,3\n")


@pytest.mark.parametrize(
    ("content", "flags"),
    [
        ("Wann,Was,Geld,Brief\n2020-01-13,A,1,9\n2020-01-13,B,3,9\n", "symbol=was price=Geld"),
        ("A,9,20200113,1\nB,9,20200113,3\n", "symbol=1 date=3 price=4"),
        ("date,settled,A,B\n2020-01-09,2020-01-13,1,3\n", "date=settled ignore=date"),
        ("date,A,Volume,B\n2020-01-13,1,900,3\n", "ignore=Volume"),
        (
            "Price,Open,Open,Close,Close\nTicker,A,B,A,B\nDate,,,,\n2020-01-13,1,3,9,9\n",
            "price=Open",
        ),
        (",A,B\nDates,TOT_RETURN,TOT_RETURN\n2020-01-13,1,3\n", ""),
        ("ts_code,trade_date,close\nA,20200113,1\nB,20200113,3\n", ""),
        ("PERMNO,date,TICKER,PRC,VOL\n1,20200113,A,1,9\n2,20200113,B,-3,0\n2,20200114,B,0,0\n", ""),
    ],
)
def test_columns_by_header_or_number(read, content, flags):
    assert read(content, column=flags.split()) == [("A", FIRST, 1), ("B", FIRST, 3)]


def test_a_wide_table_of_unix_times_needs_no_dates_before_its_calendars(tmp_path):
    (tmp_path / "p.csv").write_text("date,A,B,C\n1578949200,1,2,3\n")
    found = read_prices([tmp_path / "p.csv"], Hints(calendars=dict.fromkeys("ABC", "XNYS")))
    assert found.dates.tolist() == [FIRST]


def test_where(read):
    content = "date,symbol,series,ccy,close\n" + "".join(
        f"2020-01-13,{row}\n" for row in ("A,EQ,GBp,1", "A,N1,GBp,9", "B,BE,GBP,3", "C,EQ,GBP,5")
    )
    expected = [("A", FIRST, 1), ("B", FIRST, 3)]
    assert read(content, where=["Series=eq", "series=BE", "symbol!=C"]) == expected
    assert read(content, where=["4=GBp", "3=EQ"]) == expected[:1]
    with pytest.raises(InputError, match="no row is left by --where series=XX; series has 'EQ'"):
        read(content, where=["series=XX"])
    with pytest.raises(InputError, match="names the column 'serie', but there are only date, sym"):
        read(content, where=["serie=EQ"])


def test_a_symbol_whose_currency_changes_is_refused(read):
    with pytest.raises(InputError, match="line 3, ccy: A is in GBP here, and in GBX above"):
        read("date,symbol,ccy,close\n2020-01-13,A,GBp,250\n2020-01-14,A,GBP,2.5\n")


def test_one_symbol_in_two_letter_cases(read):
    content = "date,symbol,close\n2020-01-13,Aa,1\n2020-01-14,AA,2\n2020-01-15,AA,3\n"
    assert {symbol for symbol, *_ in read(content)} == {"AA"}
    assert {symbol for symbol, *_ in read(content + "2020-01-14,Aa,9\n")} == {"AA", "Aa"}


@pytest.mark.parametrize(
    ("header", "encoding"),
    [("日期,浦发银行,中国石油", "gbk"), ("날짜,삼성전자,현대자동차", "cp949")],
)
def test_chinese_is_told_from_korean(table, header, encoding):
    found = table(f"{header}\n2020-01-13,1,3\n".encode(encoding))
    assert found.symbols == tuple(header.split(",")[1:])


def test_parquet_with_periods(read):
    frame = pd.DataFrame({"A": [1.5, 2]}, pd.period_range(FIRST, SECOND, freq="D"))
    assert read(frame.to_parquet()) == [("A", FIRST, 1.5), ("A", SECOND, 2)]


def test_a_date_that_is_merged_down_a_column_is_that_of_each_row(read):
    long = pd.Series({(FIRST, "A"): 1, (FIRST, "B"): 3}, name="close").rename_axis(
        ["date", "symbol"]
    )
    long.to_excel(out := io.BytesIO())
    assert read(out.getvalue()) == [("A", FIRST, 1), ("B", FIRST, 3)]


def sheet(second_cell, rewrite=lambda xml: xml, far_cell=None):
    book, out, rewritten = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for row in (["date", "A"], [FIRST, 0.045], [SECOND, second_cell]):
        book.active.append(row)
    book.active["B2"].number_format = "0.0%"
    if far_cell:
        book.active[far_cell].number_format = "0.0%"
    book.save(out)
    with zipfile.ZipFile(out) as source, zipfile.ZipFile(rewritten, "w") as target:
        for name in source.namelist():
            text = source.read(name).decode()
            target.writestr(name, rewrite(text) if "worksheets/" in name else text)
    return rewritten.getvalue()


@pytest.mark.parametrize(
    "rewrite",
    [
        lambda xml: re.sub(r"<(/?)(?=\w)", r"<\1x:", xml).replace("xmlns=", "xmlns:x="),
        lambda xml: re.sub(r' r="\w+"', "", xml),
        lambda xml: re.sub(r'<c (r="\w+")([^>]*)>', r"<c\2\n \1>", xml),
    ],
    ids=["prefixes", "no addresses", "attributes in another order"],
)
def test_the_xml_of_a_sheet_is_parsed_however_it_is_spelt(read, rewrite):
    assert read(sheet(5, rewrite)) == [("A", FIRST, 4.5), ("A", SECOND, 5)]
    with pytest.raises(InputError, match="row 3, A: '#REF!' is not a number"):
        read(sheet("#REF!", rewrite))


def test_a_formatted_empty_cell_far_away_is_nothing(read):
    assert len(read(sheet(5, far_cell="XFD1048576"))) == 2


def test_a_formula_that_was_never_calculated_is_no_gap(read):
    with pytest.raises(InputError, match="row 3, A: '#FORMULA without a saved value'"):
        read(sheet("=B2*2"))
