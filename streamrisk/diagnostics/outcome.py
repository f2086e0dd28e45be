"""What a diagnostic test gives."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class TestOutcome:
    """A test's statistic and its p-value. A test that could not be made gives None instead."""

    statistic: float
    p_value: float


def outcome_of(statistic: float, p_value: float) -> TestOutcome | None:
    """Give a test's outcome, or None if either figure is not finite."""
    if not np.isfinite([statistic, p_value]).all():
        return None
    return TestOutcome(float(statistic), float(p_value))
