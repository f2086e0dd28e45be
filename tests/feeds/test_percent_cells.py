import datetime as dt

import openpyxl

from streamrisk.feeds.files import read_prices


def test_a_workbook_that_shows_percent_gives_the_yields_that_it_shows(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["date", "A", "B", "C", "D"])
    book.active.append([dt.date(2020, 1, 2), 0.0457, -0.001, 4.57, 4.57])
    book.active.append([dt.date(2020, 1, 3), 0.05, None, 5, 5])
    for column, shown in zip("BCDE", ("0.00%", "0.000%", '0.00"%"', "General"), strict=True):
        for cell in book.active[column]:
            cell.number_format = shown
    book.save(path := tmp_path / "yields.xlsx")
    assert [price for *_, price in read_prices([path]).quotes()] == [
        4.57,
        -0.1,
        4.57,
        4.57,
        5,
        5,
        5,
    ]
