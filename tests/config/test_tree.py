"""Parents, lists of portfolios and shared options in the settings."""

import re

import pytest

from streamrisk.config.loading import choose_models, load_settings, parse_settings
from streamrisk.errors import InputError

BOOKS = {"a": {"weights": {"X": 1}}, "b": {"quantities": {"Y": 1}}}


@pytest.mark.parametrize(
    ("parents", "cause"),
    [
        ({"f": ["f"]}, "f > f is a cycle"),
        ({"f": ["d"], "d": ["e", "a"], "e": ["d"]}, "d > e > d is a cycle"),
        ({"f": ["aa"]}, "portfolios.f.children: unknown portfolio 'aa'"),
        ({"f": ["z*"]}, "no other portfolio matches 'z*'"),
        ({"f": ["a", "a"]}, "'a' would be counted twice"),
        ({"f": ["d", "a"], "d": ["a"]}, "'a' would be counted twice, as f > a and as f > d > a"),
    ],
)
def test_an_impossible_tree_is_refused_by_name(parents, cause):
    sections = {name: {"children": children} for name, children in parents.items()}
    with pytest.raises(InputError, match=re.escape(cause)):
        parse_settings({"portfolios": BOOKS | sections}, "test")


def test_a_parent_holds_nothing_of_its_own():
    with pytest.raises(InputError, match="f: has both children and weights"):
        parse_settings({"portfolios": BOOKS | {"f": {"children": ["a"]} | BOOKS["a"]}}, "test")


def test_two_parents_may_share_a_book_and_a_name_may_hold_a_star():
    sections = {"a*": {}, "desk": {"children": ["a*", "b"]}, "entity": {"children": ["b"]}}
    settings = parse_settings({"portfolios": BOOKS | sections}, "test")
    assert choose_models(settings, ["ewma"]).descendants("desk") == ["a*", "b"]


def test_portfolios_come_from_ranges_and_a_file_and_share_options(tmp_path):
    (tmp_path / "books.csv").write_text("Portfolio;Parent;VaR limit\nfx;macro;500\n\nmacro;firm;\n")
    (tmp_path / "s.toml").write_text(
        """
        [portfolio_list]
        names = ["eq-{0001..1000}"]
        file = "books.csv"
        [portfolio_options."*"]
        value = 7
        horizon = 5
        var_limit = 9
        [portfolio_options."eq-*"]
        horizon = 1
        [portfolios.eq-0002]
        horizon = 2
        [portfolios.firm]
        children = ["eq-*"]
        """
    )
    settings = load_settings(tmp_path / "s.toml")
    assert (len(settings.descendants("firm")), len(settings.leaves("firm"))) == (1002, 1001)
    found = {name: (p.value, p.horizon, p.var_limit) for name, p in settings.portfolios.items()}
    assert [found[name] for name in ("eq-0001", "eq-0002", "fx", "macro")] == [
        *((7, 1, 9), (7, 2, 9), (7, 5, 500), (1, 5, 9))
    ]


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ({"portfolio_options": {"z*": {"horizon": 1}}}, '"z*": no portfolio matches it'),
        ({"portfolio_options": {"*": {"horizon": 0}}}, "portfolio_options.*.horizon: should be"),
        ({"portfolio_options": {"*": BOOKS["a"]}}, "cannot share 'weights'"),
        ({"portfolio_list": {"names": ["eq-*"]}}, "should be a name, or have a range"),
        ({"portfolio_list": {"names": ["{1..999999}"]}}, "should stand for 1 to 100,000"),
        ({"portfolio_list": {"file": "none.csv"}}, "none.csv: No such file"),
        ({"instruments": {"X": {"tags": {"child": "x"}}}}, "give the tag another name"),
    ],
)
def test_a_wrong_list_option_or_tag_is_explained(more, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        parse_settings({"portfolios": BOOKS} | more, "test")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("name\nx\n", "line 1: should be the header"),
        ("portfolio,var_limit\nx,50,000\n", "line 2: has 3 cells"),
        ("portfolio;var_limit\nx;50.000\n", "line 2: var_limit is '50.000'"),
        ("portfolio,parent\nx,f\n,f\n", "line 3: a name cannot be empty"),
    ],
)
def test_a_wrong_line_in_the_file_is_named(tmp_path, text, cause):
    (path := tmp_path / "books.csv").write_text(text)
    with pytest.raises(InputError, match=re.escape(cause)):
        parse_settings({"portfolio_list": {"file": str(path)}}, "test")
