"""Holdings as brokers and spreadsheets give them. Each case states the book that it means."""

import csv
import datetime as dt
import io
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamrisk.cli.file_flags import FileFlags
from streamrisk.config.files import FilesSettings
from streamrisk.config.loading import parse_settings
from streamrisk.errors import InputError
from streamrisk.feeds.holdings import read_holdings
from streamrisk.feeds.known import KnownSymbols
from streamrisk.market.prices import PriceTable

DAY = dt.date(2022, 12, 28)
PRICES = {"XOM": 100.0, "BAC": 30.0, "FUT": 4000.0, "BOND": 98.0, "SUM": 25.0, "7203": 2000.0}
BOOK = {"XOM": 1200, "BAC": -2000}


def known(prices=PRICES, **sections):
    table = PriceTable.from_quotes((symbol, DAY, price) for symbol, price in prices.items())
    settings = parse_settings({"portfolios": {"book": {}}} | sections, "test")
    return KnownSymbols(settings, [(table.symbols, table)], is_complete=True)


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def read(content, against=None, name="h.csv", **flags):
        Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
        hints = FileFlags(**flags).for_files({"positions": 1}, FilesSettings())["positions"]
        return read_holdings(Path(name), hints, against or known())

    return read


@pytest.fixture
def book(read):
    def book(content, *arguments, **flags):
        file = read(content, *arguments, **flags)
        assert file.table.warnings == []
        (only,) = file.books
        return only

    return book


@pytest.mark.parametrize(
    "content",
    [
        "Symbol,Quantity\nXOM,1200\nBAC,-2000\n",
        "Ticker;Stück\nxom;1.200,00\nbac;-2.000,00\n",
        'Qty (Quantity),Sector,Symbol\n"1,200",Energy,XOM\n"(2,000)",Banks,BAC\n',
        "No. of Shares\tSecurity\n1200\tXOM\n2000-\tBAC\n",
        "Name,Code,Units\nExxon,XOM,1200\nBank,BAC,-2000\n",
        "Papier,Anzahl\nXOM,1200\nBAC,-2000\n",
        "XOM,BAC\n1200,-2000\n",
        # Sides
        "Symbol,Side,Quantity\nXOM,Long,1200\nBAC,Short,2000\n",
        "Symbol,Side,Quantity\nXOM,LONG,1200\nBAC,short,-2000\n",
        "Symbol,L/S,Quantity\nXOM,L,1200\nBAC,S,2000\n",
        "Symbol,Direction,Quantity\nXOM,Buy,1200\nBAC,Sell,2000\n",
        "Symbol,Position,Shares\nXOM,Long,1200\nBAC,Short,2000\n",
        "Symbol,Long Qty,Short Qty\nXOM,1200,\nBAC,500,2500\n",
        "Symbol,Quantity,Market Value\nXOM,1200,120000\nBAC,2000,-60000\n",
        "Symbol,Quantity,Type\nXOM,1200,Cash\nBAC,-2000,Short\n",
        "Symbol,Quantity,Holding Period,Rating\nXOM,1200,Short,Sell\nBAC,-2000,Long,Buy\n",
        "Symbol,Qty,Short?\nXOM,1200,0\nBAC,2000,1\n",
        "Symbol,Qty,IsLong\nXOM,1200,TRUE\nBAC,2000,FALSE\n",
        "Symbol,Qty,Company,Gain Type\nXOM,1200,Best Buy,Short\nBAC,-2000,Bank,Long\n",
        "Symbol,Qty,Strategy,Action\nXOM,1200,Long,buy\nBAC,-2000,Long,hold\n",
        "Symbol,Amount,Price,Value\nXOM,1200,100,120000\nBAC,-2000,30,-60000\n",
        # Lots, accounts and totals
        "Symbol,Account,Qty\nXOM,A,500\nXOM,B,700\nXOM,Total,1200\nBAC,A,-2000\n",
        "Symbol,Shares\nXOM,1200\nBAC,-2000\n\nTrade Date,Symbol,Shares\n2022-06-01,XOM,9\n",
        "Symbol,Date Acquired,Qty\nXOM,2020-03-02,700\nBAC,2021-01-04,-2000\nXOM,2021-06-01,500\n",
        "Account,Symbol,Qty\nA-1,XOM,700\nA-2,XOM,500\nA-2,BAC,-2000\n",
        "Symbol,Qty\nXOM,1200\nBAC,-2000\nTotal,-800\n",
        "Symbol,Qty\nXOM,1200\nBAC,-2000\n,-800\n",
        "Name,Symbol,Qty\nEnergy\nExxon,XOM,1200\nEnergy total,,1200\nB,BAC,-2000\nTotal,,\n",
        "Book\nExported 2021-10-07\n\nSymbol,Qty\nXOM,1200\nBAC,-2000\n\nIt may be late, or old.\n",
        "Symbol,Qty,Weight\nXOM,1200,67%\nBAC,2000,-33%\n",
        "Symbol,Qty,Pos Type\nXOM,1200,LNG\nBAC,2000,SHT\n",
        "Symbol,Date Added,Qty\nXOM,2020-03-02,700\nBAC,2020-03-02,-2000\nXOM,2021-06-01,500\n",
        "Symbol,Qty,Sign,Comment\nXOM,1200,JS,call\nBAC,-2000,JS,\n",
        # Scales
        "Symbol,Qty,Multiplier,Strike,Put/Call,Tier\nXOM,1200,0,0.0,N,1\nBAC,-2000,0,0.0,N,5\n",
        "Symbol,Quantity,Lot Size,Strategy\nXOM,1200,100,Short Vol\nBAC,-2000,100,Value\n",
        "Symbol,Quantity (000s)\nXOM,1.2\nBAC,-2\n",
        "Symbol,Quantity,Multiplier,Delta\nXOM,1200,1,1\nBAC,-2000,,\n",
    ],
)
def test_ways_of_writing_one_book(book, content):
    found = book(content)
    assert (found.date, found.is_quantities, found.multipliers) == (None, True, {})
    assert found.sizes == BOOK


def test_a_brokers_statement(book):
    found = book(
        '"Positions for account Individual ...123 as of 04:15 PM ET, 2022/12/28"\n\n'
        "Symbol,Description,Qty (Quantity),Price,Mkt Val (Market Value),Gain %,% of Acct\n"
        'XOM,EXXON,"1,200",$100.00,"$120,000.00",5%,109%\n'
        'BAC,BANK,"-2,000",$30.00,"-$60,000.00",-1%,--\n'
        'SPAXX**,HELD IN MONEY MARKET,,,"$1,000.50",--,1%\n'
        'Cash & Cash Investments,--,--,--,"$50,000.00",--,45%\n'
        'Account Total,--,--,--,"$111,000.50",3%,--\n'
    )
    assert (found.date, found.sizes) == (DAY, BOOK | {"(cash)": 51_000.5})


@pytest.mark.parametrize(
    ("title", "date"),
    [
        ("Holdings as of 28 Dec 2022", DAY),
        ('Fund holdings as of,"Dec 28, 2022"\nInception date,"May 15, 2000"', DAY),
        ("Depot per 28.12.2022", DAY),
        ("Date:,2022-12-28", DAY),
        ("Report generated 2023-01-05", None),
    ],
)
def test_the_date_in_a_title(book, title, date):
    assert book(f"{title}\nSymbol,Qty\nXOM,1200\nBAC,-2000\n").date == date


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Weight", ("0.6", "0.4")),
        ("Weight", ("60%", "40%")),
        ("Weight", ("60", "40")),
        ("Weight (%)", ("60", "40")),
        ("Weight (%)", ("0.6", "0.4")),
        ("% of Portfolio", ("60", "40")),
        ("Weight (bps)", ("6000", "4000")),
        ("Target Allocation", ("60%", "40%")),
        ("PercentOfNAV", ("60", "40")),
    ],
)
def test_weights(book, header, cells):
    found = book("Symbol,{}\nXOM,{}\nBAC,{}\n".format(header, *cells))
    assert (found.is_quantities, found.sizes) == (False, {"XOM": 0.6, "BAC": 0.4})


def test_weights_of_a_value_of_one_are_amounts_of_money(book):
    in_money = known(portfolios={"book": {"weights": {"XOM": 5}}})
    assert book("Symbol,Weight\nXOM,60\nBAC,40\n", in_money).sizes == {"XOM": 60, "BAC": 40}


@pytest.mark.parametrize(
    "content",
    [
        "Symbol,Market Value\nXOM,3000\nBAC,-1000\n",
        "Symbol,Position (USD)\nXOM,3000\nBAC,-1000\n",
        "Symbol,Holding\nXOM,$3000\nBAC,($1000)\n",
        "XOM,BAC\n$3000,-$1000\n",
        "Symbol,Long Market Value,Short Market Value\nXOM,3000,\nBAC,,1000\n",
        "In thousands of USD\nSymbol,Value\nXOM,3\nBAC,-1\n",
        "Symbol,Value\n,USD 000s\nXOM,3\nBAC,-1\n",
        "Symbol,Kurswert in TEUR\nXOM,3\nBAC,-1\n",
        "Symbol,Target Weight,Value\nXOM,50%,3000\nBAC,50%,-1000\n",
        "Account,Symbol,% of Account,Value\nA,XOM,60%,1800\nA,XOM,40%,1200\nB,BAC,100%,-1000\n",
        "Symbol,Exposure (USD m)\nXOM,0.003\nBAC,-0.001\n",
        "Symbol,Weight,Value\nXOM,0.7,3000\nBAC,-0.2,-1000\n",
        "Symbol,Weight,NAV\nXOM,0.75,4000\nBAC,-0.25,4000\n",
        "Symbol,Weight,Value\nXOM,0.75,4000\nBAC,-0.25,4000\n",
    ],
)
def test_amounts_are_weights_of_their_gross_worth(book, content):
    found = book(content)
    assert (found.value, found.sizes) == (4000, {"XOM": 0.75, "BAC": -0.25})


@pytest.mark.parametrize(
    "content",
    [
        "Symbol,Quantity,Multiplier\nFUT,10,50\nBOND,50000,0.01\n",
        "Symbol,Quantity,Contract Size,Price Factor\nFUT,10,50,1\nBOND,50000,1,0.01\n",
        "Symbol,Quantity,Price,Value,Notional\nFUT,10,4000,0,2000000\nBOND,50000,98,49000,50000\n",
        "Symbol,Quantity,Price,Value\nFUT,10,4010,2005000\nBOND,50000,98.1,49050\n",
    ],
)
def test_multipliers(book, content):
    found = book(content)
    assert found.sizes == {"FUT": 10, "BOND": 50000}
    assert found.multipliers == {"FUT": 50, "BOND": 0.01}


def test_a_statement_in_pence_does_not_scale_prices_that_are_in_pounds(book):
    assert book("Symbol,Quantity,Price,Value\nXOM,10,10000,1000\n").multipliers == {}


def test_a_symbol_that_has_prices_is_neither_cash_nor_a_total(book):
    content = "Symbol,Qty\nXOM,5\nCASH,7\nSUM,12\n"
    assert book(content, known(PRICES | {"CASH": 40.0})).sizes == {"XOM": 5, "CASH": 7, "SUM": 12}
    assert book(content).sizes == {"XOM": 5, "(cash)": 7, "SUM": 12}


def test_rows_go_to_the_portfolios_that_they_name(read):
    several = known(portfolios={"rates": {}, "equity": {}})
    content = "Account,Desk,Symbol,Qty\n1,Rates,BOND,5\n1,EQUITY,XOM,7\n"
    books = {book.portfolio: book.sizes for book in read(content, several).books}
    assert books == {"rates": {"BOND": 5}, "equity": {"XOM": 7}}
    assert read("Symbol,Qty\nXOM,7\n", several, "Equity.csv").books[0].portfolio == "equity"
    with pytest.raises(InputError, match=r"no column portfolio.*call the file after one"):
        read("Symbol,Qty\nXOM,7\n", several)


@pytest.mark.parametrize("header", ["Date", "Effective Date", "ReportDate", "COB", ""])
def test_each_dates_rows_are_a_book(read, header):
    file = read(f"{header},Symbol,Qty,Maturity\n2022-12-27,XOM,5,\n2022-12-28,XOM,7,2030-01-15\n")
    assert [(book.date.day, book.sizes) for book in file.books] == [
        (27, {"XOM": 5}),
        (28, {"XOM": 7}),
    ]


def test_a_column_for_each_symbol(read):
    first, second = read("Date,XOM,7203\n2022-12-27,100,\n2022-12-28,-70,500\nTotal,30,500\n").books
    assert (first.sizes, second.sizes) == ({"XOM": 100, "7203": 0}, {"XOM": -70, "7203": 500})
    assert read("Date,XOM,BAC\n2022-12-28,0.7,0.3\n").books[0].is_quantities is False
    stated = read("Date,XOM,BAC\n2022-12-28,70,30\n", column=["weight=*"]).books[0]
    assert stated.sizes == {"XOM": 0.7, "BAC": 0.3}


def test_flags_read_any_table(book):
    assert book("a,XOM,9,1200\nb,BAC,9,-2000\n", column=["symbol=2", "quantity=4"]).sizes == BOOK
    content = "Konto,Was,Wieviel\n1,XOM,1200\n2,XOM,5\n1,BAC,-2000\n1,ODD,3\n"
    flags = {"column": ["quantity=wieviel"], "where": ["Konto=1", "Was!=ODD"]}
    assert book(content, **flags).sizes == BOOK
    by_amount = book("Symbol,Qty,Value\nXOM,1,30\nBAC,1,10\n", column=["amount=Value"])
    assert (by_amount.value, by_amount.sizes) == (40, {"XOM": 0.75, "BAC": 0.25})


def test_one_workbook_may_have_prices_too(book):
    workbook, out = openpyxl.Workbook(), io.BytesIO()
    workbook.active.append(["Date", "XOM"])
    workbook.active.append([DAY, 100])
    sheet = workbook.create_sheet("Book")
    for row in (["As of", DAY], [], ["Symbol", "Weight"], [7203, 0.6], ["XOM", 0.4]):
        sheet.append(row)
    sheet["B4"].number_format = sheet["B5"].number_format = "0%"
    workbook.save(out)
    found = book(out.getvalue())
    assert (found.date, found.sizes) == (DAY, {"7203": 0.6, "XOM": 0.4})


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Symbol,Qty\nXOM,5\nBAC,\n", "line 3, Qty: the cell is empty"),
        ("Symbol,Qty\n,5\nBAC,7\n", "line 2, Symbol: the cell is empty"),
        ("Symbol,Qty\nXOM,5\nBAC,#REF!\n", "line 3, Qty: '#REF!' is not a number"),
        ("Symbol,Qty\nXOM,5\nBCA,7\n", "line 3: 'BCA' is not among the prices; did you mean 'BAC'"),
        ("Symbol,Qty\nXOM,5\nTotal Bond Fund,7\n", "'Total Bond Fund' is not among the prices"),
        ("Symbol,Qty\nXOM,5\nCash Converters,7\n", "'Cash Converters' is not among the prices"),
        ("Symbol,Qty,Type\nXMO,5,Cash\n", "'XMO' is not among the prices"),
        ("Symbol,Foo\nXOM,5\n", "or weight, only Symbol, Foo; .* --column quantity=Foo if"),
        ("Symbol,Invested\nXOM,5\n", "as with --column amount=Invested if it is money"),
        ("Symbol,Amount,Price\nXOM,5,100\n", "it may count shares or money"),
        ("Symbol,Qty,Symbol,Qty\nXOM,5,BAC,7\n", "several lists side by side"),
        ("Symbol,Side,Qty\nXOM,Long,5\nBAC,Short,7\nFUT,,9\n", "line 4, Side: '' is empty"),
        ("Symbol,Qty,Dr/Cr\nXOM,5,Dr\nBAC,7,Cr\n", "line 3, Dr/Cr: 'Cr' may mean"),
        ("Symbol,Qty\nSHORT\nBanks\nBAC,7\n", "line 2: is a heading of short positions"),
        (
            "Symbol,Qty\nXOM,5\nClosed positions\nBAC,7\n",
            "line 3: is a heading of what is not held",
        ),
        ("Symbol,Qty,Status\nXOM,5,Open\nBAC,7,Closed\n", "--where 'Status!=Closed'"),
        ("Symbol,Qty,Put/Call\nXOM,5,\nBAC,7,P\n", "line 3, Put/Call: is 'P', so it is an option"),
        ("Symbol,Qty,Date Sold\nXOM,5,\nBAC,7,2021-03-15\n", "line 3, .* no longer held"),
        ("Symbol,Notional,Delta\nXOM,5,0.3\n", "'0.3' could change the size"),
        ("Symbol,Local Value,FX Rate\nXOM,5,1.1\n", "the amount may be in a foreign currency"),
        (
            "Account,Symbol,Weight\nA,XOM,1\nB,BAC,1\n",
            "weights of several accounts cannot be added",
        ),
        ("Symbol,Units,Lots\nXOM,500,5\n", "--column quantity=Units or --column quantity=Lots"),
        ("Symbol,Side,Qty\nXOM,Long,-5\n", "line 2, Side: 'Long' contradicts"),
        ("Symbol,Side,Qty\nXOM,Payer,5\n", "line 2, Side: 'Payer' is not long or short"),
        ("Symbol,Type,Qty\nXOM,Margin,5\nBAC,Short,7\n", "line 3, Type: 'Short' may mean"),
        ("Symbol,Qty\nXOM,5\nShort positions\nBAC,7\n", "line 3: is a heading of short positions"),
        ("Date,Symbol,Action,Qty\n2022-12-28,XOM,Buy,5\n", "the rows are trades"),
        ("Date,Symbol,Side,Qty\n2022-12-27,XOM,B,5\n2022-12-28,XOM,S,1\n", "the rows are trades"),
        ("Symbol,Qty,Delta\nXOM,5,0.4\n", "line 2, Delta: '0.4' could change the size"),
        ("Symbol,Qty,Lot Size\nXOM,5,100\n", "--column 'multiplier=Lot Size'"),
        ("Symbol,Qty,Multiplier\nXOM,5,-1\n", "'-1' is no multiplier"),
        ("Symbol,Holding\nXOM,0.6\nBAC,0.4\n", "--column weight=Holding or"),
        ("Market value\nDate,XOM,BAC\n2022-12-28,600,900\n", "the figures may be amounts"),
        ("Date,XOM,NAV\n2022-12-28,600,900\n", "leave it out with --column ignore=NAV"),
        ("Symbol,Qty,Multiplier\nFUT,5,50\nFUT,5,5\n", "line 3: FUT has the multiplier 5 here"),
        ("Symbol,Value,Currency\nXOM,5,USD\n7203,900,JPY\n", "the amounts may be in JPY, USD"),
        ("Symbol,Weight\nXOM,60%\nBAC,40\n", "line 3, Weight: '40' has no % sign"),
        ("Symbol,Qty,Detail\nXOM,5,SUMMARY\nXOM,5,LOT\n", "add --where Detail=SUMMARY"),
        (
            "Date,Account,Symbol,Qty\n2022-12-27,A,XOM,5\n2022-12-28,B,XOM,7\n",
            "'B' has other dates",
        ),
        ("Portfolio,Symbol,Qty\nboook,XOM,5\n", "no portfolio 'boook'; did you mean 'book'"),
        ("As of 03/04/2022\nSymbol,Qty\nXOM,5\n", "--date-order dmy or --date-order mdy"),
        ("Date,XOM,BAC\n2022-12-28,60,40\n", "may be weights or quantities"),
        ("Date,XOM,BAC\n2022-12-28,600,n/a\n", "line 2, BAC: 'n/a' is no size"),
        ("Date,XOM,BAC\n2022-12-28,600,#REF!\n", "line 2, BAC: '#REF!' is not a number"),
    ],
)
def test_refusals_name_the_place_and_the_way_out(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_a_multiplier_that_contradicts_the_settings_is_refused(read):
    with pytest.raises(InputError, match="multiplier of FUT is 5, and in the settings 50"):
        read("Symbol,Qty,Multiplier\nFUT,1,5\n", known(instruments={"FUT": {"multiplier": 50}}))


def test_prices_are_not_taken_for_holdings(read):
    with pytest.raises(InputError, match="holds prices"):
        read("Date,XOM,BAC\n2022-12-28,106.5,32.25\n", known({"XOM": 106.5, "BAC": 32.25}))


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        ("Symbol,Qty,Value\nFUT,10,2000000\n", "FUT is worth 2,000,000, but .* held as 40,000"),
        ("Symbol,Qty,Price\nXOM,10,400\n", "XOM is worth 4,000, but .* held as 1,000"),
        ("Symbol,Qty,FX Rate\nXOM,10,1\n7203,5,0.0075\n", "gives 7203 an exchange rate"),
        ("Symbol,Qty\nXOM,5\nBAC,7\nXOM,5\nBAC,7\n", "in the file twice"),
        ("Symbol,Qty\nXOM,100\nXOM,60\nXOM,40\nBAC,7\n", "the further lots of XOM"),
        ("Symbol,Qty,Price,Value\nXOM,1000,100,100\n", "held as 100,000"),
        ("Symbol,Qty,Tick\nXOM,5,1\nFUT,7,50\n", "Tick was not read, and looks like a multiplier"),
        ("Symbol,Qty,New Qty\nXOM,5,9\n", "New Qty was not read"),
        ("Symbol,Qty,Value\nXOM,0,900\nBAC,1,30\n", "XOM has an amount but a quantity of 0"),
        ("Booked,Symbol,Qty\n2022-12-01,XOM,9\n2022-12-15,XOM,2\n", "look like trades or lots"),
        (
            "Date,Symbol,Weight,Value\n2022-12-28,XOM,.5,9\n2022-12-28,BAC,.5,9\n",
            "if it is each line's",
        ),
        ("Symbol,Face Value\nBOND,1000\n", "set multiplier = 0.01"),
        ("Symbol,Weight\nXOM,4.5\nBAC,3.2\n", "add up to 7.7 times the value"),
        ("Symbol,Qty\nXOM,5\n\nTicker,Target price\nBAC,25\n", "line 4: another table begins"),
        (
            "Trade Date,Symbol,Qty\n2022-12-01,XOM,9\n2022-12-15,XOM,-2\n",
            "look like trades or lots",
        ),
        ("Date,Symbol,Qty\n2022-12-01,XOM,5\n2022-12-15,BAC,7\n", "look like trades or lots"),
    ],
)
def test_warnings(read, content, warning):
    (found,) = read(content).table.warnings
    assert re.search(warning, found)


def test_weights_that_are_not_the_amounts_beside_them_are_a_warning(read):
    content = "Symbol,Weight,Market Value\nXOM,0.75,3000\nBAC,0.25,1000\n"
    for value, count in ((4000, 0), (40_000, 1)):
        warnings = read(content, known(portfolios={"book": {"value": value}})).table.warnings
        assert len(warnings) == count
    assert "weights come to 40,000, and the file's own amounts to 4,000" in warnings[0]


@pytest.mark.parametrize(
    ("where", "warning"),
    [("Account!=Papr", "did you mean 'Paper'"), ("Account=IRA", "line 3: Account is empty")],
)
def test_a_condition_that_may_have_missed_its_rows_is_a_warning(read, where, warning):
    (found,) = read(
        "Account,Symbol,Qty\nIRA,XOM,5\n,BAC,7\nPaper,FUT,1\n", where=[where]
    ).table.warnings
    assert warning in found


def test_cash_keeps_the_currency_of_its_label_and_is_not_added_to_its_total(read):
    file = read("Symbol,Qty\nXOM,5\nJPY Cash,900\nUSD,70\nTotal Cash,970\n")
    assert file.books[0].sizes == {"XOM": 5, "(cash JPY)": 900, "(cash USD)": 70}
    assert file.currencies == {"(cash JPY)": "JPY", "(cash USD)": "USD"}


def test_the_values_of_equal_weights_are_each_lines(book):
    assert book("Symbol,Weight,Value\nXOM,50%,900\nBAC,50%,900\n").value == 1800


def test_a_nav_gives_way_to_the_value_in_the_settings_with_a_warning(read):
    file = read("Symbol,Weight,NAV\nXOM,1,900\n", known(portfolios={"book": {"value": 50}}))
    assert file.books[0].value is None
    assert "the settings' value of 50.00, and not to NAV" in file.table.warnings[0]


def test_the_date_of_the_position_goes_before_that_of_the_report(book):
    assert book("Report Date,Position Date,Symbol,Qty\n2023-01-05,2022-12-28,XOM,5\n").date == DAY


def test_dollars_of_cash_do_not_make_dollars_of_shares(book):
    assert book("XOM,BAC,Cash\n1200,-2000,$50\n").sizes == BOOK | {"(cash)": 50}


def test_an_implied_multiplier_holds_before_there_are_prices_to_check_it_with(read):
    file = read("Symbol,Qty,Price,Value\nOPT,2,3.5,700\n", replace(known(), is_complete=False))
    assert file.books[0].multipliers == {"OPT": 100}
    assert "gives OPT a multiplier of 100" in file.table.warnings[0]


def test_a_delta_may_be_negative(book):
    found = book("Symbol,Qty,Delta\nXOM,100,-0.25\n", column=["multiplier=Delta"])
    assert (found.sizes, found.multipliers) == ({"XOM": -100}, {"XOM": 0.25})


@given(st.data())
def test_any_way_of_listing_a_book_gives_that_book(tmp_path_factory, data):
    def pick(*options):
        return data.draw(st.sampled_from(options))

    lots = data.draw(
        st.lists(
            st.tuples(st.sampled_from(["XOM", "BAC", "FUT"]), st.integers(-99_999, 99_999)),
            min_size=1,
            max_size=6,
        )
    )
    has_sides, case, spelling = pick(True, False), pick(str.upper, str.lower), pick("{}", "{:,}.00")
    header = [pick("Symbol", "TICKER"), pick("Quantity", "Qty (Quantity)", "Shares held"), "Side"]
    rows = [
        [case(s), spelling.format(abs(n) if has_sides else n), "Short" if n < 0 else "Long"]
        for s, n in lots
    ]
    rows += pick([], [["Total", spelling.format(sum(n for _, n in lots)), ""]])
    order = data.draw(st.permutations(range(2 + has_sides)))
    rows = pick([], [["My book"], []]) + [[row[i] for i in order] for row in [header, *rows]]
    csv.writer(text := io.StringIO(), delimiter=pick(*",;\t")).writerows(rows)
    path = tmp_path_factory.getbasetemp() / "listed.csv"
    path.write_text(text.getvalue(), pick("utf-8-sig", "utf-16"))
    hints = FileFlags().for_files({"positions": 1}, FilesSettings())["positions"]
    (book,) = read_holdings(path, hints, known()).books
    assert book.sizes == {s: np.sum([n for each, n in lots if each == s]) for s, _ in lots}
