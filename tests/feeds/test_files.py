import csv
import datetime as dt
import gzip
import io
import sys
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamrisk.errors import InputError
from streamrisk.feeds.files import Hints, grid, read_prices, read_table

FIRST, SECOND = dt.date(2020, 1, 13), dt.date(2020, 1, 14)
QUOTES = [("A", FIRST, 1.5), ("A", SECOND, 2), ("B", SECOND, 3)]
CLEAN = "date,A,B\n2020-01-13,1.5,\n2020-01-14,2,3\n"


@pytest.fixture
def said():
    return []


@pytest.fixture
def read(tmp_path, monkeypatch, said):
    """The files are called A.csv, B.csv and so on, whatever they hold."""
    monkeypatch.chdir(tmp_path)

    def read(*contents, **hints):
        paths = [Path(f"{letter}.csv") for letter in "ABC"[: len(contents)]]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return sorted(read_prices(paths, Hints(**hints), said.append).quotes())

    return read


def one_column(*cells, separator=";"):
    rows = (f'2020-01-{day:02}{separator}"{cell}"\n' for day, cell in enumerate(cells, 1))
    return f"date{separator}A\n" + "".join(rows)


def dated(*cells):
    return "date;A\n" + "".join(f"{cell};{row}\n" for row, cell in enumerate(cells, 1))


def workbook(**sheets):
    book, out = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(out)
    return out.getvalue()


def zipped(**members):
    with zipfile.ZipFile(out := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return out.getvalue()


@pytest.mark.parametrize(
    "contents",
    [
        [CLEAN],
        ["\ufeffDate, B, A\r\n\r\n2020-01-14,3,2\r\n2020-01-13,NaN,1.5\r\n2020-01-14,3,2\r\n"],
        [",A\n2020-01-13,1.5\n2020-01-14,2\n", "date,B\n2020-01-14,3e0\n"],
        ["sep=;\nA;B;Tag;\n1,5;#N/A N/A;13.01.2020;\n2;3;14.01.2020\n;;;\n"],
        ["date  A   B\n2020-01-13  1.5 NA\n2020-01-14  2   3\n"],
        ["Exported,2021-10-07\nRows,2\n" + CLEAN + "Total,3.5,3\n1) Source: us\n"],
        ["Period,Daily\n,A,B\nUnit,USD,EUR\n2020-01-13,1.5,\n2020-01-14,2,3\n"],
        [",date,A,B,note\n4,2020-01-13,1.5,,shut\n7,2020-01-14,2,3,\n"],
        ["date,A,B\n2020-01-13,1.5,\ndate,A,B\n2020-01-14,2,3\n"],
        ["Day,A,B\n43843,1.5,\n43844.75,2,3\n"],
        ["symbol,date,price\nA,2020-01-13,1.5\nB,2020-01-14,3\nA,2020-01-14,2\nC,2020-01-14,\n"],
        ["date,name,spread\n2020-01-13,A,1.5\n2020-01-14,B,3\n2020-01-14,A,2\n"],
        ["<TICKER>,<DATE>,<OPEN>,<CLOSE>\nA,20200113,9,1.5\nA,20200114,9,2\nB,20200114,9,3\n"],
        [
            "Date,Open,Close,Adj Close,Volume\n2020-01-13,9,9,1.5,1K\n2020-01-14,9,9,2,-\n",
            "Date,Open,Close,Adj Close\n2020-01-14,9,3,\n",
        ],
        ["Price,Close,Close,Low,Low\nTicker,A,B,A,B\nDate,,,,\n1/13/20,1.5,,9,9\n1/14/20,2,3,9,9"],
        ["Ticker,A,,B,\nPrice,Low,Close,Low,Close\nDate,,,,\n1/13/20,9,1.5,,\n1/14/20,9,2,9,3"],
        ["Price,Date,Close,Close\nTicker,,A,B\n0,2020-01-13,1.5,\n1,2020-01-14,2,3\n"],
        [",A,B\nDates,PX_LAST,PX_LAST\n2020-01-13,1.5,\n2020-01-14,2,3\n"],
        ["Index,A.Close,A.Adjusted,B.Low,B.Close\n2020-01-13,9,1.5,,\n2020-01-14,9,2,9,3\n"],
        [gzip.compress(CLEAN.encode("utf-16"))],
        [CLEAN.encode("utf-16-be")],
        [zipped(prices=CLEAN)],
    ],
)
def test_layouts_agree(read, contents):
    assert read(*contents) == QUOTES


@pytest.mark.parametrize("names", ["LOW,OPEN", "Value,Growth", "STOCK,NAV", "7203,NA", "Index,ID"])
def test_symbols_that_look_like_something_else(read, names):
    first, second = names.split(",")
    found = read(f"date,{names}\n2020-01-13,1,3\n2020-01-14,2,4\n")
    assert {(symbol, price) for symbol, day, price in found if day == SECOND} == {
        (first, 2),
        (second, 4),
    }


@pytest.mark.parametrize(
    "cell",
    [
        *("2020/1/13", "13.01.2020", "1/13/2020", "20200113", "13-Jan-20", "13JAN2020", "43843"),
        *("Jan 13, 2020", "Monday, January 13th, 2020", "13 janv. 2020", "2020年1月13日"),
        *("2020-01-13T23:30:00-05:00", "2020-01-13 00:00:00+09:00", "2020-01-13T00:00:00.000Z"),
        *("1/13/2020 4:00 PM", "2020-01-13 16:00:00 EST", "2020-01-13Z", "1578873600000"),
    ],
)
def test_spellings_of_a_date(read, cell):
    assert read(dated(cell)) == [("A", FIRST, 1)]


def test_the_order_of_dates_comes_from_the_whole_file_or_the_flag(read):
    april, march = dt.date(2020, 4, 3), dt.date(2020, 3, 4)
    assert read(dated("03/04/2020", "14/04/2020"))[0][1] == april
    assert read(dated("03/04/2020", "03/14/2020"))[0][1] == march
    assert read(dated("03/04/20", "06/04/20", "14/04/20"))[0][1] == april
    assert read(dated("20/04/03", "20/04/06", "20/04/07"))[0][1] == april
    assert read(dated("03/04/2020"), date_order="mdy")[0][1] == march
    assert read(dated("2020-04-03"), date_order="mdy")[0][1] == april
    assert read(dated("12/31/62"))[0][1] == dt.date(1962, 12, 31)


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1,234", "1,234.5", "1,234,567", "12,34,567.5"], [1234, 1234.5, 1234567, 1234567.5]),
        (["1.234", "999,5"], [1234, 999.5]),
        (["1,234", "0,999"], [1.234, 0.999]),
        (["1\u202f234,5 €", "1 234", "EUR 2,5"], [1234.5, 1234, 2.5]),
        (["1'234.5", "$3", "4.5%", "１２", "1E+2"], [1234.5, 3, 4.5, 12, 100]),
        (["−1.5", "(2)", "($3)", "$(4)", "-$5", "$-6", "7-"], [-1.5, -2, -3, -4, -5, -6, -7]),
        ([".", "-", "N/A", "#N/A Field Not Applicable", "null", "ND", "5"], [5]),
    ],
)
def test_spellings_of_a_number(read, cells, values):
    assert [price for *_, price in read(one_column(*cells))] == values


def test_three_decimals_throughout(read):
    assert read(one_column("4.299", separator=","))[0][2] == 4.299
    assert read(one_column("4,299"), decimal="comma")[0][2] == 4.299
    assert read(one_column("4,299"), decimal="point")[0][2] == 4299
    assert read('date,Close,Open\n2020-01-13,"4,299","4,298.5"\n')[0][2] == 4299


@pytest.mark.parametrize(
    "cell",
    ["inf", "1e999", "1_000", "12x", "1.2.3", "12,34.5", "1 2", "(3", "--3", "12.5¹", "#REF!"],
)
def test_a_bad_cell_is_never_dropped(read, cell):
    with pytest.raises(InputError, match=r"A\.csv, line 3, A: .* is not a number"):
        read(one_column("1.5", cell, "2.5"))


@pytest.mark.parametrize("row", range(3))
@pytest.mark.parametrize("cell", ["2020-02-30", "soon", "", "0001-01-01", "2020", "#REF!"])
def test_a_bad_date_is_never_taken_for_a_title_or_a_footer(read, row, cell):
    cells = ["2020-01-13", "2020-01-14"]
    cells.insert(row, cell)
    for content in (dated(*cells), dated(*cells).removeprefix("date")):
        with pytest.raises(InputError, match=f"line {row + 2}, .*: '{cell}' is not a date"):
            read(content)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "A.csv: is empty"),
        ("date,A\n", "A.csv: holds no prices"),
        ("2020-01-02,1\n", "line 1: the header should be"),
        ("DJI,SPX\n30000,4000\n", "line 1: there is no column date"),
        ("date,A,A\n2020-01-02,1,1\n", "line 1: two columns are called 'A'"),
        ("date,A\n2020-01-02,1,2\n", "line 2: has 3 cells"),
        ("date,A,B\n2020-01-02,1,2\n2020-01-03,1", "line 3: has 2 cells"),
        ("date,A,\n2020-01-02,1,234.5,\n", "line 2, column 3: has a figure, but no name"),
        ("date,A,B\n2020-01-02,1,2.5x\n", "line 2, B: '2.5x' is not a number"),
        ("2020-01-01,1\ndate,A\n2020-01-02,1\n", "line 1: has figures above the header"),
        ("date,A\n2020-01-02,1\ndate,B\n2020-01-03,1\n", "line 3, date: 'date' is not a date"),
        ('date,A,note\n2020-01-02,1,"\n2020-01-03,2,"\n', "line 2: a quotation mark is not closed"),
        ("date,A\n2020-01-02,1\n2020-01-02,2\n", "line 3: A is 2.0 on 2020-01-02, but .*line 2"),
        ("date,A,paid,B\n2020-01-02,1,2020-01-03,2\n", "second column of dates.*ignore=paid"),
        ("date,symbol,price\n2020-01-02,,1\n", "line 2, symbol: the cell is empty"),
        ("date,symbol,bid,ask\n2020-01-02,A,1,2\n", "there is no column price"),
        ("date,open,high,low\n2020-01-02,1,2,1\n", "there is no column close"),
        (dated("03/04/2020", "03/05/2020"), "line 2, .*--date-order dmy or --date-order mdy"),
        (dated("13/04/2020", "14/04/2020", "04/15/2020"), "line 4, .*with the day first"),
        (dated("26/02/20", "27/02/20", "28/02/20", "30/02/20"), "line 5, .*with the day first"),
        (one_column("1,234", "1,235"), "line 2, A: '1,234' .*--decimal point"),
        (one_column("1.234", "1.235"), "--decimal point"),
        (one_column("1,234", separator=","), "--decimal point"),
        (one_column("4.299", "4.301", "4,3", separator=","), "line 2, A: '4.299' .*--decimal"),
        (one_column("4.25", "4,299", "4.3"), "line 3, A: '4,299' .*--decimal"),
        (one_column("4.25", "4,3", "4.3"), "line 3, A: '4,3' is not a number"),
        (gzip.compress(CLEAN.encode())[:-9], "cannot be unpacked"),
        (zipped(a=CLEAN, b=CLEAN), "is an archive of a, b"),
        (b"PAR1 and no more", "cannot be read as Parquet"),
        (b"\xd0\xcf\x11\xe0 and no more", "cannot be read as a workbook"),
        (bytes(range(256)), "is not text"),
    ],
    ids=lambda given: given[:40] if isinstance(given, str) else "bytes",
)
def test_errors_name_the_place_and_the_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("symbol", "encoding", "hint"),
    [
        ("Société Générale", "cp1252", None),
        ("Сбербанк России", "cp1251", None),
        ("Газпром", "cp1251", None),
        ("ЛУКОЙЛ", "cp1251", None),
        ("Яндекс", "cp1251", None),
        ("Ημερομηνία", "cp1253", None),
        ("贵州茅台", "gb18030", None),
        ("삼성전자", "cp949", None),
        ("トヨタ自動車", "cp932", None),
        ("Żywiec", "cp1250", "cp1250"),
    ],
)
def test_code_pages(read, said, symbol, encoding, hint):
    assert read(f"date,{symbol}\n2020-01-13,1\n".encode(encoding), encoding=hint)[0][0] == symbol
    assert encoding in said[0]
    with pytest.raises(InputError, match="--encoding: 'hex' is no encoding"):
        read(CLEAN, encoding="hex")


def test_it_says_what_it_understood(read, said):
    read(CLEAN, "Kurse\nDatum;C;D;Flag\n13.01.2020;1,5;.;x\nSumme;1,5\n".encode("utf-16"))
    assert said == [
        "Read A.csv: 2 symbols on 2 days, 2020-01-13 to 2020-01-14; wide.",
        "Read B.csv: C on 2020-01-13; wide; UTF-16; separated by semicolons; not data: lines 1, 4; "
        "dates like 13.01.2020 with the day first; decimal comma; left out Flag; "
        "left out as empty D.",
    ]


def test_workbooks(read):
    rows = [["date", "A", "B"], [FIRST, 1.5, "#N/A"], [43844, "2", 3]]
    assert read(workbook(notes=[["As of", SECOND]], prices=[[], ["Title"], *rows])) == QUOTES
    several = workbook(one=rows, two=[["date", "Close"], [FIRST, 4.299]])
    assert read(several, sheet="Two", symbol="C", decimal="comma") == [("C", FIRST, 4.299)]
    for content, hints, message in [
        (several, {}, "'one', 'two'; choose one with --sheet"),
        (several, {"sheet": "two"}, "add --symbol"),
        (several, {"sheet": "twoo"}, "did you mean 'two'"),
        (workbook(s=[*rows, [SECOND, "#REF!"]]), {}, "sheet s, row 4, A: '#REF!' is not a number"),
    ]:
        with pytest.raises(InputError, match=message):
            read(content, **hints)


def test_parquet(read):
    frame = pd.DataFrame({"A": [1.5, 2], "B": [None, 3]}, pd.to_datetime([FIRST, SECOND]))
    levels = pd.concat({"Close": frame, "Open": 9 * frame}, axis=1).rename_axis("Date")
    long = frame.reset_index(names="date").melt("date", var_name="ticker", value_name="close")
    for each in (frame, frame.tz_localize("Asia/Tokyo"), levels, long.iloc[[3, 0, 1]]):
        assert read(each.to_parquet()) == QUOTES


def test_standard_input_and_the_symbol_flag(read, monkeypatch):
    def piped(**hints):
        content = gzip.compress(b"Date,Open,Close\n2020-01-13,1,2\n")
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
        return list(read_prices([Path("-")], Hints(**hints)).quotes())

    assert piped(symbol="X") == [("X", FIRST, 2)]
    with pytest.raises(InputError, match=r"standard input: .*add --symbol"):
        piped()
    with pytest.raises(InputError, match="holds several symbols"):
        read(CLEAN, symbol="X")


@pytest.mark.parametrize("pack", [bytes, gzip.compress, lambda data: zipped(prices=data)])
def test_the_size_limit_holds_after_unpacking(read, monkeypatch, pack):
    monkeypatch.setattr(grid, "MAX_BYTES", 2**20)
    with pytest.raises(InputError, match="over the limit of 1 MiB"):
        read(pack(CLEAN.encode() + b"\n" * 2**20))


def test_named_columns(tmp_path):
    path = tmp_path / "book.csv"
    header = "Book\nTrade Date;Ticker;P&L (EUR);Share;Who\n"
    path.write_text(header + '13.01.2020;="007";(1,5);5%;me\n;NA;;1;')
    table = read_table(path)
    assert table.names == ["date", "ticker", "pnl", "share", "who"]
    assert table.dates("date", optional=True).tolist() == [FIRST, None]
    assert table.texts(table.find("symbol", "ticker")) == ["007", "NA"]
    np.testing.assert_equal(table.numbers("pnl"), [-1.5, np.nan])
    assert table.fractions("share").tolist() == [0.05, 1]
    assert table.place(1, "pnl") == f"{path}, line 4, P&L (EUR)"
    assert table.understood("2 rows").endswith("decimal comma; figures in percent; left out Who.")
    with pytest.raises(InputError, match="line 2: there is no column quantity"):
        table.numbers("quantity")


@settings(max_examples=200)
@given(st.data())
def test_any_way_of_saving_gives_the_same_prices(tmp_path_factory, data):
    def pick(*options):
        return data.draw(st.sampled_from(options))

    start = data.draw(st.dates(dt.date(1960, 1, 1), dt.date(2040, 1, 1)))
    days = [start + dt.timedelta(step) for step in range(15)][:: pick(1, -1)]
    cents = np.random.default_rng(pick(*range(9))).integers(-(10**6), 10**8, (15, 2)).tolist()
    cents[pick(*range(15))][1] = None
    symbols = ["Nestlé", "BRK, B"]
    spelling = pick("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%y", "%b %d, %Y", "%Y%m%d")
    spelling += pick("", " 23:00:00-05:00")
    marks = str.maketrans(dict(zip(",.", pick(",.", ".,", "\xa0,", "'.", ("", ",")), strict=True)))
    money, missing = pick("{}", "${}", "{} €"), pick("", ".", "#N/A")

    def cell(amount):
        return missing if amount is None else money.format(f"{amount / 100:,.2f}".translate(marks))

    quotes = [(days[row], symbols[at], cents[row][at]) for row in range(15) for at in range(2)]
    if pick("wide", "long") == "wide":
        rows = [[pick("DATE", "Datum", ""), *symbols]]
        rows += [[f"{d:{spelling}}", *map(cell, row)] for d, row in zip(days, cents, strict=True)]
    else:
        rows = [["Date", "Ticker", "Close"]]
        rows += [[f"{day:{spelling}}", symbol, cell(amount)] for day, symbol, amount in quotes]
    order, trailing = pick(1, -1), pick([], [""])
    rows = [row[::order] + trailing for row in rows]
    rows = pick([], [["Prices; all, daily"], []]) + rows + pick([], [[], ["Source: us"]])
    text = io.StringIO()
    style = {"delimiter": pick(*",;\t|"), "quoting": pick(csv.QUOTE_MINIMAL, csv.QUOTE_ALL)}
    csv.writer(text, lineterminator=pick("\n", "\r\n", "\r"), **style).writerows(rows)
    path = tmp_path_factory.getbasetemp() / "saved"
    encoded = text.getvalue().encode(pick("utf-8", "utf-8-sig", "utf-16", "cp1252"))
    path.write_bytes(pick(bytes, gzip.compress)(encoded))
    expected = [(symbol, day, amount / 100) for day, symbol, amount in quotes if amount is not None]
    assert sorted(read_prices([path]).quotes()) == sorted(expected)


@pytest.mark.parametrize(
    ("name", "shape", "symbol", "day", "price"),
    [
        ("bloomberg_style_cds", (59, 6), "BAC", "2019-01-02", 73.79),
        ("bundesbank_eurusd_semicolon", (35, 1), "BBEX3.D.USD.EUR.BB.AC.000", "1999-02-19", 1.1163),
        ("ecb_eurofxref_hist", (59, 29), "CZK", "2026-11-23", 24.455),
        ("fred_dgs10", (56, 1), "DGS10", "2008-03-24", 3.56),
        ("investing_com_sp500", (59, 1), "investing_com_sp500", "2022-07-06", 3845.08),
        ("japan_mof_jgb_en", (58, 9), "1Y", "1974-10-01", 10.374),
        ("nasdaq_com_quotes", (22, 1), "nasdaq_com_quotes", "2020-10-09", 3286.65),
        ("stooq_spx", (59, 1), "stooq_spx", "2009-01-02", 931.8),
        ("us_treasury_par_curve", (59, 13), "10 Yr", "2023-10-06", 4.78),
        ("yahoo_old_aapl", (59, 1), "yahoo_old_aapl", "2008-10-14", 104.08),
        ("yfinance_multiheader_eurusd", (57, 1), "EURUSD=X", "2020-12-18", 1.226271629333496),
    ],
)
def test_vendors_exports(data, name, shape, symbol, day, price):
    table = read_prices([data / "exports" / f"{name}.csv"])
    assert table.prices.shape == shape
    assert (symbol, dt.date.fromisoformat(day), price) in table.quotes()
