import numpy as np
import pytest

from sleeplake.queries.exports.snooz import RULE_NAMES, preset
from support.tables import database


@pytest.fixture(scope="module")
def nights():
    """Runs of every length near the limits, in epochs short enough to fall on both sides."""
    rng = np.random.default_rng(0)
    epochs = []
    for night in map(str, range(150)):
        runs = np.repeat(
            rng.choice(["W", "N1", "N2", "R"], 8), rng.choice([1, 2, 19, 20, 59, 60], 8)
        )
        epochs += [
            {"recording_id": night, "epoch": n, "onset_s": 15 * n, "duration_s": 15, "stage": stage}
            for n, stage in enumerate(runs.tolist())
        ]
    return database(epochs=epochs, recordings=[{"recording_id": str(n)} for n in range(150)])


@pytest.mark.parametrize("rule", RULE_NAMES)
def test_the_limits_shown_in_the_cohort_report_are_those_of_the_rule(nights, rule):
    limits = ", ".join(f"{name} := {value}" for name, value in preset(rule).items())
    by_rule = nights.sql(f"FROM sleep_cycles(rule := '{rule}')").fetchall()
    assert len(by_rule) > 150
    assert nights.sql(f"FROM sleep_cycles({limits})").fetchall() == by_rule
