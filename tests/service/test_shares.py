import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamrisk.service.shares import closers_of, share_of


def owners(closers, names):
    return {name: closer for closer in closers for name in share_of(closer, closers, names)}


@given(
    st.frozensets(st.text(min_size=1), max_size=60),
    st.dictionaries(st.integers(0, 2**63 - 1), st.integers(1, 3), min_size=1, max_size=4),
)
def test_each_portfolio_is_in_one_share_and_none_is_above_the_mean(names, replicas):
    closers = frozenset().union(*(closers_of(*each) for each in replicas.items()))
    shares = [share_of(closer, closers, names) for closer in closers]
    assert sorted(name for share in shares for name in share) == sorted(names)
    assert max(map(len, shares)) == math.ceil(len(names) / len(closers))


@pytest.mark.parametrize("replicas", [1, 2, 5])
def test_a_replica_that_joins_moves_little_but_its_own_share(replicas):
    names = frozenset(f"book-{n}" for n in range(3000))
    closers = frozenset().union(*(closers_of(number, 2) for number in range(replicas)))
    before, after = owners(closers, names), owners(closers | closers_of(99, 2), names)
    needless = [name for name in names if after[name] not in (before[name], *closers_of(99, 2))]
    assert len(needless) < 0.05 * len(names)


def test_a_new_portfolio_moves_few_others():
    names, closers = frozenset(f"book-{n}" for n in range(1000)), closers_of(0, 4)
    before, after = owners(closers, names), owners(closers, names | {"a"})
    assert sum(before[name] != after[name] for name in names) < 10
