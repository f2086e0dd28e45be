import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamrisk.errors import InputError
from streamrisk.market.prices import PriceTable
from streamrisk.meaning.returns import as_growth, as_prices
from tests.desk import to_frame, to_table
from tests.markets import walks

PRICES = walks(60, A=50, B=700)
SIMPLE = PRICES.pct_change().iloc[1:]
KINDS = {"simple": SIMPLE, "percent": 100 * SIMPLE, "log": np.log1p(SIMPLE), "gross": 1 + SIMPLE}
NOTHING = PriceTable.from_quotes([])


@pytest.mark.parametrize("kind", KINDS)
def test_returns_become_the_prices_that_they_came_from(kind):
    growth, warnings = as_growth(to_table(KINDS[kind]), kind)
    found = to_frame(as_prices(growth, NOTHING, {}))
    assert warnings == []
    assert found.index.tolist() == PRICES.index.tolist()
    np.testing.assert_allclose(found, 100 * PRICES / PRICES.iloc[0])


@pytest.mark.parametrize("said", KINDS)
@pytest.mark.parametrize("kind", [*KINDS, "prices"])
def test_returns_of_another_kind_are_refused_or_doubted_with_the_right_flag(kind, said):
    if kind == said or {kind, said} == {"simple", "log"}:
        assert as_growth(to_table(KINDS[kind]), said)[1] == []
        return
    try:
        (advice,) = as_growth(to_table(KINDS.get(kind, PRICES)), said)[1]
    except InputError as error:
        advice = str(error)
    right = {"prices": "leave --returns out", "log": "--returns simple"}
    assert right.get(kind, f"--returns {kind}") in advice


@given(st.lists(st.tuples(st.integers(0, 58), st.integers(1, 20)), max_size=6))
def test_returns_loaded_in_any_pieces_keep_every_return(pieces):
    """The pieces come with errors, and a last load of each day puts them right."""
    stored = pd.DataFrame(columns=["A"], dtype=float)

    def load(returns):
        known = to_table(stored) if len(stored) else NOTHING
        return to_frame(as_prices(to_table(1 + returns), known, {})).combine_first(stored)

    stored = load(SIMPLE[["A"]].iloc[:1])
    for start, length in pieces:
        stored = load(SIMPLE[["A"]].iloc[start : start + length] + 0.003)
    for start in (40, 0, 20):
        stored = load(SIMPLE[["A"]].iloc[start : start + 20])
    np.testing.assert_allclose(stored.A.pct_change().iloc[1:], SIMPLE.A, atol=1e-12)


def test_a_code_for_a_missing_return_is_no_loss():
    returns = KINDS["percent"].copy()
    returns.iloc[9, 0] = -99.99
    with pytest.raises(InputError, match=r"A is -99\.99 on .* empty the cell"):
        as_growth(to_table(returns), "percent")
