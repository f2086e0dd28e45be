"""What may be deleted."""

import datetime as dt

import pytest

from streamrisk.config.settings import Settings
from streamrisk.market.positions import Quantities
from streamrisk.rules.checkpoints import Checkpoint
from streamrisk.rules.pruning import NeededSymbols, prunable_checkpoints


@pytest.mark.parametrize(
    ("ages", "differences", "prunable"),
    [
        ([], [], []),
        ([400, 0], [], []),
        ([32, 31, 0], [], []),
        ([400, 64, 32, 31, 0], [], [400, 64]),
        ([400, 64, 32, 31, 0], [32, 31], [400]),
    ],
)
def test_a_month_of_checkpoints_stays_and_one_before_it(ages, differences, prunable):
    def checkpoints(days):
        latest = dt.date(2020, 6, 30)
        return [Checkpoint(latest - dt.timedelta(n), 400 - n, n not in differences) for n in days]

    assert prunable_checkpoints(checkpoints(ages)) == checkpoints(prunable)


def test_only_what_nobody_ever_needed_is_unheld():
    document = {"portfolios": {"book": {"weights": {"A": 1}}}, "instruments": {"B": {}}}
    needed = NeededSymbols(Settings.model_validate(document))
    needed.add_symbols(["C"])
    needed.add_position(Quantities({"D": 0}))
    needed.add_early_message('{"weights": {"E": 1}, "quantities": {"F": 1}}')
    needed.add_early_message('{"weights": "G"}')
    assert needed.unheld("HGFEDCBA") == ["G", "H"]
