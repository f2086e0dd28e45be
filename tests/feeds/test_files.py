import datetime as dt

import pytest

from streamrisk.errors import InputError
from streamrisk.feeds.files import read_prices

FIRST, SECOND = dt.date(2020, 1, 2), dt.date(2020, 1, 3)


@pytest.fixture
def read(tmp_path):
    def read(*contents):
        paths = [tmp_path / f"{number}.csv" for number in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            path.write_text(content, newline="")
        return sorted(read_prices(paths).quotes())

    return read


@pytest.mark.parametrize(
    "contents",
    [
        ["date,A,B\n2020-01-02,1.5,\n2020-01-03,2,3\n"],
        ["\ufeffDate, B, A\r\n\r\n2020-01-03,3,2\r\n2020-01-02,NaN,1.5\r\n2020-01-03,3,2\r\n"],
        ["symbol,date,price\nA,2020-01-02,1.5\nB,2020-01-03,3\nA,2020-01-03,2\n"],
        [",A\n2020-01-02,1.5\n2020-01-03,2\n", "date,B\n2020-01-03,3e0\n"],
    ],
)
def test_layouts_agree(read, contents):
    assert read(*contents) == [("A", FIRST, 1.5), ("A", SECOND, 2), ("B", SECOND, 3)]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "0.csv: is empty"),
        ("date,A\n", "0.csv: holds no prices"),
        ("2020-01-02,1\n", "line 1: the header should be"),
        ("date,A,A\n2020-01-02,1,1\n", "line 1: two columns are called 'A'"),
        ("date,A\n2020-01-02,1,2\n", "line 2: has 3 cells"),
        ("date,A\n2020-02-30,1\n", "line 2: '2020-02-30' is not a date"),
        ("date,A\n2020-01-02,inf\n", "line 2, A: 'inf' is not a number"),
        ("date,A\n2020-01-02,1\n2020-01-02,2\n", "line 3: A is 2 on 2020-01-02, but .*line 2"),
    ],
)
def test_errors_name_the_line(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)
